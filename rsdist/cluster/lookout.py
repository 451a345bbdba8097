"""One thread that polls for many."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager


class Lookout:
    """Checks the conditions that other threads wait for, so that those can sleep.

    A thousand threads that woke to check their own would keep the interpreter's lock from the optimizer.
    """

    def __init__(self, poll_seconds: float) -> None:
        self._poll_seconds = poll_seconds
        self._conditions: dict[Future[None], Callable[[], bool]] = {}
        self._has_thread = False
        self._lock = threading.Lock()

    @contextmanager
    def watching(self, condition: Callable[[], bool]) -> Iterator[Future[None]]:
        """A future that is done once `condition` has come true, or has raised an error."""
        alarm: Future[None] = Future()
        with self._lock:
            if not self._has_thread:
                threading.Thread(target=self._poll, name="rsdist-lookout", daemon=True).start()
                self._has_thread = True
            self._conditions[alarm] = condition
        try:
            yield alarm
        finally:
            with self._lock:
                del self._conditions[alarm]

    def _poll(self) -> None:
        while True:
            time.sleep(self._poll_seconds)
            with self._lock:
                if not self._conditions:
                    self._has_thread = False
                    return
                conditions = [(alarm, condition) for alarm, condition in self._conditions.items() if not alarm.done()]
            for alarm, condition in conditions:
                try:
                    if condition():
                        alarm.set_result(None)
                except BaseException as error:
                    alarm.set_exception(error)
