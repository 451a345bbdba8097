"""Whole studies in which a wrong number could pass in silence, each with its right value."""

import json
import math

import pytest

import rsdist
from rsdist.controller.resume import open_store
from rsdist.controller.view import view_study
from rsdist.store.journal import decode, encode
from rsdist.store.store import StoreReader
from tests.commands import call
from tests.studies import MINIMAL, PARAMETERS, load

LAUNCHER = """
(for i in 1 2 3 4 5; do awk "BEGIN { print \\"deflection =\\", $1 * $i / 5 }" >> job.dat; sleep 0.25; done) &
while [ ! -s job.dat ]; do sleep 0.02; done
"""
DECAY = """BEGIN { for (t = 0; t < 12; t++) printf "%d %.10f\\n", t, A * exp(-k * t / 3) }"""


def solve(study, client, max_evals=40):
    return rsdist.run_study(study.path, client=client, max_evals=max_evals)


@pytest.mark.slow
def test_a_launcher_that_returns_early_needs_wait(tmp_path, client):
    text = PARAMETERS + "simulator: {command: 'sh launch.sh {{ x:.4f }}', files: launch.sh, KEYS}\n"
    text += "outputs: {d: {file: job.dat, after: deflection}}\nleast_squares: [d - 2]\nstop: {target: 1e-6}\n"
    files = {"launch.sh": LAUNCHER.replace("done) &", "sleep ${PAUSE:-0}; done) &")}
    with pytest.raises(rsdist.RsdistError, match=r"`sh launch.sh 1.0000`.*job.dat was not finished; give `wait: true`"):
        solve(load(tmp_path, text.replace("KEYS", "env: {PAUSE: 1}"), files), client)
    status = solve(load(tmp_path, text.replace("KEYS", "wait: true"), files), client)
    assert status.best.parameters["x"] == pytest.approx(2, abs=1e-3)


def test_a_deck_with_fixed_columns_gives_the_right_values_once_they_fit(tmp_path, client):
    text = """
        parameters: {E: {start: 7e4, min: 1e3, max: 3e5, scale: log}, nu: {start: 0.25, min: 0.1, max: 0.45}}
        simulator: {command: awk -f read.awk deck, files: read.awk, templates: deck.tmpl}
        outputs: {a: {after: a}, b: {after: b}}
        least_squares: [a / 2.1e5 - 1, b - 0.3]
        """
    files = {"read.awk": '{ print "a", substr($0, 1, 8) + 0, "b", substr($0, 9, 8) + 0 }'}
    with pytest.raises(rsdist.StudyError, match="too wide"):
        load(tmp_path, text, files | {"deck.tmpl": "{{ E:8.3e }}{{ nu:8.4f }}\n"})
    study = load(tmp_path, text, files | {"deck.tmpl": "{{ E:8.2e }}{{ nu:8.4f }}\n"})
    assert solve(study, client).best.parameters == pytest.approx({"E": 2.1e5, "nu": 0.3}, rel=5e-3)


def test_check_warns_of_a_missing_value_code_and_the_cure_finds_the_right_values(tmp_path, client):
    text = """
        parameters: {A: {start: 1, min: 0.1, max: 5}, k: {start: 1, min: 0.05, max: 3}}
        simulator: {command: 'awk -v A={{ A }} -v k={{ k }} -f decay.awk', files: decay.awk}
        outputs: {q: {rows: 12, field: 2}}
        data: {obs: {file: obs.csv, column: flow}}
        least_squares: [(q - obs) * abs(sign(obs + 9999))]
        """
    rows = "".join(f"{t},{-9999 if t in (3, 7) else 2 * math.exp(-t / 6)}\n" for t in range(12))
    study = load(tmp_path, text, {"decay.awk": DECAY, "obs.csv": "day,flow\n" + rows})
    assert "obs.csv:5: -9999 in obs" in call("check", study.path, "--no-run").out
    assert solve(study, client, 60).best.parameters == pytest.approx({"A": 2, "k": 0.5}, abs=1e-3)


