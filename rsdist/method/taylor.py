"""A covariance like a Taylor series about the centre, as a sum of terms that each have a weight.

The terms are (u.v)^d for each degree d, which treat all directions of the region alike, and products of
the power sums P_a = sum_i (x_i y_i)^a along the parameters' own axes, which span the monomials in one or
two parameters. Where a simulator's parameters act mostly alone or in pairs, those need far fewer runs.
"""

from dataclasses import dataclass, field

import numpy as np

from rsdist.method.arrays import Array

DEGREES = (2, 3, 4, 5, 6)
AXIS_TERMS = ((2, 0), (1, 1), (3, 0), (2, 1), (4, 0), (3, 1), (2, 2))  # (a, b) stands for P_a P_b, with P_0 = 1
TERM_DEGREES = np.array([*DEGREES, *(a + b for a, b in AXIS_TERMS)])
_POWERS = np.arange(1, 5)


def _powers(x: Array) -> Array:
    """x to the powers 1 to 4, along a new first axis."""
    square = x * x
    return np.array([x, square, square * x, square * square])


def term_matrices(points: Array, to_axes: Array) -> Array:
    """Each term's covariance of the points, (terms, q, q)."""
    terms = np.empty((len(TERM_DEGREES), len(points), len(points)))
    product = points @ points.T
    previous = product
    for index in range(len(DEGREES)):
        previous = np.multiply(previous, product, out=terms[index])
    powers = _powers(points @ to_axes.T)
    sums = [1.0, *(powers @ powers.transpose(0, 2, 1))]
    for index, (a, b) in enumerate(AXIS_TERMS, start=len(DEGREES)):
        np.multiply(sums[a], sums[b], out=terms[index])
    return terms


@dataclass
class TaylorKernel:
    """The weighted sum of the terms. `to_axes` takes u to offsets along the parameters' axes."""

    weights: Array
    to_axes: Array
    _cached: tuple[Array, Array] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        degrees = np.arange(DEGREES[-1] + 1)
        self._series = np.concatenate([[0, 0], self.weights[: len(DEGREES)]])
        self._slope = (degrees * self._series)[1:]
        self._curvature = (degrees[:-1] * self._slope)[1:]
        form = np.zeros((5, 5))
        for weight, (a, b) in zip(self.weights[len(DEGREES) :], AXIS_TERMS, strict=True):
            form[a, b] = weight
        form = form + form.T
        self._single, self._pairs = form[0, 1:], form[1:, 1:]  # the axis terms are single.P + P.pairs.P / 2

    def _axis_powers(self, points: Array) -> Array:
        if self._cached is None or self._cached[0] is not points:  # the model's points come again and again
            self._cached = points, _powers(points @ self.to_axes.T)
        return self._cached[1]

    def matrix(self, left: Array, right: Array) -> Array:
        sums = _powers(left @ self.to_axes.T) @ self._axis_powers(right).transpose(0, 2, 1)
        flat = sums.reshape(4, -1)
        along_axes = ((self._single[:, None] + self._pairs @ flat / 2) * flat).sum(axis=0)
        matrix: Array = _horner(self._series, left @ right.T) + along_axes.reshape(sums.shape[1:])
        return matrix

    def gradients(self, u: Array, points: Array) -> Array:
        _, by_sum, sum_gradients = self._axis_derivatives(u, points)
        along_axes = np.einsum("aq,aqn->qn", by_sum, sum_gradients) @ self.to_axes
        gradients: Array = _horner(self._slope, points @ u)[:, None] * points + along_axes
        return gradients

    def hessian(self, u: Array, points: Array, weights: Array) -> Array:
        x, by_sum, sum_gradients = self._axis_derivatives(u, points)
        n = len(u)
        mixed = (self._pairs @ sum_gradients.reshape(4, -1)).reshape(sum_gradients.shape) * weights[:, None]
        along_axes = sum_gradients.reshape(-1, n).T @ mixed.reshape(-1, n)
        totals = np.einsum("aq,aqn->an", by_sum * weights, self._axis_powers(points))
        along_axes += np.diag(2 * totals[1] + 6 * x * totals[2] + 12 * x * x * totals[3])
        isotropic = (points.T * (weights * _horner(self._curvature, points @ u))) @ points
        hessian: Array = isotropic + self.to_axes.T @ along_axes @ self.to_axes
        return hessian

    def _axis_derivatives(self, u: Array, points: Array) -> tuple[Array, Array, Array]:
        """x; the axis terms' derivatives by each P_a (4, q); and each P_a's gradient in x (4, q, n)."""
        x = self.to_axes @ u
        lower = x ** (_POWERS[:, None] - 1)
        others = self._axis_powers(points)
        sums = (others @ (lower * x)[:, :, None])[:, :, 0]
        return x, self._single[:, None] + self._pairs @ sums, others * (_POWERS[:, None] * lower)[:, None, :]


def _horner(coefficients: Array, t: Array) -> Array:
    total = coefficients[-1] * t
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= t
    return np.asarray(total + coefficients[0])
