"""One command inside the guard, from the start of its shell to the end of its last process."""

import math
import os
import signal
import socket
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil

from rsdist.simulator.directory import STDERR_FILE, STDOUT_FILE, has_appeared
from rsdist.simulator.execution.leftovers import Leftovers, Watch, is_server, may_write
from rsdist.simulator.execution.process_tree import HAS_SUBREAPERS, become_subreaper, command_lines, started_by
from rsdist.simulator.execution.trace import TOKEN_VARIABLE, Ending, Trace, write_trace

ENDING_SIGNALS = {signal.SIGHUP, signal.SIGINT, signal.SIGTERM}
TICK_SECONDS = 0.1

# The traps keep this shell alive through a command's `kill 0`. Its input is a socket to the guard, on which it sends
# the exit code. It then stays until the socket closes, and at each line that comes reaps the orphans that have ended.
_SCRIPT = """trap : HUP INT TERM; "$2" -c "$1" </dev/null; code=$?
trap '' HUP INT TERM; echo $code >&0; while read -r line; do jobs; done"""
_CODES_OF_A_CANCELLED_JOB = {128 + signal.SIGTERM, 128 + signal.SIGKILL}

_SETTLE_SECONDS = 0.3  # lets the likes of a `tee` in the background write their last lines
_TERM_SECONDS = 2.0  # from SIGTERM, on which a simulator may hand back its licence, to SIGKILL
_UNKILLABLE_SECONDS = 20.0


def guard_was_signalled() -> bool:
    return bool(signal.sigpending() & ENDING_SIGNALS)


