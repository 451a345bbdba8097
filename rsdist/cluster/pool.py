"""Dask workers as the controller sees them: take a slot, run a task in it, give it back."""

import importlib.util
import secrets
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import CancelledError, wait
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

from rsdist.cluster import dask_internals
from rsdist.cluster.jobs import BatchSystem
from rsdist.cluster.keys import temporary_key
from rsdist.errors import RsdistError
from rsdist.simulator.execution.process import Lost
from rsdist.store.store import explained

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
Notify = Callable[[str], None]

_POLL_SECONDS = 0.2
_CONNECT_SECONDS = 10


@dataclass(eq=False)
class ConnectedWorker:
    address: str
    name: str
    threads: int
    slots: list["Slot"] = field(default_factory=list)
    is_gone: bool = False


@dataclass(frozen=True, eq=False)
class Slot:
    """The right to run one task."""

    worker: ConnectedWorker | None = None  # None: whichever the scheduler picks
    is_suspect: bool = False  # the task has lost its worker before, and may be what kills it


class Pool(ExitStack, ABC):
    """Runs up to `size` tasks at once on Dask workers.

    For each task, a thread of the controller calls `acquire`, `execute` and `release`. Leaving the `with` block ends
    whatever the pool has started. Dask is not imported until `start`.
    """

    _client: "Client"

    def __init__(self, size: int) -> None:
        super().__init__()
        self.size = size
        self.is_started = False
        self.expected_seconds = 0.0  # of the next simulation
        self.notify: Notify = print  # takes notices for the user, from any thread

    def start(self) -> None:
        if not self.is_started:
            self._start()
            self.is_started = True

    def warm_up(self) -> None:
        """Start before it is known that there is anything to run, unless that would submit jobs."""

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def acquire(self, turn: int, is_suspect: bool, give_up: Callable[[], bool]) -> Slot | None:
        """Wait for a free slot; None if `give_up` comes true first.

        The lowest `turn` is served first. No worker is given two suspect tasks at once.
        """

    def release(self, slot: Slot) -> None:
        """Give back a slot."""

    def want(self, count: float) -> None:
        """Note that at most `count` simulations are left to run, so that spare workers can be given back."""

    @property
    def capacity(self) -> int:
        """How many points are worth asking for: one that waits for a worker is stale by the time it runs."""
        return self.size

    @property
    def has_no_workers(self) -> bool:
        """Whether tasks that have a slot are nonetheless waiting for a worker."""
        return False

    @abstractmethod
    def waiting_for(self) -> str:
        """Completes "waiting for ..."; empty if no worker is missing."""

    def describe_loss(self, slot: Slot) -> str:
        """What to append to the message that a task was lost in this slot."""
        return ""

    def execute(self, slot: Slot, task: Callable[[], T], give_up: Callable[[], bool]) -> T:
        """Run the task, and return its result or raise its error.

        Raises Lost if its worker dies or `give_up` comes true. The task then ends its simulation by itself.
        """
        from distributed import KilledWorker

        async def outcome() -> T:
            try:
                return cast(T, await future)
            except (KilledWorker, CancelledError) as error:
                loss = Lost("its worker was lost")
                loss.times += dask_internals.retries_before(error)  # only a shared scheduler makes any
                raise loss from None
            except Exception as error:
                if future.status == "error":  # the task's own
                    raise
                raise Lost(f"its result could not be fetched ({error})") from error

        self._check_client()
        pinned = {"workers": [slot.worker.address]} if slot.worker else {}
        future: Any = self._client.submit(task, key=f"rsdist-{secrets.token_hex(8)}", pure=False, **pinned)
        answer = dask_internals.run_in_event_loop(self._client, outcome())
        try:
            while not wait([answer], timeout=_POLL_SECONDS).done:
                self._check_client()
                if give_up():
                    raise Lost("the run was stopped")
                if slot.worker and slot.worker.is_gone and not wait([answer], timeout=_POLL_SECONDS).done:
                    raise Lost("its worker was lost")
            return answer.result()
        finally:
            # Dask would run a finished task again, if its worker died while we held it. This ends `outcome` too.
            # Cancelling that instead would cancel every result that Dask is fetching along with this one.
            future.release()

    def _check_client(self) -> None:
        if not dask_internals.is_connected(self._client):
            raise RsdistError("the connection to the Dask scheduler was lost")


