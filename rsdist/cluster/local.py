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
from rsdist.simulator.execution.process_tree import own_group

_MOST_RESTARTS = 2
# A task that only waits for a command can be a thread of a shared process. A Python function needs its own process.
_MOST_PROCESSES_FOR_COMMANDS = 4


class _NurseryLink:
    """Our end of the pipe to a `worker.Nursery`, which forks some of the workers and replaces them."""

    def __init__(self) -> None:
        self.threads: dict[str, int] = {}  # of each of its workers, by name; empty until it has its orders
        command = [*python_command("rsdist.cluster.worker"), "--nursery"]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, **own_group())

    def order(self, threads: dict[str, int], **orders: object) -> None:
        assert self.process.stdin is not None
        self.threads = threads
        orders |= {"threads": threads, "path": [os.path.abspath(entry) for entry in sys.path]}
        with suppress(BrokenPipeError):  # `_check_workers` will notice
            self.process.stdin.write(json.dumps(orders).encode() + b"\n")

    def close(self) -> None:
        assert self.process.stdin is not None
        self.process.stdin.close()  # on which the workers end, whether the nursery is there or not
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(timeout=2 if self.threads else 0)
        self.process.kill()
        self.process.wait()


class LocalPool(OwnPool):
    """Local workers, which a child process, the `worker.Nursery`, forks and replaces.

    The nursery is started at once, so that it imports Dask while the controller reads the store. A pool that grows
    starts another. One that shrinks leaves its spare workers idle. `for_commands` says that the tasks run shell
    commands, and not a Python function.
    """

    _frozen_after_seconds = 60.0

    def __init__(self, workers: int, dashboard: str | None = None, *, for_commands: bool) -> None:
        super().__init__(workers, new_folder(Path(tempfile.gettempdir())), dashboard)
        self._for_commands = for_commands
        self._restarts = 0
        self._nurseries = [_NurseryLink()]
        self.callback(self._stop_workers)

    def warm_up(self) -> None:
        self.start()

    def waiting_for(self) -> str:
        return "workers to start" if self._lacks_workers() else ""

    def _start_workers(self) -> None:
        self._order(self._nurseries[0], self._missing_threads())

    def _scale_workers(self) -> None:
        if threads := self._missing_threads():
            self._nurseries.append(_NurseryLink())
            self._order(self._nurseries[-1], threads)

    def _order(self, nursery: _NurseryLink, threads: dict[str, int]) -> None:
        nursery.order(threads, address=self._address, keys=str(self._keys), for_commands=self._for_commands)

    def _ordered_threads(self) -> list[int]:
        return [count for nursery in self._nurseries for count in nursery.threads.values()]

    def _missing_threads(self) -> dict[str, int]:
        """The threads of each worker that is yet to be ordered, by its name."""
        ordered = self._ordered_threads()
        missing, first = self.size - sum(ordered), len(ordered) + 1
        processes = min(missing, _MOST_PROCESSES_FOR_COMMANDS) if self._for_commands else missing
        return {f"local-{first + index}": len(range(index, missing, processes)) for index in range(processes)}

    def _processes(self) -> int:
        return len(self._ordered_threads()) + len(self._missing_threads())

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
            for index, nursery in enumerate(self._nurseries):
                if nursery.process.poll() is None:
                    continue
                if self._restarts >= _MOST_RESTARTS:
                    raise RsdistError("the local workers do not start; their messages are above")
                self._restarts += 1
                nursery.close()
                self._nurseries[index] = _NurseryLink()
                self._order(self._nurseries[index], nursery.threads)

    def _stop_workers(self) -> None:
        for nursery in self._nurseries:
            nursery.close()
