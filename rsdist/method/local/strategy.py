"""`search="local"`: one trust region at a time, with fresh starts and restarts."""

import numpy as np

from rsdist.method.arrays import Array
from rsdist.method.geometry.region import Region
from rsdist.method.history.context import Context
from rsdist.method.history.requests import Answer, Request
from rsdist.method.local.default import DefaultSearch
from rsdist.method.local.paper import PaperSearch
from rsdist.method.local.plateau import PlateauCheck
from rsdist.method.local.restart import PastSearches, distant_probes
from rsdist.method.local.search import Search
from rsdist.method.local.stopping import loosened
from rsdist.method.models.local_model import Estimate
from rsdist.method.reasons import StopReason
from rsdist.method.state import Saved
from rsdist.method.strategy import Strategy

_MOST_IDLE_TURNS = 60  # of the search without a new point; 60 halvings leave nothing of a radius


class LocalStrategy(Strategy):
    """Runs a `Search` to its end, and then starts it afresh, restarts elsewhere, or gives the verdict.

    It begins at the space's start. Given `start_row`, it begins at that run instead, and earlier runs only inform its
    models. Such a search is part of a wider one, and leaves plateaus to that.
    """

    name = ""
    reason: Saved[StopReason | None] = None
    search: Saved[Search]
    _past: Saved[PastSearches]
    _plateau: Saved[PlateauCheck | None]
    _untested_axes: Saved[list[int]]
    _settings: Saved[tuple[float, int]]  # the tolerance and the restarts; a verdict holds only under these

    def __init__(self, context: Context, restarts: int = 0, start_row: int | None = None, radius: float = 1.0) -> None:
        self._context, self._restarts = context, restarts
        self._space, self._history, self._tolerance = context.space, context.history, context.tolerance
        start = self._space.start if start_row is None else self._history.x[start_row]
        self.search = self._new_search([start], start_row or 0, radius)
        self._settings = self._tolerance, restarts
        self._past = PastSearches()
        self._plateau = None  # the one under way
        # Each parameter is tested for a plateau once, so that two searches cannot send each other back and forth.
        self._untested_axes = list(range(self._space.n)) if start_row is None else []

    def _new_search(self, first_points: list[Array], first_row: int, radius: float = 1.0) -> Search:
        kind = DefaultSearch if self._context.settings.geometry_on_demand else PaperSearch
        return kind(self._context, first_points, first_row, radius)

    @property
    def region(self) -> Region:
        return self.search.region

    def estimate(self) -> Estimate | None:
        return self.search.estimate()

    def ask(self, count: int) -> list[Request]:
        requests: list[Request] = []
        idle = 0
        while len(requests) < count and self.reason is None and not (idle and self._history.pending):
            new = self._ask_search(count - len(requests))
            requests += new
            idle = 0 if new else idle + 1
            if idle > _MOST_IDLE_TURNS:
                self._search_ended(StopReason.NO_NEW_POINT)
                idle = 0
        return requests

    def learn(self, answers: list[Answer]) -> None:
        trials = [(row, trial) for row, _, trial in answers if trial and trial.base < row]
        if trials and self.reason is None and self._plateau is None:
            self.search.learn(trials)

    def resume(self) -> None:
        """Whoever runs a stuck search again wants it to go on, so it gets another fresh start from its best point."""
        self.drop_verdict_of_other_settings()
        if self.reason is not None and self.reason.is_stall:
            self.search.reason, self.search.first_row, self.reason = self.reason, 0, None
            self._past.best_ending = self._past.stalled_at = None

    def drop_verdict_of_other_settings(self) -> None:
        saved, self._settings = self._settings, (self._tolerance, self._restarts)
        if saved != self._settings:
            self.reason = None
        if saved[0] != self._tolerance:
            self._plateau = None

    def narrow(self, radius: float) -> None:
        self.search.resize(radius)

    def reopen(self) -> None:
        best = self._history.best_feasible() or 0
        self.search, self.reason, self._plateau = self._new_search([self._history.x[best]], best), None, None
        self._past.best_ending = self._past.stalled_at = None

    def _ask_search(self, count: int) -> list[Request]:
        history, search, start = self._history, self.search, self._space.start
        if self._space.n == 0:
            if history.is_new(start):
                return [history.request(start.copy())]
            self.reason = None if history.pending else StopReason.NOTHING_FREE
            return []
        if self._plateau is not None:
            return self._check_plateau(self._plateau, count)
        if search.reason is None and self._is_in_known_basin():
            search.reason = StopReason.KNOWN_MINIMUM
        waiting = len(history.pending)
        try:
            requests = search.ask(count) if search.reason is None else []
        except np.linalg.LinAlgError:
            search.recover()
            requests = list(history.pending.values())[waiting:]
        if search.reason is not None:
            self._plateau = self._plateau_to_check(search.reason)
            if self._plateau is None:
                self._search_ended(search.reason)
            elif not requests:
                return self._check_plateau(self._plateau, count)
        return requests

    def _plateau_to_check(self, reason: StopReason) -> PlateauCheck | None:
        history, search = self._history, self.search
        best = history.best_feasible(search.first_row)
        if not (reason.is_evidence and self._untested_axes) or best is None or best != history.best_feasible():
            return None
        suspects = [axis for axis in search.unseen_axes() if axis in self._untested_axes]
        left = max(search.gain_left(), loosened(self._tolerance) * search.gained())
        return PlateauCheck(history.x[best], suspects, reason, left) if suspects else None

    def _check_plateau(self, check: PlateauCheck, count: int) -> list[Request]:
        """Request its runs. After them, search again from where the plateau ends, or let the search's end stand."""
        history, findings = self._history, check.review(self._space, self._history)
        if findings.needed or history.pending:
            return history.request_new(findings.needed, count)
        self._plateau = None
        tested = findings.idle or check.suspects[:1]
        self._untested_axes = [axis for axis in self._untested_axes if axis not in tested]
        if (row := findings.way_out()) is None:
            self._search_ended(check.reason)
        else:
            self._past.best_ending, self._past.stalled_at = check.reason, None
            first_row = row if row == history.best_feasible() else len(history)  # or the plateau would be its centre
            self.search = self._new_search([history.x[row]], first_row)
        return []

    def _is_in_known_basin(self) -> bool:
        centre = self.search.recentre() if self.search.first_row else None
        return centre is not None and self._past.has_minimum_near(centre, self._history)

    def _search_ended(self, reason: StopReason) -> None:
        """Start afresh from the best point, restart elsewhere, or end."""
        history, search, past = self._history, self.search, self._past
        if reason is StopReason.INFEASIBLE and history.best_feasible(search.first_row) is not None:
            reason = StopReason.NO_PROGRESS  # a late result was feasible after all
        search.reason = reason
        is_endless = self._tolerance == 0 and self._context.settings.geometry_on_demand
        may_restart = is_endless or len(past.minima) < self._restarts
        if history.pending and (may_restart or not reason.is_evidence):
            return  # a late result may end a stall, and would draw a new search back to the old centre
        has_gained = past.has_gained_since_stall(search)
        if not (history.succeeded & history.allowed).any():
            self.reason = StopReason.ALL_FAILED
        elif reason.is_stall and has_gained and not is_endless:
            past.stalled_at, past.was_creeping = len(history), reason is StopReason.CREEPING
            search.start_afresh()
        else:
            if past.was_creeping and not has_gained:
                reason = StopReason.CREEPING  # to the round region of a fresh start, any narrow valley looks level
            if past.best_ending is None or history.best_feasible() == history.best_feasible(search.first_row):
                past.best_ending = reason
            if not (may_restart and self._restart()):
                self.reason = past.verdict(reason, history)

    def _restart(self) -> bool:
        """False when the space is used up."""
        probes = distant_probes(self._space, self._history, self._context.rng)
        if probes:
            centre = self.search.recentre()
            self._past.minima.append(self._space.start if centre is None else self._history.x[centre])
            self.search, self._past.stalled_at = self._new_search(probes, len(self._history)), None
        return bool(probes)
