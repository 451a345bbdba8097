"""The loop: keep the workers busy with the queue's requests, and tell each result once it is on disk."""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import partial
from itertools import repeat

from rsdist.controller.attempts import Retracted
from rsdist.controller.confirmation import confirmation_batch
from rsdist.controller.control import WALL_TIME, Control
from rsdist.controller.dispatch import Ended, Message
from rsdist.controller.evaluations import Evaluation, Evaluations, has_unsized_vector
from rsdist.controller.point_evaluator import PointEvaluator
from rsdist.controller.progress import ProgressReporter
from rsdist.controller.requests import Batch, Closing, PointRequest, RequestQueue
from rsdist.controller.schedule import AsyncSchedule
from rsdist.controller.search import ResumableSearch
from rsdist.controller.status import State, StudyEnd
from rsdist.controller.steering import Steering
from rsdist.controller.stopping import StopRules
from rsdist.method.history.requests import Origin
from rsdist.problem.parameters import Point
from rsdist.simulator.execution.outage import Unavailable
from rsdist.store.records import Run
from rsdist.store.store import Store

_POLL_SECONDS = 0.1

# After these, the next session goes on from the snapshot of the last ask, with the points that were pending then.
CUT_SHORT = (State.FAILED, State.INTERRUPTED, State.TIME)


