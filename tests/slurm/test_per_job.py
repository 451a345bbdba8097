"""`per_job`: several workers in each job."""

import os

import pytest

from rsdist.store.store import StoreReader
from tests.harness import GATE, alone, assert_whole, open_gate, until, until_started
from tests.slurm.test_faults import preempt
from tests.slurm.test_resources import seeing

pytestmark = pytest.mark.slow

UNDER_SRUN = {"command": "srun sh {{ study_dir }}/sim.sh {{ x }} {{ y }}"}


def seen(witness, count):
    until(lambda: len(list(witness.store.glob("runs/*/seen"))) >= count, 120)
    return sorted(tuple(path.read_text().split()) for path in witness.store.glob("runs/*/seen"))


def test_simulations_get_their_own_cores_and_gpus_and_a_killed_worker_is_replaced_in_its_job(on_slurm, slurm):
    hook = seeing("echo $SLURM_JOB_ID $CUDA_VISIBLE_DEVICES; awk '/Cpus_allowed:/ { print $2 }' /proc/self/status")
    witness = on_slurm(alone(hook), workers=4, per_job=2, gpus=1, memory="1GB")
    command = witness.start("--json")
    places, jobs = seen(witness, 4), sorted(slurm.jobs())
    assert [place[:2] for place in places] == [(job, gpu) for job in jobs for gpu in "01"]
    first, second = (int(place[2].replace(",", ""), 16) for place in places[:2])
    assert first & second == 0 or len(os.sched_getaffinity(0)) == 1
    assert slurm.show(jobs[0]).items() >= {"NumNodes": "1", "NumTasks": "2", "MinMemoryNode": "2G"}.items()

    witness.processes("execution.guard")[0].parent().kill()
    assert set(seen(witness, 5)) == set(places)
    open_gate(witness)
    assert_whole(witness, command.wait(), 6)
    assert (len(witness.simulations()), len(list(witness.store.glob("logs/worker-*")))) == (7, 2)
    assert slurm.jobs("PENDING,RUNNING") == []


@pytest.mark.parametrize("keys", [{"gpus": 1}, {"directives": ["--gres=gpu:2,card:2", "--exclusive"]}])
def test_the_steps_of_a_jobs_simulations_run_side_by_side(on_slurm, keys):
    hook = seeing("echo $SLURM_NTASKS $SLURM_CPUS_ON_NODE $CUDA_VISIBLE_DEVICES")
    witness = on_slurm(hook, per_job=2, cores=2, max_evals=2, **keys)
    witness.edit(simulator=UNDER_SRUN)
    command = witness.start("--json")
    assert seen(witness, 2) == [("1", "2", "0"), ("1", "2", "1")]
    open_gate(witness)
    assert_whole(witness, command.wait(), 2)


def test_a_preempted_job_loses_no_finished_simulation_and_keeps_none_that_was_cut_short(on_slurm, slurm):
    cut_short = "echo f = -1; trap 'exit 0' TERM; sleep 600 & wait; exit 0"
    hook = f'if mkdir "$here/first"; then {cut_short}; fi; {GATE}'
    witness = on_slurm(hook, workers=4, per_job=4, max_evals=4, partition="scavenge")
    command = witness.start("--json")
    until_started(witness, 4, command)
    (job,) = slurm.jobs()
    preempt(slurm)
    until(lambda: slurm.show(job)["PreemptTime"] != "None")
    open_gate(witness)
    assert_whole(witness, command.wait(), 4)
    assert command.json["best"]["objective"] > 0
    assert len(StoreReader(witness.store).contents.lost) == 1


def test_an_idle_job_is_given_back_and_a_killed_controller_leaves_no_job(on_slurm, slurm):
    witness = on_slurm(f'if mkdir "$here/first"; then sleep 600; fi; {GATE}', workers=5, per_job=3, max_evals=5)
    command = witness.start()
    until_started(witness, 5, command)
    assert sorted(slurm.show(job)["NumTasks"] for job in slurm.jobs()) == ["2", "3"]
    open_gate(witness)
    until(lambda: len(witness.finished()) == 4 and len(slurm.jobs()) == 1)
    assert witness.processes("sleep 600")
    command.process.kill()
    until(lambda: not slurm.jobs() and not witness.processes() and not list(witness.store.glob("cluster/*")))


def test_a_job_that_fits_no_node_is_explained(on_slurm, slurm):
    result = on_slurm(workers=8, per_job=8).run()
    assert (result.code, slurm.jobs("PENDING")) == (1, [])
    assert "with `per_job: 8`, the job needs one node with 8 CPUs for its 8 workers" in result.stderr