class GuardedCommand:
    """A simulator's command, running below a shell of our own that holds on to every process that it starts.

    Making one starts the command, as `request` from `process.run_command` describes it. The shell stays after the
    command has returned, until `finish` has waited for the remaining processes or has watched them. `finish` runs in a
    thread of its own; `end` and `update_trace` are called with the guard's `lock` held.
    """

    def __init__(self, directory: Path, trace: Trace, request: dict[str, Any], lock: threading.Lock) -> None:
        self.directory, self.trace, self._lock = directory, trace, lock
        self._wait, self._output_files = request["wait"], request["outputs"]
        self._ending: Ending | None = None  # why we ended it, if we did
        self._has_returned = False  # though processes that it started may still run
        self._group_was_signalled = False
        self._socket, shell_end = socket.socketpair()
        with shell_end, open(directory / STDOUT_FILE, "wb") as stdout, open(directory / STDERR_FILE, "wb") as stderr:
            self.shell = subprocess.Popen(
                ["/bin/sh", "-c", _SCRIPT, "sh", request["command"], request["shell"]],
                cwd=directory,
                env=request["env"] | {TOKEN_VARIABLE: trace.token},
                stdin=shell_end.fileno(),
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
                preexec_fn=_prepare_shell,
            )
        self.deadline = time.monotonic() + (math.inf if trace.timeout is None else trace.timeout)

    def end(self, ending: Ending) -> None:
        if self._ending is not None:
            return
        self._ending = ending
        if not self._has_returned:  # otherwise `finish` ends its processes
            self._group_was_signalled = True
            self.shell.kill()
            # At once, or the simulator might yet finish with nobody to take its exit code.
            with suppress(OSError):
                os.killpg(self.shell.pid, signal.SIGTERM)

    def update_trace(self, **changes: Any) -> None:
        self.trace = replace(self.trace, **changes)
        write_trace(self.directory, self.trace)

    def finish(self, orphans: Callable[[], list[psutil.Process]]) -> tuple[Trace, OSError | None]:
        """Block until none of its processes is left. Returns its last trace, and the error if the disk is full.

        `orphans` lists the processes that the guard has adopted from shells that are gone.
        """
        code = self._exit_code()
        is_complete = code is not None and self._wait_as_asked(code)
        ended = time.time()
        watch, left = None, []
        if is_complete and (left := self._settle()):
            watch = Watch(self.directory, self._output_files, left)
            # After the awaited file, a solver that is just closing its own files is given the time for that.
            watch.observe(self._running, self._pause, hurry=not self._wait)
            left = self._running()
            is_complete = not (self._ending is Ending.STOPPED and may_write(left))
        elif code is not None and not is_complete:
            left = self._running()
        unwatched = Leftovers(command_lines(left))
        self._socket.close()
        self.shell.wait()
        ending, error = self._how_it_ended(code if is_complete else None), None
        self._end_leftovers(orphans)
        try:
            if watch and (left or not self._wait):
                watch.evidence(were_ended=bool(left)).write(self.directory)
            elif left:
                unwatched.write(self.directory)
            _check_space(self.directory)
        except OSError as caught:
            ending, error = Ending.NO_SPACE, caught
        return replace(self.trace, ending=ending, ended=ended, exit_code=code), error

    def _running(self) -> list[psutil.Process]:
        return started_by(self.shell.pid)

    def _pause(self, seconds: float = TICK_SECONDS) -> bool:
        """Sleep while the shell reaps, and say whether the command may go on."""
        with suppress(OSError):
            self._socket.send(b"\n", socket.MSG_DONTWAIT)
        time.sleep(seconds)
        if self._ending is None and self.shell.poll() is not None:
            self._ending = Ending.STOPPED
        return self._ending is None

    def _settle(self) -> list[psutil.Process]:
        """The processes that are left after a short wait."""
        until = time.monotonic() + _SETTLE_SECONDS
        while (running := self._running()) and time.monotonic() < until:
            self._pause(0.02)
        return running

    def _exit_code(self) -> int | None:
        """Blocks until the command returns. None if it was ended first."""
        answer = self._socket.recv(16)
        with self._lock:
            self._has_returned = True
            return int(answer) if answer and self._ending is None else None

    def _wait_as_asked(self, code: int) -> bool:
        """Carry out the study's `wait`. False if the simulation was ended first."""
        if not self._wait or code not in self._wait["after_codes"]:
            return True
        file = self._wait["file"]
        if file and not self._settle():
            with self._lock, suppress(OSError):
                self.update_trace(exit_code=code, is_elsewhere=True)
        while not (has_appeared(self.directory / file) if file else all(map(is_server, self._running()))):
            if not self._pause():
                return False
        return self.shell.poll() is None  # if it was killed, we have lost sight of its processes

    def _how_it_ended(self, code: int | None) -> Ending:
        """`code` is None if the simulation was cut short."""
        if code is not None:
            # A batch system may end a job with SIGCONT to all its processes, and then SIGTERM to one after another.
            # Ours may be yet to come, while the simulator has already caught its own and exited, even with 0.
            may_be_cancelled = code in _CODES_OF_A_CANCELLED_JOB or signal.SIGCONT in signal.sigpending()
            if may_be_cancelled and not guard_was_signalled():
                time.sleep(_TERM_SECONDS)
            elif code > 0:
                time.sleep(0.05)
        if guard_was_signalled():
            return Ending.STOPPED
        return Ending.EXITED if code is not None else self._ending or Ending.STOPPED

    def _end_leftovers(self, orphans: Callable[[], list[psutil.Process]]) -> None:
        """Each process gets one SIGTERM, and SIGKILL if it stays."""
        if not HAS_SUBREAPERS:
            with suppress(OSError):
                os.killpg(self.shell.pid, signal.SIGKILL)
            return
        began = time.monotonic()
        warned: set[psutil.Process] = set()
        while (leftovers := orphans()) and (waited := time.monotonic() - began) < _UNKILLABLE_SECONDS:
            for process in leftovers:
                with suppress(psutil.Error, OSError):
                    if waited > _TERM_SECONDS:
                        process.kill()
                    elif process not in warned:
                        warned.add(process)
                        if not self._group_was_signalled or os.getpgid(process.pid) != self.shell.pid:
                            process.terminate()
            time.sleep(0.02)
            for process in leftovers:
                with suppress(ChildProcessError):
                    os.waitpid(process.pid, os.WNOHANG)


def _prepare_shell() -> None:
    become_subreaper()
    signal.pthread_sigmask(signal.SIG_SETMASK, ())


def _check_space(directory: Path) -> None:
    """Raise the OSError that a full disk or quota gives. Old programs cut their output short there, and exit with 0."""
    probe = directory / "rsdist.probe"
    try:
        probe.write_bytes(bytes(4096))
    finally:
        probe.unlink(missing_ok=True)
