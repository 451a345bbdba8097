"""`kind: sge` on a real Grid Engine, in a network namespace of its own."""

import ctypes
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.harness import GATE, alone, assert_whole, open_gate, until, until_started

pytestmark = [pytest.mark.slow, pytest.mark.needs("qsub", "qconf", "unshare")]


class GridEngine:
    def __init__(self, pid):
        self._pid, self._setns = pid, ctypes.CDLL(None).setns

    def enter(self):
        """Moves the calling process into the site's namespaces. For `preexec_fn`."""
        for kind in ("net", "uts"):
            assert self._setns(os.open(f"/proc/{self._pid}/ns/{kind}", os.O_RDONLY), 0) == 0

    def __call__(self, *command):
        return subprocess.check_output(command, text=True, preexec_fn=self.enter)

    def jobs(self, states="prs"):
        return [line.split()[0] for line in self("qstat", "-s", states).splitlines()[2:]]


@pytest.fixture
def sge(monkeypatch):
    if os.geteuid() != 0:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("a private Grid Engine needs root")
    folder = tempfile.mkdtemp(prefix="sge-", dir="/tmp")
    command = ["unshare", "--net", "--uts", Path(__file__).with_name("sge-site"), folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as site:
        assert site.stdout.readline() == "ready\n"
        for name, value in {"ROOT": folder, "CELL": "default", "QMASTER_PORT": "6444"}.items():
            monkeypatch.setenv(f"SGE_{name}", value)
        yield GridEngine(site.pid)
    shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture
def on_sge(make_witness, sge):
    def make(hook="", **cluster):
        return make_witness(hook, cluster={"kind": "sge", "host": "127.0.0.1"} | cluster, stop={"max_evals": 6})

    return make


def test_a_study_gets_its_resources_replaces_a_deleted_worker_and_leaves_no_job(on_sge, sge):
    hook = alone(f'echo "$NSLOTS $OMP_NUM_THREADS $LOADED $QUEUE" > seen; {GATE}')
    witness = on_sge(
        hook, workers=3, cores=4, walltime="2h", memory="16GB", partition="main", prologue=["export LOADED=1"]
    )
    command = witness.start("--json", preexec_fn=sge.enter)
    until_started(witness, 2, command)
    until(lambda: "waiting for Grid Engine jobs: 1 in the queue" in command.stderr)
    job = sge.jobs("r")[0]
    details = sge("qstat", "-j", job)
    assert "h_rt=7200" in details and "h_vmem=4096M" in details
    assert "tls://127.0.0.1" in until((witness.store / f"logs/worker-{job}.log").read_text)
    sge("qdel", job)
    until_started(witness, 3, command)
    open_gate(witness)
    assert_whole(witness, command.wait(), 6)
    assert {path.read_text() for path in witness.store.glob("runs/*/seen")} == {"4 4 1 main\n"}
    until(lambda: not sge.jobs())
    assert list(witness.store.glob("cluster/*")) == []


def test_a_refused_job_is_explained_and_a_killed_controller_leaves_no_job(on_sge, sge):
    witness = on_sge("sleep 600", workers=2, cores=8, partition="nowhere")
    refused = witness.start(preexec_fn=sge.enter).wait()
    assert (refused.code, 'unknown queue "nowhere"' in refused.stderr) == (1, True)

    witness.edit(cluster={"partition": "main"})
    command = witness.start(preexec_fn=sge.enter)
    until_started(witness, 1, command)
    until(lambda: sge.jobs("p"))
    command.process.kill()
    until(lambda: not sge.jobs() and not witness.processes() and not list(witness.store.glob("cluster/*")))


def test_workers_share_a_job_that_outlives_one_of_them_and_one_that_cannot_start_is_explained(on_sge, sge):
    hook = alone(f'echo "$JOB_ID $NSLOTS $OMP_NUM_THREADS" > seen; {GATE}')
    witness = on_sge(hook, workers=9, per_job=9, cores=2)
    command = witness.start(preexec_fn=sge.enter)
    until(lambda: 'no suitable queues; cannot run in PE "smp"' in command.stderr or command.process.poll())
    command.process.terminate()
    assert command.wait().code != 1, command.stderr

    witness.edit(cluster={"workers": 3, "per_job": 3, "memory": "8GB"})
    command = witness.start("--json", preexec_fn=sge.enter)
    until_started(witness, 3, command)
    (job,) = sge.jobs()
    details = sge("qstat", "-j", job)
    assert "smp range: 6" in details and "h_vmem=4096M" in details
    witness.processes("execution.guard")[0].parent().kill()
    until_started(witness, 4, command)
    open_gate(witness)
    assert_whole(witness, command.wait(), 6)
    assert len(witness.simulations()) == 7
    assert {path.read_text() for path in witness.store.glob("runs/*/seen")} == {f"{job} 2 2\n"}
    until(lambda: not sge.jobs())
