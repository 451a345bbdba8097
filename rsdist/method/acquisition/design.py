"""Space-filling points, and the initial design of a search of the whole box."""

import numpy as np
from scipy.spatial import KDTree

from rsdist.method.arrays import Array
from rsdist.method.geometry.cube import Cube
from rsdist.method.geometry.polytope import walked_inside
from rsdist.method.geometry.space import Space
from rsdist.method.history.requests import Request
from rsdist.method.history.runs import History, key
from rsdist.method.models.box_model import thinned
from rsdist.method.state import Saved

_SIMPLICES = 2  # of n + 1 runs each
_MOST_DRAWS = 64  # times the points wanted, to find those that meet the constraints
_SPACING = 0.1  # stored runs count for the design only if they are this far apart


class Design:
    """The start, the middle of the box, and an even sample; less what the stored runs already cover."""

    _points: Saved[list[Array] | None]

    def __init__(self, cube: Cube, history: History, workers: int, seed: int) -> None:
        self._cube, self._history, self._workers, self._seed = cube, history, workers, seed
        self._points = None  # what is left of it; None until the stored runs are known

    def ask(self, count: int) -> list[Request]:
        history, cube = self._history, self._cube
        if self._points is None:
            covered = len(thinned(cube, cube.from_search(history.tried_z), _SPACING))
            missing = max(_SIMPLICES * (cube.n + 1), self._workers) - covered
            self._points = [cube.space.start.copy()]
            if missing > 1:
                middle = cube.point_at(np.full(cube.n, 0.5))
                self._points += [] if middle is None else [middle]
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
        z = walked_inside(space, z, np.random.default_rng(seed))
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
