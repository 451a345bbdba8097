"""One test for each undocumented part of Dask that rsdist relies on.

If one fails after an upgrade, Dask has changed: mend the function of that name in rsdist/cluster/dask_internals.py.
"""

import ast
import asyncio
import os
import subprocess
import sys
from contextlib import AsyncExitStack, contextmanager
from unittest.mock import patch

import dask
import distributed
from distributed import Client, KilledWorker, LocalCluster, Scheduler, Worker, get_worker

from rsdist.cluster import dask_internals, scheduler, worker
from tests.harness import until
from tests.studies import ROOT

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}


@contextmanager
def relying_on(what):
    """Turns any error into one that says where to look."""
    try:
        yield
    except Exception as error:
        cure = "mend rsdist/cluster/dask_internals.py"
        raise AssertionError(f"Dask {distributed.__version__} has changed {what}; {cure}") from error


def test_without_http_server():
    async def servers(*mixins):
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
        async with (
            type("TestScheduler", (*mixins, Scheduler), {})(**options) as own,
            type("TestWorker", (*mixins, Worker), {})(own.address, nthreads=1, **options) as its_worker,
        ):
            return [hasattr(node, "http_server") for node in (own, its_worker)]

    with relying_on("how a scheduler or a worker starts its HTTP server"):
        assert asyncio.run(servers()) == [True, True]
        assert asyncio.run(servers(dask_internals.WithoutHttpServer)) == [False, False]


def test_with_fewer_heartbeats(monkeypatch):
    async def interval():
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
        async with scheduler._Scheduler(**options) as own, Worker(own.address, **options) as its_worker:
            await its_worker.heartbeat()
            return its_worker.periodic_callbacks["heartbeat"].callback_time

    monkeypatch.setattr(dask_internals, "_HEARTBEATS_PER_SECOND", 0.1)
    with relying_on("how a scheduler tells a worker when to send its next heartbeat"):
        assert asyncio.run(interval()) == 10_000


def test_without_heartbeats_and_spare_connections(monkeypatch):
    async def connections():
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
        own = Scheduler(**options)
        dask_internals.spare_connections(own)
        async with own, AsyncExitStack() as stack:
            workers = [await stack.enter_async_context(worker._QuietWorker(own.address, **options)) for _ in range(4)]
            for each in workers:
                await each.heartbeat()
                await own.rpc(each.address).identity()
            first = dask_internals.last_heartbeat(own, each.address)
            assert each.periodic_callbacks["keep-alive"].callback_time <= 60_000
            each.periodic_callbacks["keep-alive"].callback()
            while dask_internals.last_heartbeat(own, each.address) == first:
                await asyncio.sleep(0.05)
            return len(own._comms), own.rpc.open

    monkeypatch.setattr(dask_internals, "FETCHING_CONNECTIONS", 1)
    with relying_on("a worker's heartbeat or keep-alive, or the limit of Scheduler.rpc"):
        assert asyncio.run(asyncio.wait_for(connections(), 60)) == (4, 1)


def test_dashboard_port(client):
    with relying_on("Scheduler.service_ports"):
        assert f":{dask_internals.dashboard_port(client.cluster.scheduler)}/" in client.dashboard_link


def test_is_connected_and_has_no_workers(client):
    with relying_on("Client.status or Client._scheduler_identity"):
        with (
            LocalCluster(n_workers=0, **LOOPBACK) as empty,
            Client(empty.scheduler_address, set_as_default=False) as new,
        ):
            assert dask_internals.is_connected(new)
            until(lambda: dask_internals.has_no_workers(new), 20)
        assert not dask_internals.is_connected(new)
        assert not dask_internals.has_no_workers(client)


def test_run_in_event_loop(client):
    async def result():
        return await client.submit(abs, -3)

    with relying_on("Client.loop"):
        assert dask_internals.run_in_event_loop(client, result()).result(60) == 3


