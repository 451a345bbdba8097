"""One command inside the guard, from the start of its shell to the end of its last process."""

import math
import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil

from rsdist.simulator.directory import has_appeared
from rsdist.simulator.execution.job_signals import ANNOUNCED_SECONDS, JobSignals
from rsdist.simulator.execution.leftovers import Leftovers, Watch, is_server, may_write
from rsdist.simulator.execution.process_tree import (
    HAS_SUBREAPERS,
    command_lines,
    is_asleep_below,
    job_is_a_session,
    started_by,
)
from rsdist.simulator.execution.shell import Account, Shell
from rsdist.simulator.execution.step_check import CHECK_VARIABLE, StepCheck, Verdict
from rsdist.simulator.execution.trace import TOKEN_VARIABLE, Ending, Trace, write_trace

TICK_SECONDS = 0.1

_CODES_OF_A_CANCELLED_JOB = {128 + signal.SIGTERM, 128 + signal.SIGKILL}

_SETTLE_SECONDS = 0.3  # lets the likes of a `tee` in the background write their last lines
_TERM_SECONDS = 2.0  # from SIGTERM, on which a simulator may hand back its licence, to SIGKILL
_UNKILLABLE_SECONDS = 20.0


class GuardedCommand:
    """A simulator's command, running below a shell of our own that holds on to every process that it starts.

    Making one starts the command, as `request` from `process.run_command` describes it. The shell stays after the
    command has returned, until `finish` has waited for the remaining processes or has watched them. `finish` runs in a
    thread of its own; `end` and `update_trace` are called with the guard's `lock` held.
    """

    def __init__(
        self, directory: Path, trace: Trace, request: dict[str, Any], lock: threading.Lock, signals: JobSignals
    ) -> None:
        self.directory, self.trace, self._lock, self._signals = directory, trace, lock, signals
        self._wait, self._output_files = request["wait"], request["outputs"]
        self._ending: Ending | None = None  # why we ended it, if we did
        self._has_returned = False  # though processes that it started may still run
        self._group_was_signalled = False
        env = request["env"] | {TOKEN_VARIABLE: trace.token}
        self._steps = StepCheck(env.pop(CHECK_VARIABLE, None), request["command"], signals.is_ending)
        self.shell = Shell(
            request["command"],
            request["shell"],
            directory,
            env,
            may_record=not self._wait,
            step_check=self._steps.script,
        )
        self._steps.watch(self.shell.pid, on_touched=self._stop)
        self.deadline = time.monotonic() + (math.inf if trace.timeout is None else trace.timeout)

    def end(self, ending: Ending) -> None:
        if self._ending is not None:
            return
        self._ending = ending
        if not (self._has_returned or self.shell.has_returned()):  # otherwise `finish` ends its processes
            self._group_was_signalled = True
            # Before the shell is killed, or the simulator might yet finish with nobody to take its exit code.
            with suppress(OSError):
                os.killpg(self.shell.pid, signal.SIGTERM)
            self.shell.kill()

    def is_asleep(self) -> bool:
        """Whether it has processes, and all of them wait. Otherwise it may be about to return."""
        return is_asleep_below(self.shell.pid)

    def _stop(self) -> None:
        with self._lock:
            self.end(Ending.STOPPED)

    def update_trace(self, **changes: Any) -> None:
        self.trace = replace(self.trace, **changes)
        write_trace(self.directory, self.trace)

    def finish(self, orphans: Callable[[], list[psutil.Process]]) -> tuple[Trace, OSError | None]:
        """Block until none of its processes is left. Returns its last trace, and the error if the disk is full.

        `orphans` lists the processes that the guard has adopted from shells that are gone.
        """
        code = self._exit_code()
        ended = time.time()
        # At once, since whatever hits the job before the batch system has answered counts as having hit the command.
        verdict = self._steps.verdict(None if self._wait else code)
        is_complete = code is not None and self._wait_as_asked(code)
        if self._wait:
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
        self._steps.close()
        account = self.shell.account() if is_complete and not (watch or self._wait) else Account()
        if account.had_orphans and verdict is not Verdict.TOUCHED:  # they may have been steps, too
            verdict = self._steps.verdict(code if is_complete else None)
        ending, error = self._how_it_ended(code if is_complete else None, account, verdict), None
        if left or not is_complete or not self.shell.is_alive():
            self.shell.dismiss()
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
        self.shell.reap()
        time.sleep(seconds)
        if self._ending is None and not self.shell.is_alive():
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
        self.shell.has_returned(block=True)
        with self._lock:
            self._has_returned = True
            return None if self._group_was_signalled else self.shell.exit_code()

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
        return self.shell.is_alive()  # if it was killed, we have lost sight of its processes

    def _how_it_ended(self, code: int | None, account: Account, verdict: Verdict) -> Ending:
        """`code` is None if the simulation was cut short."""
        if verdict is Verdict.TOUCHED:
            return Ending.STOPPED
        if code is None:
            return Ending.STOPPED if self._signals.is_ending() else self._ending or Ending.STOPPED
        # Not every batch system announces the end of a job, and our own signal may be yet to come.
        if code or job_is_a_session():
            self._signals.await_end(ANNOUNCED_SECONDS if code in _CODES_OF_A_CANCELLED_JOB else 0.05)
        # We may be late to look. The shell knows whether all was over before the end of the job was announced.
        if code == 0 and account.returned_before_sigcont and not account.had_orphans:
            return Ending.EXITED
        end_has_begun = self._signals.end_has_begun(lambda: verdict is Verdict.UNTOUCHED or self._steps.job_goes_on())
        return Ending.STOPPED if end_has_begun else Ending.EXITED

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


def _check_space(directory: Path) -> None:
    """Raise the OSError that a full disk or quota gives. Old programs cut their output short there, and exit with 0."""
    probe = directory / "rsdist.probe"
    try:
        probe.write_bytes(bytes(4096))
    finally:
        probe.unlink(missing_ok=True)
