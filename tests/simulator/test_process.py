import os
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

from rsdist.simulator.directory import ABANDONED_FILE, EXIT_FILE, STDERR_FILE, STDOUT_FILE
from rsdist.simulator.execution.process import Lost, run_command
from rsdist.simulator.execution.process_tree import started_by
from rsdist.simulator.execution.shell import end_unguarded
from rsdist.simulator.execution.step_check import CHECK_VARIABLE, describe_check
from rsdist.simulator.execution.trace import Ending, read_trace
from tests.harness import until
from tests.studies import MINIMAL, ROOT, load

# A child, one that ignores SIGTERM, and a daemon with a session of its own and an empty environment.
TREE = """
sleep 300 & echo $! >> pids
sh -c 'trap "" TERM; echo $$ >> pids; exec sleep 300' &
(setsid env -i /bin/sleep 300 & echo $! >> pids)
while [ $(wc -l < pids) -lt 3 ]; do sleep 0.01; done
touch ready
"""


def run(command, directory, timeout=None, env=os.environ, **options):
    with tempfile.TemporaryDirectory() as folder:
        simulator = replace(load(Path(folder), MINIMAL).simulator, timeout=timeout)
    return run_command(simulator, command, directory, env=env, **options)


def survivors(directory):
    pids = [int(pid) for pid in (directory / "pids").read_text().split()]
    assert pids
    alive = []
    for pid in pids:
        try:
            alive += [pid] if psutil.Process(pid).status() != psutil.STATUS_ZOMBIE else []
        except psutil.NoSuchProcess:
            continue
    return alive


def worker_running(command, directory):
    code = "import sys, pathlib; from tests.simulator.test_process import run"
    code += "; run(sys.argv[1], pathlib.Path(sys.argv[2]))"
    worker = subprocess.Popen([sys.executable, "-c", code, command, directory], cwd=ROOT)
    until((directory / "ready").exists)
    return worker


def test_output_and_exit_code_are_kept_and_input_is_closed(tmp_path):
    trace = run("cat; read line || echo no input; pwd; echo trouble >&2; exit 7", tmp_path)
    assert (trace.ending, trace.exit_code) == (Ending.EXITED, 7)
    assert (tmp_path / STDOUT_FILE).read_text() == f"no input\n{tmp_path}\n"
    assert (tmp_path / STDERR_FILE).read_text() == "trouble\n"
    assert read_trace(tmp_path) == trace


@pytest.mark.slow
def test_timeout_ends_the_whole_tree(tmp_path):
    trace = run(TREE + "wait", tmp_path, timeout=1)
    assert trace.ending is Ending.TIMED_OUT
    assert survivors(tmp_path) == []


def test_a_simulator_gets_one_sigterm_and_time_to_act_on_it(tmp_path):
    run(
        "trap 'echo TERM >> got' TERM; for i in 1 2 3 4 5 6 7 8; do sleep 0.1; done; echo done >> got",
        tmp_path,
        timeout=0.3,
    )
    assert (tmp_path / "got").read_text() == "TERM\ndone\n"


def test_nothing_is_left_of_a_command_that_exits(tmp_path):
    trace = run("(setsid sleep 300 & echo $! > pids); (sleep 0.05; echo late) &", tmp_path)
    assert trace.exit_code == 0
    assert survivors(tmp_path) == []
    assert (tmp_path / STDOUT_FILE).read_text() == "late\n"


def test_a_command_that_ends_leaves_the_daemon_of_another_alone(tmp_path):
    (tmp_path / "a").mkdir(), (tmp_path / "b").mkdir()
    seen = []

    def meanwhile():
        if not seen and (tmp_path / "a/ready").exists():
            run("sleep 300 &", tmp_path / "b")
            seen.append(survivors(tmp_path / "a"))
        return bool(seen)

    trace = run("(setsid sleep 300 & echo $! > pids); touch ready; sleep 300", tmp_path / "a", cancelled=meanwhile)
    assert len(seen[0]) == 1
    assert trace.ending is Ending.STOPPED
    assert survivors(tmp_path / "a") == []


def test_a_crash_is_an_exit_code_and_not_a_loss(tmp_path):
    trace = run("kill -SEGV $$", tmp_path)
    assert (trace.ending, trace.exit_code) == (Ending.EXITED, 128 + signal.SIGSEGV)


def test_a_script_may_signal_its_own_group(tmp_path):
    assert run("trap '' TERM; kill 0; exit 0", tmp_path).exit_code == 0


@pytest.mark.slow
def test_nothing_outlives_a_killed_worker(tmp_path):
    worker = worker_running(TREE + "wait", tmp_path)
    worker.kill(), worker.wait()
    assert until(lambda: read_trace(tmp_path).ending) is Ending.STOPPED
    assert survivors(tmp_path) == []


