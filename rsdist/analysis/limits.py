"""Which bounds and constraints are active or violated at a point."""

import math
from collections.abc import Iterable
from itertools import compress, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rsdist.analysis.results import ActiveBound, ConstraintState, ConstraintStatus
from rsdist.controller.evaluations import Evaluation
from rsdist.method.arrays import Array, Mask
from rsdist.method.geometry.equalities import EXACT
from rsdist.method.settings import EQUALITY_TOLERANCE
from rsdist.parameter_values import ParameterValues
from rsdist.problem.goal import Constraint, ExpressionGoal, joined
from rsdist.problem.kinds import Parameter
from rsdist.problem.problem import Problem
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
    tolerances: Array | None = None  # by which `smaller` may be the larger; NaN for an entry that is no equality's
    is_linear_equality: bool = False

    @property
    def binding(self) -> Mask:
        """The active entries, unless they are a linear equality's. No step leaves that, so it holds none back."""
        return self.active & (not self.is_linear_equality)

    @property
    def active(self) -> Mask:
        """The entries that are active or violated."""
        return (self.excess >= -np.maximum(self.margin, _AT_BOUND * abs(self.larger))) | self.is_linear_equality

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
        given = math.nan if self.tolerances is None else float(self.tolerances[tightest])
        tolerance = None if math.isnan(given) else given
        return ConstraintStatus(self.name, state, smaller, larger, excess, index, violated, multiplier, case, tolerance)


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


def constraint_statuses(problem: Problem, run: Run, history: Iterable[Evaluation] = ()) -> list[ConstraintStatus]:
    return [each.status() for each in check_constraints(problem, run, history)]


@np.errstate(over="ignore", invalid="ignore")
def check_constraints(problem: Problem, run: Run, history: Iterable[Evaluation]) -> list[ConstraintEntries]:
    """Each constraint in one run.

    The first runs of `history` give each its scale, since no fixed margin suits both `g <= 0` and `T <= 1000`.
    """
    successes = (each.run for each in history if each.failure is None)
    first_runs = [_entries(problem, each) for each in islice(successes, 2 * len(run.parameters) + 2)]
    checked = []
    for here, *elsewhere in zip(_entries(problem, run), *first_runs, strict=True):
        changes = [abs(other.excess - here.excess) for other in elsewhere if other.excess.shape == here.excess.shape]
        checked.append(here._replace(margin=_ACTIVE * np.median(np.nan_to_num(changes), axis=0)) if changes else here)
    return checked


def _entries(problem: Problem, run: Run) -> list[ConstraintEntries]:
    goal = problem.goal
    if isinstance(goal, ExpressionGoal):
        values = goal.values_at(run.parameters, run.outcome.packed)
        entries = [_written_entries(constraint, values) for constraint in goal.constraints]
    else:
        entries = _entries_of_function(problem, run)
    are_met = problem.meets_equalities(run.parameters)
    return [_as_judged(each, are_met=are_met) if each.is_linear_equality else each for each in entries]


def _as_judged(entries: ConstraintEntries, *, are_met: bool) -> ConstraintEntries:
    """A linear equality has no tolerance of its own: it holds to the digits that the parameters are written with."""
    is_met = are_met | (entries.excess <= EXACT * np.maximum(abs(entries.smaller), abs(entries.larger)))
    return entries._replace(excess=np.where(is_met, 0, entries.excess), tolerances=np.zeros(entries.excess.size))


def _entries_of_function(problem: Problem, run: Run) -> list[ConstraintEntries]:
    """The constraints of `minimize`, which have no text and no sides: each entry is `value <= 0`, or `value == 0`."""

    def inequality(name: str, value: float, *, on_outputs: bool) -> ConstraintEntries:
        return ConstraintEntries(name, on_outputs, np.array([value]), np.array([value]), np.zeros(1), [(None, None)])

    def equality(name: str, value: float, *, on_outputs: bool) -> ConstraintEntries:
        sides, tolerances = np.array([value, 0]), np.full(2, EQUALITY_TOLERANCE * on_outputs)
        excess = sides - sides[::-1] - tolerances
        entries = ConstraintEntries(name, on_outputs, excess, sides, sides[::-1], [(None, None)] * 2)
        return entries._replace(tolerances=tolerances, is_linear_equality=not on_outputs)

    def named(name: str, values: ArrayLike) -> list[tuple[str, float]]:
        return [(f"{name}[{index}]", value) for index, value in enumerate(np.ravel(values).tolist())]

    outputs, linear = run.outcome.outputs, problem.equalities
    excess = problem.goal.parameter_excess(run.parameters)
    misses: ArrayLike = linear.matrix @ problem.encoding.encode(run.parameters) - linear.sides if linear else []
    return [
        *(inequality(*each, on_outputs=True) for each in named("constraints", outputs.get("constraints", []))),
        *(equality(*each, on_outputs=True) for each in named("equalities", outputs.get("equalities", []))),
        *(inequality(*each, on_outputs=False) for each in named("x_constraints", excess)),
        *(equality(*each, on_outputs=False) for each in named("x_equalities", misses)),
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
    sizes = zip(constraint.inequalities, smaller, strict=False)
    is_equality = joined([np.full(side.size, each.is_equality) for each, side in sizes]) > 0
    if low.size > excess.size:  # which has left out the gaps in the data
        is_measured = ~(np.isnan(low) | np.isnan(high))
        low, high, places = low[is_measured], high[is_measured], list(compress(places, is_measured))
        is_equality = is_equality[is_measured]
    tolerances = np.where(is_equality, low - high - excess, np.nan) if low.size == excess.size else None
    entries = ConstraintEntries(constraint.text, constraint.on_outputs, excess, low, high, places)
    return entries._replace(tolerances=tolerances, is_linear_equality=constraint.linear is not None)
