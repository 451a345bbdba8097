"""The controller as a SLURM job: submitting it, and putting it back in the queue before its wall time."""

import hashlib
import math
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from rsdist.cluster.slurm import commands as slurm
from rsdist.cluster.slurm.scripts import controller_log, controller_script
from rsdist.controller.control import Control
from rsdist.controller.resume import open_store
from rsdist.controller.status import Interruption, StudyResult
from rsdist.errors import RsdistError, StudyError
from rsdist.store.store import StoreReader, explained
from rsdist.study.model import Study, optimizer_of, problem_of

_CLOSING_SECONDS = 60.0  # for ending simulations, cancelling workers and requeueing


def job_script(study: Study, store: Path, workers: int | None, max_evals: int | None, walltime: float | None) -> str:
    optimizer_of(study, problem_of(study, workers=workers, max_evals=max_evals))  # fail here, not in the queue
    arguments = [str(study.path.absolute()), "--store", str(store.absolute())]
    arguments += ["--workers", str(workers)] if workers else []
    arguments += ["--max-evals", str(max_evals)] if max_evals else []
    config = replace(study.cluster, workers=workers or study.cluster.workers)
    return controller_script(config, store.absolute(), arguments, walltime or config.walltime)


def submit(
    study: Study, store_at: Path, script: str, notify: Callable[[str], None], *, keep_results: bool, fresh: bool
) -> tuple[str, Path]:
    """The job's id and its log. `keep_results` and `fresh` are applied now, and so once, however often it requeues."""
    name = f"rsdist-{study.path.stem}-{hashlib.sha256(bytes(store_at.resolve())).hexdigest()[:6]}".replace(",", "_")
    if waiting := [job for job, queued in slurm.queued(f"--name={name}").items() if not queued.has_ended]:
        raise RsdistError(f"this study is already in the queue as job {waiting[0]}; `scancel {waiting[0]}` ends it")
    opened = open_store(store_at, study.simulator, notify, keep_results=keep_results, fresh=fresh)
    with opened as store, explained(f"write to the store {store.path}"):
        controller_log(store.path, "").parent.mkdir(exist_ok=True)
    job = slurm.sbatch(script, name)
    return job, controller_log(store.path, job)


class OwnJob:
    """The job that this controller runs in."""

    def __init__(self) -> None:
        job = slurm.own_job()
        if job is None:
            raise StudyError("--requeue is for a controller inside a SLURM job; `rsdist submit` starts one")
        self.id = job
        queued = slurm.queued(f"--jobs={job}").get(job)
        seconds = queued.deadline - time.monotonic() if queued else math.inf
        self.control = Control(seconds - min(_CLOSING_SECONDS, seconds / 4))
        self._began = time.time()

    def is_due_again(self, status: StudyResult, store: Path) -> bool:
        """Raises RsdistError where another job of the same length would get no further."""
        if status.interruption is not Interruption.WALL_TIME:
            return False
        half = self.control.seconds / 2
        cut_short = [run for run in StoreReader(store).contents.lost if run.started and run.started > self._began]
        ran_long = any(run.started and run.ended and run.ended - run.started > half for run in cut_short)
        if status.evaluations == status.reused and (ran_long or time.time() - self._began < half):
            raise RsdistError(
                "no simulation fits into the wall time of the controller's job; submit it with a longer one"
            )
        return True

    def requeue(self) -> None:
        """SLURM then ends this process."""
        slurm.requeue(self.id)
