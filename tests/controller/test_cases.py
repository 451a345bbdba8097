"""Cases, replicates and confirmation. Most tests run the real controller with a function in the command's place."""

import csv
import io
import itertools
import json
import random
import statistics
from contextlib import closing

import pytest

import rsdist
from rsdist.controller.view import view_study
from rsdist.report.page import render
from rsdist.store.store import StoreReader
from tests.chaos import chaotic_study, torment
from tests.commands import call, search
from tests.studies import load

STUDY = """\
parameters:
  x: {start: 0, min: -5, max: 5}
  y: {start: 0, min: -5, max: 5}
cases:
  low: {a: 1, w: 0.75}
  high: {a: 3, w: 0.25}
simulator:
  command: awk 'BEGIN {x = {{ x }}; y = {{ y }}; printf "f %.15g\\n", (x - {{ a }})^2 + (y + 1)^2}'
outputs: {f: {after: f}}
define: {total: sum(cases(w * f)), share: w * f / total}
minimize: total
"""
NOISY = """\
parameters: {x: {start: 0, min: -3, max: 3}}
simulator: {command: 'true {{ x }} {{ seed }}'}
"""
A = {"low": 1, "high": 3, "new": 5}


def bowl(x, y, case):
    return {"f": (x - A[case]) ** 2 + (y + 1) ** 2}


def noisy(x, seed):
    return {"value": 1 + (x - 1) ** 2 + random.Random(seed).gauss(0, 0.2)}


def runs_of(study):
    return list(StoreReader(study.store).contents.runs.values())


def places(study):
    return [(*run.parameters.values(), run.case, run.replicate) for run in runs_of(study)]


@pytest.mark.slow
def test_on_real_workers_each_case_has_its_own_directory_and_record(tmp_path, client):
    study = load(tmp_path, STUDY + "constraints: [high.f <= 1]\nstop: {confirm: 2}")
    result = rsdist.run_study(study.path, workers=4, client=client)
    assert (result.state, result.best.parameters) == ("converged", pytest.approx({"x": 2, "y": -1}, abs=5e-3))
    assert result.best.outputs == pytest.approx({"low.f": 1, "high.f": 1}, abs=0.01)
    assert result.best.defined == pytest.approx({"total": 1, "low.share": 0.75, "high.share": 0.25}, abs=0.01)
    assert result.simulations == len(set(places(study))) == len(list(study.store.glob("runs/*")))
    assert result.simulations >= 2 * result.evaluations + 4
    assert "(x - 3)" in (result.best.directories["case high"] / "rsdist.command").read_text()
    assert (result.confirmation.mean, result.confirmation.spread) == (result.best.objective, 0)
    assert result.analysis.constraints[0].state == "active"
    assert json.loads(call("status", study.path, "--json").out) == result.to_json()


def test_a_failed_case_fails_its_point_and_drops_those_that_have_not_begun(tmp_path, client):
    text = STUDY.replace("command: ", "command: test {{ 1 if x != 0 else 0:d }} = 0 && ")
    study = load(tmp_path, text)
    result = rsdist.run_study(study.path, client=client, max_evals=3)
    contents = StoreReader(study.store).contents
    failed = [run for run in contents.runs.values() if run.outcome.failure]
    assert result.failed == len(failed) > 0 and result.simulations == 6 - len(failed)
    assert [(each.point, each.cause) for each in contents.lost] == [(run.point, "dropped") for run in failed]
    assert not any(study.store.glob(f"runs/{contents.lost[0].number:04d}"))


def test_a_point_at_which_a_placeholder_has_no_value_fails_without_a_simulation(tmp_path, client):
    study = load(tmp_path, STUDY.replace("command: ", "command: true {{ sqrt(-abs(x)) }}; "))
    assert rsdist.run_study(study.path, client=client, max_evals=2).failed == 1
    failed = runs_of(study)[-1]
    assert failed.outcome.kind == "placeholder" and failed.outcome.failure.startswith(
        "{{ sqrt(-abs(x)) }} is undefined"
    )


