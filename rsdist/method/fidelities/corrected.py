"""A search on the results of one fidelity, as corrected towards the next."""

from collections.abc import Callable

import numpy as np

from rsdist.method.arrays import Array, row_norms
from rsdist.method.history.problem import Results
from rsdist.method.history.ranking import ranked_rows
from rsdist.method.history.requests import Request
from rsdist.method.history.runs import History
from rsdist.method.models.correction import Correction
from rsdist.method.state import Saved
from rsdist.method.strategy import Strategy

_MOST_PAIRS = 200  # the best ones; the fit's cost grows with their cube
_LEAST_SHARE = 0.2  # of an output's changes. In benchmarks.fidelities a useless model has 0.01, and the others over 0.5


def best_row(history: History) -> int | None:
    """The best feasible run, or else the one that came nearest."""
    return next((int(row) for row in ranked_rows(history) if history.allowed[row]), None)


def paired_rows(cheap: History, dear: History, known: tuple[int, int]) -> list[tuple[int, int]]:
    """The cheap and the dear row of each point that succeeded at both, the best first, among the `known` first rows."""
    if cheap.layout[:3] != dear.layout[:3]:
        return []
    rows = np.flatnonzero(dear.succeeded[: known[1]])
    rows = rows[np.lexsort([dear.objective[rows], ~dear.feasible[rows]])]
    pairs = ((cheap.row_of(dear.x[row]), row) for row in rows.tolist())
    return [(own, row) for own, row in pairs if own is not None and own < known[0] and cheap.succeeded[own]]


class CorrectedSearch:
    """The search has a history of its own, with a row for each cheap run. That has the dear result where there is one.

    The correction is fitted to the `known` first runs of each fidelity and then stays as it is, so that the search sees
    one function. For a new correction, make a new CorrectedSearch.
    """

    history: Saved[History]
    strategy: Saved[Strategy]

    def __init__(
        self, cheap: History, dear: History, known: tuple[int, int], new: Callable[[History], Strategy]
    ) -> None:
        self._cheap, self._dear, self._known = cheap, dear, known
        self.history = History(cheap.space, cheap.objectives)
        self.strategy = new(self.history)
        self._copied = 0  # of the cheap rows
        self._correction = None
        if pairs := np.array(paired_rows(cheap, dear, known)[:_MOST_PAIRS]).T.tolist():
            is_categorical = cheap.space.levels.is_categorical[cheap.space.free]
            outputs = cheap.outputs[pairs[0]], dear.outputs[pairs[1]]
            self._correction = Correction.fitted(cheap.z[pairs[0]], *outputs, is_categorical)

    @property
    def is_useless(self) -> bool:
        """Whether the cheap runs add next to nothing to any output, so that the correction does all the work."""
        return self._correction is not None and bool((self._correction.shares < _LEAST_SHARE).all())

    def catch_up(self) -> None:
        """Take in the new cheap results, and forget the points that were withdrawn."""
        cheap, own = self._cheap, self.history
        if self._copied < len(cheap):
            rows, self._copied = list(range(self._copied, len(cheap))), len(cheap)
            outputs = np.array([self._corrected(row) for row in rows])
            self.strategy.learn(own.add(Results(cheap.x[rows], outputs, cheap.layout)))
        for request in list(own.pending.values()):
            if not cheap.is_pending(request.x):
                own.take_request(request.x, request.id)

    def _corrected(self, row: int) -> Array:
        """One at a time, since the last bits of a product depend on its shape, and a restore must give the same."""
        cheap, dear = self._cheap, self._dear
        if self._correction is None:
            return np.asarray(cheap.outputs[row])
        if (other := dear.row_of(cheap.x[row])) is not None and other < self._known[1]:
            return np.asarray(dear.outputs[other])  # also where it failed
        return np.asarray(self._correction.apply(cheap.z[[row]], cheap.outputs[[row]])[0])

    def final_centre(self) -> int | None:
        """The row at which a local search stands, whose use ends with this.

        It may violate a constraint a little. The best feasible run is often far behind it.
        """
        history = self.history
        self.catch_up()
        if self.strategy.reason is None:
            self.strategy.ask(1)  # it moves to its last results only then
        region = self.strategy.region
        has_choices = history.space.levels.is_categorical[history.space.free].any()  # then there are several regions
        if region is None or has_choices or self.strategy.reason or not history.succeeded.any():
            return best_row(history)
        return int(np.where(history.succeeded, row_norms(history.z - region.centre), np.inf).argmin())

    def ask(self, count: int) -> list[Request]:
        """Requests for cheap runs."""
        return [self._cheap.request(each.x) for each in self.strategy.ask(count) if self._cheap.is_new(each.x)]
