"""Whole studies on a fake SLURM, with broken nodes and a server that hiccups."""

import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import rsdist
from rsdist.cluster import blame, job_keeper, job_pool
from rsdist.cluster.nodes import Nodes
from rsdist.cluster.slurm import commands, controller_job
from rsdist.store.store import StoreReader
from tests.commands import call
from tests.harness import GATE, open_gate, until

slow = pytest.mark.slow


@pytest.fixture
def on_fake(make_witness, fake_slurm):
    def make(hook="", max_evals=6, **cluster):
        cluster = {"kind": "slurm", "host": "127.0.0.1", "workers": 2} | cluster
        return make_witness(hook, cluster=cluster, stop={"max_evals": max_evals})

    return make


def run(witness):
    return rsdist.run_study(witness.path)


@pytest.fixture
def in_background(fake_slurm):
    witnesses = []

    def start(witness):
        witnesses.append(witness)
        return threads.submit(run, witness)

    with ThreadPoolExecutor() as threads:
        yield start
        fake_slurm.pending_reason = None
        for witness in witnesses:
            open_gate(witness)


@pytest.mark.slow
def test_a_broken_node_is_blamed_in_place_of_the_points_even_if_all_workers_are_on_it(on_fake, fake_slurm, caplog):
    witness = on_fake('[ "$SLURMD_NODENAME" = b ] || exit 132')
    result = run(witness)
    assert (result.evaluations, result.failed, len(witness.finished())) == (6, 0, 6)
    assert {run.outcome.exit_code for run in StoreReader(witness.store).contents.discarded} == {132}
    assert "on a): it failed where worker-" in caplog.text
    assert fake_slurm.alive() == []


@slow
def test_a_node_that_breaks_under_workers_that_had_worked_costs_no_point(on_fake, fake_slurm):
    # The second simulation began before the node broke, and ends well after the first one has failed there.
    hook = """[ "$SLURMD_NODENAME" = b ] || if mkdir "$here/first"; then
        until [ -e "$here/second" ]; do sleep 0.05; done; exit 132
    elif mkdir "$here/second"; then sleep 1; else exit 132; fi"""
    assert run(on_fake(hook)).failed == 0


@slow
@pytest.mark.parametrize("bad", ["b", "ab", "ba"])
def test_a_node_that_was_bad_before_is_a_better_judge_than_the_suspects_own(on_fake, fake_slurm, monkeypatch, bad):
    def with_a_past(*arguments, **keywords):
        nodes = Nodes(*arguments, **keywords)
        for node in bad:
            nodes.blame(node)
            nodes.blame(node)
        return nodes

    monkeypatch.setattr(job_keeper, "Nodes", with_a_past)
    result = run(on_fake('[ "$SLURMD_NODENAME" = b ] || exit 132', max_evals=3))
    assert (result.evaluations, result.failed) == (3, 0)


@slow
def test_a_second_opinion_does_not_wait_for_a_job_that_may_never_start(on_fake, fake_slurm):
    fake_slurm.pending = {"2": "Resources"}
    assert run(on_fake('[ "$SLURMD_NODENAME" = b ] || exit 132', max_evals=2)).failed == 0


@slow
def test_a_second_opinion_takes_any_worker_in_the_end(on_fake, fake_slurm, monkeypatch):
    monkeypatch.setattr(job_pool, "_JUDGE_SECONDS", 1.0)
    fake_slurm.nodes, fake_slurm.pending = {"a": 9, "b": 9}, dict.fromkeys("456789", "QOSMaxJobsPerUserLimit")
    with pytest.raises(rsdist.RsdistError, match="the start point failed"):
        run(on_fake('until [ $(grep -c start "$here/ledger") -ge 3 ]; do sleep 0.1; done; exit 3', workers=3))


@pytest.mark.slow
def test_a_lone_worker_that_breaks_has_its_failures_and_their_budget_taken_back(on_fake, fake_slurm, caplog):
    hook = '[ "$SLURMD_NODENAME" = b ] || [ $(grep -c start "$here/ledger") -lt 3 ] || exit 132'
    witness = on_fake(hook, workers=1)
    result = run(witness)
    assert (result.evaluations, result.failed, len(witness.finished()), witness.repeats()) == (6, 0, 6, [])
    assert "taking back 2 failures of doubtful workers" in caplog.text
    assert [run.number for run in StoreReader(witness.store).contents.discarded] == [5, 3, 4]
    assert (run(witness).reused, len(witness.simulations())) == (6, 9)


