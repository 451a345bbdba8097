"""What runs inside a Dask worker."""

import math
import os
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from rsdist.cluster.config import ClusterConfig
from rsdist.simulator.execution.run import simulate
from rsdist.simulator.outcome import Outcome
from rsdist.store.store import explained

if TYPE_CHECKING:
    from rsdist.simulator.model import Simulator

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_NANNY_VARIABLES = (*_THREAD_VARIABLES, "MALLOC_TRIM_THRESHOLD_", "PYTHONHASHSEED", "DASK_INTERNAL_INHERIT_CONFIG")
_GRACE_SECONDS = 1.0  # a simulation that is about to finish is worth keeping, even if nobody waits for it

Changes = dict[str, str | None]  # to the worker's environment; None removes a variable


def environment_changes(config: ClusterConfig) -> Changes:
    """Worked out by the controller, whose environment is the user's."""
    changes: Changes = {}
    if config.kind == "slurm":
        changes |= {name: os.environ.get(name, "1") for name in _THREAD_VARIABLES}
        changes["SRUN_CPUS_PER_TASK"] = str(config.cores)  # since SLURM 22.05, srun does not take it from the job
    if config.cores > 1:
        changes |= dict.fromkeys(_THREAD_VARIABLES, str(config.cores))
    return changes | {"RSDIST_CORES": str(config.cores), "RSDIST_RANKS": str(config.ranks)}


def changed_environment(changes: Changes) -> dict[str, str]:
    return {name: value for name, value in {**os.environ, **changes}.items() if value is not None}


class SimulationTask:
    """Made by the controller, and called in a worker."""

    def __init__(self, simulator: "Simulator", config: ClusterConfig) -> None:
        self.simulator = simulator
        self._changes = environment_changes(config)
        self._before_nanny: Changes = {name: os.environ.get(name) for name in _NANNY_VARIABLES}

    def __call__(self, parameters: Mapping[str, float], directory: Path) -> Outcome:
        from distributed import get_worker

        env = changed_environment((self._before_nanny if get_worker().nanny else {}) | self._changes)
        with explained(f"run the simulator in {directory}"):
            return simulate(
                self.simulator, parameters, directory, env=env, worker=worker_label(), cancelled=_watch_task()
            )


def worker_label() -> str:
    """Names the worker and its thread: no two simulations that run at once have the same label."""
    from distributed import get_worker

    worker = get_worker()
    thread = threading.current_thread().name.rpartition("-")[2]
    return str(worker.name) if worker.state.nthreads == 1 else f"{worker.name}.{thread}"


def _watch_task() -> Callable[[], bool]:
    """Dask never interrupts a task. It only marks one whose future was released, or whose client has died."""
    from distributed import get_worker
    from distributed.core import Status

    worker = get_worker()
    key, since = worker.get_current_task(), math.inf

    def is_unwanted() -> bool:
        nonlocal since
        task = worker.state.tasks.get(key)
        if task is None or task.state == "cancelled" or worker.status in (Status.closing, Status.closed, Status.failed):
            since = min(since, time.monotonic())
        return time.monotonic() > since + _GRACE_SECONDS

    return is_unwanted
