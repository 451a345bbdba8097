"""A small process that runs a worker's commands, and outlives the worker just long enough to end them.

It reads requests from standard input and answers on standard output, one JSON object a line. When its input closes,
the worker is dead, by whatever signal.

Both the guard and the shell around each command are Linux subreapers. So whatever a command starts stays below that
shell, even a daemon, and when the shell is gone, what is left of the command is just the guard's other children.
The shell stays after its command has returned, until the guard has waited for the rest or has looked at it.
"""

import ctypes
import json
import math
import os
import select
import signal
import socket
import subprocess
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import psutil

from rsdist.identity import HEARTBEAT_SECONDS
from rsdist.simulator.directory import ABANDONED_FILE
from rsdist.simulator.execution.leftovers import Leftovers, has_appeared
from rsdist.simulator.execution.trace import TOKEN_VARIABLE, Ending, Trace, check_space, write_trace
from rsdist.simulator.execution.watch import (
    Watch,
    children_of,
    command_lines,
    is_alive,
    is_server,
    may_write,
    with_descendants,
)

# The traps keep this shell alive through a command's `kill 0`. Its input is a socket to the guard, on which it sends
# the exit code. It then stays until the socket closes, and at each line that comes reaps the orphans that have ended.
_SCRIPT = """trap : HUP INT TERM; "$2" -c "$1" </dev/null; code=$?
trap '' HUP INT TERM; echo $code >&0; while read -r line; do jobs; done"""
_ENDING_SIGNALS = {signal.SIGHUP, signal.SIGINT, signal.SIGTERM}
_CODES_OF_A_CANCELLED_JOB = {128 + signal.SIGTERM, 128 + signal.SIGKILL}
_PR_SET_CHILD_SUBREAPER = 36

_TICK_SECONDS = 0.1
_PATIENCE_SECONDS = 0.3  # lets the likes of a `tee` in the background write their last lines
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


@dataclass
class _Command:
    directory: Path
    trace: Trace
    shell: "subprocess.Popen[bytes]"
    link: socket.socket  # to the shell
    deadline: float
    request: dict[str, Any]
    ending: Ending | None = None  # why we ended it, if we did
    has_returned: bool = False  # though processes that it started may still run
    group_was_signalled: bool = False

    def end(self, ending: Ending) -> None:
        if self.ending is not None:
            return
        self.ending = ending
        if not self.has_returned:  # else its own thread sees to it
            self.group_was_signalled = True
            self.shell.kill()
            # At once, or the simulator might yet finish with nobody to take its exit code.
            with suppress(OSError):
                os.killpg(self.shell.pid, signal.SIGTERM)

    def running(self) -> list[psutil.Process]:
        """The processes that it has left behind."""
        if _prctl is None:  # without subreapers, the process group is the best that we have
            return [each for each in psutil.process_iter() if _is_in_group(each, self.shell.pid) and is_alive(each)]
        while True:
            children = children_of(self.shell.pid)
            alive = list(filter(is_alive, with_descendants(children)))
            if alive or children == children_of(self.shell.pid):  # a daemon may have forked and exited meanwhile
                return alive

    def pause(self, seconds: float = _TICK_SECONDS) -> bool:
        """Let a moment pass, and say whether the command may go on."""
        with suppress(OSError):
            self.link.send(b"\n", socket.MSG_DONTWAIT)
        time.sleep(seconds)
        if self.ending is None and self.shell.poll() is not None:
            self.ending = Ending.STOPPED
        return self.ending is None

    def settle(self) -> list[psutil.Process]:
        """The processes that are left after a short wait."""
        until = time.monotonic() + _PATIENCE_SECONDS
        while (running := self.running()) and time.monotonic() < until:
            self.pause(0.02)
        return running


