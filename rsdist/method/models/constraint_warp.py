"""The constraints on outputs, each under the monotone warp that suits a model best."""

import numpy as np

from rsdist.method.arrays import TINY, Array
from rsdist.method.history.ranking import typical_sizes

_KNEES = np.array([10, 3, 1, 0.3, 0.1, 0.03])  # times the way from the lowest value to 0
_PRICE = 3.0  # of a warp, in deviance


class ConstraintWarp:
    """A stress or a loss of pressure spans decades over a box, which would hide where its constraint changes sign.

    The candidates are the constraint as it is, its inverse hyperbolic sine, and logarithms of its rise.
    """

    def __init__(self, constraints: Array, allowed: Array | float = 0.0) -> None:
        scaled = np.vstack([constraints, np.broadcast_to(allowed, constraints.shape[1])]) / typical_sizes(constraints)
        rise = (scaled - scaled.min(axis=0))[..., None] + np.outer(abs(scaled[:-1].min(axis=0)) + 1e-6, _KNEES)
        warped = np.dstack([scaled, np.arcsinh(scaled), np.log(rise)])  # (runs and 0, constraints, candidates)
        log_slopes = np.dstack([0 * scaled, -np.log(np.hypot(1, scaled)), -np.log(rise)])[:-1].sum(axis=0)
        spreads = warped[:-1].std(axis=0) + 1e-9
        self._candidates = (warped - warped[:-1].mean(axis=0)) / spreads
        self._costs = _PRICE * (np.arange(warped.shape[2]) > 0) - 2 * (log_slopes - len(constraints) * np.log(spreads))
        self._chosen = self._candidates[..., 0]

    @property
    def levels(self) -> Array:
        """What has become of each constraint's 0."""
        return np.asarray(self._chosen[-1])

    def choose(self, whitener: Array) -> Array:
        """The likeliest values, (runs, constraints), under the covariance that this matrix whitens."""
        squares = (np.tensordot(whitener, self._candidates[:-1], 1) ** 2).sum(axis=0)
        choices = np.argmin((len(whitener) - 1) * np.log(squares + TINY) + self._costs, axis=1)
        self._chosen = self._candidates[:, np.arange(len(choices)), choices]
        return np.asarray(self._chosen[:-1])
