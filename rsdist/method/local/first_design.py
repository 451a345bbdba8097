"""The runs that the default iteration makes until it has enough of them for a model."""

import numpy as np

from rsdist.method.arrays import Array
from rsdist.method.geometry.simplex import simexpand
from rsdist.method.local.grid import Grid, detours
from rsdist.method.local.search import Search
from rsdist.method.reasons import StopReason


def extend_design(search: Search, spent: int) -> StopReason | None:
    """Queue what completes the simplex, and for spare workers its mirror image; or say why nothing can.

    `spent` runs have given no model so far. The factors and counts here are rules of thumb.
    """
    context = search.context
    space, history, workers, rng = context.space, context.history, context.workers, context.rng
    centre = search.recentre()
    simplices = (spent - workers) / (space.n + 1)
    if simplices > (10 if centre is None else 30):
        return StopReason.NO_NEW_POINT
    if simplices >= 2:  # runs keep failing: draw in towards a success, or look farther for one
        search.resize(search.region.radius * (1.4 if centre is None else 0.6))
    known = search.region.to_unit(np.vstack([history.z[search.remembered()], history.pending_z]))
    vertices = search.missing_vertices(known)
    if not len(vertices):
        vertices = 0.6 * simexpand(known[:0], rng)
        if history.pending and len(vertices) > workers:  # more would hold up the first step
            vertices = vertices[: max(workers - len(history.pending), 1)]
    spare = max(workers - len(history.pending) - len(vertices), 0)
    search.queue = search.admitted(np.vstack([vertices, -vertices[:spare]]))
    middle = space.rounded(search.region.centre) if centre is None else history.x[centre]
    search.queue += detours(context, middle, space.hemmed_in(middle))
    if not search.queue:  # a last vertex has only one place, and that has failed or may not be simulated
        search.queue = _other_vertices(search, len(vertices))
    return None if search.queue or history.pending else _end_without_model(search, centre)


def _other_vertices(search: Search, count: int) -> list[Array]:
    """New points of turned simplices, in the region or else beyond it."""
    n, rng = search.context.space.n, search.context.rng
    for size in (0.5, 0.25, 0.1, 1, 2, 4):
        if points := search.admitted(size * rng.uniform(0.8, 1) * simexpand(np.zeros((0, n)), rng)):
            return points[:count]
    return []


def _end_without_model(search: Search, centre: int | None) -> StopReason | None:
    """A small grid may have too few points for a model."""
    if centre is None:
        return StopReason.NO_NEW_POINT
    context, history = search.context, search.context.history
    grid = Grid(context, centre)
    neighbours = [x for x in grid.neighbours() if history.is_new(x)]
    search.queue = neighbours or detours(context, history.x[centre], grid.is_coarse)
    if search.queue:
        return None
    has_compared = grid.is_coarse.all() and history.succeeded.sum() > 1 and history.feasible[centre]
    return StopReason.RESOLUTION if has_compared else StopReason.NO_NEW_POINT
