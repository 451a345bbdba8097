"""Asking a batch system whether it has cut a command short, by a signal that did not reach the guard.

A launcher such as srun starts a *step*, whose processes are not ours. The batch system may end those first, and the
solver may then exit with 0 and an unconverged value. So a command is checked if it was seen to use the launcher,
or if it failed.

The worker puts the launcher's name and a shell script into the command's environment, as CHECK_VARIABLE, and the guard
takes them out. The script prints "touched" or "untouched" and then a word on the job's state, or nothing if it could
not find out. Its $1 is the last such word from before the command began.
"""

import json
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import ClassVar

from rsdist.simulator.execution.process_tree import names_below

CHECK_VARIABLE = "RSDIST_STEP_CHECK"

_LOOK_SECONDS = 0.1  # a step that is over between two looks has hardly begun
_MOST_BUSY_SHARE = 0.02  # of a core, for looking
_PATIENCE_SECONDS = 120.0  # a batch system that is silent for this long has not been ending steps either
_LONGEST_PAUSE_SECONDS = 10.0


def describe_check(launcher: str, script: str) -> str:
    """The value for CHECK_VARIABLE."""
    return json.dumps([launcher, script])


class StepCheck:
    """Watches for the launcher below one command's shell, until `was_touched` is called."""

    _last_answer: ClassVar[str] = ""  # shared by all commands, since they run in one job

    def __init__(self, description: str, shell: int) -> None:
        self._launcher, self._script = json.loads(description)
        self._answer_before = StepCheck._last_answer
        self._has_launched = False
        self._is_over = threading.Event()
        threading.Thread(target=self._watch, args=(shell,), daemon=True).start()

    def _watch(self, shell: int) -> None:
        pause = _LOOK_SECONDS / 4
        while not self._has_launched and not self._is_over.wait(pause):
            began = time.thread_time()
            self._has_launched = self._launcher in names_below(shell)
            pause = max(_LOOK_SECONDS, (time.thread_time() - began) / _MOST_BUSY_SHARE)

    def was_touched(self, exit_code: int | None, job_is_ending: Callable[[], bool]) -> bool:
        """Whether a command that exited with this code may have been cut short. Blocks until that is known."""
        self._is_over.set()
        deadline, pause = time.monotonic() + _PATIENCE_SECONDS, 0.1
        # In a job that is ending, the launcher fails at once: too soon to be seen, and whatever was known before.
        is_open = exit_code is not None and (self._has_launched or exit_code != 0)
        while is_open and time.monotonic() < deadline:
            with suppress(OSError, subprocess.TimeoutExpired):
                command = ["/bin/sh", "-c", self._script, "sh", "" if exit_code else self._answer_before]
                done = subprocess.run(command, input="", capture_output=True, text=True, timeout=_PATIENCE_SECONDS)
                # Not by its exit code, which is lost if the guard takes it for a command's orphan and reaps it.
                verdict, _, answer = done.stdout.strip().partition(" ")
                if verdict in ("touched", "untouched"):
                    StepCheck._last_answer = answer
                    return verdict == "touched"
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
            if job_is_ending():
                return True
        return False
