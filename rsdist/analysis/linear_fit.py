"""A least-squares fit, linearized at its best point: which directions the data determine, and how well."""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import svd
from scipy.special import stdtrit

from rsdist.analysis.error_model import ErrorModel
from rsdist.analysis.limits import active_bounds
from rsdist.analysis.neighbours import Linearization, Neighbours
from rsdist.controller.evaluations import Evaluation, Evaluations
from rsdist.method.arrays import Array, Mask
from rsdist.problem.fit import ResidualGroup
from rsdist.problem.goal import joined

_RESOLVED = 4.0  # a direction counts as seen if the residuals' slope along it is so many times its own error
_LEAK = 3.0  # standard errors by which a quantity must depend on an unseen direction, to have no limit
_BLURRED = 0.05  # of its parameters' own effects: a slope with a larger error cannot show that the data set no limit
_BLURRED_LEAK = 0.5  # such a direction may in truth be seen, and then adds to the variance
_PRECISION = 1e-9  # no slope is trusted to more than this share of the largest
_FLATTEST_LOSS = 0.05  # of the mean curvature of a robust loss
_MOST_DEGREES = 1e6


class Spread(NamedTuple):
    """Of q quantities that depend on the parameters."""

    is_limited: Mask  # by the data and the priors
    plain_error: Array  # the standard error for independent errors of one size
    root: Array  # (any, q): root.T @ root is their covariance, under the errors that the residuals show
    half_width: Array  # of the 95% interval
    bend: Array  # by how much the model's curvature may move the interval's ends
    loadings: Array  # (n, q) on independent directions, the unseen ones included; for correlations


