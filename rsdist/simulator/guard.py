"""A small process that runs a worker's commands, and outlives the worker just long enough to end them.

It reads requests from standard input and answers on standard output, one JSON object a line. When its input closes,
the worker is dead, by whatever signal.

Both the guard and the shell around each command are Linux subreapers. So whatever a command starts stays below that
shell, even a daemon, and when the shell is gone, what is left of the command is just the guard's other children.
"""

import ctypes
import json
import math
import os
import select
import signal
import subprocess
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import psutil

from rsdist.identity import HEARTBEAT_SECONDS
from rsdist.simulator.trace import ABANDONED_FILE, TOKEN_VARIABLE, Ending, Trace, check_space, write_trace

# The trap keeps this shell alive through a command's `kill 0`, and the exit keeps it from being replaced by exec.
_SHELL = ["/bin/sh", "-c", 'trap : HUP INT TERM; /bin/sh -c "$1"; exit $?', "sh"]
_ENDING_SIGNALS = {signal.SIGHUP, signal.SIGINT, signal.SIGTERM}
_CODES_OF_A_CANCELLED_JOB = {128 + signal.SIGTERM, 128 + signal.SIGKILL}
_PR_SET_CHILD_SUBREAPER = 36

_TICK_SECONDS = 0.1
_ORPHAN_SECONDS = 1.0  # a command that is about to finish when its worker dies is worth keeping
_TERM_SECONDS = 2.0  # from SIGTERM, on which a simulator may hand back its licence, to SIGKILL
_UNKILLABLE_SECONDS = 20.0

_prctl = getattr(ctypes.CDLL(None), "prctl", None)


def _adopt_orphans() -> None:
    if _prctl is not None:
        _prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def _prepare_shell() -> None:
    _adopt_orphans()
    signal.pthread_sigmask(signal.SIG_SETMASK, ())


def _own_children() -> set[int]:
    """Without reading the whole process table, where the kernel allows: a result waits for this."""
    listing = Path(f"/proc/self/task/{os.getpid()}/children")
    with suppress(OSError):
        pids = listing.read_text()
        if pids == listing.read_text():  # it can skip an entry while another is reaped
            return set(map(int, pids.split()))
    return {child.pid for child in psutil.Process().children()}


@dataclass
class _Command:
    directory: Path
    trace: Trace
    shell: "subprocess.Popen[bytes]"
    deadline: float
    ending: Ending | None = None  # why we ended it, if we did

    def end(self, ending: Ending) -> None:
        if self.ending is None and self.shell.returncode is None:
            self.ending = ending
            self.shell.kill()
            # At once, or the simulator might yet finish with nobody to take its exit code.
            with suppress(OSError):
                os.killpg(self.shell.pid, signal.SIGTERM)