@pytest.mark.slow
def test_rounds_repeat_exactly_for_a_seed(tmp_path, client):
    studies = [load(tmp_path / name, STUDY + "method: {schedule: rounds}") for name in "ab"]
    for study in studies:
        rsdist.run_study(study.path, client=client, workers=4, max_evals=8)
    assert sorted(places(studies[0])) == sorted(places(studies[1]))


def test_a_start_that_failed_in_one_case_runs_again_only_in_that_case(tmp_path):
    study = load(tmp_path, STUDY)
    with pytest.raises(rsdist.RsdistError, match="the start point failed: in case high: no licence"):
        search(study, lambda x, y, case: bowl(x, y, case) if case == "low" else "no licence")
    search(study, bowl, 1)
    assert [(run.number, run.case, run.attempt) for run in runs_of(study)] == [(1, "low", 1), (3, "high", 2)]


def test_a_point_that_was_cut_short_is_completed(tmp_path):
    calls = []

    def interrupted(x, y, case):
        if len(calls) == 5:
            raise KeyboardInterrupt
        calls.append((x, y, case, 1))
        return bowl(x, y, case)

    study = load(tmp_path, STUDY)
    with pytest.raises(KeyboardInterrupt):
        search(study, interrupted)
    search(study, bowl, 8)
    undisturbed = load(tmp_path / "other", STUDY)
    search(undisturbed, bowl, 8)
    assert places(study) == places(undisturbed) and places(study)[:5] == calls


def test_a_case_that_is_added_runs_only_where_the_search_needs_it(tmp_path):
    study = load(tmp_path, STUDY)
    assert search(study, bowl).status.best.parameters["x"] == pytest.approx(1.5, abs=1e-3)
    before = places(study)
    study = load(tmp_path, STUDY.replace("cases:\n", "cases:\n  new: {a: 5, w: 1}\n"))
    assert view_study(study).status.state == "interrupted"
    view = search(study, bowl)
    assert (view.notices, view.status.best.parameters["x"]) == ([], pytest.approx(3.25, abs=1e-3))
    assert len(set(places(study))) == len(places(study)) and places(study)[len(before)] == (0, 0, "new", 1)
    completed = {each[:2] for each in places(study) if each[2] == "new"} & {each[:2] for each in before}
    assert 3 <= len(completed) < len(before) / 2


def test_only_a_change_that_the_simulator_sees_puts_a_case_out_of_use(tmp_path):
    search(load(tmp_path, STUDY), bowl, 3)
    reweighted = load(tmp_path, STUDY.replace("0.25", "0.5").replace("  low:", "  renamed:"))
    view = search(reweighted, pytest.fail, 3)
    assert (view.notices, view.evaluations.at_start().objective) == ([], 0.75 * 2 + 0.5 * 10)
    moved = load(tmp_path, STUDY.replace("a: 3", "a: 4"))
    view = search(moved, bowl, 1)
    assert view.notices == ["not using 3 runs of cases that the study does not have, or that have changed"]
    assert places(moved)[6:] == [(0, 0, "high", 1)]


def test_replicates_have_their_own_seeds_and_are_averaged(tmp_path):
    study = load(tmp_path, NOISY + "replicates: 4")
    view = search(study, noisy, 5)
    seeds = [run.seed for run in runs_of(study)]
    assert len(set(seeds)) == 20 and all(0 < seed < 2**31 for seed in seeds)
    assert view.evaluations.at_start().objective == pytest.approx(
        statistics.mean(noisy(0, s)["value"] for s in seeds[:4])
    )
    for folder, more, is_same in (("same", "", True), ("other", "\nmethod: {seed: 1}", False)):
        again = load(tmp_path / folder, NOISY + "replicates: 4" + more)
        search(again, noisy, 1)
        assert ([run.seed for run in runs_of(again)] == seeds[:4]) == is_same


def test_more_replicates_add_to_the_stored_ones(tmp_path):
    search(load(tmp_path, NOISY), noisy, 1)
    study = load(tmp_path, NOISY + "replicates: 3")
    search(study, noisy, 1)
    assert places(study) == [(0, None, 1), (0, None, 2), (0, None, 3)]


