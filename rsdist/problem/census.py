"""Whether every point of a small discrete space has been run."""

import math
from collections.abc import Container, Iterator
from itertools import product

from rsdist.problem.parameters import Point
from rsdist.problem.problem import Problem

MOST_POINTS = 20_000  # before the constraints on parameters; trying each against those takes about a second


class Census:
    """Walks once through the allowed points, and waits at the first that has not been run.

    So asking after each run costs next to nothing. It does not depend on the search, which may just fail to find a
    point that is left. `done` may grow, but must not shrink.
    """

    def __init__(self, problem: Problem, done: Container[Point]) -> None:
        self._problem, self._done = problem, done
        parameters = problem.encoding.parameters
        levels = [[each.start] if each.fixed else each.levels(MOST_POINTS) or [] for each in parameters]
        self._can_count = 0 < math.prod(map(len, levels)) <= MOST_POINTS
        self._size = 0
        self._missing: Point | None = None
        self._points: Iterator[Point] = product(*levels)

    @property
    def size_if_complete(self) -> int:
        """The number of allowed points if all have been run, or else 0."""
        if not self._can_count or (self._missing is not None and self._missing not in self._done):
            return 0
        for point in filter(self._is_allowed, self._points):
            self._size += 1
            if point not in self._done:
                self._missing = point
                return 0
        return self._size

    def _is_allowed(self, point: Point) -> bool:
        return self._problem.allows(self._problem.encoding.decode(point))
