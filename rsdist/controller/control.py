"""Stopping a run from outside: by signal, by a callback, or because the controller's own job is about to end."""

import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rsdist.cluster.launcher import FRESH_SHARE


class Control:
    def __init__(self, seconds: float = math.inf) -> None:
        """After `seconds`, running simulations are ended. None is started that is not expected to finish by then."""
        self.reason: str | None = None  # start nothing new, and wait for what runs
        self.is_urgent = False  # do not even wait
        self.signal: int | None = None
        self.is_heeded = False  # the loop is running, and looks at the above
        self.seconds = seconds
        self._deadline = time.monotonic() + seconds

    def has_time(self, seconds: float) -> bool:
        return self._deadline - time.monotonic() > min(seconds, FRESH_SHARE * self.seconds)

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        """The first Ctrl-C waits for running simulations; the second, SIGTERM and SIGHUP end them."""
        numbers = [signal.SIGINT, signal.SIGTERM]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
            numbers.append(signal.SIGHUP)
        before = {number: signal.signal(number, self._handle) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _handle(self, number: int, frame: object) -> None:
        is_first = self.signal is None
        self.is_urgent = not is_first or number != signal.SIGINT
        self.signal = number
        self.reason = f"it was stopped by {'Ctrl-C' if number == signal.SIGINT else signal.Signals(number).name}"
        if is_first and not self.is_heeded:
            raise KeyboardInterrupt
