"""Job scripts, as text."""

import math
import re
import shlex
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

from rsdist.cluster.config import ClusterConfig

_CONTROLLER_MEBIBYTES = 2048


def worker_log(store: Path, job: str) -> Path:
    return store / "logs" / f"worker-{job}.log"


def controller_log(store: Path, job: str) -> Path:
    return store / "logs" / f"controller-{job}.log"


def worker_script(
    config: ClusterConfig,
    store: Path,
    address: str = "tls://HOST:PORT",
    keys: Path | None = None,
    name: str = "worker-1",
) -> str:
    """One worker's job. dask-jobqueue writes it, so the site's or the user's jobqueue.yaml fills in what is not set."""
    keys = keys or store / "cluster" / "rsdist-RANDOM"
    replaced = ["#SBATCH -n ", "#SBATCH -t ", "#SBATCH --mem="]  # it wants a memory, and makes up a wall time
    resources = [f"--ntasks={config.ranks}", *_time(config.walltime)]
    resources += [f"--mem={mebibytes(config.memory)}M"] if config.memory else []
    job = _slurm_job_class()(
        scheduler=shlex.quote(address),
        name=name,
        job_name=keys.name,
        queue=config.partition,
        account=config.account,
        cores=1,  # simulations at once, whatever their size
        processes=1,
        job_cpu=config.cores,
        memory="1GiB",
        interface=config.interface,
        job_directives_skip=replaced,
        job_extra_directives=[*resources, _output(worker_log(store, "%j")), "--no-requeue", *_directives(config)],
        job_script_prologue=list(config.prologue) or None,
        python=f"exec {shlex.quote(sys.executable)} -P",
        worker_command="rsdist.cluster.worker",
        worker_extra_args=["--keys", shlex.quote(str(keys))],
    )
    return str(job.job_script())


def site_interface() -> str | None:
    """The network interface that jobqueue.yaml names, if any."""
    import dask

    _slurm_job_class()
    return dask.config.get("jobqueue.slurm.interface") or None


def controller_script(config: ClusterConfig, store: Path, arguments: Sequence[str], walltime: float | None) -> str:
    """The job of `rsdist submit`, with room for the simulations too unless they get jobs of their own."""
    memory = mebibytes(config.memory) if config.memory else None
    if config.kind == "local":
        resources = ["--ntasks=1", f"--cpus-per-task={config.workers * config.ranks * config.cores}"]
        resources += [f"--mem={memory * config.workers + _CONTROLLER_MEBIBYTES}M"] if memory else []
    elif config.kind == "slurm" and config.launcher == "srun":
        resources = [f"--ntasks={config.workers * config.ranks}", f"--cpus-per-task={config.cores}"]
        resources += [f"--mem-per-cpu={math.ceil(memory / (config.ranks * config.cores))}M"] if memory else []
    else:
        has_memory = any(directive.startswith("--mem") for directive in _directives(config))
        resources = ["--ntasks=1", "--cpus-per-task=1", *([] if has_memory else [f"--mem={_CONTROLLER_MEBIBYTES}M"])]
    options = [*resources, *_time(walltime)]
    options += [f"--partition={config.partition}"] if config.partition else []
    options += [f"--account={config.account}"] if config.account else []
    options += [_output(controller_log(store, "%j")), "--open-mode=append", *_directives(config), "--requeue"]
    command = shlex.join([sys.executable, "-P", "-m", "rsdist", "run", *arguments, "--requeue"])
    return "\n".join(["#!/bin/sh", *(f"#SBATCH {option}" for option in options), f"exec {command}", ""])


def mebibytes(memory: str) -> int:
    """As SLURM reads sizes: a bare number is megabytes, and every prefix is a power of 1024."""
    match = re.fullmatch(r"([\d.]+) ?([kmgt]?)i?b?", memory.lower())
    if match is None:
        raise ValueError(f"memory must be a size such as 4GB (it is {memory!r})")
    return math.ceil(float(match[1]) * 1024.0 ** ("kmgt".index(match[2] or "m") - 1))


def _time(seconds: float | None) -> list[str]:
    if seconds is None:
        return []
    hours, minutes = divmod(math.ceil(seconds / 60), 60)
    return [f"--time={hours}:{minutes:02d}:00"]


def _output(log: Path) -> str:
    folder = str(log.parent).replace("%", "%%").replace('"', '\\"')
    return f'--output="{folder}/{log.name}"'


def _directives(config: ClusterConfig) -> list[str]:
    return [directive.strip().removeprefix("#SBATCH").strip() for directive in config.directives]


@cache
def _slurm_job_class() -> Any:
    # On import, dask-jobqueue takes over Ctrl-C (or fails, outside the main thread) and writes to the user's home.
    import distributed  # noqa: F401  (first, so that the patches are brief)

    with patch("signal.signal"), patch("dask.config.ensure_file"):
        from dask_jobqueue.slurm import SLURMJob
    return SLURMJob
