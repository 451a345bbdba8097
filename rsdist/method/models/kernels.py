"""The five radial basis functions of the paper's Table 1, with their derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.spatial.distance import cdist

from rsdist.method.arrays import Array


class Kernel(Protocol):
    """A covariance k(u, v), positive definite at least on what a linear trend leaves over."""

    def matrix(self, left: Array, right: Array) -> Array:
        """k for every pair, (p, q)."""

    def gradients(self, u: Array, points: Array) -> Array:
        """The gradient in u of k(u, point) for each point, (q, n), but for terms that a linear trend holds."""

    def hessian(self, u: Array, points: Array, weights: Array) -> Array:
        """The Hessian in u of the sum of k(u, point), (n, n), under weights that cancel a linear trend."""


_Function = Callable[[Array], Array]


def _power(s: Array, exponent: float) -> Array:
    """s ** exponent, and 0 at s = 0: where a kernel has a kink, it contributes no derivative."""
    return np.where(s > 0, np.where(s > 0, s, 1) ** exponent, 0)


def _log(s: Array) -> Array:
    return np.log(np.where(s > 0, s, 1))


# phi and two derivatives, in s = sum of theta_i (u_i - v_i)^2. The multiquadric is negated to be a covariance.
_PROFILES: dict[str, tuple[_Function, _Function, _Function]] = {
    "gaussian": (lambda s: np.exp(-s), lambda s: -np.exp(-s), lambda s: np.exp(-s)),
    "cubic": (lambda s: s**1.5, lambda s: 1.5 * np.sqrt(s), lambda s: 0.75 * _power(s, -0.5)),
    "thin-plate": (lambda s: s * _log(s) / 2, lambda s: (_log(s) + 1) / 2, lambda s: _power(s, -1) / 2),
    "linear": (
        lambda s: np.maximum(1 - np.sqrt(s), 0),
        lambda s: -0.5 * _power(s, -0.5) * (s < 1),
        lambda s: 0.25 * _power(s, -1.5) * (s < 1),
    ),
    "multiquadric": (lambda s: -np.sqrt(s + 1), lambda s: -0.5 / np.sqrt(s + 1), lambda s: 0.25 * (s + 1) ** -1.5),
}


@dataclass(frozen=True)
class RadialKernel:
    """phi of the distance in the metric of the paper's eq. 16."""

    name: str
    theta: Array  # (n,), the paper's gamma_i

    def matrix(self, left: Array, right: Array) -> Array:
        root = np.sqrt(self.theta)
        return _PROFILES[self.name][0](cdist(left * root, right * root, "sqeuclidean"))

    def gradients(self, u: Array, points: Array) -> Array:
        s, slopes = self._offsets(u, points)
        return _PROFILES[self.name][1](s)[:, None] * slopes

    def hessian(self, u: Array, points: Array, weights: Array) -> Array:
        _, first, second = _PROFILES[self.name]
        s, slopes = self._offsets(u, points)
        return np.asarray((slopes.T * (weights * second(s))) @ slopes + np.diag(2 * self.theta * (weights @ first(s))))

    def _offsets(self, u: Array, points: Array) -> tuple[Array, Array]:
        """s for each point, and its gradient in u."""
        offsets = u - points
        return offsets**2 @ self.theta, 2 * self.theta * offsets
