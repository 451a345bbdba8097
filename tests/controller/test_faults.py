"""The real command, with something killed, full or in the way."""

import itertools
import os
import random
import re
import signal
import socket
import subprocess
import sys
from collections import Counter
from contextlib import closing, suppress

import psutil
import pytest

from rsdist.controller.attempts import MAX_LOSSES
from rsdist.controller.view import view_study
from rsdist.store.store import StoreReader
from rsdist.study import load_study
from tests.chaos import chaotic_study, torment
from tests.harness import GATE, NOT_AT_START, alone, assert_whole, open_gate, until, until_started
from tests.studies import ROOT

# The shell around the command, the guard, the worker.
KILL_WORKER = (
    "p=$$; until grep -qa -e --nursery /proc/$p/cmdline; do p=$(cut -d' ' -f4 /proc/$p/stat); done; kill -9 $p"
)


def gated(make_witness, hook=GATE, workers=3, **blocks):
    """A run in which the start point has finished, and all workers wait at the gate."""
    witness = make_witness(alone(f"if {NOT_AT_START}; then {hook}; fi"), cluster={"workers": workers}, **blocks)
    command = witness.start("--json", "--max-evals", 9)
    until_started(witness, workers + 1, command)
    return witness, command


@pytest.mark.slow
@pytest.mark.needs("ngspice")
def test_the_diode_comes_back_with_four_simulations_at_once(tmp_path):
    command = [sys.executable, "-m", "rsdist", "run", ROOT / "configs/diode/study.yaml", "--store", tmp_path]
    # ngspice takes 10 ms. This one is slowed down, or overlaps would be a matter of luck.
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/ngspice").write_text(f'#!/bin/sh\nsleep 0.15\nPATH={os.environ["PATH"]} exec ngspice "$@"\n')
    (tmp_path / "bin/ngspice").chmod(0o755)
    subprocess.run(command, check=True, env=os.environ | {"PATH": f"{tmp_path}/bin:{os.environ['PATH']}"})
    view = view_study(load_study(ROOT / "configs/diode/study.yaml", tmp_path))
    assert view.status.best.parameters == pytest.approx({"IS": 2.5e-14, "N": 1.08, "RS": 0.85}, rel=1e-3, abs=0)
    outcomes = [run.outcome for run in view.store.contents.runs.values()]
    assert max(sum(other.started <= each.started < other.ended for other in outcomes) for each in outcomes) == 4
    assert len({outcome.worker for outcome in outcomes}) == 4


@pytest.mark.slow
def test_a_killed_controller_leaves_nothing_and_its_unheard_results_are_picked_up(make_witness):
    witness, command = gated(make_witness)
    witness.hook(alone("sleep 300"))
    command.process.send_signal(signal.SIGSTOP)
    open_gate(witness)
    until(lambda: len(list(witness.store.glob("runs/*/rsdist.result.json"))) == 4)
    assert len(witness.runs()) == 1
    command.process.kill()
    until(lambda: not witness.processes(), 10)
    assert view_study(load_study(witness.path)).status.state == "interrupted"

    command = witness.start("--max-evals", 9)
    until_started(witness, 7, command)
    assert "picked up 3 results" in command.stderr
    command.process.kill()
    witness.hook(alone(""))
    assert_whole(witness, witness.run("--max-evals", 9), 9)


@pytest.mark.slow
def test_a_killed_workers_point_runs_again_but_never_twice_at_once(make_witness):
    witness, command = gated(make_witness, f"trap '' TERM; {GATE}")
    witness.workers()[0].kill()
    until_started(witness, 5, command)
    points = [simulation.point for simulation in witness.simulations()]
    assert points[4] in points[:4]
    open_gate(witness)
    assert_whole(witness, command.wait(), 9)
    assert len(StoreReader(witness.store).contents.lost) == 1


@pytest.mark.slow
def test_ctrl_c_waits_for_running_simulations_and_a_second_controller_is_refused(make_witness):
    witness, command = gated(make_witness)
    second = witness.run()
    assert second.code == 1
    assert f"in use by process {command.process.pid} on {socket.gethostname()}" in second.stderr
    live = view_study(load_study(witness.path)).status
    assert (live.state, live.evaluations, len(live.activity.running)) == ("running", 1, 3)

    os.killpg(command.process.pid, signal.SIGINT)  # as the terminal does
    until(lambda: "waiting for 3 running simulations" in command.stderr)
    open_gate(witness)
    assert (command.wait().code, command.json["state"], command.json["evaluations"]) == (130, "interrupted", 4)
    assert len(witness.simulations()) == len(witness.finished()) == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "signals", [pytest.param([signal.SIGINT, signal.SIGINT], marks=pytest.mark.slow), [signal.SIGTERM]]
)
def test_a_second_ctrl_c_or_sigterm_ends_simulations_and_prints_the_best(make_witness, signals):
    witness = make_witness(f"if {NOT_AT_START}; then sleep 300; fi", cluster={"workers": 2})
    command = witness.start()
    until_started(witness, 3, command)
    for number in signals[:-1]:
        os.killpg(command.process.pid, number)
        until(lambda: "waiting for 2 running" in command.stderr)
    os.killpg(command.process.pid, signals[-1])
    assert command.wait(30).code == 128 + signals[-1]
    assert witness.processes("sleep 300") == []
    assert re.search(r"best.* 23\b", command.stdout)
    assert "Traceback" not in command.stderr
    assert [run.outcome.failure for run in witness.runs()] == [None]


