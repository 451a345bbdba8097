"""A monotone warp of the objective, for values that span decades."""

from dataclasses import dataclass

import numpy as np

from rsdist.method.arrays import Array


@dataclass(frozen=True)
class Warp:
    """Box and Cox's transform of 1 + rise / knee, where `rise` is the height above the centre's value.

    It has slope 1 at the centre, and is a straight line below it.
    """

    power: float = 1.0
    knee: float = 1.0

    def apply(self, rise: Array) -> Array:
        if self.power == 1:
            return rise
        logs = np.log1p(np.maximum(rise, 0) / self.knee)
        warped = np.expm1(self.power * logs) / self.power if self.power else logs
        return self.knee * warped + np.minimum(rise, 0)

    def mean_log_slope(self, rise: Array) -> float:
        return float((self.power - 1) * np.log1p(np.maximum(rise, 0) / self.knee).mean())


def candidate_warps(rise: Array) -> list[Warp]:
    above = np.sort(rise[rise > 0])
    if len(above) < 3:
        return []
    knees = np.geomspace(above[0] * (0.1), above[-1], (8))
    return [Warp(power, float(knee)) for power in ((0.5, 0.0)) for knee in knees]
