"""Vectors whose length differs between runs: the start point decides, and the user is told."""

import itertools
import json
import time

import numpy as np
import pytest

import rsdist
from rsdist.api.study import add_imported
from rsdist.controller.evaluations import Evaluations, has_unsized_vector
from rsdist.controller.resume import open_store
from rsdist.controller.view import view_study
from rsdist.simulator.outcome import Outcome
from rsdist.store.records import Run
from rsdist.store.store import StoreReader
from rsdist.tables.run_status import ImportedRun
from tests.commands import call, search, study_of
from tests.harness import until
from tests.studies import load

TABLE = "{v: {after: v, line: 1, rows: all, field: 2}}"
XY = dict.fromkeys("xy", "start: 1, min: -10, max: 10")
# Stops after 2 of 4 rows for x > 1.5. The start ends only once such a run is in the journal.
SOLVER = """
if [ "$1 $2" = "1.0 1.0" ]; then
    until grep -q '"v": *\\[[^],]*,[^],]*\\]' ../../journal.jsonl; do sleep 0.02; done
fi
awk "BEGIN { print \\"v\\"; for (i = 1; i <= ($1 > 1.5 ? 2 : 4); i++) printf \\"%d %.6f\\n\\", i, ($1 + 1) * i + $2 }"
"""


def rows(x, y):
    return {"v": (x + 1) * np.arange(1.0, 3 if x > 1.5 else 5) + y}


def run_at(number, x, y):
    return Run(number, {"x": x, "y": y}, Outcome({"v": rows(x, y)["v"].tolist()}))


def assert_solved(status):
    assert status.best.parameters == pytest.approx({"x": -1, "y": 0}, abs=1e-2)
    assert len(status.best.outputs["v"]) == 4


@pytest.mark.parametrize("schedule", ["async", "rounds"])
def test_a_truncated_run_that_ends_before_the_start_fails_and_is_never_the_best(tmp_path, client, caplog, schedule):
    study = load(
        tmp_path,
        f"""
        parameters: {{x: {{{XY["x"]}}}, y: {{{XY["y"]}}}}}
        simulator: {{command: 'sh {{{{ study_dir }}}}/sim.sh {{{{ x }}}} {{{{ y }}}}', keep: best, timeout: 60s}}
        outputs: {TABLE}
        least_squares: [v]
        method: {{schedule: {schedule}}}
        stop: {{max_evals: 60, target: 1e-5}}
        """,
        {"sim.sh": SOLVER},
    )
    status = rsdist.run_study(study.path, client=client, workers=4)
    assert_solved(status)
    assert status.best.directory.is_dir()
    runs = StoreReader(study.store).contents.runs
    assert next(iter(runs)) != 1 and status.failed == sum(run.parameters["x"] > 1.5 for run in runs.values()) > 0
    assert json.loads(call("status", study.path, "--json").out) == status.to_json()
    assert status.warnings[0] in caplog.text and caplog.text.count("the length of v differs") <= 2


@pytest.mark.parametrize("goal", ["least_squares: [v]", "minimize: -x\nconstraints: [v <= 99]"])
@pytest.mark.parametrize("with_start", [True, False])
def test_runs_are_judged_alike_in_every_order(tmp_path, goal, with_start):
    problem = study_of(tmp_path, XY, goal, TABLE).problem
    runs = [run_at(1, 2.0, -4.5), run_at(2, 3.0, 0.0), run_at(3, 1.2, 0.0), *[run_at(4, 1.0, 1.0)] * with_start]
    for order in itertools.permutations(runs):
        one_by_one = Evaluations(problem)
        for run in order:
            one_by_one.add(run)
        for judged in (one_by_one, Evaluations(problem, order)):
            assert {number for number, each in judged.by_number.items() if each.failure} == {1, 2}
            assert (judged.failed, judged.best.run.number, judged.needs_start) == (2, 3, not with_start)


