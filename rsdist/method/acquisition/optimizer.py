"""The one optimizer of an acquisition function: a small evolutionary search of the cube."""

from abc import ABC, abstractmethod

import numpy as np

from rsdist.method.arrays import Array, Indices, Mask
from rsdist.method.geometry.cube import Cube

# All numbers here are rules of thumb, which trade the quality of a point for the time of an ask.
_MOST_PARENTS, _MATES = 16, 40


class Acquisition(ABC):
    """What a run at a place would be worth, and where to begin looking for the best place."""

    cube: Cube
    spacing: float  # that a place must keep from those that are taken
    generations = 3  # after the seeds
    offspring = 120  # in each generation, for one point
    niche = 0.7  # around a parent, where no other may be, as a share of its distance to the nearest run

    @abstractmethod
    def scores(self, places: Array) -> Array:
        """The logarithm of the worth. A place that scores minus infinity or NaN is never chosen."""

    @abstractmethod
    def seeds(self, count: int, rng: np.random.Generator) -> Array:
        """The first candidates, in a search for `count` points."""

    def improved(self, offspring: Array, parents: Array, radii: Array, rng: np.random.Generator) -> Array:
        """The offspring, with any that it can make better than by chance. `radii` are from the parents to the runs."""
        return offspring


def maximize(acquisition: Acquisition, taken: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """All candidates that a search for `count` points has tried, and their scores."""
    cube, size = acquisition.cube, acquisition.offspring + 10 * (count - 1)
    spacing = least_distance(acquisition)
    places, scores, radii = taken[:0], np.zeros(0), np.zeros(0)
    offspring = acquisition.seeds(count, rng)
    for generation in range(acquisition.generations + 1):
        if generation and len(places):
            best = best_apart(cube, places, scores, acquisition.niche * radii, min(3 + count, _MOST_PARENTS))
            crossed = crosses(places[best], places[np.argsort(-scores)[:_MATES]], size // 3, rng)
            offspring = np.vstack([mutants(cube, places[best], size - len(crossed), acquisition.spacing, rng), crossed])
            offspring = acquisition.improved(offspring, places[best], radii[best], rng)
        elif generation:
            offspring = acquisition.seeds(count, rng)
        new = np.unique(cube.admitted(offspring.clip(0, 1)), axis=0)
        clearances = cube.distances(new, taken).min(axis=1)
        is_new = (clearances > spacing) & (cube.distances(new, places).min(axis=1, initial=1) > 0)
        if is_new.any():
            new_scores = acquisition.scores(new[is_new])
            is_kept = new_scores > -np.inf
            places, scores = np.vstack([places, new[is_new][is_kept]]), np.append(scores, new_scores[is_kept])
            radii = np.append(radii, clearances[is_new][is_kept])
    return places, scores


def best_places(acquisition: Acquisition, taken: Array, count: int, rng: np.random.Generator) -> list[Array]:
    """Up to `count` places, the best first, that keep their distance from each other too."""
    places, scores = maximize(acquisition, taken, count, rng)
    radii = np.full(len(places), least_distance(acquisition))
    return list(places[best_apart(acquisition.cube, places, scores, radii, count)])


def least_distance(acquisition: Acquisition) -> float:
    """Where all variables are discrete, any other level is far enough."""
    return 1e-9 if acquisition.cube.is_discrete.all() else acquisition.spacing


def best_apart(cube: Cube, places: Array, scores: Array, radii: Array, count: int) -> Indices:
    """The rows with the best scores, up to `count`, each outside the radii of the better ones."""
    rows, scores = list[int](), scores.copy()
    while len(rows) < count and (scores > -np.inf).any():
        rows.append(int(scores.argmax()))
        scores[cube.distances(places[rows[-1:]], places)[0] <= radii[rows[-1]]] = -np.inf
    return np.array(rows, dtype=np.intp)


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
