"""How good a point is, and which of two points is the better."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import numpy as np

from rsdist.method.arrays import Array

Lengths = Mapping[str, int]  # the number of entries of each residual and constraint, by its text
Defined = dict[str, float | list[float | None] | None]  # the values of `define`; None for no value, or a gap
Signed = TypeVar("Signed")  # a number, an array, or anything else that can be negated

_NO_CONSTRAINTS: Array = np.zeros(0)  # shared, since a store may hold 100,000 points
_NO_LENGTHS: Lengths = {}


@dataclass(frozen=True, slots=True, kw_only=True)
class Judgement:
    """What the goal makes of one point, given the outputs of all its simulations.

    A point either fails, or has objectives and constraints. Nothing here is stored: a point is judged anew by the
    present goal, so the user may change the objective and keep the results.
    """

    failure: str | None = None  # why it has no value: the simulator's failure, or an expression's
    kind: str | None = None  # the failure's class, such as "timeout" or "expression"
    objectives: tuple[float, ...] = ()  # in the user's sign; for least squares, the sum of squares
    values: float | Array = math.nan  # what the optimizer is told: the cost, those of several objectives, or residuals
    constraints: Array = field(default_factory=lambda: _NO_CONSTRAINTS)  # on outputs; feasible at or below 0
    allowed: bool = False  # the bounds, the fixed values and the constraints on parameters hold
    lengths: Lengths = field(default_factory=lambda: _NO_LENGTHS)

    @property
    def objective(self) -> float:
        """The first objective, which is shown where there is room for one number. NaN if the point failed."""
        return self.objectives[0] if self.objectives else math.nan

    @property
    def has_residuals(self) -> bool:
        return len(self.objectives) == 1 and isinstance(self.values, np.ndarray)

    @property
    def violation(self) -> float:
        """The most by which the point exceeds a constraint on outputs."""
        return float(self.constraints.max(initial=0)) if self.constraints.size else 0.0

    @property
    def feasible(self) -> bool:
        return self.allowed and self.violation == 0


@dataclass(frozen=True)
class Ranking:
    """The order of points, and the only code that knows whether the objective is minimized or maximized.

    The user sees an *objective*. The optimizer minimizes a *cost*, which is the objective, negated if it is maximized.
    Several objectives put the points in no one order: `costs` takes them all, and the rest goes by the first.
    """

    maximized: tuple[bool, ...] = (False,)  # for each objective; one value serves for any number of them

    @property
    def higher_is_better(self) -> bool:
        return self.maximized[0]

    def by(self, index: int) -> "Ranking":
        """The ranking by one of several objectives alone."""
        return Ranking(self.maximized[index : index + 1] or self.maximized)

    def costs(self, objectives: Sequence[float] | Sequence[Sequence[float]] | Array) -> Array:
        """The costs of one point's objectives, or of a row of them for each point."""
        return np.where(self.maximized, np.negative(objectives), objectives)

    def cost(self, objective: Signed) -> Signed:
        return cast(Signed, -cast(Any, objective)) if self.higher_is_better else objective

    def objective(self, cost: Signed) -> Signed:
        """The inverse of `cost`. It serves for a derivative of the cost too."""
        return self.cost(cost)

    def rank(self, judgement: Judgement) -> tuple[int, float]:
        """A key that sorts the best point first.

        Feasible points come first, by cost. Those that violate a constraint on outputs follow, by that violation, and
        those within the bounds before the others. The rest are no candidates, and come last.
        """
        if judgement.feasible:
            return 0, self.cost(judgement.objective)
        if judgement.violation > 0:
            return 1 if judgement.allowed else 2, judgement.violation
        return 3, 0.0

    def reaches(self, judgement: Judgement, target: float) -> bool:
        """Whether the point is feasible, and its one objective at least as good as `target`."""
        return len(judgement.objectives) == 1 and self.rank(judgement) <= (0, self.cost(target))
