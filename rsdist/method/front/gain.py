"""What a run would add to a front: its expected hypervolume improvement (Emmerich, Giannakoglou and Naujoks, 2006)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from rsdist.method.arrays import Array
from rsdist.method.front.pareto import REFERENCE, non_dominated, normalized

_STEEPEST = 0.002  # a run that gives up this many times what it gains does not set the front's range
_REACH = 5.0  # standard errors, beyond which a cell cannot be reached
_END_WEIGHT = 0.05  # of a move of one end, beside a volume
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
        ideal = front.min(axis=0)
        for _ in range(2):
            shares = normalized(front, ideal, front.max(axis=0))
            front = front[non_dominated(shares + _STEEPEST * shares.sum(axis=1, keepdims=True))]
        ranges, spreads = front.max(axis=0) - ideal, np.quantile(abs(costs - ideal), 0.75, axis=0)
        spreads = np.where(spreads > 0, spreads, np.ptp(costs, axis=0))
        ranges = np.where(ranges > 1e-6 * spreads, ranges, spreads)
        return cls(ideal, ideal + np.where(ranges > 0, ranges, 1))

    def shares(self, costs: Array) -> Array:
        return normalized(costs, self.ideal, self.nadir)

    @property
    def ranges(self) -> Array:
        return self.nadir - self.ideal


class OpenCells:
    """What a front leaves undominated below the reference point, as disjoint boxes. All is in shares."""

    def __init__(self, front: Array) -> None:
        count = front.shape[1]
        self._lows, self._highs = np.full((count, 1), -_FAR), np.full((count, 1), REFERENCE)
        self._count = 0  # of points; each brings one level in each objective
        self._ends = front.min(axis=0, initial=REFERENCE)
        # In the order of the first objective, a cell that ends below one point is safe from all later ones.
        lows, highs = [], []
        for index, point in enumerate(front[np.argsort(front[:, 0], kind="stable")]):
            self.add(point)
            if index % 32 == 31:
                is_final = self._highs[0] <= point[0]
                lows.append(self._lows[:, is_final])
                highs.append(self._highs[:, is_final])
                self._lows, self._highs = self._lows[:, ~is_final], self._highs[:, ~is_final]
        self._lows, self._highs = np.hstack([*lows, self._lows]), np.hstack([*highs, self._highs])

    def add(self, point: Array) -> None:
        """Cut out what this point dominates."""
        self._count, self._ends = self._count + 1, np.minimum(self._ends, point)
        is_cut = (self._highs > point[:, None]).all(axis=0)
        low, high = self._lows[:, is_cut], self._highs[:, is_cut]
        lows, highs = [self._lows[:, ~is_cut]], [self._highs[:, ~is_cut]]
        for axis, level in enumerate(point):
            is_below = low[axis] < level
            lows.append(low[:, is_below])
            highs.append(high[:, is_below])
            highs[-1][axis] = level
            low[axis, is_below] = level
        self._lows, self._highs = np.concatenate(lows, axis=1), np.concatenate(highs, axis=1)

    def expected_gains(self, means: Array, errors: Array) -> Array:
        """Of points (p, k) with independent normal errors: the volume, and a reward for moving an end of the front."""
        pieces = 1 + len(means) * self._lows.shape[1] // _MOST_PAIRS
        volumes = map(self._expected_volumes, np.array_split(means, pieces), np.array_split(errors, pieces))
        moves = _expected_shortfall(self._ends, means, errors).sum(axis=1)
        return np.asarray(np.concatenate(list(volumes)) + _END_WEIGHT * moves / (1 + means.clip(0).sum(axis=1)))

    def _expected_volumes(self, means: Array, errors: Array) -> Array:
        least = means - _REACH * errors
        is_reached = self._highs[0] > least[:, :1]
        for axis in range(1, len(self._highs)):
            is_reached &= self._highs[axis] > least[:, axis, None]
        points, cells = np.nonzero(is_reached)
        volumes = np.ones(len(points))
        for lows, highs, mean, error in zip(self._lows, self._highs, means.T, errors.T, strict=True):
            if len(points) > len(mean) * self._count // 2:  # then a table of the distinct levels is less work
                levels, ranks = np.unique(np.array([lows, highs]), return_inverse=True)
                sides = _expected_shortfall(levels, mean[:, None], error[:, None])[
                    points, ranks.reshape(2, -1)[:, cells]
                ]
            else:
                sides = _expected_shortfall(np.array([lows[cells], highs[cells]]), mean[points], error[points])
            volumes *= sides[1] - sides[0]
        return np.bincount(points, np.maximum(volumes, 0), len(means)).astype(float)


def _expected_shortfall(levels: Array, means: Array, errors: Array) -> Array:
    """By how much a normal variable falls below a level, in the mean."""
    gaps = np.maximum((levels - means) / errors, -30)
    return np.asarray(errors * (gaps * ndtr(gaps) + np.exp(-0.5 * np.minimum(gaps * gaps, 900)) / np.sqrt(2 * np.pi)))
