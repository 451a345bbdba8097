"""Telling noise from a poor fit, output by output.

The likelihood explains both by a nugget, but they call for opposite cures: noise for runs far enough apart to see past
it, a poor fit for a smaller region. So the likelihood's noise is believed only as far as the runs themselves show it:
by values that lie on a lattice of printed digits, or by two runs so close that no smooth function explains them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import stdtrit

from rsdist.method.arrays import TINY, Array, Indices, Mask, norm, row_norms

_UNDERRATED = 100.0  # the difference of two normal errors is below 1/100 of their deviation about once in 200 times
_LEVELS = 5  # distinct values that show a lattice: their three ratios of gaps are almost never whole by chance
_LUCK = 6.0  # standard deviations: two runs that are each three off, in opposite ways
_MEDIAN_ERROR = 0.6745  # of a normal error, in standard deviations
_MEDIAN_EFFICIENCY = 0.37  # a median of errors is as sure as their mean square would be with this share of them
_OUTLYING = 1e-4  # the chance that a normal error is taken for a high outlier: 3.7 deviations, if those were known
_AT_ONCE = 200  # columns; it only bounds the memory
SPARE_RUNS = 24  # beyond 3 n. About 15 are left as degrees of freedom, which give a deviation to within a fifth
SURE = 2.4  # errors of their mean: Student's t with 7 degrees of freedom goes farther in 1 of 40 cases
REPEATS = 8  # runs at one place, whose mean has about a third of one run's noise
# Rules of thumb:
_SURROUNDED = 4.0  # times the variance of the noise
_MOST_OUTLIERS = 0.15  # of the runs; if more stand out, the model is at fault
_ENOUGH_TO_TELL = 12  # runs
_PAIRS = 4  # the closest pairs of runs that are looked at, since noise may leave one pair nearly equal
_APART = 30.0  # the runs that give the slope around a pair are at least this many times its distance away
_JUMP = 10.0  # a pair shows noise if it differs by this many times what that slope explains; a kink differs by less
_DIVISIONS = np.arange(1, 101)[:, None]  # last digits that may lie between two neighbouring values


class NoiseRange(NamedTuple):
    """The least and the largest standard deviation of each output's noise. Both are 0 where the runs show none."""

    least: Array
    most: Array


def noise_range(points: Array, parameters: Array, changes: Array) -> NoiseRange:
    """From runs at `points` in the region, whose outputs differ by `changes` (q, m) from those of the first.

    `parameters` has the values of those that are free to differ between the runs.
    """
    least = digit_spacings(changes) / np.sqrt(12)
    most, distances = least, _distances(points)
    # An unchanged value means that the output is rounded, by no more than its least change.
    least_change = np.where(changes != 0, abs(changes), np.inf).min(axis=0)
    rounding = np.where(least > 0, least, np.nan_to_num(least_change, posinf=0))
    nearest = distances.argmin(axis=1)
    pairs = sorted({(distances[row, other], *sorted((row, other))) for row, other in enumerate(nearest.tolist())})
    for distance, first, second in pairs[:_PAIRS]:
        jump = abs(changes[first] - changes[second])
        if distance == 0:  # two results at one point
            most = np.maximum(most, _UNDERRATED * jump)
            continue
        is_near = second <= 2 * points.shape[1] + 2
        # An output need not depend on every parameter, and far from the centre it may lie on a plateau.
        if is_near and (parameters[first] != parameters[second]).all():
            most = np.maximum(most, rounding * (jump == 0))
        around = np.argsort(distances[first])[:-1]
        # Far from the centre, a crowd of early runs may lie on a cliff that the other runs do not see.
        is_reliable = is_near or (distances[first] < _APART * distance).sum() == 1
        around = around[distances[first, around] > _APART * distance][: 2 * parameters.shape[1] + 2]
        if is_reliable and len(around) > parameters.shape[1]:
            slopes = (abs(changes[around] - changes[first]) / distances[first, around, None]).max(axis=0)
            is_jump = (jump > _JUMP * slopes * distance) & (jump > 4 * least)  # more than a last digit
            most = np.maximum(most, _UNDERRATED * jump * is_jump)
    return NoiseRange(least, most)


def proven_noise(points: Array, changes: Array, close: float) -> Array:
    """The most noise that printed digits, or two runs less than `close` apart, prove. A steep output cannot fake it."""
    distances = _distances(points)
    first, second = np.unravel_index(distances.argmin(), distances.shape)
    jump = abs(changes[first] - changes[second])
    by_pair = np.where(jump == 0, np.inf, _UNDERRATED * jump) if distances[first, second] < close else 0
    return np.asarray(np.maximum(digit_spacings(changes), by_pair))


