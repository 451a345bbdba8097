"""Which bounds and constraints are active or violated at a point."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rsdist.analysis.results import ActiveBound, ConstraintState, ConstraintStatus
from rsdist.controller.evaluations import Evaluation
from rsdist.method.arrays import Array
from rsdist.problem.expressions import Undefined, Value
from rsdist.problem.goal import Constraint, joined
from rsdist.problem.parameters import Parameter
from rsdist.store.records import Run
from rsdist.study.model import Study

if TYPE_CHECKING:
    from rsdist.method.space import Space

_AT_BOUND = 1e-6  # of the range
_ACTIVE = 5e-3  # of what a constraint's value differs by in the first runs


@dataclass(frozen=True)
class ConstraintValues:
    """One constraint in one run, entry by entry."""

    name: str
    on_outputs: bool
    excess: Array  # feasible at or below 0
    smaller: Array  # the side that must be the smaller
    larger: Array
    indices: list[int | None]  # of each entry in its vector; None where two numbers are compared


ConstraintsIn = Callable[[Run], list[ConstraintValues]]


def active_bound(parameter: Parameter, value: float) -> ActiveBound | None:
    """The bound that a free parameter is on, if any."""
    if parameter.fixed:
        return None
    scaled = math.log if parameter.scale == "log" and min(value, parameter.low) > 0 else float
    width = scaled(parameter.high) - scaled(parameter.low)

    def is_on(bound: float) -> bool:
        margin = _AT_BOUND * (width if math.isfinite(width) else abs(scaled(bound)))
        return math.isfinite(bound) and abs(scaled(value) - scaled(bound)) <= margin

    if is_on(parameter.low):
        return "min"
    return "max" if is_on(parameter.high) else None


def constraint_statuses(study: Study, run: Run, history: Iterable[Evaluation] = ()) -> list[ConstraintStatus]:
    """The study's constraints in one run. Without `history`, only one that is all but exactly met is active."""
    return [status_of(*each) for each in with_active_entries(partial(study_constraints, study), run, history)]


@np.errstate(over="ignore", invalid="ignore")
def with_active_entries(
    constraints_in: ConstraintsIn, run: Run, history: Iterable[Evaluation]
) -> list[tuple[ConstraintValues, NDArray[np.bool_]]]:
    """Each constraint in the run, with a mask of its entries that are active or violated.

    The first runs of `history` give each constraint its scale: no fixed margin suits both `g <= 0` and `T <= 1000`.
    """
    successes = (each.run for each in history if each.failure is None)
    first_runs = [constraints_in(each) for each in islice(successes, 2 * len(run.parameters) + 2)]
    found = []
    for here, *elsewhere in zip(constraints_in(run), *first_runs, strict=True):
        changes = [abs(other.excess - here.excess) for other in elsewhere if other.excess.shape == here.excess.shape]
        scale = np.median(np.nan_to_num(changes), axis=0) if changes else 0.0
        found.append((here, here.excess >= -np.maximum(_ACTIVE * scale, _AT_BOUND * abs(here.larger))))
    return found


def status_of(values: ConstraintValues, active: NDArray[np.bool_], multiplier: float | None = None) -> ConstraintStatus:
    tightest = int(np.argmax(values.excess))  # or the first NaN
    excess = float(values.excess[tightest])
    if math.isnan(excess):
        state = ConstraintState.UNDEFINED
    elif excess > 0:
        state = ConstraintState.VIOLATED
    else:
        state = ConstraintState.ACTIVE if active.any() else ConstraintState.MET
    smaller, larger = float(values.smaller[tightest]), float(values.larger[tightest])
    violated = int(np.count_nonzero(values.excess > 0))
    return ConstraintStatus(values.name, state, smaller, larger, excess, values.indices[tightest], violated, multiplier)


def study_constraints(study: Study, run: Run) -> list[ConstraintValues]:
    values, excesses = values_of(study, run), study.goal.constraint_values(run.parameters, run.outcome.outputs)
    return [
        ConstraintValues(constraint.text, constraint.on_outputs, excess, *_sides(constraint, values, excess.size))
        for constraint, excess in zip(study.constraints, excesses, strict=True)
    ]


def function_constraints(space: "Space", run: Run) -> list[ConstraintValues]:
    """Those of `minimize`, where each entry is a constraint of its own, of the form `value <= 0`."""
    x = np.array(list(run.parameters.values()))
    on_outputs = np.atleast_1d(run.outcome.outputs.get("constraints", []))
    on_x = space.excess(space.to_search(x)) if space.constrained else np.empty(0)
    return [
        ConstraintValues(f"{name}[{index}]", excesses is on_outputs, excess, excess, np.zeros(1), [None])
        for name, excesses in (("constraints", on_outputs), ("x_constraints", on_x))
        for index, excess in enumerate(excesses[:, None])
    ]


def values_of(study: Study, run: Run) -> dict[str, Value]:
    """All that an expression may name."""
    own = {**run.parameters, **run.outcome.outputs}
    return {**study.goal.data, **{name: np.asarray(value, dtype=float)[()] for name, value in own.items()}}


def _sides(constraint: Constraint, values: dict[str, Value], size: int) -> tuple[Array, Array, list[int | None]]:
    """For each entry of the excess: the side that must be the smaller, the larger, and its index in their vector."""
    pairs = []
    try:
        for each in constraint.inequalities:
            pairs.append(np.broadcast_arrays(each.smaller.evaluate(values), each.larger.evaluate(values)))
    except (Undefined, KeyError, ValueError):
        return np.full(size, np.nan), np.full(size, np.nan), [None] * size
    entries = [index if smaller.ndim else None for smaller, _ in pairs for index in range(smaller.size)]
    return joined([pair[0] for pair in pairs]), joined([pair[1] for pair in pairs]), entries
