import json
import os
import subprocess
from dataclasses import asdict, replace

import pytest

from rsdist.errors import RsdistError
from rsdist.identity import Identity
from rsdist.simulator.directory import RESULT_FILE
from rsdist.simulator.execution import run
from rsdist.simulator.execution.process import Lost
from rsdist.simulator.execution.run import recover, simulate
from rsdist.simulator.execution.trace import Ending, read_trace, write_trace
from rsdist.text_files import tail
from tests.studies import PARAMETERS, load


@pytest.fixture
def directory(tmp_path):
    (tmp_path / "run").mkdir()
    return tmp_path / "run"


def simulator_of(directory, command, keys=""):
    text = f"{PARAMETERS}simulator: {{command: 'X={{{{ x }}}}; {command}', {keys}}}\n"
    return load(directory.parent, text).simulator


def run_once(simulator, directory):
    return simulate(simulator, {"x": 2.5}, directory, env=os.environ, worker="w")


@pytest.mark.parametrize(
    ("command", "keys", "kind", "reason"),
    [
        ("echo 1; exit 3", "", "exit code", "exit code 3"),
        ("echo 1; sleep 300", "timeout: 0.2", "timeout", "timeout of 0.2 s"),
        ("echo diverged; echo 1", "fail_if: [diverged]", "fail_if", "diverged"),
        ("echo 1", "require: [finished]", "require", "finished"),
        ("true", "", "output", "standard output"),
        ('echo "*****"', "", "output", "*****"),
    ],
)
def test_each_failure_has_its_kind_and_reason(directory, command, keys, kind, reason):
    simulator = simulator_of(directory, command, keys)
    outcome = run_once(simulator, directory)
    assert (outcome.kind, outcome.outputs) == (kind, {})
    assert reason in outcome.failure
    assert recover(simulator, directory) == outcome


def test_a_result_has_its_times_and_worker(directory):
    outcome = run_once(simulator_of(directory, "sleep 0.1; echo $(( ${X%.*} + K ))", "env: {K: 40}"), directory)
    assert (outcome.outputs, outcome.failure, outcome.worker, outcome.exit_code) == ({"value": 42}, None, "w", 0)
    assert outcome.seconds >= 0.1


def test_a_retry_gets_a_fresh_directory_and_the_failed_try_is_kept(directory):
    command = "test ! -e stale || exit 9; touch stale; echo >> ../tries; test $(wc -l < ../tries) = 3 && echo $X"
    outcome = run_once(simulator_of(directory, command, "retries: 5"), directory)
    assert (outcome.outputs, outcome.tries) == ({"value": 2.5}, 3)
    assert (directory / "rsdist.try-2/stale").exists()


def test_retries_are_bounded(directory):
    outcome = run_once(simulator_of(directory, "echo >> ../tries; exit 1", "retries: 2"), directory)
    assert (outcome.kind, outcome.tries) == ("exit code", 3)
    assert (directory.parent / "tries").read_text() == "\n" * 3


def test_a_directory_is_run_only_once(directory):
    simulator = simulator_of(directory, "echo >> ../tries; echo 1")
    run_once(simulator, directory)
    with pytest.raises(Lost):
        run_once(simulator, directory)
    assert (directory.parent / "tries").read_text() == "\n"


def test_a_late_worker_cannot_start_in_a_directory_that_was_given_up(directory):
    simulator = simulator_of(directory, "touch ran; echo 1")
    assert recover(simulator, directory) is None
    with pytest.raises(Lost):
        run_once(simulator, directory)
    assert not (directory / "ran").exists()


def test_a_worker_that_cannot_see_the_store_says_so(directory):
    with pytest.raises(RsdistError, match="shared file system"):
        run_once(simulator_of(directory, "echo 1"), directory / "elsewhere")


@pytest.mark.parametrize("kept", [0, 20])
def test_a_worker_that_died_before_its_result_was_written_loses_nothing(directory, kept):
    simulator = simulator_of(directory, "echo $X")
    outcome = run_once(simulator, directory)
    os.truncate(directory / RESULT_FILE, kept)
    assert recover(simulator, directory) == outcome


def test_output_is_not_trusted_after_a_reboot_unless_its_result_was_written(directory):
    simulator = simulator_of(directory, "echo $X")
    run_once(simulator, directory)
    trace = read_trace(directory)
    write_trace(directory, replace(trace, guard=replace(trace.guard, machine="an earlier boot")))
    assert recover(simulator, directory).outputs == {"value": 2.5}
    (directory / RESULT_FILE).unlink()
    assert recover(simulator, directory) is None


@pytest.mark.slow
def test_a_run_on_another_node_is_awaited_while_its_heart_beats(directory, monkeypatch):
    simulator = simulator_of(directory, "echo $X")
    run_once(simulator, directory)
    (directory / RESULT_FILE).unlink()
    ended = read_trace(directory)
    ended = replace(ended, guard=replace(ended.guard, host="node17", machine="another"))
    traces = [replace(ended, ending=None, beats=beats) for beats in range(4)] + [ended]
    write_trace(directory, traces.pop(0))
    monkeypatch.setattr(run, "SILENCE_SECONDS", 0.7)
    assert recover(simulator, directory, lambda: write_trace(directory, traces.pop(0))).outputs == {"value": 2.5}

    write_trace(directory, replace(ended, ending=None))
    assert recover(simulator, directory) is None
    assert read_trace(directory).ending is Ending.STOPPED


@pytest.mark.parametrize("guard_dies", [False, True])
def test_a_command_that_the_first_release_left_running_is_awaited_or_ended(directory, guard_dies):
    """Its guard had another module name, and its trace fewer fields."""
    simulator = simulator_of(directory, "echo $X")
    guard = subprocess.Popen(["sleep", "60"])
    command = subprocess.Popen(["sleep", "60"], env=os.environ | {"RSDIST_RUN_TOKEN": (token := os.urandom(8).hex())})
    trace = {"guard": asdict(Identity.of(guard.pid)), "token": token, "worker": "w", "tries": 1, "timeout": None}
    trace |= {"started": 1.0, "beats": 0, "ending": None, "ended": None, "exit_code": None}
    (directory / "rsdist.process.json").write_text(json.dumps(trace))

    def meanwhile():
        assert command.poll() is None
        if guard_dies:
            guard.kill()
            guard.wait()
        else:
            (directory / "rsdist.stdout").write_text("2.5\n")
            ended = trace | {"ending": "exited", "ended": 2.0, "exit_code": 0}
            (directory / "rsdist.process.json").write_text(json.dumps(ended))

    try:
        assert run.is_running(directory)
        outcome = recover(simulator, directory, meanwhile)
        if guard_dies:
            assert (outcome, command.wait(10)) == (None, -9)
        else:
            assert outcome.outputs == {"value": 2.5}
    finally:
        for process in (guard, command):
            process.kill()
            process.wait()


def test_tail_is_short_and_fit_for_a_terminal(tmp_path):
    (tmp_path / "log").write_bytes(b"noise\n" * 100_000 + b"\x1b[2Jlast \xff line\n\n")
    assert tail(tmp_path / "log", 2) == "noise\n [2Jlast \ufffd line"
    assert tail(tmp_path / "none") == ""
