"""Telling a simulator that has stopped working from a search along the edge of a region where it fails.

Both give long streaks of failures. So before a streak stops the run, a probe is simulated: a new point right beside
one that worked. If that works too, the failures belong to their points.
"""

from collections.abc import Iterable
from itertools import islice, pairwise

import numpy as np

from rsdist.controller.evaluations import Evaluation, Evaluations, Point, Problem

_LONG = 20
_LONG_AT_THE_END = 5  # a search in which every step fails ends too, and that must not pass for convergence
_MOST_PROBES = 2
_MOST_PAIRS = 1000
_SHARES_OF_THE_WAY = (0.1, 0.5)


class Streak:
    def __init__(self, problem: Problem) -> None:
        self.failures: list[Evaluation] = []
        self.probes = 0
        self._problem = problem
        self._successes = 0
        self._has_no_probe = False

    def extend(self, evaluations: Iterable[Evaluation]) -> None:
        for evaluation in evaluations:
            if evaluation.failure is None:
                self._successes += 1
            if evaluation.run.origin == "import":
                continue
            if evaluation.failure is not None:
                self.failures.append(evaluation)
            elif self.failures:
                self.failures, self.probes, self._has_no_probe = [], 0, False

    def is_alarming(self, *, search_has_ended: bool) -> bool:
        if search_has_ended and self._successes <= 1:
            return len(self.failures) > 1
        if search_has_ended:  # on a coarse grid, all points between the good ones may have been run
            return len(self.failures) >= _LONG_AT_THE_END and (self.probes > 0 or not self._has_no_probe)
        return len(self.failures) >= max(_LONG, 2 * self._problem.workers)

    def next_probe(self, evaluations: Evaluations) -> Point | None:
        """On the way from an early success to the next, since the late ones crowd along the edge."""
        if self.probes == _MOST_PROBES:
            return None
        space = self._problem.new_space()
        worked = (each.run for _, each in sorted(evaluations.by_number.items()) if each.failure is None)
        points = (np.array([self._problem.point(run.parameters)]) for run in worked)
        places = (space.to_search(point)[0] for point in points if space.belongs(point)[0])
        for first, second in islice(pairwise(places), self.probes, _MOST_PAIRS):
            for share in _SHARES_OF_THE_WAY:
                x = space.admit(first + share * (second - first))
                if x is not None and evaluations.at(probe := tuple(x.tolist())) is None:
                    self.probes += 1
                    return probe
        self._has_no_probe = True
        return None