class SharedPool(Pool):
    """The workers of a scheduler that already runs, and is left running."""

    def __init__(self, size: int, scheduler: "Client | str") -> None:
        super().__init__(size)
        self._scheduler = scheduler

    def _start(self) -> None:
        from distributed import Client

        if not isinstance(self._scheduler, str):
            self._client = self._scheduler
            return
        try:
            self._client = Client(self._scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise RsdistError(f"cannot connect to the Dask scheduler at {self._scheduler}: {error}") from error
        self.callback(self._client.close)

    def acquire(self, turn: int, is_suspect: bool, give_up: Callable[[], bool]) -> Slot | None:
        # Its scheduler does the queueing: one that scales with its load must see the tasks.
        return None if give_up() else Slot()

    @property
    def has_no_workers(self) -> bool:
        return self.is_started and dask_internals.has_no_workers(self._client)

    def waiting_for(self) -> str:
        return "a worker to join the scheduler" if self.has_no_workers else ""


class OwnPool(Pool):
    """A scheduler of our own. A subclass starts its workers, and replaces those that end.

    The pool chooses each task's worker itself, so that no task starts on one whose job is about to end.
    """

    _host: str | None = "127.0.0.1"  # at which the scheduler listens
    _interface: str | None = None  # in place of a host
    _system: BatchSystem | None = None  # whose jobs the workers are

    def __init__(self, size: int, keys: Path, dashboard: str | None) -> None:
        super().__init__(size)
        self._keys = keys  # the folder for the scheduler's key, which workers must be able to read
        self._dashboard = dashboard
        self._address = ""  # of the scheduler
        self._workers: dict[str, ConnectedWorker] = {}
        self._queue: dict[int, bool] = {}  # whether each waiting task is suspect, by turn
        self._changed = threading.Condition()

    @abstractmethod
    def _start_workers(self) -> None: ...

    @abstractmethod
    def _check_workers(self) -> None:
        """Raise RsdistError if no workers are going to come."""

    @abstractmethod
    def _stop_workers(self) -> None: ...

    def _has_time(self, worker: ConnectedWorker) -> bool:
        """Whether the worker should take on another simulation."""
        return True

    def _start(self) -> None:
        from distributed import Client

        from rsdist.cluster.scheduler import WorkerEvents, own_scheduler

        with explained(f"write the scheduler's key to {self._keys}"):
            security = self.enter_context(temporary_key(self._keys, self._system))
        starting = own_scheduler(self._host, self._interface, self._keys, self._dashboard, is_local=not self._system)
        scheduler = self.enter_context(starting)
        scheduler.add_plugin(WorkerEvents(self._arrive, self._leave))
        self._address = scheduler.address
        self.callback(self._stop_workers)
        self._client = Client(self._address, security=security, set_as_default=False)
        self.callback(self._close_client)
        self._start_workers()
        if self._dashboard:
            host = self._dashboard.rpartition(":")[0] or self._host or "localhost"
            hint = "" if importlib.util.find_spec("bokeh") else " (its plots need `pip install bokeh`)"
            self.notify(f"Dask's dashboard is at http://{host}:{dask_internals.dashboard_port(scheduler)}/{hint}")

    def _close_client(self) -> None:
        with suppress(TimeoutError):
            self._client.close(timeout=5)

    def _arrive(self, address: str, name: str, threads: int) -> None:
        with self._changed:
            self._workers[address] = ConnectedWorker(address, name, threads)
            self._changed.notify_all()

    def _leave(self, address: str) -> None:
        with self._changed:
            if worker := self._workers.pop(address, None):
                worker.is_gone = True

    def acquire(self, turn: int, is_suspect: bool, give_up: Callable[[], bool]) -> Slot | None:
        with self._changed:
            self._queue[turn] = is_suspect
            try:
                while not give_up():
                    self._check_workers()
                    worker = self._free_worker(is_suspect)
                    if worker and not self._is_overtaking(turn):
                        worker.slots.append(Slot(worker, is_suspect))
                        return worker.slots[-1]
                    self._changed.wait(_POLL_SECONDS)
                return None
            finally:
                del self._queue[turn]
                self._changed.notify_all()

    def _is_overtaking(self, turn: int) -> bool:
        return any(other < turn and self._free_worker(is_suspect) for other, is_suspect in self._queue.items())

    def _free_worker(self, is_suspect: bool) -> ConnectedWorker | None:
        """The least busy worker that can take the task. One with too little time left is given back."""
        for worker in sorted(self._workers.values(), key=lambda worker: len(worker.slots)):
            if len(worker.slots) >= worker.threads or (is_suspect and any(slot.is_suspect for slot in worker.slots)):
                continue
            if self._has_time(worker):
                return worker
            self._leave(worker.address)
        return None

    def release(self, slot: Slot) -> None:
        assert slot.worker is not None
        with self._changed:
            slot.worker.slots.remove(slot)
            self._changed.notify_all()

    def _lacks_workers(self) -> bool:
        with self._changed:
            return self.is_started and sum(worker.threads for worker in self._workers.values()) < self.size
