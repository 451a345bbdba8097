"""The Dask workers that rsdist starts: in a batch job, or on the controller's machine.

They have no nanny, which would change the environment that simulators inherit, and no HTTP server.
"""

import argparse
import asyncio
import gc
import json
import logging
import os
import select
import signal
import socket
import sys
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import dask
from distributed import Worker

import rsdist.cluster.tasks  # noqa: F401  (loaded once, before the nursery forks)
from rsdist.cluster import dask_internals
from rsdist.cluster.diagnosis import NO_ANSWER, NO_KEY, NO_PLACES
from rsdist.cluster.job_end import fork_worker
from rsdist.cluster.job_workers import FAILED_TO_START, keep_workers
from rsdist.cluster.jobs import worker_names
from rsdist.cluster.keys import clear_in_place_of_janitor, has_key, security_from
from rsdist.cluster.place import places
from rsdist.errors import RsdistError
from rsdist.simulator.execution.process import shared_guard

_REACH_SECONDS = 20  # for the scheduler's machine to accept a connection
_REGISTER_SECONDS = 300  # for the scheduler, which may be busy, to take the worker on
_MOST_FAILED_STARTS = 5
_CONFIG: dict[str, Any] = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.lifetime.duration": None,
    "distributed.worker.use-file-locking": False,  # the file system may refuse flock
    "distributed.worker.http.routes": [],
    "distributed.diagnostics.nvml": False,
    **dask_internals.PATIENT_CONNECTIONS,
}


class _WorkerWithoutHttp(dask_internals.WithoutHttpServer, Worker):
    pass


class _QuietWorker(dask_internals.WithoutHeartbeats, _WorkerWithoutHttp):
    pass


def serve(
    address: str,
    keys: Path,
    name: str,
    threads: int,
    interface: str | None = None,
    node: str = "",
    *,
    heartbeats: bool = True,
) -> int:
    """Work until the scheduler goes away, and return the exit code."""

    async def work() -> None:
        worker = (_WorkerWithoutHttp if heartbeats else _QuietWorker)(
            address,
            name=name,
            nthreads=threads,
            host=None if interface else dask_internals.own_host_towards(address),  # or it listens on every interface
            interface=interface,
            security=security_from(keys),
            death_timeout=_REGISTER_SECONDS,
            local_directory=str(keys),
            memory_limit=0,
            startup_information={"node": lambda worker: node or socket.gethostname()},
        )
        await worker
        await worker.finished()  # type: ignore[no-untyped-call]

    dask.config.set(_CONFIG)
    try:
        if keys.exists():  # otherwise that is the thing to report
            _reach(address)
        asyncio.new_event_loop().run_until_complete(work())
    except TimeoutError:
        print(f"rsdist worker: {NO_ANSWER} at {address}", file=sys.stderr)
    except Exception as error:
        if keys.exists():
            traceback.print_exception(error)
        else:
            print(f"rsdist worker: {NO_KEY} in {keys}", file=sys.stderr)
    else:
        return 0
    return FAILED_TO_START


def _reach(address: str) -> None:
    """Raise TimeoutError soon if the network is in the way."""
    deadline = time.monotonic() + _REACH_SECONDS
    while time.monotonic() < deadline:
        with suppress(OSError):
            return socket.create_connection(dask_internals.host_and_port(address), timeout=_REACH_SECONDS).close()
        time.sleep(1)
    raise TimeoutError


def _exit(code: int) -> NoReturn:
    """Exit without waiting for a thread that is still inside the user's function."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(code)


class Nursery:
    """Forks the local workers, and again when one dies. One import of Dask serves them all, in time and in memory.

    It starts before the scheduler does, and gets its orders on standard input. When that closes, the controller is
    done or dead, and the whole process group goes.
    """

    def __init__(self) -> None:
        dask_internals.preload_versions()
        self._controller_pipe = os.dup(0)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        with open(self._controller_pipe, "rb", closefd=False) as orders:
            self._orders = json.loads(orders.readline() or "null")
        self._children: dict[int, str] = {}

    def run(self) -> NoReturn:
        if self._orders is None:
            _exit(0)
        logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
        sys.path[:] = self._orders["path"]  # where the user's function imports from
        gc.freeze()  # or each fork's collector would touch, and so copy, all that was imported
        controller, failed_starts = os.getppid(), 0
        for name in self._orders["threads"]:
            self._fork(name)
        while not select.select([self._controller_pipe], [], [], 0.1)[0] and os.getppid() == controller:
            pid, status = os.waitpid(-1, os.WNOHANG)
            if pid:
                failed_starts = failed_starts + 1 if os.waitstatus_to_exitcode(status) == FAILED_TO_START else 0
                if failed_starts == _MOST_FAILED_STARTS:
                    break
                self._fork(self._children.pop(pid))
        self._end_group()

    def _fork(self, name: str) -> None:
        if pid := os.fork():
            self._children[pid] = name
            return
        if "numpy.random" in sys.modules:
            sys.modules["numpy.random"].seed()  # or every worker would draw the same noise
        threading.Thread(target=self._end_with_controller, daemon=True).start()
        orders = self._orders
        if orders["for_commands"]:
            shared_guard()  # it loads while the controller is still busy with the store
        _exit(serve(orders["address"], Path(orders["keys"]), name, orders["threads"][name]))

    def _end_with_controller(self) -> None:
        os.read(self._controller_pipe, 1)
        self._end_group()

    def _end_group(self) -> NoReturn:
        os.killpg(0, signal.SIGKILL)
        _exit(1)


def _scheduler_is_gone(address: str) -> bool:
    time.sleep(0.5)  # a dying process closes its sockets one after another
    try:
        socket.create_connection(dask_internals.host_and_port(address), timeout=5).close()
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    return False


def _work_in_job(options: argparse.Namespace, name: str) -> NoReturn:
    code = serve(options.address, options.keys, name, 1, options.interface, options.node, heartbeats=options.heartbeats)
    if code == 0 and _scheduler_is_gone(options.address):
        clear_in_place_of_janitor(options.keys)
    _exit(code)


def _share_job(options: argparse.Namespace) -> NoReturn:
    names = worker_names(options.name, options.workers)
    try:
        place_of = dict(zip(names, places(options.workers, options.cpus, options.gpus), strict=True))
    except RsdistError as error:
        print(f"rsdist worker: {NO_PLACES}: {error}", file=sys.stderr)
        _exit(FAILED_TO_START)

    def work(name: str) -> NoReturn:
        place_of[name].enter()
        _work_in_job(options, name)

    dask_internals.preload_versions()
    _exit(keep_workers(names, work, lambda: has_key(options.keys), options.keys))


def main() -> NoReturn:
    if sys.argv[1:] == ["--nursery"]:
        Nursery().run()
    parser = argparse.ArgumentParser()
    parser.add_argument("address")
    parser.add_argument("--name", required=True)
    parser.add_argument("--keys", type=Path, required=True)
    parser.add_argument("--interface")
    parser.add_argument("--node", default="")
    parser.add_argument("--heartbeats", action="store_true", help="from which the dashboard has its figures")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--cpus", type=int, default=1, help="of each of several workers")
    parser.add_argument("--gpus", type=int, default=0, help="of each of several workers")
    options, _ = parser.parse_known_args()  # dask-jobqueue adds some for Dask's own worker
    fork_worker()
    if options.workers > 1:
        _share_job(options)
    _work_in_job(options, options.name)


if __name__ == "__main__":
    main()