def best_under_noise(observed: Array, noise: float, predict: Callable[[Indices], Array]) -> int:
    """The index of the run that `predict` puts lowest, among those that noise may have kept from being the lowest."""
    candidates = np.flatnonzero(observed <= observed.min() + _LUCK * noise)
    return int(candidates[np.argmin(predict(candidates))])


def local_mean(offsets: Array, values: Array) -> tuple[Array, Array]:
    """Each output without its noise at an offset of 0, and its standard error, by a plane through the nearest runs.

    Unlike a model of all runs, it is not misled by distant ones. Curvature counts as noise, which is the safe side.
    """
    nearest = np.argsort(row_norms(offsets), kind="stable")[: offsets.shape[1] + REPEATS]
    design = np.column_stack([np.ones(len(nearest)), offsets[nearest] / (abs(offsets[nearest]).max() + TINY)])
    inverse, freedom = np.linalg.pinv(design, 1e-9), len(nearest) - np.linalg.matrix_rank(design, 1e-9)
    squares = ((values[nearest] - design @ inverse @ values[nearest]) ** 2).sum(axis=0)
    deviations = np.sqrt(squares / freedom) if freedom else np.full(values.shape[1], np.inf)
    return inverse[0] @ values[nearest], deviations * norm(inverse[0])


def stand_out(errors: Array, variances: Array, nugget: float) -> Mask:
    """Which runs are outliers, by their errors of prediction from the other runs, and the variances of those.

    A run with no close neighbours may show a steep function. So it must be twice as far off, and never counts if it is
    lower than predicted.
    """
    scaled, is_surrounded = abs(errors) / np.sqrt(variances), variances < _SURROUNDED * nugget
    if is_surrounded.sum() < _ENOUGH_TO_TELL:
        return np.zeros(len(errors), dtype=bool)
    deviations = -stdtrit(_MEDIAN_EFFICIENCY * is_surrounded.sum(), _OUTLYING)
    limit = deviations * np.median(scaled[is_surrounded]) / _MEDIAN_ERROR
    is_outlier = np.where(is_surrounded, scaled > limit, (scaled > 2 * limit) & (errors > 0))
    return np.asarray(is_outlier & (is_outlier.mean() <= _MOST_OUTLIERS))


def close_pairs(points: Array, distance: float) -> int:
    """How many of the points are nearer than this to an earlier one."""
    return int(np.tril(_distances(points) < distance).any(axis=1).sum())


def _distances(points: Array) -> Array:
    distances = cdist(points, points)
    np.fill_diagonal(distances, np.inf)
    return distances


def digit_spacing(values: Array) -> float:
    """The spacing of the lattice on which the lowest values lie, or 0 if they lie on none."""
    return float(digit_spacings(values[:, None] - values.min(initial=np.inf))[0])


def digit_spacings(changes: Array) -> Array:
    """For each column: the spacing of the lattice on which the values nearest to 0 lie, or 0 if they lie on none.

    Counting decimal digits would miss an output that was scaled or shifted after it was printed.
    """
    if len(changes) < _LEVELS:
        return np.zeros(changes.shape[1])
    ordered = np.sort(changes, axis=0)
    ordered[1:][ordered[1:] == ordered[:-1]] = np.nan
    nearest = np.take_along_axis(ordered, np.argsort(abs(ordered), axis=0)[:_LEVELS], axis=0)
    gaps = np.diff(np.sort(nearest, axis=0), axis=0)
    ratios, divisions = gaps / gaps.min(axis=0), np.zeros(changes.shape[1])
    for first in range(0, len(divisions), _AT_ONCE):
        some = ratios[:, first : first + _AT_ONCE]
        largest = _DIVISIONS * some.max(axis=0)
        fits = _is_whole(largest) & (largest < 1e5)
        rows, columns = np.nonzero(fits)
        fits[rows, columns] = _is_whole((rows + 1) * some[:, columns]).all(axis=0)
        divisions[first : first + _AT_ONCE] = (1 + fits.argmax(axis=0)) * fits.any(axis=0)
    return np.where(divisions > 0, gaps.min(axis=0) / np.maximum(divisions, 1), 0)


def _is_whole(values: Array) -> Mask:
    return np.asarray(abs(values - values.round()) < 1e-5)
