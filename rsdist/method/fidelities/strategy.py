"""Climbing from the cheapest fidelity to the one that counts, with any search."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from rsdist.method.arrays import Array
from rsdist.method.fidelities.corrected import CorrectedSearch
from rsdist.method.fidelities.joint import JointSearch
from rsdist.method.fidelities.promotion import Promotion
from rsdist.method.geometry.region import Region
from rsdist.method.history.context import Context
from rsdist.method.history.requests import Answer, Request
from rsdist.method.history.runs import History
from rsdist.method.models.local_model import Estimate
from rsdist.method.reasons import StopReason
from rsdist.method.state import Saved, State, restore, state_of
from rsdist.method.strategy import Optimum, Strategy

_HIGHEST_PRICE = 0.6  # of a run, as a share of one at the next fidelity; above it, two runs for one cannot pay
_PROBED_CYCLES = 2  # the first ones, which look for noise. A mesh may stay the same at one place

NewSearch = Callable[[Context, int], Strategy]  # from its context and its budget


@dataclass
class Fidelities:
    """The runs of each, and what one costs. The last is the one that counts."""

    histories: Sequence[History]
    costs: Sequence[float] | None  # None until the start's run times are known

    def room_for(self, level: int, budget: int) -> int:
        """How many more runs it may have. The cheaper ones together cost no more than `budget` runs of the last."""
        if self.costs is None or level == len(self.histories) - 1:
            return sys.maxsize
        counts = (each.told + len(each.pending) for each in self.histories[:-1])
        spent = sum(count * cost for count, cost in zip(counts, self.costs, strict=False))
        return int((budget * self.costs[-1] - spent) / self.costs[level] + 1e-9)


class FidelityStrategy(Strategy):
    """Runs a search on the cheapest fidelity, corrected by the runs of the next, for as long as that pays.

    Then it climbs to the next pair. At the top, the `final` search goes on from the runs of the last fidelity alone, so
    the verdict is about that one, whatever the cheap ones said. `Promotion` decides what is run at both fidelities.
    Where the last two are noisy, the `joint` search comes before the final one, and mostly in its place.
    """

    _final: Saved[Strategy]
    _joint: Saved[JointSearch]
    _promotion: Saved[Promotion]
    _queue: Saved[list[tuple[int, Array]]]  # each point with its fidelity
    _known: Saved[tuple[int, int] | None]  # the cheap and dear runs in this cycle's correction; None between cycles
    _allowance: Saved[int | None]  # the cheap runs that this cycle has left

    def __init__(
        self,
        context: Context,
        fidelities: Fidelities,
        final: Strategy,
        new: NewSearch,
        promotion: Promotion,
        budget: int,
        *,
        may_join: bool,
    ) -> None:
        self._context, self._fidelities, self._new, self._budget = context, fidelities, new, budget
        self._final, self._promotion = final, promotion
        self._joint = JointSearch(context, *fidelities.histories[-2:], is_allowed=may_join)
        self.name = f"{final.name} with {len(fidelities.histories)} fidelities"
        self._queue = [(level, context.space.start) for level in reversed(range(len(fidelities.histories)))]
        self._known, self._allowance = (0, 0), None
        self._search: CorrectedSearch | None = None
        self._earlier_state: State | None = None  # for the next `_search` to go on from

    @property
    def _search_state(self) -> Saved[State | None]:
        return state_of(self._search) if self._search else self._earlier_state

    @_search_state.setter
    def _search_state(self, state: State | None) -> None:
        self._search, self._earlier_state = None, state  # it is built once the runs have been told again

    @property
    def _is_at_top(self) -> bool:
        return self._promotion.level == len(self._fidelities.histories) - 1

    @property
    def _is_at_last_pair(self) -> bool:
        return self._promotion.level == len(self._fidelities.histories) - 2

    def ask(self, count: int) -> list[Request]:
        requests: list[Request] = []
        while len(requests) < count and self.reason is None:
            if self._queue:
                level, x = self._queue.pop(0)
                history = self._fidelities.histories[level]
                if history.is_new(x) and self._fidelities.room_for(level, self._budget) > 0:
                    requests.append(history.request(x.copy()))
            elif self._is_at_top and self._joint.is_due:
                level = self._promotion.level - 1
                room = self._fidelities.room_for(level, self._budget)
                requests += self._joint.ask(count - len(requests), self._price(level), room)
                if not self._joint.has_given_up:
                    break
            elif self._is_at_top:
                return requests + self._final.ask(count - len(requests))
            elif self._known is not None and (new := self._cheap_requests(count - len(requests))):
                requests += new
            elif self._must_wait():
                break
            elif self._known is not None:
                self._end_cycle()
            else:
                self._begin_cycle()
        return requests

    def _must_wait(self) -> bool:
        if self._fidelities.costs is None:
            return any(each.pending for each in self._fidelities.histories)
        return bool(self._promotion.cheap.pending or (self._known is None and self._promotion.dear.pending))

    def _price(self, level: int) -> float:
        """Infinite where the start gave no run times, as when it failed."""
        costs = self._fidelities.costs
        return costs[level] / costs[level + 1] if costs else float("inf")

    def _may_pay(self) -> bool:
        return self._price(self._promotion.level) <= _HIGHEST_PRICE and not self._current_search().is_useless

    def _cheap_requests(self, count: int) -> list[Request]:
        promotion = self._promotion
        if not self._may_pay():
            return []
        search = self._current_search()
        search.catch_up()
        if self._allowance is None:
            self._allowance = promotion.cheap_runs(self._price(promotion.level))
        count = min(count, self._allowance, self._fidelities.room_for(promotion.level, self._budget))
        requests = search.ask(count) if count > 0 and search.strategy.reason is None else []
        self._allowance -= len(requests)
        return requests

    def _current_search(self) -> CorrectedSearch:
        assert self._known is not None
        if self._search is None:
            promotion = self._promotion
            new = partial(self._cheap_search, promotion.tolerance)
            self._search = CorrectedSearch(promotion.cheap, promotion.dear, self._known, new)
            restore(self._search, self._earlier_state or {})
        return self._search

    def _cheap_search(self, tolerance: float, history: History) -> Strategy:
        return self._new(self._context._replace(history=history, tolerance=tolerance, gives_verdict=False), sys.maxsize)

    def _end_cycle(self) -> None:
        promotion = self._promotion
        points = []
        if self._may_pay():
            points = promotion.points(self._current_search())
        else:
            promotion.radius = 1.0  # the cheap runs do not say where the optimum is
            self._joint.has_given_up = self._is_at_last_pair
        self._search_state = self._search_state if promotion.keeps_search else None
        self._known, self._allowance = None, None
        promotion.cycles += 1
        if points:
            self._promote(points)
            if self._is_at_last_pair and promotion.cycles <= _PROBED_CYCLES:
                self._queue += [(promotion.level, x) for x in self._joint.probes(points[0])]
        else:
            self._climb()

    def _begin_cycle(self) -> None:
        promotion = self._promotion
        has_room = self._fidelities.room_for(promotion.level, self._budget) > 0
        is_noisy = self._is_at_last_pair and self._joint.is_due
        if has_room and (points := promotion.further_points(is_noisy=is_noisy)):
            self._promote(points)
        elif not has_room or promotion.is_exhausted():
            self._climb()
        else:
            self._known = len(promotion.cheap), len(promotion.dear)
            if is_noisy and self._may_pay():
                self._climb()

    def _promote(self, points: list[Array]) -> None:
        """The dear runs go first, since they take longer."""
        self._queue = [(self._promotion.level + up, x) for up in (1, 0) for x in points]

    def _climb(self) -> None:
        self._promotion.begin(self._promotion.level + 1)
        self._search_state, self._known = None, (0, 0)
        if self._is_at_top:
            self._final.narrow(self._promotion.radius)

    @property
    def reason(self) -> StopReason | None:
        return self._joint.reason or self._final.reason

    def learn(self, answers: list[Answer]) -> None:
        """The cheap search fetches its results at the next ask."""
        if self._is_at_top:
            self._final.learn(answers)

    def resume(self) -> None:
        self._joint.resume()
        self._final.resume()

    def reopen(self) -> None:
        self._joint.reason, self._joint.has_given_up = None, True
        self._final.reopen()

    @property
    def region(self) -> Region | None:
        return self._final.region

    def estimate(self) -> Estimate | None:
        return (self._joint if self._joint.is_under_way else self._final).estimate()

    def optima(self) -> list[Optimum]:
        return self._final.optima()
