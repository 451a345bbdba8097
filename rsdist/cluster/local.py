"""Workers on the controller's own machine."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from rsdist.cluster.keys import new_folder
from rsdist.cluster.provider import WorkerProvider
from rsdist.errors import RsdistError
from rsdist.simulator.execution.process import python_command

_MOST_RESTARTS = 2
# A task that only waits for a command can be a thread of a shared process. A Python function needs its own process.
_MOST_PROCESSES_FOR_COMMANDS = 4


class LocalWorkers(WorkerProvider):
    """Local workers, which one child process, the `worker.Nursery`, forks and replaces.

    The nursery is started at once, so that it imports Dask while the controller reads the store. `for_commands` says
    that the tasks run shell commands, and not a Python function.
    """

    def __init__(self, workers: int, *, for_commands: bool) -> None:
        processes = min(workers, _MOST_PROCESSES_FOR_COMMANDS) if for_commands else workers
        self._for_commands = for_commands
        self.keys = new_folder(Path(tempfile.gettempdir()))
        self._threads = {f"local-{index + 1}": len(range(index, workers, processes)) for index in range(processes)}
        self._address = ""
        self._restarts = 0
        self._nursery = self._spawn()

    def _spawn(self) -> "subprocess.Popen[bytes]":
        command = [*python_command("rsdist.cluster.worker"), "--nursery"]
        return subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True)

    def listen_at(self) -> tuple[str | None, str | None]:
        return "127.0.0.1", None

    def start(self, address: str) -> None:
        assert self._nursery.stdin is not None
        self._address = address
        path = [os.path.abspath(entry) for entry in sys.path]
        orders = {"address": address, "keys": str(self.keys), "threads": self._threads, "path": path}
        with suppress(BrokenPipeError):  # `check` will notice
            self._nursery.stdin.write(json.dumps(orders | {"for_commands": self._for_commands}).encode() + b"\n")

    def arrived(self, name: str) -> None:
        self._restarts = 0

    def check(self) -> None:
        if self._nursery.poll() is None:
            return
        if self._restarts >= _MOST_RESTARTS:
            raise RsdistError("the local workers do not start; their messages are above")
        self._restarts += 1
        self.close()
        self._nursery = self._spawn()
        self.start(self._address)

    def close(self) -> None:
        assert self._nursery.stdin is not None
        self._nursery.stdin.close()  # on which the workers end, whether the nursery is there or not
        with suppress(subprocess.TimeoutExpired):
            self._nursery.wait(timeout=2 if self._address else 0)
        self._nursery.kill()
        self._nursery.wait()
