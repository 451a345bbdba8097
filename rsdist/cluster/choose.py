"""The pool that a study's `cluster` block asks for."""

from pathlib import Path
from typing import TYPE_CHECKING

from rsdist.cluster.config import ClusterConfig
from rsdist.cluster.local import LocalWorkers
from rsdist.cluster.pool import Notify, OwnPool, Pool, SharedPool
from rsdist.cluster.slurm.workers import SlurmJobs, SlurmSteps

if TYPE_CHECKING:
    from distributed import Client


def make_pool(config: ClusterConfig, store: Path, notify: Notify, client: "Client | None" = None) -> Pool:
    if client is not None:
        return SharedPool(config.workers, client)
    if config.kind == "address":
        assert config.address is not None
        return SharedPool(config.workers, config.address)
    if config.kind == "local":
        return OwnPool(config.workers, LocalWorkers(config.workers, for_commands=True), notify, config.dashboard)
    slurm = (SlurmJobs if config.launcher == "sbatch" else SlurmSteps)(config, store, notify)
    return OwnPool(config.workers, slurm, notify, config.dashboard)
