"""Kriging over a unit cube with the multiscale covariance, whose hyperparameters follow the likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import lapack

from rsdist.method.arrays import TINY, Array
from rsdist.method.models.multiscale import (
    ALONG_AXES,
    AXIS_TERMS,
    JOINT,
    LEVEL_VARIANCE,
    MultiscaleKernel,
    prior_weights,
)
from rsdist.method.models.posterior import Posterior

# The pulls to the prior, in degrees of freedom. All are rules of thumb.
_WEIGHT_PULL, _STRONGEST_WEIGHT_PULL = 0.15, 0.5  # for each factor of e
_AXIS_PULL = 4.0
_OVERRELAXATION = 1.25

# The values (q, m) to be modelled; or a function that chooses them, given the matrix that would whiten them.
Values = Array | Callable[[Array], Array]


def _whitener(covariance: Array) -> Array:
    """The inverse of Cholesky's factor."""
    cholesky, failed = lapack.dpotrf(covariance, lower=True, clean=True)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return np.asarray(lapack.dtrtri(cholesky, lower=True)[0])


@dataclass(frozen=True)
class MultiscaleKriging:
    """The predictor of m outputs that share one covariance, each with a process deviation of its own."""

    kernel: MultiscaleKernel
    places: Array
    features: Array
    whitener: Array
    whitened: Array  # (q, m) the values
    deviations: Array  # (m,)

    def posterior(self, targets: Array) -> Posterior:
        explained = self.kernel.matrix(targets, self.places, self.features) @ self.whitener.T
        variances = np.maximum(self.kernel.diagonal(targets) - np.einsum("pq,pq->p", explained, explained), 1e-12)
        return Posterior(explained @ self.whitened, np.outer(np.sqrt(variances), self.deviations))

    def believing(self, targets: Array) -> Self:
        """The model as if runs at `targets` had given what it predicts: the same means, and smaller errors."""
        if not len(targets):
            return self
        features = self.kernel.features(targets)
        explained = self.kernel.matrix(targets, self.places, self.features) @ self.whitener.T
        left = self.kernel.matrix(targets, targets, features) - explained @ explained.T
        corner = _whitener(left + (self.kernel.nugget + 1e-7) * np.eye(len(targets)))
        blocks = [[self.whitener, np.zeros(explained.T.shape)], [-corner @ explained @ self.whitener, corner]]
        return replace(
            self,
            places=np.vstack([self.places, targets]),
            features=np.vstack([self.features, features]),
            whitener=np.block(blocks),
            whitened=np.vstack([self.whitened, np.zeros((len(targets), len(self.deviations)))]),
        )


def fit_multiscale(places: Array, values: Values, kernel: MultiscaleKernel, rounds: int) -> MultiscaleKriging:
    """A model of the values, with `kernel` improved by so many rounds of the likelihood's iteration."""
    features = kernel.features(places)
    while True:
        joint = np.array(list(kernel.joint_terms(places, places)))
        covariance = (features * kernel.feature_variances()) @ features.T + LEVEL_VARIANCE
        covariance += np.tensordot(kernel.weights[JOINT], joint, 1) + kernel.nugget * np.eye(len(places))
        whitener = _whitener(covariance)
        whitened = whitener @ (values(whitener) if callable(values) else values)
        deviations = np.sqrt((whitened**2).sum(axis=0) / max(len(places) - 1, 1)) + TINY
        kriging = MultiscaleKriging(kernel, places, features, whitener, whitened, deviations)
        if rounds == 0 or not whitened.any():
            return kriging
        kernel, rounds = _likelier_kernel(kriging, joint), rounds - 1


def _likelier_kernel(kriging: MultiscaleKriging, joint: Array) -> MultiscaleKernel:
    """One round of MacKay's fixed point (1992), at which each term explains as much as the freedom that it takes."""
    kernel, whitener, n = kriging.kernel, kriging.whitener, kriging.places.shape[1]
    standardized = kriging.whitened / kriging.deviations / np.sqrt(len(kriging.deviations))
    alpha = whitener.T @ standardized
    fit, precision = alpha @ alpha.T, whitener.T @ whitener

    def traces(root: Array, square: Array) -> tuple[Array, Array]:
        """The trace of `square` = root.T @ root times each term's covariance; and times that of each axis."""
        by_feature = ((root @ kriging.features) ** 2).sum(axis=0).reshape(n, -1)
        by_axis = by_feature @ AXIS_TERMS.T * np.outer(kernel.axis_shares, kernel.weights[ALONG_AXES])
        by_joint_term = kernel.weights[JOINT] * np.tensordot(joint, square, 2)
        by_term = np.concatenate([by_axis.sum(axis=0), by_joint_term, [kernel.weights[-1] * square.trace()]])
        return np.maximum(by_term, 1e-12), by_axis.sum(axis=1)

    (explained, axis_explained), (freedoms, axis_freedoms) = traces(alpha.T, fit), traces(whitener, precision)
    to_prior = np.log(prior_weights(kernel.is_categorical) / kernel.weights)
    pull = _WEIGHT_PULL * (to_prior - freedoms @ to_prior / freedoms.sum())
    pull = np.clip(pull, -_STRONGEST_WEIGHT_PULL, _STRONGEST_WEIGHT_PULL)
    factors = (explained + np.maximum(pull, 0)) / (freedoms + np.maximum(-pull, 0))
    weights = kernel.weights * np.clip(factors, 0.1, 10) ** _OVERRELAXATION
    shares = kernel.axis_shares * (axis_explained + _AXIS_PULL) / (axis_freedoms + _AXIS_PULL * n * kernel.axis_shares)

    # The stretches have no such fixed point, so they take a damped step up the likelihood's gradient.
    gaussians = np.flatnonzero(kernel.lengths)
    bends = kernel.weights[JOINT][gaussians] / kernel.lengths[gaussians] ** 2
    pairs = (fit - precision) * np.tensordot(bends, joint[gaussians], 1)
    places = kernel.stretched(kriging.places)
    gradient = ((pairs @ places) * places).sum(axis=0) - pairs.sum(axis=1) @ places**2
    gradient -= gradient.mean() + _AXIS_PULL * kernel.log_stretches
    damping = _AXIS_PULL + 2 * freedoms[JOINT][gaussians].sum() / n
    stretches = kernel.log_stretches + np.clip(gradient / damping, -0.3, 0.3)
    return MultiscaleKernel(
        np.maximum(weights / weights.sum(), 1e-8),
        shares / shares.sum(),
        stretches - stretches.mean(),
        kernel.is_categorical,
    )
