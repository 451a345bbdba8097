"""The controller as a SLURM job: its script, submitting it, and putting it back in the queue."""

import math
import shlex
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from rsdist.cluster.commands import CommandFailed, call, patiently
from rsdist.cluster.jobs import Config
from rsdist.cluster.slurm import commands
from rsdist.cluster.slurm.options import directives_in, named_options, option, output_option, time_option
from rsdist.cluster.slurm.workers import Slurm
from rsdist.errors import RsdistError, StudyError

KINDS = ("slurm", "local", "address")  # of the studies whose controller can be a job

_CONTROLLER_MEBIBYTES = 2048
# The workers' options that the controller's job gets too. They say who pays, where and whom to tell.
_INHERITED = {"account", "clusters", "exclude", "partition", "qos", "reservation", "time", "wckey"}
_INHERITED |= {"comment", "export", "mail-type", "mail-user"}
_ATTENDED_SECONDS = 3.0  # for which a command that fails is tried again, while the user waits
_UNATTENDED_SECONDS = 600.0


def log(store: Path, job: str) -> Path:
    return store / "logs" / f"controller-{job}.log"


def script(config: Config, store: Path, command: Sequence[str], walltime: float | None) -> str:
    """A job that runs `command`, with room for the simulations too unless they get jobs of their own."""
    if config.kind not in KINDS:
        raise StudyError(
            f"`rsdist submit` needs SLURM. With `kind: {config.kind}`, call `rsdist run` on a login node, "
            "or in a job script of your own"
        )
    slurm, own = Slurm(config), config.controller
    site, directives, own_directives = slurm.site_options(), slurm.directives, slurm.options_in(own.directives)
    if config.kind == "local" or (config.kind == "slurm" and config.launcher == "srun"):
        size = _room_for_simulations(slurm)
    else:
        site, directives = _inherited(site), _inherited(directives)
        has_memory = any(name.startswith("mem") for name, _ in named_options(own_directives))
        size = ["--ntasks=1", "--cpus-per-task=1", *option("mem", not has_memory and f"{_CONTROLLER_MEBIBYTES}M")]
    options = [*site, *slurm.accepted(size), *option("partition", config.partition), *option("account", config.account)]
    options += [*time_option(config.walltime), output_option(log(store, "%j")), "--open-mode=append", *directives]
    options += [*option("partition", own.partition), *option("account", own.account)]
    options += [*time_option(own.walltime), *own_directives, *time_option(walltime), "--requeue"]
    return "\n".join(["#!/bin/sh", *(f"#SBATCH {each}" for each in options), f"exec {shlex.join(command)}", ""])


def _inherited(directives: list[str]) -> list[str]:
    return [each for name, value in named_options(directives) if name in _INHERITED for each in option(name, value)]


def _room_for_simulations(slurm: Slurm) -> list[str]:
    config, memory = slurm.config, slurm.memory
    options = [f"--ntasks={config.workers * config.ranks}", f"--cpus-per-task={config.cores}"]
    if config.kind == "local":
        if config.gpus and config.workers > 1:
            raise StudyError("local workers would all use the same GPUs; use `kind: slurm` with `launcher: srun`")
        if config.ranks == 1:  # one task, so that an srun in the command starts one
            options = ["--ntasks=1", f"--cpus-per-task={config.workers * config.cores}"]
        options += ["--nodes=1", *option("gpus", config.gpus)]
        return options + option("mem", memory and f"{memory * config.workers + _CONTROLLER_MEBIBYTES}M")
    # A step gets whole cores. If two tasks were the hyperthreads of one core, only one of their workers could run.
    options += ["--threads-per-core=1", *option("gpus-per-task", config.gpus // config.ranks)]
    return options + option("mem-per-cpu", memory and f"{math.ceil(memory / (config.ranks * config.cores))}M")


def refuse_duplicate(job_script: str, job_name: str) -> None:
    """Raise RsdistError if a job of this name waits or runs, where the script would go."""
    if job := _in_queue(job_script, job_name):
        scancel = shlex.join(["scancel", *commands.cluster_of(directives_in(job_script)), job])
        raise RsdistError(f"this study is already in the queue as job {job}; `{scancel}` ends it")


def _in_queue(job_script: str, job_name: str) -> str | None:
    selection = [*commands.cluster_of(directives_in(job_script)), f"--name={_listable(job_name)}"]
    jobs = patiently(partial(commands.squeue, *selection), _ATTENDED_SECONDS)
    return next((job for job, status in jobs.items() if status.state.is_in_queue), None)


def submit(job_script: str, job_name: str) -> str:
    """Submit the script, and return its job's id."""

    def submit_once() -> str:
        try:
            return commands.sbatch(job_script, _listable(job_name))
        except CommandFailed:
            if job := _in_queue(job_script, job_name):  # sbatch gave up waiting, but SLURM took the job
                return job
            raise

    return patiently(submit_once, _ATTENDED_SECONDS)


def id_and_deadline() -> tuple[str, float]:
    """Of the job that this process runs in. The deadline is on time.monotonic's clock."""
    job = commands.own_job()
    if job is None:
        raise StudyError("--requeue is for a controller inside a SLURM job; `rsdist submit` starts one")
    status = patiently(partial(commands.squeue, f"--jobs={job}"), _UNATTENDED_SECONDS).get(job)
    return job, status.deadline if status else math.inf


def requeue(job: str) -> None:
    """Put the job back in the queue. SLURM then ends its processes."""
    patiently(partial(call, ["scontrol", "requeue", job]), _UNATTENDED_SECONDS)


def _listable(job_name: str) -> str:
    return job_name.replace(",", "_")  # squeue would read a comma as the end of a name
