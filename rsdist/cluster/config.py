"""The `cluster` block of a study."""

from dataclasses import dataclass
from typing import Literal

ClusterKind = Literal["local", "slurm", "address"]
Launcher = Literal["sbatch", "srun"]


@dataclass(frozen=True)
class ClusterConfig:
    kind: ClusterKind = "local"
    workers: int = 1  # simulations at once
    cores: int = 1  # threads of one simulation, or of each of its ranks
    ranks: int = 1  # MPI ranks of one simulation
    host: str | None = None  # the name or address at which workers reach the scheduler
    interface: str | None = None  # or the network interface, such as ib0
    address: str | None = None  # kind address only: the scheduler that already runs
    dashboard: str | None = None  # where to serve Dask's dashboard, such as 127.0.0.1:8787

    # The rest is for kind slurm, and describes one worker.
    memory: str | None = None  # as dask.utils.parse_bytes reads it: 4GB, 512MiB
    walltime: float | None = None  # seconds
    partition: str | None = None
    account: str | None = None
    prologue: tuple[str, ...] = ()  # shell lines that run before the worker starts
    directives: tuple[str, ...] = ()  # further sbatch options, such as --qos=long
    launcher: Launcher = "sbatch"  # sbatch: a job for each worker; srun: all inside the controller's allocation
