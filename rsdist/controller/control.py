"""Stopping a study from outside: by signal, callback or command, or because the controller's job is about to end."""

import _thread
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from typing import TypeVar

from rsdist.cluster.jobs import FRESH_SHARE
from rsdist.controller.status import Interruption, State, StudyEnd

Result = TypeVar("Result")

WALL_TIME = StudyEnd(State.INTERRUPTED, "the controller's job is about to reach its wall time", Interruption.WALL_TIME)
STOPPED = StudyEnd(State.INTERRUPTED, "it was stopped by `rsdist stop`", Interruption.COMMAND)

_ALARM_REPEAT_SECONDS = 1.0
_MEANWHILE_SECONDS = 0.1
_NUDGE = signal.SIGURG  # never really sent, and ignored by default: it only gets a handler called in the main thread


class _ComputationInterrupted(BaseException):
    """Raised by a signal's handler into a computation. Not an Exception, which that computation might catch."""


def stopped_by(signal_number: int) -> StudyEnd:
    name = "Ctrl-C" if signal_number == signal.SIGINT else signal.Signals(signal_number).name
    return StudyEnd(State.INTERRUPTED, f"it was stopped by {name}", Interruption.SIGNAL)


class Control:
    """Carries a request to stop from a signal handler, a callback or the wall clock to the loop.

    `seconds` is the time that the controller's job has left. Running simulations are ended then, and none is started
    that is not expected to finish before.
    """

    def __init__(self, seconds: float = math.inf) -> None:
        self.ending: StudyEnd | None = None  # once set, nothing new starts, and running simulations are waited for
        self.is_urgent = False  # running simulations are ended rather than waited for
        self.signal: int | None = None
        self.handles_signals = False  # set by the loop; until then a signal raises KeyboardInterrupt
        self.seconds = seconds
        self.meanwhile: Callable[[], None] | None = None  # called again and again beside a computation, in a thread
        self._is_computing = False
        self._was_stopped_by_command = False
        self._deadline = time.monotonic() + seconds

    def stop_for_callback(self, reason: str) -> None:
        self.ending = StudyEnd(State.INTERRUPTED, reason, Interruption.CALLBACK)

    def stop_for_command(self, *, now: bool) -> None:
        """Any thread may call it. Only under `on_signals` can it cut a computation short."""
        self.ending = self.ending or STOPPED
        self.is_urgent |= now
        self._was_stopped_by_command = True
        if signal.getsignal(_NUDGE) == self._handle_command:
            _thread.interrupt_main(_NUDGE)

    def has_time(self, seconds: float) -> bool:
        """Whether work of this length fits before the wall time. A job that has just begun always tries."""
        return self._deadline - time.monotonic() > min(seconds, FRESH_SHARE * self.seconds)

    def compute(self, computation: Callable[[], Result]) -> Result | None:
        """Call something that may take long, such as the optimizer, unless a stop or the wall time cuts it short.

        Then this returns None, `ending` is set, and whatever the computation was changing may be left half-done.
        """
        with _repeating(self.meanwhile) if self.meanwhile else nullcontext():
            try:
                try:
                    self._is_computing = True
                    return None if self.signal or self._was_stopped_by_command else computation()
                finally:
                    self._is_computing = False
            except _ComputationInterrupted:
                return None

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        """The first Ctrl-C waits for running simulations; the second, SIGTERM and SIGHUP end them."""
        numbers = [signal.SIGINT, signal.SIGTERM]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
            numbers.append(signal.SIGHUP)
        before = {number: signal.signal(number, self._handle) for number in numbers}
        before[_NUDGE] = signal.signal(_NUDGE, self._handle_command)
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
            raise _ComputationInterrupted
        if is_first and not self.handles_signals:
            raise KeyboardInterrupt

    def _handle_command(self, number: int, frame: object) -> None:
        if self._is_computing and self._was_stopped_by_command:
            raise _ComputationInterrupted

    def _handle_deadline(self, number: int, frame: object) -> None:
        if self._is_computing:
            self.ending = self.ending or WALL_TIME
            raise _ComputationInterrupted


@contextmanager
def _repeating(action: Callable[[], None]) -> Iterator[None]:
    """Call `action` in another thread while the block runs. Leaving the block waits for it, and raises its error."""
    is_over = threading.Event()

    def repeat() -> None:
        while not is_over.wait(_MEANWHILE_SECONDS):
            action()

    with ThreadPoolExecutor(1, "rsdist-meanwhile") as thread:
        try:
            repeats = thread.submit(repeat)
            yield
        finally:
            is_over.set()
    repeats.result()
