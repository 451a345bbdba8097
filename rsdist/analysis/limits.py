"""Which bounds and constraints are active or violated at a point."""

import math
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from rsdist.analysis.results import ActiveBound, ConstraintState, ConstraintStatus
from rsdist.controller.evaluations import Evaluation
from rsdist.method.arrays import Array, Mask
from rsdist.parameter_values import ParameterValues
from rsdist.problem.expressions import Undefined, Value
from rsdist.problem.goal import Constraint, ExpressionGoal, joined
from rsdist.problem.parameters import Parameter
from rsdist.problem.problem import Goal
from rsdist.store.records import Run

_AT_BOUND = 1e-6  # of the range
_ACTIVE = 5e-3  # of what a constraint's value differs by in the first runs


class CheckedConstraint(NamedTuple):
    """A constraint's status, with what its multiplier is worked out from."""

    status: ConstraintStatus
    on_outputs: bool
    active: Mask  # the entries that are active or violated


class _Entries(NamedTuple):
    """One constraint in one run, entry by entry."""

    name: str
    on_outputs: bool
    excess: Array  # feasible at or below 0
    smaller: Array  # the side that must be the smaller
    larger: Array
    indices: list[int | None]  # of each entry in its vector; None where two numbers are compared


def active_bounds(parameters: Iterable[Parameter], values: ParameterValues) -> dict[str, ActiveBound]:
    """The free parameters that are on a bound, and on which."""
    bounds = {each.name: _active_bound(each, float(values[each.name])) for each in parameters if not each.fixed}
    return {name: bound for name, bound in bounds.items() if bound}


def _active_bound(parameter: Parameter, value: float) -> ActiveBound | None:
    scaled = math.log if parameter.scale == "log" and min(value, parameter.low) > 0 else float
    width = scaled(parameter.high) - scaled(parameter.low)

    def is_on(bound: float) -> bool:
        margin = _AT_BOUND * (width if math.isfinite(width) else abs(scaled(bound)))
        return math.isfinite(bound) and abs(scaled(value) - scaled(bound)) <= margin

    if is_on(parameter.low):
        return "min"
    return "max" if is_on(parameter.high) else None


def constraint_statuses(goal: Goal, run: Run, history: Iterable[Evaluation] = ()) -> list[ConstraintStatus]:
    return [each.status for each in check_constraints(goal, run, history)]


@np.errstate(over="ignore", invalid="ignore")
def check_constraints(goal: Goal, run: Run, history: Iterable[Evaluation]) -> list[CheckedConstraint]:
    """Each constraint in one run.

    The first runs of `history` give each its scale, since no fixed margin suits both `g <= 0` and `T <= 1000`.
    """
    successes = (each.run for each in history if each.failure is None)
    first_runs = [_entries(goal, each) for each in islice(successes, 2 * len(run.parameters) + 2)]
    checked = []
    for here, *elsewhere in zip(_entries(goal, run), *first_runs, strict=True):
        changes = [abs(other.excess - here.excess) for other in elsewhere if other.excess.shape == here.excess.shape]
        scale = np.median(np.nan_to_num(changes), axis=0) if changes else 0.0
        active = here.excess >= -np.maximum(_ACTIVE * scale, _AT_BOUND * abs(here.larger))
        checked.append(CheckedConstraint(_status(here, active), here.on_outputs, active))
    return checked


def _status(entries: _Entries, active: Mask) -> ConstraintStatus:
    tightest = int(np.argmax(entries.excess))  # or the first NaN
    smaller, larger, excess = (float(each[tightest]) for each in (entries.smaller, entries.larger, entries.excess))
    if math.isnan(excess):
        state = ConstraintState.UNDEFINED
    elif excess > 0:
        state = ConstraintState.VIOLATED
    else:
        state = ConstraintState.ACTIVE if active.any() else ConstraintState.MET
    violated = int(np.count_nonzero(entries.excess > 0))
    return ConstraintStatus(entries.name, state, smaller, larger, excess, entries.indices[tightest], violated)


def _entries(goal: Goal, run: Run) -> list[_Entries]:
    if isinstance(goal, ExpressionGoal):
        values = goal.values_at(run.parameters, run.outcome.outputs)
        return [_written_entries(constraint, values) for constraint in goal.constraints]
    # A function's constraints have no text and no sides: each entry is a constraint of the form `value <= 0`.
    on_outputs = goal.evaluate(run.parameters, [run.outcome.outputs]).constraints
    kinds = ("constraints", True, on_outputs), ("x_constraints", False, goal.parameter_excess(run.parameters))
    return [
        _Entries(f"{name}[{index}]", is_on_outputs, excess, excess, np.zeros(1), [None])
        for name, is_on_outputs, excesses in kinds
        for index, excess in enumerate(excesses[:, None])
    ]


def _written_entries(constraint: Constraint, values: dict[str, Value]) -> _Entries:
    excess = constraint.excess_or(math.nan, values)
    try:
        sides = [(each.smaller.evaluate(values), each.larger.evaluate(values)) for each in constraint.inequalities]
    except (Undefined, KeyError):
        sides = [(excess, excess)]  # NaN
    smaller, larger = zip(*(np.broadcast_arrays(*pair) for pair in sides), strict=True)
    indices = [index if side.ndim else None for side in smaller for index in range(side.size)]
    return _Entries(constraint.text, constraint.on_outputs, excess, joined(smaller), joined(larger), indices)
