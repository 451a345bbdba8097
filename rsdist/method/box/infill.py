"""Where the model of the whole box wants the next run: at the highest expected improvement, on one of three scales."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from rsdist.method.acquisition.evolution import Hunt, highest_scoring
from rsdist.method.arrays import Array, Indices
from rsdist.method.models.box_model import BoxModel, KnownHeights

_LEAST_SAVING = 0.003  # in heights: smaller savings on a known cost all count alike
_FIRST_PARENTS = [0, 0, 0, 0, 1, 2, 3, 4]  # the best runs, by their ranks


class Scale(NamedTuple):
    """How far a new point must be from all others, and by what factor it takes the model's errors to be larger."""

    spacing: float
    optimism: float


# Points take turns, since with the finest spacing alone they would all polish the first dimple of a rugged funnel.
SCALES = (Scale(0.003, 1.0), Scale(0.02, 2.0), Scale(0.05, 5.0))


def log_expected_improvement(means: Array, errors: Array, best: float) -> Array:
    """Past six standard errors it goes on as a parabola, which keeps the order where the exact one underflows."""
    gaps = (best - means) / errors
    near = np.maximum(gaps, -6)
    improvements = near * ndtr(near) + np.exp(-near * near / 2) / np.sqrt(2 * np.pi)
    return np.asarray(np.log(errors * improvements) - (gaps * gaps - near * near) / 2)


def best_infill(model: BoxModel, scale: Scale, taken: Array, count: int, rng: np.random.Generator) -> list[Array]:
    """Up to `count` places, the best first, that keep their distance from each other and from the places `taken`."""
    cube, leaders = model.cube, _leaders(model)
    parents = model.places[leaders[np.minimum(_FIRST_PARENTS, len(leaders) - 1)]]
    best = _best_height(model, int(leaders[0]))
    hunt = Hunt(partial(_scores, model, scale.optimism, best), parents, scale.spacing, adjust=model.onto_bands)
    return highest_scoring(cube, hunt, taken, count, rng)


def _leaders(model: BoxModel) -> Indices:
    """The model's runs, the feasible ones first and by their smoothed heights."""
    return np.argsort(np.where(model.is_feasible, model.smoothed, np.inf), kind="stable")


def _best_height(model: BoxModel, leader: int) -> float | None:
    """Among the feasible runs, and the pending points that are believed to be so."""
    pending = model.objective.places[len(model.rows) :]
    heights = [model.smoothed[leader]] if model.is_feasible[leader] else []
    if len(pending):
        heights += list(model.predict(pending)[0][model.log_feasibility(pending) > np.log(0.5)])
    return float(min(heights)) if heights else None


def _scores(model: BoxModel, optimism: float, best: float | None, places: Array) -> Array:
    """With no feasible run, only the chance of one counts. A place where runs fail comes after all others."""
    scores = model.log_feasibility(places)
    is_dearer = np.zeros(len(places), dtype=bool)
    if best is not None:
        means, errors = model.predict(places)
        if isinstance(model.objective, KnownHeights):
            errors = errors + _LEAST_SAVING
            is_dearer = (means >= model.smoothed[0]) & model.is_feasible[0]
        scores = scores + log_expected_improvement(means, optimism * errors + 1e-12, best)
    return np.where(is_dearer, -np.inf, np.maximum(scores, -1e9) - 2e9 * model.may_fail(places))
