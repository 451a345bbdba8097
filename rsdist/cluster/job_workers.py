"""Workers that a batch system runs: keeping up their number, and saying what went wrong."""

import itertools
import math
import socket
import textwrap
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from rsdist.cluster.diagnosis import diagnose
from rsdist.cluster.jobs import BatchSystem, JobState, JobStatus, WorkerSpec, keys_folder, worker_log
from rsdist.cluster.keys import new_folder
from rsdist.cluster.provider import FRESH_SHARE, WorkerProvider
from rsdist.errors import RsdistError
from rsdist.store.store import explained

_QUICK_POLL_SECONDS = 1.0
_SLOW_POLL_SECONDS = 30.0  # each poll is a load on a server that all users share
_WARN_AFTER_SECONDS = 30.0  # from a job's start, until we tell the user that its worker has not connected
_CANCEL_AFTER_SECONDS = 600.0  # and until we cancel it
_LEAVING_SECONDS = 4.0  # for a lost worker's job to end its simulation in order
_MOST_REFUSED_SECONDS = 600.0  # for which we go on submitting, with no job left, while submissions are refused
_MOST_FAILED_STARTS = 3


@dataclass
class _WorkerJob:
    """One worker's job. Its times are on time.monotonic's clock, and None until that has happened."""

    worker: WorkerSpec
    id: str = ""
    status: JobStatus = JobStatus(JobState.WAITING)  # noqa: RUF009  (it is frozen)
    started: float | None = None  # the job was first seen running
    arrived: float | None = None  # its worker connected
    left: float | None = None  # its worker was lost, or given back
    deadline: float = math.inf
    was_reported_late: bool = False


