"""What both integrations need: a search that always has a point to offer, built on the public `Optimizer` alone.

An `Optimizer` is given its budget and its workers, offers nothing while it waits for a result, and ends. A host
framework states neither number, and takes no refusal.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rsdist import Optimizer, Request

Array = NDArray[np.float64]

_FIRST_PLAN = 10  # without a budget, in simplices of n + 1 runs or in rounds; docs/integrations.md has the evidence
_LOAD_MEMORY = 10  # calls, beyond one round, for which the workers are taken to be as many as were last seen busy
_CANDIDATES = 64  # random points, of which the farthest from all runs is the last resort
_SINGLE_PRECISION = 1e-6  # a host may store a point as float32


@dataclass(frozen=True)
class Variable:
    """One variable, in the terms of `Optimizer`. A categorical one is the index of its choice."""

    low: float
    high: float
    is_log: bool = False
    is_integer: bool = False
    is_categorical: bool = False
    values: tuple[float, ...] = ()  # sorted

    def at(self, share: float) -> float:
        """The value that lies this share of the way through the range."""
        if self.values:
            return self.values[int(share * len(self.values))]
        is_whole = self.is_integer or self.is_categorical
        low, high = self.low, self.high + is_whole
        value = low ** (1 - share) * high**share if self.is_log else low * (1 - share) + high * share
        return float(min(max(math.floor(value) if is_whole else value, self.low), self.high))

    def distances(self, first: Array, second: Array) -> Array:
        """From each of the first values to each of the second, as shares of the range."""
        if self.is_categorical or self.low == self.high:
            return np.asarray(first[:, None] != second, dtype=float)
        ends, second = np.array([self.low, self.high]), second.clip(self.low, self.high)
        if self.is_log:
            first, second, ends = np.log(first), np.log(second), np.log(ends)
        return np.asarray(abs(first[:, None] - second) / (ends[1] - ends[0]))


class _Run(NamedTuple):
    key: int | None
    x: Array
    objectives: Array
    constraints: Array


def check_options(search: str, budget: int | None, seed: int, objectives: int = 1) -> None:
    """Raise the optimizer's own ValueError now, and not after the first simulation."""
    Optimizer([0], bounds=[(0, 1)], search=search, budget=budget, seed=seed, objectives=objectives)


class EndlessSearch:
    """Gives a point for every key that it is asked for. The host chooses the keys, and tells results by them.

    A point comes from the first of these that has one: the local search, if that was chosen; the search of the whole
    box; the largest gap between the runs. All of them learn every result.
    """

    def __init__(
        self,
        variables: Sequence[Variable],
        objectives: int,
        *,
        search: str,
        budget: int | None,
        seed: int,
        start: ArrayLike | None = None,
    ) -> None:
        self._variables, self._objectives, self._budget, self._seed = variables, objectives, budget, seed
        self._start = np.array([each.at(0.5) for each in variables] if start is None else start, dtype=float)
        self._kinds = ["local", "global"] if search == "local" and objectives == 1 else ["global"]
        self._searches: dict[str, _Search] = {}
        self._runs: list[_Run] = []
        self._loads: list[int] = []  # how many points were under way after each call of `ask`
        self._rng = np.random.default_rng(seed)
        self.pending: dict[int, Array] = {}  # by key; the host may add the points that others are running
        Optimizer(self._start, search=self._kinds[-1], **self._arguments())  # raises what is wrong with the variables

    def ask(self, keys: Sequence[int]) -> list[Array]:
        load = len(self.pending) + len(keys)
        self._loads.append(load)
        workers = max(self._loads[-(load + _LOAD_MEMORY) :])
        budget = self._planned_runs(len(self._runs) + load, workers)
        for kind in self._kinds:
            if missing := [key for key in keys if key not in self.pending]:
                if kind not in self._searches:
                    self._searches[kind] = _Search(self._best_point(), search=kind, **self._arguments())
                self._searches[kind].update(self._runs, self.pending, workers, budget)
                self.pending |= self._searches[kind].ask(missing)
        for key in keys:
            if key not in self.pending:
                self.pending[key] = self._farthest_point()
        return [self.pending[key].copy() for key in keys]

    def tell(self, key: int | None, x: Array, objectives: ArrayLike, constraints: ArrayLike) -> None:
        """The objectives are minimized, and the constraints hold at or below 0. NaN or infinity marks a failure."""
        if key is None:
            key = next((each for each, asked in self.pending.items() if _is_copy(x, asked)), None)
        asked = None if key is None else self.pending.pop(key, None)
        limits = np.array(constraints, dtype=float)
        limits[limits == -np.inf] = 0  # it holds, but no model can take that number
        x = asked if asked is not None and _is_copy(x, asked) else x
        self._runs.append(_Run(key, x, np.array(objectives, dtype=float), limits))

    def _arguments(self) -> dict[str, Any]:
        variables = self._variables
        return {
            "bounds": [(each.low, each.high) for each in variables],
            "scale": ["log" if each.is_log else "linear" for each in variables],
            "integrality": [each.is_integer for each in variables],
            "values": {index: each.values for index, each in enumerate(variables) if each.values},
            "categorical": [index for index, each in enumerate(variables) if each.is_categorical],
            "objectives": self._objectives,
            "seed": self._seed,
        } | ({"tolerance": 0} if self._objectives > 1 else {})  # further runs are best spent on filling in a front

    def _planned_runs(self, needed: int, workers: int) -> int:
        """A global search polishes at the end of its budget. With one that doubles, the host may stop at any time."""
        budget = self._budget or _FIRST_PLAN * max(len(self._variables) + 1, workers)
        while budget < needed:
            budget *= 2
        return budget

    def _best_point(self) -> Array:
        runs = [run for run in self._runs if np.isfinite([*run.objectives, *run.constraints]).all()]
        best = min(runs, key=lambda run: (run.constraints.max(initial=0), run.objectives[0]), default=None)
        return self._start if best is None else best.x

    def _farthest_point(self) -> Array:
        """A repeat only if no candidate is new, as in a discrete space that is used up."""
        candidates = np.array([[each.at(self._rng.random()) for each in self._variables] for _ in range(_CANDIDATES)])
        tried = np.reshape([*(run.x for run in self._runs), *self.pending.values()], (-1, len(self._variables)))
        squares = sum(each.distances(candidates[:, i], tried[:, i]) ** 2 for i, each in enumerate(self._variables))
        return np.asarray(candidates[np.argmax(np.min(squares, axis=1, initial=np.inf))])


