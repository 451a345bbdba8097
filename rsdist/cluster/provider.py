"""What a pool needs from whoever starts its workers."""

import math
from abc import ABC, abstractmethod
from pathlib import Path

from rsdist.cluster.jobs import BatchSystem

# A job with this share of its wall time left may start any simulation, since a new job would have little more.
FRESH_SHARE = 0.9


class WorkerProvider(ABC):
    """Starts the workers of a scheduler of our own, and replaces those that end.

    The pool tells it which workers have arrived and left, by name. Its methods may be called from any thread, and all
    but `start` and `close` return at once.
    """

    keys: Path  # the folder for the scheduler's key, which workers must be able to read
    batch_system: BatchSystem | None = None  # with one, workers may take long to come, and idle ones are charged for
    wanted: float = math.inf  # no more workers than this are of any use

    @abstractmethod
    def listen_at(self) -> tuple[str | None, str | None]:
        """The host at which the scheduler is to listen, or else the network interface."""

    @abstractmethod
    def start(self, address: str) -> None:
        """Begin to start workers for the scheduler at this address."""

    @abstractmethod
    def check(self) -> None:
        """Raise RsdistError if no workers are going to come."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def arrived(self, name: str) -> None: ...

    def left(self, name: str) -> None:  # noqa: B027
        """The worker is gone, or the pool has no more use for it."""

    def has_time(self, name: str, seconds: float) -> bool:
        """Whether the worker should take on a simulation this long."""
        return True

    def describe_loss(self, name: str) -> str:
        """What to append to the message that a simulation was lost on this worker."""
        return ""

    def waiting_for(self) -> str:
        """Completes "waiting for ...", while workers are missing."""
        return "workers to start"
