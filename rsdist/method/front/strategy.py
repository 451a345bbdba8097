"""Several objectives: the search for their trade-off front."""

import math

import numpy as np

from rsdist.method.acquisition.corrections import last_corrections
from rsdist.method.acquisition.design import Design, even_points
from rsdist.method.arrays import Array
from rsdist.method.front.growth import LEAST_TOLERANCE, growth, recent_runs
from rsdist.method.front.infill import Infill
from rsdist.method.front.model import FrontModeller
from rsdist.method.geometry.cube import Cube
from rsdist.method.history.budget import Budget
from rsdist.method.history.context import Context
from rsdist.method.history.requests import Answer, Request
from rsdist.method.reasons import StopReason
from rsdist.method.state import Saved
from rsdist.method.strategy import Strategy

_POINTS_PER_SEARCH, _MOST_SEARCHES = 4, 8  # on the models, in one ask
_PROBES = 10  # in simplices of n + 1 runs


class FrontStrategy(Strategy):
    """An even *design*, and then *infill* points where models of the whole box expect the front to gain most.

    When neither the last runs nor the models show a gain, even *probes* look for what the models have missed. It ends
    if they find nothing either, or with its budget. docs/front.md has the method.
    """

    _modeller: Saved[FrontModeller]
    _design: Saved[Design]
    _hints: Saved[Array]
    _own_runs: Saved[int]
    _probes: Saved[int]
    _settled: Saved[tuple[int, float] | None]
    _ending: Saved[StopReason]

    def __init__(self, context: Context, budget: int, seed: int) -> None:
        self._context, self._history, self._seed = context, context.history, seed
        self.name = f"front of {context.history.objectives}"
        self._budget = Budget(context.history, budget, StopReason.FRONT_BUDGET)
        self._cube = cube = Cube(context.space)
        self._design = Design(cube, self._history, context.workers, seed)
        self._modeller = FrontModeller(context, cube)
        self._hints = np.zeros((0, cube.n))  # good places that the last search on the models left over
        self._own_runs = 0  # that it asked for and was told
        self._probes = 0
        self._settled = None  # the count of runs, and the tolerance that they met
        self._ending = StopReason.FRONT_SETTLED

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
        corrections = last_corrections(self._cube, history, self._budget, self._context.workers)
        requests += history.request_new(corrections, count - len(requests))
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
            chosen, self._hints = infill.choose(share, self._hints.reshape(-1, self._cube.n))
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

    def learn(self, answers: list[Answer]) -> None:
        self._own_runs += len(answers)
