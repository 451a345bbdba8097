"""Several objectives: the search for their trade-off front."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rsdist.method.arrays import Array
from rsdist.method.box.budget import Budget
from rsdist.method.box.cube import Cube, even_points
from rsdist.method.box.design import Design
from rsdist.method.context import Context
from rsdist.method.front.growth import LEAST_TOLERANCE, growth, recent_runs
from rsdist.method.front.infill import Infill
from rsdist.method.front.model import FrontModeller
from rsdist.method.geometry.region import Region
from rsdist.method.history import Request
from rsdist.method.reasons import StopReason

_POINTS_PER_SEARCH, _MOST_SEARCHES = 4, 8  # on the models, in one ask
_PROBES = 10  # in simplices of n + 1 runs


class FrontStrategy:
    """An even *design*, and then *infill* points where models of the whole box expect the front to gain most.

    When neither the last runs nor the models show a gain, even *probes* look for what the models have missed. It ends
    if they find nothing either, or with its budget. docs/front.md has the method.
    """

    def __init__(self, context: Context, budget: int, seed: int) -> None:
        self._context, self._history, self._seed = context, context.history, seed
        self.name = f"front of {context.history.objectives}"
        self._budget = Budget(context.history, budget, StopReason.FRONT_BUDGET)
        self._cube = cube = Cube(context.space)
        self._design = Design(cube, self._history, context.workers, seed)
        self._modeller = FrontModeller(context, cube)
        self._hints: Array = np.zeros((0, cube.n))  # good places that the last search on the models left over
        self._own_runs = 0  # that it asked for and was told
        self._probes = 0
        self._settled: tuple[int, float] | None = None  # the count of runs, and the tolerance that they met
        self._ending = StopReason.FRONT_SETTLED
        self.region = Region(np.zeros(cube.n), 1.0, np.eye(cube.n))

    @property
    def reason(self) -> StopReason | None:
        return self._ending if self._is_settled and not self._history.pending else self._budget.reason

    @property
    def _tolerance(self) -> float:
        return self._context.tolerance and max(self._context.tolerance, LEAST_TOLERANCE)

    @property
    def _is_settled(self) -> bool:
        """A further run, or another tolerance, opens the question again."""
        return self._settled == (len(self._history), self._tolerance)

    def ask(self, count: int) -> list[Request]:
        history = self._history
        count = min(count, self._budget.left)
        if count <= 0 or self._is_settled:
            return []
        requests = self._design.ask(count)
        if len(requests) < count:
            requests += self._after_design(count - len(requests))
        self._budget.found_no_point = not (requests or history.pending or self._is_settled)
        return requests

    def _after_design(self, count: int) -> list[Request]:
        history, model, requests = self._history, self._modeller.fit(), list[Request]()
        if model is not None:
            infill = Infill(model, history, self._context.rng)
            points = self._infill_points(infill, count)
            if (ending := self._why_it_has_stopped_growing(infill)) is None:
                requests = history.request_new(points, count)
            elif self._probes < _PROBES * (self._cube.n + 1):
                self._probes += count
            else:
                self._settled, self._ending = (len(history), self._tolerance), ending
                return []
        if len(requests) < count:  # these are probes, or there is no model yet, or it has no new point to offer
            requests += map(history.request, even_points(self._cube, history, count - len(requests), self._seed))
        return requests

    def _infill_points(self, infill: Infill, count: int) -> list[Array]:
        places: list[Array] = []
        searches = min(math.ceil(count / _POINTS_PER_SEARCH), _MOST_SEARCHES)
        for share in map(len, np.array_split(range(count), searches)):
            chosen, self._hints = infill.choose(share, self._hints)
            places += chosen
        return [x for x in map(self._cube.point_at, places) if x is not None]

    def _why_it_has_stopped_growing(self, infill: Infill) -> StopReason | None:
        """By the last runs, and by what the models expect of ten more, unless many runs have belied such hopes."""
        history, runs = self._history, recent_runs(self._history, self._own_runs, self._context.workers)
        if runs is None or not self._tolerance:
            return None
        if 10 * infill.best_gain < self._tolerance:
            return StopReason.FRONT_SETTLED if growth(history, infill.frame, runs) < self._tolerance else None
        # A smooth model of steps always expects something between them.
        is_unchanged = growth(history, infill.frame, max(runs, self._own_runs // 2)) == 0
        return StopReason.FRONT_UNCHANGED if is_unchanged else None

    def learn(self, answered: list[tuple[int, Request]]) -> None:
        self._own_runs += len(answered)

    def estimate(self) -> None:
        pass

    def snapshot(self) -> dict[str, Any]:
        return {
            "modeller": self._modeller.snapshot(),
            "design": self._design.snapshot(),
            "hints": self._hints.tolist(),
            "own_runs": self._own_runs,
            "probes": self._probes,
            "ending": self._ending.name,
            "settled": self._settled and list(self._settled),
        }

    def restore(self, snapshot: Mapping[str, Any], *, retries_stall: bool = False) -> None:
        self._modeller.restore(snapshot["modeller"])
        self._design.restore(snapshot["design"])
        self._hints, self._own_runs = np.reshape(snapshot["hints"], (-1, self._cube.n)), snapshot["own_runs"]
        self._probes, self._ending = snapshot["probes"], StopReason[snapshot.get("ending", "FRONT_SETTLED")]
        self._settled = snapshot["settled"] and tuple(snapshot["settled"])
