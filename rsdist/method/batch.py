"""Choosing the runs that teach the model most."""

import numpy as np

from rsdist.method.arrays import Array
from rsdist.method.kriging import Kriging


def most_informative(kriging: Kriging, known: Array, candidates: Array, count: int) -> list[int]:
    """Greedily by Kriging variance, with the `known` points and the earlier picks counted as run."""
    covariance = kriging.covariance(np.vstack([known, candidates]))
    noise = kriging.nugget + 1e-12 * abs(covariance.diagonal()).max()
    picked: list[int] = []
    for turn in range(len(known) + min(count, len(candidates))):
        variances = covariance.diagonal().copy()
        variances[picked] = -np.inf
        pick = turn if turn < len(known) else int(np.argmax(variances))
        picked.append(pick)
        if variances[pick] > 0:
            covariance = covariance - np.outer(covariance[pick], covariance[pick]) / (variances[pick] + noise)
    return [pick - len(known) for pick in picked[len(known) :]]
