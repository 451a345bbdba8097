"""The chance that a run fails."""

from typing import NamedTuple

import numpy as np

from rsdist.method.arrays import Array, Mask
from rsdist.method.geometry.cube import Cube

_NEIGHBOURS = 8  # a rule of thumb


class FailureRisk(NamedTuple):
    """Of some places."""

    is_likely: Mask
    log_weight: Array  # by which an acquisition should lower its score


def failure_risk(cube: Cube, places: Array, tried: Array, succeeded: Mask) -> FailureRisk:
    """By a vote of the nearest runs, each weighted by its nearness.

    The models promise much where runs fail, since no run there corrects them. So the weight is the chance of success
    to the power of the failures among the voters. That bars a region that fails, but not the surroundings of a mishap.
    """
    if succeeded.all():
        return FailureRisk(np.zeros(len(places), dtype=bool), np.zeros(len(places)))
    distances = cube.distances(places, tried) + 1e-12
    count = min(_NEIGHBOURS, len(tried))
    nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
    votes = np.take_along_axis(distances, nearest, axis=1) ** -2.0
    success = (votes * succeeded[nearest]).sum(axis=1) / votes.sum(axis=1)
    return FailureRisk(success < 0.5, (~succeeded[nearest]).sum(axis=1) * np.log(success + 1e-9))
