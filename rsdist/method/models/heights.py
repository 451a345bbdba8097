"""The objective as *heights*: under the monotone warp that suits a model best, in units of its spread."""

import numpy as np

from rsdist.method.arrays import TINY, Array

_PEAK_KNEES = np.array([10, 3, 1, 0.3, 0.1])  # times the median's rise above the lowest value
_WELL_KNEES = np.array([1, 0.3, 0.1, 0.03])  # times the range of the values
_PRICE = 3.0  # of a warp, in deviance


class HeightWarp:
    """The candidates are the objective as it is, and logarithms that flatten its peaks or its wells."""

    def __init__(self, objective: Array) -> None:
        self._lowest, self._range = float(objective.min()), float(np.ptp(objective)) or 1.0
        rise = (objective - self._lowest) / self._range
        # Each logarithm is sign * log(knee + sign * rise).
        self._knees = np.append(max(float(np.median(rise)), 1e-100) * _PEAK_KNEES, 1 + _WELL_KNEES)
        self._signs = np.append(np.ones(len(_PEAK_KNEES)), -np.ones(len(_WELL_KNEES)))
        logs = np.log(self._knees + self._signs * rise[:, None])
        warped = np.column_stack([rise, self._signs * logs])
        self._means, self._spreads = warped.mean(axis=0), np.where(rise.any(), warped.std(axis=0), 1)
        self._candidates = (warped - self._means) / self._spreads * rise.any()
        log_slopes = np.append(0, -logs.mean(axis=0)) - np.log(self._spreads)
        self._costs = _PRICE * (np.arange(len(log_slopes)) > 0) - 2 * len(rise) * log_slopes
        self._choice = 0

    @property
    def is_active(self) -> bool:
        return self._choice > 0

    @property
    def heights(self) -> Array:
        return np.asarray(self._candidates[:, self._choice])

    def choose(self, whitener: Array) -> Array:
        """The likeliest heights, as a column, under the covariance that this matrix whitens."""
        squares = ((whitener @ self._candidates) ** 2).sum(axis=0)
        self._choice = int(np.argmin((len(whitener) - 1) * np.log(squares + TINY) + self._costs))
        return self.heights[:, None]

    def unwarped(self, objective: Array) -> Array:
        """The heights of any values under the first candidate, which holds until `choose` is called."""
        return np.asarray(((objective - self._lowest) / self._range - self._means[0]) / self._spreads[0])

    def objective(self, heights: Array) -> Array:
        rise = heights * self._spreads[self._choice] + self._means[self._choice]
        if self.is_active:
            knee, sign = self._knees[self._choice - 1], self._signs[self._choice - 1]
            rise = sign * (np.exp(sign * rise) - knee)
        return np.asarray(self._lowest + self._range * rise)
