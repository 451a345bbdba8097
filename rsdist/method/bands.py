"""Equalities on outputs. To the search, each is a *band*: two opposite constraints with the tolerance between them.

A band is recognized by its values, so `0.799 <= CL <= 0.801` is treated as `CL == 0.8 within 0.001` is.
"""

import numpy as np
from scipy.spatial import KDTree

from rsdist.method.arrays import Array, Indices
from rsdist.method.settings import EQUALITY_TOLERANCE

THIN = 0.1  # of the first runs' distance from a band; a wider one is just two limits
_OPPOSITE = 1e-2  # the share of one side's spread by which the band's width may vary, as a relative tolerance does
_COMPARED_RUNS = 8
_CANDIDATES = 3  # an output may have a limit beside its equality, and that looks like a side too


def as_bands(equalities: Array) -> Array:
    """(..., 2 e) constraints in pairs, feasible at or below 0, for values (..., e) that must be 0."""
    sides = np.stack([equalities, -equalities], axis=-1)
    return np.asarray(sides.reshape(*equalities.shape[:-1], 2 * equalities.shape[-1]) - EQUALITY_TOLERANCE)


def first_sizes(constraints: Array, n: int) -> Array:
    """The typical size of each column of (runs, c) in the first runs, before the search has crowded onto the bands."""
    return np.asarray(np.quantile(abs(constraints[: 2 * n + 2]), 0.6, axis=0))


def opposite_sides(constraints: Array) -> tuple[Indices, Array]:
    """For each column of (runs, c): the other side of its band, and the band's width in the first run.

    The width is infinite for a constraint that has no other side.
    """
    count = constraints.shape[1]
    others, widths = np.arange(count), np.full(count, np.inf)
    if count < 2:
        return others, widths
    changes = (constraints[:_COMPARED_RUNS] - constraints[0]).T
    nearest = np.asarray(KDTree(changes).query(-changes, min(_CANDIDATES, count))[1])
    spreads = np.ptp(constraints, axis=0)
    for candidates in nearest.T:
        gaps = -(constraints + constraints[:, candidates])
        is_band = (np.ptp(gaps, axis=0) < _OPPOSITE * spreads) & (gaps[0] >= 0) & (gaps[0] < widths)
        others, widths = np.where(is_band, candidates, others), np.where(is_band, gaps[0], widths)
    return others, widths
