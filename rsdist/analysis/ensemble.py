"""An ensemble of fits, for models that are too curved for linear intervals.

Each member is the best fit to the data and the priors with errors drawn anew: randomized maximum likelihood (Oliver,
He and Reynolds, 1996). The members are fitted on a model of the runs, and `sample --posterior` simulates them in
rounds, so that this model comes to hold wherever they lie. Nothing but the runs is stored, so an ensemble still
serves after the data or the priors have changed.
"""

import math
from typing import NamedTuple

import numpy as np

from rsdist.analysis.linear_fit import LinearFit, groups_of
from rsdist.analysis.neighbours import Neighbours
from rsdist.analysis.slopes import SlopeFit
from rsdist.controller.evaluations import Evaluation, Evaluations
from rsdist.controller.requests import Batch, Closing
from rsdist.controller.status import StudyEnd, counted
from rsdist.method.arrays import Array
from rsdist.problem.goal import joined

FEWEST_RUNS = 10  # of an ensemble, for the intervals to come from it
_MEMBERS = 1000  # the ends of an interval are then known to about 4% of its half width
_MOST_RUNS = 600  # of the ensemble, in the model
_ROUNDS = 4
_SPARE_SHAPES = 20  # of the residuals' changes, beyond one for each parameter
_OWN_SLOPES = 30  # with more parameters, every member steps by the slopes at the best point
_ITERATIONS = 25
_BOUND_WEIGHT = 30.0  # of a step beyond a bound, per standard error
_EXTRAPOLATION = 2.0  # times as far from the best point as the farthest run or linear member


class Quantiles(NamedTuple):
    """Of the changes of some quantities from the best point."""

    low: Array
    high: Array
    error: Array  # the model's own, in the members


