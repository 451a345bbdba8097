"""Keeping up a number of SLURM workers, whether each is a job or a step: replacing them, and saying what went wrong."""

import itertools
import math
import socket
import textwrap
import threading
import time
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from rsdist.cluster.config import ClusterConfig
from rsdist.cluster.keys import folder_in_store
from rsdist.cluster.provider import FRESH_SHARE, WorkerProvider
from rsdist.cluster.slurm.commands import Queued
from rsdist.cluster.slurm.scripts import site_interface, worker_log, worker_script
from rsdist.errors import RsdistError
from rsdist.store.store import explained
from rsdist.text_files import tail

_QUICK_POLL_SECONDS = 1.0
_SLOW_POLL_SECONDS = 30.0  # squeue is a load on everyone's controller
_SILENT_SECONDS = 30.0  # from a job's start, until we tell the user that its worker has not connected
_HOPELESS_SECONDS = 600.0  # and until we cancel it
_LEAVING_SECONDS = 4.0  # for a lost worker's job to end its simulation in order
_PATIENCE_WITH_SLURM = 600.0
_MOST_FAILED_STARTS = 3
# sbatch accepts such a job, and it then waits for ever.
_HOPELESS_REASONS = (
    "PartitionTimeLimit",
    "PartitionConfig",
    "BadConstraints",
    "InvalidAccount",
    "InvalidQOS",
    "PerJob",
)


@dataclass
class Job:
    name: str  # of its worker
    id: str = ""
    queued: Queued = field(default_factory=lambda: Queued("PENDING"))
    started: float | None = None
    arrived: float | None = None
    left: float | None = None
    deadline: float = math.inf
    was_named: bool = False
    is_over: bool = False


