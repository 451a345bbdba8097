"""Stopping a run from outside: by signal, by a callback, or because the controller's own job is about to end."""

import math
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from rsdist.cluster.provider import FRESH_SHARE
from rsdist.controller.status import Ending, Interruption, State

Result = TypeVar("Result")

WALL_TIME = Ending(State.INTERRUPTED, "the controller's job is about to reach its wall time", Interruption.WALL_TIME)

_ALARM_REPEAT_SECONDS = 1.0


class _Abandoned(BaseException):
    """Raised by a signal's handler into a computation. Not an Exception, which that computation might catch."""


def stopped_by(signal_number: int) -> Ending:
    name = "Ctrl-C" if signal_number == signal.SIGINT else signal.Signals(signal_number).name
    return Ending(State.INTERRUPTED, f"it was stopped by {name}", Interruption.SIGNAL)


class Control:
    def __init__(self, seconds: float = math.inf) -> None:
        """After `seconds`, running simulations are ended. None is started that is not expected to finish by then."""
        self.ending: Ending | None = None  # start nothing new, and wait for what runs
        self.is_urgent = False  # do not even wait
        self.signal: int | None = None
        self.handles_signals = False  # the loop is running, and looks at the above
        self.seconds = seconds
        self._is_computing = False
        self._deadline = time.monotonic() + seconds

    def stop_for_callback(self, reason: str) -> None:
        self.ending = Ending(State.INTERRUPTED, reason, Interruption.CALLBACK)

    def has_time(self, seconds: float) -> bool:
        return self._deadline - time.monotonic() > min(seconds, FRESH_SHARE * self.seconds)

    def compute(self, computation: Callable[[], Result]) -> Result | None:
        """Call something that may take long, such as the optimizer, unless a signal or the wall time cuts it short.

        Then this returns None, `ending` is set, and whatever the computation was changing may be left half-done.
        """
        try:
            try:
                self._is_computing = True
                return None if self.signal else computation()
            finally:
                self._is_computing = False
        except _Abandoned:
            return None

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        """The first Ctrl-C waits for running simulations; the second, SIGTERM and SIGHUP end them."""
        numbers = [signal.SIGINT, signal.SIGTERM]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
            numbers.append(signal.SIGHUP)
        before = {number: signal.signal(number, self._handle) for number in numbers}
        has_deadline = math.isfinite(self._deadline)
        if has_deadline:
            before[signal.SIGALRM] = signal.signal(signal.SIGALRM, self._handle_deadline)
            signal.setitimer(signal.ITIMER_REAL, max(self._deadline - time.monotonic(), 1e-3), _ALARM_REPEAT_SECONDS)
        try:
            yield
        finally:
            if has_deadline:
                signal.setitimer(signal.ITIMER_REAL, 0)
            for number, handler in before.items():
                signal.signal(number, handler)

    def _handle(self, number: int, frame: object) -> None:
        is_first = self.signal is None
        self.is_urgent = not is_first or number != signal.SIGINT
        self.signal = number
        self.ending = stopped_by(number)
        if self._is_computing:
            raise _Abandoned
        if is_first and not self.handles_signals:
            raise KeyboardInterrupt

    def _handle_deadline(self, number: int, frame: object) -> None:
        if self._is_computing:
            self.ending = self.ending or WALL_TIME
            raise _Abandoned