class Ensemble:
    """`members` has their offsets from the best point, in the units of the linear fit."""

    def __init__(self, evaluations: Evaluations, linear: LinearFit, count: int = _MEMBERS, seed: int = 0) -> None:
        self._linear, neighbours, local = linear, linear.neighbours, linear.local
        known = {each.run.number for each in (neighbours.centre, *local.runs)}
        self.runs = local.runs + [each for each in runs_of_ensemble(neighbours) if each.run.number not in known]
        offsets = neighbours.offsets_of(np.array([evaluations.point_of(each.run) for each in self.runs])) / local.units
        residuals = [joined([group.values for group in groups_of(evaluations, each)]) for each in self.runs]
        changes = (np.array(residuals) - linear.residuals) * linear.weights
        directed = changes / np.linalg.norm(offsets, axis=1)[:, None]
        shapes = np.linalg.svd(directed, full_matrices=False)[2][: len(local.units) + _SPARE_SHAPES].T
        self._changes = changes @ shapes
        self._model = SlopeFit.of(offsets, self._changes)
        self._axes = linear.seen_directions
        self.members = self._fitted(linear.pulls @ shapes + self._errors(shapes, count, np.random.default_rng(seed)))

    def quantiles(self, changes: Array) -> Quantiles:
        """For quantities that change so in `runs`. A kink in a forecast is noise to its model, so each has its own."""
        model = SlopeFit.of(self._model.offsets, changes)
        errors = np.outer(model.errors_at(self.members), np.sqrt(model.variances(changes)))
        values = model.weights_at(self.members) @ changes
        values += errors * np.random.default_rng(0).standard_normal((len(values), 1))
        low, high = np.quantile(values, [0.025, 0.975], axis=0)
        return Quantiles(np.minimum(low, 0), np.maximum(high, 0), np.quantile(errors, 0.9, axis=0))

    @property
    def misfit(self) -> float:
        """The model's own error in the members' residuals, in standard deviations of one."""
        assert self._linear.errors is not None
        variance = self._model.variances(self._changes).sum() / self._linear.errors.variance
        return float(np.sqrt(variance) * np.quantile(self._model.errors_at(self.members), 0.9))

    def _errors(self, shapes: Array, count: int, rng: np.random.Generator) -> Array:
        """Draws of the errors along these shapes, in opposite pairs; Student's, since their size may be estimated."""
        errors, is_prior, half = self._linear.errors, self._linear.is_prior, math.ceil(count / 2)
        assert errors is not None
        roots = (np.linalg.qr(each, mode="r") for each in (errors.root(shapes[~is_prior]), shapes[is_prior]))
        of_data, of_priors = (rng.standard_normal((half, len(root))) @ root for root in roots)
        influence = (self._linear.jacobian @ self._axes)[~is_prior]
        if math.isfinite(degrees := float(np.median(errors.degrees_of(influence)))):
            of_data *= np.sqrt(degrees / rng.chisquare(degrees, (half, 1)))
        return np.vstack([of_data + of_priors, -of_data - of_priors])[:count]

    def _fitted(self, targets: Array) -> Array:
        """Damped Gauss-Newton for all members at once, along the directions that the data determine."""
        model, axes = self._model, self._axes
        lower, upper = (each / self._linear.local.units for each in self._linear.neighbours.limits)
        stiffness = _BOUND_WEIGHT / np.maximum(np.linalg.norm(axes, axis=1), 1e-300)
        at_centre = model.slopes(self._changes) @ axes
        linear_members = targets @ np.linalg.pinv(at_centre).T @ axes.T
        reach = _EXTRAPOLATION * np.linalg.norm(np.vstack([model.offsets, linear_members]), axis=1).max()

        def misfits(places: Array) -> tuple[Array, Array]:
            return model.weights_at(places) @ self._changes + targets, stiffness * (places - places.clip(lower, upper))

        def cost(places: Array) -> Array:
            total = (np.hstack(misfits(places)) ** 2).sum(axis=1)
            return np.where(np.linalg.norm(places, axis=1) <= reach, total, np.inf)

        places, lengths = np.zeros((len(targets), len(axes))), np.ones((len(targets), 1))
        costs = cost(places)
        for _ in range(_ITERATIONS):
            residuals, excess = misfits(places)
            if len(axes) <= _OWN_SLOPES:
                walls = (stiffness * (excess != 0))[:, :, None] * axes
                slopes = np.concatenate([model.slopes_at(self._changes, places) @ axes, walls], axis=1)
                normal = slopes.transpose(0, 2, 1) @ slopes + 1e-6 * np.eye(axes.shape[1])
                pull = slopes.transpose(0, 2, 1) @ np.hstack([residuals, excess])[:, :, None]
                trial = places - lengths * (np.linalg.solve(normal, pull)[:, :, 0] @ axes.T)
            else:
                trial = (places - lengths * (residuals @ at_centre @ axes.T)).clip(lower, upper)
            is_better = (trial_costs := cost(trial)) < costs
            places[is_better], costs[is_better] = trial[is_better], trial_costs[is_better]
            lengths = np.minimum(lengths * np.where(is_better, 2, 0.3)[:, None], 1)
        return np.asarray(places.clip(lower, upper))


def runs_of_ensemble(neighbours: Neighbours) -> list[Evaluation]:
    return [each for each in neighbours.runs if each.run.origin == "posterior"][-_MOST_RUNS:]


def posterior_batches(runs: int, ending: StudyEnd) -> Closing:
    """A session that simulates so many members, after a search that ended so."""
    rounds = iter(range(1, 2 * _ROUNDS))  # the spare ones make up for members that a format rounds to the same point

    @np.errstate(all="ignore")
    def next_batch(evaluations: Evaluations, _: StudyEnd, budget: float) -> Batch | None:
        if budget < 1 or evaluations.best is None or (number := next(rounds, None)) is None:
            return None
        neighbours = Neighbours(evaluations, evaluations.best)
        linear = LinearFit.at(evaluations, neighbours)
        if linear is None or linear.errors is None:
            return None
        count = int(min(budget, math.ceil(runs / _ROUNDS)))
        members = Ensemble(evaluations, linear, count, seed=evaluations.count).members
        found = dict.fromkeys(neighbours.point_at(each * linear.local.units) for each in members)
        points = [each for each in found if each and evaluations.at(each) is None]
        notice = f"round {number} of the ensemble: {counted(len(points), evaluations.problem.cases.short_noun)}"
        return Batch(points, "posterior", notice) if points else None

    return Closing(next_batch, ending)