class LinearFit:
    """The residuals' slopes by n axes, split into the r directions that they show and those lost in their errors.

    The split is by the slopes' own errors, so it does not depend on the parameters' units, starts or bounds.
    """

    def __init__(self, evaluations: Evaluations, neighbours: Neighbours, local: Linearization, changes: Array) -> None:
        self.neighbours, self.local, self.fit = neighbours, local, evaluations.problem.goal.fit
        self.groups = groups_of(evaluations, neighbours.centre)
        sizes = [each.values.size for each in self.groups]
        self.is_prior: Mask = np.repeat([each.is_prior for each in self.groups], sizes)
        self.residuals = joined([each.values for each in self.groups])
        psi, curvature = self.fit.influence(self.residuals[~self.is_prior])
        # A robust fit is, to first order, least squares of psi with this weight (Huber, Robust Statistics, 7.6).
        self.weights = np.where(self.is_prior, 1, np.sqrt(max(curvature.mean(), _FLATTEST_LOSS)))
        self.pulls = self.residuals.copy()
        self.pulls[~self.is_prior] = psi / self.weights[~self.is_prior]
        self.jacobian = local.fit.slopes(changes)
        self.jacobian *= self.weights[:, None]

        variance = float((local.fit.variances(changes) * self.weights**2)[~self.is_prior].sum())
        self.noise = float(np.sqrt(variance * local.fit.nugget))  # the norm of that in one run's residuals
        floor = _PRECISION * (np.linalg.norm(self.jacobian, axis=0).max() or 1) * np.eye(len(local.units))
        self._slope_errors = np.linalg.qr(np.vstack([np.sqrt(variance) * local.fit.spread.T, floor]), mode="r")
        self.clarity, self._directions, self._hat = self._decomposed()
        self._is_seen = self.clarity >= _RESOLVED
        self.seen_directions = self._directions[:, self._is_seen] / self.clarity[self._is_seen]  # (n, r)
        self._seen_changes = changes @ (self.weights[:, None] * self._hat)  # (k, r)

        problem = evaluations.problem
        bounds = active_bounds(problem.encoding.parameters, neighbours.centre.run.parameters)
        self.step = self._step_within(np.isin(problem.names, list(bounds)))
        self.errors: ErrorModel | None = None  # None if nothing tells their size

    def _decomposed(self) -> tuple[Array, Array, Array]:
        """Each direction's slope over the error of that slope, the directions, and a root of the hat matrix."""
        to_unit_error, (count, size) = np.linalg.inv(self._slope_errors), self.jacobian.shape
        padded = np.zeros((max(count, size), size), order="F")  # in this order, LAPACK needs no copy of it
        np.matmul(self.jacobian, to_unit_error, out=padded[:count])
        left, clarity, right = svd(padded, full_matrices=False, overwrite_a=True)
        return clarity, to_unit_error @ right.T, left[:count, : (clarity >= _RESOLVED).sum()]

    def _error_model(self) -> ErrorModel | None:
        # What a further step would take out of the residuals is the search's error, and not the measurements'.
        left_over = self.pulls - self._hat @ (self._hat.T @ self.pulls)
        hat = self._hat[~self.is_prior] if self.is_prior.any() else self._hat  # a mask would copy it
        has_spare_data = len(hat) - (hat**2).sum() > 0.5
        is_known = self.fit.sigma == "known" and (self.fit.loss == "linear" or not has_spare_data)
        if not (is_known or has_spare_data):
            return None
        measured = [each.values.size for each in self.groups if not each.is_prior]
        return ErrorModel(left_over[~self.is_prior], hat, measured, self.fit.errors, is_known)

    @classmethod
    def at(cls, evaluations: Evaluations, neighbours: Neighbours) -> Self | None:
        """None if there are too few runs for slopes."""
        try:
            found = neighbours.linearized(lambda run: joined([each.values for each in groups_of(evaluations, run)]))
            if found is None:
                return None
            linear = cls(evaluations, neighbours, *found)
            del found  # the changes of every residual in every run make room for the error model's work
            linear.errors = linear._error_model()
            return linear
        except (np.linalg.LinAlgError, ValueError):  # the runs' values overflow
            return None

    @property
    def has_effect(self) -> Mask:
        """For each axis."""
        return np.asarray(
            np.linalg.norm(self.jacobian, axis=0) >= _RESOLVED * np.linalg.norm(self._slope_errors, axis=0)
        )

    @property
    def is_blurred(self) -> bool:
        """Whether a direction is unseen because its slope is poorly known, and not because that is about 0."""
        effects = np.linalg.norm(self.jacobian, axis=0)
        effects = np.where(self.has_effect, effects, effects.max())
        lengths = np.linalg.norm(self._directions[:, ~self._is_seen] * effects[:, None], axis=0)
        return bool((1 / lengths > _BLURRED).any())

    def _step_within(self, is_held: Mask) -> Array:
        """Gauss-Newton's, along the seen directions, with these parameters on their bounds. Its square is its gain."""
        step, near = -self._hat.T @ self.pulls, self.neighbours
        moves = (
            self.local.fit.slopes(near.changes_in(self.local.runs)[:, is_held & near.is_real]) @ self.seen_directions
        )
        moves = moves.T
        if moves.size:
            moves = moves / np.maximum(np.linalg.norm(moves, axis=0), 1e-300)
            step = step - moves @ np.linalg.lstsq(moves, step, rcond=None)[0]
        return np.asarray(step)

    def spread_of(self, changes: Array) -> Spread:
        """For quantities that change so in the nearby runs: a parameter, its logarithm or a forecast."""
        assert self.errors is not None
        slopes, is_seen, is_prior = self.local.fit, self._is_seen, self.is_prior
        along = (slopes.slopes(changes) @ self._directions).T
        loadings = along / np.where(is_seen, self.clarity, 1)[:, None]
        seen, unseen = (np.linalg.norm(loadings[each], axis=0) for each in (is_seen, ~is_seen))
        own_error = np.linalg.norm(slopes.spread.T @ self._directions[:, ~is_seen]) * np.sqrt(slopes.variances(changes))
        is_limited = unseen <= (_BLURRED_LEAK if self.is_blurred else _LEAK) * np.hypot(seen, own_error)
        loadings[np.ix_(~is_seen, is_limited)] = 0

        influence = self._hat @ loadings[is_seen]  # of each residual on each quantity
        of_data, of_priors = influence[~is_prior], influence[is_prior]
        plain = self.errors.plain_variance * (of_data**2).sum(axis=0) + (of_priors**2).sum(axis=0)
        root = np.vstack([self.errors.root(of_data), of_priors])
        variance = (root**2).sum(axis=0)
        estimated = 1 - (of_priors**2).sum(axis=0) / variance  # a prior's share of the variance is exact
        degrees = np.fmin(self.errors.degrees_of(of_data) / estimated**2, _MOST_DEGREES)
        half_width = np.hypot(stdtrit(degrees, 0.975) * np.sqrt(variance), self.step @ loadings[is_seen])

        # At an end of its interval, what a quantity gains by its own curvature and by that of the residuals.
        ends = self.seen_directions @ loadings[is_seen] * np.nan_to_num(half_width / seen**2)
        bend = slopes.bends(changes - self._seen_changes @ loadings[is_seen], ends.T)
        return Spread(is_limited, np.sqrt(plain), root, half_width, bend, loadings)


def groups_of(evaluations: Evaluations, evaluation: Evaluation) -> list[ResidualGroup]:
    groups = evaluations.problem.goal.residual_groups(evaluation.run.parameters, evaluation.run.outcome.packed)
    return [each for each in groups if each.values.size]
