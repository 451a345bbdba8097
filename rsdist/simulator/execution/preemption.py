"""Asking a batch system whether a command was cut short by a signal that did not reach its guard.

The worker puts a shell script into the command's environment, as CHECK_VARIABLE, and the guard takes it out. The script
prints a verdict, "touched" or "untouched", and then a word on the job's state; or nothing, if it could not find out.
Its $1 is the last such word from before the command began.
"""

import subprocess
import time
from collections.abc import Callable
from contextlib import suppress

CHECK_VARIABLE = "RSDIST_PREEMPTION_CHECK"

_PATIENCE_SECONDS = 120.0  # a batch system that is silent for this long has not been preempting either
_PAUSE_SECONDS = 2.0


class PreemptionCheck:
    """Shared by all of a guard's commands."""

    def __init__(self) -> None:
        self.last_answer = ""

    def may_have_touched(self, script: str, answer_before: str, is_ending: Callable[[], bool]) -> bool:
        """Blocks until there is an answer, or `is_ending` says that the job itself is being ended."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while time.monotonic() < deadline:
            with suppress(OSError, subprocess.TimeoutExpired):
                command = ["/bin/sh", "-c", script, "sh", answer_before]
                done = subprocess.run(command, input="", capture_output=True, text=True, timeout=_PATIENCE_SECONDS)
                # Not by its exit code, which is lost if the guard takes it for a command's orphan and reaps it.
                verdict, _, answer = done.stdout.strip().partition(" ")
                if verdict in ("touched", "untouched"):
                    self.last_answer = answer
                    return verdict == "touched"
            time.sleep(_PAUSE_SECONDS)
            if is_ending():
                return True
        return False
