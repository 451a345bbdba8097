"""The loop: ask for as many points as there are free workers, and tell each result once it is on disk."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from rsdist.controller.attempts import Retracted
from rsdist.controller.control import WALL_TIME, Control
from rsdist.controller.dispatch import Message, Withdrawn
from rsdist.controller.evaluations import Evaluation, Evaluations, has_unsized_vector
from rsdist.controller.point_evaluator import PointEvaluator
from rsdist.controller.progress import ProgressReporter
from rsdist.controller.schedule import AsyncSchedule
from rsdist.controller.status import State, StudyEnd
from rsdist.controller.stopping import StopRules
from rsdist.problem.parameters import Point
from rsdist.simulator.execution.outage import Unavailable
from rsdist.store.records import Run

_POLL_SECONDS = 0.1


class AskAndTell(Protocol):
    """All that the loop needs of a search."""

    start: Point

    def ask(self, count: int) -> list[Point]: ...

    def tell(self, evaluations: Sequence[Evaluation]) -> None: ...

    def withdraw(self, point: Point) -> None:
        """This point was asked for, but will not be told."""


@dataclass
class Controller:
    """The one loop under `rsdist run` and `minimize`.

    It asks the search for points, looks each up among the stored runs, submits the new ones to the evaluator, and tells
    the search the results, which are on disk by then. When to ask and tell is for the schedule to say, and when to stop
    for the rules.
    """

    search: AskAndTell
    evaluations: Evaluations
    evaluator: PointEvaluator
    schedule: AsyncSchedule
    rules: StopRules
    reporter: ProgressReporter
    control: Control
    # Finished runs that cannot be judged until the start point shows how long their vectors should be.
    _held: dict[Point, Run] = field(default_factory=dict, init=False)
    _is_probing: bool = field(default=False, init=False)

    def run(self, unfinished_round: list[Point]) -> StudyEnd:
        """Run until the rules say to stop and no simulation is left, or until there is no time to wait for them."""
        self.reporter.progress(None)
        if self.rules.ending() is None:
            self._launch(len(unfinished_round))
        else:
            self.schedule.untold = {point: found for point in unfinished_round if (found := self.evaluations.at(point))}
        while True:
            if results := self.schedule.take_results_to_tell():
                self.control.compute(partial(self.search.tell, results))
            ending = self._start_simulations()
            if self.control.is_urgent or not self.control.has_time(0):
                return ending or WALL_TIME
            if ending and self.schedule.is_idle:
                return ending
            self._plan(ending)
            self.reporter.progress(ending)
            for message in self.evaluator.collect(_POLL_SECONDS if self.schedule.running else 0):
                self._receive(message, ending)

    def stop(self) -> None:
        """End the running simulations, and count those that finish meanwhile."""
        self.evaluator.simulations.stop()
        for message in (*self.evaluator.collect(0), *self._held.values()):
            if isinstance(message, Run):
                self._add(message)
            elif isinstance(message, Retracted):
                self._retract(message.numbers)

    def _start_simulations(self) -> StudyEnd | None:
        """Start what the rules allow, and return the ending that holds afterwards, if any."""
        ending = self.rules.ending()
        if ending is None:
            self._plan(None)
            self._launch(int(min(self.schedule.points_to_ask(self.evaluator.capacity), self._budget_left())))
            ending = self.rules.ending()
        if ending and ending.state is State.FAILED and self.schedule.is_idle and not self.control.ending:
            self._launch_probe()
            ending = self.rules.ending()
        return ending

    def _budget_left(self) -> float:
        return self.rules.budget_left - len(self.schedule.running) - len(self._held)

    def _launch(self, count: int) -> None:
        if count <= 0:
            return
        if self.evaluations.needs_start:  # the search would follow runs that may yet turn out to have failed
            points = [self.search.start]
        else:
            points = self.control.compute(partial(self.search.ask, count)) or []
        for point in points:
            if point in self.schedule.running or point in self._held:  # a search that started over asks for these again
                continue
            if stored := self.evaluations.at(point):
                self.schedule.untold[point] = stored
            elif self._budget_left() <= 0:
                self.search.withdraw(point)
            elif not self.control.ending:
                self._submit(point)

    def _launch_probe(self) -> None:
        if self._budget_left() > 0 and (point := self.control.compute(self.rules.probe)):
            self._is_probing = True
            self._plan(None)
            self._submit(point)

    def _submit(self, point: Point) -> None:
        self.schedule.running.add(point)
        self.evaluator.submit(self.evaluations.problem.encoding.decode(point))

    def _plan(self, ending: StudyEnd | None) -> None:
        awaits_probe = ending is not None and ending.state is State.FAILED and self._is_probing
        self.evaluator.plan(
            may_start=ending is None or awaits_probe or self.schedule.runs_waiting_points_after(ending),
            remaining=self.rules.budget_left - len(self._held),
            expected_seconds=self.rules.expected_seconds,
        )

    def _receive(self, message: Message, ending: StudyEnd | None) -> None:
        if isinstance(message, Unavailable):
            if not self.control.ending:
                self.control.ending = StudyEnd(State.FAILED, str(message))
                self.reporter.notice("`retry_for` is spent; stopping once the running simulations have ended")
            return
        if isinstance(message, BaseException):
            raise message
        if isinstance(message, str):
            self.reporter.notice(message)
            return
        if isinstance(message, Retracted):
            self._retract(message.numbers)
            return
        problem = self.evaluations.problem
        point = problem.encoding.encode(message.parameters)
        self.schedule.running.discard(point)
        self._is_probing = False
        start_is_running = self.search.start in self.schedule.running
        if isinstance(message, Withdrawn):
            is_left_for_next_session = ending is not None and ending.state in (State.INTERRUPTED, State.TIME)
            if not is_left_for_next_session:
                self.search.withdraw(point)
        elif start_is_running and has_unsized_vector(problem, message):
            self._held[point] = message
        else:
            self._finish(message)
        while self._held and not start_is_running:
            self._finish(self._held.pop(next(iter(self._held))))

    def _retract(self, numbers: frozenset[int]) -> None:
        """The search finds out with the next result, which is the success that exposed the worker."""
        self.evaluations.remove(numbers)
        untold = self.schedule.untold.items()
        self.schedule.untold = {point: each for point, each in untold if each.run.number not in numbers}

    def _finish(self, run: Run) -> None:
        evaluation = self._add(run)
        self.rules.raise_if_start_failed(evaluation)
        self.reporter.finished(evaluation)

    def _add(self, run: Run) -> Evaluation:
        evaluation = self.evaluations.add(run)
        self.schedule.untold[self.evaluations.point_of(run)] = evaluation
        self.rules.note(evaluation)
        return evaluation
