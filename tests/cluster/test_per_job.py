"""`per_job`: the scripts, the workers' places, and when a job is given back."""

import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from rsdist import run_study
from rsdist.cluster import job_keeper, place, worker_job
from rsdist.cluster.batch_systems import batch_system
from rsdist.cluster.job_pool import JobPool
from rsdist.cluster.jobs import JobState, JobStatus, WorkerSpec, worker_names
from rsdist.cluster.pool import ConnectedWorker, SlotRequest
from rsdist.cluster.worker_job import WorkerJob
from rsdist.errors import RsdistError, StudyError
from rsdist.study.cluster_schema import ClusterBlock

KEYS = {"workers": "8", "per_job": "4", "cores": "2", "ranks": "3", "gpus": "1", "memory": "6GB"}


@pytest.mark.parametrize(
    ("kind", "asked", "variable"),
    [
        ("slurm", "--nodes=1; --ntasks=12; --cpus-per-task=2; --gpus=4; --mem=24576M", ("SLURM_NTASKS", "3")),
        ("sge", "-pe smp 24; -l h_vmem=1024M; -l gpu=4", ("NSLOTS", "6")),
        ("pbs", "-l select=1:ncpus=24:mpiprocs=12:ompthreads=2:ngpus=4:mem=24576mb", ("NCPUS", "6")),
        (
            "lsf",
            '-n 24; -R "span[hosts=1]"; -M 25770; -R "rusage[mem=24576]"; -gpu "num=4"',
            ("LSB_DJOB_NUMPROC", "6"),
        ),
    ],
)
def test_a_job_asks_for_one_node_with_room_for_its_workers(kind, asked, variable):
    system = batch_system(ClusterBlock(kind=kind, **KEYS))
    system.site.lsf_units = "mb"
    script = system.sample_script(Path("/s"))
    assert {f"{system.directive_mark} {each}" for each in asked.split("; ")} <= set(script.splitlines())
    assert "--workers=4 --cpus=6 --gpus=1" in script
    assert variable in system.environment().items()


def test_a_job_is_no_larger_than_the_study_needs_and_a_sites_memory_is_the_whole_jobs():
    system = batch_system(ClusterBlock(kind="slurm", workers="3", per_job="64"))
    system.site.memory = 2**30
    assert {"#SBATCH --ntasks=3", "#SBATCH --mem=1024M"} <= set(system.sample_script(Path("/s")).splitlines())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"per_job": "2"}, "no effect without `kind: slurm`"),
        ({"kind": "slurm", "per_job": "0"}, "per_job"),
        ({"kind": "slurm", "per_job": "1.5"}, "per_job"),
        ({"kind": "slurm", "per_job": "2", "launcher": "srun"}, "cannot go with `launcher: srun`"),
    ],
)
def test_keys_that_cannot_work_are_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        ClusterBlock(**keys)


@pytest.mark.parametrize("directive", ["--nodes 2", "-N 2", "--ntasks 4"])
def test_directives_that_would_spread_the_job_are_refused(directive):
    with pytest.raises(StudyError, match=f"{directive} cannot go with `per_job`"):
        batch_system(ClusterBlock(kind="slurm", directives=[directive], **KEYS)).sample_script(Path("/s"))


@pytest.mark.parametrize(
    ("workers", "cpus", "shares"),
    [
        (2, 1, [[0, 4, 1, 5], [2, 6, 3, 7]]),
        (3, 2, [[0, 4], [1, 5], [2, 6]]),
        (8, 1, [[0], [4], [1], [5], [2], [6], [3], [7]]),
        (3, 3, [[], [], []]),
    ],
)
def test_workers_get_whole_cores_if_there_are_enough_and_are_not_bound_to_too_few(workers, cpus, shares):
    assert place.divide_processors([[0, 4], [1, 5], [2, 6], [3, 7]], workers, cpus) == shares


def test_workers_see_only_their_own_gpus():
    def shares(devices, workers, gpus, name="CUDA_VISIBLE_DEVICES"):
        return [each.get(name) for each in place.divide_gpus({name: devices}, workers, gpus)]

    assert shares("4,5,GPU-a,GPU-b,8", 2, 2) == shares("4,5,GPU-a,GPU-b", 2, 0) == ["4,5", "GPU-a,GPU-b"]
    assert (shares("", 2, 1), shares("", 2, 0), shares("3", 2, 0)) == (["0", "1"], [None, None], [None, None])
    amd = place.divide_gpus({"ROCR_VISIBLE_DEVICES": "2,3", "GPU_DEVICE_ORDINAL": "2,3"}, 2, 1)
    assert amd[1] == {"ROCR_VISIBLE_DEVICES": "3", "GPU_DEVICE_ORDINAL": "0"}
    with pytest.raises(RsdistError, match="2 workers need 2 GPUs, but the job has CUDA_VISIBLE_DEVICES=0"):
        shares("0", 2, 1)


