"""Keeping up the number of workers' jobs in a batch system, and saying what went wrong with them."""

import itertools
import math
import textwrap
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rsdist.cluster.commands import CommandFailed
from rsdist.cluster.diagnosis import diagnose
from rsdist.cluster.job_workers import ask_for_restart
from rsdist.cluster.jobs import WORKER_PREFIX, BatchSystem, JobState, JobStatus, WorkerSpec, job_name_of, worker_log
from rsdist.cluster.nodes import Nodes
from rsdist.cluster.pool import Notify
from rsdist.cluster.submitter import PATIENCE_SECONDS, Submitter
from rsdist.cluster.worker_job import WorkerJob
from rsdist.errors import RsdistError, explained

_QUICK_POLL_SECONDS = 1.0
_SLOW_POLL_SECONDS = 30.0  # each poll is a load on a server that all users share
_WARN_AFTER_SECONDS = 30.0  # from a job's start, until we tell the user that its worker has not connected
_CANCEL_AFTER_SECONDS = 600.0  # and until we cancel it
_LEAVING_SECONDS = 4.0  # for a lost worker's job to end its simulation in order
_MOST_FAILED_STARTS = 3


class JobKeeper:
    """Keeps jobs in a batch system for as many workers as are wanted.

    A thread of its own submits the jobs that are missing, polls their states, and cancels those whose workers have left
    or never came. It rides out a batch system that is busy or refuses jobs. An error that ends it is raised by `check`.
    """

    def __init__(self, system: BatchSystem, store: Path, keys: Path, notify: Notify) -> None:
        self.jobs: dict[str, WorkerJob] = {}  # by `WorkerSpec.name`
        self.nodes = Nodes(notify, can_avoid=system.can_avoid_nodes)
        self._system, self._store, self._keys, self._notify = system, store, keys, notify
        self._address = ""
        self._size, self._wanted = 0, math.inf
        self._needs_extra_job = False
        self._numbers = itertools.count(1)
        self._submitter = Submitter(system, self.nodes, notify)
        self._failed_starts = 0  # in a row
        self._failed_polls = 0  # in a row
        self._last_event = self._began = time.monotonic()
        self._error: BaseException | None = None
        self._wake, self._closed = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._maintain, name="rsdist-jobs", daemon=True)

    def start(self, address: str, size: int) -> None:
        self._system.open(self._notify)
        self._address, self._size = address, size
        with explained(f"write to the store {self._store}"):
            worker_log(self._store, "").parent.mkdir(exist_ok=True)
        self._thread.start()

    def check(self) -> None:
        if self._error:
            raise self._error

    def close(self) -> None:
        self._closed.set()
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join()
        self._system.close()

    def want(self, count: float) -> None:
        """No more workers than this are of any use."""
        if min(count, self._size) > self._wanted:
            self._wake.set()
        self._wanted = count

    def resize(self, size: int) -> None:
        """Jobs that are too many now are cancelled if they are still queued. The pool gives back the others."""
        self._size = size
        spare = self._places() - size
        for job in reversed(self._active()):
            if job.id and job.started is None and job.arrived is None and job.size <= spare:
                job.give_back()
                spare -= job.size
        self.look_soon()

    def look_soon(self) -> None:
        self._last_event = time.monotonic()
        self._wake.set()

    def job_of(self, worker_name: str) -> WorkerJob:
        return self.jobs[job_name_of(worker_name)]

    def arrived(self, name: str) -> bool:
        """Note that a worker has connected. False if it is not one that we wait for."""
        job = self.jobs.get(job_name_of(name))
        if job is None or job.is_given_back or name in job.closed:
            return False
        job.present.add(name)
        job.last_change = time.monotonic()
        if job.arrived is None:
            job.arrived = job.last_change
            job.deadline = min(job.deadline, job.arrived + (self._system.config.walltime or math.inf))
            self._failed_starts, self._submitter.paused_until = 0, 0.0
            self.look_soon()
        return True

    def left(self, name: str, *, is_bad: bool) -> None:
        """Note that a worker has gone. A job of several starts another in its place, which is turned away if `is_bad`.

        That place is then closed for a while. A job is replaced once most of its places are closed.
        """
        job = self.job_of(name)
        job.present.discard(name)
        job.last_change = time.monotonic()
        if is_bad or job.size == 1:
            job.close_place(name)
        if job.is_given_back or 2 * len(job.closed) > job.size:
            job.give_back()
        self.look_soon()

    def submit_extra_job(self) -> None:
        self._needs_extra_job = True
        self.look_soon()

    def expects_worker_off(self, node: str) -> bool:
        """Whether a worker is about to come, or is queued for another node. Other jobs may be waiting for this one."""
        coming = [job for job in self._active() if job.id and job.arrived is None]
        return self._needs_more_jobs() or any(job.started or node in job.worker.avoided_nodes for job in coming)

    def waiting_for(self) -> str:
        if self._failed_polls > 1:
            return f"{self._system.name} to answer"
        coming = [job for job in self._active() if job.arrived is None and job.id]
        queued = [job for job in coming if job.started is None]
        parts = [f"{len(coming) - len(queued)} starting"] if len(coming) > len(queued) else []
        if queued:
            reasons = ", ".join(sorted({job.status.reason for job in queued} - {""}))
            parts.append(f"{len(queued)} in the queue" + (f" ({reasons})" if reasons else ""))
        return f"{self._system.name} jobs: {', '.join(parts)}" if parts else ""

    def _active(self) -> list[WorkerJob]:
        return [job for job in list(self.jobs.values()) if job.is_active]

    def _places(self) -> int:
        return sum(job.size for job in self._active() if job.id)

    def _needs_more_jobs(self) -> bool:
        return self._needs_extra_job or self._places() < min(self._size, self._wanted)

    def _maintain(self) -> None:
        try:
            while not self._closed.is_set():
                self._submit_missing()
                self._pause()
                if not self._closed.is_set():
                    self._poll()
        except BaseException as error:
            self._error = error

    def _pause(self) -> None:
        """Wait briefly just after something has happened, and longer when all is quiet."""
        began = time.monotonic()
        self._wake.wait(min(max(_QUICK_POLL_SECONDS, (began - self._last_event) / 5), _SLOW_POLL_SECONDS))
        self._wake.clear()
        is_troubled = began < self._submitter.paused_until or self._failed_polls > 1
        self._closed.wait(began + (5 if is_troubled else 1) * _QUICK_POLL_SECONDS - time.monotonic())

    def _submit_missing(self) -> None:
        while self._needs_more_jobs() and not self._closed.is_set() and self._submitter.may_try:
            job = self._submitter.job or self._new_job()
            self._submitter.try_once(job)
            self._note_submission(job)

    def _new_job(self) -> WorkerJob:
        name, missing = f"{WORKER_PREFIX}{next(self._numbers)}", self._size - self._places()
        # An extra job is like the others, since the site may take no smaller one.
        workers = min(self._system.config.per_job, missing if missing > 0 else self._size)
        # Listed first, since its workers may arrive before the submission returns.
        self.jobs[name] = WorkerJob(WorkerSpec(self._store, self._keys, name, self._address, workers=workers))
        return self.jobs[name]

    def _note_submission(self, job: WorkerJob) -> None:
        self._last_event = time.monotonic()
        if job.id:
            self._needs_extra_job = False

    def _poll(self) -> None:
        asked = time.monotonic()
        try:
            statuses = self._system.statuses(self._keys.name)
        except CommandFailed as error:
            self._note_failed_poll(error)
            return
        self._failed_polls = 0
        ours = {job.id for job in self.jobs.values()}
        unwanted = [id for id, status in statuses.items() if id not in ours and status.state.is_in_queue]
        if (submitted := self._submitter.job) and unwanted:
            self._submitter.note_taken(unwanted.pop())
            self._note_submission(submitted)
        else:
            self._submitter.note_not_taken(self.jobs.values())
        for job in list(self.jobs.values()):
            if job.id and not job.status.state.has_ended:
                self._update(job, statuses.get(job.id, JobStatus(JobState.ENDED, "COMPLETED")))
                job.status_as_of = asked
                if self._should_cancel(job):
                    job.was_cancelled_by_us = True
                    unwanted.append(job.id)
        if unwanted:
            with suppress(CommandFailed):  # the next poll tries again
                self._system.cancel(unwanted)

    def _note_failed_poll(self, error: CommandFailed) -> None:
        """The batch system is busy or restarting, and its jobs go on. Once it has taken a job, we wait for ever."""
        self._failed_polls += 1
        message = f"{self._system.name} does not answer:\n{textwrap.indent(str(error), '  ')}"
        if time.monotonic() > self._began + PATIENCE_SECONDS and not any(job.id for job in self.jobs.values()):
            raise RsdistError(message)
        if self._failed_polls == 3:
            self._notify(f"{message}\n  trying again")

    def _update(self, job: WorkerJob, status: JobStatus) -> None:
        now, state = time.monotonic(), status.state
        if state is not job.status.state:
            job.in_state_since = now
        job.status = replace(
            status, node=status.node or job.status.node, is_preempted=status.is_preempted or job.status.is_preempted
        )
        if state is JobState.RUNNING:
            job.started = job.started or now
            # A job that is over its time may show none.
            job.deadline = status.deadline if math.isfinite(status.deadline) else job.deadline
            for name in job.reopen_places():
                ask_for_restart(self._keys, name)
            lacks_most = job.arrived is not None and 2 * len(job.present) < job.size
            if lacks_most and now > max(job.last_change, job.in_state_since) + _CANCEL_AFTER_SECONDS:
                job.give_back()
        if job.arrived is not None or job.left is not None:
            return
        if state.has_ended and (state is not JobState.CANCELLED or job.was_reported_late):
            self._note_failed_start(job)
        elif state is JobState.UNSTARTABLE and now >= job.in_state_since + status.doubt_seconds:
            self._note_unstartable(job)
        elif state is JobState.RUNNING and now > job.in_state_since + _WARN_AFTER_SECONDS and not job.was_reported_late:
            job.was_reported_late = True
            seconds = now - job.in_state_since
            self._notify(self._explain(job, f"has run for {seconds:.0f} s, but its worker has not connected"))

    def _should_cancel(self, job: WorkerJob) -> bool:
        state, now = job.status.state, time.monotonic()
        if not state.is_in_queue:
            return False
        if job.left is not None:
            return now > job.left + _LEAVING_SECONDS
        return state is JobState.RUNNING and job.arrived is None and now > job.in_state_since + _CANCEL_AFTER_SECONDS

    def _has_workers(self) -> bool:
        return any(job.arrived for job in self._active())

    def _note_unstartable(self, job: WorkerJob) -> None:
        job.give_back()
        message = f"{self._system.name} will never start job {job.id}: {job.status.reason}"
        if job.worker.avoided_nodes:
            self.nodes.note_no_place(job.worker.avoided_nodes)
        elif self._has_workers():
            self._notify(f"{message}; going on with fewer workers{self._system.size_hint(job.worker)}")
            self._submitter.pause(PATIENCE_SECONDS)
        else:
            raise RsdistError(f"{message}; check the study's cluster block{self._system.size_hint(job.worker)}")

    def _note_failed_start(self, job: WorkerJob) -> None:
        self._failed_starts += 1
        message = self._explain(job, f"ended ({job.status.label}) before its worker connected")
        may_be_one_node = self.nodes.can_avoid(job.status.node) and not job.worker.avoided_nodes
        if self._failed_starts >= _MOST_FAILED_STARTS and not may_be_one_node:
            if not self._has_workers():
                raise RsdistError(f"{self._failed_starts} jobs in a row brought no worker. The last: {message}")
            self._submitter.pause(2 * _SLOW_POLL_SECONDS)  # do not flood the batch system
        self._notify(message)
        self.nodes.blame(job.status.node)
        if self._failed_starts >= _MOST_FAILED_STARTS:
            self.nodes.avoid_once(job.status.node)

    def _explain(self, job: WorkerJob, event: str) -> str:
        details = diagnose(job.worker, job.id, job.status.state, has_prologue=bool(self._system.prologue))
        return f"job {job.id} {event}\n{details}"
