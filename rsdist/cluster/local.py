"""Workers on the controller's own machine."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil

from rsdist.cluster.keys import new_folder
from rsdist.cluster.own_pool import OwnPool
from rsdist.cluster.pool import ConnectedWorker
from rsdist.errors import RsdistError
from rsdist.simulator.execution.process import python_command

_MOST_RESTARTS = 2
# A task that only waits for a command can be a thread of a shared process. A Python function needs its own process.
_MOST_PROCESSES_FOR_COMMANDS = 4


class LocalPool(OwnPool):
    """Local workers, which one child process, the `worker.Nursery`, forks and replaces.

    The nursery is started at once, so that it imports Dask while the controller reads the store. `for_commands` says
    that the tasks run shell commands, and not a Python function.
    """

    _frozen_after_seconds = 60.0

    def __init__(self, workers: int, dashboard: str | None = None, *, for_commands: bool) -> None:
        super().__init__(workers, new_folder(Path(tempfile.gettempdir())), dashboard)
        processes = min(workers, _MOST_PROCESSES_FOR_COMMANDS) if for_commands else workers
        self._for_commands = for_commands
        self._threads = {f"local-{index + 1}": len(range(index, workers, processes)) for index in range(processes)}
        self._restarts = 0
        self._nursery = self._spawn()
        self.callback(self._stop_workers)

    def _spawn(self) -> "subprocess.Popen[bytes]":
        command = [*python_command("rsdist.cluster.worker"), "--nursery"]
        return subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True)

    def warm_up(self) -> None:
        self.start()

    def waiting_for(self) -> str:
        return "workers to start" if self._lacks_workers() else ""

    def _start_workers(self) -> None:
        assert self._nursery.stdin is not None
        path = [os.path.abspath(entry) for entry in sys.path]
        orders = {"address": self._address, "keys": str(self._keys), "threads": self._threads, "path": path}
        with suppress(BrokenPipeError):  # `_check_workers` will notice
            self._nursery.stdin.write(json.dumps(orders | {"for_commands": self._for_commands}).encode() + b"\n")

    def _processes(self) -> int:
        return len(self._threads)

    def _may_be_silent(self, worker: ConnectedWorker) -> bool:
        """A Python function may keep the interpreter to itself for hours. Only a stopped process is surely stuck."""
        with suppress(psutil.Error):
            return not self._for_commands and psutil.Process(worker.pid).status() != psutil.STATUS_STOPPED
        return False

    def _end_frozen(self, worker: ConnectedWorker) -> None:
        super()._end_frozen(worker)
        with suppress(psutil.Error):
            psutil.Process(worker.pid).kill()  # and the nursery forks another

    def _arrive(self, worker: ConnectedWorker) -> None:
        super()._arrive(worker)
        self._restarts = 0

    def _check_workers(self) -> None:
        with self._lock:
            if self._nursery.poll() is None:
                return
            if self._restarts >= _MOST_RESTARTS:
                raise RsdistError("the local workers do not start; their messages are above")
            self._restarts += 1
            self._stop_workers()
            self._nursery = self._spawn()
            self._start_workers()

    def _stop_workers(self) -> None:
        assert self._nursery.stdin is not None
        self._nursery.stdin.close()  # on which the workers end, whether the nursery is there or not
        with suppress(subprocess.TimeoutExpired):
            self._nursery.wait(timeout=2 if self._address else 0)
        self._nursery.kill()
        self._nursery.wait()
