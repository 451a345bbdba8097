"""The trade-off front of a study's runs, kept up to date as they arrive."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from rsdist.method.arrays import Array
from rsdist.method.history import pareto
from rsdist.problem.judgement import Judgement, Ranking

Judged = TypeVar("Judged", bound=Judgement)


class Landmarks(NamedTuple, Generic[Judged]):
    knee: Judged
    ends: tuple[Judged, ...]  # for each objective, the run that is best in it
    numbers: frozenset[int]  # of all runs on the front


class RunFront(Generic[Judged]):
    """The feasible runs that no other beats in every objective. Of runs with equal values, it has the first by number.

    It follows from the runs alone, whatever their order, so `status` and `export` need no optimizer for it. Runs are
    only sorted in when the front is looked at, so a whole store is done at once.
    """

    def __init__(self, ranking: Ranking) -> None:
        self._ranking = ranking
        self._runs: dict[int, Judged] = {}
        self._numbers = np.zeros(0, dtype=int)
        self._costs: Array = np.zeros((0, 0))
        self._arrivals: dict[int, Judged] = {}
        self._landmarks: Landmarks[Judged] | None = None

    def add(self, number: int, feasible: Judged) -> None:
        self._arrivals[number] = feasible

    @property
    def members(self) -> list[Judged]:
        """The runs on the front, from the best in the first objective to the worst."""
        self._sort_in()
        return [self._runs[number] for number in self._numbers.tolist()]

    @property
    def landmarks(self) -> Landmarks[Judged] | None:
        """None while the front is empty."""
        self._sort_in()
        return self._landmarks

    def _sort_in(self) -> None:
        if not self._arrivals:
            return
        arrivals, self._arrivals = self._arrivals, {}
        self._runs |= arrivals
        numbers = np.append(self._numbers, list(arrivals))
        costs = self._ranking.costs([each.objectives for each in arrivals.values()])
        costs = np.vstack([self._costs.reshape(-1, costs.shape[1]), costs])
        rows = np.argsort(numbers)
        rows = rows[pareto.non_dominated(costs[rows])]
        rows = rows[np.lexsort(costs[rows].T[::-1])]
        self._numbers, self._costs = numbers[rows], costs[rows]
        with np.errstate(all="ignore"):  # simulators do print 1e308
            places = [pareto.knee(self._costs), *pareto.ends(self._costs)]
        knee, *ends = (self._runs[number] for number in self._numbers[places].tolist())
        self._landmarks = Landmarks(knee, tuple(ends), frozenset(self._numbers.tolist()))