def test_replicates_of_different_lengths_have_no_mean(tmp_path):
    study = load(tmp_path, NOISY + "replicates: 2\noutputs: {v: {line: 1, rows: all}}\nminimize: sum(v)")
    lengths = iter([2, 3])
    with pytest.raises(rsdist.RsdistError, match="v has 2 values in one replicate and 3 in another"):
        search(study, lambda x, seed: {"v": [1.0] * next(lengths)})


def test_confirmation_gives_the_mean_of_new_seeds_and_is_not_repeated(tmp_path):
    study = load(tmp_path, NOISY + "stop: {max_evals: 30, confirm: 40}")
    status = search(study, noisy).status
    chosen, repeats = status.estimate or status.best, [run for run in runs_of(study) if run.origin == "confirm"]
    values = [noisy(**chosen.parameters, seed=run.seed)["value"] for run in repeats]
    assert len({run.seed for run in runs_of(study)}) == status.simulations == status.evaluations + 40
    found = status.confirmation
    assert (found.run, found.mean, found.spread) == pytest.approx(
        (chosen.run, statistics.mean(values), statistics.stdev(values))
    )
    assert status.best.objective < 1 and found.mean == pytest.approx(1 + (chosen.parameters["x"] - 1) ** 2, abs=0.1)
    assert search(study, pytest.fail).status.confirmation == found
    assert "In 40 repetitions with new seeds, value has a mean of" in call("status", study.path).out


def test_a_confirmation_that_was_cut_short_is_completed(tmp_path):
    def interrupted(x, seed):
        if len(runs_of(study)) == 3:
            raise KeyboardInterrupt
        return noisy(x, seed)

    study = load(tmp_path, NOISY + "stop: {max_evals: 1, confirm: 4}")
    with pytest.raises(KeyboardInterrupt):
        search(study, interrupted)
    assert search(study, noisy).status.confirmation.repeats == 4
    assert [run.replicate for run in runs_of(study)] == [1, 2, 3, 4, 5]


def test_repetitions_that_fail_are_counted_and_leave_the_point_in_use(tmp_path):
    results = iter([{"value": 1.0}, "crash", {"value": 2.0}, {"value": 4.0}])
    status = search(load(tmp_path, NOISY + "stop: {max_evals: 1, confirm: 3}"), lambda x, seed: next(results)).status
    assert (status.failed, status.best.objective, status.confirmation.failed, status.confirmation.mean) == (0, 1, 1, 3)


def test_check_shows_each_case_and_each_defined_value(tmp_path):
    study = load(tmp_path, STUDY + "constraints: [f <= 5]")
    shown = call("check", study.path).out
    expected = ["high  a = 3  w = 0.25", "share = w * f / total  (for each case)", "a point takes 2 simulations"]
    expected += ["run 0002 (case high) was simulated", "f = 10", "defined total = 4", "defined low.share = 0.375"]
    assert [text for text in [*expected, "10 is above 5 by 5 in case high"] if text not in shown] == []
    assert "run 0002 (case high) is in the store already" in call("check", study.path).out


def test_export_and_import_lose_nothing(tmp_path):
    text = STUDY.replace("low", "'=1+1'") + "replicates: 2\nstop: {confirm: 1}"

    count = itertools.count(1)

    def simulator(x, y, case):
        return "no mesh" if next(count) == 6 else bowl(x, y, case.replace("=1+1", "low"))

    first, second = load(tmp_path / "a", text), load(tmp_path / "b", text)
    status = search(first, simulator, 4).status
    assert status.failed > 0 and call("export", first.path, tmp_path / "runs.csv").code == 0
    rows = list(csv.DictReader(io.StringIO((tmp_path / "runs.csv").read_text())))
    columns = ["point", "case", "replicate", "a", "f", "total", "share", "objective"]
    assert [rows[0][name] for name in columns] == ["1", "'=1+1", "1", "1", "2.0", "4.0", "0.375", "4.0"]
    imported = call("import", second.path, tmp_path / "runs.csv").out
    assert f"Imported {status.simulations} of {status.simulations} rows" in imported and "not used" not in imported
    again = list(csv.DictReader(io.StringIO(call("export", second.path, "-").out)))
    assert [row | {"run": ""} for row in again] == [row | {"run": ""} for row in rows]
    assert "Imported 0 of" in call("import", second.path, tmp_path / "runs.csv").out


