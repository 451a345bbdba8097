"""`kind: slurm`: a job for each worker."""

import re
import signal
import socket
import stat

import pytest

from rsdist.store.store import StoreReader
from tests.harness import GATE, alone, assert_whole, open_gate, until, until_started, wrap

slow = pytest.mark.slow


def worker_jobs(witness):
    return [re.search(r"\d+", log.name)[0] for log in (witness.store / "logs").glob("worker-*")]


@slow
def test_a_study_runs_on_slurm_with_its_resources_and_leaves_nothing(on_slurm, slurm):
    hook = f"{{ echo \"$OMP_NUM_THREADS $LOADED $MINE\"; srun sh -c 'echo $SLURM_PROCID' | sort; }} > seen; {GATE}"
    keys = {"cores": 2, "ranks": 2, "memory": "1500MB", "walltime": "2h", "partition": "debug", "account": "lab"}
    keys |= {"prologue": ["export LOADED=module"], "directives": ["--comment=mine"]}
    witness = on_slurm(hook, folder="my 100% étude", **keys)
    witness.env["MINE"] = "user"
    command = witness.start("--json")
    until_started(witness, 2, command)

    job = slurm.show(slurm.jobs()[0])
    expected = {"NumTasks": "2", "CPUs/Task": "2", "MinMemoryNode": "1500M", "TimeLimit": "02:00:00"}
    assert job.items() >= (expected | {"Partition": "debug", "Account": "lab", "Comment": "mine"}).items()
    (key,) = witness.store.glob("cluster/*/key.pem")
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    open_gate(witness)

    assert_whole(witness, command.wait(), 6)
    assert {path.read_text() for path in witness.store.glob("runs/*/seen")} == {"2 module user\n0\n1\n"}
    assert slurm.jobs("PENDING,RUNNING") == []
    assert list(witness.store.glob("cluster/*")) == []
    assert len(worker_jobs(witness)) == 2


@slow
def test_it_works_where_flock_is_refused_and_idle_workers_are_given_back(on_slurm, slurm, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import fcntl\ndef refuse(*_):\n    raise OSError(38, 'Function not implemented')\n"
        "fcntl.flock = fcntl.lockf = refuse\n"
    )
    witness = on_slurm(f'if mkdir "$here/first"; then {GATE}; fi', workers=3, max_evals=4)
    witness.env["PYTHONPATH"] = str(tmp_path)
    command = witness.start("--json")
    until(lambda: len(witness.finished()) == 3 and len(slurm.jobs()) == 1)
    open_gate(witness)
    assert_whole(witness, command.wait(), 4)


@slow
def test_a_rejected_job_fails_with_sbatchs_own_message(on_slurm):
    witness = on_slurm(partition="nowhere")
    result = witness.run(timeout=60)
    assert (result.code, "Traceback" in result.stderr) == (1, False)
    assert "invalid partition specified: nowhere" in result.stderr
    assert list(witness.store.glob("cluster/*")) == []


@slow
def test_a_job_that_slurm_accepts_but_will_never_start_is_an_error(on_slurm, slurm):
    result = on_slurm(partition="short", walltime="1h").run()
    assert (result.code, "PartitionTimeLimit" in result.stderr, slurm.jobs("PENDING")) == (1, True, [])


@slow
def test_the_queue_is_shown_as_waiting_and_work_starts_with_the_first_worker(on_slurm, slurm):
    slurm.occupy(7)
    last_cpu = slurm.occupy(1)
    until(lambda: len(slurm.jobs("RUNNING")) == 2)
    witness = on_slurm(workers=3)
    command = witness.start("--json")
    until(lambda: "waiting for SLURM jobs: 3 in the queue" in command.stderr)
    slurm("scancel", last_cpu)
    assert_whole(witness, command.wait(), 6)
    assert {run.outcome.worker for run in witness.runs()} == {"worker-1"}
    assert slurm.jobs("PENDING") == []


@slow
def test_jobs_that_die_before_they_connect_are_named_with_their_log(on_slurm, slurm):
    witness = on_slurm(prologue=["echo no such module >&2", "exit 1"])
    result = witness.run()
    assert result.code == 1
    job = re.search(r"The last: job (\d+) ended \(FAILED\) before its worker connected", result.stderr)[1]
    for part in (f"logs/worker-{job}.log", "no such module", "likely cause: the `prologue` fails"):
        assert part in result.stderr
    assert slurm.jobs("PENDING,RUNNING") == []


