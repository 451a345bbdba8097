"""Spaces in which every variable is discrete, and which are small enough to be listed."""

import itertools
import math
from functools import cached_property

import numpy as np

from rsdist.method.arrays import Array
from rsdist.method.context import Context
from rsdist.method.geometry.space import Space
from rsdist.method.known_costs import may_cost_less
from rsdist.method.reasons import StopReason

_MOST_POINTS = 20_000
_MOST_ROUNDED_VALUES = 50  # of one variable; those of a `rounding` must be found one by one


class Enumeration:
    """Knows which points are left, and so when a search has proved its best run to be the optimum."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._hopeful: tuple[int | None, Array] | None = None  # with the best run for which they were found

    @cached_property
    def _axes(self) -> list[Array] | None:
        """The z of each variable's values. None if there are too many."""
        axes: list[Array] = []
        for axis in range(self._context.space.n):
            values = _values_along(self._context.space, axis, _MOST_POINTS // math.prod(map(len, axes)))
            if values is None:
                return None
            axes.append(values)
        return axes or None

    @property
    def is_listed(self) -> bool:
        return self._axes is not None

    @cached_property
    def _allowed(self) -> Array:
        space = self._context.space
        points = space.rounded(np.array(list(itertools.product(*self._axes or ()))))
        return np.asarray(points[space.allows(points)])

    def points_left(self) -> list[Array]:
        """The allowed points that have not been asked for, and that may cost less than the best run."""
        return [x for x in self._hopeful_points() if self._context.history.is_new(x)] if self.is_listed else []

    def _hopeful_points(self) -> Array:
        best = self._context.history.best_feasible()
        if self._hopeful is None or self._hopeful[0] != best:
            points = self._allowed if self._hopeful is None else self._hopeful[1]
            self._hopeful = best, points[may_cost_less(self._context, points)]
        return self._hopeful[1]

    def verdict(self) -> StopReason | None:
        """None unless all that matters has been run."""
        history = self._context.history
        if not self.is_listed or history.pending or not history.feasible.any():
            return None
        if any(map(history.is_new, self._hopeful_points())):
            return None
        return StopReason.NOTHING_CHEAPER if any(map(history.is_new, self._allowed)) else StopReason.USED_UP


def _values_along(space: Space, axis: int, most: int) -> Array | None:
    """Their z, if there are at most so many between the bounds."""
    index, z = np.flatnonzero(space.free)[axis], space.to_search(space.start)
    if space.levels.is_discrete[index]:
        lowest, highest = space.levels.ranks(np.array([space.low, space.high]))[:, index]
        if not highest - lowest < most:
            return None
        ranks = np.tile(space.levels.ranks(space.start), (int(highest - lowest) + 1, 1))
        ranks[:, index] = np.arange(lowest, highest + 1)
        return space.to_search(space.levels.at(ranks))[:, axis]
    values = [z[axis]]
    for way in (-1, 1):
        x, bound = space.start, space.low[index] if way < 0 else space.high[index]
        while way * (bound - x[index]) > 0:
            following = space.next_along(x, way * np.eye(space.n)[axis])
            if following is None or len(values) > min(most, _MOST_ROUNDED_VALUES):
                return None
            x = following
            values.append(space.to_search(x)[axis])
    return np.unique([each for each in values if space.lower[axis] <= each <= space.upper[axis]])
