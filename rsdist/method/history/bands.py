"""Equalities on outputs. To the search, each is a *band*: two opposite constraints with the tolerance between them.

An equality is declared as such. Two inequalities may form a band too, as `0.799 <= CL <= 0.801` does; those are
recognized by their values.
"""

from collections.abc import Sequence

import numpy as np

from rsdist.method.arrays import Array, Indices
from rsdist.method.settings import EQUALITY_TOLERANCE

Sides = tuple[tuple[int, int], ...]  # pairs of columns among the constraints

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


def sides_after(inequalities: int, equalities: int) -> Sides:
    """Of the columns of `as_bands`, where they follow the inequalities."""
    return tuple((column, column + 1) for column in range(inequalities, inequalities + 2 * equalities, 2))


def sides_among(pairs: Sides, sizes: Sequence[int]) -> Sides:
    """From pairs of vectors to pairs of columns, where the vectors have these sizes and follow each other."""
    starts = np.cumsum([0, *sizes]).tolist()
    return tuple((starts[one] + entry, starts[other] + entry) for one, other in pairs for entry in range(sizes[one]))


def opposite_sides(constraints: Array, equalities: Sides = ()) -> tuple[Indices, Array]:
    """For each column of (runs, c): the other side of its band, and the band's width in the first run.

    A constraint that has no other side is given itself, and an infinite width.
    """
    others, widths = np.arange(constraints.shape[1]), np.full(constraints.shape[1], np.inf)
    if not len(constraints):
        return others, widths
    pairs = np.array(equalities, dtype=np.intp).reshape(-1, 2)
    rest = np.setdiff1d(others, pairs)
    others[pairs], widths[pairs] = pairs[:, ::-1], -constraints[0, pairs].sum(axis=1, keepdims=True)
    if len(rest) > 1:
        found, widths[rest] = _mirrored_columns(constraints[:, rest])
        others[rest] = rest[found]
    return others, widths


def _mirrored_columns(constraints: Array) -> tuple[Indices, Array]:
    """As `opposite_sides`, from the values alone."""
    from scipy.spatial import KDTree  # slow to load, and reading a study does without

    count = constraints.shape[1]
    others, widths = np.arange(count), np.full(count, np.inf)
    compared = np.linspace(0, len(constraints) - 1, _COMPARED_RUNS).astype(int)  # the first ones may all be level
    changes = (constraints[compared] - constraints[0]).T
    nearest = np.asarray(KDTree(changes).query(-changes, min(_CANDIDATES, count))[1])
    spreads = np.ptp(constraints, axis=0)
    for candidates in nearest.T:
        gaps = -(constraints + constraints[:, candidates])
        is_band = (np.ptp(gaps, axis=0) < _OPPOSITE * spreads) & (gaps[0] >= 0) & (gaps[0] < widths)
        others, widths = np.where(is_band, candidates, others), np.where(is_band, gaps[0], widths)
    return others, widths
