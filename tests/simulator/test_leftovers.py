"""Commands that return while processes of theirs, or jobs elsewhere, go on."""

import os
import signal
import sys
from dataclasses import replace

import pytest

from rsdist.simulator.execution.process import Lost
from rsdist.simulator.execution.run import read_again, recover, simulate
from rsdist.simulator.execution.trace import read_trace
from rsdist.simulator.outputs.rules import OutputRule
from tests.harness import until
from tests.simulator.test_process import survivors
from tests.studies import MINIMAL, PARAMETERS, load, refusal

STARTED = "while [ ! -s job.dat ]; do sleep 0.02; done"
STEPS = "for i in 1 2 3 4 5 6 7 8; do echo d = $i >> job.dat; sleep 0.2; done"
ENDLESS = "i=0; while :; do i=$((i + 1)); echo d = $i >> job.dat; sleep 0.1; done"


@pytest.fixture
def directory(tmp_path):
    (tmp_path / "run").mkdir()
    return tmp_path / "run"


def simulator_of(directory, script, keys="", file="job.dat"):
    text = f"{PARAMETERS}simulator: {{command: 'sh launch.sh {{{{ x }}}}', files: launch.sh, {keys}}}\n"
    text += f"outputs: {{d: {{file: {file}, after: d}}}}\nminimize: d\n"
    return load(directory.parent, text, {"launch.sh": script + "\n"}).simulator


def run(directory, script, keys="", file="job.dat", **options):
    return simulate(simulator_of(directory, script, keys, file), {"x": 1.0}, directory, env=os.environ, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "file"),
    [
        (f"({ENDLESS}) > /dev/null 2>&1 & {STARTED}", "job.dat"),
        (f"(setsid sh -c '{ENDLESS}' &); {STARTED}", "job.dat"),
        (f"(exec 3> job.dat; echo d = 1 >&3; sleep 300; :) & {STARTED}", "job.dat"),
        (f"(echo d = 1; sleep 300; :) > job.dat & {STARTED}", "job.dat"),
        ("(sleep 1; echo d = 2; sleep 300; :) & echo d = 1", "stdout"),
        ("(sleep 1; echo d = 2 > job.dat; sleep 300; :) &", "job.dat"),
    ],
    ids=["appends", "daemon", "holds it open", "redirected", "prints", "has not begun"],
)
def test_a_file_that_a_process_still_writes_is_not_read(directory, script, file):
    outcome = run(directory, script, file=file)
    assert (outcome.kind, outcome.outputs) == ("left running", {})
    assert "while `sh " in outcome.failure and "`wait: true`" in outcome.failure


@pytest.mark.slow
def test_a_solver_that_computes_in_silence_has_not_finished_its_log(directory):
    outcome = run(directory, f"echo d = 1 > job.dat; {sys.executable} -S -c 'while 1: pass' >> job.dat &")
    assert outcome.kind == "left running" and "while 1: pass" in outcome.failure


@pytest.mark.slow
def test_other_rules_do_not_read_an_unfinished_file_either(directory):
    simulator = simulator_of(directory, f"({ENDLESS}) & {STARTED}", file="wrong.dat")
    outcome = simulate(simulator, {"x": 1.0}, directory, env=os.environ)
    assert "did not write wrong.dat (the command left `sh launch.sh 1.0`" in outcome.failure
    mended = replace(simulator, outputs={"d": OutputRule("job.dat", after="d")})
    assert read_again(mended, directory, outcome).kind == "left running"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("helper", "file"),
    [
        ("sleep 300", "stdout"),
        ("(while :; do echo licence is held; date >> beats; sleep 0.2; done)", "stdout"),
        ("(trap 'echo bye; exit' TERM; while :; do sleep 0.2; done)", "job.dat"),
    ],
    ids=["idle", "chatters in the log", "inherits a redirection"],
)
def test_a_harmless_helper_is_ended_with_a_warning(directory, helper, file):
    redirection = "exec > job.dat; " if file == "job.dat" else ""
    outcome = run(directory, f"{redirection}{helper} & echo $! > pids; echo d = 7", file=file)
    (warning,) = outcome.warnings
    assert (outcome.outputs, warning.kind, survivors(directory)) == ({"d": 7}, "left running", [])
    assert "`sleep 300`" in warning.text or "`sh launch.sh 1.0`" in warning.text


