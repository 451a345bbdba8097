"""The batch systems that rsdist supports. No other module imports one of them."""

import os
from typing import TYPE_CHECKING

from rsdist.cluster.jobs import BatchSystem
from rsdist.cluster.slurm import controller_job as controller_job  # `rsdist submit` supports no other system
from rsdist.cluster.slurm.workers import Slurm, SlurmSteps

if TYPE_CHECKING:
    from rsdist.study.schema import ClusterBlock

BATCH_SYSTEMS: dict[str, type[BatchSystem]] = {"slurm": Slurm}  # by the study's `kind`


def batch_system(config: "ClusterBlock") -> BatchSystem | None:
    """The batch system that the study's workers come from, if any."""
    system = BATCH_SYSTEMS.get(config.kind)
    if system is Slurm and config.launcher == "srun":
        system = SlurmSteps
    return system(config) if system else None


def current_job() -> str | None:
    """The job that this process runs in, if any, as messages name it."""
    for system in BATCH_SYSTEMS.values():
        if job := os.environ.get(system.job_variable):
            return f"{system.name} job {job}"
    return None
