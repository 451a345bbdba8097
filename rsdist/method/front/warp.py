"""The monotone warp under which one output is easiest to model."""

from dataclasses import dataclass

import numpy as np

from rsdist.method.arrays import TINY, Array

_DISTANCES = np.geomspace(0.01, 30, 12)  # of a logarithm's pole from the values, in medians' distances from that end
_WIDTHS = np.array([0.3, 1, 3])  # of the straight middle of a two-sided warp, in typical distances from the pivot
_REFINEMENTS = 3
_FEWEST_VALUES = 8  # a flag, which has fewer, would fit any warp


@dataclass(frozen=True)
class SinhWarp:
    """Takes a value to its *height*, arcsinh((value - centre) / width), in units of the heights' spread.

    That is Johnson's S_U family. A great width leaves the values as they are; a small one with the centre beyond them
    is a logarithm, which makes sums of the power laws that engineering is full of.
    """

    centre: float
    width: float
    mean: float
    spread: float

    def heights(self, values: Array) -> Array:
        return np.asarray((np.arcsinh((values - self.centre) / self.width) - self.mean) / self.spread)

    def values(self, heights: Array) -> Array:
        return np.asarray(self.centre + self.width * np.sinh(np.clip(heights * self.spread + self.mean, -100, 100)))


def likeliest_warp(values: Array, pivot: float, whitener: Array, *, is_straight: bool) -> tuple[float, SinhWarp]:
    """Its deviance under the covariance that this matrix whitens, and the warp.

    The model must stay sharp at the `pivot`, such as a limit.
    """
    low, high = min(values.min(), pivot), max(values.max(), pivot)
    span = high - low
    # Equal values, as on a bound or a plateau, count once. Any warp that is steep just there would else seem likely.
    distinct = np.unique(np.round((values - low) / (span or 1.0), 10), return_index=True)[1]
    middle = float(np.median(values[distinct]))
    if np.ptp(values) == 0:
        return 0.0, SinhWarp(middle, span or 1.0, 0.0, 1.0)

    def best_of(centres: Array, widths: Array) -> tuple[float, int, SinhWarp]:
        ratios = (values[:, None] - centres) / widths
        heights = np.arcsinh(ratios)
        means, spreads = heights.mean(axis=0), heights.std(axis=0) + TINY
        squares = ((whitener @ ((heights - means) / spreads)) ** 2).sum(axis=0)
        log_slopes = -np.log1p(ratios[distinct] ** 2).mean(axis=0) / 2 - np.log(widths / span * spreads)
        deviances = (len(values) - 1) * np.log(squares + TINY) - 2 * len(values) * log_slopes
        best = int(np.argmin(np.nan_to_num(deviances, nan=np.inf)))
        return deviances[best], best, SinhWarp(*(float(each[best]) for each in (centres, widths, means, spreads)))

    def around_pivot(widths: Array) -> tuple[float, int, SinhWarp]:
        return best_of(np.full(len(widths), pivot), widths)

    def logarithm(end: float, distances: Array) -> tuple[float, int, SinhWarp]:
        return best_of(end + (distances if end == high else -distances), distances / 100)

    if is_straight or len(distinct) < _FEWEST_VALUES:
        return around_pivot(np.array([1e4 * span]))[::2]
    typical = max(float(np.median(abs(values[distinct] - pivot))), 1e-9 * span)
    grids = {end: max(abs(middle - end), 1e-9 * span) * _DISTANCES for end in (low, high)}
    logs = {end: logarithm(end, distances) for end, distances in grids.items()}
    end = min(logs, key=lambda end: logs[end][0])
    found, distances, step = logs[end], grids[end], _DISTANCES[1] / _DISTANCES[0]
    for _ in range(_REFINEMENTS):  # with the pole in just the right place, the model may be exact
        distances, step = distances[found[1]] * step ** np.linspace(-0.75, 0.75, 7), step**0.25
        found = logarithm(end, distances)
    return min(found, around_pivot(typical * _WIDTHS), key=lambda each: each[0])[::2]
