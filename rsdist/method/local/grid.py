"""The grid of the parameters that are discrete, or that are written with few digits."""

from functools import cached_property
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from rsdist.method.arrays import Array, Mask, norm
from rsdist.method.geometry.space import FINEST_GRID, Space
from rsdist.method.history.context import Context
from rsdist.method.history.known_costs import may_beat

# Rules of thumb, in first radii:
_COARSE = 0.01  # the neighbours on a finer grid are predicted, not run
_UNROUNDED = 1e-10  # writing a parameter with all its digits moves it by less


class Grid:
    """The grid around one run, and its neighbours there. A parameter that is written in full has a spacing of 0."""

    def __init__(self, context: Context, row: int) -> None:
        self._context, self._row, space, x = context, row, context.space, context.history.x[row]
        self._space, self.z = space, space.to_search(x)
        self.adjacent = space.adjacent(x)
        self.spacing = grid_spacing(space, x, self.adjacent)
        self.is_coarse = self.spacing > _COARSE
        self.is_mixed = bool(self.is_coarse.any() and not self.is_coarse.all())
        self.covers_all = bool(self.spacing.all())
        self.largest_shift = 3 * norm(np.maximum(self.spacing, FINEST_GRID))  # of a step, by rounding it
        self.place: list[float] = self.z[self.is_coarse].tolist()

    @cached_property
    def rounding_errors(self) -> Array:
        """How far writing a real parameter with few digits may move it, in first radii; however fine."""
        space = self._space
        places = space.clip(self.z + _COARSE * np.sqrt([[2], [3], [5], [7]]) * [[1], [-1], [1], [-1]])
        errors = abs(space.to_search(space.rounded(places)) - places).max(axis=0)
        return np.where(self.is_coarse | ~(errors > _UNROUNDED), 0, errors)

    def is_crossed_by(self, x: Array) -> bool:
        """Whether x has another value of a coarse parameter."""
        return bool((self._space.to_search(x) != self.z)[self.is_coarse].any())

    def neighbours(self) -> list[Array]:
        """The allowed points one step along one coarse parameter, unless they were run or are known to cost more.

        Where constraints have kept the runs from some direction of the grid, the detours are added.
        """
        space, history = self._space, self._context.history
        points = [x for x in filter(self.is_crossed_by, self.adjacent) if space.allows(x[None])[0]]
        moves = (history.z[history.succeeded] - self.z)[:, space.is_stepped]
        if moves.size and np.linalg.matrix_rank(moves) < moves.shape[1]:
            points += detours(self._context, history.x[self._row], space.is_stepped)
        return [x for x in points if may_beat(self._context, self._row, x) and not self.repeats_a_run(x[None])[0]]

    def repeats_a_run(self, points: Array, within: Array | float = _COARSE) -> Mask:
        """Whether each point differs from a run only by so slight a move of the real variables."""
        history, z = self._context.history, self._space.to_search(points)
        runs = np.vstack([history.z, history.pending_z])
        is_same_place = (z[:, None, self.is_coarse] == runs[:, self.is_coarse]).all(axis=2)
        return np.asarray((is_same_place & (cdist(z, runs) < within)).any(axis=1) & self.is_coarse.any())


def grid_spacing(space: Space, x: Array, adjacent: list[Array]) -> Array:
    """The least step from x to an adjacent point along each axis of z; 0 if the variable is written in full."""
    gaps = abs(space.to_search(np.reshape(adjacent, (-1, len(x)))) - space.to_search(x))
    least: Array = np.fmin.reduce(np.where(gaps > 0, gaps, np.nan), initial=np.nan)
    return np.nan_to_num(least, posinf=0)


def grid_values(space: Space, x: Array, spacing: Array, reach: int) -> Array:
    """(2 reach + 1, n): the z of the grid's values on either side of x, along each axis. NaN beyond the bounds."""
    offsets, levels = np.arange(-reach, reach + 1.0)[:, None], space.levels
    z = space.to_search(x) + offsets * spacing
    if space.has_levels:
        ranks = levels.ranks(x) + offsets * levels.is_discrete
        lowest, highest = levels.ranks(np.array([space.low, space.high]))
        exact = space.to_search(levels.at(ranks))
        exact[((ranks < lowest) | (ranks > highest))[:, space.free]] = np.nan
        z = np.where(levels.is_discrete[space.free], exact, z)
    return np.where((z >= space.lower - 1e-3 * spacing) & (z <= space.upper + 1e-3 * spacing), z, np.nan)


def detours(context: Context, x: Array, axes: Mask) -> list[Array]:
    """For each forbidden step along these axes, the nearest allowed point beyond it; if no run has its levels yet.

    With x + 2 n - k = 8.1 and x between 0 and 1, neither n nor k can move alone. A simplex around the centre then never
    leaves its levels, and so gives no model.
    """
    space, history = context.space, context.history
    if not (space.has_levels and space.constrained):
        return []
    asked = [*history.x, *(each.x for each in history.pending.values())]
    tried = {tuple(each[space.levels.is_discrete]) for each in asked}
    points = []
    for axis, way in product(np.flatnonzero(axes & space.is_stepped).tolist(), (-1, 1)):
        found = None if space.can_step(x, axis, way) else space.nearest_beyond(x, axis, way)
        if found is not None and (levels := tuple(found[space.levels.is_discrete])) not in tried:
            tried.add(levels)
            points.append(found)
    return points
