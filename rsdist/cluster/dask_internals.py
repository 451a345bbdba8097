"""All that rsdist uses of Dask and dask-jobqueue beyond their documented interfaces.

A new release of either may break this file, and should break no other. tests/cluster/test_dask_internals.py has a
test for each thing that is relied on here. Importing this module does not import Dask, which is slow.
"""

import asyncio
import threading
import time
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from distributed import Client, Scheduler, Worker

T = TypeVar("T")

THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
# What a nanny, Dask's supervisor of a worker, puts into that worker's environment.
_NANNY_MARKS = ("DASK_INTERNAL_INHERIT_CONFIG", "DASK_PARENT", "__DASK_PARENT_PID")  # the last two by Dask's version
NANNY_VARIABLES = (*THREAD_VARIABLES, "MALLOC_TRIM_THRESHOLD_", "PYTHONHASHSEED", *_NANNY_MARKS)
# Dask drops a connection whose other end has not read for 30 s. A scheduler that shares its process with the optimizer
# can be that late when hundreds of workers arrive at once.
PATIENT_CONNECTIONS = {"distributed.comm.timeouts.connect": "300s", "distributed.comm.timeouts.tcp": "300s"}
FETCHING_CONNECTIONS = 48
_HEARTBEATS_PER_SECOND = 10
_LONGEST_HEARTBEAT_SECONDS = 45.0


class WithoutHttpServer:
    """A mixin for Scheduler and Worker. Both serve HTTP even with no dashboard, to anyone, without the key."""

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        """Start none."""


class WithFewerHeartbeats:
    """A mixin for Scheduler. Dask asks for up to 200 heartbeats a second, which can crowd out the tasks."""

    workers: Any

    def heartbeat_worker(self, **report: Any) -> dict[str, Any]:
        answer: dict[str, Any] = super().heartbeat_worker(**report)  # type: ignore[misc]
        if "heartbeat-interval" in answer:
            interval = min(len(self.workers) / _HEARTBEATS_PER_SECOND, _LONGEST_HEARTBEAT_SECONDS)
            answer["heartbeat-interval"] = max(answer["heartbeat-interval"], interval)
        return answer


class WithoutHeartbeats:
    """A mixin for Worker. Its heartbeats would need a connection of their own, and so an open file in the controller.

    It still sends "keep-alive" each minute, on the connection that carries its tasks.
    """

    async def heartbeat(self) -> None:
        """Send none."""


def spare_connections(scheduler: "Scheduler") -> None:
    """Before it starts: take a worker's "keep-alive" for a heartbeat, and keep few connections for fetching results."""

    def note_alive(worker: str, **_: Any) -> None:
        if state := scheduler.workers.get(worker):
            state.last_seen = time.time()

    scheduler.stream_handlers["keep-alive"] = note_alive
    scheduler.rpc.limit = FETCHING_CONNECTIONS


def dashboard_port(scheduler: "Scheduler") -> int | None:
    port: int | None = scheduler.service_ports.get("dashboard")
    return port


def is_connected(client: "Client") -> bool:
    return bool(client.status == "running")


def has_no_workers(client: "Client") -> bool:
    """Costs no round trip: the client refreshes what it knows of its scheduler every few seconds."""
    return bool(getattr(client, "_scheduler_identity", {}).get("n_workers") == 0)


def run_in_event_loop(client: "Client", coroutine: Coroutine[Any, Any, T]) -> Future[T]:
    return asyncio.run_coroutine_threadsafe(coroutine, client.loop.asyncio_loop)  # type: ignore[union-attr]


def retries_before(error: BaseException) -> int:
    """How often the scheduler ran a task again by itself, before it raised this KilledWorker."""
    return getattr(error, "allowed_failures", 0)


def node_and_pid(worker: Any) -> tuple[str, int]:
    """From the scheduler's state of a worker that gave its node as `startup_information`."""
    return worker.extra.get("node", ""), worker.pid


def last_heartbeat(scheduler: "Scheduler", address: str) -> float | None:
    worker = scheduler.workers.get(address)
    return worker.last_seen if worker else None


def has_nanny(worker: "Worker") -> bool:
    return bool(worker.nanny)


def thread_label(worker: "Worker") -> str:
    """In a task: the worker's name, followed by the number of this thread if the worker has several."""
    thread = threading.current_thread().name.rpartition("-")[2]
    return str(worker.name) if worker.state.nthreads == 1 else f"{worker.name}.{thread}"


def watch_current_task(worker: "Worker") -> Callable[[], bool]:
    """In a task: a function that tells whether nobody waits for this task any more.

    Dask never interrupts a task. It only marks one whose future was released, or whose client has died.
    """
    from distributed.core import Status

    key = worker.get_current_task()

    def is_abandoned() -> bool:
        task = worker.state.tasks.get(key)
        is_closing = worker.status in (Status.closing, Status.closed, Status.failed)
        return task is None or task.state == "cancelled" or is_closing

    return is_abandoned


def host_and_port(address: str) -> tuple[str, int]:
    from distributed.comm.addressing import get_address_host_port

    return get_address_host_port(address)


def host_of(address: str) -> str:
    """Also of a worker in this process, whose address has no port."""
    from distributed.comm.addressing import get_address_host

    return get_address_host(address)


def own_host_towards(address: str) -> str:
    """This machine's IP address on the route to a Dask address, as a worker takes it for `host`."""
    from distributed.utils import get_ip

    host = get_ip(host_and_port(address)[0])
    return f"[{host}]" if ":" in host else host


def preload_versions() -> None:
    """Each worker reports the versions of its packages, which are slow to look up the first time."""
    import_module("distributed.versions").get_versions()


@cache
def jobqueue_class(kind: str) -> Any:
    """The Job class of one of dask-jobqueue's clusters, whose `job_script` writes a worker's script.

    On import, dask-jobqueue takes over Ctrl-C (or fails, outside the main thread) and writes to the user's home.
    """
    from unittest.mock import patch

    import_module("distributed")  # first, so that the patches are brief
    with patch("signal.signal"), patch("dask.config.ensure_file"):
        return getattr(import_module("dask_jobqueue"), f"{kind.upper()}Cluster").job_cls
