"""Studies that say one thing and mean another, and results that must be shown as they came about."""

import csv
import io
import json
import re
import statistics
import subprocess

import pytest

from rsdist.controller.resume import open_store
from rsdist.controller.view import view_study
from rsdist.simulator.outcome import Outcome
from rsdist.store.journal import encode
from tests.commands import call, search, study_of
from tests.studies import MINIMAL, load, refusal, simulate

ROBUST = """
parameters: {x: {start: 2, min: 0, max: 5}}
replicates: 3
simulator: {command: 'true {{ x }} {{ seed }}'}
outputs: {wait: {after: wait}, v: {after: v, rows: 2}}
minimize: mean(wait) + 2 * std(wait)
constraints: [max(wait) <= 5]
"""


def rows_of(study, *flags):
    return list(csv.DictReader(io.StringIO(call("export", study.path, "-", *flags).out)))


def test_the_spread_of_one_number_is_pointed_out_and_replicates_gives_the_vector(tmp_path):
    spread, largest = load(tmp_path, ROBUST).warnings
    assert "study.yaml:6: minimize: std(wait) is taken of a single number, and so is always 0" in spread
    assert spread.endswith("write std(replicates(wait))") and largest.endswith("write max(replicates(wait))")
    text = re.sub(r"(std|max)\(wait\)", r"\1(replicates(wait))", ROBUST)
    study = load(tmp_path, text + "define: {d: 'v[1] - wait', each: replicates(d), whole: replicates(v)}")
    waits = [1.5, 5.75, 2.0]
    results = iter(waits)
    view = search(study, lambda x, seed: {"wait": next(results), "v": [7, 10]}, max_evals=1)
    nearest = view.status.nearest
    assert (study.warnings, view.evaluations.nearest.violation) == ((), 0.75)
    assert nearest.objective == pytest.approx(statistics.mean(waits) + 2 * statistics.pstdev(waits))
    assert (nearest.defined["each"], nearest.defined["whole"]) == ([8.5, 4.25, 8], [7, 10] * 3)
    assert "5.75" in call("status", study.path).out and call("report", study.path).code == 0


def test_replicates_of_each_case(tmp_path):
    text = ROBUST.partition("minimize")[0] + "cases: [a, b]\nminimize: sum(cases(max(replicates(wait))))"
    study, waits = load(tmp_path, text), {"a": iter([1, 3, 2]), "b": iter([10, 20, 60])}
    assert search(study, lambda x, seed, case: {"wait": next(waits[case]), "v": [0, 0]}, 1).status.best.objective == 63
    other = load(tmp_path / "other", text)
    call("export", study.path, tmp_path / "runs.csv")
    call("import", other.path, tmp_path / "runs.csv")
    assert view_study(other).status.best.objective == 63


def test_replicates_needs_replicates_and_leaves_a_name_of_the_study_alone(tmp_path):
    assert "`replicates`, and it has none" in refusal(tmp_path, MINIMAL + "minimize: max(replicates(value))")
    assert load(tmp_path, MINIMAL + "define: {replicates: 3}\nminimize: replicates * value").warnings == ()
    (warning,) = load(tmp_path, MINIMAL + "cases: [a, b]\nconstraints: [max(value) <= 1]\nminimize: x").warnings
    assert warning.endswith("write max(cases(value))")


@pytest.mark.parametrize(
    ("limited", "is_warned_of"),
    [
        ("max(s)", False),
        ("-min(-abs(s))", False),
        ("s[argmax(s)] + s[0]", False),
        ("mean(s)", True),
        ("s[-1]", True),
        ("max(s - mean(s))", True),
    ],
)
def test_lengths_may_differ_where_nothing_depends_on_them(tmp_path, limited, is_warned_of):
    goal = f"minimize: x\nconstraints: ['{limited} <= 100']"
    study = study_of(tmp_path, {"x": "start: 4, min: 1, max: 5"}, goal, "{s: {after: s, line: 1, rows: all}}")
    status = search(study, lambda x: {"s": [index / x for index in range(int(10 * x))]}, 5).status
    assert ["the length of s differs" in each for each in status.warnings] == [True] * is_warned_of


@pytest.mark.parametrize("is_recorded", [True, False])
def test_a_kept_run_has_the_values_that_it_was_made_with(tmp_path, is_recorded):
    text = "parameters: {t: {start: 15, min: 5, max: 20}}\ndefine: {size: 12, cells: 60 / size, twice: 2 * t}\n"
    text += "simulator: {command: 'echo {{ t }} {{ cells }}'}\nminimize: value"
    coarse = load(tmp_path, text)
    if not is_recorded:  # as the first releases left it
        with open_store(coarse, print) as store:
            store.adopt_simulator(coarse.simulator.fingerprint(), fresh=False)
    search(coarse, lambda t: {"value": t}, 2)
    fine = load(tmp_path, text.replace("12", "2"))
    with open_store(fine, print, keep_results=True):
        pass
    view = search(fine, lambda t: {"value": 100 + t}, 3)
    (warning,) = view.status.warnings
    assert warning.startswith("WARNING, the best run may be wrong: in 2 of 3 runs")
    assert f"made by an earlier simulator, with {'size = 12' if is_recorded else 'another size'}" in warning
    assert view.status.best.defined.get("size") == (12 if is_recorded else None)
    shown = [(row["size"], row["cells"], bool(row["twice"])) for row in rows_of(fine)]
    assert shown == [("12.0" if is_recorded else "", "", True)] * 2 + [("2.0", "30.0", True)]


