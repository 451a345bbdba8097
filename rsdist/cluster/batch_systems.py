"""The batch systems that rsdist supports. No other module imports one of them."""

from rsdist.cluster.jobs import BatchSystem, Config
from rsdist.cluster.other_systems import GridEngine, Lsf, Pbs
from rsdist.cluster.slurm import controller_job as controller_job  # `rsdist submit` supports no other system
from rsdist.cluster.slurm.steps import SlurmSteps
from rsdist.cluster.slurm.workers import Slurm

BATCH_SYSTEMS: dict[str, type[BatchSystem]] = {system.kind: system for system in (Slurm, GridEngine, Pbs, Lsf)}


def batch_system(config: Config) -> BatchSystem | None:
    """The batch system that the study's workers come from, if any."""
    system = BATCH_SYSTEMS.get(config.kind)
    if system is Slurm and config.launcher == "srun":
        system = SlurmSteps
    return system(config) if system else None


def current_job() -> str | None:
    """The job that this process runs in, if any, as messages name it."""
    for system in BATCH_SYSTEMS.values():
        if job := system.own_job():
            return f"{system.name} job {job}"
    return None


def step_check() -> str | None:
    """That of the job that this process runs in, if it needs one."""
    return next(filter(None, (system.step_check() for system in BATCH_SYSTEMS.values())), None)
