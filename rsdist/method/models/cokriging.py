"""Kriging of one noisy output from the runs of two fidelities, which need not be at the same points.

dear = f(z) + noise, and cheap = f(z) + discrepancy(z) + other noise. Each is a plane plus a Matern 5/2 process.
So the cheap runs give f its slopes and its curvature, as far as the likelihood finds the discrepancy to be small.

A *site* is a z with one more entry, which is 1 for a cheap run and 0 for a dear one.
"""

from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from rsdist.method.arrays import TINY, Array

# The hyperparameters are logarithms: of these deviations, in units of the output's spread, then of each axis's length.
_CURVE, _CHEAP_TILT, _CHEAP_CURVE, _CHEAP_NOISE, _DEAR_NOISE = range(5)
_LENGTHS = slice(5, None)
# Rules of thumb. The priors are normal, and the lengths are in first radii.
_MEANS, _WIDTHS = np.log([3, 0.05, 0.45, 3e-3, 3e-3]), np.array([2, 1, 1.5, 3, 3])
_LENGTH, _LENGTH_WIDTH = np.log(10), 0.7
_VAGUE = 10.0  # the variance of the planes' levels, and of f's slopes
_LEAST_NOISE = 1e-4  # keeps the covariance positive definite
_EVALUATIONS = 12  # of the likelihood, in a fit that goes on from another


def sites_at(z: Array, *, is_cheap: bool = False) -> Array:
    return np.column_stack([z, np.full(len(z), is_cheap)])


def _matern(left: Array, right: Array, lengths: Array) -> tuple[Array, Array]:
    """The correlations, and their derivatives by minus half the squared distance in lengths."""
    r = np.sqrt(5) * cdist(left / lengths, right / lengths)
    decay = np.exp(-r)
    return (1 + r + r * r / 3) * decay, 5 / 3 * (1 + r) * decay


class CoKriging:
    """`logs` are the hyperparameters, which go on from those of an earlier fit, if any."""

    def __init__(self, sites: Array, values: Array, logs: Array | None = None) -> None:
        self._sites, self._origin, self._level = sites, sites[0, :-1], float(values[0])
        self.spread = float(values.std()) + TINY
        self._values, n = (values - self._level) / self.spread, len(self._origin)
        self._prior = means, widths = np.append(_MEANS, [_LENGTH] * n), np.append(_WIDTHS, [_LENGTH_WIDTH] * n)
        bounds: Any = np.column_stack([means - 4 * widths, means + 4 * widths])
        bounds[[_CHEAP_NOISE, _DEAR_NOISE]] = np.log(_LEAST_NOISE), 0
        first = means if logs is None else logs
        options: Any = {"maxfun": _EVALUATIONS * (3 if logs is None else 1)}
        self.logs: Array = minimize(self._deviance, first, jac=True, bounds=bounds, tol=1e-4, options=options).x
        self._factor = cho_factor(self._prior_covariance(sites, sites) + np.diag(self._nuggets(sites)))
        self._alpha = cho_solve(self._factor, self._values)

    def _terms(self, left: Array, right: Array) -> tuple[list[Array], Array]:
        """The covariance's terms in the order of their deviations, then the vague one; and `_matern`'s derivative."""
        curve, cheap_tilt, cheap_curve = np.exp(2 * self.logs[:_CHEAP_NOISE])
        a, b, are_cheap = left[:, :-1] - self._origin, right[:, :-1] - self._origin, left[:, -1:] * right[:, -1]
        products, (smooth, slope) = a @ b.T, _matern(a, b, np.exp(self.logs[_LENGTHS]))
        of_discrepancy = [cheap_tilt * are_cheap * products, cheap_curve * are_cheap * smooth]
        return [curve * smooth, *of_discrepancy, _VAGUE * (1 + products + are_cheap)], (
            curve + cheap_curve * are_cheap
        ) * slope

    def _prior_covariance(self, left: Array, right: Array) -> Array:
        return np.asarray(sum(self._terms(left, right)[0]))

    def _nuggets(self, sites: Array) -> Array:
        return np.asarray(np.exp(2 * np.where(sites[:, -1], self.logs[_CHEAP_NOISE], self.logs[_DEAR_NOISE])))

    def _deviance(self, logs: Array) -> tuple[float, Array]:
        """-2 log of the posterior density, and its gradient by eq. 5.9 of Rasmussen and Williams (2006)."""
        self.logs, sites = logs, self._sites
        (terms, slope), nuggets = self._terms(sites, sites), self._nuggets(sites)
        cholesky, failed = lapack.dpotrf(sum(terms) + np.diag(nuggets), lower=True, clean=True)
        if failed:
            return 1e10, 0 * logs
        root = lapack.dtrtri(cholesky, lower=True)[0]
        alpha = root.T @ (root @ self._values)
        misfit = root.T @ root - np.outer(alpha, alpha)
        pairs, z = misfit * slope, (sites[:, :-1] - self._origin) / np.exp(logs[_LENGTHS])
        by_noise = misfit.diagonal() * nuggets @ np.column_stack([sites[:, -1], 1 - sites[:, -1]])
        by_length = pairs.sum(axis=1) @ z**2 - ((pairs @ z) * z).sum(axis=0)
        gradient = np.concatenate([[np.vdot(misfit, each) for each in terms[:-1]], by_noise, by_length])
        off = (logs - self._prior[0]) / self._prior[1]
        deviance = alpha @ self._values + 2 * np.log(cholesky.diagonal()).sum() + off @ off
        return float(deviance), 2 * (gradient + off / self._prior[1])

    def noise(self, sites: Array) -> Array:
        """The standard deviation of a run at each."""
        return np.asarray(self.spread * np.sqrt(self._nuggets(sites)))

    def mean(self, z: Array) -> Array:
        """Of f, at each row."""
        return np.asarray(self._level + self.spread * self._prior_covariance(sites_at(z), self._sites) @ self._alpha)

    def gradient(self, z: Array) -> Array:
        runs, lengths = self._sites[:, :-1], np.exp(self.logs[_LENGTHS])
        bends = np.exp(2 * self.logs[_CURVE]) * _matern(runs, z[None], lengths)[1] * (runs - z) / lengths**2
        return np.asarray(self.spread * self._alpha @ (_VAGUE * (runs - self._origin) + bends))

    def covariance(self, sites: Array) -> Array:
        """Of the errors of the mean, without the noise."""
        cross = self._prior_covariance(self._sites, sites)
        explained = cross.T @ cho_solve(self._factor, cross)
        return np.asarray(self.spread**2 * (self._prior_covariance(sites, sites) - explained))
