"""The guard: a small process that runs a worker's commands, and outlives the worker just long enough to end them.

It reads requests from standard input and answers on standard output, one JSON object a line. When its input closes,
the worker is dead, by whatever signal. Others know a guard by the `Identity` in a trace, never by its command line.

Both the guard and the shell around each command are Linux subreapers. So whatever a command starts stays below that
shell, even a daemon, and when the shell is gone, what is left of the command is just the guard's other children.
"""

import json
import math
import os
import select
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil

from rsdist.simulator.directory import ABANDONED_FILE
from rsdist.simulator.execution.command import TICK_SECONDS, GuardedCommand
from rsdist.simulator.execution.job_signals import JobSignals
from rsdist.simulator.execution.process_tree import become_subreaper, children_of, with_descendants
from rsdist.simulator.execution.trace import HEARTBEAT_SECONDS, Ending, Trace, write_trace

_ORPHAN_SECONDS = 1.0  # a command that is about to finish when its worker dies is worth keeping
_LAST_LINES_SECONDS = 0.5  # more for one that is at work just then: it may be between its last line and its exit
_SUSPENDED_SECONDS = 1.0  # a gap this long between two ticks means that the whole job stood still


class Guard:
    """Starts each command that the worker asks for, and answers with its trace once none of its processes is left.

    The main thread takes requests, enforces timeouts and writes heartbeats. Each command has a thread of its own.
    """

    def __init__(self) -> None:
        self._commands: dict[str, GuardedCommand] = {}  # by token
        self._lock = threading.Lock()  # over the commands, their traces and the answers
        self._last_tick = time.monotonic()
        self._signals = JobSignals()

    def serve(self) -> None:
        become_subreaper()
        worker, unread = os.getppid(), b""
        worker_died, last_beat = math.inf, time.monotonic()
        while self._commands or not (self._signals.is_ending() or worker_died < math.inf):
            if select.select([0] if worker_died == math.inf else [], [], [], TICK_SECONDS)[0]:
                chunk = os.read(0, 1 << 20)
                *lines, unread = (unread + chunk).split(b"\n")
                for line in lines:
                    self._handle(json.loads(line))
                if not chunk:
                    worker_died = time.monotonic()
            now = time.monotonic()
            worker_died += self._allow_for_suspension(now)  # so the grace for its commands stands still too
            if os.getppid() != worker:  # a fork of the worker may hold the pipe open
                worker_died = min(worker_died, now)
            self._end_overdue(now, orphaned_for=now - worker_died)
            if now > last_beat + HEARTBEAT_SECONDS:
                last_beat = now
                self._beat()

    def _allow_for_suspension(self, now: float) -> float:
        """Returns for how long the job was suspended since the last tick. That counts against no timeout."""
        gap, self._last_tick = now - self._last_tick, now
        self._signals.last_continued()  # noticed now, it does not hold up a command that ends much later
        if gap <= _SUSPENDED_SECONDS and not self._signals.is_suspending():
            return 0.0
        with self._lock:
            for command in self._commands.values():
                command.deadline += gap
        return gap

    def _handle(self, request: dict[str, Any]) -> None:
        with self._lock:
            if "stop" not in request:
                self._start(request)
            elif command := self._commands.get(request["stop"]):
                command.end(Ending.STOPPED)

    def _start(self, request: dict[str, Any]) -> None:
        directory, trace = Path(request["directory"]), Trace.from_json(request["trace"])
        error = None
        try:
            # The controller marks a directory and then reads its trace, so one of us is sure to see the other.
            write_trace(directory, trace)
            if not (directory / ABANDONED_FILE).exists():
                command = GuardedCommand(directory, trace, request, self._lock, self._signals)
                self._commands[trace.token] = command
                threading.Thread(target=self._await, args=(command,)).start()
                return
        except (OSError, ValueError) as caught:
            error = caught
        _answer(directory, replace(trace, ending=Ending.STOPPED, ended=time.time()), error)

    def _end_overdue(self, now: float, orphaned_for: float) -> None:
        stop_all = self._signals.is_ending() or orphaned_for > _ORPHAN_SECONDS + _LAST_LINES_SECONDS
        with self._lock:
            for command in self._commands.values():
                if stop_all or (orphaned_for > _ORPHAN_SECONDS and command.is_asleep()):
                    command.end(Ending.STOPPED)
                elif now > command.deadline:
                    command.end(Ending.TIMED_OUT)

    def _beat(self) -> None:
        with self._lock:
            for command in self._commands.values():
                with suppress(OSError):
                    command.update_trace(beats=command.trace.beats + 1)
                    if (command.directory / ABANDONED_FILE).exists():
                        command.end(Ending.STOPPED)

    def _await(self, command: GuardedCommand) -> None:
        trace, error = command.finish(self._orphans)
        with self._lock:
            _answer(command.directory, trace, error)
            command.shell.dismiss()  # only now: until the trace is written, the shell would stand in for us
            del self._commands[trace.token]

    def _orphans(self) -> list[psutil.Process]:
        """The processes of commands whose shell is gone."""
        with self._lock:
            adopted = children_of(os.getpid()) - {command.shell.pid for command in self._commands.values()}
        return with_descendants(adopted)


def _answer(directory: Path, trace: Trace, error: Exception | None) -> None:
    """Record how a command ended, in its directory first: the worker may be dead."""
    cause = error and [getattr(error, "errno", None), getattr(error, "strerror", str(error))]
    with suppress(OSError):
        write_trace(directory, trace)
    with suppress(OSError):
        os.write(1, json.dumps({"trace": trace.to_json(), "error": cause}).encode() + b"\n")


if __name__ == "__main__":
    Guard().serve()
