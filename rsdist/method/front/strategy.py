"""Several objectives: the search for their trade-off front."""

import math

import numpy as np

from rsdist.method.acquisition.hypervolume import Frame
from rsdist.method.box_search import BoxSearch
from rsdist.method.front.infill import HypervolumeImprovement
from rsdist.method.history.budget import Budget
from rsdist.method.history.context import Context
from rsdist.method.history.pareto import front_rows, hypervolume
from rsdist.method.history.requests import Request
from rsdist.method.history.runs import History
from rsdist.method.models.box_model import FINE, BoxModel
from rsdist.method.reasons import StopReason
from rsdist.method.state import Saved

# A continuous front gains a little from every run for ever: about 0.1 / runs from the last third of them, with two
# objectives. So a tolerance below this, such as the default one, would never be met.
_LEAST_TOLERANCE = 5e-4

# The others are rules of thumb.
_POINTS_PER_SEARCH, _MOST_SEARCHES = 4, 8  # of the acquisition, in one ask
_SIMPLICES_BEFORE_EXPLORING, _EXPLORE_EVERY = 3, 5  # runs
_EXPLORATION = 4.0  # the factor on the model's standard errors
_PROBES = 10  # in simplices of n + 1 runs
_LEAST_SIMPLICES, _LEAST_ROUNDS = 10, 3  # that must have gained nothing; and a third of its own runs


class FrontStrategy(BoxSearch):
    """Runs where the model expects the front to gain most, until it has stopped growing. See docs/front.md."""

    resolution = FINE
    _explored: Saved[int] = 0

    def __init__(self, context: Context, budget: int, seed: int) -> None:
        super().__init__(context, Budget(context.history, budget, StopReason.FRONT_BUDGET), seed)
        self.name = f"front of {context.history.objectives}"

    @property
    def _tolerance(self) -> float:
        return self._context.tolerance and max(self._context.tolerance, _LEAST_TOLERANCE)

    def _search(self, count: int) -> list[Request]:
        if (model := self._modeller.fit()) is None:
            return self._request_even_points(count)
        requests = self._explore(model, count)
        return requests + (self._infill(model, count - len(requests)) if len(requests) < count else [])

    def _infill(self, model: BoxModel, count: int) -> list[Request]:
        infill = HypervolumeImprovement(model, self._history)
        shares = np.array_split(range(count), min(math.ceil(count / _POINTS_PER_SEARCH), _MOST_SEARCHES))
        places = [place for share in shares for place in infill.choose(len(share), self._context.rng)]
        if ending := self._ending(infill):
            return self._probe_or_settle(ending, _PROBES, count)
        requests = self._history.request_new(self._cube.points_at(places), count)
        return requests + self._request_even_points(count - len(requests))

    def _explore(self, model: BoxModel, count: int) -> list[Request]:
        """Once the runs crowd onto a few levels, the model is too sure of the rest. So some runs trust it less."""
        runs = self._own_runs + len(self._history.pending) - _SIMPLICES_BEFORE_EXPLORING * (self._cube.n + 1)
        due = min((runs + count - 1) // _EXPLORE_EVERY + 1 - self._explored, math.ceil(count / _EXPLORE_EVERY))
        if due <= 0 or not self._cube.is_discrete.any():
            return []
        self._explored += due
        places = HypervolumeImprovement(model, self._history, _EXPLORATION).choose(due, self._context.rng)
        return self._history.request_new(self._cube.points_at(places), due)

    def _ending(self, infill: HypervolumeImprovement) -> StopReason | None:
        """Why the front has stopped growing, by the last runs and by what the model expects of ten more.

        Runs that it was only told do not count: those of a search for one objective all lie at one end of the front.
        """
        least = max(_LEAST_SIMPLICES * (self._cube.n + 1), _LEAST_ROUNDS * self._context.workers)
        if self._own_runs < 2 * least or not self._tolerance:
            return None
        if 10 * infill.best_gain < self._tolerance:
            growth = _growth(self._history, infill.frame, max(least, self._own_runs // 3))
            return StopReason.FRONT_SETTLED if growth < self._tolerance else None
        # A smooth model of steps always expects something between them, so many runs without a gain overrule it.
        return StopReason.FRONT_UNCHANGED if _growth(self._history, infill.frame, self._own_runs // 2) == 0 else None


def _growth(history: History, frame: Frame, runs: int) -> float:
    """What the last runs added to the hypervolume, or moved an end, as a share.

    It is infinite where they show nothing: most of them failed, or an objective has never changed.
    """
    is_earlier = np.arange(len(history)) < len(history) - runs
    before, now = (history.costs[front_rows(history.costs, history.feasible & each)] for each in (is_earlier, True))
    if (
        not len(before)
        or history.succeeded[~is_earlier].mean() < 0.5
        or not np.ptp(history.costs[history.succeeded], axis=0).all()
    ):
        return np.inf
    volumes = [hypervolume(each, frame.ideal, frame.nadir) for each in (before, now)]
    moves = (before.min(axis=0) - now.min(axis=0)) / frame.ranges
    return float(max(1 - volumes[0] / volumes[1] if volumes[1] else np.inf, moves.max()))