class SlurmLauncher(WorkerProvider):
    has_queue = True

    def __init__(self, config: ClusterConfig, store: Path, notify: Callable[[str], None]) -> None:
        self.keys = folder_in_store(store)
        self._config, self._store, self._notify = config, store, notify
        self._address = ""
        self._jobs: dict[str, Job] = {}
        self._numbers = itertools.count(1)
        self._failed_starts = 0
        self._next_submission = 0.0
        self._last_event = time.monotonic()
        self._error: BaseException | None = None
        self._wake = threading.Event()
        self._is_closed = False
        self._thread = threading.Thread(target=self._tend, name="rsdist-slurm", daemon=True)

    @abstractmethod
    def _submit(self, job: Job, script: str) -> str:
        """Returns the id."""

    @abstractmethod
    def _poll(self) -> dict[str, Queued]: ...

    @abstractmethod
    def _cancel(self, job: Job) -> None: ...

    def listen_at(self) -> tuple[str | None, str | None]:
        if self._config.host:
            return self._config.host, None
        interface = self._config.interface or site_interface()
        return None if interface else socket.gethostname(), interface

    def start(self, address: str) -> None:
        self._address = address
        with explained(f"write to the store {self._store}"):
            worker_log(self._store, "").parent.mkdir(exist_ok=True)
        self._add_job()  # here, so that a rejection is raised at once
        self._thread.start()

    def check(self) -> None:
        if self._error:
            raise self._error
        if len(self._active()) < min(self._config.workers, self.wanted):
            self._wake.set()

    def close(self) -> None:
        self._is_closed = True
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join()

    def arrived(self, name: str) -> None:
        if job := self._jobs.get(name):
            job.arrived = self._last_event = time.monotonic()
            job.deadline = min(job.deadline, job.arrived + (self._config.walltime or math.inf))
            self._failed_starts, self._next_submission = 0, 0.0
            self._wake.set()

    def left(self, name: str) -> None:
        if job := self._jobs.get(name):
            job.left = self._last_event = time.monotonic()
            self._wake.set()

    def has_time(self, name: str, seconds: float) -> bool:
        job = self._jobs.get(name)
        if job is None or job.arrived is None:
            return True
        return job.deadline - time.monotonic() > min(seconds, FRESH_SHARE * (job.deadline - job.arrived))

    def describe_loss(self, name: str) -> str:
        job = self._jobs[name]
        if time.monotonic() > job.deadline - _LEAVING_SECONDS:
            return f" (job {job.id} reached its wall time; a longer `walltime` would help)"
        return f" (job {job.id}; see {worker_log(self._store, job.id)})"

    def waiting_for(self) -> str:
        coming = [job for job in self._active() if job.arrived is None]
        reasons = Counter(job.queued.reason for job in coming if job.started is None)
        parts = [f"{len(coming) - reasons.total()} starting"] if len(coming) > reasons.total() else []
        if reasons:
            why = ", ".join(reason for reason in sorted(reasons) if reason not in ("", "None"))
            parts.append(f"{reasons.total()} in the queue" + (f" ({why})" if why else ""))
        return f"SLURM jobs: {', '.join(parts)}" if parts else ""

    def _active(self) -> list[Job]:
        return [job for job in list(self._jobs.values()) if not job.is_over and job.left is None]

    def _add_job(self) -> None:
        job = Job(f"worker-{next(self._numbers)}")
        self._jobs[job.name] = job  # first, since its worker may arrive before the submission returns
        try:
            job.id = self._submit(job, worker_script(self._config, self._store, self._address, self.keys, job.name))
        except RsdistError as error:
            del self._jobs[job.name]
            raise RsdistError(f"SLURM did not accept a worker's job:\n{textwrap.indent(str(error), '  ')}") from None
        self._last_event = time.monotonic()

    def _tend(self) -> None:
        refused_since: float | None = None
        try:
            while not self._is_closed:
                try:
                    self._replenish()
                    refused_since = None if time.monotonic() > self._next_submission else refused_since
                except RsdistError as error:
                    # A limit on a user's jobs, or a busy SLURM: the workers that we have can go on.
                    if refused_since is None:
                        refused_since = time.monotonic()
                        self._notify(f"{error}\n  going on with fewer workers, and trying again later")
                    if not self._active() and time.monotonic() > refused_since + _PATIENCE_WITH_SLURM:
                        raise
                    self._next_submission = time.monotonic() + _SLOW_POLL_SECONDS
                self._pause()
                self._survey()
        except BaseException as error:
            self._error = error

    def _replenish(self) -> None:
        while len(self._active()) < min(self._config.workers, self.wanted):
            if self._is_closed or time.monotonic() < self._next_submission:
                return
            self._add_job()

    def _pause(self) -> None:
        """Look often just after something has happened, and seldom when all is quiet."""
        began = time.monotonic()
        self._wake.wait(min(max(_QUICK_POLL_SECONDS, (began - self._last_event) / 5), _SLOW_POLL_SECONDS))
        self._wake.clear()
        least = _QUICK_POLL_SECONDS if began > self._next_submission else 5 * _QUICK_POLL_SECONDS
        while not self._is_closed and time.monotonic() < began + least:
            time.sleep(0.05)

    def _survey(self) -> None:
        try:
            states = {} if self._is_closed else self._poll()
        except RsdistError:
            return  # SLURM is busy or restarting, and its jobs go on
        for job in list(self._jobs.values()):
            if not job.is_over and not self._is_closed:
                job.queued = states.get(job.id, Queued("COMPLETED"))
                self._update(job, time.monotonic())

    def _update(self, job: Job, now: float) -> None:
        queued = job.queued
        if queued.state == "RUNNING":
            job.started, job.deadline = job.started or now, queued.deadline
        if queued.has_ended:
            job.is_over = True
            if job.arrived is None and (queued.state != "CANCELLED" or job.was_named):
                self._failed_to_start(job)
        elif job.left is not None:
            if now > job.left + _LEAVING_SECONDS:
                with suppress(RsdistError):
                    self._cancel(job)
        elif queued.state == "PENDING" and any(reason in queued.reason for reason in _HOPELESS_REASONS):
            raise RsdistError(f"SLURM will never start job {job.id}: {queued.reason}; check the study's cluster block")
        elif job.arrived is None and job.started is not None:
            self._await_worker(job, now - job.started)

    def _await_worker(self, job: Job, seconds: float) -> None:
        if seconds > _SILENT_SECONDS and not job.was_named:
            job.was_named = True
            self._notify(self._diagnosis(job, f"has run for {seconds:.0f} s, but its worker has not connected"))
        if seconds > _HOPELESS_SECONDS:
            with suppress(RsdistError):
                self._cancel(job)

    def _failed_to_start(self, job: Job) -> None:
        self._failed_starts += 1
        message = self._diagnosis(job, f"ended ({job.queued.state}) before its worker connected")
        if self._failed_starts >= _MOST_FAILED_STARTS:
            if not any(other.arrived for other in self._active()):
                raise RsdistError(f"{self._failed_starts} jobs in a row brought no worker. The last: {message}")
            self._next_submission = time.monotonic() + 2 * _SLOW_POLL_SECONDS  # perhaps a bad node; do not flood it
        self._notify(message)

    def _diagnosis(self, job: Job, what: str) -> str:
        log = worker_log(self._store, job.id)
        last_lines = tail(log, 6)
        lines = [
            f"job {job.id} {what}",
            f"  likely cause: {self._likely_cause(job, log, last_lines)}",
            f"  its log: {log}",
        ]
        return "\n".join([*lines, textwrap.indent(last_lines, "    ")]).rstrip()

    def _likely_cause(self, job: Job, log: Path, last_lines: str) -> str:
        if not log.exists() or "cannot find the key" in last_lines:
            return f"the node cannot see {self._store}; put the store on a shared file system"
        if "no answer from the scheduler" in last_lines or "Waiting to connect" in last_lines:
            return f"the node cannot reach {self._address}; set the cluster's `host` or `interface` to one that it can"
        if "No module named" in last_lines or ("python" in last_lines and "No such file" in last_lines):
            return "the node does not have the controller's Python; install rsdist on a shared file system"
        if "interface" in last_lines:
            return "the node has no such network interface; give the cluster a `host` instead"
        if job.queued.state == "OUT_OF_MEMORY":
            return "too little `memory`"
        if self._config.prologue:
            return "the `prologue` fails" if job.queued.has_ended else "the `prologue` hangs, or is slow"
        return (
            "the worker fails as it starts" if job.queued.has_ended else "Python is slow to load from this file system"
        )
