"""Telling noise from a poor fit, output by output.

The likelihood explains both by a nugget, but they call for opposite cures: noise for runs far enough apart to see past
it, a poor fit for a smaller region. So the likelihood's noise is believed only as far as the runs themselves show it:
by values that lie on a lattice of printed digits, or by two runs so close that no smooth function explains them.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from rsdist.method.arrays import Array
from rsdist.method.models.digits import digit_spacings

_PAIRS = 4  # the closest ones, since noise leaves one pair in twenty nearly level
_APART = 30.0  # times a pair's distance: the runs that give the slope around it are at least this far away
_JUMP = 10.0  # times what that slope explains. A kink stays within a few times.
_UNDERRATED = 100.0  # one difference of two noisy runs is this far below their deviation once in 200 times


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
        if (parameters[first] != parameters[second]).all():  # an output need not depend on every parameter
            most = np.maximum(most, rounding * (jump == 0))
        around = np.argsort(distances[first])[:-1]
        # Far from the centre, a crowd of early runs may lie on a cliff that the other runs do not see.
        is_telling = second <= 2 * points.shape[1] + 2 or (distances[first] < _APART * distance).sum() == 1
        around = around[distances[first, around] > _APART * distance][: 2 * parameters.shape[1] + 2]
        if is_telling and len(around) > parameters.shape[1]:
            slopes = (abs(changes[around] - changes[first]) / distances[first, around, None]).max(axis=0)
            is_jump = (jump > _JUMP * slopes * distance) & (jump > 4 * least)  # more than a last digit
            most = np.maximum(most, _UNDERRATED * jump * is_jump)
    return NoiseRange(least, most)


def proven_noise(points: Array, changes: Array, close: float) -> Array:
    """The most noise that printed digits, or two runs less than `close` apart, bear out. No pole or cliff fakes it."""
    distances = _distances(points)
    first, second = np.unravel_index(distances.argmin(), distances.shape)
    jump = abs(changes[first] - changes[second])
    by_pair = np.where(jump == 0, np.inf, _UNDERRATED * jump) if distances[first, second] < close else 0
    return np.asarray(np.maximum(digit_spacings(changes), by_pair))


def has_close_pair(points: Array, distance: float) -> bool:
    return bool(_distances(points).min(initial=np.inf) < distance)


def _distances(points: Array) -> Array:
    distances = cdist(points, points)
    np.fill_diagonal(distances, np.inf)
    return distances
