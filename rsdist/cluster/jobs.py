"""What rsdist needs from a batch system, in words that fit any of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

if TYPE_CHECKING:
    from rsdist.study.schema import ClusterBlock

# A job with this share of its wall time left may start any simulation, since a new job would have little more.
FRESH_SHARE = 0.9


class JobState(Enum):
    WAITING = auto()  # in the queue, or suspended
    UNSTARTABLE = auto()  # accepted, but it asks for something that it can never get
    RUNNING = auto()
    CANCELLED = auto()
    OUT_OF_MEMORY = auto()
    ENDED = auto()  # in any other way, well or badly

    @property
    def has_ended(self) -> bool:
        return self in (JobState.CANCELLED, JobState.OUT_OF_MEMORY, JobState.ENDED)


@dataclass(frozen=True)
class JobStatus:
    state: JobState
    label: str = ""  # the batch system's own word for the state, for messages only
    reason: str = ""  # why the job waits, for messages only
    deadline: float = math.inf  # the end of its wall time, on time.monotonic's clock


@dataclass(frozen=True)
class WorkerSpec:
    """What a job's script must know to start one worker."""

    store: Path
    keys: Path  # the folder of the scheduler's key; its name is also the name of all the workers' jobs
    name: str
    address: str  # of the scheduler


def keys_folder(store: Path) -> Path:
    """Holds the key of each run whose workers are jobs, since other machines can read the store."""
    return store / "cluster"


def worker_log(store: Path, job: str) -> Path:
    return store / "logs" / f"worker-{job}.log"


class BatchSystem(ABC):
    """Submits, lists and cancels the jobs of one run's workers.

    It only translates to and from the batch system's commands; `JobPool` decides when to call it. A command that
    fails raises RsdistError, with the batch system's own message.
    """

    name: ClassVar[str]  # as messages show it
    job_variable: ClassVar[str]  # the environment variable that holds a job's id, inside that job
    has_worker_jobs: ClassVar[bool] = True  # False if the workers are part of the controller's job, and end with it

    def __init__(self, config: "ClusterBlock") -> None:
        self.config = config

    @abstractmethod
    def worker_script(self, worker: WorkerSpec) -> str:
        """The script of a job that runs `python -m rsdist.cluster.worker`, and writes to its `worker_log`."""

    def sample_script(self, store: Path) -> str:
        """A worker's script as `rsdist check` shows it, with stand-ins for what only a run knows."""
        keys = keys_folder(store) / "rsdist-RANDOM"
        return self.worker_script(WorkerSpec(store, keys, "worker-1", "tls://HOST:PORT"))

    @abstractmethod
    def submit(self, worker: WorkerSpec) -> str:
        """Submit a worker's job, and return the job's id."""

    @abstractmethod
    def statuses(self, job_name: str) -> dict[str, JobStatus]:
        """This user's jobs of that name, by id. One that is missing is taken to have ended."""

    @abstractmethod
    def cancel(self, job: str) -> None: ...

    @staticmethod
    @abstractmethod
    def cancel_command(job_name: str, *, only_waiting: bool) -> list[str]:
        """The command that cancels this user's jobs of that name. It is run even after the controller has died."""

    def environment(self) -> dict[str, str]:
        """The variables that a simulation needs to use all of its job."""
        return {}

    def default_interface(self) -> str | None:
        """The network interface that the site's configuration names, if any."""
        return None

    def open(self, notify: Callable[[str], None]) -> None:  # noqa: B027
        """Called before the first submission."""

    def close(self) -> None:  # noqa: B027
        """Called after the last submission."""
