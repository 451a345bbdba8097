"""The chance that a run fails: a Gaussian process classifier, fitted by expectation propagation."""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from rsdist.method.arrays import Array, Indices, Mask
from rsdist.method.geometry.cube import Cube

# All are rules of thumb. The runs choose among the first two, by how well each is predicted from the others.
_BENDS = (0.01, 1.0)  # the variance of the Gaussian kernels, beside 1 for a plane: a straight edge, or islands
_RANDOM_SHARES = (0.02, 0.4, 1.0)  # of the failures, that strike anywhere
_LENGTHS = (0.3, 0.1)  # of those kernels, in the cube
_BLUR = 1e-6  # the variance of the edge. With 1e-3, a front that ends at one has twice the failures
_MOST_RUNS, _SWEEPS = 120, 15  # these limit the time of a fit


class FailureRisk(NamedTuple):
    """Of some places. Failures that strike at random do not count."""

    is_likely: Mask
    log_weight: Array  # of the chance of success


class FailureModel:
    """Runs fail where a smooth function is below 0, and some fail anywhere."""

    def __init__(self, cube: Cube, tried: Array, succeeded: Mask) -> None:
        self._cube, self._tried, self._succeeded = cube, tried[::-1], succeeded[::-1]

    def risk(self, places: Array) -> FailureRisk:
        if self._succeeded[self._rows].all():
            return FailureRisk(np.zeros(len(places), dtype=bool), np.zeros(len(places)))
        _, bend, weights, precision = self._likeliest
        covariances, variances = self._kernel(places, bend)
        means, variances = covariances @ weights, variances - (covariances @ precision * covariances).sum(axis=1)
        return FailureRisk(means < 0, log_ndtr(means / np.sqrt(variances.clip(0) + _BLUR)))

    @cached_property
    def _rows(self) -> Indices:
        """The newest runs, and an even spread of the others."""
        return self._cube.thinned(self._tried, 1e-9, 0 if self._succeeded.all() else _MOST_RUNS)

    @cached_property
    def _likeliest(self) -> tuple[float, float, Array, Array]:
        return max((self._fitted(*each) for each in product(_BENDS, _RANDOM_SHARES)), key=lambda fit: fit[0])

    def _kernel(self, places: Array, bend: float) -> tuple[Array, Array]:
        """The covariances with the runs, and the variances. The plane goes by distances, so that it suits choices."""
        runs, middle = self._tried[self._rows], np.full((1, self._cube.n), 0.5)
        between, left, right = (
            self._cube.distances(*each) ** 2 for each in ((places, runs), (places, middle), (middle, runs))
        )
        bumps = sum(np.exp(-between / (2 * length**2)) for length in _LENGTHS)
        return 1 + 6 * (left + right - between) + bend * bumps, 1 + 12 * left[:, 0] + bend * len(_LENGTHS)

    def _fitted(self, bend: float, random_share: float) -> tuple[float, float, Array, Array]:
        """The leave-one-out log likelihood, the bend, and the weights and precision of a prediction."""
        succeeded, (kernel, _) = self._succeeded[self._rows], self._kernel(self._tried[self._rows], bend)
        luck = 1 - random_share * (~succeeded).sum() / (len(succeeded) + 1)
        tau, nu = np.zeros((2, len(kernel)))  # each site's precision, and that times its mean
        for _ in range(_SWEEPS):
            inverse = np.linalg.inv(np.eye(len(tau)) + kernel * tau)
            precision, weights = tau[:, None] * inverse, nu @ inverse
            cavity = ((inverse * kernel).sum(axis=1) / inverse.diagonal()).clip(
                0
            )  # each variance, without its own site
            means = kernel @ weights - cavity * weights
            widths = np.sqrt(cavity + _BLUR)
            z = means / widths
            chances = np.where(succeeded, luck * ndtr(z), 1 - luck * ndtr(z)) + 1e-12
            slopes = np.where(succeeded, luck, -luck) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi) / (chances * widths)
            curvatures = np.maximum(slopes * (slopes + z / widths), 0)  # a mishap must not add uncertainty
            new = curvatures / (1 - curvatures * cavity)
            tau, nu = (tau + new) / 2, (nu + new * means + slopes * (1 + new * cavity)) / 2
        return float(np.log(chances).sum()), bend, weights, precision
