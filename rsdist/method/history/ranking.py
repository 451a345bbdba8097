"""The order of the runs, from the best to the worst."""

from typing import NamedTuple

import numpy as np

from rsdist.method.arrays import TINY, Array, Indices
from rsdist.method.history.bands import THIN, first_sizes
from rsdist.method.history.runs import History

NEAR = THIN / 2  # of the typical distance of the first runs from a band


class SortedConstraints(NamedTuple):
    """The constraints of some runs, with the thin bands apart from the rest."""

    inequalities: Array  # (runs, c), feasible at or below 0
    offsets: Array  # (runs, b) from the middle of each band, in typical distances

    @property
    def beyond_near(self) -> Array:
        """By how much each run is farther from each band than is near."""
        return np.maximum(abs(self.offsets) - NEAR, 0)


def sorted_constraints(history: History, rows: Indices) -> SortedConstraints:
    """Of runs that succeeded."""
    constraints, every = history.outputs[rows, history.width :], history.outputs[history.succeeded, history.width :]
    if not len(rows):
        return SortedConstraints(constraints, constraints[:, :0])
    (others, widths), sizes = history.opposite_sides(), first_sizes(every, history.z.shape[1])
    columns = np.arange(len(others))
    is_side = (widths < THIN * sizes) & (others[others] == columns)
    upper = columns[is_side & (columns < others)]
    is_side = np.isin(columns, [upper, others[upper]])
    offsets = (constraints[:, upper] - constraints[:, others[upper]]) / 2 / sizes[upper]
    return SortedConstraints(constraints[:, ~is_side], offsets)


def typical_sizes(constraints: Array) -> Array:
    sizes = np.median(abs(constraints), axis=0) if len(constraints) else np.ones(constraints.shape[1])
    return np.where(sizes > 0, sizes, abs(constraints).max(axis=0, initial=TINY))


def ranked_rows(history: History) -> Indices:
    """The runs that succeeded: the feasible ones by their objective, then the others by their violation.

    Between the two come those that are feasible but for being only near a band, by their objective too.
    A point that was run again counts once, by its first result.
    """
    rows = np.setdiff1d(np.flatnonzero(history.succeeded), np.array(list(history.repeats), dtype=np.intp))
    violations, is_allowed = violations_of(sorted_constraints(history, rows)), history.allowed[rows]
    return rows[np.lexsort([history.objective[rows], violations, ~history.feasible[rows] & is_allowed, ~is_allowed])]


def violations_of(constraints: SortedConstraints) -> Array:
    shares = np.maximum(constraints.inequalities, 0) / typical_sizes(constraints.inequalities)
    return np.asarray(shares.sum(axis=1) + constraints.beyond_near.sum(axis=1))
