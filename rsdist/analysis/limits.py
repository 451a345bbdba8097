"""Which bounds and constraints are active or violated at a point."""

import math
from collections.abc import Iterable
from itertools import compress, islice
from typing import NamedTuple

import numpy as np

from rsdist.analysis.results import ActiveBound, ConstraintState, ConstraintStatus
from rsdist.controller.evaluations import Evaluation
from rsdist.method.arrays import Array, Mask
from rsdist.parameter_values import ParameterValues
from rsdist.problem.goal import Constraint, ExpressionGoal, joined
from rsdist.problem.kinds import Parameter
from rsdist.problem.problem import Goal
from rsdist.problem.values import Undefined, Value
from rsdist.store.records import Run

_AT_BOUND = 1e-6  # of the range
_ACTIVE = 5e-3  # of what a constraint's value differs by in the first runs


class ConstraintEntries(NamedTuple):
    """One constraint in one run, entry by entry."""

    name: str
    on_outputs: bool
    excess: Array  # feasible at or below 0
    smaller: Array  # the side that must be the smaller
    larger: Array
    places: list[tuple[str | None, int | None]]  # each entry's case, and its index if vectors are compared
    margin: Array | float = 0.0  # an entry that has no more than this to spare is active

    @property
    def active(self) -> Mask:
        """The entries that are active or violated."""
        return self.excess >= -np.maximum(self.margin, _AT_BOUND * abs(self.larger))

    def status(self, multiplier: float | None = None) -> ConstraintStatus:
        tightest = int(np.argmax(self.excess))  # or the first NaN
        smaller, larger, excess = (float(each[tightest]) for each in (self.smaller, self.larger, self.excess))
        if math.isnan(excess):
            state = ConstraintState.UNDEFINED
        elif excess > 0:
            state = ConstraintState.VIOLATED
        else:
            state = ConstraintState.ACTIVE if self.active.any() else ConstraintState.MET
        violated = int(np.count_nonzero(self.excess > 0))
        case, index = self.places[tightest]
        return ConstraintStatus(self.name, state, smaller, larger, excess, index, violated, multiplier, case)


def active_bounds(parameters: Iterable[Parameter], values: ParameterValues) -> dict[str, ActiveBound]:
    """The free parameters that are on a bound, and on which."""
    bounded = (each for each in parameters if each.is_ordered and not each.fixed)
    bounds = {each.name: _active_bound(each, float(values[each.name])) for each in bounded}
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
    return [each.status() for each in check_constraints(goal, run, history)]


@np.errstate(over="ignore", invalid="ignore")
def check_constraints(goal: Goal, run: Run, history: Iterable[Evaluation]) -> list[ConstraintEntries]:
    """Each constraint in one run.

    The first runs of `history` give each its scale, since no fixed margin suits both `g <= 0` and `T <= 1000`.
    """
    successes = (each.run for each in history if each.failure is None)
    first_runs = [_entries(goal, each) for each in islice(successes, 2 * len(run.parameters) + 2)]
    checked = []
    for here, *elsewhere in zip(_entries(goal, run), *first_runs, strict=True):
        changes = [abs(other.excess - here.excess) for other in elsewhere if other.excess.shape == here.excess.shape]
        checked.append(here._replace(margin=_ACTIVE * np.median(np.nan_to_num(changes), axis=0)) if changes else here)
    return checked


def _entries(goal: Goal, run: Run) -> list[ConstraintEntries]:
    if isinstance(goal, ExpressionGoal):
        values = goal.values_at(run.parameters, run.outcome.outputs)
        return [_written_entries(constraint, values) for constraint in goal.constraints]
    # A function's constraints have no text and no sides: each entry is a constraint of the form `value <= 0`.
    on_outputs = goal.evaluate(run.parameters, run.outcome.outputs).constraints
    kinds = ("constraints", True, on_outputs), ("x_constraints", False, goal.parameter_excess(run.parameters))
    return [
        ConstraintEntries(f"{name}[{index}]", is_on_outputs, excess, excess, np.zeros(1), [(None, None)])
        for name, is_on_outputs, excesses in kinds
        for index, excess in enumerate(excesses[:, None])
    ]


def _written_entries(constraint: Constraint, values: dict[str, Value]) -> ConstraintEntries:
    excess = constraint.excess_or(math.nan, values)
    try:
        sides = [(each.smaller.evaluate(values), each.larger.evaluate(values)) for each in constraint.inequalities]
    except (Undefined, KeyError):
        sides = [(excess, excess)]  # NaN
    smaller, larger = zip(*(np.broadcast_arrays(*pair) for pair in sides), strict=True)
    cases = zip((each.smaller.case for each in constraint.inequalities), smaller, strict=False)
    places = [(case, index if side.ndim else None) for case, side in cases for index in range(side.size)]
    low, high = joined(smaller), joined(larger)
    if low.size > excess.size:  # which has left out the gaps in the data
        is_measured = ~(np.isnan(low) | np.isnan(high))
        low, high, places = low[is_measured], high[is_measured], list(compress(places, is_measured))
    return ConstraintEntries(constraint.text, constraint.on_outputs, excess, low, high, places)