@slow
def test_a_job_that_hangs_or_cannot_reach_the_scheduler_is_named(on_slurm):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        # The first job hangs. The second starts its worker with an address at which nobody listens.
        misled = f"sed -n '$s/127.0.0.1:[0-9]*/127.0.0.1:{closed.getsockname()[1]}/p' $0"
        witness = on_slurm(prologue=["mkdir $WITNESS_FOLDER/first && sleep 600", f'eval "$({misled})"'])
        command = witness.start()
        until(lambda: "`prologue` hangs" in command.stderr and "cannot reach" in command.stderr, 120)
    assert re.search(r"job \d+ has run for \d+ s, but its worker has not connected", command.stderr)
    assert "set the cluster's `host` or `interface`" in command.stderr


@slow
def test_cancelled_and_killed_workers_are_replaced_and_their_points_run_again(on_slurm, slurm):
    # On SIGTERM this simulator prints a wrong value and claims success.
    witness = on_slurm(alone(f"trap 'echo f = -1; exit 0' TERM; {GATE}"), workers=3)
    command = witness.start("--json")
    until_started(witness, 3, command)
    slurm("scancel", *slurm.jobs())
    until_started(witness, 6, command)
    slurm("scancel", "--signal=KILL", slurm.jobs("RUNNING")[0])
    until_started(witness, 7, command)
    witness.processes("rsdist.cluster.worker")[-1].kill()
    until_started(witness, 8, command)
    open_gate(witness)
    assert_whole(witness, command.wait(), 6)
    assert command.json["best"]["objective"] > 0
    assert len({simulation.point for simulation in witness.simulations()}) == 6


@slow
def test_a_simulation_cut_by_the_wall_time_runs_again(on_slurm):
    witness = on_slurm(alone(GATE), workers=1, max_evals=2, walltime="1m")
    command = witness.start("--json")
    until_started(witness, 2, command)
    open_gate(witness)
    assert_whole(witness, command.wait(), 2)
    assert "reached its wall time" in command.stderr


@slow
def test_a_worker_takes_no_simulation_that_its_wall_time_would_cut_short(on_slurm):
    witness = on_slurm("sleep 24", workers=1, max_evals=3, walltime="1m")
    assert_whole(witness, witness.run(timeout=240), 3)
    assert StoreReader(witness.store).contents.lost == []
    first, _, last = (run.outcome.worker for run in witness.runs())
    assert first != last


@slow
@pytest.mark.parametrize("janitor_dies", [False, True])
def test_a_killed_controller_leaves_no_job_process_or_key_and_its_results_are_picked_up(on_slurm, slurm, janitor_dies):
    blocker = slurm.occupy(6)
    witness = on_slurm(alone(f'[ "$x $y" = "0.0 0.0" ] || sleep 600; {GATE}'), workers=4)
    command = witness.start()
    until_started(witness, 2, command)
    until(lambda: len(slurm.jobs("PENDING")) == 2)
    command.process.send_signal(signal.SIGSTOP)
    open_gate(witness)
    until(lambda: list(witness.store.glob("runs/*/rsdist.result.json")))
    for janitor in witness.processes("janitor") if janitor_dies else []:
        janitor.kill()
    command.process.kill()
    until(lambda: slurm.jobs() == [blocker] and not witness.processes(), 60)
    assert list(witness.store.glob("cluster/*")) == []

    witness.hook(alone(""))
    result = witness.run()
    assert_whole(witness, result, 6)
    assert "picked up 1 result" in result.stderr


@slow
def test_resuming_at_once_runs_no_point_beside_the_dead_controllers(on_slurm, slurm):
    witness = on_slurm(alone("trap '' TERM; sleep 600"))
    command = witness.start()
    until_started(witness, 2, command)
    witness.hook(alone(""))
    command.process.kill()
    assert_whole(witness, witness.run(), 6)
    assert slurm.jobs("PENDING,RUNNING") == []


@slow
def test_a_limit_on_submitted_jobs_means_fewer_workers(on_slurm, monkeypatch):
    witness = on_slurm(GATE, workers=3, host=None, interface="lo")
    limit = 'if ! mkdir "$WITNESS_FOLDER/submitted" 2> /dev/null; then echo QOSMaxSubmitJobPerUserLimit >&2; exit 1; fi'
    wrap(witness, monkeypatch, "sbatch", limit)
    command = witness.start("--json")
    until(lambda: "QOSMaxSubmitJobPerUserLimit\n  going on with fewer workers" in command.stderr)
    open_gate(witness)
    assert_whole(witness, command.wait(), 6)


@slow
def test_ctrl_c_in_the_queue_ends_at_once_and_cancels_the_jobs(on_slurm, slurm):
    witness = on_slurm(directives=["--hold"])
    command = witness.start("--json")
    until(lambda: "2 in the queue (JobHeld" in command.stderr)
    command.process.send_signal(signal.SIGINT)
    assert (command.wait().code, command.json["state"], slurm.jobs()) == (130, "interrupted", [])
