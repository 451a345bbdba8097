import asyncio
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from rsdist.cluster import tasks
from rsdist.cluster.batch_systems import batch_system
from rsdist.cluster.job_pool import JobPool
from rsdist.cluster.jobs import JobState, JobStatus
from rsdist.cluster.pool import ConnectedWorker, Slot
from rsdist.cluster.shared_pool import SharedPool
from rsdist.cluster.worker_job import WorkerJob
from rsdist.simulator.execution.process import Lost
from rsdist.study.cluster_schema import ClusterBlock
from tests.harness import until


def test_giving_up_one_result_does_not_cancel_another_that_is_fetched_with_it(client, monkeypatch):
    closed = asyncio.Semaphore(0)  # holds Dask's fetch, until both results are part of it
    monkeypatch.setattr(client, "_gather_semaphore", closed)
    give_up = threading.Event()
    with SharedPool(2, client) as pool, ThreadPoolExecutor() as threads:
        pool.start()
        first = threads.submit(pool.execute, Slot(), lambda: 1, give_up.is_set)
        second = threads.submit(pool.execute, Slot(), lambda: 2, lambda: False)
        try:
            until(lambda: len(client._gather_keys or ()) == 2)
            give_up.set()
            with pytest.raises(Lost):
                first.result()
        finally:
            client.loop.add_callback(closed.release)
        assert second.result() == 2


@pytest.mark.parametrize(("began", "lost", "is_excused"), [(900, 1001, True), (100, 1001, False), (900, 950, False)])
def test_the_wall_time_counts_only_against_a_simulation_that_had_most_of_it(tmp_path, began, lost, is_excused):
    pool = JobPool(batch_system(ClusterBlock(kind="slurm")), tmp_path)
    job = WorkerJob(None, "1", JobStatus(JobState.ENDED), arrived=0, deadline=1000, lost_simulation=lost)
    pool._keeper.jobs["worker-1"] = job
    assert pool.was_taken_away(Slot(ConnectedWorker("address", "worker-1", 1, "n1", 0), since=began)) is is_excused


@pytest.mark.slow
def test_a_job_outlasts_what_its_killed_worker_left_but_not_what_its_prologue_did(tmp_path):
    code = """
import os, subprocess
from rsdist.cluster.job_end import fork_worker
subprocess.Popen(["sh", "-c", "read _; touch prologue"])
fork_worker()
subprocess.Popen(["sh", "-c", "sleep 1; touch guard"], start_new_session=True)
os.kill(os.getpid(), 9)
"""
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, stdin=subprocess.PIPE) as job:
        assert job.wait(18) == 128 + 9
        assert [file.name for file in tmp_path.iterdir()] == ["guard"]


def test_the_grace_for_an_abandoned_simulation_stands_still_while_its_job_is_suspended(monkeypatch):
    looks = [0, 0.2, 60, 60.2, 60.4, 60.6]
    monkeypatch.setattr(tasks, "time", SimpleNamespace(monotonic=iter(looks).__next__))
    is_cancelled = tasks._after_grace(lambda: True)
    assert [is_cancelled() for _ in looks] == [False] * 5 + [True]
