"""Spaces in which every variable is discrete, and which are small enough to be listed."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rsdist.method.arrays import Array
from rsdist.method.geometry.space import Space
from rsdist.method.history.context import Context
from rsdist.method.history.known_costs import may_cost_less
from rsdist.method.reasons import StopReason

_MOST_POINTS = 20_000
_MOST_ROUNDED_VALUES = 50  # of one variable; those of a `rounding` must be found one by one


class Enumeration:
    """Knows which points are left, and so when a search has proved its best run to be the optimum."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._settled = 0  # the points before this one need no run, and never will
        self._has_skipped = False  # some of those, for their known cost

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

    def _points_from(self, first: int) -> Iterator[tuple[int, Array]]:
        """The allowed points that have not been run, with their numbers."""
        space, history, axes = self._context.space, self._context.history, self._axes or []
        sizes = [len(values) for values in axes]
        for number in range(first, math.prod(sizes)):
            ranks = np.unravel_index(number, sizes)
            x = space.rounded(np.array([values[rank] for values, rank in zip(axes, ranks, strict=True)]))
            if history.row_of(x) is None and space.allows(x[None])[0]:
                yield number, x

    def points_left(self, count: int) -> list[Array]:
        """Allowed points that have not been asked for, and that may cost less than the best run."""
        context, points = self._context, (x for _, x in self._points_from(self._settled))
        left = (x for x in points if context.history.is_new(x) and may_cost_less(context, x[None])[0])
        return list(itertools.islice(left, count))

    def verdict(self) -> StopReason | None:
        """None unless all that matters has been run."""
        history = self._context.history
        if history.pending or not len(history) or not self.is_listed:
            return None
        for number, x in self._points_from(self._settled):
            self._settled = number
            if may_cost_less(self._context, x[None])[0]:
                return None
            self._has_skipped = True
        self._settled = _MOST_POINTS
        if not history.feasible.any():
            return StopReason.NONE_FEASIBLE
        return StopReason.NOTHING_CHEAPER if self._has_skipped else StopReason.USED_UP

    def is_minimum(self, x: Array) -> bool:
        """Of a run in a space that is used up: whether it is the best, or its neighbours were run and are no better."""
        space, history = self._context.space, self._context.history
        row, z = history.row_of(x), space.to_search(x)
        if row == history.best_feasible():
            return True
        for axis in np.flatnonzero(~space.levels.is_categorical[space.free]):
            values = (self._axes or [])[axis]
            rank = int(np.argmin(abs(values - z[axis])))
            for value in values[max(rank - 1, 0) : rank + 2]:
                near = space.rounded(np.where(np.arange(space.n) == axis, value, z))
                other = history.row_of(near)
                if other is None and space.allows(near[None])[0]:
                    return False
                if other is not None and history.feasible[other] and history.objective[other] < history.objective[row]:
                    return False
        return True


def _values_along(space: Space, axis: int, most: int) -> Array | None:
    """The z of each value that one variable can take between its bounds; None if there are more than `most`."""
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
