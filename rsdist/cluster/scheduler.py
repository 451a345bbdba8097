"""A Dask scheduler of our own, in a thread of the controller: TLS only, and no HTTP unless asked for."""

import asyncio
import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import dask
from distributed import Scheduler, SchedulerPlugin, Security

from rsdist.cluster.dask_internals import WithoutHttpServer, dashboard_port
from rsdist.cluster.provider import WorkerProvider
from rsdist.errors import RsdistError

_LOGGERS = ("distributed", "tornado.application")
_CONFIG = {
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.scheduler.contact-address": None,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.use-file-locking": False,  # the file system may refuse flock
    "distributed.diagnostics.nvml": False,
}


class _SchedulerWithoutHttp(WithoutHttpServer, Scheduler):
    pass


class WorkerEvents(SchedulerPlugin):
    """Calls `arrived(address, name, threads)` and `left(address)` as workers come and go."""

    def __init__(self, arrived: Callable[[str, str, int], None], left: Callable[[str], None]) -> None:
        self._arrived, self._left = arrived, left

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        if state := scheduler.workers.get(worker):
            self._arrived(worker, str(state.name), state.nthreads)

    def remove_worker(self, scheduler: Scheduler, worker: str, **kwargs: Any) -> None:
        self._left(worker)


class OwnScheduler:
    """A Dask scheduler that listens where the provider's workers can reach it, until it is closed."""

    def __init__(
        self, provider: WorkerProvider, security: Security, dashboard: str | None, events: WorkerEvents
    ) -> None:
        host, interface = provider.listen_at()
        config: dict[str, Any] = dict(_CONFIG)
        if not dashboard:
            config["distributed.scheduler.http.routes"] = []
        if provider.batch_system is None:
            # No heartbeat is needed to see a local worker die, and a Python function may hold it up for hours.
            config["distributed.scheduler.worker-ttl"] = None

        async def start() -> Scheduler:
            with dask.config.set(config):
                scheduler = (Scheduler if dashboard else _SchedulerWithoutHttp)(
                    host=host,
                    interface=interface,
                    protocol="tls",
                    security=security,
                    dashboard=bool(dashboard),
                    dashboard_address=dashboard,
                    allowed_failures=0,  # the controller runs a lost point again, once its simulation has ended
                    plugins=[events],
                    local_directory=str(provider.keys),
                )
            await scheduler
            return scheduler

        # Dask logs each lost worker as an error, at length. The controller says what it means for the study.
        self._log_levels = {logger: logger.level for logger in map(logging.getLogger, _LOGGERS)}
        for logger in self._log_levels:
            logger.setLevel(logging.CRITICAL + 1)
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda loop, context: None)
        self._thread = threading.Thread(target=self._loop.run_forever, name="rsdist-scheduler", daemon=True)
        self._thread.start()
        try:
            self._scheduler = asyncio.run_coroutine_threadsafe(start(), self._loop).result()
        except (OSError, ValueError, RuntimeError) as error:
            self._stop_loop()
            where = f"interface {interface}" if interface else f"host {host}"
            raise RsdistError(f"cannot start the scheduler on {where}: {error.__cause__ or error}") from error
        self.address: str = self._scheduler.address
        self.dashboard_port = dashboard_port(self._scheduler)

    def close(self) -> None:
        async def close() -> None:
            await self._scheduler.close()
            others = asyncio.all_tasks() - {asyncio.current_task()}
            for task in others:
                task.cancel()
            await asyncio.gather(*others, return_exceptions=True)

        with suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(close(), self._loop).result(timeout=5)
        self._stop_loop()

    def _stop_loop(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join(timeout=5)
        if not self._thread.is_alive():
            self._loop.close()
        for logger, level in self._log_levels.items():
            logger.setLevel(level)
