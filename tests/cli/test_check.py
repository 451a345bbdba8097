import signal

import pytest

from tests.commands import call
from tests.harness import GATE, until, until_started
from tests.studies import load


def test_each_value_comes_with_its_line_and_the_simulation_is_not_wasted(make_witness):
    witness = make_witness(constraints=["x + y <= 5", "f <= 1"])
    result = call("check", witness.path)
    assert result.code == 0, result.err
    assert "  f = 23\n      from standard output, line 1: f = 2.300000000000e+01\n" in result.out
    assert "x + y <= 5 is met" in result.out and "f <= 1 is violated: 23 is above 1 by 22" in result.out
    assert "is in the store already" in call("check", witness.path).out
    assert witness.run("--max-evals", 3).json["reused"] == 1
    assert (len(witness.simulations()), witness.repeats()) == (3, [])


def test_a_mended_output_rule_reads_the_same_run_again(make_witness):
    witness = make_witness(outputs={"g": {"after": "gee ="}})
    broken = call("check", witness.path)
    assert broken.code == 1 and 'no "gee ="' in broken.err and "directory:" in broken.err
    assert "line 1: f = 2.3" in broken.out and "ready" not in broken.out
    witness.edit(outputs={"g": {"after": "g ="}})
    assert "g = 123" in call("check", witness.path).out
    assert len(witness.simulations()) == 1


def test_a_failure_shows_stderr_as_text_and_does_not_stand_in_the_way(make_witness):
    witness = make_witness(r"printf 'no \033]0;title\007licence\n' >&2; exit 3")
    result = call("check", witness.path)
    assert (result.code, "exit code: 3" in result.err, "licence" in result.err) == (1, True, True)
    assert "\x1b" not in result.err and "\x07" not in result.err
    witness.hook("")
    assert call("check", witness.path).code == 0


def test_a_changed_simulator_is_simply_checked_again_unless_there_are_results_to_lose(make_witness, tmp_path):
    witness = make_witness()
    call("check", witness.path)
    witness.edit(simulator={"version": "2"})
    again = call("check", witness.path)
    assert (again.code, "version was added" in again.err, len(witness.simulations())) == (0, True, 2)
    (tmp_path / "runs.csv").write_text("x,y,f\n1,1,2\n")
    call("import", witness.path, tmp_path / "runs.csv")
    witness.edit(simulator={"version": "3"})
    refused = call("check", witness.path)
    assert (refused.code, "--keep-results" in refused.err, len(witness.runs())) == (2, True, 2)
    assert call("check", witness.path, "--keep-results").code == 0


def test_job_scripts_and_a_moved_start_are_shown_without_running(tmp_path):
    text = """
        parameters: {x: {start: 1, min: 0, max: 10}}
        simulator: {command: 'echo {{ x }}'}
        constraints: [x >= 2]
        cluster: {kind: slurm, workers: 3, walltime: 12:00:00, partition: long}
        """
    result = call("check", load(tmp_path, text).path, "--no-run")
    assert result.code == 0 and "moved from 1" in result.out
    assert result.out.count("#SBATCH --time=12:00:00") == 2 and "--partition=long" in result.out
    assert not (tmp_path / "study.rsdist").exists()


@pytest.mark.slow
def test_sigterm_ends_the_simulator(make_witness):
    witness = make_witness(GATE)
    command = witness.start(command="check")
    until_started(witness, 1, command)
    command.process.send_signal(signal.SIGTERM)
    assert (command.wait().code, "Traceback" in command.stderr) == (143, False)
    until(lambda: not witness.processes(), 10)
    assert witness.runs() == []


def test_it_warns_of_a_table_that_went_on_past_rows_in_a_later_run(tmp_path):
    command = "echo N V; echo 1 {{ x }}; echo 2 0; test {{ x }} = 1 || echo 3 0"
    text = f"parameters: {{x: {{start: 1, resolution: 1, step: 2}}}}\nsimulator: {{command: '{command}'}}\n"
    text = text.replace("{{ x }}", "{{ x:.0f }}") + "outputs: {v: {after: N V, line: 1, rows: 2, field: 2}}\n"
    path = load(tmp_path, text + "minimize: sum(v)\n").path
    assert "goes on past" not in call("check", path).out
    assert call("run", path, "--max-evals", 2).code == 0
    assert "the table goes on past `rows: 2`" in call("check", path).out
