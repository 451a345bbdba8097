"""Studies with a coarse and a fine model, on real workers."""

import csv
import json

import pytest

import rsdist
from rsdist.errors import StudyError
from rsdist.store.store import StoreReader
from tests.commands import call
from tests.marks import slow_after
from tests.studies import load, refusal

# The grid shifts the optimum, and makes the coarse model look better than any fine run.
MODEL = """\
echo "$*" >> "$(dirname "$0")/ledger"
awk -v x=$1 -v cells=$2 -v a=${3:-0} 'BEGIN { printf "f = %.10g\\n", (x - 2 - 4 / cells) ^ 2 + a * x - 40 / cells }'
"""
FIDELITIES = "fidelities:\n  coarse: {cost: 1, values: {cells: 10}}\n  fine: {cost: 8, values: {cells: 400}}\n"
REST = """\
parameters: {x: {start: 0, min: -4, max: 6}}
simulator: {command: 'sh {{ study_dir }}/model.sh {{ x }} {{ cells }}'}
outputs: {f: {after: f =}}
minimize: f
cluster: {workers: 2}
"""
STUDY = FIDELITIES + REST


@pytest.fixture
def run(tmp_path, client):
    def run(text, model=MODEL, **arguments):
        return rsdist.run_study(load(tmp_path, text, {"model.sh": model}).path, client=client, **arguments)

    return run


def ledger(folder):
    return (folder / "ledger").read_text().splitlines()


@pytest.mark.slow
def test_the_answer_is_the_fine_models_and_every_command_tells_them_apart(tmp_path, run):
    path = tmp_path / "study.yaml"
    assert run(STUDY, max_evals=2).evaluations == 2
    result = run(STUDY)
    assert (result.state, result.best.objective) == ("converged", pytest.approx(-0.1, abs=1e-8))
    counts = [sum(line.endswith(f" {cells}") for line in ledger(tmp_path)) for cells in (10, 400)]
    spent = json.loads(call("status", path, "--json").out)["fidelities"]
    assert [(each["evaluations"], each["cost"]) for each in spent.values()] == [
        (counts[0],) * 2,
        (counts[1], 8 * counts[1]),
    ]
    assert (result.evaluations, result.simulations) == (counts[1], len(set(ledger(tmp_path))))
    assert "its objective has a correlation of" in call("status", path).out
    call("export", path, tmp_path / "runs.csv")
    rows = list(csv.DictReader((tmp_path / "runs.csv").open()))
    assert [
        sum((row["fidelity"], row["cells"]) == each for row in rows) for each in [("coarse", "10"), ("fine", "400")]
    ] == counts
    assert call("import", path, tmp_path / "runs.csv", "--store", tmp_path / "other").code == 0
    imported = json.loads(call("status", path, "--json", "--store", tmp_path / "other").out)
    assert (imported["fidelities"], imported["best"]["objective"]) == (spent, result.best.objective)


@pytest.mark.slow
def test_cases_stages_rounds_and_the_report(tmp_path, run):
    stages = "{stages: {mesh: {command: 'echo {{ cells }} {{ fidelity }} > grid'}, solve: {command: 'sh {{ study_dir }}/model.sh {{ x }} $(cut -d\" \" -f1 grid) {{ a }}'}}}"  # noqa: E501
    text = STUDY.replace("{command: 'sh {{ study_dir }}/model.sh {{ x }} {{ cells }}'}", stages)
    text = text.replace("minimize: f", "minimize: mean(cases(f)) + cells / 4000\ncases: {up: {a: 1}, down: {a: -1}}")
    result = run(text + "method: {schedule: rounds}\n")
    assert (result.state, result.best.objective, result.stages["mesh"]) == ("converged", pytest.approx(0, abs=1e-8), 2)
    assert len(set(ledger(tmp_path))) == len(ledger(tmp_path))
    call("report", tmp_path / "study.yaml")
    assert "its objective has a correlation of" in (tmp_path / "study.report.html").read_text()


@pytest.mark.slow
def test_without_costs_the_starts_run_times_are_taken(tmp_path, run):
    text, slow = STUDY.replace("cost: 1, ", "").replace("cost: 8, ", ""), f"[ $1$2 != 0.0400 ] || sleep 3\n{MODEL}"
    out = call("check", load(tmp_path, text, {"model.sh": slow}).path).out
    assert out.count("was simulated, and took") == 2 and "at fidelity coarse" in out
    spent = run(text, slow, max_evals=3).fidelities
    start = next(
        each for each in StoreReader(tmp_path / "study.rsdist").contents.runs.values() if each.fidelity == "fine"
    )
    assert spent["fine"].cost == pytest.approx(3 * start.outcome.seconds) and spent["coarse"].evaluations > 3


@pytest.mark.slow
def test_a_coarse_model_that_fails_does_not_bar_the_fine_one(run):
    result = run(STUDY, f"[ $2 = 400 ] || exit 1\n{MODEL}")
    assert (result.state, result.failed, result.best.objective) == ("converged", 0, pytest.approx(-0.1, abs=1e-8))


@pytest.mark.parametrize(
    "before",
    slow_after(1, [REST.replace("{{ cells }}", "400"), REST + "define: {cells: 400}"]),
    ids=["written", "defined"],
)
def test_a_store_without_fidelities_is_taken_over_as_the_last_where_the_input_is_the_same(run, before, caplog):
    run(before, max_evals=2)
    with pytest.raises(StudyError, match="the simulator is not the one"):
        run(STUDY.replace("400", "800"))
    assert run(STUDY, max_evals=2).reused == 2
    finer = run(STUDY.replace("parameters", "  finer: {cost: 99, values: {cells: 800}}\nparameters"), max_evals=1)
    assert (finer.reused, finer.fidelities["fine"].evaluations >= 2) == (0, True)
    assert run(STUDY.replace("400", "300"), max_evals=1).reused == 0
    assert any("of fidelities that the study does not have, or that have changed" in each for each in caplog.messages)


def test_a_table_of_runs_must_say_their_fidelity(tmp_path):
    path = load(
        tmp_path, STUDY, {"model.sh": MODEL, "bare.csv": "x,f\n1,2\n", "other.csv": "x,f,fidelity,cells\n1,2,fine,10\n"}
    ).path
    assert (
        "has no column `fidelity`; add one that names each row's: coarse, fine"
        in call("import", path, tmp_path / "bare.csv").err
    )
    assert "cells is 10, but fidelity fine has another value" in call("import", path, tmp_path / "other.csv").err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  coarse: {cost: 1, values: {cells: 10}}\n", "", "study.yaml:1: fidelities: needs two or more"),
        ("cost: 1, ", "", "study.yaml:2: fidelities.coarse: has no cost; give one to all, or to none"),
        ("cost: 1,", "cost: 9,", "fidelities.fine.cost: is not above that of coarse; list them from the cheapest"),
        ("cost: 1,", "cost: 0,", "fidelities.coarse.cost: must be above 0"),
        ("cost: 1,", "cots: 1,", "fidelities.coarse.cots: unknown key; did you mean cost?"),
        ("{cells: 10}", "{cells: 10, steps: 3}", "fidelities.fine: has no steps, which another fidelity has"),
        ("{cells: 10}", "{cells: 400}", "fidelities.fine: gives the simulator the same input as coarse"),
        ("minimize", "define: {cells: 3}\nminimize", "values.cells: this is already the name of a definition"),
    ],
)
def test_bad_fidelities_are_refused_with_their_place(tmp_path, old, new, message):
    assert message in refusal(tmp_path, STUDY.replace(old, new))
