"""Keeping up the number of workers' jobs in a batch system, and saying what went wrong with them."""

import itertools
import math
import textwrap
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from rsdist.cluster.commands import CommandFailed
from rsdist.cluster.diagnosis import diagnose
from rsdist.cluster.jobs import WORKER_PREFIX, BatchSystem, JobState, JobStatus, WorkerSpec, job_name_of, worker_log
from rsdist.cluster.nodes import Nodes
from rsdist.cluster.pool import Notify
from rsdist.errors import RsdistError, explained

_QUICK_POLL_SECONDS = 1.0
_SLOW_POLL_SECONDS = 30.0  # each poll is a load on a server that all users share
_WARN_AFTER_SECONDS = 30.0  # from a job's start, until we tell the user that its worker has not connected
_CANCEL_AFTER_SECONDS = 600.0  # and until we cancel it
_LEAVING_SECONDS = 4.0  # for a lost worker's job to end its simulation in order
_TIMED_OUT_SECONDS = 5.0  # a submission that takes this long to fail was not refused: the batch system is busy
_MOST_REFUSALS = 4  # of one job in a row, until they are believed
_MOST_REFUSED_SECONDS = 600.0  # for which we go on submitting, with no job left, while submissions are refused
_MOST_FAILED_STARTS = 3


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
    closed: set[str] = field(default_factory=set)  # and those that are not to come back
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


@dataclass
class _Submission:
    """The tries to submit one job. A try that fails may have been taken all the same, which the next poll shows."""

    job: WorkerJob
    error: CommandFailed | None = None  # of the last try, until a poll has shown what became of it
    refusals: int = 0
    refused_since: float | None = None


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
        self._submission: _Submission | None = None
        self._next_submission = 0.0  # none is made before this time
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
            self._failed_starts, self._next_submission = 0, 0.0
            self.look_soon()
        return True

    def left(self, name: str, *, for_good: bool) -> None:
        """Note that a worker has gone. A job of several starts another in its place, which `for_good` turns away.

        A job is replaced once most of its places are closed.
        """
        job = self.job_of(name)
        job.present.discard(name)
        job.last_change = time.monotonic()
        if for_good or job.size == 1:
            job.closed.add(name)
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
        is_troubled = began < self._next_submission or self._failed_polls > 1
        self._closed.wait(began + (5 if is_troubled else 1) * _QUICK_POLL_SECONDS - time.monotonic())

    def _submit_missing(self) -> None:
        while self._needs_more_jobs() and not self._closed.is_set() and time.monotonic() >= self._next_submission:
            if self._submission is None:
                name = f"{WORKER_PREFIX}{next(self._numbers)}"
                missing = self._size - self._places()
                # An extra job is like the others, since the site may take no smaller one.
                workers = min(self._system.config.per_job, missing if missing > 0 else self._size)
                # Listed first, since its workers may arrive before the submission returns.
                self.jobs[name] = WorkerJob(WorkerSpec(self._store, self._keys, name, self._address, workers=workers))
                self._submission = _Submission(self.jobs[name])
            if self._submission.error:
                return
            self._try(self._submission)

    def _try(self, submission: _Submission) -> None:
        """Every try has the same worker's name, so whichever of them the batch system took is that worker's job."""
        job, began, tries = submission.job, time.monotonic(), submission.refusals % _MOST_REFUSALS
        # The nodes that we avoid may be the reason for a refusal. So the last tries do with one, and with none.
        wished = self.nodes.avoided()
        avoided = [wished, wished, self.nodes.avoided(only_one=True), frozenset[str]()][tries]
        job.worker = replace(job.worker, avoided_nodes=avoided)
        try:
            job_id = self._system.submit(job.worker)
            if avoided != wished:
                self.nodes.note_no_place(wished, avoided)
            self._note_accepted(job, job_id)
        except CommandFailed as error:
            submission.error = error
            submission.refusals += time.monotonic() < began + _TIMED_OUT_SECONDS
            self._last_event = time.monotonic()

    def _note_accepted(self, job: WorkerJob, id: str) -> None:
        job.id, self._submission, self._last_event = id, None, time.monotonic()
        self._needs_extra_job = False
        self.nodes.note_submission(job.worker.avoided_nodes)

    def _note_not_accepted(self, submission: _Submission) -> None:
        """The batch system answers, and does not have the job."""
        answer, submission.error, now = textwrap.indent(str(submission.error), "  "), None, time.monotonic()
        if submission.refusals == 0 or submission.refusals % _MOST_REFUSALS:
            return
        message = f"{self._system.name} did not accept a worker's job:\n{answer}{self._size_hint(submission.job)}"
        accepted = [job for job in self.jobs.values() if job.id]
        has_given_up = submission.refused_since is not None and now > submission.refused_since + _MOST_REFUSED_SECONDS
        if not accepted or (has_given_up and not any(job.is_active for job in accepted)):
            raise RsdistError(message)
        if submission.refused_since is None:  # as by a limit on a user's jobs: the workers that we have can go on
            submission.refused_since = now
            self._notify(f"{message}\n  going on with fewer workers, and trying again later")
        self._next_submission = now + _SLOW_POLL_SECONDS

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
        if self._submission and unwanted:
            self._note_accepted(self._submission.job, unwanted.pop())
        elif self._submission and self._submission.error:
            self._note_not_accepted(self._submission)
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
        if time.monotonic() > self._began + _MOST_REFUSED_SECONDS and not any(job.id for job in self.jobs.values()):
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
            self._notify(f"{message}; going on with fewer workers{self._size_hint(job)}")
            self._next_submission = time.monotonic() + _MOST_REFUSED_SECONDS
        else:
            raise RsdistError(f"{message}; check the study's cluster block{self._size_hint(job)}")

    def _size_hint(self, job: WorkerJob) -> str:
        config = self._system.config
        if config.per_job == 1:
            return ""
        memory = self._system.job_memory(job.worker)
        amounts = {"CPUs": job.size * config.cores * config.ranks, "GPUs": job.size * config.gpus, "MiB": memory}
        asked = ", ".join(f"{amount} {unit}" for unit, amount in amounts.items() if amount)
        return f"\n  with `per_job: {config.per_job}`, the job needs one node with {asked} for its {job.size} workers"

    def _note_failed_start(self, job: WorkerJob) -> None:
        self._failed_starts += 1
        message = self._explain(job, f"ended ({job.status.label}) before its worker connected")
        may_be_one_node = self.nodes.can_avoid(job.status.node) and not job.worker.avoided_nodes
        if self._failed_starts >= _MOST_FAILED_STARTS and not may_be_one_node:
            if not self._has_workers():
                raise RsdistError(f"{self._failed_starts} jobs in a row brought no worker. The last: {message}")
            self._next_submission = time.monotonic() + 2 * _SLOW_POLL_SECONDS  # do not flood the batch system
        self._notify(message)
        self.nodes.blame(job.status.node)
        if self._failed_starts >= _MOST_FAILED_STARTS:
            self.nodes.avoid_once(job.status.node)

    def _explain(self, job: WorkerJob, event: str) -> str:
        details = diagnose(job.worker, job.id, job.status.state, has_prologue=bool(self._system.prologue))
        return f"job {job.id} {event}\n{details}"
