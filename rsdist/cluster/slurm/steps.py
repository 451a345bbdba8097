"""`launcher: srun`: the workers are steps inside the controller's own allocation."""

import math
import os
import re
import shlex
import signal
import subprocess
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from rsdist.cluster.commands import CommandFailed, call, patiently
from rsdist.cluster.jobs import Config, JobState, JobStatus, WorkerSpec, worker_log
from rsdist.cluster.slurm import commands, gres
from rsdist.cluster.slurm.options import option
from rsdist.cluster.slurm.workers import Slurm
from rsdist.errors import StudyError

_PATIENCE_SECONDS = 300.0

# Makes a step look like a job of one task on this node. A program that is linked with MPI would otherwise take itself
# for a rank that srun has launched, and an srun of the simulator's would go to the allocation's first node.
# From 23.11 on, srun refuses --nodes beside a host file. So the file serves only an srun that is called by its path,
# and the one on the PATH is a wrapper that names the node.
_AS_A_JOB = """\
unset ${{!SLURM_STEP*}} ${{!SLURM_SRUN_*}} ${{!SLURM_CPU_BIND*}} ${{!SLURM_PMI*}} ${{!PMI_*}} ${{!PMIX_*}}
export SLURM_OVERLAP=1 SLURM_NNODES=1 SLURM_JOB_NUM_NODES=1 SLURM_HOSTFILE={folder}/host
mkdir -p {folder}
printf '#!/usr/bin/env bash\\nunset SLURM_HOSTFILE\\nexec %q --nodelist=%q "$@"\\n' \\
    "$(command -v srun)" "$SLURMD_NODENAME" > {folder}/srun
chmod +x {folder}/srun
export PATH={folder}:$PATH
echo "$SLURMD_NODENAME" > "$SLURM_HOSTFILE"
"""


class SlurmSteps(Slurm):
    """For sites that forbid sbatch inside a job. A worker's "job" is then a child process of ours.

    A worker of one rank is a step. With several ranks it stays on the controller's node, and its simulator's srun is
    the step, since a step cannot hand its CPUs to another.
    """

    has_worker_jobs = False

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.can_avoid_nodes = config.ranks == 1
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._nodes: dict[str, str] = {}  # of the steps, by their ids
        self._places: list[str] = []  # the node of each task of the allocation
        self._env: dict[str, str] = {}

    def open(self, notify: Callable[[str], None]) -> None:
        job, config = commands.own_job(), self.config
        if job is None:
            raise StudyError("`launcher: srun` works inside a SLURM allocation; use `rsdist submit`, or salloc")
        self._places = _nodes_of_tasks()
        if len(self._places) < config.workers * config.ranks:
            notify(
                f"the allocation has {len(self._places)} tasks, so not all of the {config.workers} workers find room"
            )
        dropped = ("SLURM_MEM_PER_", "SLURM_GPUS_PER_NODE", "SLURM_NTASKS_PER_NODE")
        self._env = {name: value for name, value in os.environ.items() if not name.startswith(dropped)}
        self._env |= {"SLURM_EXPORT_ENV": "ALL"} | self._share_of_devices(job, notify)

    def environment(self) -> dict[str, str | None]:
        return super().environment() if self.config.ranks == 1 else Slurm.share_of_own_job(self.config)

    def _share_of_devices(self, job: str, notify: Callable[[str], None]) -> dict[str, str]:
        """The variables with which a step takes its share of the GPUs and other GRES. By itself it would take all."""
        config = self.config
        query = partial(commands.query, ("tres-per-node", "tres-per-job"), f"--jobs={job}")
        per_node, per_job = patiently(query, _PATIENCE_SECONDS)[0]
        on_a_node = min(config.workers, math.ceil(max(map(self._places.count, set(self._places))) / config.ranks))
        gpus = sum(gres.counts_in(per_job).values())
        shares = gres.share(gres.counts_in(per_node), on_a_node, gpus, config.workers)
        if shares is None:
            notify(
                "the workers share the allocation's GPUs or other GRES, which are too few; `gpus` gives each its own"
            )
            return {"SLURM_OVERLAP": "1"}
        return shares

    def submit(self, worker: WorkerSpec) -> str:
        config, script = self.config, self.worker_script(worker)
        # It names the log, so it must differ between the runs of a job that is requeued.
        step = f"{commands.own_job()}.{worker.keys.name[-4:]}.{worker.name.rpartition('-')[2]}"
        command = []
        if config.ranks == 1:
            node = self._nodes[step] = self._free_node(worker.avoided_nodes)
            # Without --exact and a memory, the first step would take the whole allocation. 0 reserves none.
            size = ["--nodes=1", "--ntasks=1", f"--cpus-per-task={config.cores}", f"--mem={self.memory or 0}M"]
            command = ["srun", "--exact", "--mpi=none", *size, *option("nodelist", node), f"--job-name={worker.name}"]
            script = _AS_A_JOB.format(folder=shlex.quote(str(worker.keys / worker.name))) + script
        try:
            with open(worker_log(worker.store, step), "wb") as log:
                self._processes[step] = subprocess.Popen(
                    [*command, "bash", "-c", script],
                    env=self._env,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
        except OSError as error:
            raise CommandFailed(str(error)) from error
        return step

    def _free_node(self, avoided: frozenset[str]) -> str:
        """The node with the most tasks that have no worker. If there is none, the step waits for one to end."""
        taken = [self._nodes[step] for step, process in self._processes.items() if process.poll() is None]
        nodes = [node for node in dict.fromkeys(self._places) if node not in avoided]
        if not nodes:
            raise CommandFailed("the allocation has no other node")
        return max(nodes, key=lambda node: self._places.count(node) - taken.count(node))

    def statuses(self, job_name: str) -> dict[str, JobStatus]:
        states = {None: (JobState.RUNNING, ""), 0: (JobState.ENDED, "COMPLETED")}
        return {
            step: JobStatus(*states.get(process.poll(), (JobState.ENDED, "FAILED")), node=self._nodes.get(step, ""))
            for step, process in self._processes.items()
        }

    def cancel(self, jobs: list[str]) -> None:
        for process in map(self._processes.__getitem__, jobs):
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGTERM)

    def close(self) -> None:
        self.cancel(list(self._processes))
        for process in self._processes.values():
            with suppress(subprocess.TimeoutExpired):
                process.wait(timeout=5)


def _nodes_of_tasks() -> list[str]:
    """From SLURM's list of nodes, and its counts such as 4(x2),1."""
    listing = ["scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"]]
    nodes = patiently(partial(call, listing), _PATIENCE_SECONDS).split()
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ["SLURM_TASKS_PER_NODE"])
    counts = [int(count) for count, repeats in groups for _ in range(int(repeats or 1))]
    return [node for node, count in zip(nodes, counts, strict=False) for _ in range(count)]
