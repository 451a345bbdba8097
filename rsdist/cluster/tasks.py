"""What runs inside a Dask worker."""

import errno
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from rsdist.cluster import dask_internals
from rsdist.cluster.batch_systems import BATCH_SYSTEMS, batch_system, step_check
from rsdist.cluster.jobs import Config
from rsdist.cluster.pool import WorkerFault
from rsdist.errors import RsdistError
from rsdist.simulator.execution.run import simulate
from rsdist.simulator.execution.step_check import CHECK_VARIABLE
from rsdist.simulator.inputs.template import Filling
from rsdist.simulator.model import Simulator
from rsdist.simulator.outcome import Outcome

_GRACE_SECONDS = 1.0  # a simulation that is about to finish is worth keeping, even if nobody waits for it
_LONGEST_GAP_SECONDS = 0.25  # between two looks; for the rest of a longer one, the job stood still

EnvironmentChanges = dict[str, str | None]  # None removes a variable


def environment_changes(config: Config) -> EnvironmentChanges:
    """What a simulation's environment gets. Call it in the controller, whose own environment is the user's."""
    changes: EnvironmentChanges = {}
    if system := batch_system(config):
        changes |= {name: os.environ.get(name, "1") for name in dask_internals.THREAD_VARIABLES}
        changes |= system.environment()
    elif config.kind == "local" and config.ranks * config.workers > 1:
        for each in BATCH_SYSTEMS.values():
            changes |= each.share_of_own_job(config) if each.own_job() else {}
    if config.cores > 1:
        changes |= dict.fromkeys(dask_internals.THREAD_VARIABLES, str(config.cores))
    return changes | {"RSDIST_CORES": str(config.cores), "RSDIST_RANKS": str(config.ranks)}


def changed_environment(changes: EnvironmentChanges) -> dict[str, str]:
    return {name: value for name, value in {**os.environ, **changes}.items() if value is not None}


class SimulationTask:
    """Runs one simulation. The controller makes it, and Dask sends it to a worker and calls it there.

    The simulator gets the worker's environment, with the user's values in place of those that a Dask nanny has set.
    """

    def __init__(self, simulator: Simulator, config: Config) -> None:
        self.simulator = simulator
        self._changes = environment_changes(config)
        self._users_values = {name: os.environ.get(name) for name in dask_internals.NANNY_VARIABLES}

    def __call__(
        self, values: Mapping[str, Filling], directory: Path, given: Mapping[str, float | str], after: Path | None
    ) -> Outcome:
        from distributed import get_worker

        worker = get_worker()
        restored = self._users_values if dask_internals.has_nanny(worker) else {}
        env = changed_environment(restored | self._changes | {CHECK_VARIABLE: step_check()})
        cancelled = _after_grace(dask_internals.watch_current_task(worker))
        with _blaming_the_worker(directory):
            return simulate(
                self.simulator,
                values,
                directory,
                env=env,
                given=given,
                after=after,
                worker=worker_label(),
                cancelled=cancelled,
            )


@contextmanager
def _blaming_the_worker(directory: Path) -> Iterator[None]:
    """A worker that cannot use the store is at fault, unless the store is full: that holds for every worker."""
    try:
        yield
    except OSError as error:
        kind = RsdistError if error.errno in (errno.ENOSPC, errno.EDQUOT) else WorkerFault
        raise kind(f"cannot run the simulator in {directory}: {error.strerror or error}") from error
    except RsdistError as error:
        if os.path.isdir(directory):
            raise
        raise WorkerFault(str(error)) from error


def worker_label() -> str:
    """Names the worker and its thread: no two simulations that run at once have the same label."""
    from distributed import get_worker

    return dask_internals.thread_label(get_worker())


def _after_grace(is_abandoned: Callable[[], bool]) -> Callable[[], bool]:
    """A function that comes true a grace period after `is_abandoned` did. Time spent suspended does not count."""
    waited, last_look = 0.0, None

    def is_cancelled() -> bool:
        nonlocal waited, last_look
        now = time.monotonic()
        if last_look is not None:
            waited += min(now - last_look, _LONGEST_GAP_SECONDS)
        if last_look is not None or is_abandoned():
            last_look = now
        return waited > _GRACE_SECONDS

    return is_cancelled
