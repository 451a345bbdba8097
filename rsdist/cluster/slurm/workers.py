"""The two ways to get workers from SLURM: a job for each, or steps inside the controller's own allocation."""

import os
import shlex
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from rsdist.cluster.dask_internals import jobqueue_class
from rsdist.cluster.jobs import BatchSystem, JobState, JobStatus, WorkerSpec, worker_log
from rsdist.cluster.slurm import commands
from rsdist.cluster.slurm.options import mebibytes, output_option, time_option, user_options
from rsdist.errors import RsdistError, StudyError

if TYPE_CHECKING:
    from rsdist.study.schema import ClusterBlock


class Slurm(BatchSystem):
    """`launcher: sbatch`: each worker is a job."""

    name = "SLURM"
    job_variable = commands.JOB_VARIABLE

    def worker_script(self, worker: WorkerSpec) -> str:
        """dask-jobqueue writes it, so the site's or the user's jobqueue.yaml fills in what the study does not set."""
        config = self.config
        options = [f"--ntasks={config.ranks}", *time_option(config.walltime)]
        options += [f"--mem={mebibytes(config.memory)}M"] if config.memory else []
        options += [output_option(worker_log(worker.store, "%j")), "--no-requeue", *user_options(config.directives)]
        job = jobqueue_class("slurm", "SLURMJob")(
            scheduler=shlex.quote(worker.address),
            name=worker.name,
            job_name=worker.keys.name,
            queue=config.partition,
            account=config.account,
            cores=1,  # simulations at once, whatever their size
            processes=1,
            job_cpu=config.cores,
            memory="1GiB",  # it demands one, and makes up a wall time; both lines are skipped
            interface=config.interface,
            job_directives_skip=["#SBATCH -n ", "#SBATCH -t ", "#SBATCH --mem="],
            job_extra_directives=options,
            job_script_prologue=list(config.prologue) or None,
            python=f"exec {shlex.quote(sys.executable)} -P",
            worker_command="rsdist.cluster.worker",
            worker_extra_args=["--keys", shlex.quote(str(worker.keys))],
        )
        return str(job.job_script())

    def submit(self, worker: WorkerSpec) -> str:
        return commands.sbatch(self.worker_script(worker), worker.keys.name)

    def statuses(self, job_name: str) -> dict[str, JobStatus]:
        return commands.squeue(f"--name={job_name}")

    def cancel(self, job: str) -> None:
        commands.call(["scancel", job])

    @staticmethod
    def cancel_command(job_name: str, *, only_waiting: bool) -> list[str]:
        states = ["--state=PENDING"] if only_waiting else []
        return ["scancel", f"--user={os.getuid()}", f"--name={job_name}", *states]

    def environment(self) -> dict[str, str]:
        return {"SRUN_CPUS_PER_TASK": str(self.config.cores)}  # since SLURM 22.05, srun does not take it from the job

    def default_interface(self) -> str | None:
        import dask

        jobqueue_class("slurm", "SLURMJob")  # which loads dask-jobqueue's configuration
        return dask.config.get("jobqueue.slurm.interface") or None


class SlurmSteps(Slurm):
    """`launcher: srun`, for sites that forbid sbatch inside a job. A worker's "job" is then a child process of ours."""

    has_worker_jobs = False

    def __init__(self, config: "ClusterBlock") -> None:
        super().__init__(config)
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def open(self, notify: Callable[[str], None]) -> None:
        workers, tasks = self.config.workers, os.environ.get("SLURM_NTASKS")
        if commands.own_job() is None:
            raise StudyError("`launcher: srun` works inside a SLURM allocation; use `rsdist submit`, or salloc")
        if tasks and int(tasks) < workers * self.config.ranks:
            notify(f"the allocation has {tasks} tasks, so not all of the {workers} workers may find room")

    def submit(self, worker: WorkerSpec) -> str:
        config = self.config
        env = {name: value for name, value in os.environ.items() if not name.startswith("SLURM_MEM_PER_")}
        if config.ranks == 1:
            # Without --exact and a memory, the first step would take the whole allocation. 0 reserves none.
            memory = mebibytes(config.memory) if config.memory else 0
            size = ["--nodes=1", "--ntasks=1", f"--cpus-per-task={config.cores}", f"--mem={memory}M"]
            command = ["srun", "--exact", *size, f"--job-name={worker.name}", "env", "SLURM_OVERLAP=1"]
        else:
            # A step cannot hand its CPUs to another, so the worker stays here and its simulator's srun is the step.
            for name in ("SLURM_NNODES", "SLURM_JOB_NUM_NODES", "SLURM_NTASKS_PER_NODE"):
                env.pop(name, None)
            env |= dict.fromkeys(("SLURM_NTASKS", "SLURM_NPROCS"), str(config.ranks))
            env |= {"SLURM_EXACT": "1", "SLURM_MEM_PER_NODE": "0"}
            command = []
        # It names the log, so it must differ between the runs of a job that is requeued.
        step = f"{commands.own_job()}.{worker.keys.name[-4:]}.{worker.name.rpartition('-')[2]}"
        try:
            with open(worker_log(worker.store, step), "wb") as log:
                self._processes[step] = subprocess.Popen(
                    [*command, "bash", "-c", self.worker_script(worker)],
                    env=env,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
        except OSError as error:
            raise RsdistError(str(error)) from error
        return step

    def statuses(self, job_name: str) -> dict[str, JobStatus]:
        by_exit_code = {None: JobStatus(JobState.RUNNING), 0: JobStatus(JobState.ENDED, "COMPLETED")}
        failed = JobStatus(JobState.ENDED, "FAILED")
        return {step: by_exit_code.get(process.poll(), failed) for step, process in self._processes.items()}

    def cancel(self, job: str) -> None:
        process = self._processes[job]
        if process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)

    def close(self) -> None:
        for step in self._processes:
            self.cancel(step)
        for process in self._processes.values():
            with suppress(subprocess.TimeoutExpired):
                process.wait(timeout=5)
