"""A Dask scheduler of our own, in a thread of the controller: TLS only, and no HTTP unless asked for."""

import asyncio
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
from distributed import Scheduler, SchedulerPlugin

from rsdist.cluster.dask_internals import (
    PATIENT_CONNECTIONS,
    WithFewerHeartbeats,
    WithoutHttpServer,
    node_and_pid,
    spare_connections,
)
from rsdist.cluster.keys import security_from
from rsdist.cluster.pool import ConnectedWorker
from rsdist.errors import RsdistError

_LOGGERS = ("distributed", "tornado.application")
_CONFIG = {
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.worker-ttl": None,  # the pool judges silence: it knows which jobs are suspended
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.scheduler.contact-address": None,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.use-file-locking": False,  # the file system may refuse flock
    "distributed.diagnostics.nvml": False,
}


class _Scheduler(WithFewerHeartbeats, Scheduler):
    pass


class _SchedulerWithoutHttp(WithoutHttpServer, _Scheduler):
    pass


class WorkerEvents(SchedulerPlugin):
    """Calls `arrived(worker)` and `left(address)` as workers come and go."""

    def __init__(self, arrived: Callable[[ConnectedWorker], None], left: Callable[[str], None]) -> None:
        self._arrived, self._left = arrived, left

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        if state := scheduler.workers.get(worker):
            self._arrived(ConnectedWorker(worker, str(state.name), state.nthreads, *node_and_pid(state)))

    def remove_worker(self, scheduler: Scheduler, worker: str, **kwargs: Any) -> None:
        self._left(worker)


@contextmanager
def own_scheduler(host: str | None, interface: str | None, keys: Path, dashboard: str | None) -> Iterator[Scheduler]:
    """A Dask scheduler that listens at a host or on an interface."""
    config: dict[str, Any] = dict(_CONFIG)
    if not dashboard:
        config["distributed.scheduler.http.routes"] = []

    async def start() -> Scheduler:
        with dask.config.set(config):
            scheduler = (_Scheduler if dashboard else _SchedulerWithoutHttp)(
                host=host,
                interface=interface,
                protocol="tls",
                security=security_from(keys),
                dashboard=bool(dashboard),
                dashboard_address=dashboard,
                allowed_failures=0,  # the controller runs a lost point again, once its simulation has ended
                local_directory=str(keys),
            )
        spare_connections(scheduler)
        await scheduler
        return scheduler

    with dask.config.set(PATIENT_CONNECTIONS), _quiet_event_loop() as loop:
        try:
            scheduler = asyncio.run_coroutine_threadsafe(start(), loop).result()
        except (OSError, ValueError, RuntimeError) as error:
            where = f"interface {interface}" if interface else f"host {host}"
            raise RsdistError(f"cannot start the scheduler on {where}: {error.__cause__ or error}") from error
        try:
            yield scheduler
        finally:
            with suppress(TimeoutError):
                asyncio.run_coroutine_threadsafe(_close(scheduler), loop).result(timeout=5)


async def _close(scheduler: Scheduler) -> None:
    await scheduler.close()
    others = asyncio.all_tasks() - {asyncio.current_task()}
    for task in others:
        task.cancel()
    await asyncio.gather(*others, return_exceptions=True)


@contextmanager
def _quiet_event_loop() -> Iterator[asyncio.AbstractEventLoop]:
    # Dask logs each lost worker as an error, at length. The controller says what it means for the study.
    levels = {logger: logger.level for logger in map(logging.getLogger, _LOGGERS)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    loop = asyncio.new_event_loop()
    loop.set_exception_handler(lambda loop, context: None)
    thread = threading.Thread(target=loop.run_forever, name="rsdist-scheduler", daemon=True)
    thread.start()
    try:
        yield loop
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join(timeout=5)
        if not thread.is_alive():
            loop.close()
        for logger, level in levels.items():
            logger.setLevel(level)
