"""Bad workers of a scheduler that already runs."""

import pytest
from distributed import LocalCluster

import rsdist
from rsdist.cluster import tasks
from rsdist.cluster.pool import Slot
from rsdist.cluster.shared_pool import SharedPool
from rsdist.simulator.execution.process import Lost
from rsdist.store.store import StoreReader


@pytest.fixture(scope="module")
def address():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=3, threads_per_worker=1, processes=False, protocol="tcp", **loopback) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def on_address(make_witness, address, monkeypatch):
    """The workers are threads of this process, so each is given an environment of its own here."""
    monkeypatch.setattr(tasks, "changed_environment", lambda _: {"PATH": "/usr/bin:/bin", "NAME": tasks.worker_label()})
    cluster = {"kind": "address", "address": address, "workers": 3}
    return lambda hook, max_evals: make_witness(hook, cluster=cluster, stop={"max_evals": max_evals})


@pytest.mark.slow
def test_a_broken_worker_costs_no_point_and_is_kept_off(on_address, caplog):
    witness = on_address('[ "$NAME" != 1 ] || exit 132; sleep 0.1', 15)
    result = rsdist.run_study(witness.path)
    assert (result.evaluations, result.failed, len(witness.finished()), witness.repeats()) == (15, 0, 15, [])
    assert {run.outcome.worker for run in StoreReader(witness.store).contents.discarded} == {"1"}
    assert caplog.text.count("keeping off the worker 1 on 127.0.0.1 for 1 min: it failed where") == 1
    assert len(witness.simulations()) <= 15 + 5


def test_points_that_really_fail_count_once_and_blame_no_worker(on_address, caplog):
    witness = on_address('[ "$x" = 0.0 ] || exit 3', 12)
    result = rsdist.run_study(witness.path)
    failing = [each.point for each in witness.simulations() if not each.ended]
    assert 0 < result.failed == len(set(failing)) < len(failing)
    assert "keeping off" not in caplog.text


def test_a_worker_that_cannot_use_the_store_is_kept_off(on_address, monkeypatch, caplog):
    def simulate(*arguments, real=tasks.simulate, **options):
        if options["worker"] == "1":
            raise OSError(5, "Input/output error")
        return real(*arguments, **options)

    monkeypatch.setattr(tasks, "simulate", simulate)
    result = rsdist.run_study(on_address("sleep 0.1", 9).path)
    assert (result.evaluations, result.failed) == (9, 0)
    assert "keeping off the worker 1 on 127.0.0.1 for 1 min: it could not use the store" in caplog.text


def test_a_task_does_not_wait_for_workers_that_have_left(address):
    with SharedPool(1, address) as pool:
        pool.start()
        with pytest.raises(Lost, match="have left"):
            pool.execute(Slot(addresses=["tcp://127.0.0.1:0"]), lambda: 1, lambda: False)