class _Search:
    """One `Optimizer`, which is brought up to date only when a point is wanted of it."""

    def __init__(self, start: Array, **arguments: Any) -> None:
        self._start, self._arguments = start, arguments
        self._optimizer = Optimizer(start, **arguments)
        self._plan: tuple[int, int] | None = None  # the workers and the budget
        self._told = 0
        self._requests: dict[int, Request] = {}  # by the host's key

    def update(self, runs: list[_Run], pending: dict[int, Array], workers: int, budget: int) -> None:
        if self._plan != (workers, budget):
            # Both are fixed when an optimizer is made, but a snapshot carries the search over to a new one.
            former, self._optimizer = (
                self._optimizer,
                Optimizer(self._start, workers=workers, budget=budget, **self._arguments),
            )
            if self._plan is not None:
                self._optimizer.restore(former.snapshot())
                self._tell([run.x for run in runs[: self._told]], runs[: self._told])
            self._plan = workers, budget
        self._tell([self._answered_by(run) for run in runs[self._told :]], runs[self._told :])
        self._told = len(runs)
        for key in sorted(self._requests.keys() - pending.keys()):
            self._optimizer.withdraw(self._requests.pop(key))
        for key in sorted(pending.keys() - self._requests.keys()):
            try:
                self._optimizer.enqueue([pending[key]])
            except ValueError:
                continue  # it lies outside the space, so it is in the way of no other point
            self.ask([key])

    def ask(self, keys: list[int]) -> dict[int, Array]:
        """Points for the first of the keys; maybe for none."""
        new: list[Request] = []
        while len(new) < len(keys) and (requests := self._optimizer.request(len(keys) - len(new))):
            new += [each for each in requests if each not in self._requests.values()]  # a restore offers these again
        given = dict(zip(keys, new, strict=False))
        self._requests |= given
        return {key: request.x for key, request in given.items()}

    def _answered_by(self, run: _Run) -> Request | Array:
        """The request, or the run's bare point if the host ran another than was asked for."""
        request = None if run.key is None else self._requests.pop(run.key, None)
        if request is not None and np.array_equal(request.x, run.x):
            return request
        if request is not None:
            self._optimizer.withdraw(request)
        return run.x

    def _tell(self, points: list[Any], runs: list[_Run]) -> None:
        if runs:
            values = np.array([run.objectives for run in runs])
            # A column of one objective would be taken for residuals.
            self._optimizer.tell(
                points, values if values.shape[1] > 1 else values[:, 0], [run.constraints for run in runs]
            )


def _is_copy(x: Array, asked: Array) -> bool:
    """Whether x is the asked point, but for the precision of its real numbers."""
    return bool((abs(x - asked) <= _SINGLE_PRECISION * abs(asked) * (asked % 1 != 0)).all())
