"""Studies with discrete parameters, from the search to the store and the commands."""

import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize

import rsdist
from rsdist.analysis.optimum import analyze
from rsdist.controller.view import view_as_recorded, view_study
from rsdist.report.page import render
from tests.commands import call, search, study_of
from tests.marks import slow_after
from tests.studies import load

STIFFNESS = {"steel": 2.0, "aluminium": 0.7, "titanium": 1.1, "max": 5.0}
PIPES = "mm,price,roughness\n25.4,2,130\n254,32,120\n457.2,130,110\n"


def bars(folder, choices="steel, aluminium, titanium", pipes=PIPES, rest="constraints: [f <= 1]"):
    """Nine points. Those with the thinnest pipe, and aluminium with the middle one, are infeasible."""
    text = f"""
        parameters:
          metal: {{choices: [{choices}], start: steel}}
          pipe: {{table: pipes.csv, by: mm}}
        simulator: {{command: 'true {{{{ metal }}}} {{{{ pipe }}}} {{{{ pipe.roughness }}}}'}}
        outputs: {{f: {{after: f}}}}
        minimize: pipe.price - f
        method: {{search: global}}
        {rest}
    """
    return load(folder, text, {"pipes.csv": pipes})


def run_bars(study):
    """The view, and the points that were simulated for it."""
    simulated = []

    def simulator(metal, pipe):
        simulated.append((metal, pipe))
        return {"f": 254 / pipe / STIFFNESS[metal]}

    return search(study, simulator), simulated


@pytest.fixture
def finished(tmp_path):
    view, simulated = run_bars(bars(tmp_path))
    assert len(set(simulated)) == len(simulated) == 9
    return view


def test_a_space_that_is_used_up_says_so_in_the_users_values(finished):
    path = finished.study.path
    status = json.loads(call("status", path, "--json").out)
    assert (status["state"], json.dumps(status["best"]["parameters"])) == (
        "converged",
        '{"metal": "titanium", "pipe": 254}',
    )
    assert status["reason"] == "the space is used up: every allowed point has been run"
    shown = call("status", path).out
    assert re.search(r"parameter +metal +titanium\n", shown) and "there may be others" not in shown
    assert re.search(r"metal = aluminium +129.2063 at best, in 3 runs", shown)
    section = render(finished).partition('id="alternatives"')[2].partition("</section>")[0]
    assert re.findall(r"<tr><td>(\w+)", section) == ["titanium", "steel", "aluminium", "pipe"]
    assert "not feasible in 1 run" in section


@pytest.mark.parametrize(
    ("constraint", "state", "runs"),
    [("f <= 0", "infeasible", 9), ("pipe.price <= 50", "converged", 6)],
)
def test_used_up_under_constraints(tmp_path, constraint, state, runs):
    status = run_bars(bars(tmp_path, rest=f"constraints: [{constraint}]"))[0].status
    assert (status.state, status.evaluations) == (state, runs) and "used up" in status.reason
    assert status.is_used_up and view_study(bars(tmp_path, rest=f"constraints: [{constraint}]")).status.is_used_up
    longer = bars(tmp_path, pipes=PIPES + "150,20,125\n", rest=f"constraints: [{constraint}]")
    assert view_study(longer).status.state == "interrupted"


def test_a_sample_runs_dear_points_too(tmp_path):
    text = "parameters: {n: {min: 1, max: 5, integer: true}}\nsimulator: {command: 'true {{ n }}'}\nminimize: n"
    status = search(replace(load(tmp_path, text), is_sample=True), lambda n: {"value": 0}, max_evals=9).status
    assert (status.state, status.evaluations) == ("converged", 5)


