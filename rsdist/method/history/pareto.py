"""Dominance, hypervolume, and the landmarks of a front. Costs are (p, k) arrays, and every column is minimized."""

from typing import NamedTuple

import numpy as np

from rsdist.method.arrays import Array, Indices, Mask

REFERENCE = 1.1  # the corner of the hypervolume, where the ideal point is 0 and the nadir 1


class Front(NamedTuple):
    """The feasible runs that no other beats in every objective, sorted by the first one."""

    x: Array
    objectives: Array


def non_dominated(costs: Array) -> Mask:
    """Which rows no other row dominates. Of equal rows only the first counts, and one with NaN never does."""
    import moocore  # a search for one objective does without

    mask = np.asarray(np.isfinite(costs).all(axis=1))
    if mask.any():
        rows = np.flatnonzero(mask)
        rows = rows[np.unique(costs[rows], axis=0, return_index=True)[1]]
        mask[:] = False
        mask[rows] = moocore.is_nondominated(costs[rows])
    return mask


def front_rows(costs: Array, is_feasible: Mask) -> Indices:
    """The feasible rows that no other feasible one dominates, sorted by their costs."""
    rows = np.flatnonzero(is_feasible)
    rows = rows[non_dominated(costs[rows])]
    return rows[np.lexsort(costs[rows].T[::-1])]


def normalized(costs: Array, ideal: Array, nadir: Array) -> Array:
    """0 at the ideal point and 1 at the nadir. An objective in which the two agree keeps its unit."""
    return np.asarray((costs - ideal) / np.where(nadir > ideal, nadir - ideal, 1))


def knee(front: Array) -> int:
    """The row with the best balance: the least sum of its costs, each as a share of the front's range.

    For two objectives that is the row farthest below the line between the ends. Where the front does not bulge
    towards the ideal point, that would be an end, so it is then the row whose worst share is least.
    """
    shares = normalized(front, front.min(axis=0), front.max(axis=0))
    sums = shares.sum(axis=1)
    bulges = sums.min() < sums[ends(front)].min() - 0.02
    return int(np.argmin(sums if bulges else shares.max(axis=1) + 1e-6 * sums))


def ends(front: Array) -> Indices:
    """For each objective, the row that is best in it; of several, the one that is best in the others."""
    sums = normalized(front, front.min(axis=0), front.max(axis=0)).sum(axis=1)
    return np.array([np.lexsort([sums, column])[0] for column in front.T], dtype=np.intp)


def hypervolume(costs: Array, ideal: Array, nadir: Array) -> float:
    """The volume that the rows dominate, up to a tenth of the range beyond the nadir, in units of those ranges."""
    import moocore

    shares = normalized(costs, ideal, nadir)
    shares = shares[(shares < REFERENCE).all(axis=1)]
    return float(moocore.hypervolume(shares, ref=np.full(costs.shape[1], REFERENCE))) if len(shares) else 0.0
