"""What a pool needs from whoever starts its workers."""

import math
from abc import ABC, abstractmethod
from pathlib import Path

# Whatever it is expected to take, a simulation may start while this much of a job is left: no other job is longer.
FRESH_SHARE = 0.9


class WorkerProvider(ABC):
    """Keeps workers coming. Its methods are called from any thread, and return at once, but for `start` and `close`."""

    keys: Path  # the folder for the scheduler's key, which workers must be able to read
    has_jobs = False  # to be cancelled by name, if the controller dies
    has_queue = False  # workers may take long to come
    wanted: float = math.inf  # no more workers than this are of any use

    @abstractmethod
    def listen_at(self) -> tuple[str | None, str | None]:
        """The scheduler's host, or else its network interface."""

    @abstractmethod
    def start(self, address: str) -> None: ...

    @abstractmethod
    def check(self) -> None:
        """Raise RsdistError if no workers are going to come."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def arrived(self, name: str) -> None: ...

    def left(self, name: str) -> None:  # noqa: B027
        """A worker is gone, or is to go."""

    def has_time(self, name: str, seconds: float) -> bool:
        """Whether the worker should take on a simulation this long."""
        return True

    def describe_loss(self, name: str) -> str:
        """What to add to the news that a simulation was lost on this worker."""
        return ""

    def waiting_for(self) -> str:
        return "workers to start"
