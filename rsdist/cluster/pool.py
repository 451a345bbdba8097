"""Dask workers as the controller sees them: take a slot, run a task in it, give it back."""

import secrets
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar, cast

from rsdist.cluster import dask_internals
from rsdist.cluster.lookout import Lookout
from rsdist.errors import RsdistError
from rsdist.simulator.execution.process import Lost
from rsdist.simulator.outcome import Outcome

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
Notify = Callable[[str], None]


class WorkerFault(Lost):
    """A worker could not do its own part of a simulation, such as writing a file. Another worker may be able to."""


@dataclass(eq=False)
class ConnectedWorker:
    """A Dask worker. Of one that is not ours, only the address, the name and the node are known."""

    address: str
    name: str
    threads: int
    node: str
    pid: int
    slots: list["Slot"] = field(default_factory=list)
    is_gone: bool = False
    last_heartbeat: float | None = None
    last_watched: float = 0.0
    silent_seconds: float = 0.0


Failures = list[tuple[ConnectedWorker, Outcome]]  # the attempts at one simulation that were doubted


@dataclass(frozen=True)
class SlotRequest:
    """What a task asks of its slot."""

    turn: int  # the lowest is served first
    is_suspect: bool = False  # it has lost workers before, and may be what kills them: no worker gets two such at once
    failed_on: ConnectedWorker | None = None  # it is to show whether that worker is bad, so it needs another
    needs_other_node: bool = False  # than that worker's, since it has failed twice
    since: float = field(default_factory=time.monotonic)


@dataclass(eq=False)
class Slot:
    """The right to run one task."""

    worker: ConnectedWorker | None = None  # None: whichever the scheduler picks
    is_suspect: bool = False
    addresses: list[str] = field(default_factory=list)  # from which it is to pick; empty for all
    since: float = field(default_factory=time.monotonic)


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
        self._poll_seconds = min(max(0.2, size / 500), 1.0)
        self._lookout = Lookout(self._poll_seconds)

    def start(self) -> None:
        if not self.is_started:
            self._start()
            self.is_started = True

    def resize(self, workers: int) -> None:
        """Run up to this many tasks at once from now on. Those that are running finish, even if they are more.

        `size` is then the number in force, which is lower if this process may not open enough files.
        """
        if workers < 1:
            raise ValueError(f"a pool needs at least one worker, not {workers}")
        self._resize(workers)

    def _resize(self, workers: int) -> None:
        self.size = workers

    def warm_up(self) -> None:
        """Start before it is known that there is anything to run, unless that would submit jobs."""

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def acquire(self, request: SlotRequest, give_up: Callable[[], bool]) -> Slot | None:
        """Wait for a free slot; None if `give_up` comes true first."""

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

    def was_taken_away(self, slot: Slot) -> bool:
        """Whether the slot's worker was lost for a cause that its task had no part in. It may block."""
        return False

    def doubts(self, slot: Slot, outcome: Outcome, earlier: Failures) -> bool:
        """Whether this is a failure that may be the worker's, so that another worker should try the simulation."""
        return False

    def accept(self, slot: Slot, number: int, outcome: Outcome, earlier: Failures) -> list[int]:
        """Note a result that counts, which may be the second opinion on a failure.

        If it shows an earlier worker to be bad, this returns the numbers of accepted failures that now are in doubt.
        """
        return []

    def retire(self, worker: ConnectedWorker, reason: str) -> None:
        """Replace a bad worker, if another might be any better."""

    def _watch(self, worker: ConnectedWorker) -> None:
        """Called again and again while a task runs on the worker."""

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

        def worker_is_gone() -> bool:
            self._check_client()
            if give_up():
                raise Lost("the run was stopped")
            if slot.worker:
                self._watch(slot.worker)
            return slot.worker is not None and slot.worker.is_gone

        self._check_client()
        workers = [slot.worker.address] if slot.worker else slot.addresses or None
        future: Any = self._client.submit(task, key=f"rsdist-{secrets.token_hex(8)}", pure=False, workers=workers)
        answer = dask_internals.run_in_event_loop(self._client, outcome())
        try:
            with self._lookout.watching(worker_is_gone) as alarm:
                awaited: list[Future[Any]] = [answer, alarm]
                wait(awaited, return_when=FIRST_COMPLETED)
            if not answer.done():
                alarm.result()
                if not wait([answer], timeout=self._poll_seconds).done:
                    raise Lost("its worker was lost")
            return answer.result()
        finally:
            # Dask would run a finished task again, if its worker died while we held it. This ends `outcome` too.
            # Cancelling that instead would cancel every result that Dask is fetching along with this one.
            future.release()

    def _check_client(self) -> None:
        if not dask_internals.is_connected(self._client):
            raise RsdistError("the connection to the Dask scheduler was lost")
