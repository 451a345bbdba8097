"""The controller as a SLURM job: its script, submitting it, and putting it back in the queue."""

import math
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rsdist.cluster.slurm import commands
from rsdist.cluster.slurm.options import mebibytes, output_option, time_option, user_options
from rsdist.errors import RsdistError, StudyError

if TYPE_CHECKING:
    from rsdist.study.schema import ClusterBlock

_CONTROLLER_MEBIBYTES = 2048


def log(store: Path, job: str) -> Path:
    return store / "logs" / f"controller-{job}.log"


def script(config: "ClusterBlock", store: Path, command: Sequence[str], walltime: float | None) -> str:
    """A job that runs `command`, with room for the simulations too unless they get jobs of their own."""
    memory = mebibytes(config.memory) if config.memory else None
    directives = user_options(config.directives)
    if config.kind == "local":
        options = ["--ntasks=1", f"--cpus-per-task={config.workers * config.ranks * config.cores}"]
        options += [f"--mem={memory * config.workers + _CONTROLLER_MEBIBYTES}M"] if memory else []
    elif config.kind == "slurm" and config.launcher == "srun":
        options = [f"--ntasks={config.workers * config.ranks}", f"--cpus-per-task={config.cores}"]
        options += [f"--mem-per-cpu={math.ceil(memory / (config.ranks * config.cores))}M"] if memory else []
    else:
        has_memory = any(option.startswith("--mem") for option in directives)
        options = ["--ntasks=1", "--cpus-per-task=1", *([] if has_memory else [f"--mem={_CONTROLLER_MEBIBYTES}M"])]
    options += time_option(walltime)
    options += [f"--partition={config.partition}"] if config.partition else []
    options += [f"--account={config.account}"] if config.account else []
    options += [output_option(log(store, "%j")), "--open-mode=append", *directives, "--requeue"]
    return "\n".join(["#!/bin/sh", *(f"#SBATCH {option}" for option in options), f"exec {shlex.join(command)}", ""])


def refuse_duplicate(job_name: str) -> None:
    """Raise RsdistError if a job of this name waits or runs."""
    for job, status in commands.squeue(f"--name={_listable(job_name)}").items():
        if not status.state.has_ended:
            raise RsdistError(f"this study is already in the queue as job {job}; `scancel {job}` ends it")


def submit(job_script: str, job_name: str) -> str:
    """Submit the script, and return its job's id."""
    return commands.sbatch(job_script, _listable(job_name))


def id_and_deadline() -> tuple[str, float]:
    """Of the job that this process runs in. The deadline is on time.monotonic's clock."""
    job = commands.own_job()
    if job is None:
        raise StudyError("--requeue is for a controller inside a SLURM job; `rsdist submit` starts one")
    status = commands.squeue(f"--jobs={job}").get(job)
    return job, status.deadline if status else math.inf


def requeue(job: str) -> None:
    """Put the job back in the queue. SLURM then ends its processes."""
    commands.call(["scontrol", "requeue", job])


def _listable(job_name: str) -> str:
    return job_name.replace(",", "_")  # squeue would read a comma as the end of a name
