"""Whether a global search can gain nothing more. Only a sum of squares at 0 proves that; all else is a judgement."""

import numpy as np

from rsdist.method.acquisition.improvement import SCALES, ExpectedImprovement
from rsdist.method.arrays import Array, Mask
from rsdist.method.box.basins import SAME_BASIN, basin_leaders
from rsdist.method.geometry.cube import Cube
from rsdist.method.history.context import Context
from rsdist.method.models.box_model import BoxModel
from rsdist.method.settings import DEFAULT_TOLERANCE

PROBES = 30  # in simplices of n + 1 runs. With 10, a well under 1% of a square went unseen that the budget would find
_LEAST_SIMPLICES, _LEAST_ROUNDS = 20, 15  # what docs/global.md asks for; fewer runs have not seen the box
_LEAST_IMPROVEMENT = 1e-3  # in standard deviations of the runs; a rule of thumb
_CANDIDATES = 500


def is_exact_fit(context: Context, cube: Cube, best: int, minima: list[int]) -> bool:
    """Whether the sum of squares is nothing beside that of any run away from the `minima` that have been found."""
    history = context.history
    if not history.least_squares:
        return False
    elsewhere = history.objective[history.succeeded & ~_are_near(cube, history.z, minima)]
    share = min(context.tolerance, DEFAULT_TOLERANCE)
    return bool(len(elsewhere) and history.objective[best] <= share * elsewhere.min())


def has_stood_still(context: Context, cube: Cube, best: int, own_runs: int, minima: list[int]) -> bool:
    """Whether the later half of its own runs gained nothing, and all the `minima` that it found are one, or tie."""
    history = context.history
    if own_runs < max(_LEAST_SIMPLICES * (cube.n + 1), _LEAST_ROUNDS * context.workers):
        return False
    objective, half = np.where(history.feasible, history.objective, np.inf), own_runs // 2
    negligible = context.tolerance * (np.median(objective[history.feasible]) - objective[best])
    is_with_best = _are_near(cube, history.z, [best]) | (objective <= objective[best] + negligible)
    shows_something = history.succeeded[-half:].mean() >= 0.5
    has_gained = objective[:-half].min() > objective[best] + negligible
    return bool(shows_something and not has_gained and is_with_best[minima].all())


def expects_nothing(model: BoxModel) -> bool:
    """Whether the model has one basin, and expects no gain away from its best run even with its errors widened."""
    if not model.smoothed.any():  # the objective is flat
        return True
    if len(np.unique(basin_leaders(model, needs_a_hill=True))) > 1:
        return False
    cube = model.cube
    places = cube.admitted(cube.spread(np.random.default_rng(0).random((_CANDIDATES, cube.n))))
    places = places[cube.distances(places, model.places[:1])[:, 0] > SAME_BASIN]
    return not (ExpectedImprovement(model, SCALES[-1]).scores(places) >= np.log(_LEAST_IMPROVEMENT)).any()


def _are_near(cube: Cube, z: Array, rows: list[int]) -> Mask:
    places = cube.from_search(z)
    return np.asarray(cube.distances(places, places[rows]).min(axis=1) < SAME_BASIN)
