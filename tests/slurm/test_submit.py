"""The controller as a job: `rsdist submit` and the scripts in jobs/."""

import pytest

from rsdist.store.store import StoreReader
from tests.harness import GATE, alone, open_gate, until, wrap
from tests.slurm.jobs import assert_finished, final_state, submit
from tests.studies import ROOT

pytestmark = pytest.mark.slow

STEP = "srun sh -c 'echo $SLURM_PROCID $OMP_NUM_THREADS' | sort > seen"


def test_the_controller_drains_and_requeues_until_the_study_ends(on_slurm, slurm):
    witness = on_slurm(f"{STEP}; sleep 12", max_evals=8, memory="200MB")
    job = submit(witness, "--walltime", "1m", "--fresh")
    again = witness.start(command="submit").wait()
    assert (again.code, f"already in the queue as job {job}" in again.stderr) == (1, True)
    state = final_state(slurm, job)
    assert (state["JobState"], int(state["Restarts"]) >= 1) == ("COMPLETED", True)
    assert_finished(witness, 8)
    assert StoreReader(witness.store).contents.lost == []
    # srun would fail on the controller's 2 GB, had the workers' jobs inherited them.
    assert {path.read_text() for path in witness.store.glob("runs/*/seen")} == {"0 1\n"}
    assert f"requeueing job {job}" in (witness.store / f"logs/controller-{job}.log").read_text()


def test_it_does_not_requeue_for_ever_when_no_simulation_fits(on_slurm, slurm):
    witness = on_slurm("sleep 600", kind="local", walltime="1m")
    job = submit(witness)
    state = final_state(slurm, job)
    assert (state["JobState"], state["Restarts"]) == ("FAILED", "0")
    assert "no simulation fits into the wall time" in (witness.store / f"logs/controller-{job}.log").read_text()


@pytest.mark.parametrize(("workers", "ranks", "seen"), [(3, 1, "0 2\n"), (2, 2, "0 2\n1 2\n")])
def test_the_whole_study_runs_inside_one_allocation(on_slurm, slurm, monkeypatch, workers, ranks, seen):
    hook = f"{STEP}; srun sh -c \"touch $here/step.$$; here=$here; \"'{GATE}'"
    witness = on_slurm(hook, launcher="srun", workers=workers, cores=2, ranks=ranks, memory="400MB")
    wrap(witness, monkeypatch, "sbatch", '[ -z "$SLURM_JOB_ID" ] || exit 1')
    job = submit(witness)
    until(lambda: len(list(witness.folder.glob("step.*"))) == workers, 120)
    assert (slurm.jobs(), slurm.show(job)["NumCPUs"]) == ([job], str(2 * workers * ranks))
    open_gate(witness)
    assert final_state(slurm, job)["JobState"] == "COMPLETED"
    assert_finished(witness, 6)
    assert {path.read_text() for path in witness.store.glob("runs/*/seen")} == {seen}


def test_a_worker_that_is_killed_inside_the_allocation_is_replaced(on_slurm, slurm):
    witness = on_slurm(alone(GATE), launcher="srun")
    job = submit(witness)
    until(lambda: len(witness.simulations()) == 2, 120)
    next(each for each in witness.processes("rsdist.cluster.worker") if each.cmdline()[1] == "-P").kill()
    until(lambda: len(witness.simulations()) == 3, 120)
    open_gate(witness)
    assert final_state(slurm, job)["JobState"] == "COMPLETED"
    assert [run.outcome.failure for run in witness.runs()] == [None] * 6
    assert not (witness.folder / "twice").exists()


@pytest.mark.parametrize(("script", "launcher"), [("controller", "sbatch"), ("allocation", "srun")])
def test_the_scripts_in_jobs(on_slurm, slurm, script, launcher):
    witness = on_slurm(launcher=launcher)
    arguments = [ROOT / f"jobs/{script}.sbatch", witness.path, "--max-evals", 5]
    job = slurm("sbatch", "--parsable", f"--chdir={witness.folder}", *arguments)
    assert final_state(slurm, job)["JobState"] == "COMPLETED"
    assert_finished(witness, 5)


def test_scancel_of_the_controller_ends_its_workers_too_and_does_not_requeue(on_slurm, slurm):
    witness = on_slurm("sleep 600")
    job = submit(witness)
    until(lambda: len(witness.simulations()) == 2, 120)
    refused = witness.run()
    assert (refused.code, f"SLURM job {job}" in refused.stderr) == (1, True)
    slurm("scancel", job)
    until(lambda: not slurm.jobs() and not witness.processes(), 60)
    assert (witness.runs(), list(witness.store.glob("cluster/*"))) == ([], [])


def test_what_cannot_work_is_refused_before_it_is_queued(on_slurm, slurm):
    rejected = on_slurm(partition="nowhere").start(command="submit").wait()
    assert (rejected.code, "invalid partition" in rejected.stderr) == (1, True)
    outside = on_slurm(folder="steps", launcher="srun").run()
    assert (outside.code, "inside a SLURM allocation" in outside.stderr) == (2, True)
    assert slurm.jobs() == []
