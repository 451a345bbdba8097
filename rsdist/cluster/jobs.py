"""What rsdist needs from a batch system, in words that fit any of them."""

import math
import os
import re
import shlex
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

from rsdist.cluster.dask_internals import jobqueue_class
from rsdist.cluster.site import Site

if TYPE_CHECKING:
    from rsdist.study.cluster_schema import ClusterBlock

Config: TypeAlias = "ClusterBlock"  # by name, since a worker must not load pydantic

# A job with this share of its wall time left may start any simulation, since a new job would have little more.
FRESH_SHARE = 0.9
WORKER_PREFIX = "worker-"  # of the name of every worker in a job


class JobState(Enum):
    WAITING = auto()
    UNSTARTABLE = auto()  # accepted, but it asks for something that it can never get
    RUNNING = auto()
    SUSPENDED = auto()
    ENDING = auto()  # how is not known yet
    CANCELLED = auto()  # by a person, by preemption, or since its node failed
    OUT_OF_MEMORY = auto()
    ENDED = auto()  # in any other way, well or badly

    @property
    def has_ended(self) -> bool:
        return self in (JobState.CANCELLED, JobState.OUT_OF_MEMORY, JobState.ENDED)

    @property
    def is_in_queue(self) -> bool:
        """Whether the job runs, or may yet."""
        return not self.has_ended and self is not JobState.ENDING


@dataclass(frozen=True)
class JobStatus:
    state: JobState
    label: str = ""  # the batch system's own word for the state, for messages only
    reason: str = ""  # why the job waits, for messages only
    deadline: float = math.inf  # the end of its wall time, on time.monotonic's clock
    node: str = ""  # on which its script runs
    is_preempted: bool = False  # it may still be running, in its grace time
    doubt_seconds: float = 0.0  # UNSTARTABLE is believed only once it has lasted this long


@dataclass(frozen=True)
class WorkerSpec:
    """What a job's script must know to start its workers."""

    store: Path
    keys: Path  # the folder of the scheduler's key; its name is also the name of all the workers' jobs
    name: str  # from which `worker_names` makes the workers' own
    address: str  # of the scheduler
    avoided_nodes: frozenset[str] = frozenset()
    workers: int = 1


def worker_names(job_name: str, workers: int) -> list[str]:
    """A worker that takes the place of another in the same job has its name too."""
    return [f"{job_name}.{place + 1}" for place in range(workers)] if workers > 1 else [job_name]


def job_name_of(worker_name: str) -> str:
    return worker_name.partition(".")[0]


def keys_folder(store: Path) -> Path:
    """Holds the key of each run whose workers are jobs, since other machines can read the store."""
    return store / "cluster"


def worker_log(store: Path, job: str) -> Path:
    return store / "logs" / f"worker-{job}.log"


def mebibytes(memory: str) -> int:
    """Reads the study's `memory` as batch systems do: a bare number is megabytes, and a prefix is a power of 1024."""
    match = re.fullmatch(r"([\d.]+) ?([kmgt]?)i?b?", memory.lower())
    assert match, "the study's schema has checked it"
    return math.ceil(float(match[1]) * 1024.0 ** ("kmgt".index(match[2] or "m") - 1))


def hours_and_minutes(seconds: float) -> str:
    hours, minutes = divmod(math.ceil(seconds / 60), 60)
    return f"{hours}:{minutes:02d}"


