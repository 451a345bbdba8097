"""Telling a simulator that has stopped working from a search along the edge of a region where it fails.

Both give long streaks of failures. So before a streak stops the run, a probe is simulated: a new point right beside
one that worked. If that works too, the failures belong to their points.
"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from rsdist.controller.evaluations import Evaluation, Evaluations
from rsdist.method.arrays import Array
from rsdist.problem.parameters import Point
from rsdist.problem.problem import Problem

_LONG = 20
_LONG_AT_THE_END = 5  # a search in which every step fails ends too, and that must not pass for convergence
_MOST_PROBES = 2
_MOST_RUNS = 1000  # of the successes, and of the failures, that are looked at to place a probe
_SHARES_OF_THE_WAY = (0.01, 0.1, 0.5)  # the longer ones are for parameters that are written with few digits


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
        """A short way from the success that is farthest from any failure, towards the next farthest."""
        if self.probes == _MOST_PROBES:
            return None
        space = self._problem.new_space()

        def places(chosen: list[Evaluation]) -> Array:
            points = np.reshape(
                [self._problem.encoding.encode(each.run.parameters) for each in chosen], (-1, len(space.x0))
            )
            return space.to_search(points[space.belongs(points)])

        runs = [evaluation for _, evaluation in sorted(evaluations.by_number.items())]
        worked = places([each for each in runs if each.failure is None][:_MOST_RUNS])
        failed = places([each for each in runs if each.failure is not None][-_MOST_RUNS:])
        safest = sorted(worked, key=lambda place: -np.linalg.norm(failed - place, axis=1).min(initial=np.inf))
        for first, second in pairwise(safest):
            for share in _SHARES_OF_THE_WAY:
                x = space.admit(first + share * (second - first))
                if x is not None and evaluations.at(probe := tuple(x.tolist())) is None:
                    self.probes += 1
                    return probe
        self._has_no_probe = True
        return None