@pytest.mark.parametrize(
    ("change", "new", "best", "notice"),
    slow_after(
        2,
        [
            ({"choices": "titanium, steel, aluminium"}, set(), ("titanium", 254), ""),
            ({"pipes": PIPES.replace(",130,110", ",3,110")}, set(), ("aluminium", 457.2), ""),
            ({"pipes": PIPES + "150,20,125\n"}, {(each, 150) for each in list(STIFFNESS)[:3]}, ("steel", 150), ""),
            (
                {"choices": "max, steel, aluminium"},
                {("max", each) for each in (25.4, 254, 457.2)},
                ("steel", 254),
                "no longer",
            ),
            (
                {"pipes": PIPES.replace("254,32,120\n", "")},
                set(),
                ("aluminium", 457.2),
                "3 runs with a choice, or a row",
            ),
            (
                {"pipes": PIPES.replace(",120", ",99")},
                {(each, 254) for each in list(STIFFNESS)[:3]},
                ("titanium", 254),
                "cells",
            ),
        ],
    ),
    ids=["reordered", "new price", "new row", "other choice", "row removed", "input changed"],
)
def test_a_list_that_changes_keeps_the_runs_that_still_hold(finished, tmp_path, change, new, best, notice):
    study = bars(tmp_path, **change)
    notices = view_as_recorded(study).notices
    assert [notice in each for each in notices] == [True] * bool(notice)
    assert (view_study(study).status.state == "converged") == (not new)
    view, simulated = run_bars(study)
    assert (sorted(simulated), tuple(view.status.best.parameters.values())) == (sorted(new), best)


def test_a_run_off_the_list_stays_in_use_and_is_never_the_best(tmp_path):
    def study(values):
        return load(tmp_path, f"parameters: {{g: {{values: {values}}}}}\nsimulator: {{command: 'echo {{{{ g }}}}'}}")

    def simulator(g):
        return {"value": (g - 2) ** 2}

    assert search(study([1, 2, 3.5]), simulator).status.best.parameters == {"g": 2}
    view = search(study([1, 3.5]), simulator)
    assert (view.status.best.parameters, len(view.evaluations.by_number), view.notices) == ({"g": 1}, 3, [])


def test_export_and_import(finished, tmp_path):
    call("export", finished.study.path, file := tmp_path / "runs.csv")
    rows = list(csv.DictReader(file.read_text().splitlines()))
    assert {(row["metal"], row["pipe"]) for row in rows} >= {("titanium", "457.2"), ("steel", "254")}
    other = bars(tmp_path / "other", "max, titanium, aluminium, steel")
    assert "Imported 9 of 9" in call("import", other.path, file).out
    file.write_text("metal,pipe,f\nmax,254.0,0.95\nSTEEL,254,0.5\nstel,254,1\nmax,300,1\n,254,1\n")
    out = call("import", other.path, file).out
    for text in (
        "1 new",
        "1 duplicate",
        "did you mean steel?",
        "pipe = 300.0 is not in pipes.csv",
        "no value for metal",
    ):
        assert text in out
    assert json.dumps(view_study(other).status.best.parameters) == '{"metal": "max", "pipe": 254}'
    rougher = bars(tmp_path / "other", "max, titanium, aluminium, steel", PIPES.replace(",120", ",99"))
    assert view_as_recorded(rougher).notices == [
        "not using 4 runs whose input came from cells of a table that have changed"
    ]


@pytest.mark.slow
def test_a_sample_is_charted_by_the_names_of_its_values(tmp_path):
    text = """
        parameters:
          x: {min: 0.1, max: 4, scale: log}
          g: {values: [0.8, 1.25, 2]}
          m: {choices: [steel, a<b, titanium]}
        simulator: {command: 'true {{ x }} {{ g }} {{ m }}'}
    """
    sample = replace(load(tmp_path, text), is_sample=True)
    page = render(search(sample, lambda x, g, m: {"value": x + 2 * g + len(m) / 2}, max_evals=30))
    for name in ("box", "parameters"):
        section = page.partition(f'id="{name}"')[2].partition("</section>")[0]
        assert {"steel", "a&lt;b", "titanium", "1.25", "0.1"} <= set(re.findall(r">([^<>]+)</text>", section))
    assert "mathdefault" not in page


def test_there_is_no_derivative_by_a_discrete_parameter(tmp_path):
    text = """
        parameters: {x: {min: -2, max: 2}, n: {min: 1, max: 9, integer: true}, m: {choices: [a, b]}}
        simulator: {command: 'true {{ x }} {{ n }} {{ m }}'}
    """
    view = search(load(tmp_path, text), lambda x, n, m: {"value": (x - 0.1 * n) ** 2 + (n - 3.2) ** 2 + (m == "a")})
    assert view.status.best.parameters == {"x": pytest.approx(0.3, abs=1e-3), "n": 3, "m": "b"}
    analysis = analyze(view.evaluations, view.search.engine, view.status.state)
    assert list(analysis.sensitivities) == ["x"] and "discrete" in analysis.caveats
    assert analysis.sensitivities["x"].change_up == pytest.approx(0.04**2, rel=0.1)
    assert {name: [each.value for each in near] for name, near in analysis.alternatives.items()} == {
        "n": [2, 3, 4],
        "m": ["a", "b"],
    }