@pytest.mark.parametrize("others", [[], [(0.0, 3.0)]])
def test_imported_runs_do_not_set_the_length(tmp_path, others):
    study = study_of(tmp_path, XY, "least_squares: [v]", TABLE)
    with open_store(study, print) as store:
        runs = [run_at(0, *point) for point in [(2.0, -4.5), (3.0, -6.0), *others]]
        add_imported(store, [ImportedRun(run.parameters, run.outcome) for run in runs], study.cases)
    view = search(study, rows, 60)
    assert_solved(view.status)
    exported = call("export", study.path, "-").out.splitlines()
    assert all("v has 2 values in this run instead of 4" in line for line in exported[1:3])


def test_a_truncated_run_in_the_store_does_not_reach_the_target_before_the_start_has_run(tmp_path):
    study = study_of(tmp_path, XY, "least_squares: [v]\nstop: {target: 5}", TABLE)
    with open_store(study, print) as store:
        add_imported(store, [ImportedRun({"x": 2.0, "y": -4.5}, Outcome({"v": [-1.5, 1.5]}))], study.cases)
    status = search(study, rows, 60).status
    assert (status.state, len(status.best.outputs["v"])) == ("target", 4)


def test_import_says_that_lengths_differ(tmp_path):
    study = study_of(tmp_path, XY, "least_squares: [v]", TABLE)
    (tmp_path / "runs.csv").write_text("x,y,v[0],v[1]\n2,0,1,\n0,0,1,2\n")
    assert "the length of v differs" in call("import", study.path, tmp_path / "runs.csv").err


def test_a_changed_start_sets_the_length_anew(tmp_path):
    cut_short = study_of(tmp_path, XY | {"x": "start: 2, min: -10, max: 10"}, "least_squares: [v]", TABLE)
    before = search(cut_short, rows, 12)
    assert len(before.status.best.outputs["v"]) == 2 and before.status.failed
    after = search(study_of(tmp_path, XY, "least_squares: [v]", TABLE), rows, 70)
    assert_solved(after.status)
    points = [tuple(run.parameters.values()) for run in after.store.contents.runs.values()]
    assert len(set(points)) == len(points)


def test_a_store_in_which_the_first_release_took_the_start_for_failed_goes_on(tmp_path):
    study = study_of(tmp_path, XY, "least_squares: [v]", TABLE)
    with open_store(study, print) as store:
        store.begin(4, 12, 0)
        store.append(run.to_record() for run in [run_at(2, 2.0, -4.5), run_at(3, 3.0, 1.0), run_at(1, 1.0, 1.0)])
        store.end("failed", "the start point failed", [1])
    assert view_study(study).status.best.run == 1
    status = search(study, rows, 60).status
    assert_solved(status)
    assert status.reused == 3


@pytest.mark.parametrize("short", [2, 1])  # a vector of one entry is taken for an objective
def test_minimize_takes_the_lengths_from_the_start_too(tmp_path, client, short):
    def fun(x):
        if (x == 1).all():
            until(lambda: any(run.parameters["x0"] > 1.5 for run in StoreReader(tmp_path).contents.runs.values()))
            time.sleep(0.2)
        return rows(*x)["v"][: short if x[0] > 1.5 else 4]

    result = rsdist.minimize(fun, [1, 1], bounds=[(-10, 10)] * 2, workers=4, client=client, store=tmp_path, target=1e-6)
    assert (result.x, len(result.outputs["residuals"])) == (pytest.approx([-1, 0], abs=1e-2), 4)
    points = [tuple(run.parameters.values()) for run in StoreReader(tmp_path).contents.runs.values()]
    assert len(set(points)) == len(points)


@pytest.mark.parametrize(
    ("goal", "waits", "reduced"),
    [("least_squares: v", True, False), ("minimize: mean(v)", False, True), ("least_squares: v - m", False, False)],
)
def test_results_wait_for_the_start_only_where_it_decides(tmp_path, goal, waits, reduced):
    study = study_of(tmp_path, XY, f"{goal}\ndata: {{m: [1, 2, 3, 4]}}", TABLE)
    assert has_unsized_vector(study.problem, run_at(1, 0.0, 0.0)) == waits
    assert bool(study.goal.outputs_of_any_length(reduced=True)) == reduced