def test_node_pid_and_last_heartbeat():
    async def seen():
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
        node = {"node": lambda worker: "n7"}
        async with Scheduler(**options) as own, Worker(own.address, startup_information=node, **options) as one:
            first = dask_internals.last_heartbeat(own, one.address)
            while dask_internals.last_heartbeat(own, one.address) == first:
                await asyncio.sleep(0.05)
            return dask_internals.node_and_pid(own.workers[one.address])

    with relying_on("WorkerState.extra, pid or last_seen"):
        assert asyncio.run(asyncio.wait_for(seen(), 60)) == ("n7", os.getpid())


def test_retries_before():
    with relying_on("KilledWorker.allowed_failures"):
        assert dask_internals.retries_before(KilledWorker(task="key", last_worker=None, allowed_failures=3)) == 3


# Files are the signals here: a Dask Event would give the worker a client that nobody closes.
def test_thread_label(client, tmp_path):
    def label(own, other):
        (tmp_path / own).touch()
        until((tmp_path / other).exists, 20)  # so both run at once
        return dask_internals.thread_label(get_worker())

    address = next(iter(client.nthreads()))
    with relying_on("Worker.state.nthreads, or the names of a worker's threads"):
        labels = client.gather(client.map(label, ["first", "second"], ["second", "first"], workers=[address]))
        assert len(set(labels)) == 2 and all(each.partition(".")[2].isdigit() for each in labels)


def test_watch_current_task(client, tmp_path):
    def watch():
        is_abandoned = dask_internals.watch_current_task(get_worker())
        if not is_abandoned():
            (tmp_path / "watching").touch()
            until(is_abandoned, 20)
            (tmp_path / "abandoned").touch()

    with relying_on("how a worker marks a task whose future was released"):
        future = client.submit(watch, pure=False)
        assert until((tmp_path / "watching").exists, 20)
        future.release()
        assert until((tmp_path / "abandoned").exists, 20)


def test_has_nanny_and_nanny_variables(client):
    def seen():
        return dask_internals.has_nanny(get_worker()), dict(os.environ)

    before = dict(os.environ)
    with (
        patch.dict(os.environ),  # a nanny sets them in this process too
        LocalCluster(n_workers=1, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as with_nanny,
        relying_on("Worker.nanny, or the variables that a nanny sets"),
    ):
        has_nanny, environment = with_nanny.submit(seen).result()
        assert has_nanny and not client.submit(seen).result()[0]
        changed = {name for name, value in environment.items() if before.get(name) != value}
        assert changed - {"COLUMNS", "LINES"} <= set(dask_internals.NANNY_VARIABLES)  # readline sets those two


def test_addresses_and_versions():
    with relying_on("get_address_host_port, get_ip or get_versions"):
        assert dask_internals.host_and_port("tls://127.0.0.1:8786") == ("127.0.0.1", 8786)
        assert dask_internals.host_of("tls://127.0.0.1:8786") == "127.0.0.1"
        assert dask_internals.own_host_towards("tls://127.0.0.1:8786") == "127.0.0.1"
        dask_internals.preload_versions()


def test_jobqueue_class():
    code = """
import signal
before = signal.getsignal(signal.SIGINT)
from rsdist.cluster.dask_internals import jobqueue_class
job = jobqueue_class("slurm")("tls://127.0.0.1:1", cores=1, memory="1GB", worker_command="our.worker")
assert " -m our.worker tls://127.0.0.1:1 " in job.job_script()
assert signal.getsignal(signal.SIGINT) is before
"""
    with relying_on("in dask-jobqueue, the Job classes or what importing it does"):
        subprocess.run([sys.executable, "-c", code], check=True)


def test_the_settings_that_we_change_exist():
    with relying_on("its configuration's keys"):
        for key in (*scheduler._CONFIG, *worker._CONFIG):
            dask.config.get(key)


def test_no_other_file_imports_a_submodule_of_dask():
    """import-linter sees only a foreign package's top level."""
    importers = set()
    for path in (ROOT / "rsdist").rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if "dask" not in source and "distributed" not in source:
            continue
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None) or each.name for each in node.names]
                importers |= {
                    path.name for name in names if name.startswith(("dask.", "distributed.", "dask_jobqueue"))
                }
    assert importers == {"dask_internals.py"}
