"""Which bounds and constraints hold a run back."""

import ast
import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from rsdist.controller.evaluations import Array, Evaluation
from rsdist.problem.expressions import Undefined, Value
from rsdist.problem.goal import Constraint, joined
from rsdist.problem.parameters import Parameter
from rsdist.report.text import number
from rsdist.store.records import Run
from rsdist.study.model import Study

_AT_BOUND = 1e-6  # of the range
_ACTIVE = 5e-3  # of what a constraint's value differs by in the first runs
_LISTED_VIOLATIONS = 3


@dataclass(frozen=True)
class Standing:
    """One constraint in one run. A vector or a chain is judged by its tightest entry."""

    constraint: Constraint
    excess: Array  # feasible at or below 0
    active: np.ndarray  # for each entry
    sides: tuple[float, float]  # of the tightest entry: what must be the smaller, and the larger
    entry: int | None  # its index, if the comparison is of vectors

    @property
    def is_violated(self) -> bool:
        return bool(self.excess.max() > 0)

    @property
    def verdict(self) -> str:
        if np.isnan(self.excess).any():
            return "undefined"
        return "violated" if self.is_violated else "active" if self.active.any() else "met"

    @property
    def detail(self) -> str:
        if self.verdict == "undefined":
            return ""
        smaller, larger = map(number, self.sides)
        gap = number(abs(self.excess.max()), 3)
        where = "" if self.entry is None else f" at entry [{self.entry}]"
        if not self.is_violated:
            return f"{smaller} <= {larger}{where}, with {gap} to spare"
        count = np.count_nonzero(self.excess > 0)
        where += f", the worst of {count}" if count > 1 else ""
        if self.sides[0] == self.sides[1]:  # under < or >
            return f"both sides are {smaller}{where}"
        return f"{smaller} is above {larger} by {gap}{where}"


def bound_reached(parameter: Parameter, value: float) -> str | None:
    """Gives "min" or "max" if the value is there."""
    if parameter.fixed:
        return None
    straight = math.log if parameter.scale == "log" and min(value, parameter.low) > 0 else float
    width = straight(parameter.high) - straight(parameter.low)
    for name, bound in (("min", parameter.low), ("max", parameter.high)):
        near = _AT_BOUND * (width if math.isfinite(width) else abs(straight(bound)))
        if math.isfinite(bound) and abs(straight(value) - straight(bound)) <= near:
            return name
    return None


@np.errstate(over="ignore", invalid="ignore")
def standings(study: Study, run: Run, history: Iterable[Evaluation] = ()) -> list[Standing]:
    """`history` gives each constraint its scale: no fixed margin suits both `g <= 0` and `T <= 1000`."""
    early = islice((each.run for each in history if each.failure is None), 2 * len(study.names) + 2)
    others = [study.constraint_values(each.parameters, each.outcome.outputs) for each in early]
    values = values_of(study, run)
    found = []
    for index, excess in enumerate(study.constraint_values(run.parameters, run.outcome.outputs)):
        constraint = study.constraints[index]
        changes = [abs(other[index] - excess) for other in others if other[index].shape == excess.shape]
        scale = np.median(np.nan_to_num(changes), axis=0) if changes else 0.0
        smaller, larger, entries = _sides(constraint, values, excess.size)
        active = excess >= -np.maximum(_ACTIVE * scale, _AT_BOUND * abs(larger))
        tightest = int(np.argmax(excess))
        found.append(Standing(constraint, excess, active, (smaller[tightest], larger[tightest]), entries[tightest]))
    return found


def violations(study: Study, run: Run) -> str:
    """For one line: which constraints the run breaks, where, and by how much."""
    broken = [
        f"{each.constraint.text} is violated: {each.detail}" for each in standings(study, run) if each.is_violated
    ]
    more = [f"and {len(broken) - _LISTED_VIOLATIONS} more"] if len(broken) > _LISTED_VIOLATIONS else []
    return "; ".join(broken[:_LISTED_VIOLATIONS] + more)


def values_of(study: Study, run: Run) -> dict[str, Value]:
    """All that an expression may name."""
    own = {**run.parameters, **run.outcome.outputs}
    return {**study.goal.data, **{name: np.asarray(value, dtype=float)[()] for name, value in own.items()}}


def _sides(constraint: Constraint, values: dict[str, Value], size: int) -> tuple[Array, Array, list[int | None]]:
    """For each entry of the excess: the side that must be the smaller, the larger, and its index in their vector."""
    pairs = []
    try:
        for part, _ in constraint.parts:
            assert isinstance(part.tree, ast.BinOp)  # the smaller side less the larger
            sides = (part.part(side).evaluate(values) for side in (part.tree.left, part.tree.right))
            pairs.append(np.broadcast_arrays(*sides))
    except (Undefined, KeyError, ValueError):
        return np.full(size, np.nan), np.full(size, np.nan), [None] * size
    entries = [index if smaller.ndim else None for smaller, _ in pairs for index in range(smaller.size)]
    return joined([pair[0] for pair in pairs]), joined([pair[1] for pair in pairs]), entries
