"""The chance that a run fails."""

from typing import NamedTuple

import numpy as np

from rsdist.method.arrays import Array, Mask
from rsdist.method.geometry.cube import Cube

# Rules of thumb:
_NEIGHBOURS = 8
_MOST_TESTED = 200  # of the latest runs; it only bounds the time
_TRUSTS = np.array([[0.2], [0.9]])  # in the vote, if failures are scattered by chance, and if they fill a region
_EVIDENCE = 2.0  # the ratio of the likelihoods from which they count as scattered


class FailureRisk(NamedTuple):
    """Of some places."""

    is_likely: Mask
    log_weight: Array  # by which an acquisition should lower its score


class FailureModel:
    """A vote of the nearest runs, each weighted by its nearness. It counts for little if failures strike at random."""

    def __init__(self, cube: Cube, tried: Array, succeeded: Mask) -> None:
        self._cube, self._tried, self._succeeded = cube, tried, succeeded
        self._trust = 1.0 if succeeded.all() or not self._are_scattered() else float(_TRUSTS[0, 0])

    def risk(self, places: Array) -> FailureRisk:
        """The models promise much where runs fail, since no run there corrects them. So the weight is the chance of
        success to the power of the failures among the voters. That bars a region, but not the surroundings of a mishap.
        """
        if self._succeeded.all():
            return FailureRisk(np.zeros(len(places), dtype=bool), np.zeros(len(places)))
        vote, failures = self._vote(self._cube.distances(places, self._tried))
        success = self._trust * vote + (1 - self._trust) * self._succeeded.mean()
        return FailureRisk(success < 0.5, failures * np.log(success + 1e-9))

    def _vote(self, distances: Array) -> tuple[Array, Array]:
        """The share for success, and the count of the voters that failed."""
        count = min(_NEIGHBOURS, len(self._tried))
        nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
        votes = (np.take_along_axis(distances, nearest, axis=1) + 1e-12) ** -2.0
        succeeded = self._succeeded[nearest]
        return (votes * succeeded).sum(axis=1) / votes.sum(axis=1), (~succeeded).sum(axis=1)

    def _are_scattered(self) -> bool:
        """Whether the rate of failures predicts each run better than the vote of the other runs does."""
        rows = np.arange(len(self._tried))[-_MOST_TESTED:]
        if len(rows) <= _NEIGHBOURS or not self._succeeded.any():
            return False
        distances = self._cube.distances(self._tried[rows], self._tried)
        distances[np.arange(len(rows)), rows] = np.inf
        success = _TRUSTS * self._vote(distances)[0] + (1 - _TRUSTS) * self._succeeded.mean()
        by_chance, by_region = np.log(np.where(self._succeeded[rows], success, 1 - success)).sum(axis=1)
        return bool(by_chance - by_region > np.log(_EVIDENCE))
