"""Signals and steering commands reach a run while the optimizer is in a call that never returns."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from rsdist import run_study
from rsdist.api.study import execute
from rsdist.controller.control import WALL_TIME, Control
from rsdist.method.engine import Engine
from rsdist.store import inbox
from rsdist.study import load_study
from tests.commands import call
from tests.harness import GATE, NOT_AT_START, assert_resumes, open_gate, until

# Makes a method of the optimizer endless from its nth call on, after spoiling the state that it would save.
ENDLESS = """
import itertools, pathlib, signal, sys, rsdist
from rsdist.method.engine import Engine
# Tests that run in the background or under nohup inherit these two as ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
folder, name, nth = pathlib.Path(sys.argv.pop(1)), sys.argv.pop(1), int(sys.argv.pop(1))
original, calls = getattr(Engine, name), itertools.count(1)
def endless(self, *arguments, **keywords):
    if next(calls) < nth:
        return original(self, *arguments, **keywords)
    self.snapshot = lambda: "half-done"
    (folder / "spinning").touch()
    while True:
        try:
            sum(range(1000))
        except Exception:
            pass
setattr(Engine, name, endless)
"""
COMMAND = "from rsdist.cli import main; main()"
MINIMIZE = "rsdist.minimize(lambda x: x @ x, [1, 1], workers=2, store=folder / 'study.rsdist')"
slow = pytest.mark.slow


@contextmanager
def spinning(witness, method, nth, code, *arguments):
    command = [sys.executable, "-c", ENDLESS + code, witness.folder, method, str(nth), *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=os.environ | witness.env, text=True, **pipes) as process:
        try:
            until((witness.folder / "spinning").exists)
            yield process
        finally:
            process.kill()
    state = witness.store / "state.json"
    assert not state.exists() or "half-done" not in state.read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "method", "nth", "number"),
    [
        ("run", "request", 3, signal.SIGTERM),
        pytest.param("run", "tell", 3, signal.SIGHUP, marks=slow),
        pytest.param("run", "tell", 1, signal.SIGINT, marks=slow),  # while resuming
        pytest.param("run", "__init__", 1, signal.SIGTERM, marks=slow),
        pytest.param("check", "__init__", 1, signal.SIGINT, marks=slow),
        pytest.param("check", "__init__", 2, signal.SIGTERM, marks=slow),
    ],
)
def test_a_signal_ends_the_command_and_the_run_resumes(make_witness, client, command, method, nth, number):
    witness = make_witness(cluster={"workers": 1})
    with spinning(witness, method, nth, COMMAND, command, witness.path) as process:
        process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=60)[1]
        assert process.returncode == 128 + number
    assert_resumes(witness, client, 5)


@pytest.mark.slow
def test_the_first_ctrl_c_in_an_ask_still_waits_for_simulations_and_records_them(make_witness, client):
    witness = make_witness(f"if {NOT_AT_START}; then {GATE}; fi", cluster={"workers": 3})
    with spinning(witness, "request", 2, COMMAND, "run", witness.path) as process:
        until(lambda: len(witness.simulations()) == 3)
        process.send_signal(signal.SIGINT)
        assert any("waiting for 2 running" in line for line in process.stderr)
        open_gate(witness)
        assert (process.wait(60), len(witness.runs())) == (130, 3)
    assert_resumes(witness, client, 6)


@slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_minimize_and_its_workers(make_witness, number):
    witness = make_witness()
    with spinning(witness, "request", 3, MINIMIZE) as process:
        process.send_signal(number)
        errors = process.communicate(timeout=60)[1]  # a pipe that nobody reads would block it once full
        assert process.returncode == -number, errors
    until(lambda: not witness.processes())


@pytest.mark.slow
def test_the_wall_time_ends_an_ask(make_witness, client, monkeypatch):
    monkeypatch.setattr(Engine, "request", lambda optimizer, k: until(lambda: False))
    witness, control = make_witness(), Control(1.0)
    study = load_study(witness.path)
    with control.on_signals():
        status = execute(study, control=control, client=client)
    assert (status.state, status.reason, status.interruption) == ("interrupted", WALL_TIME.reason, "wall time")
    assert signal.getitimer(signal.ITIMER_REAL) == (0, 0)


@slow
@pytest.mark.parametrize("options", [[], ["--now"]], ids=["stop", "stop now"])
def test_commands_do_not_wait_for_an_ask(make_witness, client, options):
    witness = make_witness(f'if {NOT_AT_START} && [ "$x" != 7.0 ]; then {GATE}; fi', cluster={"workers": 2})
    with spinning(witness, "request", 2, COMMAND, "run", witness.path) as process:
        assert "run 0003" in call("try", witness.path, "x=7", "y=1").out
        assert "run 0004" in call("try", witness.path, "x=7", "y=2").out  # although the loop has not collected 3
        held = witness.start("x=8", "y=3", command="try")
        until(lambda: len(witness.simulations()) == 5)
        assert call("set", witness.path, "--workers", 3).code == 0
        assert "run 0006" in call("try", witness.path, "x=7", "y=4").out
        assert call("exclude", witness.path, 4).code == 0
        held.process.kill()
        assert call("stop", witness.path, *options).code == 0
        if not options:
            open_gate(witness)
        assert "`rsdist stop`" in process.communicate(timeout=60)[0] and process.returncode == 0
    assert sorted(run.number for run in witness.runs()) == ([1, 3, 6] if options else [1, 2, 3, 5, 6])
    open_gate(witness)
    assert run_study(witness.path, max_evals=8, client=client).evaluations == 8
    assert not witness.repeats() and {"x": 8, "y": 3} in [run.parameters for run in witness.runs()]


@slow
def test_a_point_that_the_user_gives_while_the_search_chooses_it_too_runs_once(make_witness, client, monkeypatch):
    request, tried = Engine.request, []

    def forestalled(engine, count):
        requests = request(engine, count)
        if len(engine.history) == 1 and not tried:
            tried.append(dict(zip("xy", requests[0].x.tolist(), strict=True)))
            inbox.post(witness.store, {"command": "try", "points": [[tried[0], None]]})
            until(lambda: len(witness.finished()) == 2)
        return requests

    monkeypatch.setattr(Engine, "request", forestalled)
    witness = make_witness(cluster={"workers": 1})
    assert run_study(witness.path, client=client).state == "converged"
    assert not witness.repeats() and witness.runs()[1].parameters == tried[0]
