"""What the global search and the search for a front have in common."""

from abc import abstractmethod

from rsdist.method.acquisition.corrections import last_corrections
from rsdist.method.acquisition.design import Design, even_points
from rsdist.method.arrays import Array
from rsdist.method.geometry.cube import Cube
from rsdist.method.history.budget import Budget
from rsdist.method.history.context import Context
from rsdist.method.history.requests import Answer, Request
from rsdist.method.models.box_model import COARSE, BoxModeller
from rsdist.method.reasons import StopReason
from rsdist.method.state import Saved
from rsdist.method.strategy import Strategy


class BoxSearch(Strategy):
    """Spends a budget on the whole box: first an even design, then the points that a subclass chooses by the model.

    When the subclass sees nothing left to gain, even *probes* look for what the model has missed. If they find nothing
    either, the search has *settled*, and ends before its budget does.
    """

    resolution = COARSE
    _design: Saved[Design]
    _modeller: Saved[BoxModeller]
    _own_runs: Saved[int]  # that it asked for and was told
    _probes: Saved[int]
    _settled: Saved[tuple[int, float, StopReason] | None]  # with the count of runs and the tolerance at the time

    def __init__(self, context: Context, budget: Budget, seed: int) -> None:
        self._context, self._history, self._budget, self._seed = context, context.history, budget, seed
        self._cube = Cube(context.space)
        self._design = Design(self._cube, self._history, context.workers, seed)
        self._modeller = self._new_modeller()
        self._own_runs, self._probes, self._settled = 0, 0, None

    def _new_modeller(self) -> BoxModeller:
        return BoxModeller(self._cube, self._history, self._context.known_costs, self.resolution)

    @property
    def _tolerance(self) -> float:
        return self._context.tolerance

    @property
    def _is_settled(self) -> bool:
        """A further run, or another tolerance, opens a settled search again."""
        return self._settled is not None and self._settled[:2] == (len(self._history), self._tolerance)

    @property
    def reason(self) -> StopReason | None:
        if self._settled and self._is_settled and not self._history.pending:
            return self._settled[2]
        return self._budget.reason

    def learn(self, answers: list[Answer]) -> None:
        self._own_runs += len(answers)

    def ask(self, count: int) -> list[Request]:
        history, count = self._history, min(count, self._budget.left)
        if count <= 0 or self._is_settled:
            return []
        requests = self._design.ask(count)
        corrections = last_corrections(self._cube, history, self._budget, self._context.workers)
        requests += history.request_new(corrections, count - len(requests))
        if len(requests) < count:
            requests += self._search(count - len(requests))
        self._budget.found_no_point = not (requests or history.pending or self._is_settled)
        return requests

    @abstractmethod
    def _search(self, count: int) -> list[Request]:
        """The points after the design."""

    def _probe_or_settle(self, ending: StopReason, simplices: int, count: int) -> list[Request]:
        """Probes, until there have been n + 1 for each of the `simplices`."""
        requests = self._request_even_points(min(count, simplices * (self._cube.n + 1) - self._probes))
        self._probes += len(requests)
        if not self._history.pending:
            self._settled = len(self._history), self._tolerance, ending
        return requests

    def _request_even_points(self, count: int) -> list[Request]:
        """They also fill an ask while there is no model, or it has no new point to offer."""
        return self._history.request_new(self._even_points(count), count) if count > 0 else []

    def _even_points(self, count: int) -> list[Array]:
        return even_points(self._cube, self._history, count, self._seed)