def _is_in_group(process: psutil.Process, leader: int) -> bool:
    with suppress(OSError):
        return process.pid != leader and os.getpgid(process.pid) == leader
    return False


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
        link, shells_end = socket.socketpair()
        try:
            # The controller marks a directory and then reads its trace, so one of us is sure to see the other.
            write_trace(directory, trace)
            if (directory / ABANDONED_FILE).exists():
                self._finish(directory, replace(trace, ending=Ending.STOPPED, ended=time.time()))
                return
            with (
                shells_end,
                open(directory / request["stdout"], "wb") as stdout,
                open(directory / request["stderr"], "wb") as stderr,
            ):
                shell = subprocess.Popen(
                    ["/bin/sh", "-c", _SCRIPT, "sh", request["command"], request["shell"]],
                    cwd=directory,
                    env=request["env"] | {TOKEN_VARIABLE: trace.token},
                    stdin=shells_end.fileno(),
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
        command = self._commands[trace.token] = _Command(directory, trace, shell, link, deadline, request)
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
        code = self._exit_code(command)
        is_complete = code is not None and self._wait_as_asked(command, code)
        ended = time.time()
        watch, left = None, []
        if is_complete and (left := command.settle()):
            watch = Watch(command.directory, command.request["outputs"], left)
            # After the awaited file, a solver that is just closing its own files is given the time for that.
            watch.observe(command.running, command.pause, hurry=not command.request["wait"])
            left = command.running()
            is_complete = not (command.ending is Ending.STOPPED and may_write(left))
        elif code is not None and not is_complete:
            left = command.running()
        unawaited = Leftovers(command_lines(left))
        command.link.close()
        command.shell.wait()
        ending = self._ending(command, code if is_complete else None)
        self._end_leftovers(command)
        cause = None
        try:
            if watch and (left or not command.request["wait"]):
                watch.evidence(were_ended=bool(left)).write(command.directory)
            elif left:
                unawaited.write(command.directory)
            check_space(command.directory)
        except OSError as error:
            ending, cause = Ending.NO_SPACE, [error.errno, error.strerror]
        with self._lock:
            trace = replace(command.trace, ending=ending, ended=ended, exit_code=code)
            self._finish(command.directory, trace, cause)
            del self._commands[trace.token]

    def _exit_code(self, command: _Command) -> int | None:
        """Blocks until the command returns. None if it was ended first."""
        answer = command.link.recv(16)
        with self._lock:
            command.has_returned = True
            return int(answer) if answer and command.ending is None else None

    def _wait_as_asked(self, command: _Command, code: int) -> bool:
        """Carry out the study's `wait`. False if the run was ended first."""
        wait = command.request["wait"]
        if not wait or code not in wait["after_codes"]:
            return True
        if wait["file"] and not command.settle():
            with self._lock, suppress(OSError):
                command.trace = replace(command.trace, exit_code=code, is_elsewhere=True)
                write_trace(command.directory, command.trace)

        def is_done() -> bool:
            if wait["file"]:
                return has_appeared(command.directory / wait["file"])
            return all(map(is_server, command.running()))

        while not is_done():
            if not command.pause():
                return False
        return command.shell.poll() is None  # if it was killed, we have lost sight of its processes

    def _ending(self, command: _Command, code: int | None) -> Ending:
        """How a run ended. `code` is None if it was cut short."""
        if code is not None:
            # SLURM ends a job with SIGCONT to all its processes, and then SIGTERM to one after another. Ours may be yet
            # to come, while the simulator has already caught its own and exited, even with 0.
            may_be_cancelled = code in _CODES_OF_A_CANCELLED_JOB or signal.SIGCONT in signal.sigpending()
            if may_be_cancelled and not self._signalled:
                time.sleep(_TERM_SECONDS)
            elif code > 0:
                time.sleep(0.05)
        if self._signalled:
            return Ending.STOPPED
        return Ending.EXITED if code is not None else command.ending or Ending.STOPPED

    def _finish(self, directory: Path, trace: Trace, cause: list[Any] | None = None) -> None:
        with suppress(OSError):
            write_trace(directory, trace)
        with suppress(OSError):
            os.write(1, json.dumps({"trace": trace.to_json(), "error": cause}).encode() + b"\n")

    def _end_leftovers(self, command: _Command) -> None:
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
                    if waited > _TERM_SECONDS:
                        process.kill()
                    elif process not in warned:
                        warned.add(process)
                        if not command.group_was_signalled or os.getpgid(process.pid) != group:
                            process.terminate()
            time.sleep(0.02)
            for process in leftovers:
                with suppress(ChildProcessError):
                    os.waitpid(process.pid, os.WNOHANG)

    def _leftovers(self) -> list[psutil.Process]:
        with self._lock:
            shells = {command.shell.pid for command in self._commands.values()}
            adopted = children_of(os.getpid()) - shells
        return with_descendants(adopted)


if __name__ == "__main__":
    Guard().serve()
