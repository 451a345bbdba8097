"""The controller as a batch job: submitting it, and putting it back in the queue before its wall time."""

import hashlib
import sys
import time
from collections.abc import Callable
from pathlib import Path

from rsdist.cluster.batch_systems import controller_job
from rsdist.controller.control import Control
from rsdist.controller.resume import open_store
from rsdist.controller.status import FinalStatus, Interruption
from rsdist.errors import RsdistError, explained
from rsdist.store.store import StoreReader
from rsdist.study.model import Study

_CLOSING_SECONDS = 60.0  # for ending simulations, cancelling workers and requeueing


def job_script(
    study: Study, workers: int | None = None, max_evals: int | None = None, walltime: float | None = None
) -> str:
    """The script of a job that runs the study. `workers` and `max_evals` are those that it was loaded with."""
    study.new_engine()  # fail here, not in the queue
    command = [sys.executable, "-P", "-m", "rsdist", "run", str(study.path.absolute())]
    command += ["--store", str(study.store.absolute())]
    command += ["--workers", str(workers)] if workers else []
    command += ["--max-evals", str(max_evals)] if max_evals else []
    command.append("--requeue")
    return controller_job.script(study.cluster, study.store.absolute(), command, walltime)


def submit(
    study: Study, script: str, notify: Callable[[str], None], *, keep_results: bool, fresh: bool
) -> tuple[str, Path]:
    """Submit the script, and return its job's id and log.

    `keep_results` and `fresh` are applied to the store now, so that they are not applied again at each requeueing.
    """
    name = f"rsdist-{study.path.stem}-{hashlib.sha256(bytes(study.store.resolve())).hexdigest()[:6]}"
    controller_job.refuse_duplicate(script, name)
    opened = open_store(study, notify, keep_results=keep_results, fresh=fresh)
    with opened as store, explained(f"write to the store {store.path}"):
        controller_job.log(store.path, "").parent.mkdir(exist_ok=True)
    job = controller_job.submit(script, name)
    return job, controller_job.log(store.path, job)


class OwnJob:
    """The job that this controller runs in. Its `control` stops the run shortly before the job's wall time."""

    def __init__(self) -> None:
        self.id, deadline = controller_job.id_and_deadline()
        seconds = deadline - time.monotonic()
        self.control = Control(seconds - min(_CLOSING_SECONDS, seconds / 4))
        self._began = time.time()

    def needs_requeue(self, status: FinalStatus, store: Path) -> bool:
        """Whether the run was stopped by the wall time, so that the job should be requeued.

        Raises RsdistError if another job of the same length would get no further.
        """
        if status.interruption is not Interruption.WALL_TIME:
            return False
        half = self.control.seconds / 2
        contents = StoreReader(store).contents
        cut_short = [run for run in contents.lost if run.started and run.started > self._began]
        ran_long = any(run.started and run.ended and run.ended - run.started > half for run in cut_short)
        gave_up_early = time.time() - self._began < half  # simulations are known to take longer than a whole job
        if status.simulations <= contents.sessions[-1].simulations and (ran_long or gave_up_early):
            raise RsdistError(
                "no simulation fits into the wall time of the controller's job; submit it with a longer one"
            )
        return True
