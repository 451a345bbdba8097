"""A small evolutionary search for the places that a model scores highest."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsdist.method.acquisition.mutation import crosses, mutants
from rsdist.method.arrays import Array
from rsdist.method.geometry.cube import Cube

_GENERATIONS = 4
_PARENTS, _MATES = 6, 40


class Hunt(NamedTuple):
    """What to look for. A place that scores minus infinity is never picked."""

    score: Callable[[Array], Array]
    parents: Array
    spacing: float  # from the places that are taken, and between the picks
    offspring: int = 120
    roams: bool = True  # it also begins at random places all over the box
    adjust: Callable[[Array], Array] = np.asarray  # moves places before they are scored


def highest_scoring(cube: Cube, hunt: Hunt, taken: Array, count: int, rng: np.random.Generator) -> list[Array]:
    """Up to `count` places, the best first."""
    parents, spacing, places, scores = hunt.parents, hunt.spacing, taken[:0], np.zeros(0)
    size = hunt.offspring + 10 * (count - 1)
    offspring = mutants(cube, parents, size, spacing, rng)
    if hunt.roams:
        offspring = np.vstack([offspring, cube.spread(rng.random((size // 2, cube.n)))])
    for _ in range(_GENERATIONS):
        new = cube.admitted(hunt.adjust(offspring))
        if cube.is_discrete.all():  # many are the same, and any other level is far enough
            new, spacing = np.unique(new, axis=0), 1e-9
        is_apart = (
            cube.distances(new, np.vstack([taken, places]) if cube.is_discrete.all() else taken).min(axis=1) > spacing
        )
        if is_apart.any():
            new_scores = hunt.score(new[is_apart])
            places = np.vstack([places, new[is_apart][new_scores > -np.inf]])
            scores = np.append(scores, new_scores[new_scores > -np.inf])
        ranked = places[np.argsort(-scores)] if len(scores) else parents
        parents = ranked[: _PARENTS * count]
        crossed = crosses(parents, ranked[:_MATES], size // 3, rng)
        offspring = np.vstack([mutants(cube, parents, size - len(crossed), hunt.spacing, rng), crossed])
    picks: list[Array] = []
    while len(picks) < count and len(scores):
        pick = int(np.argmax(scores))
        picks.append(places[pick])
        is_apart = cube.distances(places[[pick]], places)[0] > spacing
        places, scores = places[is_apart], scores[is_apart]
    return picks
