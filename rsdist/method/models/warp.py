"""A monotone warp of the objective, for values that span decades."""

from dataclasses import dataclass

import numpy as np

from rsdist.method.arrays import Array
from rsdist.method.models.kriging import Factorization

_POWERS = np.array([0.5, 1e-9])  # a square root and, in effect, a logarithm
_KNEES = np.linspace(0, 1, 8)
_PRICE = 6.0  # in deviance, for a warp's two further parameters


@dataclass(frozen=True)
class Warp:
    """Box and Cox's transform of 1 + rise / knee, where `rise` is the height above the centre's value.

    It has slope 1 at the centre, and is a straight line below it.
    """

    power: float = 1.0
    knee: float = 1.0

    def apply(self, rise: Array) -> Array:
        return rise if self.power == 1 else _transform(rise, np.array(self.power), np.array(self.knee))[0]


def _transform(rise: Array, powers: Array, knees: Array) -> tuple[Array, Array]:
    """The warped values and the logarithms of their slopes."""
    logs = np.log1p(np.maximum(rise, 0) / knees)
    return knees * np.expm1(powers * logs) / powers + np.minimum(rise, 0), (powers - 1) * logs


def likeliest_warp(factorization: Factorization, rise: Array, current: Warp) -> Warp:
    """`rise` is (q, 1). Each candidate is scaled by its mean slope, which makes the likelihoods comparable."""
    above = rise[rise > 0]
    if len(above) < 3:
        return Warp()
    lowest = 0.1 * above.min()
    powers = np.concatenate([[1, current.power], np.repeat(_POWERS, len(_KNEES))])
    knees = np.concatenate([[1, current.knee], np.tile(lowest * (above.max() / lowest) ** _KNEES, len(_POWERS))])
    warped, log_slopes = _transform(rise, powers, knees)
    deviances = factorization.deviances(warped * np.exp(-log_slopes.mean(axis=0))) + _PRICE * (powers != 1)
    best = int(np.argmin(np.nan_to_num(deviances, nan=np.inf)))
    return Warp(float(powers[best]), float(knees[best]))
