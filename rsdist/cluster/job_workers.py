"""Workers that a batch system runs: keeping up their number, and saying what went wrong."""

import itertools
import math
import socket
import textwrap
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from rsdist.cluster.diagnosis import diagnose
from rsdist.cluster.jobs import FRESH_SHARE, BatchSystem, JobState, JobStatus, WorkerSpec, keys_folder, worker_log
from rsdist.cluster.keys import new_folder
from rsdist.cluster.pool import ConnectedWorker, OwnPool, Slot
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


class JobPool(OwnPool):
    """Keeps as many workers' jobs in a batch system as are wanted.

    A thread of its own submits the jobs that are missing, polls their states, and cancels those whose worker has left
    or never came. It rides out a batch system that is busy or refuses jobs. An error that ends it is raised by
    `acquire`.
    """

    _system: BatchSystem

    def __init__(self, system: BatchSystem, store: Path) -> None:
        config = system.config
        super().__init__(config.workers, new_folder(keys_folder(store)), config.dashboard)
        self._system, self._config, self._store = system, config, store
        self._wanted = math.inf  # no more workers than this are of any use
        self._jobs: dict[str, _WorkerJob] = {}  # by the worker's name
        self._numbers = itertools.count(1)
        self._failed_starts = 0  # in a row
        self._next_submission = 0.0  # none is made before this time
        self._last_event = time.monotonic()
        self._error: BaseException | None = None
        self._wake = threading.Event()
        self._is_closed = False
        self._thread = threading.Thread(target=self._maintain, name="rsdist-jobs", daemon=True)

    def _start(self) -> None:
        self._interface = None if self._config.host else self._config.interface or self._system.default_interface()
        self._host = None if self._interface else self._config.host or socket.gethostname()
        super()._start()

    def _start_workers(self) -> None:
        self._system.open(self.notify)
        with explained(f"write to the store {self._store}"):
            worker_log(self._store, "").parent.mkdir(exist_ok=True)
        self._submit()  # here, so that a rejection is raised at once
        self._thread.start()

    def _check_workers(self) -> None:
        if self._error:
            raise self._error
        if self._needs_more_jobs():
            self._wake.set()

    def _stop_workers(self) -> None:
        self._is_closed = True
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join()
        self._system.close()

    def _arrive(self, address: str, name: str, threads: int) -> None:
        if job := self._jobs.get(name):
            job.arrived = self._last_event = time.monotonic()
            job.deadline = min(job.deadline, job.arrived + (self._config.walltime or math.inf))
            self._failed_starts, self._next_submission = 0, 0.0
            self._wake.set()
        super()._arrive(address, name, threads)

    def _leave(self, address: str) -> None:
        if (worker := self._workers.get(address)) and (job := self._jobs.get(worker.name)):
            job.left = self._last_event = time.monotonic()
            self._wake.set()
        super()._leave(address)

    def _has_time(self, worker: ConnectedWorker) -> bool:
        job = self._jobs.get(worker.name)
        if job is None or job.arrived is None:
            return True
        return job.deadline - time.monotonic() > min(self.expected_seconds, FRESH_SHARE * (job.deadline - job.arrived))

    def want(self, count: float) -> None:
        self._wanted = count
        with self._changed:
            # An idle job is charged for, and the last simulations may take hours.
            idle = [address for address, worker in self._workers.items() if not worker.slots]
            while idle and len(self._workers) > count:
                self._leave(idle.pop())

    @property
    def capacity(self) -> int:
        return max(1, min(self.size, len(self._workers)))

    def describe_loss(self, slot: Slot) -> str:
        assert slot.worker is not None
        job = self._jobs[slot.worker.name]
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
        return f"{self._system.name} jobs: {', '.join(parts)}" if parts and self._lacks_workers() else ""

    def _active(self) -> list[_WorkerJob]:
        """The jobs that have a worker, or may yet bring one."""
        return [job for job in list(self._jobs.values()) if not job.status.state.has_ended and job.left is None]

    def _needs_more_jobs(self) -> bool:
        return len(self._active()) < min(self.size, self._wanted)

    def _submit(self) -> None:
        name = f"worker-{next(self._numbers)}"
        # Listed first, since its worker may arrive before the submission returns.
        job = self._jobs[name] = _WorkerJob(WorkerSpec(self._store, self._keys, name, self._address))
        try:
            job.id = self._system.submit(job.worker)
        except RsdistError as error:
            del self._jobs[name]
            answer = textwrap.indent(str(error), "  ")
            raise RsdistError(f"{self._system.name} did not accept a worker's job:\n{answer}") from None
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
                        self.notify(f"{error}\n  going on with fewer workers, and trying again later")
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
            statuses = {} if self._is_closed else self._system.statuses(self._keys.name)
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
            cause = f"{self._system.name} will never start job {job.id}: {job.status.reason}"
            raise RsdistError(f"{cause}; check the study's cluster block")
        elif job.arrived is None and job.started is not None:
            seconds = now - job.started
            if seconds > _WARN_AFTER_SECONDS and not job.was_reported_late:
                job.was_reported_late = True
                self.notify(self._explain(job, f"has run for {seconds:.0f} s, but its worker has not connected"))
            if seconds > _CANCEL_AFTER_SECONDS:
                self._cancel(job)

    def _cancel(self, job: _WorkerJob) -> None:
        with suppress(RsdistError):  # the next poll tries again
            self._system.cancel(job.id)

    def _report_failed_start(self, job: _WorkerJob) -> None:
        self._failed_starts += 1
        message = self._explain(job, f"ended ({job.status.label}) before its worker connected")
        if self._failed_starts >= _MOST_FAILED_STARTS:
            if not any(other.arrived for other in self._active()):
                raise RsdistError(f"{self._failed_starts} jobs in a row brought no worker. The last: {message}")
            self._next_submission = time.monotonic() + 2 * _SLOW_POLL_SECONDS  # perhaps a bad node; do not flood it
        self.notify(message)

    def _explain(self, job: _WorkerJob, event: str) -> str:
        details = diagnose(job.worker, job.id, job.status.state, has_prologue=bool(self._config.prologue))
        return f"job {job.id} {event}\n{details}"
