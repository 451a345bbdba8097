"""The loop: ask for as many points as there are free workers, and tell each result once it is on disk."""

import math
import signal
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from rsdist.controller.control import WALL_TIME, Control, stopped_by
from rsdist.controller.dispatch import Evaluator, Message, Withdrawn
from rsdist.controller.evaluations import Evaluation, Evaluations, has_unsized_vector
from rsdist.controller.failures import describe_failure, to_try_again
from rsdist.controller.search import ResumableSearch
from rsdist.controller.status import (
    Activity,
    Ending,
    Observer,
    State,
    Status,
    StudyResult,
    best_of,
    counted,
    noisy_best_of,
    verdict_of,
)
from rsdist.controller.streak import Streak
from rsdist.controller.warnings import WarningLog, warnings_about
from rsdist.errors import RsdistError
from rsdist.problem.parameters import Point
from rsdist.problem.problem import Problem
from rsdist.store.records import Run
from rsdist.store.store import Store

if TYPE_CHECKING:
    from rsdist.method.optimizer import Optimizer


_POLL_SECONDS = 0.1
_PROGRESS_SECONDS = 0.25
_DURATIONS_KEPT = 20
_DURATION_MARGIN = 1.25


class Controller:
    def __init__(
        self,
        problem: Problem,
        optimizer: "Optimizer",
        evaluations: Evaluations,
        store: Store | None,
        evaluator: Evaluator,
        observers: Sequence[Observer],
        control: Control,
    ) -> None:
        self.evaluations = evaluations
        self._problem, self._store, self._evaluator = problem, store, evaluator
        self._observers, self._control = observers, control
        self._search = ResumableSearch(problem, optimizer)
        self._start: Point = tuple(optimizer.start.tolist())
        self._in_flight: set[Point] = set()
        self._held: dict[Point, Run] = {}  # on disk, but not judged until the start point shows what lengths are right
        self._arrived: dict[Point, Evaluation] = {}  # on disk, but not told yet
        self._failures: list[Evaluation] = []  # since this run began
        self._streak = Streak(problem)
        self._doubts = WarningLog()
        self._is_probing = False
        self._durations: deque[float] = deque(maxlen=_DURATIONS_KEPT)
        self._reused = 0
        self._began = time.monotonic() - (store.contents.seconds if store else 0.0)
        self._last_progress = -math.inf
        self._published: Activity | None = None
        self._has_answered_signal = False
        self._is_out_of_time = False

    def run(self) -> StudyResult:
        """Raises RsdistError if the run cannot go on. A streak of failures only gives the state `failed`."""
        stop = Ending(State.FAILED, "")
        self._begin()
        self._control.handles_signals = True
        try:
            stop = self._loop()
        except BaseException as error:
            is_failure = isinstance(error, Exception)
            stop = Ending(State.FAILED, str(error)) if is_failure else stopped_by(signal.SIGINT)
            self._end(stop, quietly=True)
            raise
        return self._end(stop, quietly=False)

    def _begin(self) -> None:
        if store := self._store:
            if again := to_try_again(self._problem, store.contents, self.evaluations, self._start):
                store.discard(again, "setup", "its failure stopped a run")
                self.evaluations = self.evaluations.without(again)
                self._notify(f"setting aside {counted(len(again), 'failure')} that stopped an earlier run")
            in_rounds = self._problem.schedule == "rounds"
            self._streak.extend(self._search.resume(store, self.evaluations, finish_round=in_rounds))
            store.begin(self._problem.workers, self._problem.max_evals)
        self._reused = self.evaluations.count
        for evaluation in self.evaluations.by_number.values():
            self._note_duration(evaluation)
        self._warn()

    def _loop(self) -> Ending:
        self._report_progress(None)
        if self._problem.schedule == "rounds" and self._search.pending:
            self._finish_stored_round()
        while True:
            self._tell()
            stop = self._stop()
            if stop is None:
                self._plan(None)
                self._launch(self._free_places())
                stop = self._stop()
            if stop and stop[0] is State.FAILED and not self._in_flight and not self._arrived:
                self._probe()
                stop = self._stop()
            if self._control.is_urgent or not self._control.has_time(0):
                return stop or WALL_TIME
            if stop and not self._in_flight and not self._arrived:
                return stop
            self._plan(stop)
            self._report_progress(stop)
            for message in self._evaluator.collect(_POLL_SECONDS if self._in_flight else 0):
                self._receive(message, stop)

    def _finish_stored_round(self) -> None:
        """The same seed must give the same points, wherever the last run was cut off."""
        if self._stop() is None:
            self._launch(len(self._search.pending))
        else:
            self._arrived = {point: found for point in self._search.pending if (found := self.evaluations.at(point))}

    def _stop(self) -> Ending | None:
        """Why nothing new is started. A result that is yet to come may lift it again."""
        problem = self._problem
        if self._control.ending:
            return self._control.ending
        is_spent = problem.max_evals is not None and self.evaluations.count >= problem.max_evals
        if not self.evaluations.needs_start and (stop := self._stop_by_results(is_spent=is_spent)):
            return stop
        if problem.max_evals and is_spent:
            return Ending(State.BUDGET, f"the budget of {counted(problem.max_evals, 'simulation')} is spent")
        if problem.max_time is not None and time.monotonic() - self._began >= problem.max_time:
            return Ending(State.TIME, f"the time limit of {problem.max_time:g} s is spent")
        self._is_out_of_time = self._is_out_of_time or not self._control.has_time(self._expected_seconds())
        return WALL_TIME if self._is_out_of_time else None

    def _stop_by_results(self, *, is_spent: bool) -> Ending | None:
        best, optimizer = self.evaluations.best, self._search.optimizer
        may_be_truncated = best and has_unsized_vector(self._problem, best.run) and not self.evaluations.at(self._start)
        if self._problem.is_on_target(best) and not may_be_truncated:
            return Ending(State.TARGET, f"the objective reached the target of {self._problem.target:g}")
        if self._streak.is_alarming(search_has_ended=optimizer.done) and (self._streak.probes or not is_spent):
            *others, last = self._streak.failures
            cause = describe_failure(last, self._directory(last))
            return Ending(State.FAILED, f"{len(others) + 1} simulations in a row failed, the last of them: {cause}")
        return verdict_of(optimizer, has_feasible_run=best is not None) if optimizer.done else None

    def _probe(self) -> None:
        if self._room() > 0 and (point := self._control.compute(partial(self._streak.next_probe, self.evaluations))):
            self._is_probing = True
            self._plan(None)
            self._submit(point)

    def _room(self) -> float:
        budget = math.inf if self._problem.max_evals is None else self._problem.max_evals
        return budget - self.evaluations.count - len(self._in_flight) - len(self._held)

    def _free_places(self) -> int:
        if self._problem.schedule == "rounds":
            return 0 if self._in_flight or self._arrived else int(min(self._problem.workers, self._room()))
        return int(min(self._evaluator.capacity - len(self._in_flight), self._room()))

    def _launch(self, count: int) -> None:
        if count <= 0:
            return
        if self.evaluations.needs_start:  # the search would follow runs that may yet turn out to have failed
            points = [self._start]
        else:
            points = self._control.compute(partial(self._search.ask, count)) or []
            self._search.save(self._store)  # first, so that a resumed search knows what it was waiting for
        for point in points:
            if point in self._in_flight or point in self._held:  # a search that started over does not know of these
                continue
            if found := self.evaluations.at(point):
                self._arrived[point] = found
            elif self._room() <= 0:
                self._search.withdraw(point)
            elif not self._control.ending:
                self._submit(point)

    def _submit(self, point: Point) -> None:
        self._in_flight.add(point)
        self._evaluator.submit(self._problem.encoding.decode(point))

    def _plan(self, stop: Ending | None) -> None:
        # A round that has begun is run to its end, or the study would depend on which worker came first.
        state = stop[0] if stop else None
        finish_round = self._problem.schedule == "rounds" and state is State.TARGET
        remaining = self._room() + len(self._in_flight)
        may_start = state is None or finish_round or (state is State.FAILED and self._is_probing)
        self._evaluator.plan(may_start=may_start, remaining=remaining, expected_seconds=self._expected_seconds())

    def _receive(self, message: Message, stop: Ending | None) -> None:
        if isinstance(message, BaseException):
            raise message
        if isinstance(message, str):
            self._notify(message)
            return
        point = self._problem.encoding.encode(message.parameters)
        self._in_flight.discard(point)
        self._is_probing = False
        if isinstance(message, Withdrawn):
            if stop is None or stop[0] not in (State.INTERRUPTED, State.TIME):  # else the next run asks for it again
                self._search.withdraw(point)
        elif self._start in self._in_flight and has_unsized_vector(self._problem, message):
            self._held[point] = message
        else:
            self._announce(self._take(message))
        while self._held and self._start not in self._in_flight:
            self._announce(self._take(self._held.pop(next(iter(self._held)))))

    def _announce(self, evaluation: Evaluation) -> None:
        if evaluation.failure is not None and self._problem.encoding.encode(evaluation.run.parameters) == self._start:
            raise RsdistError(f"the start point failed: {describe_failure(evaluation, self._directory(evaluation))}")
        status = self._status(State.RUNNING, "")
        for observer in self._observers:
            observer.finished(evaluation, status)
        self._warn(evaluation)

    def _take(self, run: Run) -> Evaluation:
        evaluation = self.evaluations.add(run)
        self._arrived[self._problem.encoding.encode(run.parameters)] = evaluation
        self._note_duration(evaluation)
        if evaluation.failure is not None:
            self._failures.append(evaluation)
        return evaluation

    def _tell(self) -> None:
        if not self._arrived or (self._problem.schedule == "rounds" and self._in_flight):
            return
        asked = [self._arrived.pop(point) for point in self._search.pending if point in self._arrived]
        # Looked up again, since a later run may have changed how an earlier one is judged.
        news = [self.evaluations.by_number[each.run.number] for each in (*asked, *self._arrived.values())]
        self._arrived = {}
        if self._search.is_outdated(self.evaluations):
            self._streak = Streak(self._problem)
            news = self._control.compute(partial(self._search.start_over, self.evaluations)) or []
        else:
            self._control.compute(partial(self._search.tell, news))
        self._streak.extend(news)

    def _note_duration(self, evaluation: Evaluation) -> None:
        outcome = evaluation.run.outcome
        if outcome.failure is None and outcome.seconds is not None:
            self._durations.append(outcome.seconds)

    def _expected_seconds(self) -> float:
        return _DURATION_MARGIN * max(self._durations, default=0.0)

    def _end(self, stop: Ending, *, quietly: bool) -> StudyResult:
        """`quietly`: an error is on its way to the user, and a second one must not take its place."""
        self._evaluator.stop()
        for message in (*self._evaluator.collect(0), *self._held.values()):
            if isinstance(message, Run):
                self._take(message)
        warnings = tuple(map(str, warnings_about(self.evaluations)))
        status = StudyResult(**vars(self._status(*stop[:2])), warnings=warnings, interruption=stop.interruption)
        try:
            with suppress(*([RsdistError] if quietly else [])):
                self._record_end(stop)
            if not (quietly or self._control.ending):
                estimate = self._control.compute(partial(noisy_best_of, self._search.optimizer, self.evaluations))
                status = replace(status, estimate=estimate)
        finally:
            for observer in self._observers:
                observer.ended(status)
        return status

    def _record_end(self, stop: Ending) -> None:
        if self._store is None:
            return
        doubted: list[Evaluation] = []
        if stop[0] is State.FAILED:
            at_start = self.evaluations.at(self._start)
            start_worked = at_start is not None and at_start.failure is None
            # A failure is quick, so it may have been heard of before a success that began earlier.
            worked = [number for number, each in self.evaluations.by_number.items() if each.failure is None]
            since = max(worked) if start_worked else 0
            doubted = self._streak.failures + [each for each in self._failures if each.run.number > since]
        self._store.end(stop[0].value, stop[1], sorted({evaluation.run.number for evaluation in doubted}))
        if stop[0] not in (State.FAILED, State.INTERRUPTED, State.TIME):
            self._search.save(self._store)

    def _report_progress(self, stop: Ending | None) -> None:
        if self._control.signal and not self._has_answered_signal:
            self._has_answered_signal = True
            running = counted(len(self._evaluator.activity().running), "running simulation")
            self._notify(f"waiting for {running} to finish; press Ctrl-C again to stop at once")
        if time.monotonic() < self._last_progress + _PROGRESS_SECONDS:
            return
        self._last_progress = time.monotonic()
        status = self._status(State.RUNNING, stop[1] if stop else "")
        if self._store and status.activity != self._published:
            self._store.publish(asdict(status.activity))
            self._published = status.activity
        for observer in self._observers:
            observer.progress(status)

    def _status(self, state: State, reason: str) -> Status:
        return Status(
            state,
            reason,
            evaluations=self.evaluations.count,
            failed=self.evaluations.failed,
            best=best_of(self.evaluations.best, self._store),
            nearest=best_of(self.evaluations.nearest, self._store),
            reused=self._reused,
            budget=self._problem.max_evals,
            seconds=time.monotonic() - self._began,
            activity=self._evaluator.activity() if state is State.RUNNING else Activity(),
        )

    def _directory(self, evaluation: Evaluation) -> Path | None:
        return self._store.kept_directory(evaluation.run) if self._store else None

    def _warn(self, latest: Evaluation | None = None) -> None:
        for doubt in self._doubts.news(self.evaluations, latest):
            self._notify(str(doubt))

    def _notify(self, text: str) -> None:
        for observer in self._observers:
            observer.notice(text)