@slow
def test_a_start_that_really_fails_stops_the_study_on_a_cluster_of_one_node(on_fake, fake_slurm):
    fake_slurm.nodes = {"a": 4}
    with pytest.raises(rsdist.RsdistError, match="the start point failed"):
        run(on_fake("exit 3"))


@slow
def test_a_node_on_which_no_worker_starts_is_avoided(on_fake, fake_slurm):
    fake_slurm.nodes = {"a": 9, "b": 9}
    witness = on_fake(workers=4, prologue=['[ "$SLURMD_NODENAME" = b ] || exit 1'])
    assert run(witness).evaluations == 6


def failing_to_write(tmp_path, suffix):
    """A prologue after which the worker's processes get EIO from files whose paths end so."""
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\n"
        "def hook(event, arguments):\n"
        f"    if event == 'open' and str(arguments[0]).endswith('{suffix}'):\n"
        "        raise OSError(5, 'Input/output error')\n"
        "sys.addaudithook(hook)\n"
    )
    return [f"export PYTHONPATH={tmp_path}:$PYTHONPATH"]


@pytest.mark.slow
def test_one_io_error_costs_one_simulation(on_fake, tmp_path, caplog):
    witness = on_fake(prologue=failing_to_write(tmp_path, "0002/rsdist.command"))
    result = run(witness)
    assert (result.evaluations, result.failed, len(witness.simulations())) == (6, 0, 6)
    assert [lost.number for lost in StoreReader(witness.store).contents.lost] == [2]
    assert "Input/output error" in caplog.text and "it could not use the store" in caplog.text


@slow
def test_io_errors_on_every_worker_stop_the_study(on_fake, tmp_path):
    witness = on_fake(workers=1, prologue=failing_to_write(tmp_path, "rsdist.probe"))
    with pytest.raises(rsdist.RsdistError, match=r"cannot run the simulator in .*: Input/output error"):
        run(witness)
    assert (len(witness.simulations()), witness.runs()) == (3, [])


@slow
def test_a_point_is_not_blamed_however_often_its_worker_is_preempted(on_fake, fake_slurm, in_background):
    witness = on_fake(GATE, workers=1, max_evals=1)
    result = in_background(witness)
    for count in range(1, 6):
        until(lambda: len(witness.simulations()) == count)  # noqa: B023
        fake_slurm.alive()[0].end("PREEMPTED")
    until(lambda: len(witness.simulations()) == 6)
    open_gate(witness)
    assert (result.result().evaluations, result.result().failed) == (1, 0)


@slow
def test_a_point_is_not_given_up_while_slurm_has_yet_to_say_how_a_job_ended(on_fake, fake_slurm, in_background):
    witness = on_fake(GATE, workers=1, max_evals=1)
    result = in_background(witness)
    for count in range(1, 5):
        until(lambda: len(witness.simulations()) == count)  # noqa: B023
        fake_slurm.alive()[0].end("FAILED" if count < 4 else "COMPLETING")
    until(lambda: len(fake_slurm.jobs) == 5 or result.done())
    time.sleep(4)  # in which the guard ends, and the controller would give the point up
    fake_slurm.jobs["4"].end("CANCELLED")
    open_gate(witness)
    assert (result.result().evaluations, result.result().failed) == (1, 0)


@pytest.mark.slow
def test_hiccups_end_nothing_and_a_job_that_sbatch_denied_is_used_and_replaced(on_fake, fake_slurm, in_background):
    fake_slurm.hiccups = {("sbatch", 1): "before", ("squeue", 1): "before", ("sbatch", 2): "after"}
    witness = on_fake(GATE, workers=1, max_evals=2, directives=["-M other"])
    result = in_background(witness)
    until(lambda: witness.simulations() or result.done())
    (job,) = fake_slurm.jobs.values()
    fake_slurm.hiccups |= {("scancel", 1): "before"}
    job.end()
    until(lambda: len(witness.simulations()) == 2 or result.done())
    open_gate(witness)
    assert (result.result().evaluations, result.result().failed) == (2, 0)
    assert (len(fake_slurm.jobs), fake_slurm.alive(), list(witness.store.glob("cluster/*"))) == (2, [], [])