@pytest.mark.slow
def test_a_command_that_ends_just_after_its_worker_keeps_its_exit_code(tmp_path):
    worker = worker_running("touch ready; while [ ! -e go ]; do sleep 0.01; done; exit 3", tmp_path)
    worker.kill(), worker.wait()
    (tmp_path / "go").touch()
    assert until(lambda: read_trace(tmp_path).ending) is Ending.EXITED
    assert read_trace(tmp_path).exit_code == 3


@pytest.mark.slow
def test_a_command_that_is_at_work_when_its_grace_ends_may_return_and_a_waiting_one_is_ended(tmp_path):
    (busy := tmp_path / "busy").mkdir(), (waiting := tmp_path / "waiting").mkdir()
    commands = {
        busy: "touch ready; while [ ! -e ../ended ]; do :; done",
        waiting: "trap ': > ../ended' TERM; sleep 300 & touch ready; wait",
    }
    code = "from threading import Thread; from pathlib import Path; from tests.simulator.test_process import run\n"
    code += "".join(
        f"Thread(target=run, args=({each!r}, Path('{place}'))).start()\n" for place, each in commands.items()
    )
    worker = subprocess.Popen([sys.executable, "-c", code], cwd=ROOT)
    until(lambda: all((place / "ready").exists() for place in commands))
    worker.kill(), worker.wait()
    assert until(lambda: read_trace(waiting).ending) is Ending.STOPPED
    assert until(lambda: read_trace(busy).ending) is Ending.EXITED


@pytest.mark.slow
def test_the_grace_after_a_workers_death_stands_still_while_the_job_is_suspended(tmp_path):
    worker = worker_running("touch ready; while [ ! -e go ]; do sleep 0.05; done", tmp_path)
    os.kill(read_trace(tmp_path).guard.pid, signal.SIGTSTP)
    worker.kill(), worker.wait()
    time.sleep(2)
    (tmp_path / "go").touch()
    assert until(lambda: read_trace(tmp_path).ending) is Ending.EXITED


@pytest.mark.parametrize("rest", ["exec sleep 300", "trap 'exit 0' TERM; while :; do sleep 0.01; done"])
def test_a_cancelled_job_is_no_exit_code_even_if_the_simulator_is_signalled_first(tmp_path, rest):
    def cancel_as_slurm_does():
        if (pids := tmp_path / "pids").exists() and pids.read_text():
            if rest.startswith("trap"):
                os.kill(read_trace(tmp_path).guard.pid, signal.SIGCONT)
            os.kill(int(pids.read_text()), signal.SIGTERM)
            until(lambda: not survivors(tmp_path))
            pids.unlink()
            os.kill(read_trace(tmp_path).guard.pid, signal.SIGTERM)
        return False

    trace = run(f"echo $$ > pids; {rest}", tmp_path, cancelled=cancel_as_slurm_does)
    assert trace.ending is Ending.STOPPED
    until(lambda: not trace.guard.is_alive())


def test_a_killed_guard_is_a_loss_and_is_replaced(tmp_path):
    command = "sleep 300 & echo $! $$ > pids; kill -9 $(cut -d' ' -f4 /proc/$PPID/stat); wait"
    with pytest.raises(Lost):
        run(command, tmp_path)
    assert survivors(tmp_path) == []
    assert run("true", tmp_path).exit_code == 0


GATED = "echo $PPID $$ > new; mv new pids; until [ -e go ]; do sleep 0.01; done"


def run_while_the_guard_stands_still(command, directory, meanwhile, **options):
    """`meanwhile(guard, shell, let_it_finish)` decides the order of events, which the guard then sees all at once."""

    def let_it_finish():
        (directory / "go").touch()
        shell, simulator = map(int, (directory / "pids").read_text().split())
        until(lambda: not psutil.pid_exists(simulator) and psutil.Process(shell).status() == psutil.STATUS_SLEEPING)

    def act():
        if (directory / "pids").exists() and not (directory / "go").exists():
            guard = psutil.Process(read_trace(directory).guard.pid)
            guard.suspend()
            until(lambda: guard.status() == psutil.STATUS_STOPPED)
            meanwhile(guard, psutil.Process(int((directory / "pids").read_text().split()[0])), let_it_finish)
        return False

    try:
        return run(command, directory, cancelled=act, **options).ending
    except Lost:
        return Ending.STOPPED
    finally:
        until(lambda: not read_trace(directory).guard.is_alive())
        time.sleep(0.1)  # for the worker to notice, before the next test asks for a guard


