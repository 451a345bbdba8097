"""What a run would add to a front: its expected hypervolume improvement (Emmerich, Giannakoglou and Naujoks, 2006)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rsdist.method.acquisition.improvement import expected_improvement
from rsdist.method.arrays import Array, Indices
from rsdist.method.history.pareto import REFERENCE, non_dominated, normalized

# All are rules of thumb. The two weights were checked on benchmarks.pairs and benchmarks.fronts.
_STEEPEST = 0.002  # a run that gives up this many times what it gains does not set the front's range
_REACH = 4.0  # standard errors, beyond which a cell cannot be reached
_END_WEIGHT = 0.05  # of a move of one end, beside a volume
_SURE_END_WEIGHT = 3.0  # and of the part of that move which the model is sure of, since one run then settles it
_MOST_PAIRS = 2_000_000  # of candidates and cells at a time
_FAR = 1e30


@dataclass(frozen=True)
class Frame:
    """Measures each objective in *shares* of the front's range, so that its unit and its zero do not matter."""

    ideal: Array
    nadir: Array

    @classmethod
    def around(cls, front: Array, costs: Array) -> Self:
        """Where the front has no range yet, the `costs` of all runs give one."""
        if not len(front):
            front = np.array([costs.min(axis=0), costs.max(axis=0)])
            return cls(front[0], front[1] + (front[0] == front[1]))
        ideal, nadir = front.min(axis=0), front.max(axis=0)
        for _ in range(3):  # beside an outlier, a true end looks steep too
            shares = normalized(front, ideal, nadir)
            nadir = front[non_dominated(shares + _STEEPEST * shares.sum(axis=1, keepdims=True))].max(axis=0)
        ranges, spreads = nadir - ideal, np.quantile(abs(costs - ideal), 0.75, axis=0)
        spreads = np.where(spreads > 0, spreads, np.ptp(costs, axis=0))
        ranges = np.where(ranges > 1e-6 * spreads, ranges, spreads)
        return cls(ideal, ideal + np.where(ranges > 0, ranges, 1))

    def shares(self, costs: Array) -> Array:
        return normalized(costs, self.ideal, self.nadir)

    @property
    def ranges(self) -> Array:
        return self.nadir - self.ideal


class OpenCells:
    """What a front leaves undominated below the reference point, as disjoint boxes. All is in shares.

    Each side of a cell lies at one point's *level* in that objective, and is kept as the index of that level.
    """

    def __init__(self, front: Array) -> None:
        count, front = front.shape[1], front[np.argsort(front[:, 0], kind="stable")]
        self._levels = np.column_stack([np.full(count, -_FAR), np.full(count, REFERENCE), front.T])
        self._lows, self._highs = np.zeros((count, 1), dtype=np.intp), np.ones((count, 1), dtype=np.intp)
        # In the order of the first objective, a cell that ends below one point is safe from all later ones.
        lows, highs = [], []
        for index in range(2, len(front) + 2):
            self._cut(index)
            if index % 16 == 0:
                is_final = self._levels[0, self._highs[0]] <= self._levels[0, index]
                lows.append(self._lows[:, is_final])
                highs.append(self._highs[:, is_final])
                self._lows, self._highs = self._lows[:, ~is_final], self._highs[:, ~is_final]
        self._lows, self._highs = np.hstack([*lows, self._lows]), np.hstack([*highs, self._highs])

    def add(self, point: Array) -> None:
        self._levels = np.column_stack([self._levels, point])
        self._cut(self._levels.shape[1] - 1)

    def _at(self, sides: Indices) -> Array:
        return self._levels[np.arange(len(sides))[:, None], sides]

    def _cut(self, index: int) -> None:
        """Take out what the point with these levels dominates."""
        point = self._levels[:, index, None]
        is_cut = (self._at(self._highs) > point).all(axis=0)
        low, high = self._lows[:, is_cut], self._highs[:, is_cut]
        lows, highs = [self._lows[:, ~is_cut]], [self._highs[:, ~is_cut]]
        for axis, is_below in enumerate(self._at(low) < point):
            lows.append(low[:, is_below])
            highs.append(high[:, is_below])
            highs[-1][axis] = low[axis, is_below] = index
        self._lows, self._highs = np.concatenate(lows, axis=1), np.concatenate(highs, axis=1)

    def expected_gains(self, means: Array, errors: Array) -> Array:
        """Of points (p, k) with independent normal errors: the volume, and a reward for moving an end of the front."""
        pieces = 1 + len(means) * self._lows.shape[1] // _MOST_PAIRS
        volumes = map(self._expected_volumes, np.array_split(means, pieces), np.array_split(errors, pieces))
        ends = self._levels[:, 1:].min(axis=1)
        moves = expected_improvement(means, errors, ends).sum(axis=1)
        rewards = _END_WEIGHT * moves + _SURE_END_WEIGHT * (ends - means - errors).clip(0).sum(axis=1)
        sacrifices = means.clip(0).sum(axis=1) / (1 + 10 * moves)  # in the other objectives; a long move excuses them
        return np.asarray(np.concatenate(list(volumes)) + rewards / (1 + sacrifices))

    def _expected_volumes(self, means: Array, errors: Array) -> Array:
        is_reached = np.ones((len(means), self._highs.shape[1]), dtype=bool)
        for highs, least in zip(self._at(self._highs), (means - _REACH * errors).T, strict=True):
            is_reached &= highs > least[:, None]
        points, cells = np.nonzero(is_reached)
        volumes = np.ones(len(points))
        for axis, (mean, error) in enumerate(zip(means.T, errors.T, strict=True)):
            levels = self._levels[axis]
            if len(mean) * len(levels) < 2 * len(points):  # then a table of all levels is less work
                table = expected_improvement(mean[:, None], error[:, None], levels)
                low, high = (table[points, side[axis, cells]] for side in (self._lows, self._highs))
            else:
                low, high = (
                    expected_improvement(mean[points], error[points], levels[side[axis, cells]])
                    for side in (self._lows, self._highs)
                )
            volumes *= high - low
        return np.bincount(points, np.maximum(volumes, 0), len(means)).astype(float)