@pytest.mark.slow
def test_a_failing_start_does_not_wait_for_the_other_simulations(make_witness):
    hook = f"if {NOT_AT_START}; then sleep 300; fi; echo mesh is missing >&2; exit 3"
    witness = make_witness(hook, cluster={"workers": 3})
    result = witness.run(timeout=60)
    assert (result.code, result.json["state"], result.json["best"]) == (1, "failed", None)
    assert "exit code: 3" in result.stderr and "mesh is missing" in result.stderr
    assert "Traceback" not in result.stderr
    assert witness.processes("sleep 300") == []


@pytest.mark.slow
def test_sigkill_at_random_moments_loses_and_repeats_nothing(tmp_path):
    rng, kills, seeds = random.Random(0), Counter(), itertools.count()
    while kills["controller"] < 15:
        seed = next(seeds)
        with closing(chaotic_study(tmp_path / str(seed), seed, size=3)) as witness:
            result, more = torment(witness, rng, most_kills=20, controller_share=0.7)
            assert_whole(witness, result, len(witness.finished()))
        assert result.json["state"] == "converged"
        assert result.json["best"]["objective"] < 1e-4
        kills += more


@pytest.mark.slow
def test_a_point_that_kills_its_worker_is_given_up_and_takes_no_other_with_it(make_witness):
    deadly = 'if mkdir "$here/chosen" 2> /dev/null; then echo "$*" > "$here/deadly"; fi'
    hook = (
        f'if {NOT_AT_START}; then {deadly}; fi; sleep 0.3; [ "$*" != "$(cat "$here/deadly")" ] || {{ {KILL_WORKER}; }}'
    )
    witness = make_witness(alone(f"{hook}; sleep 2"), cluster={"workers": 8})
    result = witness.run("--max-evals", 24)
    assert (result.code, result.json["evaluations"], result.json["failed"]) == (0, 24, 1)
    (failed,) = [run for run in witness.runs() if run.outcome.failure]
    assert failed.outcome.kind == "lost"
    assert [each.point for each in witness.simulations()].count(tuple(failed.parameters.values())) == MAX_LOSSES
    assert not (witness.folder / "twice").exists()


@pytest.mark.slow
def test_a_killed_nursery_is_replaced(make_witness):
    witness, command = gated(make_witness)
    witness.workers()[0].parent().kill()
    open_gate(witness)
    assert_whole(witness, command.wait(), 9)


@pytest.mark.slow
def test_resume_ends_simulators_whose_guards_were_killed_too(make_witness):
    witness, command = gated(make_witness)
    ours = witness.processes(sys.executable)
    for action in (psutil.Process.suspend, psutil.Process.kill):
        for process in ours:
            with suppress(psutil.NoSuchProcess):
                action(process)
    command.wait()
    assert witness.processes("sim.sh")
    witness.hook(alone(""))
    assert_whole(witness, witness.run("--max-evals", 9), 9)


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", disk], capture_output=True).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("mounting a small disk needs root")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.slow
def test_a_full_or_read_only_disk_stops_the_run_and_the_store_opens_whole(make_witness, small_disk):
    # As old programs do, this one loses its output without a word.
    fill = (
        f'[ $(grep -c start "$here/ledger") -lt 6 ] || {{ cat /dev/zero > {small_disk}/filler; echo f = 1; exit 0; }}'
    )
    witness = make_witness(fill, cluster={"workers": 2})
    witness.store = small_disk / "store"
    for _ in range(2):
        full = witness.run("--store", witness.store)
        assert (full.code, "No space left on device" in full.stderr, "Traceback" in full.stderr) == (1, True, False)
    (small_disk / "filler").unlink()
    witness.hook("")
    until(lambda: not witness.processes())

    subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    refused = witness.run("--store", witness.store)
    assert (refused.code, "Read-only file system" in refused.stderr, "Traceback" in refused.stderr) == (1, True, False)
    assert view_study(load_study(witness.path, witness.store)).status.evaluations >= 3
    subprocess.run(["mount", "-o", "remount,rw", small_disk], check=True)

    result = witness.run("--store", witness.store, "--max-evals", 9)
    assert (result.code, result.json["evaluations"], result.json["failed"]) == (0, 9, 0)
    assert StoreReader(witness.store).damage is None
