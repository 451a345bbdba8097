"""The signals with which a batch system ends or resumes the guard's job, and their order against a command's end.

SLURM ends a job with SIGCONT to all its processes, and only then SIGTERM to one after another. So the guard's SIGTERM
may be yet to come when a simulator has caught its own and exited with 0, but the guard's SIGCONT never is.
"""

import math
import signal
import threading
import time
from collections.abc import Callable

_ENDING_SIGNALS = {signal.SIGHUP, signal.SIGINT, signal.SIGTERM}
ANNOUNCED_SECONDS = 2  # a SIGCONT that no SIGTERM follows within this time has only resumed the job
_POLL_SECONDS = 0.02


class JobSignals:
    """Making one blocks the signals, so it must precede all other threads. Any thread may then call it."""

    def __init__(self) -> None:
        # Blocked signals stay pending, where every thread sees them at once. A handler would wait for the main thread.
        signal.pthread_sigmask(signal.SIG_BLOCK, {*_ENDING_SIGNALS, signal.SIGCONT, signal.SIGTSTP})
        self._last_continued = -math.inf
        self._lock = threading.Lock()

    def is_ending(self) -> bool:
        return bool(signal.sigpending() & _ENDING_SIGNALS)

    def is_suspending(self) -> bool:
        """SLURM suspends a job with SIGTSTP, and stops the guard only seconds later. A SIGCONT discards that signal."""
        return signal.SIGTSTP in signal.sigpending()

    def last_continued(self) -> float:
        """When the latest SIGCONT was noticed, on time.monotonic's clock. Only this call notices one."""
        with self._lock:
            if signal.SIGCONT in signal.sigpending():
                signal.sigwait({signal.SIGCONT})
                self._last_continued = time.monotonic()
            return self._last_continued

    def await_end(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not self.is_ending() and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)

    def end_has_begun(self, job_goes_on: Callable[[], bool]) -> bool:
        """Whether any process of the job may have been told to end before this call.

        Just after a SIGCONT it waits for the SIGTERM, unless `job_goes_on` can rule one out.
        """
        continued = self.last_continued()
        if self.is_ending():
            return True
        if time.monotonic() > continued + ANNOUNCED_SECONDS or job_goes_on():
            return False
        self.await_end(continued + ANNOUNCED_SECONDS - time.monotonic())
        # An end that has a SIGCONT of its own began later, and the earlier one has only resumed the job.
        return self.is_ending() and self.last_continued() == continued
