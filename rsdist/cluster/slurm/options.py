"""The script of a worker's job, and the sbatch options that the controller's script shares with it."""

import math
import re
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from rsdist.cluster.dask_internals import jobqueue_class
from rsdist.cluster.jobs import WorkerSpec, worker_log

if TYPE_CHECKING:
    from rsdist.study.schema import ClusterBlock


def worker_script(config: "ClusterBlock", worker: WorkerSpec) -> str:
    """One worker's job. dask-jobqueue writes it, so the site's or the user's jobqueue.yaml fills in what is not set."""
    replaced = ["#SBATCH -n ", "#SBATCH -t ", "#SBATCH --mem="]  # it would demand a memory, and make up a time
    resources = [f"--ntasks={config.ranks}", *time_option(config.walltime)]
    resources += [f"--mem={mebibytes(config.memory)}M"] if config.memory else []
    options = [*resources, output_option(worker_log(worker.store, "%j")), "--no-requeue", *user_options(config)]
    job = jobqueue_class("slurm", "SLURMJob")(
        scheduler=shlex.quote(worker.address),
        name=worker.name,
        job_name=worker.keys.name,
        queue=config.partition,
        account=config.account,
        cores=1,  # simulations at once, whatever their size
        processes=1,
        job_cpu=config.cores,
        memory="1GiB",
        interface=config.interface,
        job_directives_skip=replaced,
        job_extra_directives=options,
        job_script_prologue=list(config.prologue) or None,
        python=f"exec {shlex.quote(sys.executable)} -P",
        worker_command="rsdist.cluster.worker",
        worker_extra_args=["--keys", shlex.quote(str(worker.keys))],
    )
    return str(job.job_script())


def site_interface() -> str | None:
    """The network interface that jobqueue.yaml names, if any."""
    import dask

    jobqueue_class("slurm", "SLURMJob")  # which loads dask-jobqueue's configuration
    return dask.config.get("jobqueue.slurm.interface") or None


def mebibytes(memory: str) -> int:
    """As SLURM reads sizes: a bare number is megabytes, and every prefix is a power of 1024."""
    match = re.fullmatch(r"([\d.]+) ?([kmgt]?)i?b?", memory.lower())
    if match is None:
        raise ValueError(f"memory must be a size such as 4GB (it is {memory!r})")
    return math.ceil(float(match[1]) * 1024.0 ** ("kmgt".index(match[2] or "m") - 1))


def time_option(seconds: float | None) -> list[str]:
    if seconds is None:
        return []
    hours, minutes = divmod(math.ceil(seconds / 60), 60)
    return [f"--time={hours}:{minutes:02d}:00"]


def output_option(log: Path) -> str:
    folder = str(log.parent).replace("%", "%%").replace('"', '\\"')
    return f'--output="{folder}/{log.name}"'


def user_options(config: "ClusterBlock") -> list[str]:
    """The study's `directives`, which may be written with or without #SBATCH."""
    return [directive.strip().removeprefix("#SBATCH").strip() for directive in config.directives]
