"""Acquisitions for one objective."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from rsdist.method.acquisition.optimizer import Acquisition, mutants
from rsdist.method.acquisition.steps import onto_bands
from rsdist.method.arrays import Array
from rsdist.method.models.box_model import BoxModel
from rsdist.method.models.output_model import KnownOutput

# Both are rules of thumb.
_LEAST_SAVING = 0.003  # in the model's units: smaller savings on a known cost all count alike
_SEED_RANKS = [0, 0, 0, 0, 1, 2, 3, 4]  # of the runs that the first candidates are mutants of


class Scale(NamedTuple):
    """How far a new point must be from all others, and the factor on the model's standard errors."""

    spacing: float
    exploration: float


# Points take turns, since with the finest spacing alone they would all polish the first dimple of a rugged funnel.
# The values were chosen on the tuning set of benchmarks.global_search.
SCALES = (Scale(0.003, 1.0), Scale(0.02, 2.0), Scale(0.05, 5.0))


def expected_improvement(mean: Array, std: Array, best: Array | float) -> Array:
    """By how much a normal variable falls below `best`, in the mean (Jones, Schonlau and Welch, 1998)."""
    gaps = np.maximum((best - mean) / std, -30)
    return np.asarray(std * (gaps * ndtr(gaps) + np.exp(-0.5 * np.minimum(gaps * gaps, 900)) / np.sqrt(2 * np.pi)))


def log_expected_improvement(mean: Array, std: Array, best: float) -> Array:
    """Past six standard errors it goes on as a parabola, which keeps the order where the exact one underflows."""
    gaps = (best - mean) / std
    near = np.maximum(gaps, -6)
    return np.asarray(np.log(std * expected_improvement(-near, np.ones(1), 0)) - (gaps * gaps - near * near) / 2)


class ExpectedImprovement(Acquisition):
    """The expected improvement times the chance of feasibility (Schonlau, Welch and Jones, 1998).

    With no feasible run, only that chance counts. A place where runs are likely to fail comes after all others.
    """

    def __init__(self, model: BoxModel, scale: Scale) -> None:
        self._model, self._exploration = model, scale.exploration
        self.cube, self.spacing = model.cube, scale.spacing
        believed = model.posterior(model.believed)
        is_feasible = model.log_feasibility(believed) > np.log(0.5)
        self._best = np.nanmin([np.inf, *model.smoothed[model.is_feasible], *believed.mean[is_feasible, 0]])

    def seeds(self, count: int, rng: np.random.Generator) -> Array:
        model, cube, size = self._model, self.cube, self.offspring + 10 * (count - 1)
        ranked = model.places[np.argsort(np.where(model.is_feasible, model.smoothed, np.inf), kind="stable")]
        near = mutants(cube, ranked[np.minimum(_SEED_RANKS, len(ranked) - 1)], size, self.spacing, rng)
        return onto_bands(model, np.vstack([near, cube.spread(rng.random((size // 2, cube.n)))]))

    def improved(self, offspring: Array, parents: Array, radii: Array, rng: np.random.Generator) -> Array:
        return onto_bands(self._model, offspring)

    def scores(self, places: Array) -> Array:
        model, posterior = self._model, self._model.posterior(places)
        mean, std = posterior.mean[:, 0], posterior.std[:, 0]
        scores, is_dearer = model.log_feasibility(posterior), np.zeros(len(places), dtype=bool)
        if isinstance(model.outputs[0], KnownOutput):
            std, is_dearer = std + _LEAST_SAVING, (mean >= model.smoothed[0]) & model.is_feasible[0]
        if self._best < np.inf:
            scores = scores + log_expected_improvement(mean, self._exploration * std, self._best)
        risk = model.failures.risk(places)
        scores = np.maximum(scores + risk.log_weight, -1e9) - 2e9 * risk.is_likely
        return np.where(is_dearer, -np.inf, scores)
