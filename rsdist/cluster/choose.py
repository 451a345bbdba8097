"""The pool that a study's `cluster` block asks for."""

from pathlib import Path
from typing import TYPE_CHECKING

from rsdist.cluster.batch_systems import batch_system
from rsdist.cluster.job_workers import JobWorkers
from rsdist.cluster.local import LocalWorkers
from rsdist.cluster.pool import Notify, OwnPool, Pool, SharedPool

if TYPE_CHECKING:
    from distributed import Client

    from rsdist.study.schema import ClusterBlock


def make_pool(config: "ClusterBlock", store: Path, notify: Notify, client: "Client | None" = None) -> Pool:
    if client is not None:
        return SharedPool(config.workers, client)
    if config.kind == "address":
        assert config.address is not None
        return SharedPool(config.workers, config.address)
    system = batch_system(config)
    provider = JobWorkers(system, store, notify) if system else LocalWorkers(config.workers, for_commands=True)
    return OwnPool(config.workers, provider, notify, config.dashboard)
