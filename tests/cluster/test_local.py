import os
import resource
import signal
import socket
import stat
import subprocess
import sys
import urllib.request
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import psutil
import pytest
from cryptography import x509
from distributed import Client, LocalCluster, Security

from rsdist.cluster.keys import security_from, temporary_key
from rsdist.cluster.local import LocalPool
from rsdist.cluster.pool import SlotRequest
from rsdist.simulator.execution.process import Lost
from tests.harness import GATE, open_gate, until, until_started


def listeners(processes):
    return [
        each.laddr for process in processes for each in process.net_connections() if each.status == psutil.CONN_LISTEN
    ]


def environment_seen(witness):
    return dict(line.partition("=")[::2] for line in (witness.folder / "env").read_text().splitlines())


@pytest.mark.slow
def test_only_the_keys_owner_gets_in_and_a_crash_leaves_no_key(make_witness, tmp_path, monkeypatch):
    monkeypatch.delenv("MKL_NUM_THREADS", raising=False)
    witness = make_witness(f'env > "$here/env.$$"; mv "$here/env.$$" "$here/env"; {GATE}', cluster={"workers": 2})
    (tmp_path / "tmp").mkdir()
    witness.env |= {"TMPDIR": str(tmp_path / "tmp"), "OMP_NUM_THREADS": "3"}
    command = witness.start()
    until_started(witness, 2, command)

    seen = environment_seen(until(lambda: (witness.folder / "env").exists() and witness))
    expected = os.environ | witness.env
    assert {name for name in seen if seen[name] != expected.get(name)} - {"PWD", "OLDPWD", "SHLVL", "_"} == {
        "RSDIST_CORES",
        "RSDIST_RANKS",
        "RSDIST_RUN_TOKEN",
    }

    (keys,) = (tmp_path / "tmp").iterdir()
    assert [stat.S_IMODE(path.stat().st_mode) for path in (keys, keys / "key.pem")] == [0o700, 0o600]
    # The scheduler and each worker have one port, so there is no HTTP server.
    assert [address.ip for address in listeners(witness.processes("rsdist"))] == ["127.0.0.1"] * 3
    (scheduler,) = listeners([psutil.Process(command.process.pid)])
    stranger = Security.temporary()
    stranger.tls_ca_file = str(keys / "key.pem")  # it trusts the scheduler, so the refusal is the scheduler's
    for protocol, security in [("tcp", None), ("tls", stranger)]:
        with pytest.raises(OSError):
            Client(f"{protocol}://127.0.0.1:{scheduler.port}", security=security, timeout=0.5, set_as_default=False)
    with Client(f"tls://127.0.0.1:{scheduler.port}", security=security_from(keys), set_as_default=False) as client:
        assert len(client.nthreads()) == 2

    command.process.kill()
    until(lambda: not witness.processes(), 10)
    assert list((tmp_path / "tmp").iterdir()) == []


@pytest.mark.slow
def test_a_dashboard_is_served_when_asked_for_and_cores_set_the_thread_count(make_witness):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    witness = make_witness(f'env > "$here/env"; {GATE}', cluster={"dashboard": address, "cores": 3})
    command = witness.start("--max-evals", 1)
    until_started(witness, 1, command)
    assert urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://{address}/health").read() == b"ok"
    open_gate(witness)
    assert (command.wait().code, f"http://{address}" in command.stderr) == (0, True)
    assert environment_seen(witness)["OMP_NUM_THREADS"] == "3"


def test_a_node_whose_clock_is_hours_behind_accepts_the_certificate(tmp_path):
    with temporary_key(tmp_path / "keys", None):
        certificate = x509.load_pem_x509_certificate((tmp_path / "keys/key.pem").read_bytes())
    assert certificate.not_valid_before_utc < datetime.now(UTC) - timedelta(hours=26)


@pytest.mark.slow
@pytest.mark.parametrize("for_commands", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_worker_that_freezes_is_replaced(for_commands, monkeypatch):
    monkeypatch.setattr(LocalPool, "_frozen_after_seconds", 2.0)
    with LocalPool(1, for_commands=for_commands) as pool:
        pool.start()
        slot = pool.acquire(SlotRequest(0), lambda: False)
        with pytest.raises(Lost):
            pool.execute(slot, partial(os.kill, slot.worker.pid, signal.SIGSTOP), lambda: False)
        pool.release(slot)
        assert pool.acquire(SlotRequest(0), lambda: False).worker.pid != slot.worker.pid
        assert not psutil.pid_exists(slot.worker.pid)


@pytest.mark.parametrize(("hard", "answer"), [(4500, "None 4160"), (1500, "None 1500"), (1024, "691 1024")])
def test_the_limit_on_open_files_is_raised_or_else_the_workers_are_fewer(hard, answer):
    code = f"""
from resource import *
from rsdist.cluster.open_files import make_room_for
setrlimit(RLIMIT_NOFILE, (1024, {hard}))
print(make_room_for(1000, print), getrlimit(RLIMIT_NOFILE)[0])
"""
    if resource.getrlimit(resource.RLIMIT_NOFILE)[1] in range(hard):
        pytest.skip("the hard limit on open files is too low")
    *notices, last = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert (last, len(notices)) == (answer, int(hard == 1024))


@pytest.fixture
def foreign_cluster(monkeypatch):
    """As users start one, with nannies. They put their variables into our environment too."""
    before = dict(os.environ)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        os.environ.clear()
        os.environ.update(before)
        yield cluster


def is_running(simulation):
    return Path(f"/proc/{simulation.pid}").exists()


@pytest.mark.slow
def test_a_scheduler_that_already_runs_is_used_and_left_running(make_witness, foreign_cluster):
    hook = f'env > "$here/env"; exec 9> "$here/point $*"; flock -n 9 || touch "$here/twice"; {GATE}'
    witness = make_witness(
        hook, cluster={"kind": "address", "address": foreign_cluster.scheduler_address, "workers": 2}
    )
    witness.env["OMP_NUM_THREADS"] = "5"
    command = witness.start()
    until_started(witness, 2, command)
    command.process.kill()
    until(lambda: not any(map(is_running, witness.simulations())), 10)

    command = witness.start("--json", "--max-evals", 8)
    until_started(witness, 4, command)
    os.kill(next(iter(foreign_cluster.workers.values())).pid, 9)
    until_started(witness, 5, command)
    open_gate(witness)
    assert (command.wait().code, command.json["evaluations"], command.json["failed"]) == (0, 8, 0)
    assert not (witness.folder / "twice").exists()
    seen = environment_seen(witness)
    assert seen["OMP_NUM_THREADS"] == "5"
    assert not {"MALLOC_TRIM_THRESHOLD_", "DASK_INTERNAL_INHERIT_CONFIG"} & seen.keys()
    with Client(foreign_cluster.scheduler_address, set_as_default=False) as client:
        assert client.submit(abs, -2).result() == 2


@pytest.mark.slow
def test_a_scheduler_that_is_not_there_is_named(make_witness):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        result = make_witness(cluster={"kind": "address", "address": address}).run()
    assert (result.code, "Traceback" in result.stderr) == (1, False)
    assert f"cannot connect to the Dask scheduler at {address}" in result.stderr


@pytest.mark.slow
def test_a_scheduler_without_workers_is_shown_as_waiting_and_one_ctrl_c_is_enough(make_witness):
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        command = make_witness(cluster={"kind": "address", "address": cluster.scheduler_address}).start()
        until(lambda: "waiting for a worker to join the scheduler" in command.stderr)
        command.process.send_signal(signal.SIGINT)
        assert command.wait(30).code == 130
