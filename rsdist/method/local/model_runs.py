"""Runs for the model's sake, and not for a gain: geometry points, checks, and a probe of the noise."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rsdist.method.arrays import Array
from rsdist.method.geometry.region import Region
from rsdist.method.geometry.simplex import simexpand
from rsdist.method.history.requests import Request
from rsdist.method.local import sampling
from rsdist.method.local.hidden_gain import HiddenGain
from rsdist.method.local.iterate import Iterate
from rsdist.method.local.search import Search
from rsdist.method.local.step import Step

# Rules of thumb:
_GEOMETRY_RADIUS = 0.5  # in radii
_LOUD_REACH = 3.0  # of a check, in first radii; nearer in, loud noise hides the rise of the objective


def geometry(search: Search, iterate: Iterate, ahead: Step | None, count: int, *, choose_widely: bool) -> list[Request]:
    """The Simexpand points that teach the model most: around the centre, or around where a step leads."""
    if count <= 0:
        return []
    history, n = search.context.history, search.context.space.n
    around_centre = Region(np.zeros(n), _GEOMETRY_RADIUS, np.eye(n))
    frame = around_centre if ahead is None else sampling.region_ahead(iterate, ahead)
    known = np.vstack([iterate.u[search.remembered()], iterate.region.to_unit(history.pending_z)])
    vertices = [search.missing_vertices(frame.to_unit(known) if choose_widely else known)]
    choose_widely = choose_widely or not history.succeeded.all()
    while sum(map(len, vertices)) < (max(4 * count, min(6 * n, n + 40)) if choose_widely else 1):
        vertices.append(simexpand(known[:0], search.context.rng))
    pick = partial(sampling.pick_by_variance, iterate.surrogate.kriging)
    return _request_best(search, iterate, frame.from_unit(np.vstack(vertices)), pick, count)


def checks(
    search: Search, iterate: Iterate, step: Step, hidden: HiddenGain | None, count: int, *, is_loud: bool
) -> list[Request]:
    """Where the model's errors may hide a gain."""
    if hidden is None or not len(hidden.places) or count <= 0:
        return []
    places = sampling.check_places(iterate, step, hidden, _LOUD_REACH if is_loud else 1, search.context.rng)
    return _request_best(search, iterate, places, partial(sampling.pick_checks, iterate, step, hidden), count)


def noise_probes(search: Search, iterate: Iterate, pairs: int, count: int) -> list[Request]:
    """Runs beside the centre, until this many pairs of runs are that close."""
    history, requests = search.context.history, list[Request]()
    for _ in range(min(pairs, count)):
        places = sampling.noise_probes(iterate, iterate.region.to_unit(history.pending_z), search.context.rng, pairs)
        requests += history.request_new(search.admitted(places), 1) if len(places) else []
    return requests


def _request_best(
    search: Search, iterate: Iterate, u: Array, pick: Callable[[Array, Array, int], list[int]], count: int
) -> list[Request]:
    """Of the places that can be run, those that `pick` chooses, given the pending ones."""
    space, history, wall = search.context.space, search.context.history, iterate.limits.wall
    points = search.admitted(u if wall is None else wall.reflect(u))
    if not points:
        return []
    candidates = iterate.region.to_unit(space.to_search(np.array(points)))
    picks = pick(iterate.region.to_unit(history.pending_z), candidates, count)
    return history.request_new([points[each] for each in picks], count)
