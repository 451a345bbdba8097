"""An even sample of the box. It is a strategy, so that it is run and resumed as a search is."""

from rsdist.method.acquisition.design import even_points
from rsdist.method.arrays import Array
from rsdist.method.geometry.cube import Cube
from rsdist.method.history.budget import Budget
from rsdist.method.history.context import Context
from rsdist.method.history.requests import Request
from rsdist.method.reasons import StopReason
from rsdist.method.strategy import Strategy


class SampleStrategy(Strategy):
    """The start, and then even points until the budget is spent."""

    name = "sample"

    def __init__(self, context: Context, budget: int, seed: int) -> None:
        self._cube, self._history, self._seed = Cube(context.space), context.history, seed
        self._budget = Budget(context.history, budget, StopReason.SAMPLED)
        self._queue: list[Array] = []  # not saved: it follows from the seed and the runs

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
