"""When the objective needs no run: repairing the cheaper designs that came nearest to being feasible.

Only a design that costs less than the best is worth running, so the task is to make one of those feasible. Their
violation has many minima, so the search works on one niche at a time, and moves on when its runs stop gaining.
"""

from dataclasses import replace

import numpy as np

from rsdist.method.acquisition.optimizer import Acquisition, best_apart, mutants
from rsdist.method.arrays import Array
from rsdist.method.models.box_model import BoxModel
from rsdist.method.models.output_model import OutputModel, Sample

# All are rules of thumb. `benchmarks.mixed networks` measures them.
_NICHE = 0.2  # runs within this distance of a smaller violation belong to its niche
_STALL_PENALTY = 0.15  # on the logarithm of a niche's violation, for each run there since its best
_SLIGHT = 0.02  # of a constraint's typical size
_AIM = 0.5  # the share of the violation that a repair may leave
_NEIGHBOURS = 70  # the runs in a niche's model


class Repair(Acquisition):
    """The chance that a cheaper design near the run at this position in the model halves that run's violation.

    The model of the whole box is too coarse to tell, so the constraints are fitted again to the nearest runs.
    """

    spacing, offspring = 0.01, 240
    niche = 0.0  # a repair keeps to one niche of runs already

    def __init__(self, model: BoxModel, position: int) -> None:
        self.cube, self._centre, self._best = model.cube, model.places[[position]], model.smoothed[0]
        (cost, constraints, *_), limits, slack = model.outputs, model.limits, _AIM * _violations(model)[position]
        assert isinstance(constraints, OutputModel)
        limits = limits._replace(low=limits.low - slack, high=limits.high + slack)
        near = np.argsort(self.cube.distances(self._centre, model.places)[0], kind="stable")[:_NEIGHBOURS]
        constraints = constraints.refitted(Sample(model.places[near], limits.values[near], limits.high), rounds=2)
        self._model = replace(model, outputs=[cost, constraints.believing(model.believed)], limits=limits)

    def seeds(self, count: int, rng: np.random.Generator) -> Array:
        return mutants(self.cube, self._centre, self.offspring, self.spacing, rng)

    def scores(self, places: Array) -> Array:
        model, posterior = self._model, self._model.posterior(places)
        is_near = self.cube.distances(places, self._centre)[:, 0] < _NICHE
        is_wanted = is_near & (posterior.mean[:, 0] < self._best) & ~model.failures.risk(places).is_likely
        return np.where(is_wanted, model.log_feasibility(posterior), -np.inf)


def next_repair(model: BoxModel, taken: Array) -> Repair | None:
    """Of the niche with a small violation and few runs since its best. None if no cheaper run is infeasible."""
    violations = _violations(model)
    misses = np.flatnonzero((violations > 0) & (model.smoothed < model.smoothed[0]) & model.is_feasible[0])
    if not len(misses):
        return None
    radii = np.full(len(misses), _NICHE)
    leaders = misses[best_apart(model.cube, model.places[misses], -violations[misses], radii, len(misses))]
    is_later = np.arange(len(taken)) > model.rows[leaders, None]
    stalls = ((model.cube.distances(model.places[leaders], taken) < _NICHE) & is_later).sum(axis=1)
    try:
        return Repair(model, int(leaders[np.argmin(np.log(violations[leaders] + _SLIGHT) + _STALL_PENALTY * stalls)]))
    except np.linalg.LinAlgError:
        return None


def _violations(model: BoxModel) -> Array:
    """The largest of each run in the model."""
    limits = model.limits
    return np.asarray(np.maximum(limits.values - limits.high, limits.low - limits.values).max(axis=1, initial=0))
