"""Getting one job after another into a batch system that may be busy, or refuse them."""

import textwrap
import time
from collections.abc import Iterable
from dataclasses import replace

from rsdist.cluster.commands import CommandFailed
from rsdist.cluster.jobs import BatchSystem
from rsdist.cluster.nodes import Nodes
from rsdist.cluster.pool import Notify
from rsdist.cluster.worker_job import WorkerJob
from rsdist.errors import RsdistError

PATIENCE_SECONDS = 600.0  # with a batch system that takes no job, while none is left
_TIMED_OUT_SECONDS = 5.0  # a submission that takes this long to fail was not refused: the batch system is busy
_MOST_REFUSALS = 4  # of one job in a row, until they are believed
_REFUSED_PAUSE_SECONDS = 30.0


class Submitter:
    """Tries to submit a job until it is taken. A try that fails may have been taken all the same, as a poll shows.

    Every try has the same worker's name, so whichever of them the batch system took is that worker's job.
    """

    def __init__(self, system: BatchSystem, nodes: Nodes, notify: Notify) -> None:
        self.job: WorkerJob | None = None  # that is being submitted
        self.paused_until = 0.0
        self._system, self._nodes, self._notify = system, nodes, notify
        self._error: CommandFailed | None = None  # of the last try, until a poll has shown what became of it
        self._refusals = 0
        self._refused_since: float | None = None

    @property
    def may_try(self) -> bool:
        return self._error is None and time.monotonic() >= self.paused_until

    def pause(self, seconds: float) -> None:
        self.paused_until = time.monotonic() + seconds

    def try_once(self, job: WorkerJob) -> None:
        self.job, began = job, time.monotonic()
        # The nodes that we avoid may be the reason for a refusal. So the last tries do with one, and with none.
        wished = self._nodes.avoided()
        avoided = [wished, wished, self._nodes.avoided(only_one=True), frozenset[str]()][
            self._refusals % _MOST_REFUSALS
        ]
        job.worker = replace(job.worker, avoided_nodes=avoided)
        try:
            job_id = self._system.submit(job.worker)
        except CommandFailed as error:
            self._error = error
            self._refusals += time.monotonic() < began + _TIMED_OUT_SECONDS
            return
        if avoided != wished:
            self._nodes.note_no_place(wished, avoided)
        self.note_taken(job_id)

    def note_taken(self, job_id: str) -> None:
        assert self.job is not None
        self.job.id = job_id
        self._nodes.note_submission(self.job.worker.avoided_nodes)
        self.job, self._error, self._refusals, self._refused_since = None, None, 0, None

    def note_not_taken(self, jobs: Iterable[WorkerJob]) -> None:
        """The batch system answers, and does not have the job. Raises RsdistError if there is no hope."""
        error, self._error, now = self._error, None, time.monotonic()
        if not (self.job and error) or self._refusals == 0 or self._refusals % _MOST_REFUSALS:
            return
        answer = textwrap.indent(str(error), "  ") + self._system.size_hint(self.job.worker)
        message = f"{self._system.name} did not accept a worker's job:\n{answer}"
        taken = [job for job in jobs if job.id]
        has_given_up = self._refused_since is not None and now > self._refused_since + PATIENCE_SECONDS
        if not taken or (has_given_up and not any(job.is_active for job in taken)):
            raise RsdistError(message)
        if self._refused_since is None:  # as by a limit on a user's jobs: the workers that we have can go on
            self._refused_since = now
            self._notify(f"{message}\n  going on with fewer workers, and trying again later")
        self.pause(_REFUSED_PAUSE_SECONDS)
