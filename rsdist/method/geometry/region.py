"""The ellipsoidal trust region: z = centre + radius * shape @ u for |u| <= 1, with det(shape) = 1."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rsdist.method.arrays import Array

# Rules of thumb:
_EIGENVALUE_FLOOR = 1e-3  # of the largest, so that one flat direction cannot draw the region out to a needle
_MAX_ASPECT = 1e6  # of the longest axis to the shortest


@dataclass(frozen=True)
class Region:
    """Where the model is trusted. Its coordinates u make it the unit ball; a change of shape keeps its volume."""

    centre: Array
    radius: float
    shape: Array
    # Inside a thin band: orthonormal directions in u across it, and the factor by which the region is squeezed in each.
    thin: Array | None = None
    squeeze: Array | None = None

    @property
    def unsqueezed(self) -> "Region":
        return self if self.thin is None else Region(self.centre, self.radius, self.shape)

    @cached_property
    def axes(self) -> Array:
        """A of the paper's eq. 23."""
        return self.radius * (self.shape if self.thin is None else self.shape @ self._squeezing(1))

    @cached_property
    def inverse(self) -> Array:
        inverse = np.linalg.inv(self.shape) / self.radius
        return inverse if self.thin is None else self._squeezing(-1) @ inverse

    def _squeezing(self, power: int) -> Array:
        assert self.thin is not None and self.squeeze is not None
        return np.asarray(np.eye(len(self.centre)) + (self.thin.T * (self.squeeze**power - 1)) @ self.thin)

    def _along_band(self, hessian: Array) -> Array:
        """The Hessian with an average curvature across a band, since there the band sets the region's width."""
        if self.thin is None:
            return hessian
        across = self.thin.T @ self.thin
        along = np.eye(len(hessian)) - across
        hessian = along @ hessian @ along
        sizes = np.sort(abs(np.linalg.eigvalsh(np.nan_to_num(hessian))))[len(self.thin) :]
        return np.asarray(hessian + across * np.exp(np.log(np.maximum(sizes, _EIGENVALUE_FLOOR * sizes[-1])).mean()))

    def to_unit(self, points: Array) -> Array:
        return (points - self.centre) @ self.inverse.T

    def from_unit(self, u: Array) -> Array:
        return self.centre + u @ self.axes.T

    def filtered(self, hessian: Array, keep: float) -> "Region":
        """The filter B <- mu2 B + (1 - mu2) H (the paper's eq. 28), for a Hessian in u, where B is I."""
        curvatures, directions = _normalized(self._along_band(hessian))
        return self._stretched(keep + (1 - keep) * curvatures, directions)

    def approached(self, hessian: Array, share: float) -> "Region":
        """Moved `share` of the way to the Hessian's shape, in the logarithm of the eigenvalues."""
        curvatures, directions = _normalized(self._along_band(hessian))
        return self._stretched(curvatures**share, directions)

    def bfgs(self, step: Array, gradient_change: Array) -> "Region":
        """The BFGS update of B (the paper's eq. 29), scaled first to the curvature along the step. Both are in u."""
        curvature = float(step @ gradient_change)
        if not curvature > 0:
            return self
        length = float(step @ step)
        change = gradient_change * length / curvature
        updated = np.eye(len(step)) + (np.outer(change, change) - np.outer(step, step)) / length
        return self._stretched(*_normalized(self._along_band(updated)))

    def _stretched(self, curvatures: Array, directions: Array) -> "Region":
        """The region of equal volume in which these curvatures are equal (the paper's eq. 24 to 27)."""
        logs = np.log(curvatures)
        shape = self.shape @ (directions * np.exp(-0.5 * (logs - logs.mean()))) @ directions.T
        return replace(self, shape=shape) if np.linalg.cond(shape) < _MAX_ASPECT else self


def _normalized(hessian: Array) -> tuple[Array, Array]:
    """Eigenvalues made positive and scaled to a product of 1, and their eigenvectors."""
    if not (np.isfinite(hessian).all() and hessian.any()):
        return np.ones(len(hessian)), np.eye(len(hessian))
    curvatures, directions = np.linalg.eigh(hessian / abs(hessian).max())
    logs = np.log(np.maximum(abs(curvatures), _EIGENVALUE_FLOOR * abs(curvatures).max()))
    return np.exp(logs - logs.mean()), directions
