"""Space-filling points, and the initial design of a search of the whole box."""

import numpy as np
from scipy.spatial import KDTree

from rsdist.method.arrays import Array
from rsdist.method.geometry.cube import Cube
from rsdist.method.geometry.space import Space
from rsdist.method.history.requests import Request
from rsdist.method.history.runs import History, key
from rsdist.method.state import Saved

# All are rules of thumb.
_SIMPLICES = 2  # of n + 1 runs each
_MOST_DRAWS = 64  # times the points wanted, to find those that meet the constraints
_SPACING = 0.1  # stored runs count for the design only if they are this far apart
_SWEEPS, _ANCHORS = 20, 16  # of Gibbs's sampler: by then a chain has forgotten its start, a mean of so many points


class Design:
    """The start, the middle of the box, and an even sample; less what the stored runs already cover."""

    _points: Saved[list[Array] | None]

    def __init__(self, cube: Cube, history: History, workers: int, seed: int) -> None:
        self._cube, self._history, self._workers, self._seed = cube, history, workers, seed
        self._points = None  # what is left of it; None until the stored runs are known

    def ask(self, count: int) -> list[Request]:
        history, cube = self._history, self._cube
        if self._points is None:
            size = max(_SIMPLICES * (cube.n + 1), self._workers)
            missing = size - len(cube.thinned(cube.from_search(history.tried_z), _SPACING, size))
            self._points = [cube.space.start.copy()]
            if missing > 1:
                self._points += cube.points_at([np.full(cube.n, 0.5)])
                self._points += even_points(cube, history, missing - 2, self._seed)
        return history.request_new(self._points, count)


def _allowed(space: Space, z: Array) -> dict[bytes, Array]:
    if space.elimination is not None and not space.has_levels:  # rounding takes time, and most may be far outside
        z = z[space.elimination.are_inside(space.to_user(z))]
    x = space.rounded(z) if len(z) else np.zeros((0, len(space.x0)))
    return {key(each): each for each in x[space.allows(x)]}


def even_points(cube: Cube, history: History, count: int, seed: int) -> list[Array]:
    """Up to `count` new points of a scrambled Halton sequence, leaving out those that a run already stands in for.

    The sequence depends on the seed alone, so a sample that is made in several goes is as even as one made at once.
    """
    from scipy.stats import qmc  # slow to load, and a local search does without

    space, tried = cube.space, cube.from_search(history.tried_z)
    wanted, sequence = count + len(tried), qmc.Halton(cube.n, rng=np.random.default_rng(seed))
    found: dict[bytes, Array] = {}
    for _ in range(_MOST_DRAWS):
        z = cube.to_search(cube.spread(sequence.random(max(wanted, 16))))
        found |= _allowed(space, z)
        if len(found) >= wanted:
            break
    if len(found) < wanted and space.elimination is not None and space.elimination.may_bind.any():
        z = _walked_inside(space, z, np.random.default_rng(seed))
        found |= _allowed(space, z)
    if len(found) < wanted:  # a thin band, or a small grid
        found |= {key(each): each for each in space.admit_all(z)}
    if len(found) < wanted and space.has_levels:  # the real variables may have no room but beside the start
        z = np.unique(np.where(cube.is_discrete, z, space.to_search(space.start)), axis=0)
        found |= {key(each): each for each in space.admit_all(z)}
    points = list(found.values())[:wanted]
    if len(points) > 1 and len(tried):
        places = cube.from_search(space.to_search(np.array(points)))
        spacings = np.asarray(KDTree(places).query(places, 2)[0])[:, 1]
        clearances = np.minimum(KDTree(tried).query(places)[0] / spacings, 0.99)
        points = [points[index] for index in np.argsort(-clearances, kind="stable")]
    return [x for x in points if history.is_new(x)][:count]


def _walked_inside(space: Space, z: Array, rng: np.random.Generator) -> Array:
    """Each row of z, with the axes that move a dependent drawn evenly from where all dependents keep their bounds.

    Linear equalities may leave little of the box: ten shares that sum to 1 fill a millionth of it. So this is Gibbs's
    sampler: each axis in turn is drawn from the interval that the others leave it.
    """
    elimination = space.elimination
    assert elimination is not None
    # A chain could not leave a corner, so it starts from a mean of points that are allowed.
    anchors = space.admit_all(rng.uniform(space.lower, space.upper, (_ANCHORS, space.n)))
    is_moved = np.asarray(elimination.normals.any(axis=0))
    x = np.where(is_moved, np.mean([space.start, *anchors], axis=0), space.to_user(z))
    room = -elimination.excess(elimination.completed(x))
    for shares in rng.random((len(z), _SWEEPS, len(space.x0))).transpose(1, 2, 0):
        for axis, index in enumerate(np.flatnonzero(space.free)):
            if not is_moved[index]:
                continue
            rates, room = elimination.normals[:, index], np.maximum(room, 0)
            low, high = ((room[:, side] / rates[side]) for side in (rates < 0, rates > 0))
            low = np.maximum(x[:, index] + low.max(axis=1, initial=-np.inf), space.low[index])
            high = np.minimum(x[:, index] + high.min(axis=1, initial=np.inf), space.high[index])
            share = shares[index]
            values = low * (high / low) ** share if space.logarithmic[axis] else low + share * (high - low)
            room = room - np.outer(values - x[:, index], rates)
            x[:, index] = values
    return space.to_search(x)
