"""Changing the number of workers of a pool that is at work."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import pytest

from rsdist.cluster.batch_systems import batch_system
from rsdist.cluster.job_pool import JobPool
from rsdist.cluster.local import LocalPool
from rsdist.cluster.pool import SlotRequest
from rsdist.cluster.shared_pool import SharedPool
from rsdist.study.cluster_schema import ClusterBlock
from tests.harness import until


@contextmanager
def at_work(pool, folder, tasks):
    stopped = threading.Event()

    def held(file):
        """Runs for as long as the file that it makes exists. It is local, since a job cannot import this module."""
        file.touch()
        while file.exists():
            time.sleep(0.02)
        return int(file.name)

    def run(turn):
        if slot := pool.acquire(SlotRequest(turn), stopped.is_set):
            try:
                return pool.execute(slot, partial(held, folder / str(turn)), stopped.is_set)
            finally:
                pool.release(slot)
        return None

    folder.mkdir()
    with pool, ThreadPoolExecutor(tasks) as threads:
        pool.start()
        try:
            yield [threads.submit(run, turn) for turn in range(tasks)]
        finally:
            stopped.set()
            for file in folder.iterdir():
                file.unlink()


def job_pool(store, **keys):
    return JobPool(batch_system(ClusterBlock(kind="slurm", host="127.0.0.1", **keys)), store)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["local", "jobs", "jobs of two", "shared"])
def test_a_pool_grows_and_shrinks_without_ending_a_task(kind, tmp_path, client, fake_slurm):
    make = {
        "local": lambda: LocalPool(1, for_commands=True),
        "jobs": lambda: job_pool(tmp_path),
        "jobs of two": lambda: job_pool(tmp_path, per_job="2"),
        "shared": lambda: SharedPool(1, client),
    }
    pool, folder = make[kind](), tmp_path / "running"
    with at_work(pool, folder, 5) as results:
        until(lambda: len(list(folder.iterdir())) == 1)
        pool.resize(3)
        until(lambda: len(list(folder.iterdir())) == 3)
        pool.resize(1)
        assert pool.capacity == 1
        *others, last = folder.iterdir()
        for file in others:
            file.unlink()
            assert results[int(file.name)].result(60) == int(file.name)
        assert pool.acquire(SlotRequest(-1), partial(next, iter([False, False]), True)) is None
        assert list(folder.iterdir()) == [last]
        until(lambda: len(fake_slurm.alive()) == ("jobs" in kind))
        last.unlink()
        assert results[int(last.name)].result(60) == int(last.name)
        until(lambda: len(list(folder.iterdir())) == 1)


def test_shrinking_cancels_the_jobs_that_are_still_queued(tmp_path, fake_slurm):
    fake_slurm.pending_reason = "Priority"
    with job_pool(tmp_path, workers="3") as pool:
        pool.start()
        until(lambda: "3 in the queue" in pool.waiting_for())
        pool.resize(1)
        until(lambda: [job.id for job in fake_slurm.alive()] == ["1"])


def test_a_pool_may_be_resized_before_it_starts_but_not_to_nothing(tmp_path):
    pool = job_pool(tmp_path)
    pool.resize(4)
    assert pool.size == 4
    with pytest.raises(ValueError, match="at least one"):
        pool.resize(0)