@pytest.fixture
def pool(tmp_path):
    """Two running jobs of four workers, with no scheduler or batch system behind them."""
    pool = JobPool(batch_system(ClusterBlock(kind="slurm", workers="8", per_job="4")), tmp_path)
    pool.notify, pool._keeper._size = lambda text: None, 8
    for number in "12":
        spec = WorkerSpec(tmp_path, tmp_path, f"worker-{number}", "", workers=4)
        pool._keeper.jobs[spec.name] = WorkerJob(spec, number, JobStatus(JobState.RUNNING), started=0.0)
        for name in worker_names(spec.name, 4):
            connect(pool, name)
    return pool


def connect(pool, name):
    pool._arrive(ConnectedWorker(name, name, 1, "n" + name[7], 0))
    return name in pool._workers


def take(pool, count):
    return [pool.acquire(SlotRequest(turn), lambda: False) for turn in range(count)]


def test_a_lost_worker_may_come_back_and_a_retired_one_may_not(pool):
    pool._leave("worker-1.1")
    pool.retire(pool._workers["worker-1.2"], "it is bad")
    assert (connect(pool, "worker-1.1"), connect(pool, "worker-1.2")) == (True, False)
    assert (pool.capacity, pool._keeper._needs_more_jobs()) == (7, False)


def test_a_retired_workers_place_is_refilled_after_a_pause_that_grows(pool, monkeypatch):
    job, now = pool._keeper.jobs["worker-1"], time.monotonic()
    for minutes in (1, 4):
        monkeypatch.setattr(worker_job, "time", SimpleNamespace(monotonic=lambda: now))  # noqa: B023
        pool.retire(pool._workers["worker-1.2"], "it is bad")
        now += 60 * minutes - 1
        assert job.reopen_places() == [] and not connect(pool, "worker-1.2")
        now += 2
        assert job.reopen_places() == ["worker-1.2"] and connect(pool, "worker-1.2")
        assert "worker-1.2" in [slot.worker.name for slot in take(pool, 8) if not pool.release(slot)]


def test_a_job_most_of_whose_workers_are_retired_is_replaced_but_finishes_its_simulations(pool):
    (slot,) = take(pool, 1)
    job = pool._keeper.job_of(slot.worker.name)
    for name in job.present - {slot.worker.name}:
        pool.retire(pool._workers[name], "it is bad")
    assert (pool._keeper._needs_more_jobs(), slot.worker.is_gone, job.left) == (True, False, None)
    pool.release(slot)
    assert slot.worker.is_gone and job.left is not None


def test_one_job_is_filled_first_and_only_a_job_that_is_idle_and_spare_is_given_back(pool):
    slots = take(pool, 3)
    assert {slot.worker.node for slot in slots} == {"n1"}
    pool.want(5)
    assert pool.capacity == 8
    pool.want(4)
    assert [job.left is None for job in pool._keeper.jobs.values()] == [True, False]
    pool.want(0)
    assert pool.capacity == 4


def test_a_job_whose_workers_do_not_come_back_is_replaced_in_the_end(pool, monkeypatch):
    job = pool._keeper.jobs["worker-1"]
    for name in sorted(job.present)[1:]:
        pool._leave(name)
    pool._keeper._update(job, job.status)
    assert job.is_active
    monkeypatch.setattr(job_keeper, "_CANCEL_AFTER_SECONDS", -1.0)
    pool._keeper._update(job, job.status)
    pool.want(8)
    assert job.left is not None


KEEP = """
import os, pathlib, subprocess, sys
from rsdist.cluster.job_workers import FAILED_TO_START, keep_workers

def work(name):
    os.write(1, f"{name} {os.path.exists('ended')}\\n".encode())
    if name == "killed" and not os.path.exists("ended"):
        subprocess.Popen(["sh", "-c", "sleep 0.5; touch ended"])  # as its guard would
        os.kill(os.getpid(), 9)
    os._exit(FAILED_TO_START)

sys.exit(keep_workers(["killed"], work, lambda: True, pathlib.Path()))
"""


@pytest.mark.slow
def test_a_worker_is_replaced_once_its_guard_is_done_but_not_for_ever_if_it_cannot_start(tmp_path):
    done = subprocess.run([sys.executable, "-c", KEEP], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout.splitlines()) == (3, ["killed False"] + ["killed True"] * 3)


@pytest.mark.slow
def test_check_shows_the_script_and_a_job_with_too_few_gpus_is_explained(make_witness, fake_slurm):
    cluster = {"kind": "slurm", "host": "127.0.0.1", "workers": 2, "per_job": 2, "gpus": 1}
    witness = make_witness(cluster=cluster | {"prologue": ["export CUDA_VISIBLE_DEVICES=0"]})
    shown = witness.start("--no-run", command="check").wait().stdout
    assert "The script of a job of 2 workers (1 job in all)" in shown and "#SBATCH --gpus=2" in shown
    with pytest.raises(RsdistError, match=r"likely cause: .* fewer GPUs than `per_job` times `gpus`"):
        run_study(witness.path)
