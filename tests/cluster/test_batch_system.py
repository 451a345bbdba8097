"""The neutral interface to batch systems: that it is enough to run workers, and that SLURM stays behind it."""

import re
import shlex
import subprocess
import sys

from rsdist.cluster.job_workers import JobPool
from rsdist.cluster.jobs import BatchSystem, JobState, JobStatus, worker_log
from rsdist.cluster.slurm import commands
from rsdist.cluster.tasks import worker_label
from rsdist.study.schema import ClusterBlock
from tests.harness import until
from tests.studies import ROOT


class ChildProcesses(BatchSystem):
    """A batch system whose jobs start at once, on this machine."""

    name = "fake"
    has_worker_jobs = False

    def __init__(self, config):
        super().__init__(config)
        self.jobs = {}

    def worker_script(self, worker):
        options = [worker.address, "--name", worker.name, "--keys", str(worker.keys)]
        return "exec " + shlex.join([sys.executable, "-m", "rsdist.cluster.worker", *options])

    def submit(self, worker):
        with open(worker_log(worker.store, worker.name), "w") as log:
            self.jobs[worker.name] = subprocess.Popen(self.worker_script(worker), shell=True, stdout=log, stderr=log)
        return worker.name

    def statuses(self, job_name):
        return {job: JobStatus(JobState.RUNNING) for job, process in self.jobs.items() if process.poll() is None}

    def cancel(self, job):
        self.jobs[job].kill()
        self.jobs[job].wait()

    @staticmethod
    def cancel_command(job_name, *, only_waiting):
        return ["true"]

    def close(self):
        for job in self.jobs:
            self.cancel(job)


def test_another_batch_system_supplies_workers_and_a_cancelled_one_is_replaced(tmp_path):
    system = ChildProcesses(ClusterBlock(host="127.0.0.1"))
    with JobPool(system, tmp_path) as pool:
        pool.start()
        for name in ("worker-1", "worker-2"):
            slot = pool.acquire(0, False, lambda: False)
            assert pool.execute(slot, worker_label, lambda: False) == name
            pool.release(slot)
            system.cancel(name)
            until(lambda: pool.waiting_for().startswith("fake jobs: 1 "))
    assert list(tmp_path.glob("cluster/*")) == []


def test_slurms_states_are_translated(monkeypatch):
    expected = {
        "PENDING|1:00|Resources": JobState.WAITING,
        "PENDING|1:00|QOSMaxWallDurationPerJobLimit": JobState.UNSTARTABLE,
        "SUSPENDED|1:00|None": JobState.WAITING,
        "RUNNING|UNLIMITED|None": JobState.RUNNING,
        "CANCELLED|1:00|PartitionTimeLimit": JobState.CANCELLED,
        "OUT_OF_MEMORY|1:00|OutOfMemory": JobState.OUT_OF_MEMORY,
        "COMPLETING|INVALID|None": JobState.ENDED,
    }
    answer = "".join(f"{job}|{line}\n" for job, line in enumerate(expected))
    monkeypatch.setattr(commands, "call", lambda command, env: answer)
    statuses = commands.squeue("--name=any")
    assert [status.state for status in statuses.values()] == list(expected.values())
    assert (statuses["0"].reason, statuses["2"].reason) == ("Resources", "")


def test_no_file_outside_its_package_uses_slurms_commands_or_variables():
    pattern = re.compile(r"\b(?:scancel|squeue|scontrol|SLURM_[A-Z]|SBATCH|SRUN_)")
    users = {
        path.parent for path in (ROOT / "rsdist").rglob("*.py") if pattern.search(path.read_text(encoding="utf-8"))
    }
    assert users == {ROOT / "rsdist/cluster/slurm"}
