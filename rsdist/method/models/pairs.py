"""The covariance's terms in two parameters, with a share of their weight for each pair.

Among many parameters most pairs often do not interact (Griewank and Toint, 1982). A model that finds the few that do,
by automatic relevance determination (Tipping, 2001), needs far fewer runs than the n^2 / 2 of a full quadratic.
"""

import numpy as np

from rsdist.method.arrays import TINY, Array
from rsdist.method.models.taylor import AXIS_TERMS, DEGREES, TaylorKernel

# The monomials x_i^a x_j^b of a pair i < j, and the index of the covariance's term that each belongs to.
_MONOMIALS = sorted({each for a, b in AXIS_TERMS if b for each in ((a, b), (b, a))})
_A, _B = np.array(_MONOMIALS).T[:, :, None]
_TERM_OF = np.array([len(DEGREES) + AXIS_TERMS.index((max(each), min(each))) for each in _MONOMIALS])
PAIR_TERMS = np.unique(_TERM_OF)
# Chosen on the tuning set of `python -m benchmarks.size`:
_LEAST_FREEDOM = 3e-3  # of a pair; a share of 0 could never come back
_OVERRELAXATION = 1.5


def _features(x: Array) -> Array:
    """(q, monomials, pairs), for (q, n) offsets along the parameters' axes."""
    first, second = np.triu_indices(x.shape[1], 1)
    powers = np.array([x, x * x, x * x * x])
    return np.stack([powers[a - 1][:, first] * powers[b - 1][:, second] for a, b in _MONOMIALS], axis=1)


class Pairs:
    """The shares of the pairs, as they are fitted to the runs at `points`."""

    def __init__(self, points: Array, to_axes: Array, shares: Array) -> None:
        self.shares, self.freedoms = shares, 0 * shares
        self._to_axes, self._features = to_axes, _features(points @ to_axes.T)

    def matrices(self) -> list[Array]:
        """The covariance of the points by each of the PAIR_TERMS."""
        scaled = self._features * np.sqrt(self.shares)
        parts = (scaled[:, term == _TERM_OF].reshape(len(scaled), -1) for term in PAIR_TERMS)
        return [each @ each.T for each in parts]

    def update(self, weights: Array, factors: Array, alpha: Array, precision: Array) -> None:
        """MacKay's fixed point for each pair. The terms' `weights` are about to be multiplied by `factors`."""
        features, variances = self._features.reshape(len(alpha), -1), weights[_TERM_OF, None] * self.shares
        explained = variances * ((alpha.T @ features) ** 2).mean(axis=0).reshape(variances.shape)
        freedoms = variances * np.einsum("qf,qf->f", precision @ features, features).reshape(variances.shape)
        self.freedoms = np.maximum(freedoms, 0).sum(axis=0)
        expected = factors[_TERM_OF] @ np.maximum(freedoms, 0) + TINY
        changes = np.maximum((explained.sum(axis=0) / expected) ** _OVERRELAXATION, _LEAST_FREEDOM / expected)
        self.shares = self.shares * np.clip(changes, 1e-3, 1e3)

    def kernel(self, weights: Array) -> "PairKernel":
        others = np.where(np.isin(np.arange(len(weights)), PAIR_TERMS), 0, weights)
        return PairKernel(TaylorKernel(others, self._to_axes), self._to_axes, weights[_TERM_OF, None] * self.shares)


class PairKernel:
    """The `others` plus the monomials of the pairs, whose coefficients have these `variances` (monomials, pairs)."""

    def __init__(self, others: TaylorKernel, to_axes: Array, variances: Array) -> None:
        self._others, self._to_axes, self._variances = others, to_axes, variances
        self._last: tuple[Array, Array] | None = None  # the model's points come again and again

    def _weighted_features(self, points: Array) -> Array:
        if self._last is None or self._last[0] is not points:
            self._last = points, (_features(points @ self._to_axes.T) * self._variances).reshape(len(points), -1)
        return self._last[1]

    def matrix(self, left: Array, right: Array) -> Array:
        features = _features(left @ self._to_axes.T).reshape(len(left), -1)
        return np.asarray(self._others.matrix(left, right) + features @ self._weighted_features(right).T)

    def gradients(self, u: Array, points: Array) -> Array:
        x, (first, second) = self._to_axes @ u, np.triu_indices(len(u), 1)
        slopes, pairs = np.zeros((*self._variances.shape, len(u))), np.arange(len(first))
        slopes[:, pairs, first] = _A * x[first] ** (_A - 1) * x[second] ** _B
        slopes[:, pairs, second] = _B * x[first] ** _A * x[second] ** (_B - 1)
        along_axes = self._weighted_features(points) @ slopes.reshape(-1, len(u))
        return np.asarray(self._others.gradients(u, points) + along_axes @ self._to_axes)

    def hessian(self, u: Array, points: Array, weights: Array) -> Array:
        n, (first, second) = len(u), np.triu_indices(len(u), 1)
        x, y = (self._to_axes @ u)[[first, second],]
        coefficients, half = (
            (weights @ self._weighted_features(points)).reshape(self._variances.shape),
            np.zeros((n, n)),
        )
        half[first, second] = (coefficients * _A * _B * x ** (_A - 1) * y ** (_B - 1)).sum(axis=0)
        for axes, own, a, other in ((first, x, _A, y**_B), (second, y, _B, x**_A)):
            curvatures = (coefficients * a * (a - 1) * own ** np.maximum(a - 2, 0) * other).sum(axis=0)
            half += np.diag(np.bincount(axes, curvatures, n)) / 2
        return np.asarray(self._others.hessian(u, points, weights) + self._to_axes.T @ (half + half.T) @ self._to_axes)
