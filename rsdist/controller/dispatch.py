"""Getting simulations run and recorded. Each has a thread, so a slow ask or a slow disk holds up no other."""

import itertools
import queue
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from rsdist.cluster.pool import Pool
from rsdist.controller.attempts import Attempts, Retracted, Work
from rsdist.controller.requests import PointRequest
from rsdist.controller.status import Activity
from rsdist.parameter_values import ParameterValues
from rsdist.simulator.execution.outage import Unavailable
from rsdist.simulator.outcome import Outcome
from rsdist.store.records import Run, Simulation
from rsdist.store.store import Store

_STOPPING_SECONDS = 6.0


@dataclass(frozen=True)
class Ended:
    """A simulation of a request, or the whole request, is over."""

    request: PointRequest
    run: Run | None  # None if it was withdrawn, and is not going to be run


Message = Ended | Retracted | str | BaseException  # a string is a notice for the user


class Evaluator(ABC):
    """Gets simulations run, and records each result in the store.

    Every submitted simulation comes back through `collect`: as `Ended`. Its run is on disk by then.
    """

    def __init__(self, store: Store | None) -> None:
        self.messages: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._store = store
        self._numbers = itertools.count(1)  # used only without a store

    @abstractmethod
    def submit(
        self, request: PointRequest, parameters: ParameterValues, has_failed: threading.Event, **details: Any
    ) -> None:
        """Start one simulation, with the keywords of its `Simulation`.

        The simulations of a point share `has_failed`. The first that fails sets it, and those that wait are dropped.
        """

    def collect(self, timeout: float) -> Iterator[Message]:
        """Yield the messages that have arrived, one at a time, so that none is dropped if the caller raises."""
        with suppress(queue.Empty):
            yield self.messages.get(timeout=timeout)
            while True:
                yield self.messages.get_nowait()

    @property
    def capacity(self) -> int:
        return 1

    @property
    def has_idle_worker(self) -> bool:
        """It knows of the simulations that have ended, even if they have not been collected."""
        return False

    def plan(self, *, may_start: bool, remaining: float, expected_seconds: float) -> None:  # noqa: B027
        """Say how much work is left. Unless `may_start`, simulations that still wait for a worker are withdrawn."""

    def resize(self, workers: int) -> int:
        """Run so many simulations at once from now on. Returns the number that is in force."""
        return 1

    def activity(self) -> Activity:
        return Activity()

    def stop(self) -> None:  # noqa: B027
        """End the running simulations. Those that finish meanwhile can still be collected."""

    def _new_simulation(self, parameters: ParameterValues, details: dict[str, Any]) -> Simulation:
        if self._store:
            return self._store.new_simulation(parameters, **details)
        return Simulation(next(self._numbers), parameters, **details)


class InlineEvaluator(Evaluator):
    """Calls the function at once, in the caller's thread."""

    def __init__(self, store: Store | None, call: Callable[[Simulation], Outcome]) -> None:
        super().__init__(store)
        self._call = call

    def submit(
        self, request: PointRequest, parameters: ParameterValues, has_failed: threading.Event, **details: Any
    ) -> None:
        if has_failed.is_set():
            self.messages.put(Ended(request, None))
            return
        simulation = self._new_simulation(parameters, details)
        run = simulation.finished(self._call(simulation))
        if run.outcome.failure is not None:
            has_failed.set()
        if self._store:
            self._store.append([run.to_record()])
        self.messages.put(Ended(request, run))


class Dispatcher(Evaluator):
    """Runs each simulation on a worker of a pool, in as many `Attempts` as it takes.

    The pool is started by the first simulation, so a finished study submits no job.
    """

    def __init__(self, store: Store | None, pool: Pool, work: Work) -> None:
        super().__init__(store)
        pool.notify = self.messages.put
        self._pool, self._work = pool, work
        self._attempts = Attempts(store, pool, work, self._next_attempt, self.messages.put)
        self._threads: list[threading.Thread] = []

    def submit(
        self, request: PointRequest, parameters: ParameterValues, has_failed: threading.Event, **details: Any
    ) -> None:
        self._pool.start()
        simulation = self._new_simulation(parameters, details)
        thread = threading.Thread(
            target=self._run, args=(request, simulation, has_failed), name="rsdist-run", daemon=True
        )
        self._threads = [other for other in self._threads if other.is_alive()] + [thread]
        thread.start()

    @property
    def capacity(self) -> int:
        return self._pool.capacity

    @property
    def has_idle_worker(self) -> bool:
        return sum(thread.is_alive() for thread in self._threads) < self.capacity

    def plan(self, *, may_start: bool, remaining: float, expected_seconds: float) -> None:
        self._attempts.may_start = may_start
        self._pool.expected_seconds = expected_seconds
        self._pool.want(remaining if may_start else 0)

    def resize(self, workers: int) -> int:
        self._pool.resize(workers)
        return self._pool.size

    def activity(self) -> Activity:
        live = () if self._pool.has_no_workers else self._attempts.running.copy().values()
        running = tuple(replace(each, watched=each.watched.copy()) for each in live)
        waiting = max(0, sum(thread.is_alive() for thread in self._threads) - len(running))
        return Activity(running, waiting, self._pool.waiting_for())

    def stop(self) -> None:
        self._pool.want(0)
        self._attempts.stop_deadline = deadline = time.monotonic() + _STOPPING_SECONDS
        for thread in self._threads:
            thread.join(timeout=max(0.0, deadline + 2 - time.monotonic()))

    def _next_attempt(self, simulation: Simulation) -> Simulation:
        return self._store.next_attempt(simulation) if self._store else replace(simulation, number=next(self._numbers))

    def _run(self, request: PointRequest, simulation: Simulation, has_failed: threading.Event) -> None:
        try:
            run = self._work.result(simulation, partial(self._attempts.run, has_failed=has_failed))
            if run and run.outcome.failure is not None:  # it may be one that it only shares
                has_failed.set()
            self.messages.put(Ended(request, run))
        except BaseException as error:
            self.messages.put(error)
            if isinstance(error, Unavailable):  # the controller goes on until the other simulations have ended
                self.messages.put(Ended(request, None))
