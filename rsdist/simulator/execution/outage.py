"""Waiting for something that a simulator needs and that is away for a while, such as a licence server."""

import random
import time
from collections.abc import Callable
from pathlib import Path

from rsdist.errors import RsdistError
from rsdist.simulator.directory import PAUSE_FILE
from rsdist.simulator.execution.process import Lost
from rsdist.simulator.outcome import RunWarning, WarningKind

FIRST_PAUSE_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 300.0
_POLL_SECONDS = 0.1


class Unavailable(RsdistError):
    """A simulation printed a text of `retry_if` for all of `retry_for`. That says nothing about its point."""


def last_pause(directory: Path) -> str | None:
    """The notice of the simulation's latest pause, if it has made one."""
    try:
        notice, is_whole, _ = (directory / PAUSE_FILE).read_text("utf-8", "replace").rpartition("\n")
    except OSError:
        return None
    return notice if is_whole else None


class Outage:
    """The pauses between the tries of one simulation that `retry_if` puts off. Each is about twice the one before."""

    def __init__(self, retry_for: float, cancelled: Callable[[], bool], notify: Callable[[str], None]) -> None:
        self._retry_for, self._cancelled, self._notify = retry_for, cancelled, notify
        self._deadline: float | None = None
        self._pause = FIRST_PAUSE_SECONDS
        self.warnings: tuple[RunWarning, ...] = ()  # for the simulation's outcome

    def wait(self, reason: str, directory: Path) -> None:
        """Return when it is time to try again. Raises Lost if the simulation is cancelled meanwhile."""
        now = time.monotonic()
        self._deadline = self._deadline or now + self._retry_for
        if now >= self._deadline:
            raise Unavailable(
                f"after {self._retry_for:g} s of `retry_for`, the simulation in {directory} still has {reason}\n"
                "Its point does not count as failed. Run the study again once the cause is gone."
            )
        # Workers that were turned away together must not all come back together.
        until = min(now + self._pause * random.uniform(0.75, 1.25), self._deadline)
        self._pause = min(2 * self._pause, _LONGEST_PAUSE_SECONDS)
        notice = f"{reason}; trying again in {until - now:.0f} s"
        self._notify(notice)
        (directory / PAUSE_FILE).write_text(notice + "\n", "utf-8", "replace")
        self.warnings = (RunWarning(WarningKind.PUT_OFF, f"it had to wait and run again, for {reason}"),)
        while time.monotonic() < until:
            if self._cancelled():
                raise Lost("it was cancelled")
            time.sleep(_POLL_SECONDS)
