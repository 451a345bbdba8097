"""Keeping a study's observers, and the readers of its store, up to date."""

import math
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

from rsdist.controller.control import Control
from rsdist.controller.dispatch import Evaluator
from rsdist.controller.evaluations import Evaluation, Evaluations
from rsdist.controller.status import (
    Activity,
    FinalStatus,
    Observer,
    State,
    Status,
    StudyEnd,
    best_of,
    counted,
    status_of,
)
from rsdist.controller.stopping import StopRules
from rsdist.controller.warnings import WarningLog, lone_fill_value, warnings_about
from rsdist.store.store import Store, StoreReader

_PROGRESS_SECONDS = 0.25
_PUBLISHED_PER_SECOND = 200  # running simulations; the file of a large study is rewritten less often


def final_status(status: Status, evaluations: Evaluations, store: StoreReader | None) -> FinalStatus:
    """Add the warnings and the whole front, which are too slow to work out while the study runs."""
    front = tuple(best_of(each, evaluations.problem, store) for each in evaluations.front.members)
    warnings = [*lone_fill_value(evaluations), *warnings_about(evaluations)]
    stages = dict(store.contents.stage_runs) if store else {}
    return FinalStatus(**vars(status), warnings=tuple(map(str, warnings)), front=front, stages=stages)


@dataclass
class ProgressReporter:
    """Turns the loop's events into calls of the observers, and publishes what is running for `rsdist status`."""

    observers: Sequence[Observer]
    evaluations: Evaluations
    store: Store | None
    evaluator: Evaluator
    rules: StopRules
    control: Control

    def __post_init__(self) -> None:
        self._reused = self.evaluations.count
        self._warnings = WarningLog()
        self._last_progress = -math.inf
        self._next_publication = -math.inf
        self._published: Activity | None = None
        self._has_answered_signal = False

    def notice(self, text: str) -> None:
        for observer in self.observers:
            observer.notice(text)

    def warn(self, latest: Evaluation | None = None) -> None:
        for warning in self._warnings.news(self.evaluations, latest):
            self.notice(str(warning))

    def finished(self, evaluation: Evaluation) -> None:
        status = self.status(State.RUNNING, "")
        for observer in self.observers:
            observer.finished(evaluation, status)
        if evaluation.run.number in self.evaluations.by_number:  # and not of a cheaper fidelity
            self.warn(evaluation)

    def progress(self, ending: StudyEnd | None) -> None:
        if self.control.signal and not self._has_answered_signal:
            self._has_answered_signal = True
            running = counted(len(self.evaluator.activity().running), "running simulation")
            self.notice(f"waiting for {running} to finish; press Ctrl-C again to stop at once")
        if time.monotonic() < self._last_progress + _PROGRESS_SECONDS:
            return
        self._last_progress = time.monotonic()
        status = self.status(State.RUNNING, ending.reason if ending else "")
        is_due = time.monotonic() > self._next_publication
        if self.store and is_due and status.activity != self._published:
            self._next_publication = time.monotonic() + len(status.activity.running) / _PUBLISHED_PER_SECOND
            self.store.publish(asdict(status.activity))
            self._published = status.activity
        for observer in self.observers:
            observer.progress(status)

    def status(self, state: State, reason: str) -> Status:
        status = status_of(state, reason, self.evaluations, self.store, is_brief=state is State.RUNNING)
        activity = self.evaluator.activity() if state is State.RUNNING else Activity()
        return replace(status, reused=self._reused, seconds=self.rules.seconds, activity=activity)