def test_a_real_shell_and_warm_starts(tmp_path):
    text = """
        parameters: {n: {min: 1, max: 2, integer: true}, m: {choices: [a b, $c]}}
        simulator: {command: 'echo {{ m }} > metal; cat {{ nearest_run }}/metal > before; expr {{ n }} + 1'}
        method: {search: global}
        cluster: {kind: local, host: 127.0.0.1}
    """
    result = rsdist.run_study(load(tmp_path, text).path)
    assert (result.state, result.failed, result.best.objective) == ("converged", 0, 2)
    runs = sorted((tmp_path / "study.rsdist/runs").iterdir())
    assert sorted((each / "metal").read_text() for each in runs) == ["$c\n", "$c\n", "a b\n", "a b\n"]
    assert (runs[-1] / "before").read_text() == (runs[-1] / "metal").read_text()


@pytest.mark.parametrize("through_scipy", [False, True])
def test_in_python(through_scipy, tmp_path):
    calls = []

    def fun(x):
        calls.append(tuple(x))
        return (x[0] - 2.7) ** 2 + (x[1] - 1.1) ** 2 + [2, 3, 0][int(x[2])]

    bounds = [(0, 5), (None, None), (0, 2)]
    kinds = {"integrality": [1, 0, 0], "values": {1: [0.8, 1.2, 2]}, "categorical": [2], "store": tmp_path}
    if through_scipy:
        result = scipy.optimize.minimize(fun, [0.2, 2, 0], method=rsdist.scipy_method, bounds=bounds, options=kinds)
    else:
        result = rsdist.minimize(fun, [0.2, 2, 0], bounds=bounds, **kinds)
    assert (result.success, result.x.tolist(), len(set(calls))) == (True, [3, 1.2, 2], len(calls))
    assert np.isin(np.array(calls)[:, 1], [0.8, 1.2, 2]).all() and not (np.array(calls)[:, ::2] % 1).any()
    assert (result.analysis.sensitivities, result.analysis.active_bounds) == ({}, {})
    assert [each.value for each in result.analysis.alternatives["x2"]] == [0, 1, 2]


def test_an_import_names_the_rows_off_an_equality_and_counts_no_repetition_as_a_point(tmp_path):
    rest = "constraints: [x + y == 1]\nminimize: f\nstop: {max_evals: 2, confirm: 1}"
    study = study_of(tmp_path, {"x": "min: 0, max: 1", "y": "min: 0, max: 1"}, rest)
    (tmp_path / "runs.csv").write_text("x,y,replicate,f\n0.5,0.5,1,3\n0.5,0.5,2,3.1\n0.333,0.666,1,2\n")
    imported = call("import", study.path, tmp_path / "runs.csv")
    assert "2 new" in imported.out and "line 4: it is off a linear equality" in imported.out
    assert "counts all 2 " in imported.err


def test_a_real_that_is_written_as_a_whole_number_keeps_its_standard_error(tmp_path):
    text = """
        parameters: {E: {start: 30000, min: 0, max: 100000}, y: {start: 3, min: 0, max: 10}}
        simulator: {command: 'true {{ E:d }} {{ y }}'}
        outputs: {v: {rows: 6}}
        data: {seen: [6.1, 9.8, 14.3, 17.9, 22.2, 25.7]}
        least_squares: [v - seen]
    """
    loads = np.arange(1, 7) / 1e4
    view = search(load(tmp_path, text), lambda E, y: {"v": E * loads + y})
    found = analyze(view.evaluations, view.search.engine, view.status.state).sensitivities
    _, covariance = np.polyfit(loads, [6.1, 9.8, 14.3, 17.9, 22.2, 25.7], 1, cov=True)
    assert [found[name].standard_error for name in "Ey"] == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.01)