POLAR = """
parameters: {c: {start: 3.2, min: 0, max: 6}}
simulator: {command: 'sh {{ study_dir }}/sim.sh {{ c }}'}
outputs: {cd: {after: cd, line: 1, rows: ROWS, field: 1}}
minimize: mean(cd)
cluster: {workers: 1, host: 127.0.0.1}
"""
DROPS_ROWS = """
awk "BEGIN { print \\"cd\\"; for (a = 0; a < ($1 > 3.5 ? 6 : 10); a += 2)
    printf \\"%.9f\\n\\", 0.006 + 2e-4 * a * a + 3e-4 * ($1 - 3) ^ 2 }"
"""


@pytest.mark.slow
def test_rows_that_a_mean_hides_are_said_everywhere_and_the_cure_works(tmp_path, client):
    study = load(tmp_path, POLAR.replace("ROWS", "all"), {"sim.sh": DROPS_ROWS})
    assert "write `rows: 5`" in call("check", study.path).out
    ran = call("run", study.path, "--max-evals", 10)
    (warning,) = json.loads(call("status", study.path, "--json").out)["warnings"]
    odd = [run.number for run in StoreReader(study.store).contents.runs.values() if run.parameters["c"] > 3.5]
    assert warning.startswith("WARNING, the best run may be wrong: the length of cd differs")
    assert f"it is 5 at the start point, but not in {len(odd)} of 10 runs (run {odd[0]:04d} has 3)" in warning
    assert ran.err.count("the length of cd differs") == 1
    call("report", study.path)
    page = study.path.with_suffix(".report.html").read_text()
    for shown in (ran.out, call("status", study.path).out, call("check", study.path).out, page):
        assert warning in shown

    load(tmp_path, POLAR.replace("ROWS", "5"))
    status = rsdist.run_study(study.path, client=client, max_evals=60)
    assert (status.best.parameters["c"], status.warnings) == (pytest.approx(3, abs=0.02), ())
    assert status.best.objective == pytest.approx(0.0108, abs=1e-6)


def test_extra_rows_that_fail_their_runs_are_explained(tmp_path):
    study = study_of(tmp_path, XY, "least_squares: v - m\ndata: {m: [9, 9]}", TABLE)
    status = search(study, lambda x, y: {"v": [x, y] if x < 1.5 else [x, x, y]}, 12).status
    (warning,) = status.warnings
    assert warning.startswith("Warning:") and f"The search took {status.failed} of those as failed" in warning


def test_very_many_residuals_are_not_held_twice_but_are_told_whole_and_screened(tmp_path):
    study = load(
        tmp_path,
        f"""
        parameters: {{x: {{{XY["x"]}}}, y: {{{XY["y"]}}}}}
        simulator: {{command: 'echo {{{{ x }}}} {{{{ y }}}}'}}
        outputs: {TABLE}
        least_squares: [v - 1]
        """,
    )
    vectors = [(np.linspace(0, 1, 6000) + number).tolist() for number in range(6)]
    vectors[5][4321] = -1e30
    runs = [Run(index + 1, {"x": index, "y": 0}, Outcome({"v": each})) for index, each in enumerate(vectors)]
    evaluations = Evaluations(study.problem, runs)
    assert [np.size(evaluations.to_tell(run.number).values) for run in runs] == [1] * 6
    assert np.array_equal(evaluations.values_of(evaluations.by_number[2]), np.subtract(vectors[1], 1))
    assert evaluations.best.objective == pytest.approx(np.sum(np.subtract(vectors[0], 1) ** 2))
    assert {number: each.value for number, each in evaluations.huge.items()} == {6: -1e30}
