"""Equalities on outputs, over the whole box.

No model of the whole box is exact enough to hit a tolerance of 1e-4; that is left to the descents. So here a run that
is *near* a band stands in for a feasible one, and candidates are moved onto the bands as the model sees them.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from rsdist.method.arrays import Array
from rsdist.method.geometry.cube import Cube
from rsdist.method.history.ranking import NEAR
from rsdist.method.models.multiscale import MultiscaleKernel
from rsdist.method.models.multiscale_fit import MultiscaleKriging, fit_multiscale

_NEWTON_STEPS = 3
_DIFFERENCE = 1e-4
_LONGEST_MOVE = 0.25  # of the box's side, in one step


@dataclass(frozen=True)
class BandModel:
    """Predicts the offsets from the bands, with large ones drawn in."""

    cube: Cube
    kriging: MultiscaleKriging
    means: Array

    @classmethod
    def fitted(cls, cube: Cube, places: Array, offsets: Array, kernel: MultiscaleKernel, rounds: int) -> Self:
        values = np.arcsinh(offsets / 3) * 3  # a plane stays one, as far as it matters
        means = values.mean(axis=0)
        return cls(cube, fit_multiscale(places, values - means, kernel, rounds), means)

    def _offsets(self, places: Array) -> Array:
        return np.asarray(self.kriging.predict(places)[0] + self.means)

    def log_nearness(self, places: Array) -> Array:
        """The logarithm of the chance that a run is near all bands, as a share of what it would be on them."""
        means, errors = self.kriging.predict(places)
        distances = abs(means + self.means)
        return np.asarray((_log_chance(distances, errors) - _log_chance(0 * distances, errors)).sum(axis=1))

    def projected(self, places: Array) -> Array:
        """Moved onto the bands by Newton's method, along the continuous variables and within the box."""
        axes = np.eye(self.cube.n)[~self.cube.is_discrete]
        for _ in range(_NEWTON_STEPS if len(axes) else 0):
            offsets = self._offsets(places)
            slopes = np.stack([self._offsets(places + _DIFFERENCE * axis) - offsets for axis in axes], axis=2)
            slopes = slopes / _DIFFERENCE
            for _ in range(2):  # the second time, without the variables that their bounds hold
                moves = -(np.linalg.pinv(slopes, rtol=1e-3) @ offsets[:, :, None])[:, :, 0] @ axes
                is_held = ((places <= 0) & (moves < 0)) | ((places >= 1) & (moves > 0))
                slopes = slopes * ~is_held[:, None, ~self.cube.is_discrete]
            shares = _LONGEST_MOVE / np.maximum(abs(moves).max(axis=1, keepdims=True), _LONGEST_MOVE)
            places = (places + shares * moves).clip(0, 1)
        return places

    def believing(self, places: Array) -> Self:
        return replace(self, kriging=self.kriging.believing(places))


def _log_chance(distances: Array, errors: Array) -> Array:
    """That a normal variable with this mean and deviation is near 0."""
    errors = np.clip(errors, 1e-3 * NEAR, 1e3)
    inner, outer = log_ndtr((NEAR - distances) / errors), log_ndtr((-NEAR - distances) / errors)
    return np.asarray(inner + np.log(-np.expm1(outer - inner)))