@pytest.mark.parametrize(
    ("table", "taken", "message"),
    [
        ("case,x,y,f\nlow,0,0,2\nhihg,0,0,10\n", ["low"], "line 3: the study has no case 'hihg'; did you mean high?"),
        ("case,a,x,y,f\nlow,1,0,0,2\nhigh,4,0,0,17\n", ["low"], "line 3: a is 4, but case high has another value"),
        ("a,x,y,f\n3,0,0,10\n2,0,0,5\n", ["high"], "line 3: no case has its values"),
        ("x,y,f\n0,0,2\n", [], "has no column `case`; add one that names each row's case: low, high"),
    ],
)
def test_an_imported_row_must_belong_to_a_case(tmp_path, table, taken, message):
    study = load(tmp_path, STUDY, {"runs.csv": table})
    result = call("import", study.path, tmp_path / "runs.csv")
    assert message in result.out + result.err and [run.case for run in runs_of(study)] == taken
    search(study, bowl, 1)
    assert sorted(places(study)) == [(0, 0, "high", 1), (0, 0, "low", 1)]


def test_the_report_has_a_row_for_each_case_and_keeps_its_name_as_text(tmp_path):
    study = load(tmp_path, STUDY.replace("low", "'<b>low'"))
    page = render(search(study, lambda x, y, case: bowl(x, y, case.removeprefix("<b>")), 1))
    assert "<tr><td>&lt;b&gt;low<td>1<td>0.75<td>2<td>0.375" in page and "<b>low" not in page
    assert "<tr><td>total<td>4</tr>" in page


@pytest.mark.slow
def test_kills_at_random_moments_repeat_no_finished_simulation(tmp_path):
    with closing(chaotic_study(tmp_path, seed=0, size=2, has_cases=True)) as witness:
        command, kills = torment(witness, random.Random(0), most_kills=12, controller_share=0.7)
    result = command.json
    assert (result["state"], result["failed"], result["simulations"]) == ("converged", 0, len(witness.finished()))
    assert (witness.lost_results(), witness.repeats()) == ([], [])
    assert kills["controller"] > 0 and result["best"]["objective"] < 1e-4


METALS = """\
parameters:
  x: {min: 0, max: 4}
  metal: {table: metals.csv, by: name}
simulator: {command: 'true {{ x }} {{ metal.E }} {{ seed }} %s'}
outputs: {f: {after: f}}
stop: {confirm: 2}
"""


@pytest.mark.parametrize(
    "text",
    [
        METALS % "" + "minimize: f",
        METALS % "" + "minimize: f\nreplicates: 2",
        METALS % "{{ load }}" + "minimize: sum(cases(f))\ncases: {a: {load: 1}, b: {load: 2}}",
    ],
    ids=["plain", "replicates", "cases"],
)
@pytest.mark.parametrize("rows", ["alu,2\nti,3", "steel,1.5\nalu,2\nti,3"], ids=["row removed", "cell changed"])
def test_points_that_are_set_aside_still_count_in_the_budget_and_their_repetitions_do_not(tmp_path, text, rows):
    def simulate(x, **_):
        return {"f": (x - 1) ** 4}

    before = search(load(tmp_path, text, {"metals.csv": "name,E\nsteel,1\nalu,2\nti,3"}), simulate, 6)
    after = search(load(tmp_path, text, {"metals.csv": f"name,E\n{rows}"}), simulate, 6)
    assert any(notice.startswith("not using") for notice in after.notices)
    assert (after.status.state, after.status.evaluations) == ("budget", 6)
    new = [run for number, run in after.store.contents.runs.items() if number not in before.store.contents.runs]
    assert [run for run in new if run.origin != "confirm"] == []
