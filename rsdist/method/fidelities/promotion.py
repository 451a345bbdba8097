"""Which points of a cheap search are run at the next fidelity, and when the cheap one has no more to give.

Where a constant's source is "the benchmark", that is `python -m benchmarks.fidelities` on its tuning set.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr
from scipy.spatial.distance import cdist

from rsdist.method.arrays import TINY, Array, Indices, norm, row_norms
from rsdist.method.fidelities.corrected import CorrectedSearch, best_row, paired_rows
from rsdist.method.history.context import Context
from rsdist.method.history.pareto import front_rows
from rsdist.method.history.ranking import ranked_rows
from rsdist.method.history.runs import History
from rsdist.method.settings import DEFAULT_TOLERANCE
from rsdist.method.state import Saved

# Near the best point.
_SIMPLEX_RADIUS = 0.3  # in first radii. The benchmark is level from 0.05 to here, and this sees past more noise
_SPANNED = 0.3  # the singular value of the runs' directions from which one needs no vertex; a rule of thumb
_LEAST_RADIUS = 0.01  # rule of thumb
_FIRST_TOLERANCE, _LATER_TOLERANCE = 1e-4, 1e-6  # of the cheap search; the benchmark is level within a factor of 10
_MOST_MISSES = 3  # steps in a row that gain nothing; 2 costs 4% more in the benchmark
_SHRINKING = 0.9  # an infeasible step is no miss while it is this much shorter than the last

# Across the box. These are rules of thumb.
_LEAST_CORRELATION = 0.5
_PAIRS_FOR_A_CORRELATION = 6
_SHARE_OF_BUDGET = 0.6  # of the dear runs of a global search; the rest are left to it for polishing
_PROMISING = 0.3  # the share of the cheap runs among which one is picked to learn the discrepancy


class Promotion(ABC):
    """The policy between a fidelity and the next. A *cycle* is some cheap runs, then the dear ones that this picks."""

    level: Saved[int]  # of the cheap one
    cycles: Saved[int]
    keeps_search: bool  # whether the cheap search goes on from its state under a new correction
    radius: Saved[float] = 1.0  # for the first moves of the search that follows

    def __init__(self, context: Context, histories: Sequence[History], budget: int) -> None:
        self._context, self._histories, self._budget = context, histories, budget
        self._workers, self._n = context.workers, context.space.n
        self.begin(0)

    def begin(self, level: int) -> None:
        self.level, self.cycles = level, 0

    @property
    def cheap(self) -> History:
        return self._histories[self.level]

    @property
    def dear(self) -> History:
        return self._histories[self.level + 1]

    @property
    @abstractmethod
    def tolerance(self) -> float:
        """Of the cheap search in the next cycle."""

    @abstractmethod
    def cheap_runs(self, price: float) -> int:
        """The most in the next cycle, where one costs this share of a dear one."""

    @abstractmethod
    def points(self, search: CorrectedSearch) -> list[Array]:
        """Those to run at both fidelities now. None at all ends the use of the cheap one."""

    def further_points(self, *, is_noisy: bool) -> list[Array]:
        """Those to run once the results of `points` are known, before the next cycle."""
        return []

    @abstractmethod
    def is_exhausted(self) -> bool:
        """Whether the results of a cycle show that the cheap fidelity is of no more use."""


class NearTheBest(Promotion):
    """For a local search: model management in the manner of Alexandrov, Dennis, Lewis and Torczon (1998).

    The first cycle solves the cheap problem, and each later one steps to the minimum of the corrected model. A simplex
    of dear runs gives the discrepancy's gradient, so that the corrected model has the dear one's slopes and the cheap
    one's curvature. Shifting residuals or constraints moves the minimum even without that gradient (defect correction),
    so with those the simplex waits until a step fails.
    """

    keeps_search = False  # it has shrunk around the last correction's minimum
    _step: Saved[Array | None]  # the last point of that kind
    _length: Saved[float]  # of that step, from the one before
    _is_shrinking: Saved[bool]
    _misses: Saved[int]
    _has_simplex: Saved[bool]

    def begin(self, level: int) -> None:
        super().begin(level)
        self._step, self._length, self._is_shrinking, self._misses, self._has_simplex = None, np.inf, True, 0, False

    @property
    def tolerance(self) -> float:
        return _LATER_TOLERANCE if self.cycles else _FIRST_TOLERANCE

    def cheap_runs(self, price: float) -> int:
        """A cycle spends a little less on cheap runs than on dear ones, which are a simplex first and then one."""
        simplex = self._n + 1
        if not self.cycles:
            return max(int(simplex * np.clip(0.4 / price, 3, 30)), 6 * self._workers)
        return max(int(np.clip(0.7 / price, 3, 8 * simplex)), 3 * self._workers)

    def points(self, search: CorrectedSearch) -> list[Array]:
        corrected, row = search.history, search.final_centre()
        if row is None:
            return []
        x = corrected.x[row]
        if not self.dear.is_new(x) or self._gains_nothing(float(corrected.objective[row])):
            return self._first_simplex()
        length = np.inf if self._step is None else norm(corrected.z[row] - corrected.space.to_search(self._step))
        self._step, self._is_shrinking, self._length = x, length <= _SHRINKING * self._length, length
        # One worker waits to see whether the simplex belongs here. Spare workers have nothing better to do.
        return [x] if self._workers == 1 else [x, *self._simplex_at(x)]

    def further_points(self, *, is_noisy: bool) -> list[Array]:
        may_shift = self.dear.outputs.shape[1] > 1 and self._has_helped() and not is_noisy
        return [] if may_shift else self._first_simplex()

    def _gains_nothing(self, objective: float) -> bool:
        dear, best = self.dear, self.dear.best_feasible()
        if best is None or self._step is None:
            return False
        gained = abs(dear.objective[dear.succeeded][0] - dear.objective[best])
        return bool(dear.objective[best] - objective <= max(_LATER_TOLERANCE, self._context.tolerance) * gained)

    def _row_of_step(self) -> int | None:
        """Among the dear runs, if it succeeded."""
        row = None if self._step is None else self.dear.row_of(self._step)
        return row if row is not None and self.dear.succeeded[row] else None

    def _first_simplex(self) -> list[Array]:
        """At the best run; or at the last step, if only a constraint keeps that from being the best."""
        dear, best, step = self.dear, best_row(self.dear), self._row_of_step()
        if best is None or self._has_simplex:
            return []
        row = step if step is not None and dear.objective[step] < dear.objective[best] else best
        return self._simplex_at(dear.x[row])

    def _simplex_at(self, x: Array) -> list[Array]:
        """A vertex for each spare worker, along the axes in turn. The first time, all that the dear runs lack."""
        space, is_first = self._context.space, not self._has_simplex
        self.radius = _SIMPLEX_RADIUS if is_first else float(np.clip(self._length / 2, _LEAST_RADIUS, self.radius))
        self._has_simplex = True
        axes = np.roll(np.flatnonzero(~space.levels.is_categorical[space.free]), -self.cycles * (self._workers - 1))
        count = self._workers - 1
        if is_first:
            order, lacking = _least_spanned((self.dear.z[self.dear.succeeded] - space.to_search(x))[:, axes])
            axes, count = axes[order], max(count, lacking)
        vertices = (self._vertex(x, axis) for axis in axes[:count].tolist())
        return [vertex for vertex in vertices if vertex is not None]

    def _vertex(self, x: Array, axis: int) -> Array | None:
        """To the side that has more room; on a grid, at least to the next value."""
        space = self._context.space
        centre, direction = space.to_search(x), np.eye(self._n)[axis]
        is_up = space.upper[axis] - centre[axis] >= centre[axis] - space.lower[axis]
        for way in (direction, -direction) if is_up else (-direction, direction):
            near = space.admit(centre + self.radius * way)
            if near is None or abs(space.to_search(near) - centre)[axis] < self.radius / 3:
                near = space.next_along(x, way) if space.is_rounded else None
            if near is not None and space.allows(near[None])[0]:
                return near
        return None

    def _has_helped(self) -> bool:
        """Whether the last step was the best so far, or is closing in on a constraint from outside."""
        row, ranked = self._row_of_step(), ranked_rows(self.dear)
        if row is None:
            return False
        is_closing_in = not self.dear.feasible[row] and (self._is_shrinking or self.cycles <= 2)
        return bool(is_closing_in or ranked[ranked <= row][0] == row)

    def is_exhausted(self) -> bool:
        self._misses = 0 if self._has_helped() else self._misses + 1
        # By then the dear runs alone would determine much of the curvature.
        return self._misses >= _MOST_MISSES or self.cycles > 2 * self._n + 5


class AcrossTheBox(Promotion):
    """For a global search or a front. The cheap search explores, and the best of what it finds is run again.

    Each cycle also runs a promising point far from all dear runs, since the discrepancy may hide the best basin.
    """

    keeps_search = True

    @property
    def tolerance(self) -> float:
        return self._context.tolerance or DEFAULT_TOLERANCE

    @property
    def _dear_runs(self) -> int:
        return max(self._workers, 3)

    def cheap_runs(self, price: float) -> int:
        if not self.cycles:
            return max(int(np.clip(0.1 * self._budget / price, 4 * (self._n + 1), 30 * (self._n + 1))), self._workers)
        return int(self._dear_runs * np.clip(0.3 / price, 1, 10))

    def points(self, search: CorrectedSearch) -> list[Array]:
        corrected = search.history
        left = self._budget - len(self.dear) - len(self.dear.pending)
        leaders = self._on_the_front(corrected) if corrected.objectives > 1 else self._in_each_basin(search)
        if not leaders and search.strategy.reason:
            return []
        leaders = leaders[: self._dear_runs - 1]
        count = max(self._dear_runs - len(leaders), 0 if self.cycles else self._n + 1)
        return [*leaders, *self._far_from_dear_runs(corrected, leaders, count)][: max(left, 0)]

    def _in_each_basin(self, search: CorrectedSearch) -> list[Array]:
        best = best_row(search.history)
        points = [] if best is None else [search.history.x[best]]
        points += [each.x for each in search.strategy.optima()[1:]]
        return [x for x in points if self.dear.is_new(x)]

    def _on_the_front(self, corrected: History) -> list[Array]:
        """Those that are farthest from the dear runs in the objectives come first."""
        rows = front_rows(corrected.costs, corrected.feasible)
        if not len(rows):
            best = best_row(corrected)
            return [corrected.x[best]] if best is not None and self.dear.is_new(corrected.x[best]) else []
        spans = np.ptp(corrected.costs[rows], axis=0) + TINY
        rows = rows[[self.dear.is_new(x) for x in corrected.x[rows]]]
        known = self.dear.costs[front_rows(self.dear.costs, self.dear.feasible)]
        return list(corrected.x[rows[_farthest_first(corrected.costs[rows] / spans, known / spans, self._dear_runs)]])

    def _far_from_dear_runs(self, corrected: History, chosen: list[Array], count: int) -> list[Array]:
        """In the first cycle from all cheap runs; later from the promising ones."""
        rows = ranked_rows(corrected)
        if self.cycles and corrected.objectives == 1:
            rows = rows[: int(_PROMISING * len(rows)) + 1]
        rows = rows[corrected.allowed[rows]]
        known = np.vstack([self.dear.tried_z, *map(corrected.space.to_search, chosen)])
        return [x for x in corrected.x[rows[_farthest_first(corrected.z[rows], known, count)]] if self.dear.is_new(x)]

    def is_exhausted(self) -> bool:
        cheap, dear = self.cheap, self.dear
        if len(dear) >= (_SHARE_OF_BUDGET if dear.objectives == 1 else 1) * self._budget:
            return True
        pairs = np.array(paired_rows(cheap, dear, (len(cheap), len(dear))), dtype=np.intp).reshape(-1, 2)
        if len(pairs) < _PAIRS_FOR_A_CORRELATION:
            return self.cycles > _PAIRS_FOR_A_CORRELATION
        own, other = (
            np.hstack([each.costs[rows], each.outputs[rows, each.width :]])
            for each, rows in zip((cheap, dear), pairs.T, strict=True)
        )
        own, other = own - own.mean(axis=0), other - other.mean(axis=0)
        spreads = np.linalg.norm(own, axis=0) * np.linalg.norm(other, axis=0)
        return bool((abs((own * other).sum(axis=0)) <= _LEAST_CORRELATION * spreads).all())


def _least_spanned(offsets: Array) -> tuple[Indices, int]:
    """The axes, with those first that these offsets from a point leave out, and how many they leave out."""
    lengths = row_norms(offsets)
    directions = offsets[lengths > _LEAST_RADIUS] / lengths[lengths > _LEAST_RADIUS, None]
    squares, axes = np.linalg.eigh(directions.T @ directions)
    is_lacking = squares < _SPANNED**2
    if not is_lacking.any():
        return np.arange(offsets.shape[1]), 0
    return qr(axes[:, is_lacking].T, pivoting=True)[2], int(is_lacking.sum())


def _farthest_first(points: Array, known: Array, count: int) -> list[int]:
    """Each is the farthest from those that are known or chosen."""
    clearances, chosen = cdist(points, known).min(axis=1, initial=np.inf), list[int]()
    while len(chosen) < count and clearances.max(initial=0) > 0:
        chosen.append(int(clearances.argmax()))
        clearances = np.minimum(clearances, cdist(points, points[chosen[-1:]])[:, 0])
    return chosen
