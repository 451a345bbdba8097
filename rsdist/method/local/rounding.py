"""From the best step between the points of a grid to the best step on it."""

import numpy as np

from rsdist.method.arrays import Array, Indices, norm, row_norms
from rsdist.method.geometry.limits import Limits
from rsdist.method.geometry.space import Space
from rsdist.method.local.expansion import Expansion, Readjustment
from rsdist.method.local.merit import Merit

_MOST_PINNED = 12  # the rest are just rounded
_BEAM = 3
_RUNGS = 8  # to either side
_SLIGHT = 0.05  # of the step's length: a rounding that needs no making up for
_KEPT = 0.5  # of the step's gain, by such a rounding


def grid_spacing(space: Space, x: Array, adjacent: list[Array]) -> Array:
    """The least step from x to an adjacent point along each axis of z; 0 if the variable is written in full."""
    gaps = abs(space.to_search(np.reshape(adjacent, (-1, len(x)))) - space.to_search(x))
    least: Array = np.fmin.reduce(np.where(gaps > 0, gaps, np.nan), initial=np.nan)
    return np.nan_to_num(least, posinf=0)


def ladders(space: Space, x: Array, spacing: Array, rungs: int) -> Array:
    """(2 rungs + 1, n): the z of the grid's values on either side of x, along each axis. NaN beyond the bounds."""
    offsets, levels = np.arange(-rungs, rungs + 1.0)[:, None], space.levels
    z = space.to_search(x) + offsets * spacing
    if space.has_levels:
        ranks = levels.ranks(x) + offsets * levels.is_discrete
        lowest, highest = levels.ranks(np.array([space.low, space.high]))
        exact = space.to_search(levels.at(ranks))
        exact[((ranks < lowest) | (ranks > highest))[:, space.free]] = np.nan
        z = np.where(levels.is_discrete[space.free], exact, z)
    return np.where((z >= space.lower - 1e-3 * spacing) & (z <= space.upper + 1e-3 * spacing), z, np.nan)


def best_rounding(merit: Merit, limits: Limits, u: Array, multipliers: Array, radius: float) -> tuple[Array, Indices]:
    """Round the coarsest variables one by one, up or down, and let the others make up for each. With the axes rounded.

    This is a dive of branch and bound on an expansion of the merit, in a narrow beam. The model picks among its ends.
    """
    space, region = limits.space, limits.region
    z, to_radii = region.from_unit(u), row_norms(region.unsqueezed.inverse.T) * (limits.lower < limits.upper)
    x, slight = space.rounded(z), np.full(len(u), _SLIGHT * norm(u) + 1e-6)
    shifts = abs(space.to_search(x) - z) * to_radii
    if space.has_levels and merit.gain(region.to_unit(space.to_search(x))) < _KEPT * merit.gain(u):
        slight[space.is_stepped] = 0  # across an equality, even a slight rounding costs more than the step gains
    if not ((shifts > slight).any() and np.isfinite(shifts).all()):
        return u, np.zeros(0, dtype=np.intp)
    spacing = grid_spacing(space, x, space.adjacent(x))
    rungs, coarseness = ladders(space, x, spacing, _RUNGS), spacing * to_radii
    axes = np.argsort(-coarseness, kind="stable")
    axes = axes[(coarseness > 2 * slight)[axes]][:_MOST_PINNED]
    expansion, beam = Expansion(merit, limits, u, multipliers, radius), u[None]
    is_in_reach = abs(rungs - region.centre) < 4 * radius * row_norms(region.axes)
    forced = int(np.cumprod(is_in_reach[:, axes].sum(axis=0) == 1).sum())  # the first axes keep the centre's values
    for depth in range(max(forced, 1), len(axes) + 1):
        axis, places = axes[depth - 1], region.centre[None] if depth == forced else region.from_unit(beam)
        branches = _branches(places[:, axes[:depth]], rungs[is_in_reach[:, axis], axis])
        readjustment = Readjustment(expansion, axes[:depth].tolist())
        if depth == len(axes):
            found = readjustment.corrected(branches)
        else:
            found = np.array([each for each in map(readjustment.best, branches) if each is not None])
        if not len(found):
            return beam[0], axes[: 0 if depth == forced else depth - 1]
        costs = -merit.gains(found) if depth == len(axes) else expansion.costs(found)
        beam = found[np.argsort(costs, kind="stable")[:_BEAM]]
    return beam[0], axes


def _branches(places: Array, rungs: Array) -> Array:
    """Each place with its last entry rounded down and up."""
    above = np.searchsorted(rungs, places[:, -1])
    picks = [(place, pick) for place, at in zip(places, above, strict=True) for pick in (at - 1, at)]
    branches = [[*place[:-1], rungs[pick]] for place, pick in picks if 0 <= pick < len(rungs)]
    return np.reshape(branches, (-1, places.shape[1]))
