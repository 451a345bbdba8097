"""A pool whose workers run in jobs of a batch system, on nodes that may be broken."""

import socket
import time
from collections.abc import Callable
from pathlib import Path

from rsdist.cluster.blame import Blame, Doubted
from rsdist.cluster.job_keeper import JobKeeper
from rsdist.cluster.jobs import FRESH_SHARE, BatchSystem, JobState, keys_folder, worker_log
from rsdist.cluster.keys import new_folder
from rsdist.cluster.own_pool import OwnPool
from rsdist.cluster.pool import ConnectedWorker, Failures, Slot, SlotRequest, T
from rsdist.cluster.worker_job import WorkerJob
from rsdist.simulator.execution.process import Lost
from rsdist.simulator.outcome import Outcome

_WALL_TIME_SECONDS = 4.0  # a worker that is lost this near to its wall time has reached it
_VERDICT_SECONDS = 120.0  # for which we wait to learn how a job ended
_JUDGE_SECONDS = 600.0  # for which a second opinion waits for an independent worker, before it takes any


class JobPool(OwnPool):
    """Workers that a `JobKeeper` gets from a batch system.

    A job is given back when it has too little time left, and when no work is left for it. A worker is retired when it
    has failed where another succeeded; `Blame` says which failures are checked in that way. Neither ends a simulation.
    """

    _system: BatchSystem
    _frozen_after_seconds = 300.0  # a node that is short of memory, or whose file system hangs, often recovers

    def __init__(self, system: BatchSystem, store: Path) -> None:
        config = system.config
        super().__init__(config.workers, new_folder(keys_folder(store)), config.dashboard)
        self._system, self._store = system, store
        self._keeper = JobKeeper(system, store, self._keys, lambda text: self.notify(text))
        self._blame = Blame(has_one_worker=config.workers == 1)
        self._retired: set[str] = set()  # by name; they leave as soon as they are idle

    def _start(self) -> None:
        config = self._system.config
        self._interface = None if config.host else config.interface or self._system.site.interface
        self._host = None if self._interface else config.host or socket.gethostname()
        super()._start()

    def _start_workers(self) -> None:
        self._keeper.start(self._address, self.size)

    def _resize(self, workers: int) -> None:
        self._blame.has_one_worker = workers == 1
        super()._resize(workers)

    def _scale_workers(self) -> None:
        self._keeper.resize(self.size)
        self._give_back_beyond(self.size)

    def _check_workers(self) -> None:
        self._keeper.check()

    def _stop_workers(self) -> None:
        self._keeper.close()

    def _arrive(self, worker: ConnectedWorker) -> None:
        with self._lock:
            if not self._keeper.arrived(worker.name):
                return
            if worker.name in self._retired:  # its place has been reopened
                self._retired.remove(worker.name)
                self._blame.forget(worker.name)
            super()._arrive(worker)

    def _leave(self, address: str) -> None:
        with self._lock:
            if worker := self._workers.get(address):
                self._keeper.left(worker.name, is_bad=worker.name in self._retired)
            super()._leave(address)

    def _end_frozen(self, worker: ConnectedWorker) -> None:
        self._retired.add(worker.name)  # its job cannot tell that it is frozen, and must be asked for another
        super()._end_frozen(worker)

    def _give_back(self, job: WorkerJob) -> None:
        job.give_back()
        self._dismiss_idle()

    def _dismiss_idle(self) -> None:
        """Let go of the idle workers that will get no more simulations."""
        for worker in list(self._workers.values()):
            if not worker.slots and (worker.name in self._retired or self._job(worker).is_given_back):
                self._leave(worker.address)

    def _job(self, worker: ConnectedWorker | None) -> WorkerJob:
        assert worker is not None
        return self._keeper.job_of(worker.name)

    def _may_be_silent(self, worker: ConnectedWorker) -> bool:
        return self._job(worker).status.state is JobState.SUSPENDED

    def _watch(self, worker: ConnectedWorker) -> None:
        super()._watch(worker)
        if self._job(worker).status.state.has_ended:  # a node that fails closes no connection
            self._leave(worker.address)

    def _is_ready(self, worker: ConnectedWorker) -> bool:
        job = self._job(worker)
        if not job.id or job.status.state is JobState.SUSPENDED:  # without an id, it could not be cancelled
            return False
        if job.status_as_of < job.lost_simulation:  # its job may be ending, and would lose the next one too
            return False
        assert job.arrived is not None
        needed = min(self.expected_seconds, FRESH_SHARE * (job.deadline - job.arrived))
        if job.status.is_preempted or not job.is_active or job.deadline - time.monotonic() <= needed:
            self._give_back(job)
        return not worker.is_gone

    def _preference(self, worker: ConnectedWorker) -> tuple[float, ...]:
        """One job is filled before the next, so that a spare one falls idle and can be given back."""
        job = self._job(worker)
        return -job.size, job.arrived or 0.0

    def _choose(self, free: list[ConnectedWorker], request: SlotRequest) -> ConnectedWorker | None:
        suspect = request.failed_on
        if suspect is None:
            return super()._choose(free, request)
        judges = [worker for worker in self._workers.values() if self._can_check(worker, suspect, request)]
        is_overdue = time.monotonic() > request.since + _JUDGE_SECONDS
        if not judges and is_overdue:  # the jobs for other nodes may be queued behind a limit on our running ones
            judges = [worker for worker in self._workers.values() if worker.name != suspect.name]
        if not judges and (is_overdue or not self._keeper.expects_worker_off(suspect.node)):
            self._get_judge(suspect, self._job(suspect if suspect in free else free[0]), is_overdue=is_overdue)
        best = max((self._weight_as_judge(worker, suspect) for worker in judges), default=None)
        judges = [worker for worker in judges if self._weight_as_judge(worker, suspect) == best]
        return super()._choose([worker for worker in judges if worker in free], request)

    def _get_judge(self, suspect: ConnectedWorker, job: WorkerJob, *, is_overdue: bool) -> None:
        """Ask for a job on another node: in place of `job`, unless other workers need that one."""
        nodes = self._keeper.nodes
        if is_overdue or job.size - len(job.closed) == 1:
            nodes.avoid_once(suspect.node)
            self._give_back(job)
        elif nodes.can_avoid(suspect.node):  # otherwise a neighbour that is about to connect will do
            nodes.avoid_once(suspect.node)
            self._keeper.submit_extra_job()

    def _weight_as_judge(self, worker: ConnectedWorker, suspect: ConnectedWorker) -> tuple[bool, bool]:
        """A worker on the suspect's node may have been proven before the node broke."""
        return not self._blame.is_failing(worker.name), worker.node != suspect.node

    def _can_check(self, worker: ConnectedWorker, suspect: ConnectedWorker, request: SlotRequest) -> bool:
        """Whether a try on `worker` can show if `suspect` is to blame."""
        if worker.name == suspect.name or worker.name in self._retired or self._job(worker).is_given_back:
            return False
        is_good_neighbour = self._blame.is_proven(worker.name) and not request.needs_other_node
        is_independent = worker.node != suspect.node or is_good_neighbour
        return is_independent or not self._keeper.nodes.can_avoid(suspect.node)

    def release(self, slot: Slot) -> None:
        with self._lock:
            assert slot.worker is not None
            if slot.worker.name in self._retired:
                self._leave(slot.worker.address)
            super().release(slot)
            self._give_back_beyond(self.size)

    def doubts(self, slot: Slot, outcome: Outcome, earlier: Failures) -> bool:
        assert slot.worker is not None
        with self._lock:
            return self._blame.doubts(slot.worker.name, outcome, self._as_seen_by(slot.worker, earlier))

    def accept(self, slot: Slot, number: int, outcome: Outcome, earlier: Failures) -> list[int]:
        assert slot.worker is not None
        with self._lock:
            for worker, _ in earlier if outcome.failure is None else ():
                if worker.name != slot.worker.name:
                    self.retire(worker, f"it failed where {slot.worker.name} succeeded, in run {number:04d}")
            return self._blame.accept(slot.worker.name, number, outcome, self._as_seen_by(slot.worker, earlier))

    def _as_seen_by(self, judge: ConnectedWorker, failures: Failures) -> list[Doubted]:
        has_choice = self._keeper.nodes.can_avoid(judge.node)
        return [Doubted(worker.name, outcome, has_choice and worker.node == judge.node) for worker, outcome in failures]

    def retire(self, worker: ConnectedWorker, reason: str) -> None:
        with self._lock:
            if worker.name in self._retired:
                return
            self._retired.add(worker.name)
            self.notify(f"retiring {worker.name} (job {self._job(worker).id} on {worker.node}): {reason}")
            self._keeper.nodes.blame(worker.node)
            if worker.name not in self._job(worker).present:
                self._keeper.left(worker.name, is_bad=True)
            self._dismiss_idle()

    def want(self, count: float) -> None:
        self._keeper.want(count)
        self._give_back_beyond(min(count, self.size))

    def _give_back_beyond(self, count: float) -> None:
        """An idle job is charged for, and the last simulations may take hours."""
        with self._lock:
            self._dismiss_idle()
            if len(self._workers) <= count or any(waiter.request.failed_on for waiter in self._waiters):
                return  # a second opinion may need the very job that is spare
            workers = sorted(self._workers.values(), key=self._preference, reverse=True)
            jobs = {job.worker.name: job for job in map(self._job, workers) if job.is_active}
            busy = {self._job(worker).worker.name for worker in workers if worker.slots}
            spare = sum(len(job.present) for job in jobs.values()) - count
            for name, job in jobs.items():
                if name not in busy and len(job.present) <= spare:
                    spare -= len(job.present)
                    job.give_back()
            self._dismiss_idle()

    @property
    def capacity(self) -> int:
        return max(1, min(self.size, len(self._workers)))

    def execute(self, slot: Slot, task: Callable[[], T], give_up: Callable[[], bool]) -> T:
        try:
            return super().execute(slot, task, give_up)
        except Lost:
            self._job(slot.worker).lost_simulation = time.monotonic()
            self._keeper.look_soon()
            raise

    def describe_loss(self, slot: Slot) -> str:
        job = self._job(slot.worker)
        if job.status.is_preempted:
            return f" (job {job.id} was preempted)"
        if time.monotonic() > job.deadline - _WALL_TIME_SECONDS:
            return f" (job {job.id} reached its wall time; a longer `walltime` would help)"
        return f" (job {job.id}; see {worker_log(self._store, job.id)})"

    def was_taken_away(self, slot: Slot) -> bool:
        job = self._job(slot.worker)
        assert job.arrived is not None
        began_late = slot.since > (job.arrived + job.deadline) / 2
        if began_late and job.lost_simulation > job.deadline - _WALL_TIME_SECONDS:
            return True  # a simulation is too long only if most of a job's wall time was not enough
        deadline = job.lost_simulation + _VERDICT_SECONDS
        while not (job.status.is_preempted or job.status.state.has_ended) and time.monotonic() < deadline:
            if job.status_as_of > job.lost_simulation and job.status.state is not JobState.ENDING:
                break  # the job has outlived the loss
            self._keeper.look_soon()
            time.sleep(0.1)
        return job.status.is_preempted or (job.status.state is JobState.CANCELLED and not job.was_cancelled_by_us)

    def waiting_for(self) -> str:
        return self._keeper.waiting_for() if self._lacks_workers() else ""