def test_a_table_that_an_earlier_release_misread_is_read_again(tmp_path):
    text = "parameters: {x: {start: 1}}\nsimulator: {command: 'cat {{ study_dir }}/t # {{ x }}'}\n"
    study = load(
        tmp_path, text + "outputs: {q: {column: q}}\nminimize: sum(q)", {"t": "      q  TOT N\nRCH   1      2\n"}
    )
    call("check", study.path)
    journal = study.store / "journal.jsonl"
    records = [json.loads(line) for line in journal.read_text().splitlines()]
    older = [{key: each[key] for key in each if key not in ("crc", "reader")} for each in records]
    journal.write_bytes(
        b"".join(encode(each | {"outputs": {"q": [9.0]}} if "outputs" in each else each) for each in older)
    )
    notices = []
    with open_store(study, notices.append) as store:
        assert store.contents.runs[1].outcome.outputs == {"q": [1]}
    assert notices == ["an earlier release misread a table in 1 run; their files were read again"]


def test_long_vectors_come_back_whole_and_an_export_may_leave_them_out(tmp_path):
    goal = "define: {w: 2 * v, top: max(v)}\nminimize: top + f"
    study = study_of(tmp_path, {"x": "start: 1"}, goal, "{v: {after: v, line: 1, rows: all}, f: {after: f}}")
    vector = [index / 7 for index in range(3000)]
    best = search(study, lambda x: {"v": vector, "f": x}, 2).status.best
    assert json.loads(json.dumps(best.to_json()))["outputs"]["v"] == vector == Outcome({"v": vector}).outputs["v"]
    (whole, _), (brief, _) = rows_of(study), rows_of(study, "--scalars")
    assert brief == {name: cell for name, cell in whole.items() if "[" not in name}
    assert float(whole["v[2999]"]) == float(brief["top"]) == vector[-1]


def with_metals(command, **keys):
    simulator = {"command": command, **keys}
    text = json.dumps({"parameters": {"m": {"table": "m.csv", "by": "name"}}, "simulator": simulator})
    return text, {
        "m.csv": "name,k\n$(touch was-run),1\nmild steel,2\n",
        "run.sh": 'echo "{{ m }}"\n',
        "s.sh": 'echo "$1"',
    }


@pytest.mark.parametrize(
    "command",
    [
        "sh -c 'echo {{ m }}'",
        'timeout 5 bash -lc "echo {{ m }}"',
        "eval echo {{ m }}",
        "ssh node solver {{ m }}",
        "echo {{ m:s }}",
        "echo echo {{ m }} | sh",
        "sh <<EOF\necho {{ m }}\nEOF",
        "cat <<'EOF' | bash\necho {{ m }}\nEOF",
        "{{ python }} -c \"print('{{ m }}')\"",
        "awk 'BEGIN { print \"{{ m }}\" }'",
        "echo $(( {{ m }} ))",
    ],
)
def test_a_study_that_would_run_a_tables_text_is_refused(tmp_path, command):
    text, files = with_metals(command)
    assert "may be '$(touch was-run)', from a table" in refusal(tmp_path, text, files)
    assert load(tmp_path, text, {"m.csv": "name,k\nTi 6Al-4V,1\nmild steel,2\n"}).parameters


def test_so_is_a_script_among_its_templates_and_the_cure_works(tmp_path):
    message = refusal(tmp_path, *with_metals("sh run.sh", templates=["run.sh"]))
    assert message.startswith("run.sh:1: {{ m }} may be") and '`env: {TEXT: "{{ m }}"}`' in message
    study = load(tmp_path, *with_metals("sh -c 'echo \"$TEXT\"' > said; echo 1", env={"TEXT": "{{ m }}"}))
    simulate(study, tmp_path / "run")
    assert (tmp_path / "run/said").read_text() == "$(touch was-run)\n" and not (tmp_path / "run/was-run").exists()


@pytest.mark.parametrize(
    "command",
    [
        "cat <<EOF\n{{ m }}\nEOF",
        "cat <<'EOF'\n{{ m }}\nEOF",
        "cat > note <<EOF\nit's\nEOF\necho {{ m }}",
        "sh {{ study_dir }}/s.sh {{ m }}",
        "sh -c 'echo \"$1\"' _ {{ m }}",
        "awk -v m={{ m }} 'BEGIN { print m }'",
        'echo "{{ m }}" | cat',
    ],
)
def test_elsewhere_the_bare_text_arrives(tmp_path, command):
    study = load(tmp_path, *with_metals(command))
    shell = study.simulator.prepare(study.placeholders.values({"m": "$(touch was-run)"}), tmp_path)
    printed = subprocess.run(shell, shell=True, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert printed == "$(touch was-run)\n" and not (tmp_path / "was-run").exists()
