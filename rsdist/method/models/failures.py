"""The chance that a run succeeds."""

import numpy as np

from rsdist.method.arrays import Array, Mask
from rsdist.method.geometry.cube import Cube

_NEIGHBOURS = 8


def chance_of_success(cube: Cube, places: Array, tried: Array, succeeded: Mask) -> Array:
    """From a vote of the nearest runs, each weighted by its nearness."""
    if succeeded.all():
        return np.ones(len(places))
    distances = cube.distances(places, tried) + 1e-12
    count = min(_NEIGHBOURS, len(tried))
    nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
    votes = np.take_along_axis(distances, nearest, axis=1) ** -2.0
    return np.asarray((votes * succeeded[nearest]).sum(axis=1) / votes.sum(axis=1))
