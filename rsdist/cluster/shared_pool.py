"""A pool on a Dask scheduler that is not ours: its workers can be avoided, but not ended or replaced."""

import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from rsdist.cluster import dask_internals
from rsdist.cluster.blame import Blame, Doubted, pause_minutes
from rsdist.cluster.pool import ConnectedWorker, Failures, Pool, Slot, SlotRequest, T, WorkerFault
from rsdist.errors import RsdistError
from rsdist.simulator.execution.process import Lost
from rsdist.simulator.outcome import Outcome

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 10
_GIVE_UP_SECONDS = 0.25  # how often a request that waits asks whether it should go on
_LISTING_SECONDS = 2.0  # for which the scheduler's list of workers is believed


class SharedPool(Pool):
    """The workers of a scheduler that already runs, and is left running.

    The scheduler picks each task's worker, so a slot has one only once its task has ended. `Blame` says which failures
    get a second opinion. None do with a `Client` whose workers share one machine, since those are like local workers.
    """

    def __init__(self, size: int, scheduler: "Client | str") -> None:
        super().__init__(size)
        self._scheduler = scheduler
        self._changed = threading.Condition()
        self._turns: set[int] = set()  # of the requests that wait
        self._taken = 0
        self._lock = threading.Lock()  # over what is known of the workers, all of it by address
        self._blame = Blame(has_one_worker=False)
        self._seen: dict[str, ConnectedWorker] = {}
        self._avoided_until: dict[str, float] = {}
        self._times_avoided: Counter[str] = Counter()  # since it last worked
        self._listing: list[str] = []
        self._listing_expires = 0.0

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

    def _resize(self, workers: int) -> None:
        with self._changed:
            self.size = workers
            self._changed.notify_all()

    def acquire(self, request: SlotRequest, give_up: Callable[[], bool]) -> Slot | None:
        return Slot(addresses=self._choose(request.failed_on)) if self._await_turn(request.turn, give_up) else None

    def _await_turn(self, turn: int, give_up: Callable[[], bool]) -> bool:
        # Up to `size` tasks are sent whether there are workers or not: a scheduler that scales must see its load.
        with self._changed:
            self._turns.add(turn)
            try:
                while not give_up():
                    if self._taken < self.size and turn == min(self._turns):
                        self._taken += 1
                        return True
                    self._changed.wait(_GIVE_UP_SECONDS)
                return False
            finally:
                self._turns.remove(turn)
                self._changed.notify_all()

    def release(self, slot: Slot) -> None:
        with self._changed:
            self._taken -= 1
            self._changed.notify_all()

    def _connected(self) -> list[str]:
        if time.monotonic() > self._listing_expires:
            self._check_client()
            with suppress(OSError):
                self._listing = list(self._client.nthreads())
            self._listing_expires = time.monotonic() + _LISTING_SECONDS
        return self._listing

    def _is_avoided(self, address: str) -> bool:
        return self._avoided_until.get(address, 0.0) > time.monotonic()

    def _choose(self, suspect: ConnectedWorker | None) -> list[str]:
        """The workers that may run a task, which is to check the suspect if there is one. Empty if any may."""
        if suspect is None and not any(map(self._is_avoided, list(self._avoided_until))):
            return []
        good = [address for address in self._connected() if not self._is_avoided(address)]
        if suspect is None:
            return good
        with self._lock:
            weights = {each: self._weight_as_judge(each, suspect) for each in good if each != suspect.address}
        best = max(weights.values(), default=None)
        return [address for address, weight in weights.items() if weight == best]

    def _weight_as_judge(self, address: str, suspect: ConnectedWorker) -> tuple[bool, bool, bool]:
        is_elsewhere = dask_internals.host_of(address) != suspect.node
        return not self._blame.is_failing(address), is_elsewhere, is_elsewhere or self._blame.is_proven(address)

    def execute(self, slot: Slot, task: Callable[[], T], give_up: Callable[[], bool]) -> T:
        def should_give_up() -> bool:
            if slot.addresses and not set(slot.addresses).intersection(self._connected()):
                raise Lost("the workers that could take it have left")  # Dask would wait for them for ever
            return give_up()

        worker, result = super().execute(slot, partial(_with_its_worker, task), should_give_up)
        slot.worker = self._seen.setdefault(worker.address, worker)
        if isinstance(result, WorkerFault):
            raise result
        return result

    def doubts(self, slot: Slot, outcome: Outcome, earlier: Failures) -> bool:
        assert slot.worker is not None
        if outcome.failure is None or not self._choose(slot.worker):
            return False
        if not isinstance(self._scheduler, str) and len(set(map(dask_internals.host_of, self._connected()))) == 1:
            return False
        with self._lock:
            return self._blame.doubts(slot.worker.address, outcome, _by_address(earlier))

    def accept(self, slot: Slot, number: int, outcome: Outcome, earlier: Failures) -> list[int]:
        if slot.worker is None:  # it was lost, and its outcome was found in its directory
            return []
        if outcome.failure is None:
            del self._times_avoided[slot.worker.address]
            for worker, _ in earlier:
                if worker is not slot.worker:
                    self.retire(worker, f"it failed where {slot.worker.name} succeeded, in run {number:04d}")
        with self._lock:
            return self._blame.accept(slot.worker.address, number, outcome, _by_address(earlier))

    def retire(self, worker: ConnectedWorker, reason: str) -> None:
        with self._lock:
            if self._is_avoided(worker.address):
                return
            minutes = pause_minutes(self._times_avoided[worker.address])
            self._times_avoided[worker.address] += 1
            self._avoided_until[worker.address] = time.monotonic() + 60 * minutes
        self.notify(f"keeping off the worker {worker.name} on {worker.node} for {minutes} min: {reason}")

    @property
    def has_no_workers(self) -> bool:
        return self.is_started and dask_internals.has_no_workers(self._client)

    def waiting_for(self) -> str:
        return "a worker to join the scheduler" if self.has_no_workers else ""


def _with_its_worker(task: Callable[[], T]) -> tuple[ConnectedWorker, T | WorkerFault]:
    """Runs in a worker."""
    from distributed import get_worker

    address, name = get_worker().address, str(get_worker().name)
    worker = ConnectedWorker(address, name, threads=1, node=dask_internals.host_of(address), pid=0)
    try:
        return worker, task()
    except WorkerFault as fault:
        return worker, fault


def _by_address(failures: Failures) -> list[Doubted]:
    return [Doubted(worker.address, outcome) for worker, outcome in failures]
