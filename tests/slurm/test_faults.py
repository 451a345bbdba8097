"""What a busy site does to workers: preemption, suspension, a broken node."""

import time
from contextlib import suppress
from subprocess import CalledProcessError

import pytest

from rsdist.store.store import StoreReader
from tests.harness import GATE, assert_whole, open_gate, until, until_started
from tests.slurm.jobs import final_state, submit

pytestmark = pytest.mark.slow


def preempt(slurm):
    slurm("sbatch", "--partition=owner", "--cpus-per-task=4", "--output=/dev/null", "--wrap=true")


def fail_node(slurm):
    slurm("scontrol", "update", "NodeName=n1", "State=DOWN", "Reason=test")
    with suppress(CalledProcessError):  # it may have come back by itself
        slurm("scontrol", "update", "NodeName=n1", "State=RESUME")


@pytest.mark.parametrize(("fault", "on_sigterm"), [(preempt, "exit 0"), (preempt, "-"), (fail_node, "exit 0")])
def test_a_step_that_is_signalled_before_its_job_is_lost(on_slurm, slurm, fault, on_sigterm):
    hook = f'if mkdir "$here/first"; then echo f = -1; trap \'{on_sigterm}\' TERM; touch "$here/set"; {GATE}; fi'
    witness = on_slurm(hook, workers=1, max_evals=2, partition="scavenge", cores=4)
    witness.edit(simulator={"command": "srun sh {{ study_dir }}/sim.sh {{ x }} {{ y }}"})
    command = witness.start("--json")
    until(lambda: (witness.folder / "set").exists(), 120)
    fault(slurm)
    assert_whole(witness, command.wait(), 2)
    assert command.json["best"]["objective"] > 0
    assert StoreReader(witness.store).contents.lost[0].number == 1


def test_a_simulation_without_steps_that_finishes_in_the_grace_time_counts(on_slurm, slurm):
    witness = on_slurm(GATE, workers=1, max_evals=1, partition="scavenge", cores=4)
    command = witness.start("--json")
    until_started(witness, 1, command)
    (job,) = slurm.jobs()
    preempt(slurm)
    until(lambda: slurm.show(job)["PreemptTime"] != "None")
    open_gate(witness)
    assert_whole(witness, command.wait(), 1)


def test_time_spent_suspended_does_not_count_against_the_timeout(on_slurm, slurm):
    witness = on_slurm(GATE, workers=1, max_evals=1)
    witness.edit(simulator={"timeout": "12s"})
    command = witness.start("--json")
    until_started(witness, 1, command)
    (job,) = slurm.jobs()
    slurm("scontrol", "suspend", job)
    time.sleep(13)
    slurm("scontrol", "resume", job)
    time.sleep(0.5)  # in which the guard would end it
    open_gate(witness)
    assert_whole(witness, command.wait(), 1)


def test_a_broken_node_costs_no_point_and_gets_no_more_jobs(on_slurm, slurm):
    witness = on_slurm(f'[ "$SLURMD_NODENAME" != n1 ] || exit 132; {GATE}', workers=4, cores=2, max_evals=12)
    command = witness.start("--json")
    until(lambda: "another worker" in command.stderr and len(slurm.jobs("RUNNING")) == 4, 120)
    witness.hook('[ "$SLURMD_NODENAME" != n1 ] || exit 132; sleep 1')
    open_gate(witness)
    assert_whole(witness, command.wait(), 12)
    assert "workers failed on the node n1, so new jobs keep off it" in command.stderr
    assert "ExcNodeList=n1" in slurm("scontrol", "show", "jobs")


def test_a_broken_node_of_an_allocation_costs_no_point(on_slurm, slurm):
    hook = '[ "$SLURMD_NODENAME" != n1 ] || { touch "$here/open"; exit 132; }; ' + GATE
    witness = on_slurm(hook, launcher="srun", cores=4)
    assert final_state(slurm, submit(witness))["JobState"] == "COMPLETED"
    assert [run.outcome.failure for run in witness.runs()] == [None] * 6
    (log,) = witness.store.glob("logs/controller-*")
    assert "on n1): it failed where worker-" in log.read_text()