def test_the_controllers_own_job_rides_out_hiccups(fake_slurm, monkeypatch):
    fake_slurm.pending_reason = "Priority"
    fake_slurm.hiccups = {("squeue", 1): "before", ("sbatch", 1): "before", ("sbatch", 2): "after"}
    script = "#!/bin/sh\n#SBATCH --clusters=other\n"
    controller_job.refuse_duplicate(script, "study")
    assert (controller_job.submit(script, "study"), len(fake_slurm.jobs)) == ("1", 1)
    with pytest.raises(rsdist.RsdistError, match="`scancel --clusters=other 1` ends it"):
        controller_job.refuse_duplicate(script, "study")

    monkeypatch.setenv("SLURM_JOB_ID", "1")
    fake_slurm.hiccups = {("squeue", fake_slurm.calls["squeue"] + 1): "before", ("scontrol", 1): "before"}
    controller_job.requeue(controller_job.id_and_deadline()[0])
    assert fake_slurm.calls["scontrol"] == 2


def test_an_invalid_account_is_believed_only_when_it_lasts(on_fake, fake_slurm, in_background, monkeypatch):
    fake_slurm.pending_reason = "InvalidAccount"
    result = in_background(on_fake())
    until(lambda: fake_slurm.calls["squeue"] > 3 or result.done())
    assert not result.done()
    monkeypatch.setattr(commands, "_DOUBT_SECONDS", 0.0)
    with pytest.raises(rsdist.RsdistError, match=r"will never start job \d: InvalidAccount"):
        result.result(60)
    assert fake_slurm.alive() == []


@slow
def test_a_broken_node_full_of_workers_costs_no_point_and_its_job_is_replaced(on_fake, fake_slurm):
    witness = on_fake('[ "$SLURMD_NODENAME" = b ] || exit 132', workers=3, per_job=3)
    result = run(witness)
    assert (result.evaluations, result.failed, len(witness.finished())) == (6, 0, 6)
    assert [(job.node, job.options["ntasks"]) for job in fake_slurm.jobs.values()] == [("a", "3"), ("b", "3")]


@slow
def test_a_retired_worker_leaves_its_neighbours_at_work(on_fake, fake_slurm, in_background, caplog, monkeypatch):
    fake_slurm.nodes = {"a": 1}
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0,1,2")
    witness = on_fake(f'[ "$CUDA_VISIBLE_DEVICES" != 1 ] || exit 132; {GATE}', workers=3, per_job=3, gpus=1)
    result = in_background(witness)
    until(lambda: len(witness.simulations()) >= 3 or result.done())
    open_gate(witness)
    assert (result.result().evaluations, result.result().failed, len(witness.finished())) == (6, 0, 6)
    assert "retiring worker-1.2 (job 1" in caplog.text and caplog.text.count("retiring") == 1
    assert StoreReader(witness.store).contents.lost == []


@slow
@pytest.mark.parametrize("is_frozen", [False, True], ids=["retired", "frozen"])
def test_the_job_starts_a_new_worker_in_a_closed_place(on_fake, fake_slurm, in_background, monkeypatch, is_frozen):
    def may_be_silent(pool, worker):
        return worker.pid not in frozen

    fake_slurm.nodes, frozen = {"a": 1}, []
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0,1,2")
    monkeypatch.setattr(blame, "_PAUSE_MINUTES", (0,))
    monkeypatch.setattr(job_pool.JobPool, "_frozen_after_seconds", 0.5)
    monkeypatch.setattr(job_pool.JobPool, "_may_be_silent", may_be_silent)
    fault = f'echo $$ > "$here/pid"; {GATE}' if is_frozen else "exit 132"
    hook = f"""if [ "$CUDA_VISIBLE_DEVICES" != 1 ]; then sleep 0.5
    elif grep -q "1.2 has ended, and starts again" "$here"/*/logs/worker-1.log; then echo $FAKE_JOB > "$here/back"
    else {fault}; fi"""
    witness = on_fake(hook, workers=3, per_job=3, gpus=1, max_evals=500)
    witness.edit(method={"search": "global"})
    result = in_background(witness)

    def written(name):
        return until(lambda: (witness.folder / name).exists() and (witness.folder / name).read_text())

    try:
        if is_frozen:
            worker = next(each for each in psutil.Process(int(written("pid"))).parents() if "--name" in each.cmdline())
            worker.suspend()
            frozen.append(worker.pid)
            open_gate(witness)
        assert written("back") == "1\n"
    finally:
        call("stop", witness.path, "--now")
    assert result.result().failed == 0
