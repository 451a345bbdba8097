"""Random moves in the cube, from which a search on the model picks the best."""

import numpy as np

from rsdist.method.arrays import Array, Mask
from rsdist.method.geometry.cube import Cube


def mutants(cube: Cube, parents: Array, count: int, spacing: float, rng: np.random.Generator) -> Array:
    """Moves of any length along one variable, a few, or all, as in Regis and Shoemaker's DYCORS."""
    n = cube.n
    is_moved = rng.random((count, n)) < rng.choice([0, 2 / n, 1], size=(count, 1), p=[0.4, 0.3, 0.3])
    is_moved[np.arange(count), rng.integers(n, size=count)] = True
    shortest = np.clip(spacing * np.sqrt(n) / 2, 0.005, 0.4)
    lengths = np.exp(rng.uniform(np.log(shortest), np.log(0.5), count)) / np.sqrt(is_moved.sum(axis=1))
    origins = rng.choice(parents, count)
    moved = origins + is_moved * lengths[:, None] * rng.standard_normal((count, n))
    # Most are mirrored at a bound; some stop on it, since the optimum often lies there.
    moved = np.where(rng.random((count, 1)) < 0.2, moved.clip(0, 1), 1 - abs(1 - abs(moved) % 2))
    return _to_other_levels(cube, origins, moved, is_moved, rng) if cube.is_discrete.any() else moved


def _to_other_levels(cube: Cube, origins: Array, moved: Array, is_moved: Mask, rng: np.random.Generator) -> Array:
    """A short move would be rounded away. So about two of a mutant's moved variables change their level for sure."""
    must_change = is_moved & (rng.random(moved.shape) * is_moved.sum(axis=1, keepdims=True) < 2)
    before, after, counts = cube.ranks(origins), cube.ranks(moved), cube.level_counts
    steps = np.where(before == 0, 1, np.where(before == counts - 1, -1, rng.choice([-1, 1], moved.shape)))
    after = np.where(must_change & (after == before), before + steps, after)
    redrawn = (before + 1 + np.floor(rng.random(moved.shape) * (counts - 1))) % counts
    after = np.where(cube.is_categorical, np.where(must_change, redrawn, before), after)
    return np.where(cube.is_discrete, cube.at_ranks(after), moved)


def crosses(parents: Array, mates: Array, count: int, rng: np.random.Generator) -> Array:
    return np.where(rng.random((count, parents.shape[1])) < 0.4, rng.choice(mates, count), rng.choice(parents, count))
