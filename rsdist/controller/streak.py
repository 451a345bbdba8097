"""Telling a simulator that has stopped working from a search along the edge of a region where it fails.

Both give long streaks of failures. So before a streak stops the study, a probe is simulated: a new point right beside
one that worked. If that works too, the failures belong to their points.
"""

from itertools import pairwise

import numpy as np

from rsdist.controller.evaluations import Evaluation, Evaluations
from rsdist.method.arrays import Array
from rsdist.problem.parameters import Point

_ALARMING_LENGTH = 20
_ALARMING_LENGTH_AT_END = 5  # a search in which every step fails ends too, and that must not pass for convergence
_MAX_PROBES = 2
_MAX_RUNS_COMPARED = 1000  # of the successes, and of the failures, to place a probe
_SHARES_OF_THE_WAY = (0.01, 0.1, 0.5)  # the longer ones are for parameters that are written with few digits


class FailureStreak:
    """The failures since the last success, in the order in which the search was told them, without imported runs."""

    def __init__(self, workers: int) -> None:
        self.failures: list[Evaluation] = []
        self.probes = 0
        self._alarming_length = max(_ALARMING_LENGTH, 2 * workers)
        self._successes = 0
        self._found_no_probe = False

    def add(self, evaluation: Evaluation) -> None:
        if evaluation.failure is None:
            self._successes += 1
        if evaluation.run.origin == "import":
            return
        if evaluation.failure is not None:
            self.failures.append(evaluation)
        elif self.failures:
            self.failures, self.probes, self._found_no_probe = [], 0, False

    def is_alarming(self, *, search_has_ended: bool) -> bool:
        if not search_has_ended:
            return len(self.failures) >= self._alarming_length
        if self._successes <= 1:
            return len(self.failures) > 1
        # On a coarse grid all points between the good ones may have been run, and then nothing is amiss.
        grid_is_used_up = self._found_no_probe and self.probes == 0
        return len(self.failures) >= _ALARMING_LENGTH_AT_END and not grid_is_used_up

    def next_probe(self, evaluations: Evaluations) -> Point | None:
        if self.probes == _MAX_PROBES:
            return None
        probe = safest_new_point(evaluations)
        if probe is None:
            self._found_no_probe = True
        else:
            self.probes += 1
        return probe


def safest_new_point(evaluations: Evaluations) -> Point | None:
    """A point a short way from the success that is farthest from any failure, towards the next farthest."""
    space = evaluations.problem.new_space()

    def places(chosen: list[Evaluation]) -> Array:
        points = np.reshape([evaluations.point_of(each.run) for each in chosen], (-1, len(space.x0)))
        return space.to_search(points[space.belongs(points)])

    runs = [evaluation for _, evaluation in sorted(evaluations.by_number.items())]
    worked = places([each for each in runs if each.failure is None][:_MAX_RUNS_COMPARED])
    failed = places([each for each in runs if each.failure is not None][-_MAX_RUNS_COMPARED:])
    safest = sorted(worked, key=lambda place: -np.linalg.norm(failed - place, axis=1).min(initial=np.inf))
    for first, second in pairwise(safest):
        for share in _SHARES_OF_THE_WAY:
            x = space.admit(first + share * (second - first))
            if x is not None and evaluations.at(point := tuple(x.tolist())) is None:
                return point
    return None
