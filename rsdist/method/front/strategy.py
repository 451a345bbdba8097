"""Several objectives: the search for their trade-off front."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rsdist.method.box.budget import Budget
from rsdist.method.box.cube import Cube, even_points
from rsdist.method.context import Context
from rsdist.method.front.pareto import front_rows
from rsdist.method.geometry.region import Region
from rsdist.method.history import Request
from rsdist.method.reasons import StopReason


class FrontStrategy:
    """An even design, and then points near the runs on the front."""

    def __init__(self, context: Context, budget: int, seed: int) -> None:
        self._context, self._history, self._seed = context, context.history, seed
        self.name = f"front of {context.history.objectives}"
        self._budget = Budget(context.history, budget, StopReason.FRONT_BUDGET)
        self._cube = Cube(context.space)
        self.region = Region(np.zeros(self._cube.n), 1.0, np.eye(self._cube.n))

    @property
    def reason(self) -> StopReason | None:
        return self._budget.reason

    def ask(self, count: int) -> list[Request]:
        history, cube, rng = self._history, self._cube, self._context.rng
        count = min(count, self._budget.left)
        if count <= 0:
            return []
        points = [cube.space.start.copy()]
        rows = front_rows(history.costs, history.feasible)
        if len(history) > 2 * (cube.n + 1) and len(rows):
            places = cube.from_search(history.z[rng.choice(rows, count)]) + 0.1 * rng.standard_normal((count, cube.n))
            points += cube.space.admit_all(cube.to_search(places.clip(0, 1)))
        requests = history.request_new(points, count)
        if len(requests) < count:
            requests += map(history.request, even_points(cube, history, count - len(requests), self._seed))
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