class BatchSystem(ABC):
    """Submits, lists and cancels the jobs of one run's workers.

    It only translates to and from the batch system's commands; `JobKeeper` decides when to call it. A command that
    fails raises CommandFailed, with the batch system's own message. The jobs' scripts are written by dask-jobqueue.
    """

    kind: ClassVar[str]  # as the study and jobqueue.yaml name it
    name: ClassVar[str]  # as messages show it
    job_variable: ClassVar[str]  # the environment variable that holds a job's id, inside that job
    directive_mark: ClassVar[str]  # with which a directive's line begins
    cpu_variables: ClassVar[tuple[str, ...]] = ()  # which tell a job how many processors it has
    has_worker_jobs: ClassVar[bool] = True  # False if the workers are part of the controller's job, and end with it
    can_avoid_nodes: bool = False  # whether it heeds `WorkerSpec.avoided_nodes`

    def __init__(self, config: Config) -> None:
        self.config = config

    @classmethod
    def own_job(cls) -> str | None:
        """The id of the job that this process runs in, if any."""
        return os.environ.get(cls.job_variable)

    @cached_property
    def site(self) -> Site:
        return Site(self.kind)

    @property
    def prologue(self) -> list[str]:
        return self.config.prologue or self.site.prologue

    @property
    def memory(self) -> int | None:
        """Of one worker, in mebibytes."""
        if self.config.memory:
            return mebibytes(self.config.memory)
        return math.ceil(self.site.memory / 2**20) if self.site.memory else None

    def job_memory(self, worker: WorkerSpec) -> int | None:
        """In mebibytes. The study's `memory` is one simulation's, but jobqueue.yaml's is a whole job's."""
        return self.memory and self.memory * (worker.workers if self.config.memory else 1)

    def size_hint(self, worker: WorkerSpec) -> str:
        """To append to the message that a job finds no place."""
        config, size = self.config, worker.workers
        if config.per_job == 1:
            return ""
        amounts = {
            "CPUs": size * config.cores * config.ranks,
            "GPUs": size * config.gpus,
            "MiB": self.job_memory(worker),
        }
        asked = ", ".join(f"{amount} {unit}" for unit, amount in amounts.items() if amount)
        return f"\n  with `per_job: {config.per_job}`, the job needs one node with {asked} for its {size} workers"

    def options_in(self, directives: list[str]) -> list[str]:
        """A study's directives may be written with or without their mark."""
        return [directive.strip().removeprefix(self.directive_mark).strip() for directive in directives]

    def accepted(self, options: list[str]) -> list[str]:
        """Without those that the site's `job-directives-skip` names."""
        mark, skipped = self.directive_mark, self.site.skipped
        return [each for each in options if not any(part in f"{mark} {each}" for part in skipped)]

    @abstractmethod
    def worker_script(self, worker: WorkerSpec) -> str:
        """The script of a job that runs `python -m rsdist.cluster.worker`, and writes to its `worker_log`."""

    def _jobqueue_job(self, worker: WorkerSpec, node: str = "", **options: Any) -> Any:
        """dask-jobqueue's job for a worker. `node` is shell text for the node's name, if that is not its host name."""
        arguments = ["--keys", shlex.quote(str(worker.keys)), *(["--node", node] if node else [])]
        arguments += ["--heartbeats"] if self.config.dashboard else []
        if worker.workers > 1:
            cpus = self.config.cores * self.config.ranks
            arguments += [f"--workers={worker.workers}", f"--cpus={cpus}", f"--gpus={self.config.gpus}"]
        defaults = {
            "scheduler": shlex.quote(worker.address),
            "name": worker.name,
            "job_name": worker.keys.name,
            "cores": 1,  # of each worker: its simulations at once, whatever their size
            "processes": 1,
            "memory": f"{self.job_memory(worker) or 1024}MiB",  # it demands one
            "interface": "" if self.config.host else self.config.interface,
            "job_script_prologue": self.prologue,
            "python": f"exec {shlex.quote(sys.executable)} -P",
            "worker_command": "rsdist.cluster.worker",
            "worker_extra_args": arguments,
        }
        return jobqueue_class(self.kind)(**(defaults | options))

    def sample_script(self, store: Path) -> str:
        """A job's script as `rsdist check` shows it, with stand-ins for what only a run knows."""
        keys, workers = keys_folder(store) / "rsdist-RANDOM", min(self.config.per_job, self.config.workers)
        return self.worker_script(WorkerSpec(store, keys, f"{WORKER_PREFIX}1", "tls://HOST:PORT", workers=workers))

    @abstractmethod
    def submit(self, worker: WorkerSpec) -> str:
        """Submit a worker's job, and return the job's id."""

    @abstractmethod
    def statuses(self, job_name: str) -> dict[str, JobStatus]:
        """This user's jobs of that name, by id. One that is missing is taken to have ended."""

    @abstractmethod
    def cancel(self, jobs: list[str]) -> None: ...

    def cancel_all(self, job_name: str, *, only_waiting: bool) -> None:
        """Cancel this user's jobs of that name."""
        states = {job: status.state for job, status in self.statuses(job_name).items() if status.state.is_in_queue}
        spared = (JobState.RUNNING, JobState.SUSPENDED) if only_waiting else ()
        if jobs := [job for job, state in states.items() if state not in spared]:
            self.cancel(jobs)

    def environment(self) -> dict[str, str | None]:
        """The variables that a simulation needs to use its share of its job, and no more. None removes one."""
        config = self.config
        return dict.fromkeys(self.cpu_variables if config.per_job > 1 else (), str(config.cores * config.ranks))

    @classmethod
    def share_of_own_job(cls, config: Config) -> dict[str, str | None]:
        """The variables with which a simulation inside the controller's job starts only its own ranks."""
        return {}

    @staticmethod
    def step_check() -> str | None:
        """Inside a job whose steps may be signalled before it is: the value for `step_check.CHECK_VARIABLE`."""
        return None

    def open(self, notify: Callable[[str], None]) -> None:  # noqa: B027
        """Called before the first submission."""

    def close(self) -> None:  # noqa: B027
        """Called after the last submission."""
