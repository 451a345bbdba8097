"""Monotone warps of an output that spans decades, chosen by the likelihood (Snelson and others, 2004).

Each has `apply`. The local model takes a `Warp`, which keeps the value and the slope at the centre of its trust region.
The model of the whole box has no centre, and takes a `SinhWarp`, which can flatten either tail.
"""

from dataclasses import dataclass

import numpy as np

from rsdist.method.arrays import TINY, Array
from rsdist.method.models.kriging import Factorization

# The candidates, and what one costs in deviance for its further parameters. All are rules of thumb.
_POWERS = np.array([0.5, 1e-9])  # a square root and, in effect, a logarithm
_KNEES = np.linspace(0, 1, 8)
_PRICE = 6.0
_POLE_DISTANCES = np.geomspace(0.01, 30, 12)  # beyond one end of the values, in distances of the median from that end
_WIDTHS = np.array([0.3, 1, 3])  # of the straight middle of a two-sided warp, in typical distances from the pivot
_SINH_PRICE = 4.0
_REFINEMENTS = 3  # of the best pole
_FEWEST_VALUES = 8  # a flag, which has fewer, would fit any warp


@dataclass(frozen=True)
class Warp:
    """Box and Cox's transform of 1 + rise / knee, where `rise` is the value less that at the centre.

    It has slope 1 at the centre, and is a straight line below it.
    """

    power: float = 1.0
    knee: float = 1.0

    def apply(self, rise: Array) -> Array:
        return rise if self.power == 1 else _transform(rise, np.array(self.power), np.array(self.knee))[0]

    def deviance(self, factorization: Factorization, rise: Array) -> float:
        return float(_deviances(factorization, rise, np.array([self.power]), np.array([self.knee]))[0])


def _transform(rise: Array, powers: Array, knees: Array) -> tuple[Array, Array]:
    """The warped values and the logarithms of their slopes."""
    logs = np.log1p(np.maximum(rise, 0) / knees)
    return knees * np.expm1(powers * logs) / powers + np.minimum(rise, 0), (powers - 1) * logs


def _deviances(factorization: Factorization, rise: Array, powers: Array, knees: Array) -> Array:
    """`rise` is (q, 1). Each warp of it is scaled by its mean slope, which makes the likelihoods comparable."""
    warped, log_slopes = _transform(rise, powers, knees)
    return np.asarray(factorization.deviances(warped * np.exp(-log_slopes.mean(axis=0))) + _PRICE * (powers != 1))


def likeliest_warp(factorization: Factorization, rise: Array, current: Warp) -> Warp:
    above = rise[rise > 0]
    if len(above) < 3:
        return Warp()
    lowest = 0.1 * above.min()
    powers = np.concatenate([[1, current.power], np.repeat(_POWERS, len(_KNEES))])
    knees = np.concatenate([[1, current.knee], np.tile(lowest * (above.max() / lowest) ** _KNEES, len(_POWERS))])
    best = int(np.argmin(np.nan_to_num(_deviances(factorization, rise, powers, knees), nan=np.inf)))
    return Warp(float(powers[best]), float(knees[best]))


@dataclass(frozen=True)
class SinhWarp:
    """arcsinh((value - centre) / width), standardized over the runs: Johnson's S_U family.

    A small width with the centre beyond the values is a logarithm, which turns the power laws of engineering into sums.
    An infinite width only standardizes.
    """

    centre: float
    width: float
    mean: float
    spread: float

    @classmethod
    def linear(cls, values: Array) -> "SinhWarp":
        low, span = float(values.min()), float(np.ptp(values)) or 1.0
        shares = (values - low) / span  # the squares of the values themselves may overflow, or vanish
        return cls(0.0, np.inf, low + span * float(shares.mean()), span * float(shares.std() or 1))

    @property
    def is_linear(self) -> bool:
        return self.width == np.inf

    def apply(self, values: Array) -> Array:
        bent = values if self.is_linear else np.arcsinh((values - self.centre) / self.width)
        return np.asarray((bent - self.mean) / self.spread)

    def invert(self, warped: Array) -> Array:
        bent = warped * self.spread + self.mean
        return np.asarray(bent if self.is_linear else self.centre + self.width * np.sinh(np.clip(bent, -100, 100)))


def likeliest_sinh_warp(whitener: Array, values: Array, pivot: float) -> tuple[float, SinhWarp]:
    """The deviance of the values under the covariance that `whitener` whitens, and the warp that makes it least.

    No candidate flattens the values around the `pivot`, such as the limit of a constraint.
    """
    linear = SinhWarp.linear(values)
    if not np.ptp(values):
        return 0.0, linear
    low, high = min(values.min(), pivot), max(values.max(), pivot)
    span = high - low
    # Equal values, as on a bound or a plateau, count once. Any warp that is steep just there would else seem likely.
    distinct = np.unique(np.round((values - low) / span, 10), return_index=True)[1]

    def deviances(warped: Array, log_slopes: Array | float) -> Array:
        squares = ((whitener @ warped) ** 2).sum(axis=0)
        return np.asarray((len(values) - 1) * np.log(squares + TINY) - 2 * len(values) * (log_slopes + np.log(span)))

    def best_of(centres: Array, widths: Array) -> tuple[float, SinhWarp]:
        ratios = (values[:, None] - centres) / widths
        bent = np.arcsinh(ratios)
        means, spreads = bent.mean(axis=0), bent.std(axis=0) + TINY
        log_slopes = -np.log1p(ratios[distinct] ** 2).mean(axis=0) / 2 - np.log(widths * spreads)
        priced = np.fmin(deviances((bent - means) / spreads, log_slopes) + _SINH_PRICE, np.inf)  # NaN never wins
        best = int(np.argmin(priced))
        return priced[best], SinhWarp(*(float(each[best]) for each in (centres, widths, means, spreads)))

    def logarithm(end: float, distances: Array) -> tuple[float, SinhWarp]:
        return best_of(end + (distances if end == high else -distances), distances / 100)

    unwarped = float(deviances(linear.apply(values), -np.log(linear.spread))), linear
    if len(distinct) < _FEWEST_VALUES:
        return unwarped
    median = float(np.median(values[distinct]))
    logs = {end: logarithm(end, max(abs(median - end), 1e-9 * span) * _POLE_DISTANCES) for end in (low, high)}
    end = min(logs, key=lambda end: logs[end][0])
    log, step = logs[end], _POLE_DISTANCES[1] / _POLE_DISTANCES[0]
    for _ in range(_REFINEMENTS):  # with the pole in just the right place, the model may be exact
        log, step = logarithm(end, 100 * log[1].width * step ** np.linspace(-0.75, 0.75, 7)), step**0.25
    typical = max(float(np.median(abs(values[distinct] - pivot))), 1e-9 * span)
    return min(unwarped, log, best_of(np.full(len(_WIDTHS), pivot), typical * _WIDTHS), key=lambda each: each[0])