def test_rows_logged_at_an_event_get_a_warning_until_they_are_filtered_out(tmp_path, client):
    def study(folder, pipe):
        text = f"""
            parameters: {{A: {{start: 1, min: 0.1, max: 5}}, k: {{start: 1, min: 0.05, max: 3}}}}
            simulator: {{command: 'awk -v A={{{{ A }}}} -v k={{{{ k }}}} -f decay.awk {pipe}', files: decay.awk}}
            outputs: {{c: {{rows: 12, field: 2}}}}
            data: {{obs: {[2 * math.exp(-t / 6) for t in range(12)]}}}
            least_squares: [c - obs]
            """
        with_event = DECAY.replace("printf", "for (twice = (t == 4 && A > 1.5); twice >= 0; twice--) printf")
        return load(tmp_path / folder, text, {"decay.awk": with_event})

    assert "goes on past `rows: 12`" in str(solve(study("shifted", ""), client).warnings)
    status = solve(study("filtered", "| uniq"), client, 60)
    assert not status.warnings and status.best.parameters == pytest.approx({"A": 2, "k": 0.5}, abs=1e-3)


def test_extra_rows_are_told_by_check_and_found_in_a_store_that_was_read_without_looking(tmp_path):
    text = PARAMETERS + "simulator: {command: 'seq 5; : {{ x }}'}\noutputs: {c: {rows: 3}}\nminimize: sum(c)\n"
    study = load(tmp_path, text)
    assert "Warning: c: in standard output, the table goes on past `rows: 3`" in call("check", study.path).out
    journal = study.store / "journal.jsonl"
    records = [decode(line)[0][0] for line in journal.read_bytes().splitlines()]
    older = [{key: each[key] for key in each if key not in ("crc", "warnings", "screened")} for each in records]
    journal.write_bytes(b"".join(map(encode, older)))
    assert len(view_study(study).evaluations.by_number[1].run.outcome.warnings) == 1
    for _ in range(2):
        with open_store(study, pytest.fail):
            pass
    assert [json.loads(line)["type"] for line in journal.read_text().splitlines()].count("reading") == 1
    assert StoreReader(study.store).contents.runs[1].outcome.warnings[0].output == "c"
    assert "Warning" not in call("check", load(tmp_path, text.replace("3}", "all}")).path).out
    assert "Warning" in call("check", load(tmp_path, text).path).out


@pytest.mark.needs("bash")
def test_check_shows_what_a_good_run_wrote_to_stderr(tmp_path):
    text = PARAMETERS + "simulator:\n  command: source {{ study_dir }}/env.sh; echo ${A:-0}; true {{ x }}\n"
    files = {"env.sh": "A=5; echo 'a note' >&2; missing-tool\n"}
    shown = call("check", load(tmp_path, text, files).path).out
    assert "not found" in shown and "`shell: bash`" in shown
    shown = call("check", load(tmp_path, text + "  shell: bash\n", files).path).out
    assert "value = 5" in shown and "a note" in shown and "`shell: bash`" not in shown
    assert "standard error" not in call("check", load(tmp_path / "quiet", MINIMAL).path).out


def test_any_number_of_guesses_at_a_rule_takes_one_simulation(tmp_path, client):
    def study(rule, goal="g"):
        simulator = "simulator: {command: 'echo {{ x }} >> {{ study_dir }}/count; echo g {{ x }} 7'}\n"
        return load(tmp_path, f"{PARAMETERS}{simulator}outputs: {{g: {{{rule}}}}}\nminimize: {goal}\n")

    for rule in ("after: A", "after: B", "after: A", "file: out.txt", "after: g, field: 3"):
        result = call("check", study(rule).path)
        assert result.code == 1
    assert "that line holds field 1 = 1.0, field 2 = 7" in result.out
    with pytest.raises(rsdist.RsdistError, match=r'start point failed.*no "C"'):
        solve(study("after: C"), client)
    assert [call("check", study("after: g", goal).path).code for goal in ("log(-g)", "sqrt(-g)", "g")] == [1, 1, 0]
    assert solve(study("after: g"), client, 3).reused == 1
    assert (tmp_path / "count").read_text().split().count("1.0") == 1


def test_with_unchanged_rules_a_start_that_printed_no_result_is_simulated_again(tmp_path):
    study = load(
        tmp_path, PARAMETERS + "simulator: {command: 'cat {{ study_dir }}/answer; : {{ x }}'}", {"answer": "away\n"}
    )
    assert call("check", study.path).code == 1
    (tmp_path / "answer").write_text("1.5\n")
    assert call("check", study.path).code == 0


def test_import_skips_summary_rows_and_takes_ordinary_labels(tmp_path):
    study = load(tmp_path, MINIMAL, {"runs.csv": "x,value,note\n1,4,Max\n2,6,\n1.5,5,Mittelwert\n6,2,best so far\n"})
    shown = call("import", study.path, tmp_path / "runs.csv").out
    assert "Imported 3 of 4 rows" in shown and "line 4: Mittelwert is not a run" in shown
