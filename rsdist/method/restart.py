"""Where to start again: probes far from all that has been run, the best of which becomes the new centre."""

import numpy as np
from scipy.spatial.distance import cdist

from rsdist.method.arrays import Array
from rsdist.method.history import History, key
from rsdist.method.space import Space

_CANDIDATES = 500
_OPEN_REACH = 5.0  # in first radii, past the start and the best point, on a side that has no bound


def distant_probes(space: Space, history: History, rng: np.random.Generator) -> list[Array]:
    """Up to 2 n + 2 new points; none when the space is used up."""
    best = history.z[np.argmin(np.where(history.succeeded & history.allowed, history.objective, np.inf))]
    lower = np.where(np.isfinite(space.lower), space.lower, np.minimum(best, 0) - _OPEN_REACH)
    upper = np.where(np.isfinite(space.upper), space.upper, np.maximum(best, 0) + _OPEN_REACH)
    shares = rng.random((_CANDIDATES, space.n))
    distances = cdist(shares, (history.z - lower) / (upper - lower))
    clearance = distances.min(axis=1)
    # The farther half in random order: the very farthest points are all corners.
    is_far = clearance >= np.median(clearance)
    is_safe = history.succeeded[distances.argmin(axis=1)]
    probes: dict[bytes, Array] = {}
    for index in np.argsort(2 * ~is_far + ~is_safe, kind="stable"):
        x = space.admit(lower + shares[index] * (upper - lower))
        if x is not None and history.is_new(x):
            probes[key(x)] = x
        if len(probes) == 2 * space.n + 2:
            break
    return list(probes.values())
