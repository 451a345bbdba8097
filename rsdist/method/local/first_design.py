"""The runs that the default iteration makes until it has enough of them for a model."""

import numpy as np

from rsdist.method.arrays import Array
from rsdist.method.geometry.simplex import simexpand
from rsdist.method.local.detours import detours
from rsdist.method.local.grid import Grid
from rsdist.method.local.progress import Progress
from rsdist.method.local.search import Search
from rsdist.method.reasons import StopReason


def extend_design(search: Search, progress: Progress) -> None:
    """Queue what completes the simplex, and for spare workers its mirror image; or end the search if nothing can."""
    context = search.context
    space, history, workers, rng = context.space, context.history, context.workers, context.rng
    centre = search.recentre()
    progress.unmodelled_since = min(progress.unmodelled_since, len(history))
    simplices = (len(history) - progress.unmodelled_since - workers) / (space.n + 1)
    if simplices > (10 if centre is None else 30):
        search.reason = StopReason.NO_NEW_POINT
        return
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
    if not search.queue and not history.pending:
        _end_without_model(search, centre)


def _other_vertices(search: Search, count: int) -> list[Array]:
    """New points of turned simplices, in the region or else beyond it."""
    n, rng = search.context.space.n, search.context.rng
    for size in (0.5, 0.25, 0.1, 1, 2, 4):
        if points := search.admitted(size * rng.uniform(0.8, 1) * simexpand(np.zeros((0, n)), rng)):
            return points[:count]
    return []


def _end_without_model(search: Search, centre: int | None) -> None:
    """A small grid may have too few points for a model."""
    if centre is None:
        search.reason = StopReason.NO_NEW_POINT
        return
    context, history = search.context, search.context.history
    grid = Grid(context, centre)
    search.queue = list(filter(history.is_new, grid.neighbours())) or detours(
        context, history.x[centre], grid.is_coarse
    )
    if not search.queue:
        has_compared = grid.is_coarse.all() and history.succeeded.sum() > 1 and history.feasible[centre]
        search.reason = StopReason.RESOLUTION if has_compared else StopReason.NO_NEW_POINT
