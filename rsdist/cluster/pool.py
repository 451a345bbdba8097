"""Dask workers as the controller sees them: take a slot, run a task in it, give it back."""

import importlib.util
import secrets
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import CancelledError, wait
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self, TypeVar

from rsdist.cluster import dask_internals
from rsdist.cluster.keys import Keys, security_from
from rsdist.cluster.provider import WorkerProvider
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
class _ConnectedWorker:
    address: str
    name: str
    threads: int
    slots: list["Slot"] = field(default_factory=list)
    is_gone: bool = False


@dataclass(frozen=True, eq=False)
class Slot:
    """The right to run one task."""

    worker: _ConnectedWorker | None = None  # None: whichever the scheduler picks
    is_suspect: bool = False  # the task has lost its worker before, and may be what kills it


class Pool(ABC):
    """Runs up to `size` tasks at once on Dask workers.

    For each task, a thread of the controller calls `acquire`, `execute` and `release`. Leaving the `with` block ends
    whatever the pool has started. Dask is not imported until `start`.
    """

    _client: "Client"

    def __init__(self, size: int) -> None:
        self.size = size
        self.is_started = False
        self.expected_seconds = 0.0  # of the next simulation
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def start(self) -> None:
        if not self.is_started:
            self._start()
            self.is_started = True

    def warm_up(self) -> None:  # noqa: B027
        """Start before it is known that there is anything to run, unless that would submit jobs."""

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def acquire(self, turn: int, is_suspect: bool, give_up: Callable[[], bool]) -> Slot | None:
        """Wait for a free slot; None if `give_up` comes true first.

        The lowest `turn` is served first. No worker is given two suspect tasks at once.
        """

    def release(self, slot: Slot) -> None:  # noqa: B027
        """Give back a slot."""

    def want(self, count: float) -> None:  # noqa: B027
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
                result: T = await future
            except (KilledWorker, CancelledError) as error:
                loss = Lost("its worker was lost")
                loss.times += dask_internals.retries_before(error)  # only a shared scheduler makes any
                raise loss from None
            except Exception as error:
                if future.status == "error":  # the task's own
                    raise
                raise Lost(f"its result could not be fetched ({error})") from error
            return result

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
        self._stack.callback(self._client.close)

    def acquire(self, turn: int, is_suspect: bool, give_up: Callable[[], bool]) -> Slot | None:
        # Its scheduler does the queueing: one that scales with its load must see the tasks.
        return None if give_up() else Slot()

    @property
    def has_no_workers(self) -> bool:
        return self.is_started and dask_internals.has_no_workers(self._client)

    def waiting_for(self) -> str:
        return "a worker to join the scheduler" if self.has_no_workers else ""


class OwnPool(Pool):
    """A scheduler of our own, with workers from a provider.

    The pool chooses each task's worker itself, so that no task starts on one whose job is about to end.
    """

    def __init__(self, size: int, provider: WorkerProvider, notify: Notify, dashboard: str | None = None) -> None:
        super().__init__(size)
        self._provider, self._notify, self._dashboard = provider, notify, dashboard
        self._has_queue = provider.batch_system is not None
        self._workers: dict[str, _ConnectedWorker] = {}
        self._queue: dict[int, bool] = {}  # whether each waiting task is suspect, by turn
        self._changed = threading.Condition()
        self._stack.callback(provider.close)

    def _start(self) -> None:
        from distributed import Client

        from rsdist.cluster.scheduler import OwnScheduler, WorkerEvents

        provider = self._provider
        with ExitStack() as stack:
            with explained(f"write the scheduler's key to {provider.keys}"):
                stack.callback(Keys(provider.keys, provider.batch_system).close)
            security = security_from(provider.keys)
            scheduler = OwnScheduler(provider, security, self._dashboard, WorkerEvents(self._arrive, self._leave))
            stack.callback(scheduler.close)
            stack.push(self._stack.pop_all())  # the provider stops before its jobs are cancelled
            self._client = Client(scheduler.address, security=security, set_as_default=False)
            stack.callback(self._close_client)
            provider.start(scheduler.address)
            self._stack = stack.pop_all()
        if self._dashboard:
            host = self._dashboard.rpartition(":")[0] or provider.listen_at()[0] or "localhost"
            hint = "" if importlib.util.find_spec("bokeh") else " (its plots need `pip install bokeh`)"
            self._notify(f"Dask's dashboard is at http://{host}:{scheduler.dashboard_port}/{hint}")

    def warm_up(self) -> None:
        if not self._has_queue:
            self.start()

    def _close_client(self) -> None:
        with suppress(TimeoutError):
            self._client.close(timeout=5)

    def _arrive(self, address: str, name: str, threads: int) -> None:
        with self._changed:
            self._provider.arrived(name)
            self._workers[address] = _ConnectedWorker(address, name, threads)
            self._changed.notify_all()

    def _leave(self, address: str) -> None:
        with self._changed:
            if worker := self._workers.pop(address, None):
                worker.is_gone = True
                self._provider.left(worker.name)

    def acquire(self, turn: int, is_suspect: bool, give_up: Callable[[], bool]) -> Slot | None:
        with self._changed:
            self._queue[turn] = is_suspect
            try:
                while not give_up():
                    self._provider.check()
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

    def _free_worker(self, is_suspect: bool) -> _ConnectedWorker | None:
        """The least busy worker that can take the task. One with too little time left is given back."""
        for worker in sorted(self._workers.values(), key=lambda worker: len(worker.slots)):
            if len(worker.slots) >= worker.threads or (is_suspect and any(slot.is_suspect for slot in worker.slots)):
                continue
            if self._provider.has_time(worker.name, self.expected_seconds):
                return worker
            self._leave(worker.address)
        return None

    def release(self, slot: Slot) -> None:
        assert slot.worker is not None
        with self._changed:
            slot.worker.slots.remove(slot)
            self._changed.notify_all()

    def want(self, count: float) -> None:
        self._provider.wanted = count
        with self._changed:
            # An idle job is charged for, and the last simulations may take hours.
            idle = [address for address, worker in self._workers.items() if not worker.slots]
            while self._has_queue and idle and len(self._workers) > count:
                self._leave(idle.pop())

    @property
    def capacity(self) -> int:
        return max(1, min(self.size, len(self._workers))) if self._has_queue else self.size

    def waiting_for(self) -> str:
        with self._changed:
            is_short = sum(worker.threads for worker in self._workers.values()) < self.size
        return self._provider.waiting_for() if is_short and self.is_started else ""

    def describe_loss(self, slot: Slot) -> str:
        assert slot.worker is not None
        return self._provider.describe_loss(slot.worker.name)
