"""Running one simulation to a result that can be believed, in as many attempts as its workers make necessary."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from rsdist.cluster.pool import ConnectedWorker, Failures, Pool, Slot, SlotRequest, WorkerFault
from rsdist.controller.mishaps import Mishaps
from rsdist.controller.status import Running, counted
from rsdist.errors import RsdistError
from rsdist.simulator.execution.process import Lost
from rsdist.simulator.outcome import FailureKind, Outcome
from rsdist.store.records import Run, Simulation
from rsdist.store.store import Store

# `Mishaps` raises these limits where other simulations have such mishaps too.
MAX_LOSSES = 4  # that the simulation may have caused; then it is recorded as failed
_MAX_WORKER_FAULTS = 3  # then it is not the workers, and the study stops
_MAX_EARLY_LOSSES = 8  # before its command began; then no worker can run it, and the study stops
# A simulation that was lost this often may be what kills its workers. No two such simulations share a worker.
_LOSSES_OF_A_SUSPECT = 2
_MOST_PREPARED_AT_ONCE = 32  # each holds a file open, for long if the file system is slow
_SECONDS_BETWEEN_PAUSE_NOTICES = 10  # an outage puts off every running simulation
_LOOKS_PER_SECOND = 40  # for all simulations together: each opens a file, on a file system that others share


class Work(ABC):
    """How a simulation is carried out: as a shell command in a directory, or as a call of a function."""

    @abstractmethod
    def task(self, simulation: Simulation) -> Callable[[], Outcome]:
        """What a Dask worker is to call."""

    def result(self, simulation: Simulation, execute: Callable[[Simulation], Run | None]) -> Run | None:
        """Its run, by calling `execute` for each part of it that has to be run. None if that gives None."""
        return execute(simulation)

    def recover(self, simulation: Simulation, give_up: Callable[[], bool]) -> Outcome | None:
        """Wait until a lost run is sure to have ended, and return its outcome if it has one."""
        return None

    def last_pause(self, simulation: Simulation) -> str | None:
        """Why a running simulation has last been put off, if it has."""
        return None

    def look_after(self, simulation: Simulation, seconds: float) -> dict[str, float | None]:
        """Called now and then for a simulation that has had its worker this long. Returns its watched values."""
        return {}

    def had_begun(self, simulation: Simulation) -> bool:
        """Whether a lost run may have got as far as the user's code."""
        return True


@dataclass(frozen=True)
class Retracted:
    """Failures that were reported, and have turned out to be their worker's. The store no longer counts them."""

    numbers: frozenset[int]


@dataclass
class _Tries:
    """What became of the earlier attempts at a simulation."""

    turn: int
    losses: list[Slot] = field(default_factory=list)
    early_losses: list[Slot] = field(default_factory=list)
    worker_faults: list[Slot] = field(default_factory=list)
    failures: Failures = field(default_factory=list)
    failed_on: ConnectedWorker | None = None  # the last worker with a failure or a fault


