"""Getting points simulated and recorded. Each point has a thread, so a slow ask or a slow disk holds up no other."""

import itertools
import math
import queue
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from rsdist.cluster.pool import Pool, Slot
from rsdist.controller.status import Activity, Running
from rsdist.parameter_values import ParameterValues
from rsdist.simulator.execution.process import Lost
from rsdist.simulator.outcome import FailureKind, Outcome
from rsdist.store.records import Run, Simulation
from rsdist.store.store import Store

MAX_LOSSES = 4  # then the point is recorded as failed
# A point that was lost this often may be what kills its workers. No two such points share a worker.
_LOSSES_OF_A_SUSPECT = 2
_STOPPING_SECONDS = 6.0


@dataclass(frozen=True)
class Withdrawn:
    """A point that was submitted, and is not going to be simulated."""

    parameters: ParameterValues


Message = Run | Withdrawn | str | BaseException  # a string is a notice for the user


class Work(ABC):
    """How a simulation is carried out: as a shell command in a directory, or as a call of a function."""

    @abstractmethod
    def task(self, simulation: Simulation) -> Callable[[], Outcome]:
        """What a Dask worker is to call."""

    def recover(self, simulation: Simulation, give_up: Callable[[], bool]) -> Outcome | None:
        """Wait until a lost run is sure to have ended, and return its outcome if it has one."""
        return None


class Evaluator(ABC):
    """Gets points simulated, and records each result in the store.

    Every submitted point comes back through `collect`: as a Run, which is on disk by then, or as Withdrawn.
    """

    def __init__(self, store: Store | None) -> None:
        self.messages: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._store = store
        self._numbers = itertools.count(1)  # used only without a store

    @abstractmethod
    def submit(self, parameters: ParameterValues) -> None: ...

    def collect(self, timeout: float) -> Iterator[Message]:
        """Yield the messages that have arrived, one at a time, so that none is dropped if the caller raises."""
        with suppress(queue.Empty):
            yield self.messages.get(timeout=timeout)
            while True:
                yield self.messages.get_nowait()

    @property
    def capacity(self) -> int:
        return 1

    def plan(self, *, may_start: bool, remaining: float, expected_seconds: float) -> None:  # noqa: B027
        """Say how much work is left. Unless `may_start`, points that still wait for a worker are withdrawn."""

    def activity(self) -> Activity:
        return Activity()

    def stop(self) -> None:  # noqa: B027
        """End the running simulations. Those that finish meanwhile can still be collected."""

    def _new_simulation(self, parameters: ParameterValues) -> Simulation:
        return self._store.new_simulation(parameters) if self._store else Simulation(next(self._numbers), parameters)

    def _record(self, simulation: Simulation, outcome: Outcome) -> None:
        run = simulation.finished(outcome)
        if self._store:
            self._store.append([run.to_record()])
        self.messages.put(run)


class InlineEvaluator(Evaluator):
    """Calls the function at once, in the caller's thread."""

    def __init__(self, store: Store | None, call: Callable[[ParameterValues], Outcome]) -> None:
        super().__init__(store)
        self._call = call

    def submit(self, parameters: ParameterValues) -> None:
        self._record(self._new_simulation(parameters), self._call(parameters))


class Dispatcher(Evaluator):
    """Runs each simulation on a worker of a pool, and runs its point again if the simulation is lost.

    The pool is started by the first point, so a finished study submits no job.
    """

    def __init__(self, store: Store | None, pool: Pool, work: Work) -> None:
        super().__init__(store)
        pool.notify = self.messages.put
        self._pool, self._work = pool, work
        self._may_start = True
        self._stop_deadline = math.inf  # set by `stop`: how long to wait for simulations to end
        self._threads: list[threading.Thread] = []
        self._running: dict[int, Running] = {}

    def submit(self, parameters: ParameterValues) -> None:
        self._pool.start()
        simulation = self._new_simulation(parameters)
        thread = threading.Thread(target=self._run_until_settled, args=(simulation,), name="rsdist-run", daemon=True)
        self._threads = [other for other in self._threads if other.is_alive()] + [thread]
        thread.start()

    @property
    def capacity(self) -> int:
        return self._pool.capacity

    def plan(self, *, may_start: bool, remaining: float, expected_seconds: float) -> None:
        self._may_start = may_start
        self._pool.expected_seconds = expected_seconds
        self._pool.want(remaining if may_start else 0)

    def activity(self) -> Activity:
        running = () if self._pool.has_no_workers else tuple(self._running.copy().values())
        waiting = max(0, sum(thread.is_alive() for thread in self._threads) - len(running))
        return Activity(running, waiting, self._pool.waiting_for())

    def stop(self) -> None:
        self._pool.want(0)
        self._stop_deadline = time.monotonic() + _STOPPING_SECONDS
        for thread in self._threads:
            thread.join(timeout=max(0.0, self._stop_deadline + 2 - time.monotonic()))

    def _is_stopped(self) -> bool:
        return self._stop_deadline < math.inf

    def _may_not_start(self) -> bool:
        return not self._may_start or self._is_stopped()

    def _should_abandon(self) -> bool:
        return self._is_stopped() or (not self._may_start and self._pool.has_no_workers)

    def _stop_has_timed_out(self) -> bool:
        return time.monotonic() > self._stop_deadline

    def _run_until_settled(self, simulation: Simulation) -> None:
        """Make attempts until the point has a result or is withdrawn. This runs in the point's own thread."""
        try:
            rank, losses = simulation.number, 0
            while True:
                slot = self._pool.acquire(rank, losses >= _LOSSES_OF_A_SUSPECT, self._may_not_start)
                if slot is None:
                    self.messages.put(Withdrawn(simulation.parameters))
                    return
                if not (new_losses := self._attempt(simulation, slot, losses)):
                    return
                losses += new_losses
                simulation = self._new_simulation(simulation.parameters)
        except Lost:  # it was stopped, and has not been seen to end; the next session looks into its directory
            self.messages.put(Withdrawn(simulation.parameters))
        except BaseException as error:
            self.messages.put(error)

    def _attempt(self, simulation: Simulation, slot: Slot, losses: int) -> int:
        """Run one simulation. Return 0 if it gave a result, and else the number of losses that it counts for."""
        number, since, worker = simulation.number, time.time(), slot.worker.name if slot.worker else None
        self._running[number] = Running(number, simulation.parameters, since, worker)
        try:
            outcome: Outcome | None = self._pool.execute(slot, self._work.task(simulation), self._should_abandon)
        except Lost as loss:
            ended, cause = time.time(), str(loss) + ("" if self._is_stopped() else self._pool.describe_loss(slot))
            outcome, times = self._work.recover(simulation, self._stop_has_timed_out), loss.times
            if outcome is None and losses + times >= MAX_LOSSES and not self._may_not_start():
                reason = f"given up after {losses + times} tries; the last time, {cause}"
                outcome = Outcome({}, reason, FailureKind.LOST, since, ended, worker, tries=losses + times)
        finally:
            del self._running[number]
            self._pool.release(slot)
        if outcome is not None:
            self._record(simulation, outcome)
            return 0
        if self._store:
            self._store.append([simulation.lost(cause, since, ended, worker).to_record()])
        if not self._may_not_start():
            self.messages.put(f"run {number:04d} did not finish: {cause}; its point runs again")
        return times