@pytest.mark.parametrize(
    ("prefix", "finishes_first", "ending"),
    [("", True, Ending.EXITED), ("", False, Ending.STOPPED), ("sleep 300 & ", True, Ending.STOPPED)],
)
def test_a_command_is_kept_if_all_of_it_ended_before_its_job_was_signalled(tmp_path, prefix, finishes_first, ending):
    def cancel(guard, shell, let_it_finish):
        if finishes_first:
            let_it_finish()
        shell.resume()
        let_it_finish()
        for process in shell.children():
            process.terminate()
        until(lambda: not started_by(shell.pid))
        guard.terminate(), guard.resume()

    assert run_while_the_guard_stands_still(prefix + GATED, tmp_path, cancel) is ending


@pytest.mark.slow
def test_a_command_that_ends_between_a_resume_and_a_cancel_is_kept(tmp_path):
    def resume_and_cancel(guard, shell, let_it_finish):
        shell.resume(), guard.resume()
        let_it_finish()
        time.sleep(1)  # in which the guard sees the end, and waits to learn what the SIGCONT meant
        guard.resume(), guard.terminate()

    assert run_while_the_guard_stands_still(GATED, tmp_path, resume_and_cancel) is Ending.EXITED


@pytest.mark.parametrize(
    ("command", "verdict", "ending"),
    [
        (GATED, None, Ending.EXITED),
        (GATED, "untouched", Ending.EXITED),
        (GATED, "touched", Ending.STOPPED),
        (f"{GATED}; exit 1", None, Ending.STOPPED),
        pytest.param(f"sleep 300 & {GATED}", None, Ending.STOPPED, marks=pytest.mark.slow),
        (f"trap 'exit 0' TERM; {GATED}; kill 0", None, Ending.STOPPED),
    ],
)
def test_the_shell_records_a_clean_end_that_its_guard_did_not_live_to_see(tmp_path, command, verdict, ending):
    def kill(guard, shell, let_it_finish):
        let_it_finish()
        guard.kill()

    env = os.environ | ({CHECK_VARIABLE: describe_check("srun", f"echo {verdict}")} if verdict else {})
    assert run_while_the_guard_stands_still(command, tmp_path, kill, env=env) is ending
    assert (read_trace(tmp_path).ending is Ending.EXITED) == (ending is Ending.EXITED)


def test_an_orphan_that_ends_by_itself_does_not_keep_the_shell_from_recording(tmp_path):
    def kill(guard, shell, let_it_finish):
        let_it_finish()
        (tmp_path / "go on").touch()
        until(lambda: not started_by(shell.pid))
        guard.kill()

    orphan = "until [ -e 'go on' ]; do sleep 0.01; done &"  # srun leaves one for a moment
    assert run_while_the_guard_stands_still(f"{orphan} {GATED}", tmp_path, kill) is Ending.EXITED


@pytest.mark.parametrize(("verdict", "ending"), [("untouched", Ending.EXITED), ("unknown", Ending.STOPPED)])
def test_after_a_sigcont_the_batch_systems_word_saves_waiting_for_a_sigterm(tmp_path, verdict, ending):
    def resume_and_terminate(guard, shell, let_it_finish):
        shell.resume(), guard.resume()
        (tmp_path / "go").touch()
        if ending is Ending.EXITED:
            until(lambda: read_trace(tmp_path).ending)
        until((tmp_path / "asked").exists)
        guard.terminate()

    env = os.environ | {CHECK_VARIABLE: describe_check("srun", f"touch {tmp_path}/asked; echo {verdict}")}
    assert run_while_the_guard_stands_still(GATED, tmp_path, resume_and_terminate, env=env) is ending


@pytest.mark.slow
def test_a_command_that_outlives_both_worker_and_guard_is_known_to_have_finished(tmp_path):
    worker = worker_running(f"touch ready; {GATED}", tmp_path)
    trace = read_trace(tmp_path)
    worker.send_signal(signal.SIGSTOP), os.kill(trace.guard.pid, signal.SIGKILL), worker.kill(), worker.wait()
    (tmp_path / "go").touch()
    until((tmp_path / EXIT_FILE).exists)
    assert end_unguarded(tmp_path, trace).exit_code == 0
    assert read_trace(tmp_path).ending is Ending.EXITED


def test_a_step_that_begins_in_a_job_that_was_hit_is_ended_at_once(tmp_path):
    env = os.environ | {CHECK_VARIABLE: describe_check("sleep", "echo touched")}
    assert run("sleep 300", tmp_path, env=env).ending is Ending.STOPPED


def test_nothing_starts_in_an_abandoned_directory(tmp_path):
    (tmp_path / ABANDONED_FILE).touch()
    assert run("touch ran", tmp_path).ending is Ending.STOPPED
    assert not (tmp_path / "ran").exists()


def test_a_directory_that_cannot_be_written_is_an_error():
    with pytest.raises(FileNotFoundError):
        run("true", Path("/no/such/directory"))