class Attempts:
    """Runs simulations on a pool's workers, and records every attempt in the store.

    An attempt is repeated, as a new simulation in a new directory, if it was lost, if its worker could not do its own
    part, or if it failed and the pool suspects the worker. Only the last attempt counts. Each call of `run` blocks, and
    has a thread to itself.

    `renew` makes the next attempt's simulation, and `post` takes notices for the user and retractions.
    """

    def __init__(
        self,
        store: Store | None,
        pool: Pool,
        work: Work,
        renew: Callable[[Simulation], Simulation],
        post: Callable[[str | Retracted], None],
    ) -> None:
        self.running: dict[int, Running] = {}  # by number
        self.may_start = True  # otherwise the simulations that wait for a worker are withdrawn
        self.stop_deadline = math.inf  # once set, running simulations are ended, and waited for until then
        self._store, self._pool, self._work, self._renew, self._post = store, pool, work, renew, post
        self._preparing = threading.Semaphore(_MOST_PREPARED_AT_ONCE)
        self._pauses_shown_at = -math.inf
        self._losses = Mishaps(MAX_LOSSES, pool.was_taken_away)
        self._early_losses = Mishaps(_MAX_EARLY_LOSSES, pool.was_taken_away)
        self._worker_faults = Mishaps(_MAX_WORKER_FAULTS)

    def run(self, simulation: Simulation, has_failed: threading.Event) -> Run | None:
        """The result, which is on disk by then. None if the study stopped, or its point failed, before there was one.

        `has_failed` is shared by the simulations of the point, and is set here if this one fails.
        """
        tries = _Tries(simulation.number)
        while slot := self._pool.acquire(self._request(tries), lambda: self._may_not_start() or has_failed.is_set()):
            try:
                if has_failed.is_set():
                    break
                if run := self._attempt(simulation, slot, tries):
                    if run.outcome.failure is not None:
                        has_failed.set()  # before another case of the point can take the slot
                    if run.outcome.kind != FailureKind.LOST:
                        self._losses.note_finished(tries.losses)
                        self._worker_faults.note_finished(tries.worker_faults)
                    return run
            except Lost:  # it was stopped, and has not been seen to end; the next session looks into its directory
                return None
            finally:
                self._pool.release(slot)
            simulation = self._renew(simulation)
        if self._store and has_failed.is_set():
            dropped = replace(simulation.lost("another simulation of its point had failed"), cause="dropped")
            self._store.append([dropped.to_record()])
        return None

    def _request(self, tries: _Tries) -> SlotRequest:
        is_suspect = len(tries.losses) >= _LOSSES_OF_A_SUSPECT
        return SlotRequest(tries.turn, is_suspect, failed_on=tries.failed_on, needs_other_node=len(tries.failures) > 1)

    def _is_stopped(self) -> bool:
        return self.stop_deadline < math.inf

    def _may_not_start(self) -> bool:
        return not self.may_start or self._is_stopped()

    def _watch(self, simulation: Simulation) -> Callable[[], bool]:
        """What the pool calls while the simulation runs. It shows how that stands, and says whether to give up."""
        seen, looked_at = None, time.monotonic()

        def should_abandon() -> bool:
            nonlocal seen, looked_at
            earlier, now = seen, time.monotonic()
            if now > looked_at + len(self.running) / _LOOKS_PER_SECOND:
                seen, looked_at = self._work.last_pause(simulation) or seen, now
                if running := self.running.get(simulation.number):
                    running.watched.update(self._work.look_after(simulation, time.time() - running.since))
            if seen != earlier and now > self._pauses_shown_at + _SECONDS_BETWEEN_PAUSE_NOTICES:
                self._pauses_shown_at = now
                self._post(f"{simulation.label} has to wait, for {seen}")
            return self._is_stopped() or (not self.may_start and self._pool.has_no_workers)

        return should_abandon

    def _attempt(self, simulation: Simulation, slot: Slot, tries: _Tries) -> Run | None:
        number, since, worker = simulation.number, time.time(), slot.worker.name if slot.worker else None
        self.running[number] = Running(
            number, simulation.parameters, since, worker, simulation.case, simulation.stage, simulation.fidelity
        )
        try:
            with self._preparing:
                task = self._work.task(simulation)
            outcome: Outcome | None = self._pool.execute(slot, task, self._watch(simulation))
        except Lost as loss:
            outcome = self._after_loss(simulation, slot, tries, loss)
        finally:
            del self.running[number]
        return None if outcome is None else self._settle(simulation.finished(outcome), slot, tries)

    def _after_loss(self, simulation: Simulation, slot: Slot, tries: _Tries, loss: Lost) -> Outcome | None:
        """The outcome that the simulation left behind, or the failure of one that is given up, or else None."""
        running, ended = self.running[simulation.number], time.time()
        cause = str(loss) + ("" if self._is_stopped() else self._pool.describe_loss(slot))
        if outcome := self._work.recover(simulation, lambda: time.monotonic() > self.stop_deadline):
            return outcome
        if isinstance(loss, WorkerFault):
            tries.worker_faults.append(slot)
            tries.failed_on = slot.worker
        elif self._work.had_begun(simulation):
            tries.losses += [slot] * loss.times
        else:
            tries.early_losses.append(slot)
        # Asked twice, since the study may be stopped while we wait to learn how the jobs ended.
        if not self._may_not_start() and self._losses.are_too_many(tries.losses) and not self._may_not_start():
            count = self._losses.count(tries.losses)
            reason = f"given up after {count} tries; the last time, {cause}"
            return Outcome({}, reason, FailureKind.LOST, running.since, ended, running.worker, tries=count)
        if self._store:
            self._store.append([simulation.lost(cause, running.since, ended, running.worker).to_record()])
        if self._worker_faults.are_too_many(tries.worker_faults):
            raise RsdistError(str(loss))
        if not self._may_not_start() and self._early_losses.are_too_many(tries.early_losses):
            raise RsdistError(
                f"one simulation was lost {len(tries.early_losses)} times before its command began; the last time, "
                f"{cause}\nIts point does not count as failed. See whether the workers have enough memory."
            )
        if not self._may_not_start():
            self._post(f"{simulation.label} did not finish: {cause}; its point runs again")
        if isinstance(loss, WorkerFault) and slot.worker:
            self._pool.retire(slot.worker, "it could not use the store")
        return None

    def _settle(self, run: Run, slot: Slot, tries: _Tries) -> Run | None:
        """Record a finished attempt. None if it is a failure that needs a second opinion."""
        # Otherwise the simulator was not run at all, or has itself shown that the point is hopeless.
        tests_worker = run.outcome.kind not in (FailureKind.PLACEHOLDER, FailureKind.ABORTED)
        if tests_worker and slot.worker and self._pool.doubts(slot, run.outcome, tries.failures):
            tries.failures.append((slot.worker, run.outcome))
            tries.failed_on = slot.worker
            if self._store:
                self._store.append_doubted(run)
            self._post(f"{run.label} failed: {run.outcome.failure}; trying its point on another worker")
            return None
        if self._store:
            self._store.append([run.to_record()])
        if tests_worker and (numbers := self._pool.accept(slot, run.number, run.outcome, tries.failures)):
            if self._store:
                discarded = self._store.discard(numbers, "worker", "its worker was at fault")
            self._post(f"taking back {counted(len(numbers), 'failure')} of doubtful workers, and the budget for them")
            self._post(Retracted(frozenset(discarded if self._store else numbers)))
        return run
