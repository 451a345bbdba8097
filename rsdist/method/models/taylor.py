"""A covariance like a Taylor series about the centre, as a sum of terms that each have a weight.

The terms are (u.v)^d for each degree d, which treat all directions of the region alike, and products of
the power sums P_a = sum_i (x_i y_i)^a along the parameters' own axes, which span the monomials in one or
two parameters. Where a simulator's parameters act mostly alone or in pairs, those need far fewer runs.
The last term is the cubic spline's |u - v|^3, for what no power series follows, such as a kink.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from rsdist.method.arrays import Array, row_norms
from rsdist.method.models.kernels import RadialKernel

DEGREES = (2, 3, 4, 5, 6)
AXIS_TERMS = ((2, 0), (1, 1), (3, 0), (2, 1), (4, 0), (3, 1), (2, 2))  # (a, b) stands for P_a P_b, with P_0 = 1
_SPLINE_DEGREE = 1.5  # its variance grows as |u|^3, like that of a Taylor term of this degree
TERM_DEGREES = np.array([*DEGREES, *(a + b for a, b in AXIS_TERMS), _SPLINE_DEGREE])
_POWERS = np.arange(1, 5)[:, None]


def _powers(x: Array) -> Array:
    """x to the powers 1 to 4, along a new first axis."""
    square = x * x
    return np.array([x, square, square * x, square * square])


def _spline_matrix(left: Array, right: Array, products: Array) -> Array:
    """|u - v|^3 less its Taylor terms of degree 0 and 1 about the centre. `products` is left @ right.T.

    The linear trend absorbs those terms, so no prediction changes; but what is left is positive definite.
    """
    near, far = row_norms(left)[:, None], row_norms(right)
    distances = cdist(left, right)
    covariance: Array = distances * distances * distances
    covariance -= near * near * near + far * far * far
    covariance += 3 * (near + far) * products
    return covariance


def term_matrices(points: Array, to_axes: Array) -> Array:
    """Each term's covariance of the points, (terms, q, q)."""
    terms = np.empty((len(TERM_DEGREES), len(points), len(points)))
    products = points @ points.T
    previous = products
    for index in range(len(DEGREES)):
        previous = np.multiply(previous, products, out=terms[index])
    powers = _powers(points @ to_axes.T)
    sums = [1.0, *(powers @ powers.transpose(0, 2, 1))]
    for index, (a, b) in enumerate(AXIS_TERMS, start=len(DEGREES)):
        np.multiply(sums[a], sums[b], out=terms[index])
    terms[-1] = _spline_matrix(points, points, products)
    return terms


class _Derivatives(NamedTuple):
    """What the gradients and the Hessian at one u share."""

    x: Array
    by_product: Array  # (q, 2) the series' first and second derivative by u.v
    by_sum: Array  # (4, q) the axis terms' derivative by each P_a
    sum_gradients: Array  # (4, q, n) each P_a's gradient in x


class TaylorKernel:
    """The weighted sum of the terms. `to_axes` takes u to offsets along the parameters' axes."""

    def __init__(self, weights: Array, to_axes: Array) -> None:
        self._to_axes, self._spline_weight = to_axes, float(weights[-1])
        self._cubic = RadialKernel("cubic", np.ones(len(to_axes)))  # its derivatives differ only by the removed terms
        degrees = np.arange(DEGREES[-1] + 1)
        self._series = np.concatenate([[0, 0], weights[: len(DEGREES)]])
        slope = (degrees * self._series)[1:]
        self._series_derivatives = np.column_stack([slope, np.append((degrees[:-1] * slope)[1:], 0)])
        form = np.zeros((5, 5))
        for weight, (a, b) in zip(weights[len(DEGREES) : -1], AXIS_TERMS, strict=True):
            form[a, b] = weight
        form = form + form.T
        self._single, self._pairs = form[0, 1:, None], form[1:, 1:]  # the axis terms are single.P + P.pairs.P / 2
        # The model's points come again and again, and a Hessian follows the gradients at the same u.
        self._last_powers: tuple[Array, Array] | None = None
        self._last_derivatives: tuple[bytes, Array, _Derivatives] | None = None

    def _axis_powers(self, points: Array) -> Array:
        if self._last_powers is None or self._last_powers[0] is not points:
            self._last_powers = points, _powers(points @ self._to_axes.T)
        return self._last_powers[1]

    def matrix(self, left: Array, right: Array) -> Array:
        sums = _powers(left @ self._to_axes.T) @ self._axis_powers(right).transpose(0, 2, 1)
        flat = sums.reshape(4, -1)
        along_axes = ((self._single + self._pairs @ flat / 2) * flat).sum(axis=0)
        products = left @ right.T
        matrix: Array = _horner(self._series, products) + along_axes.reshape(products.shape)
        return matrix + self._spline_weight * _spline_matrix(left, right, products)

    def gradients(self, u: Array, points: Array) -> Array:
        _, by_product, by_sum, sum_gradients = self._derivatives(u, points)
        along_axes = np.einsum("aq,aqn->qn", by_sum, sum_gradients) @ self._to_axes
        gradients: Array = by_product[:, :1] * points + along_axes
        spline = self._cubic.gradients(u, points) + 3 * row_norms(points)[:, None] * points
        return gradients + self._spline_weight * spline

    def hessian(self, u: Array, points: Array, weights: Array) -> Array:
        x, by_product, by_sum, sum_gradients = self._derivatives(u, points)
        n = len(u)
        mixed = (self._pairs @ sum_gradients.reshape(4, -1)).reshape(sum_gradients.shape) * weights[:, None]
        along_axes = sum_gradients.reshape(-1, n).T @ mixed.reshape(-1, n)
        totals = ((by_sum * weights)[:, None] @ self._axis_powers(points))[:, 0]
        along_axes.flat[:: n + 1] += 2 * totals[1] + x * (6 * totals[2] + 12 * x * totals[3])
        isotropic = (points.T * (weights * by_product[:, 1])) @ points
        hessian: Array = isotropic + self._to_axes.T @ along_axes @ self._to_axes
        return hessian + self._cubic.hessian(u, points, self._spline_weight * weights)

    def _derivatives(self, u: Array, points: Array) -> _Derivatives:
        last = self._last_derivatives
        if last is not None and last[0] == u.tobytes() and last[1] is points:
            return last[2]
        x = self._to_axes @ u
        lower = x ** (_POWERS - 1)
        others = self._axis_powers(points)
        sums = (others @ (lower * x)[:, :, None])[:, :, 0]
        by_product = np.vander(points @ u, DEGREES[-1], increasing=True) @ self._series_derivatives
        found = _Derivatives(x, by_product, self._single + self._pairs @ sums, others * (_POWERS * lower)[:, None, :])
        self._last_derivatives = u.tobytes(), points, found
        return found


def _horner(coefficients: Array, t: Array) -> Array:
    total = coefficients[-1] * t
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= t
    return np.asarray(total + coefficients[0])