class Guard:
    def __init__(self) -> None:
        self._commands: dict[str, _Command] = {}
        self._lock = threading.Lock()  # over the commands, their traces and the answers

    def serve(self) -> None:
        _adopt_orphans()
        # Left pending, they show in every thread at once. A handler would run only when the main thread gets its turn.
        signal.pthread_sigmask(signal.SIG_BLOCK, {*_ENDING_SIGNALS, signal.SIGCONT})
        worker, unread = os.getppid(), b""
        orphaned, last_beat = math.inf, time.monotonic()
        while self._commands or not (self._signalled or orphaned < math.inf):
            if select.select([0] if orphaned == math.inf else [], [], [], _TICK_SECONDS)[0]:
                chunk = os.read(0, 1 << 20)
                *lines, unread = (unread + chunk).split(b"\n")
                for line in lines:
                    self._handle(json.loads(line))
                if not chunk:
                    orphaned = time.monotonic()
            now = time.monotonic()
            if os.getppid() != worker:  # a fork of the worker may hold the pipe open
                orphaned = min(orphaned, now)
            self._enforce(now, stop_all=self._signalled or now > orphaned + _ORPHAN_SECONDS)
            if now > last_beat + HEARTBEAT_SECONDS:
                last_beat = now
                self._beat()

    @property
    def _signalled(self) -> bool:
        return bool(signal.sigpending() & _ENDING_SIGNALS)

    def _handle(self, request: dict[str, Any]) -> None:
        with self._lock:
            if "stop" not in request:
                self._start(request)
            elif command := self._commands.get(request["stop"]):
                command.end(Ending.STOPPED)

    def _start(self, request: dict[str, Any]) -> None:
        directory, trace = Path(request["directory"]), Trace.from_json(request["trace"])
        try:
            # The controller marks a directory and then reads its trace, so one of us is sure to see the other.
            write_trace(directory, trace)
            if (directory / ABANDONED_FILE).exists():
                self._finish(directory, replace(trace, ending=Ending.STOPPED, ended=time.time()))
                return
            with (
                open(directory / request["stdout"], "wb") as stdout,
                open(directory / request["stderr"], "wb") as stderr,
            ):
                shell = subprocess.Popen(
                    [*_SHELL, request["command"]],
                    cwd=directory,
                    env=request["env"] | {TOKEN_VARIABLE: trace.token},
                    stdin=subprocess.DEVNULL,
                    stdout=stdout,
                    stderr=stderr,
                    start_new_session=True,
                    preexec_fn=_prepare_shell,
                )
        except (OSError, ValueError) as error:
            cause = [getattr(error, "errno", None), getattr(error, "strerror", str(error))]
            self._finish(directory, replace(trace, ending=Ending.STOPPED, ended=time.time()), cause)
            return
        deadline = time.monotonic() + (math.inf if trace.timeout is None else trace.timeout)
        command = self._commands[trace.token] = _Command(directory, trace, shell, deadline)
        threading.Thread(target=self._await, args=(command,)).start()

    def _enforce(self, now: float, stop_all: bool) -> None:
        with self._lock:
            for command in self._commands.values():
                if stop_all:
                    command.end(Ending.STOPPED)
                elif now > command.deadline:
                    command.end(Ending.TIMED_OUT)

    def _beat(self) -> None:
        with self._lock:
            for command in self._commands.values():
                command.trace = replace(command.trace, beats=command.trace.beats + 1)
                with suppress(OSError):
                    write_trace(command.directory, command.trace)
                    if (command.directory / ABANDONED_FILE).exists():
                        command.end(Ending.STOPPED)

    def _await(self, command: _Command) -> None:
        code = command.shell.wait()
        ended = time.time()
        # SLURM ends a job with SIGCONT to all its processes, and then SIGTERM to one after another. Ours may be yet to
        # come, while the simulator has already caught its own and exited, even with 0.
        may_be_cancelled = code in _CODES_OF_A_CANCELLED_JOB or signal.SIGCONT in signal.sigpending()
        if code >= 0 and may_be_cancelled and not self._signalled:
            time.sleep(_TERM_SECONDS)
        elif code > 0:
            time.sleep(0.05)
        ending = Ending.EXITED if code >= 0 else command.ending or Ending.STOPPED
        if self._signalled:
            ending = Ending.STOPPED
        self._end_leftovers(command, patience=0.3 if ending is Ending.EXITED else 0.0)
        cause = None
        try:
            check_space(command.directory)
        except OSError as error:
            ending, cause = Ending.NO_SPACE, [error.errno, error.strerror]
        with self._lock:
            trace = replace(command.trace, ending=ending, ended=ended, exit_code=code if code >= 0 else None)
            self._finish(command.directory, trace, cause)
            del self._commands[trace.token]

    def _finish(self, directory: Path, trace: Trace, cause: list[Any] | None = None) -> None:
        with suppress(OSError):
            write_trace(directory, trace)
        with suppress(OSError):
            os.write(1, json.dumps({"trace": trace.to_json(), "error": cause}).encode() + b"\n")

    def _end_leftovers(self, command: _Command, patience: float) -> None:
        """`patience` lets the likes of a `tee` in the background write their last lines."""
        group = command.shell.pid
        if _prctl is None:  # without subreapers, the process group is the best that we have
            with suppress(OSError):
                os.killpg(group, signal.SIGKILL)
            return
        began = time.monotonic()
        warned: set[psutil.Process] = set()
        while (leftovers := self._leftovers()) and (waited := time.monotonic() - began) < _UNKILLABLE_SECONDS:
            for process in leftovers:
                with suppress(psutil.Error, OSError):
                    if waited > patience + _TERM_SECONDS:
                        process.kill()
                    elif waited >= patience and process not in warned:
                        warned.add(process)
                        if command.ending is None or os.getpgid(process.pid) != group:  # else it has had its SIGTERM
                            process.terminate()
            time.sleep(0.02)
            for process in leftovers:
                with suppress(ChildProcessError):
                    os.waitpid(process.pid, os.WNOHANG)

    def _leftovers(self) -> list[psutil.Process]:
        with self._lock:
            shells = {command.shell.pid for command in self._commands.values()}
            adopted = _own_children() - shells
        leftovers = []
        for pid in adopted:
            with suppress(psutil.Error):
                leftovers.append(psutil.Process(pid))
                leftovers += leftovers[-1].children(recursive=True)
        return leftovers


if __name__ == "__main__":
    Guard().serve()
