"""A pool with a scheduler of its own, which picks the worker for each task and watches over its workers."""

import bisect
import importlib.util
import threading
import time
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from rsdist.cluster import dask_internals
from rsdist.cluster.jobs import BatchSystem
from rsdist.cluster.keys import temporary_key
from rsdist.cluster.open_files import make_room_for
from rsdist.cluster.pool import ConnectedWorker, Pool, Slot, SlotRequest
from rsdist.errors import explained

_LONGEST_LOOK_SECONDS = 2.0  # after a longer gap between two looks at a worker, it was the controller that stood still


@dataclass(eq=False)
class _Waiter:
    request: SlotRequest
    slot: Slot | None = None
    is_served: threading.Event = field(default_factory=threading.Event)


class OwnPool(Pool):
    """A scheduler of our own. A subclass starts its workers, and replaces those that end.

    The pool chooses each task's worker itself, so that no task starts on one whose job is about to end, or on one that
    it has failed on. A worker that falls silent in the middle of a task is given up.
    """

    _host: str | None = "127.0.0.1"  # at which the scheduler listens
    _interface: str | None = None  # in place of a host
    _system: BatchSystem | None = None  # whose jobs the workers are
    _frozen_after_seconds: float  # of silence

    def __init__(self, size: int, keys: Path, dashboard: str | None) -> None:
        super().__init__(size)
        self._keys = keys  # the folder for the scheduler's key, which workers must be able to read
        self._dashboard = dashboard
        self._address = ""  # of the scheduler
        self._workers: dict[str, ConnectedWorker] = {}  # by address
        self._waiters: list[_Waiter] = []  # by turn
        self._lock = threading.RLock()

    @abstractmethod
    def _start_workers(self) -> None: ...

    @abstractmethod
    def _scale_workers(self) -> None:
        """Called with the lock held, when `size` has changed after the start."""

    @abstractmethod
    def _check_workers(self) -> None:
        """Raise RsdistError if no workers are going to come."""

    @abstractmethod
    def _stop_workers(self) -> None: ...

    @abstractmethod
    def _may_be_silent(self, worker: ConnectedWorker) -> bool:
        """Whether there is a harmless reason for which the worker might send no heartbeat."""

    def _processes(self) -> int:
        """How many workers will connect."""
        return self.size

    def _start(self) -> None:
        from distributed import Client

        from rsdist.cluster.scheduler import WorkerEvents, own_scheduler

        self._fit_open_files()
        with explained(f"write the scheduler's key to {self._keys}"):
            security = self.enter_context(temporary_key(self._keys, self._system))
        self._scheduler = self.enter_context(own_scheduler(self._host, self._interface, self._keys, self._dashboard))
        self._scheduler.add_plugin(WorkerEvents(self._arrive, self._leave))
        self._address = self._scheduler.address
        self.callback(self._stop_workers)
        self._client = Client(self._address, security=security, set_as_default=False)
        self.callback(self._close_client)
        self._start_workers()
        if self._dashboard:
            host = self._dashboard.rpartition(":")[0] or self._host or "localhost"
            hint = "" if importlib.util.find_spec("bokeh") else " (its plots need `pip install bokeh`)"
            port = dask_internals.dashboard_port(self._scheduler)
            self.notify(f"Dask's dashboard is at http://{host}:{port}/{hint}")

    def _fit_open_files(self) -> None:
        have_heartbeats = self._system is None or bool(self._dashboard)
        self.size = make_room_for(self._processes(), self.notify, have_heartbeats=have_heartbeats) or self.size

    def _resize(self, workers: int) -> None:
        with self._lock:
            self.size = workers
            if self.is_started:
                self._fit_open_files()
                self._scale_workers()
                self._serve()

    def _close_client(self) -> None:
        with suppress(TimeoutError):
            self._client.close(timeout=5)

    def _arrive(self, worker: ConnectedWorker) -> None:
        with self._lock:
            self._workers[worker.address] = worker
            self._serve()

    def _leave(self, address: str) -> None:
        """The worker is gone, or the pool has no more use for it."""
        with self._lock:
            if worker := self._workers.pop(address, None):
                worker.is_gone = True

    def acquire(self, request: SlotRequest, give_up: Callable[[], bool]) -> Slot | None:
        waiter = _Waiter(request)
        with self._lock:
            bisect.insort(self._waiters, waiter, key=lambda each: each.request.turn)
            self._serve()
        try:
            while not give_up():
                self._check_workers()
                if waiter.is_served.wait(self._poll_seconds) and not give_up():
                    slot, waiter.slot = waiter.slot, None
                    return slot
                with self._lock:
                    if self._waiters[:1] == [waiter]:  # for all of them: a worker may have been resumed, say
                        self._serve()
            return None
        finally:
            with self._lock:
                self._waiters = [each for each in self._waiters if each is not waiter]
                if waiter.slot:
                    self.release(waiter.slot)

    def _serve(self) -> None:
        """Give free slots to the tasks that wait, in their turn. The caller holds the lock."""
        candidates = list(self._workers.values()) if self._waiters else []
        free = [worker for worker in candidates if len(worker.slots) < worker.threads and self._is_ready(worker)]
        free = [worker for worker in free if not worker.is_gone]  # one that was not ready may have taken others along
        room = self.size - sum(len(worker.slots) for worker in candidates)
        for waiter in list(self._waiters):
            if not free or room <= 0:
                return
            if worker := self._choose(free, waiter.request):
                waiter.slot = Slot(worker, waiter.request.is_suspect)
                worker.slots.append(waiter.slot)
                self._waiters.remove(waiter)
                waiter.is_served.set()
                room -= 1
            free = [each for each in free if len(each.slots) < each.threads and not each.is_gone]

    def _is_ready(self, worker: ConnectedWorker) -> bool:
        """Whether the worker should take on another simulation."""
        return True

    def _choose(self, free: list[ConnectedWorker], request: SlotRequest) -> ConnectedWorker | None:
        """One of the workers that can take the task."""
        if request.is_suspect:
            free = [worker for worker in free if not any(slot.is_suspect for slot in worker.slots)]
        return min(free, key=self._preference, default=None)

    def _preference(self, worker: ConnectedWorker) -> tuple[float, ...]:
        """The free worker with the lowest gets the next task."""
        return (len(worker.slots),)

    def release(self, slot: Slot) -> None:
        assert slot.worker is not None
        with self._lock:
            slot.worker.slots.remove(slot)
            self._serve()

    def _watch(self, worker: ConnectedWorker) -> None:
        now, heard = time.monotonic(), dask_internals.last_heartbeat(self._scheduler, worker.address)
        if heard != worker.last_heartbeat or self._may_be_silent(worker):
            worker.silent_seconds = 0.0
        else:
            worker.silent_seconds += min(now - worker.last_watched, _LONGEST_LOOK_SECONDS)
        worker.last_heartbeat, worker.last_watched = heard, now
        if worker.silent_seconds > self._frozen_after_seconds:
            with self._lock:
                if not worker.is_gone:
                    self.notify(f"{worker.name} has been silent for {worker.silent_seconds:.0f} s, and is replaced")
                    self._end_frozen(worker)

    def _end_frozen(self, worker: ConnectedWorker) -> None:
        self._leave(worker.address)

    def _lacks_workers(self) -> bool:
        with self._lock:
            return self.is_started and sum(worker.threads for worker in self._workers.values()) < self.size