def test_a_helper_that_the_command_ends_is_not_mentioned(directory):
    outcome = run(directory, "sleep 300 & echo d = 7 > job.dat; code=$?; kill $!; exit $code")
    assert (outcome.outputs, outcome.warnings) == ({"d": 7}, ())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "wait"),
    [
        (f"({STEPS}) & {STARTED}", "true"),
        (f"(setsid env -i /bin/sh -c '({STEPS}) &' &)", "true"),
        (f"({STEPS}) & (while kill -0 $! 2> /dev/null; do sleep 0.05; done; touch job.done) &", "{file: job.done}"),
        (f"ln -s $(command -v sleep) Xvfb; ./Xvfb 300 & ({STEPS}) &", "true"),
    ],
    ids=["child", "daemon", "file", "beside a display server"],
)
def test_wait_gives_the_last_value(directory, script, wait):
    outcome = run(directory, script, f"wait: {wait}, timeout: 60")
    assert (outcome.failure, outcome.outputs) == (None, {"d": 8})
    assert outcome.seconds >= 1.6 and bool(outcome.warnings) == ("Xvfb" in script)


@pytest.mark.slow
@pytest.mark.parametrize(("wait", "awaited"), [("true", "`sleep 300`"), ("{file: job.done}", "job.done")])
def test_the_timeout_covers_the_wait(directory, wait, awaited):
    outcome = run(directory, "echo d = 1 > job.dat; (setsid sleep 300 & echo $! > pids)", f"wait: {wait}, timeout: 2")
    assert (outcome.kind, survivors(directory)) == ("timeout", [])
    assert outcome.failure.endswith(f"was waiting for {awaited}")


def test_a_launcher_that_fails_is_not_waited_for(directory):
    assert run(directory, "exit 3", "wait: {file: job.done}").kind == "exit code"


@pytest.mark.slow
def test_a_job_that_may_still_write_is_not_sent_again_to_the_same_directory(directory):
    outcome = run(directory, "true", "wait: {file: job.done}, timeout: 1, retries: 2")
    assert (outcome.kind, outcome.tries) == ("timeout", 1)


def test_a_retry_is_not_judged_by_the_leftovers_of_the_try_before(directory):
    script = f"if mkdir ../once; then ({ENDLESS}) & {STARTED}; else echo d = 7 > job.dat; fi"
    outcome = run(directory, script, "retries: 1")
    assert (outcome.outputs, outcome.tries, outcome.warnings) == ({"d": 7}, 2, ())


@pytest.mark.slow
@pytest.mark.parametrize("wait", ["true", "{file: job.done}"])
def test_a_run_that_is_stopped_while_it_waits_is_lost_and_not_read(directory, wait):
    script = f"(trap 'touch job.done; exit' TERM; sleep 1; touch ready; {ENDLESS}) & echo $! > pids"
    with pytest.raises(Lost):
        run(directory, script, f"wait: {wait}", cancelled=(directory / "ready").exists)
    assert survivors(directory) == []
    assert recover(simulator_of(directory, script, f"wait: {wait}"), directory) is None


@pytest.mark.parametrize("guard_is_killed", [False, True])
def test_a_job_elsewhere_outlives_an_interruption_and_its_result_is_picked_up(directory, guard_is_killed):
    def interrupt():
        trace = read_trace(directory)
        if trace and trace.is_elsewhere and guard_is_killed and trace.guard.is_alive():
            os.kill(trace.guard.pid, signal.SIGKILL)
        return bool(trace and trace.is_elsewhere)

    def finish_job():
        (directory / "job.dat").write_text("d = 8\n")
        (directory / "job.done").touch()

    with pytest.raises(Lost):
        run(directory, "true", "wait: {file: job.done}", cancelled=interrupt)
    until(lambda: not (guard_is_killed and read_trace(directory).guard.is_alive()))
    assert recover(simulator_of(directory, "true", "wait: {file: job.done}"), directory) is None
    patient = simulator_of(directory, "true", "wait: {file: job.done}, timeout: 1h")
    assert recover(patient, directory, finish_job).outputs == {"d": 8}


def test_wait_and_shell_are_part_of_the_simulator_only_where_they_are_given(directory):
    same, others = ["", "wait: false, shell: sh"], ["wait: true", "wait: {file: a}", "wait: {file: b}", "shell: bash"]
    prints = [str(simulator_of(directory, "true", keys).fingerprint()) for keys in same + others]
    assert prints[0] == prints[1] and len(set(prints)) == 5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("wait: job.done", "simulator.wait: must be true, false or {file: NAME}"),
        ("wait: {fil: a}", "simulator.wait.fil: unknown key; did you mean file?"),
        ("wait: {file: ../done}", "simulator.wait.file: '../done' must be a plain path"),
        ("wait: {file: '*.done'}", "must be the plain name"),
        ("wait: {file: case/done}, files: case", "is there before the job has run"),
        ("wait: {file: case/other}, links: case", "lies in a link"),
        ("shell: csh", "simulator.shell: must be sh, bash"),
    ],
)
def test_refusals(tmp_path, keys, message):
    text = refusal(tmp_path, MINIMAL.replace("'}", f"', {keys}}}"), {"case/done": ""})
    assert message in text and "\n" not in text
