"""A job of workers, as far as the controller knows it."""

import math
import time
from collections import Counter
from dataclasses import dataclass, field

from rsdist.cluster.blame import pause_minutes
from rsdist.cluster.jobs import JobState, JobStatus, WorkerSpec


@dataclass
class WorkerJob:
    """A job with places for workers. Its times are on time.monotonic's clock, and None until that has happened."""

    worker: WorkerSpec
    id: str = ""  # empty until the batch system is known to have taken it
    status: JobStatus = JobStatus(JobState.WAITING)  # noqa: RUF009  (it is frozen)
    in_state_since: float = 0.0
    started: float | None = None  # the job was first seen running
    arrived: float | None = None  # its first worker connected
    left: float | None = None  # it was of no more use, and its last worker had gone
    present: set[str] = field(default_factory=set)  # the workers that are connected, by name
    closed: dict[str, float] = field(default_factory=dict)  # and until when the places of others are to stay empty
    times_closed: Counter[str] = field(default_factory=Counter)
    last_change: float = 0.0  # of those that are present
    is_given_back: bool = False  # its workers only finish what they have begun
    deadline: float = math.inf
    status_as_of: float = 0.0
    lost_simulation: float = 0.0  # the last time
    was_reported_late: bool = False
    was_cancelled_by_us: bool = False

    @property
    def is_active(self) -> bool:
        """Whether it has workers for new simulations, or may yet bring some."""
        return not self.is_given_back and self.status.state.is_in_queue

    @property
    def size(self) -> int:
        return self.worker.workers

    def give_back(self) -> None:
        """It is cancelled soon after its last worker has gone."""
        self.is_given_back = True
        if not self.present and self.left is None:
            self.left = time.monotonic()

    def close_place(self, name: str) -> None:
        """For longer each time, since its GPU may be broken."""
        self.closed[name] = time.monotonic() + 60 * pause_minutes(self.times_closed[name])
        self.times_closed[name] += 1

    def reopen_places(self) -> list[str]:
        """Those whose time is up."""
        due = [name for name, until in self.closed.copy().items() if self.is_active and until <= time.monotonic()]
        for name in due:
            del self.closed[name]
        return due
