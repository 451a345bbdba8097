"""The slopes of any outputs at a point, with their errors, from whichever runs lie around it.

What a plane leaves unexplained is taken as a Gaussian process: the higher terms of a Taylor series, plus noise. The
slopes are then a generalized least-squares estimate (Rasmussen and Williams, section 2.7), and the share of the noise
is chosen by the restricted likelihood. So near runs count most in a smooth output and far ones in a rounded one, and
two runs on opposite sides give a central difference.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from rsdist.method.arrays import MANY_OUTPUTS, Array, by_columns

# The distance at which the terms of the series are equally large, and the share of a run's variance that is left to
# terms of higher order. Without the rougher shapes, strong curvature would be taken for noise.
_SHAPES = ((3.0, 1e-8), (3.0, 1e-3), (0.3, 1e-3), (0.03, 1e-3))
_MANY_RUNS = 300  # from here on, only the first two shapes are tried
_UNSEEN = 1e-12  # the least weight of a direction, beside that of the best known one
_SKETCH = 24  # of many outputs, so many random combinations choose the share of the noise
_TRIALS = 12


def _series(products: Array, reach: float) -> Array:
    """The covariance of the terms of the second to the fourth order, from the offsets' scalar products."""
    ratio = products / reach**2
    return np.asarray(products**2 * (1 + ratio + ratio**2))


def _sketch(changes: Array) -> Array:
    """Random combinations of the columns. Their weights are drawn in blocks, since all would outweigh the changes."""
    rng = np.random.default_rng(0)
    blocks = np.hsplit(changes, range(MANY_OUTPUTS, changes.shape[1], MANY_OUTPUTS))
    return np.asarray(sum(each @ rng.standard_normal((each.shape[1], _SKETCH)) for each in blocks))


@dataclass(frozen=True)
class SlopeFit:
    """For k runs in n variables. A matrix of `changes` has a row for each run: its outputs less the centre's."""

    offsets: Array  # (k, n) from the centre, k > n
    reach: float
    nugget: float  # the variance of the noise, beside that of the series
    factor: Array  # (k, k) Cholesky's, of the covariance
    basis: Array  # (k, n) orthonormal, of the whitened offsets
    spread: Array  # (n, n): an output's slopes have the covariance spread @ spread.T times its `variances`

    @classmethod
    def of(cls, offsets: Array, changes: Array) -> Self:
        if changes.shape[1] > _SKETCH:
            changes = _sketch(changes)
        distances, products = np.linalg.norm(offsets, axis=1), offsets @ offsets.T
        crossings = np.geomspace(distances.min() / 30, 10 * distances.max(), _TRIALS)  # where the noise equals the bend
        fits = (
            cls._with(offsets, products, reach, rest, float(nugget))
            for reach, rest in _SHAPES[: 2 if len(offsets) > _MANY_RUNS else None]
            for nugget in _series(crossings**2, reach)
        )
        return min(fits, key=lambda each: each._deviance(changes))

    @classmethod
    def _with(cls, offsets: Array, products: Array, reach: float, rest: float, nugget: float) -> Self:
        series = _series(products, reach)
        covariance = series + nugget + np.diag(nugget + rest * series.diagonal())  # the centre is noisy too
        factor = np.asarray(np.linalg.cholesky(covariance), dtype=float)
        basis, weights, axes = np.linalg.svd(solve_triangular(factor, offsets, lower=True), full_matrices=False)
        return cls(offsets, reach, nugget, factor, basis, axes.T / np.maximum(weights, _UNSEEN * weights[0]))

    def _deviance(self, changes: Array) -> float:
        variance = max(float(self.variances(changes).sum()), 1e-300)
        volume = np.log(self.factor.diagonal()).sum() - np.log(np.linalg.norm(self.spread, axis=0)).sum()
        return float(self._spare * np.log(variance) + 2 * volume)

    @property
    def _spare(self) -> int:
        return len(self.offsets) - len(self.spread)

    def _whitened(self, columns: Array) -> Array:
        return np.asarray(solve_triangular(self.factor, columns, lower=True, check_finite=False))

    def _unexplained(self, changes: Array) -> Array:
        whitened = self._whitened(changes)
        return np.asarray(whitened - self.basis @ (self.basis.T @ whitened))

    def _explained(self, changes: Array) -> Array:
        """The coordinates of the whitened changes in the basis."""
        return by_columns(lambda some: self.basis.T @ self._whitened(some), changes)

    def slopes(self, changes: Array) -> Array:
        """A row for each output."""
        return np.asarray((self.spread @ self._explained(changes)).T)

    def variances(self, changes: Array) -> Array:
        """The scale of each output's process."""
        return by_columns(lambda some: (self._unexplained(some) ** 2).sum(axis=0), changes) / self._spare

    def clarity(self, changes: Array) -> Array:
        """Along each of at most n independent directions, the size of the outputs' slopes over that of their error."""
        sizes = np.linalg.svd(self._explained(changes), compute_uv=False)
        return np.asarray(sizes / np.sqrt(max(self.variances(changes).sum(), 1e-300)))

    def bends(self, changes: Array, places: Array) -> Array:
        """By how much each output may be expected to leave its plane, at a place of its own."""
        cross = self._whitened(_series(self.offsets @ places.T, self.reach))
        mean = (cross * self._unexplained(changes)).sum(axis=0)
        seen = (cross**2).sum(axis=0) - ((self.basis.T @ cross) ** 2).sum(axis=0)
        unseen = np.maximum(_series((places**2).sum(axis=1), self.reach) - seen, 0)
        return np.asarray(np.sqrt(mean**2 + unseen * self.variances(changes)))

    def _towards(self, places: Array) -> tuple[Array, Array]:
        """The whitened covariances of the runs with these places, and what those leave for the plane to predict."""
        cross = self._whitened(_series(self.offsets @ places.T, self.reach) + self.nugget)
        return cross, self.spread.T @ places.T - self.basis.T @ cross

    def weights_at(self, places: Array) -> Array:
        """A row for each place. Their product with the changes is the prediction there, without noise."""
        cross, rest = self._towards(places)
        return np.asarray(solve_triangular(self.factor.T, cross + self.basis @ rest, check_finite=False).T)

    def errors_at(self, places: Array) -> Array:
        """The standard errors of those predictions, for an output whose `variances` is 1."""
        cross, rest = self._towards(places)
        own = _series((places**2).sum(axis=1), self.reach) + self.nugget
        return np.asarray(np.sqrt(np.maximum(own - (cross**2).sum(axis=0), 0) + (rest**2).sum(axis=0)))

    def slopes_at(self, changes: Array, places: Array) -> Array:
        """As `slopes`, for each place."""
        weights = solve_triangular(self.factor.T, self._unexplained(changes), check_finite=False)
        products = places @ self.offsets.T
        ratio = products / self.reach**2
        rates = products * (2 + 3 * ratio + 4 * ratio**2)  # the derivative of the series
        return np.asarray(self.slopes(changes) + weights.T @ (rates[:, :, None] * self.offsets))
