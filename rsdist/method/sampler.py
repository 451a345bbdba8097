"""An even sample of the box, behind the optimizer's interface so that it is run and resumed as a search is."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rsdist.method.arrays import Array
from rsdist.method.box.budget import Budget
from rsdist.method.box.cube import Cube, even_points
from rsdist.method.geometry.region import Region
from rsdist.method.history import History, Request
from rsdist.method.optimizer import Optimizer
from rsdist.method.reasons import StopReason


class SampleStrategy:
    """The start, and then even points until the budget is spent. They follow from the seed and the runs alone."""

    name = "sample"

    def __init__(self, cube: Cube, history: History, budget: int, seed: int) -> None:
        self._cube, self._history, self._seed = cube, history, seed
        self._budget = Budget(history, budget, StopReason.SAMPLED)
        self._queue: list[Array] = []
        ordered = int((~cube.is_categorical).sum())  # a local model holds the choices
        self.region = Region(np.zeros(ordered), 1.0, np.eye(ordered))

    @property
    def reason(self) -> StopReason | None:
        return self._budget.reason

    def ask(self, count: int) -> list[Request]:
        history, left = self._history, self._budget.left
        if left <= 0:
            return []
        if not self._queue:
            self._queue = [self._cube.space.start.copy(), *even_points(self._cube, history, left, self._seed)]
        requests = history.request_new(self._queue, min(count, left))
        self._budget.found_no_point = not requests and not history.pending
        return requests

    def learn(self, answered: list[tuple[int, Request]]) -> None:
        pass

    def estimate(self) -> None:
        pass

    def snapshot(self) -> dict[str, Any]:
        return {}

    def restore(self, snapshot: Mapping[str, Any], *, retries_stall: bool = False) -> None:
        pass


class Sampler(Optimizer):
    """Takes the arguments of an `Optimizer`, and optimizes nothing."""

    def __init__(self, *, budget: int, **arguments: Any) -> None:
        arguments.pop("_known_costs", None)  # a sample is even, whatever a point costs
        super().__init__(**arguments)
        self._strategy = SampleStrategy(Cube(self._space), self._history, budget, self._seed)