class JobWorkers(WorkerProvider):
    """Keeps as many workers' jobs in a batch system as are wanted.

    A thread of its own submits the jobs that are missing, polls their states, and cancels those whose worker has left
    or never came. It rides out a batch system that is busy or refuses jobs. An error that ends it is raised by `check`.
    """

    batch_system: BatchSystem

    def __init__(self, system: BatchSystem, store: Path, notify: Callable[[str], None]) -> None:
        self.keys = new_folder(keys_folder(store))
        self.batch_system, self._config, self._store, self._notify = system, system.config, store, notify
        self._address = ""
        self._jobs: dict[str, _WorkerJob] = {}  # by the worker's name
        self._numbers = itertools.count(1)
        self._failed_starts = 0  # in a row
        self._next_submission = 0.0  # none is made before this time
        self._last_event = time.monotonic()
        self._error: BaseException | None = None
        self._wake = threading.Event()
        self._is_closed = False
        self._thread = threading.Thread(target=self._maintain, name="rsdist-jobs", daemon=True)

    def listen_at(self) -> tuple[str | None, str | None]:
        if self._config.host:
            return self._config.host, None
        interface = self._config.interface or self.batch_system.default_interface()
        return None if interface else socket.gethostname(), interface

    def start(self, address: str) -> None:
        self.batch_system.open(self._notify)
        self._address = address
        with explained(f"write to the store {self._store}"):
            worker_log(self._store, "").parent.mkdir(exist_ok=True)
        self._submit()  # here, so that a rejection is raised at once
        self._thread.start()

    def check(self) -> None:
        if self._error:
            raise self._error
        if self._needs_more_jobs():
            self._wake.set()

    def close(self) -> None:
        self._is_closed = True
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join()
        self.batch_system.close()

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
        queued = [job for job in coming if job.started is None]
        parts = [f"{len(coming) - len(queued)} starting"] if len(coming) > len(queued) else []
        if queued:
            reasons = ", ".join(sorted({job.status.reason for job in queued} - {""}))
            parts.append(f"{len(queued)} in the queue" + (f" ({reasons})" if reasons else ""))
        return f"{self.batch_system.name} jobs: {', '.join(parts)}" if parts else ""

    def _active(self) -> list[_WorkerJob]:
        """The jobs that have a worker, or may yet bring one."""
        return [job for job in list(self._jobs.values()) if not job.status.state.has_ended and job.left is None]

    def _needs_more_jobs(self) -> bool:
        return len(self._active()) < min(self._config.workers, self.wanted)

    def _submit(self) -> None:
        name = f"worker-{next(self._numbers)}"
        # Listed first, since its worker may arrive before the submission returns.
        job = self._jobs[name] = _WorkerJob(WorkerSpec(self._store, self.keys, name, self._address))
        try:
            job.id = self.batch_system.submit(job.worker)
        except RsdistError as error:
            del self._jobs[name]
            answer = textwrap.indent(str(error), "  ")
            raise RsdistError(f"{self.batch_system.name} did not accept a worker's job:\n{answer}") from None
        self._last_event = time.monotonic()

    def _maintain(self) -> None:
        refused_since: float | None = None
        try:
            while not self._is_closed:
                try:
                    while self._needs_more_jobs() and not self._is_closed and time.monotonic() >= self._next_submission:
                        self._submit()
                    if time.monotonic() > self._next_submission:
                        refused_since = None
                except RsdistError as error:
                    # A limit on a user's jobs, or a busy batch system: the workers that we have can go on.
                    if refused_since is None:
                        refused_since = time.monotonic()
                        self._notify(f"{error}\n  going on with fewer workers, and trying again later")
                    if not self._active() and time.monotonic() > refused_since + _MOST_REFUSED_SECONDS:
                        raise
                    self._next_submission = time.monotonic() + _SLOW_POLL_SECONDS
                self._pause()
                self._poll()
        except BaseException as error:
            self._error = error

    def _pause(self) -> None:
        """Wait briefly just after something has happened, and longer when all is quiet."""
        began = time.monotonic()
        self._wake.wait(min(max(_QUICK_POLL_SECONDS, (began - self._last_event) / 5), _SLOW_POLL_SECONDS))
        self._wake.clear()
        least = _QUICK_POLL_SECONDS if began > self._next_submission else 5 * _QUICK_POLL_SECONDS
        while not self._is_closed and time.monotonic() < began + least:
            time.sleep(0.05)

    def _poll(self) -> None:
        try:
            statuses = {} if self._is_closed else self.batch_system.statuses(self.keys.name)
        except RsdistError:
            return  # the batch system is busy or restarting, and its jobs go on
        for job in list(self._jobs.values()):
            if not job.status.state.has_ended and not self._is_closed:
                job.status = statuses.get(job.id, JobStatus(JobState.ENDED, "COMPLETED"))
                self._react_to_status(job, time.monotonic())

    def _react_to_status(self, job: _WorkerJob, now: float) -> None:
        state = job.status.state
        if state is JobState.RUNNING:
            job.started, job.deadline = job.started or now, job.status.deadline
        if state.has_ended:
            was_withdrawn = state is JobState.CANCELLED and not job.was_reported_late
            if job.arrived is None and not was_withdrawn:
                self._report_failed_start(job)
        elif job.left is not None:
            if now > job.left + _LEAVING_SECONDS:
                self._cancel(job)
        elif state is JobState.UNSTARTABLE:
            cause = f"{self.batch_system.name} will never start job {job.id}: {job.status.reason}"
            raise RsdistError(f"{cause}; check the study's cluster block")
        elif job.arrived is None and job.started is not None:
            seconds = now - job.started
            if seconds > _WARN_AFTER_SECONDS and not job.was_reported_late:
                job.was_reported_late = True
                self._notify(self._explain(job, f"has run for {seconds:.0f} s, but its worker has not connected"))
            if seconds > _CANCEL_AFTER_SECONDS:
                self._cancel(job)

    def _cancel(self, job: _WorkerJob) -> None:
        with suppress(RsdistError):  # the next poll tries again
            self.batch_system.cancel(job.id)

    def _report_failed_start(self, job: _WorkerJob) -> None:
        self._failed_starts += 1
        message = self._explain(job, f"ended ({job.status.label}) before its worker connected")
        if self._failed_starts >= _MOST_FAILED_STARTS:
            if not any(other.arrived for other in self._active()):
                raise RsdistError(f"{self._failed_starts} jobs in a row brought no worker. The last: {message}")
            self._next_submission = time.monotonic() + 2 * _SLOW_POLL_SECONDS  # perhaps a bad node; do not flood it
        self._notify(message)

    def _explain(self, job: _WorkerJob, event: str) -> str:
        details = diagnose(job.worker, job.id, job.status.state, has_prologue=bool(self._config.prologue))
        return f"job {job.id} {event}\n{details}"
