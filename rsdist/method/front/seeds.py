"""The candidates from which a search on the models begins."""

import numpy as np
from scipy.spatial import KDTree

from rsdist.method.acquisition.mutation import crosses, mutants
from rsdist.method.arrays import Array
from rsdist.method.geometry.cube import Cube

_SHORTEST_MOVE = 0.01


def seeds(cube: Cube, places: Array, shares: Array, others: Array, count: int, rng: np.random.Generator) -> Array:
    """About `count`, mostly near the front's `places`. While it has few, `others` stand in for half of them."""
    parents = places if len(places) > 2 else np.vstack([*[places] * len(others), others])
    few = count // 10
    on_bounds = crosses(rng.choice(parents, few), rng.random((few, cube.n)).round(), few, rng)
    found = [cube.spread(rng.random((few, cube.n))), on_bounds, crosses(parents, parents, few, rng)]
    found.append(mutants(cube, parents, count // 4, _SHORTEST_MOVE, rng))
    if len(places) > 1:
        found.append(mutants(cube, places[shares.argmin(axis=0)], few, _SHORTEST_MOVE, rng))
        found.append(_blends(cube, places, shares, count // 2, rng))
    return np.vstack(found)


def _blends(cube: Cube, places: Array, shares: Array, count: int, rng: np.random.Generator) -> Array:
    """Between runs that are neighbours on the front, and beyond them; more often where they are far apart."""
    first = rng.integers(len(shares), size=4 * count)
    starts, turns = np.unique(first, return_inverse=True)
    neighbours = min(len(shares) - 1, 3 * shares.shape[1] - 2)
    gaps, nearest = map(np.asarray, KDTree(shares).query(shares[starts], neighbours + 1))
    ranks = rng.integers(1, neighbours + 1, size=len(first))
    weights = gaps[turns, ranks] + 1e-9
    chosen = rng.choice(len(first), count, replace=False, p=weights / weights.sum())
    start, end = places[first[chosen]], places[nearest[turns, ranks][chosen]]
    ways = np.where(rng.random(count) < 0.7, rng.uniform(0.2, 0.8, count), -rng.exponential(1, count))
    return np.asarray(start + ways[:, None] * (end - start) * ~cube.is_categorical)
