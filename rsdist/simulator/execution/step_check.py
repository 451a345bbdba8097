"""Asking a batch system whether it has cut a command short, by a signal that did not reach the guard.

A launcher such as srun starts a *step*, whose processes are not ours. The batch system may end those first, and the
solver may then exit with 0 and an unconverged value. So a command is checked if it may have used the launcher,
or if it failed.

The worker puts the launcher's name and a shell script into the command's environment, as CHECK_VARIABLE, and the guard
takes them out. The script prints a `Verdict` and then a word on the job's state, or nothing if it should be run
again. Its $1 is the last such word from before the command began.
"""

import json
import re
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from enum import StrEnum
from typing import ClassVar

from rsdist.simulator.execution.process_tree import names_below

CHECK_VARIABLE = "RSDIST_STEP_CHECK"

_LOOK_SECONDS = 0.1  # a step that is over between two looks has hardly begun
_LAUNCH_SECONDS = 0.2  # from the launcher's start to its step's
_MOST_BUSY_SHARE = 0.02  # of a core, for looking
_PATIENCE_SECONDS = 120.0  # a batch system that is silent for this long has not been ending steps either
_LONGEST_PAUSE_SECONDS = 10.0


class Verdict(StrEnum):
    TOUCHED = "touched"
    UNTOUCHED = "untouched"  # and the job is not ending
    UNKNOWN = "unknown"  # the batch system cannot be asked, or did not need to be


def describe_check(launcher: str, script: str) -> str:
    """The value for CHECK_VARIABLE."""
    return json.dumps([launcher, script])


class StepCheck:
    """The check of one command. Without a `description`, as outside a job, it finds no command touched."""

    # Shared by all commands, since they run in one job and come from one study.
    _last_answer: ClassVar[str] = ""
    _any_has_launched: ClassVar[bool] = False

    def __init__(self, description: str | None, command: str, job_is_ending: Callable[[], bool]) -> None:
        parts: list[str] = json.loads(description) if description else ["", ""]
        self._launcher, self.script = parts
        self._names_launcher = self._launcher in re.findall(r"[\w.-]+", command)
        self._job_is_ending = job_is_ending
        self._answer_before = StepCheck._last_answer
        self._is_over = threading.Event()

    def watch(self, shell: int, on_touched: Callable[[], None]) -> None:
        """Look for the launcher below the command's shell, until `close` is called."""
        if self.script:
            threading.Thread(target=self._watch, args=(shell, on_touched), daemon=True).start()

    def _watch(self, shell: int, on_touched: Callable[[], None]) -> None:
        pause = _LOOK_SECONDS / 4
        while not self._is_over.wait(pause):
            began = time.thread_time()
            if self._launcher in names_below(shell):
                StepCheck._any_has_launched = True
                break
            pause = max(_LOOK_SECONDS, (time.thread_time() - began) / _MOST_BUSY_SHARE)
        # A job that was hit just before the step began lets it run to its end, but its result could not be believed.
        if not self._is_over.wait(_LAUNCH_SECONDS) and self._ask(self._answer_before) is Verdict.TOUCHED:
            on_touched()

    def close(self) -> None:
        self._is_over.set()

    def verdict(self, exit_code: int | None) -> Verdict:
        """Whether a command that exited with this code may have been cut short. Blocks until that is known."""
        if not self.script or exit_code is None:
            return Verdict.UNKNOWN
        if exit_code:  # in a job that is ending, the launcher fails too soon to be seen, whatever was known before
            return self._ask("")
        may_have_launched = self._names_launcher or StepCheck._any_has_launched
        return self._ask(self._answer_before) if may_have_launched else Verdict.UNKNOWN

    def job_goes_on(self) -> bool:
        """Whether the batch system says at the first try that it has not begun to end the job."""
        return bool(self.script) and self._ask_once(self._answer_before) is Verdict.UNTOUCHED

    def _ask(self, answer_before: str) -> Verdict:
        deadline, pause = time.monotonic() + _PATIENCE_SECONDS, 0.0
        while time.monotonic() < deadline:
            if verdict := self._ask_once(answer_before):
                return verdict
            time.sleep(pause)
            pause = min(2 * pause + 0.1, _LONGEST_PAUSE_SECONDS)
            if self._job_is_ending():
                return Verdict.TOUCHED
        return Verdict.UNKNOWN

    def _ask_once(self, answer_before: str) -> Verdict | None:
        with suppress(OSError, subprocess.TimeoutExpired, ValueError):
            command = ["/bin/sh", "-c", self.script, "sh", answer_before]
            done = subprocess.run(command, input="", capture_output=True, text=True, timeout=_PATIENCE_SECONDS)
            # Not by its exit code, which is lost if the guard takes it for a command's orphan and reaps it.
            word, _, answer = done.stdout.strip().partition(" ")
            verdict, StepCheck._last_answer = Verdict(word), answer
            return verdict
        return None