@dataclass
class Controller:
    """The one loop under `rsdist run` and `minimize`.

    It fills one queue with requests: the user's, stored points whose last stage has changed, the search's, a probe
    after a streak of failures, and at the end the batches of `closing` and the repetitions that confirm the best point.
    It looks each up among the stored runs, submits the new ones to the evaluator, and tells the search the results.
    When to ask and tell is for the schedule to say, and when to stop for the rules.
    """

    search: ResumableSearch
    evaluations: Evaluations
    evaluator: PointEvaluator
    schedule: AsyncSchedule
    rules: StopRules
    reporter: ProgressReporter
    control: Control
    closing: Closing | None = None
    _steering: Steering | None = field(default=None, init=False)
    _queue: RequestQueue = field(default_factory=RequestQueue, init=False)
    _batch: Batch | None = field(default=None, init=False)  # while it runs, the search is not asked

    def take_commands(self, store: Store, usable: Callable[[list[Run]], list[Run]]) -> None:
        """Let the user steer this session. `usable` picks the stored runs that apply to the study."""
        parts = store, self.search, self.evaluations, self.evaluator.simulations, self.control, usable
        self._steering = Steering(*parts, self._queue, self._retract)
        self._steering.review_points()  # an earlier session may have left some

    def run(self, redo: Iterable[tuple[Point, int]] = ()) -> StudyEnd:
        """Run until the rules say to stop and no simulation is left, or until there is no time to wait for them.

        The search is not asked before it has the results of the points in `redo`, each at its fidelity.
        """
        queue = self._queue
        self.control.meanwhile = self._steer_meanwhile if self._steering else None
        self.reporter.progress(None)
        for point, fidelity in redo:
            queue.waiting.append(queue.own(point, Origin.REDO, fidelity=fidelity))
        if self.closing and self.closing.ending:
            self._batch = Batch([], "run", "")
        else:
            self._resume_round()
        while True:
            if self._steering:
                self._steering.look()
                self._steering.catch_up()
            if queue.untold and self.schedule.may_tell(queue):
                results, queue.untold = queue.untold, {}
                self.control.compute(partial(self.search.tell, results))
            self._serve_user()
            ending = self._serve_batch(self._batch) if self._batch else self._serve_search()
            if ending and queue.is_idle and self._begin_batch(ending):
                continue
            if self._steering and self._steering.is_behind:  # the command may overturn the ending
                continue
            if self.control.is_urgent or not self.control.has_time(0):
                return ending or self.control.ending or WALL_TIME
            if ending and queue.is_idle:
                return ending
            self._plan(ending)
            self.reporter.progress(ending)
            for message in self.evaluator.collect(_POLL_SECONDS if queue.running else 0):
                self._receive(message, ending)

    def stop(self) -> None:
        """End the running simulations, and count those that finish meanwhile."""
        self.control.meanwhile = None
        self.evaluator.simulations.stop()
        for message in (*self.evaluator.collect(0), *(Ended(*each) for each in self._queue.held.items())):
            if isinstance(message, Retracted):
                self._retract(message.numbers)
            elif isinstance(message, Ended) and message.run and not message.request.repetition:
                self._add(message.request, message.run)

    def _resume_round(self) -> None:
        unfinished = self.schedule.unfinished_round(self.search.pending)
        if self.rules.ending() is None:
            self._ask(len(unfinished))
        else:
            self._queue.untold = {each: found for each in unfinished if (found := self._stored(each))}

    def _interruption(self, *, heeds_max_time: bool = False) -> StudyEnd | None:
        """What keeps even the points that are not the search's from starting."""
        if heeds_max_time:
            return self.control.ending or self.rules.ending_by_time()
        return self.control.ending or (None if self.control.has_time(self.rules.expected_seconds) else WALL_TIME)

    def _steer_meanwhile(self) -> None:
        """In another thread, while the loop's own is in a computation. It must not touch the search."""
        assert self._steering is not None
        self._steering.look()
        self._serve_user()
        if self.control.ending:
            self._plan(self.control.ending)
        if self.control.is_urgent:
            self.evaluator.simulations.stop()

    def _serve_user(self) -> None:
        queue = self._queue
        if self._interruption():
            queue.of_user.clear()  # the journal has them, and the next session finds them again
        elif queue.of_user:
            self._plan(None)
            while queue.of_user and (self._has_free_worker or self.evaluator.simulations.has_idle_worker):
                self._start(queue.of_user.popleft())

    def _serve_search(self) -> StudyEnd | None:
        """Start what the rules allow, and return the ending that holds afterwards, if any."""
        queue, ending = self._queue, self.rules.ending()
        if ending is not None:
            queue.waiting.clear()  # only points to redo wait here, and the next session finds them again
        elif any(each.origin is Origin.REDO for each in (*queue.running, *queue.untold, *queue.waiting)):
            self._plan(None)
            self._start_waiting()
        else:
            self._plan(None)
            left = self._budget_left()
            left = math.inf if self.evaluations.cheaper and left > 0 else left  # cheap points do not count
            self._ask(int(min(self.schedule.points_to_ask(queue, self.evaluator.capacity), left)))
            ending = self.rules.ending()
        if ending and ending.state is State.FAILED and queue.is_idle and not self.control.ending:
            if self._budget_left() > 0 and (point := self.control.compute(self.rules.probe)):
                queue.waiting.append(queue.own(point, Origin.PROBE))
                self._plan(None)
                self._start_waiting()
            ending = self.rules.ending()
        return ending

    def _ask(self, count: int) -> None:
        queue = self._queue
        if count <= 0:
            return
        if not self.evaluations.needs_start:
            requests = self.control.compute(partial(self.search.ask, count)) or []
            users = queue.places_under_way() if self._steering and self._steering.is_behind else set()
            for request in requests:
                if (request.point, request.fidelity) in users:  # the user gave it while the search was choosing
                    self.search.withdraw(request)
                else:
                    queue.waiting.append(request)
        elif not queue.is_running(self.search.start):  # the search would follow runs that may yet count as failed
            queue.waiting.append(queue.own(self.search.start, Origin.SEARCH))
        self._start_waiting()

    def _begin_batch(self, ending: StudyEnd) -> bool:
        """Queue the next batch of `closing`, or else the confirmation. False if there is none, or it is no time."""
        if (batch := self._next_batch(ending)) is None:
            return False
        self._batch = batch
        if batch.notice:
            self.reporter.notice(batch.notice)
        for point, repetition in zip(batch.points, batch.repetitions or repeat(0), strict=False):
            origin = Origin.CONFIRMATION if repetition else Origin.PROBE
            self._queue.waiting.append(self._queue.own(point, origin, repetition, purpose=batch.purpose))
        return True

    def _next_batch(self, ending: StudyEnd) -> Batch | None:
        has_ended, closing = ending.state not in CUT_SHORT, self.closing
        if closing and (has_ended or ending is closing.ending) and not self._interruption(heeds_max_time=True):
            self.search.save()
            if batch := self.control.compute(
                partial(closing.next_batch, self.evaluations, ending, self._budget_left())
            ):
                return batch
        if has_ended and self.evaluations.problem.confirm:
            self.search.save()
            return confirmation_batch(self.evaluations, self.control.compute(self.search.estimate))
        return None

    def _serve_batch(self, batch: Batch) -> StudyEnd | None:
        """As `_serve_search`, which has the word again afterwards, since a run of the batch may be the best so far."""
        if interruption := self._interruption(heeds_max_time=batch.purpose not in ("run", "confirm")):
            self._queue.waiting.clear()
        self._plan(interruption)
        self._start_waiting()
        if interruption or not self._queue.is_idle:
            return interruption
        if self.closing and self.closing.ending:
            return self.closing.ending
        self._batch = None
        return self._serve_search()

    def _budget_left(self) -> float:
        return self.rules.budget_left - self._queue.unfinished

    def _stored(self, request: PointRequest) -> Evaluation | None:
        return self.evaluations.levels[request.fidelity].at(request.point)

    @property
    def _has_free_worker(self) -> bool:
        return len(self._queue.running) < max(self.evaluator.capacity, 1)

    def _start_waiting(self) -> None:
        queue = self._queue
        while queue.waiting:
            is_paced = self._batch or queue.waiting[0].origin is Origin.REDO  # the search's come as workers do
            if is_paced and not self._has_free_worker:
                break
            self._start(queue.waiting.popleft())

    def _start(self, request: PointRequest) -> None:
        needs_budget = not request.repetition and request.fidelity < 0 and request.origin is not Origin.USER
        if not request.repetition and (stored := self._stored(request)):
            self._queue.untold[request] = stored
        elif needs_budget and self._budget_left() <= 0:
            self.search.withdraw(request)
        elif not self.control.ending:
            self._queue.running.add(request)
            self.evaluator.submit(request)

    def _plan(self, ending: StudyEnd | None) -> None:
        queue = self._queue
        is_failing = ending is not None and ending.state is State.FAILED
        awaits_probe = is_failing and any(each.origin is Origin.PROBE for each in queue.running)
        may_start = ending is None or awaits_probe or self.schedule.runs_waiting_points_after(ending)
        remaining = len(queue.running) + len(queue.waiting) if self._batch else self.rules.budget_left - len(queue.held)
        if not self._interruption() and (queue.of_user or any(each.origin is Origin.USER for each in queue.running)):
            may_start, remaining = True, max(remaining if may_start else 0, len(queue.running) + len(queue.of_user))
        self.evaluator.plan(may_start=may_start, remaining=remaining, expected_seconds=self.rules.expected_seconds)

    def _receive(self, message: Message, ending: StudyEnd | None) -> None:
        match message:
            case Unavailable():
                if not self.control.ending:
                    self.control.ending = StudyEnd(State.FAILED, str(message))
                    self.reporter.notice("`retry_for` is spent; stopping once the running simulations have ended")
            case BaseException():
                raise message
            case str():
                self.reporter.notice(message)
            case Retracted():  # the search finds out with the next result: the success that exposed the worker
                self._retract(message.numbers)
                if self._steering:
                    self._steering.review_points()
            case Ended():
                self._queue.running.discard(message.request)
                if not message.request.repetition:  # a later one is in the index, which is all that it is for
                    self._take_result(message.request, message.run, ending)

    def _take_result(self, request: PointRequest, run: Run | None, ending: StudyEnd | None) -> None:
        queue = self._queue
        start_is_running = queue.is_running(self.search.start)
        if run is None:
            is_left_for_next_session = ending is not None and ending.state in (State.INTERRUPTED, State.TIME)
            if not is_left_for_next_session:
                self.search.withdraw(request)
        elif start_is_running and request.fidelity < 0 and has_unsized_vector(self.evaluations.problem, run):
            queue.held[request] = run
        else:
            self._finish(request, run)
        while queue.held and not start_is_running:
            oldest = next(iter(queue.held))
            self._finish(oldest, queue.held.pop(oldest))

    def _retract(self, numbers: Collection[int]) -> None:
        """These simulations no longer count. The search finds out when it is next told something."""
        self.evaluations.remove(numbers)
        for request, evaluation in list(self._queue.untold.items()):
            if evaluation.run.number not in self.evaluations.levels[request.fidelity].by_number:
                del self._queue.untold[request]
                self.search.withdraw(request)

    def _finish(self, request: PointRequest, run: Run) -> None:
        evaluation = self._add(request, run)
        if request.fidelity < 0:  # a cheap run that fails does not bar the dear one
            self.rules.raise_if_start_failed(evaluation)
        self.reporter.finished(evaluation)

    def _add(self, request: PointRequest, run: Run) -> Evaluation:
        evaluation = self._queue.untold[request] = self.evaluations.levels[request.fidelity].add(run)
        if request.fidelity < 0:
            self.rules.note(evaluation)
        return evaluation
