"""The first points of a search of the whole box."""

import numpy as np

from rsdist.method.arrays import Array
from rsdist.method.box.cube import Cube, even_points
from rsdist.method.box.model import thinned
from rsdist.method.history import History, Request

_SIMPLICES = 2  # of n + 1 runs each
_SPACING = 0.1  # stored runs count for the design only if they are this far apart


class Design:
    """The start, the middle of the box, and an even sample; less what the stored runs already cover."""

    def __init__(self, cube: Cube, history: History, workers: int, seed: int) -> None:
        self._cube, self._history, self._workers, self._seed = cube, history, workers, seed
        self._points: list[Array] | None = None  # what is left of it; None until the stored runs are known

    def ask(self, count: int) -> list[Request]:
        history, cube = self._history, self._cube
        if self._points is None:
            covered = len(thinned(cube, cube.tried(history), _SPACING))
            missing = max(_SIMPLICES * (cube.n + 1), self._workers) - covered
            self._points = [cube.space.start.copy()]
            if missing > 1:
                middle = cube.point_at(np.full(cube.n, 0.5))
                self._points += [] if middle is None else [middle]
                self._points += even_points(cube, history, missing - 2, self._seed)
        return history.request_new(self._points, count)

    def snapshot(self) -> list[list[float]] | None:
        return None if self._points is None else [x.tolist() for x in self._points]

    def restore(self, snapshot: list[list[float]] | None) -> None:
        self._points = None if snapshot is None else [np.array(x) for x in snapshot]
