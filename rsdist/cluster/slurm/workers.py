"""The two ways to get workers from SLURM: a job for each, or steps inside the controller's own allocation."""

import os
import signal
import subprocess
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from rsdist.cluster.config import ClusterConfig
from rsdist.cluster.job_workers import Job, SlurmLauncher
from rsdist.cluster.slurm import commands as slurm
from rsdist.cluster.slurm.commands import Queued
from rsdist.cluster.slurm.scripts import mebibytes, worker_log
from rsdist.errors import RsdistError, StudyError


class SlurmJobs(SlurmLauncher):
    """All have the name of the key's folder, and are cancelled by that name when the key is cleared away."""

    has_jobs = True

    def _submit(self, job: Job, script: str) -> str:
        return slurm.sbatch(script, self.keys.name)

    def _poll(self) -> dict[str, Queued]:
        return slurm.queued(f"--name={self.keys.name}")

    def _cancel(self, job: Job) -> None:
        slurm.scancel(job.id)


class SlurmSteps(SlurmLauncher):
    """For sites that forbid sbatch from inside a job."""

    def __init__(self, config: ClusterConfig, store: Path, notify: Callable[[str], None]) -> None:
        super().__init__(config, store, notify)
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, address: str) -> None:
        config, tasks = self._config, os.environ.get("SLURM_NTASKS")
        if slurm.own_job() is None:
            raise StudyError("`launcher: srun` works inside a SLURM allocation; use `rsdist submit`, or salloc")
        if tasks and int(tasks) < config.workers * config.ranks:
            self._notify(f"the allocation has {tasks} tasks, so not all of the {config.workers} workers may find room")
        super().start(address)

    def _submit(self, job: Job, script: str) -> str:
        config = self._config
        # Without --exact and a memory, the first step would take the whole allocation. 0 holds none back from others.
        memory = mebibytes(config.memory) if config.memory and config.ranks == 1 else 0
        env = {name: value for name, value in os.environ.items() if not name.startswith("SLURM_MEM_PER_")}
        if config.ranks == 1:
            size = ["--nodes=1", "--ntasks=1", f"--cpus-per-task={config.cores}", f"--mem={memory}M"]
            command = ["srun", "--exact", *size, f"--job-name={job.name}", "env", "SLURM_OVERLAP=1"]
        else:
            # A step cannot hand its CPUs to another, so the worker stays here and its simulator's srun is the step.
            for name in ("SLURM_NNODES", "SLURM_JOB_NUM_NODES", "SLURM_NTASKS_PER_NODE"):
                env.pop(name, None)
            env |= dict.fromkeys(("SLURM_NTASKS", "SLURM_NPROCS"), str(config.ranks))
            env |= {"SLURM_EXACT": "1", "SLURM_MEM_PER_NODE": "0"}
            command = []
        step = f"{slurm.own_job()}.{self.keys.name[-4:]}.{job.name.rpartition('-')[2]}"
        try:
            with open(worker_log(self._store, step), "wb") as log:
                self._processes[step] = subprocess.Popen(
                    [*command, "bash", "-c", script],
                    env=env,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
        except OSError as error:
            raise RsdistError(str(error)) from error
        return step

    def _poll(self) -> dict[str, Queued]:
        states = {None: "RUNNING", 0: "COMPLETED"}
        return {step: Queued(states.get(process.poll(), "FAILED")) for step, process in self._processes.items()}

    def _cancel(self, job: Job) -> None:
        self._end(self._processes[job.id])

    def close(self) -> None:
        super().close()
        for process in self._processes.values():
            self._end(process)
        for process in self._processes.values():
            with suppress(subprocess.TimeoutExpired):
                process.wait(timeout=5)

    def _end(self, process: "subprocess.Popen[bytes]") -> None:
        if process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)
