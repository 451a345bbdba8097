"""An objective and constraints with `abs`, `max` or `min` in them, as the smooth pieces that they are made of.

A model of the whole is poor at its kinks, and that is where the optimum tends to lie. So each piece gets its own.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rsdist.method.arrays import TINY, Array, Indices
from rsdist.method.history.bands import Sides

_MOST_SWITCHES = 60  # and 2 for each variable; the subproblem's cost grows with their cube


@dataclass(frozen=True)
class PieceLayout:
    """The sizes of the groups of pieces, in their order.

    The objective is the least piece of the first group, plus the largest piece of each of the `maxima`.
    Each constraint is the least piece of its group; one that is a maximum counts as a constraint for each piece.
    """

    first: int
    maxima: tuple[int, ...]
    constraints: tuple[int, ...]
    # Of the vectors that the pieces come from. Where these differ, as between meshes, no piece is the same in two runs.
    lengths: tuple[int, ...] = ()
    equalities: Sides = ()  # among the `constraints`

    @cached_property
    def _groups(self) -> list[slice]:
        ends = np.cumsum([self.first, *self.maxima, *self.constraints]).tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    def constraint_values(self, pieces: Array) -> Array:
        """(runs, c), from each run's pieces."""
        starts = [group.start for group in self._groups[1 + len(self.maxima) :]]
        return np.minimum.reduceat(pieces, starts, axis=1) if starts else pieces[:, :0]

    def smooth_outputs(self, pieces: Array, n: int) -> tuple[Array, Array, Array, Indices]:
        """What to model around the run in the first row: the objective, the constraints, switches, and their groups.

        A minimum is replaced by the piece that is least in that run, which bounds it from above. So is a maximum, by
        its largest piece; each other piece less that one is a *switch*. The objective pays for the highest switch
        of each group that is above 0.
        """
        first, *others = (pieces[:, group] for group in self._groups)
        maxima, constraints = others[: len(self.maxima)], others[len(self.maxima) :]
        objective = first[:, first[0].argmin()] + sum(group.max(axis=1) for group in maxima)
        limits = np.reshape([group[:, group[0].argmin()] for group in constraints], (-1, len(pieces))).T
        rivals = [np.delete(group - group[:, [group[0].argmax()]], group[0].argmax(), axis=1) for group in maxima]
        switches = np.hstack([pieces[:, :0], *rivals])
        groups = np.repeat(np.arange(len(maxima)), [size - 1 for size in self.maxima]).astype(np.intp)
        # Of too many, those nearest to 0 are kept. The kinks of the rest stay in the objective.
        changes = abs(switches[: 2 * n + 2] - switches[0]).max(axis=0)
        kept = np.sort(np.argsort(-switches[0] / (changes + TINY), kind="stable")[: _MOST_SWITCHES + 2 * n])
        kept = kept[switches[:, kept].any(axis=0)]
        switches, groups = switches[:, kept], groups[kept]
        return objective - switching_cost(switches, groups), limits, switches, groups


class Pieces(NamedTuple):
    """The values of one run's pieces, and how they are grouped."""

    values: Array
    layout: PieceLayout


def switching_cost(switches: Array, groups: Indices) -> Array:
    """What switches (..., s) add to the objective. `groups` is sorted."""
    if not len(groups):
        return np.zeros(switches.shape[:-1])
    highest = np.maximum.reduceat(switches, np.unique(groups, return_index=True)[1], axis=-1)
    return np.asarray(np.maximum(highest, 0).sum(axis=-1))
