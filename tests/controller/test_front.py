"""Studies with several objectives: what is refused, the front of the stored runs, and the commands that show it."""

import csv
import io
import json
import re
from itertools import product

import numpy as np
import pytest
from rich.console import Console

import rsdist
from rsdist.cli.display.live import LiveView
from rsdist.controller.evaluations import Evaluations
from rsdist.controller.view import view_study
from rsdist.report.page import render
from rsdist.report.wording import next_step
from rsdist.simulator.outcome import Outcome
from rsdist.store.records import Run
from tests.commands import call, search, study_of
from tests.marks import slow_after
from tests.studies import load, refusal

BOX = {"x": "start: 0.3, min: -1, max: 2", "y": "start: 0.5, min: -1, max: 1"}
OUTPUTS = "{a: {after: a}, b: {after: b}}"
BOTH = "minimize: a\nmaximize: b\n"
SHELL = """parameters: {x: {min: -1, max: 2}, y: {start: 0.5, min: -1, max: 1}}
simulator:
  command: awk -v x={{ x }} -v y={{ y }} 'BEGIN {print "a", x*x + y*y; print "b", (x-1)^2 + y*y}'
outputs: {a: {after: a}, b: {after: b}}
"""


def bowls(x, y, **_):
    """The best trade-offs have y = 0 and x from 0 to 1."""
    return {"a": x**2 + y**2, "b": -((x - 1) ** 2) - y**2}


def unbeaten(costs):
    """By the definition: the rows that no other dominates, and of equal ones the first."""
    return [
        row
        for row, own in enumerate(costs)
        if not any((other <= own).all() and (index < row or (other < own).any()) for index, other in enumerate(costs))
    ]


def exported(study):
    return list(csv.DictReader(io.StringIO(call("export", study.path, "-").out)))


def with_rows(folder, goal, rows):
    study = study_of(folder, {"x": "min: 0, max: 100"}, goal, OUTPUTS)
    (folder / "runs.csv").write_text("x,a,b\n" + "".join(f"{x},{a},{b}\n" for x, (a, b) in enumerate(rows)))
    assert call("import", study.path, folder / "runs.csv").code == 0
    return study


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ("minimize: a, b", "and a list as [a, b]"),
        ("minimize: {light: a, stiff: b}", ":5: minimize: must be an expression or a list of them; to name one"),
        ("minimize: []", ":5: minimize: is empty"),
        ("minimize: [a, b]\nmaximize:\n- x\n- y\n- a * b", ":9: maximize[2]: the study has 5 objectives"),
        ("minimize: [a + b, a+b]", ":5: minimize[1]: a+b is an objective already"),
        ("minimize:\n- a\n- c", ":7: minimize[1]: "),
        ("minimize: [a, b]\nleast_squares: [a]", ":6: least_squares: cannot be given together with minimize; to"),
        (BOTH + "stop: {target: 1}", ":7: stop.target: is for one objective"),
        (BOTH + "method: {search: local}", ":7: method.search: a local search cannot find the front"),
        (BOTH + "method: {restarts: 2}", ":7: method.restarts: is for a local search"),
        ("cases: [c, d]\nminimize: [sum(cases(a)), b]", ":6: minimize[1]: has a value for each case"),
    ],
)
def test_what_is_refused(tmp_path, goal, message):
    assert message in refusal(tmp_path, SHELL + goal)


def test_a_front_needs_a_box_and_a_list_of_one_does_not(tmp_path):
    text = SHELL.replace("min: -1, max: 1", "min: -1")
    assert ":1: parameters.y: the search for the front of several objectives needs a box" in refusal(
        tmp_path, text + BOTH
    )
    listed, plain = (load(tmp_path, f"{text}minimize: {each}").problem for each in ("[a]", "a"))
    assert (listed.fingerprint, listed.search, listed.has_front) == (plain.fingerprint, "local", False)


@pytest.mark.parametrize("seed", slow_after(3, range(9)))
def test_the_front_is_the_same_whatever_the_order_of_the_runs(tmp_path, seed):
    rng, count = np.random.default_rng(seed), 2 + seed % 3
    others = ", ".join(f"'v[{index}]'" for index in range(1, count))
    goal = f"maximize: v[0]\nminimize: [{others}]\nconstraints:\n- v[4] >= 1"
    problem = study_of(tmp_path, {"x": "min: 0, max: 100"}, goal, "{v: {after: v, line: 1, rows: 5}}").problem
    values = rng.integers(0, 5, (60, 5)).astype(float)  # many ties
    runs = [Run(row, {"x": float(row)}, Outcome({"v": each.tolist()})) for row, each in enumerate(values)]
    feasible = np.flatnonzero(values[:, 4] >= 1)
    expected = set(feasible[unbeaten((values * [-1, 1, 1, 1, 1])[feasible, :count])])
    at_once, in_turn = Evaluations(problem, runs), Evaluations(problem)
    for row in rng.permutation(60):
        in_turn.add(runs[row])
        if rng.random() < 0.6:
            assert in_turn.best is None or in_turn.best in in_turn.front.members
    assert at_once.front.landmarks.numbers == in_turn.front.landmarks.numbers == expected
    assert at_once.best.run.number == in_turn.best.run.number
    in_turn.remove({at_once.best.run.number})
    assert at_once.best.run.number not in in_turn.front.landmarks.numbers


ROWS = [(0, 0), (1, 8), (4, 9), (10, 10), (5, 5), ("NaN", 1), (1, 8)]


def test_status_gives_the_front_its_ends_and_its_knee(tmp_path):
    study = with_rows(tmp_path, "maximize: 2 * b\nminimize: a", ROWS)
    result = json.loads(call("status", study.path, "--json").out)
    assert [list(each["objectives"].items()) for each in result["front"]] == [
        [("2 * b", b), ("a", a)] for b, a in ((20, 10), (18, 4), (16, 1), (0, 0))
    ]
    assert result["best"] == result["front"][2]
    screen = io.StringIO()
    Console(file=screen, width=100).print(LiveView(study, io.StringIO()).picture(view_study(study).status))
    for shown in (call("status", study.path).out, screen.getvalue()):
        assert "4 designs" in shown
        assert re.search(
            r"highest 2 \* b +run 0004 +20 +10\n +lowest a +run 0001 +0 +0\n +knee +run 0002 +16 +1", shown
        )


def test_a_constraint_on_an_objective_narrows_the_front(tmp_path):
    study = with_rows(tmp_path, BOTH + "constraints: [1 <= a <= 4]", ROWS)
    assert view_study(study).status.front_runs == {2, 3}
    nothing = view_study(study_of(tmp_path, {"x": "min: 0, max: 100"}, BOTH + "constraints: [a >= 11]", OUTPUTS)).status
    assert (nothing.front, nothing.best, nothing.nearest.objectives) == ((), None, {"a": 10, "b": 10})


def test_an_export_marks_the_front_and_is_imported_again(tmp_path):
    study = with_rows(tmp_path / "first", BOTH, ROWS)
    rows = exported(study)
    assert [row["front"] for row in rows] == ["true"] * 4 + ["false"] * 3
    assert [(row["objective[0]"], row["objective[1]"]) for row in rows[4:6]] == [("5.0", "5.0"), ("", "")]
    call("export", study.path, tmp_path / "all.csv")
    for name, goal in (("same", BOTH), ("single", "minimize: a")):
        other = study_of(tmp_path / name, {"x": "min: 0, max: 100"}, goal, OUTPUTS)
        assert call("import", other.path, tmp_path / "all.csv").out.count("not used") == 0
        assert (exported(other) == rows) if name == "same" else ("front" not in exported(other)[0])
    taken = study_of(tmp_path / "first", {"x": "min: 0, max: 100"}, BOTH + "define: {front: 2 * x}", OUTPUTS)
    assert (exported(taken)[1]["front"], exported(taken)[1]["rsdist.front"]) == ("2.0", "true")


@pytest.mark.slow
def test_one_objective_and_several_take_over_each_others_store(tmp_path):
    calls = []

    def simulator(x, y):
        calls.append((x, y))
        return "diverged" if x > 1.5 else bowls(x, y)

    single = search(study_of(tmp_path, BOX, "minimize: a", OUTPUTS), simulator).status
    both = study_of(tmp_path, BOX, BOTH, OUTPUTS)
    assert (single.state, view_study(both).status.state) == ("converged", "interrupted")
    search(both, simulator, single.evaluations + 10)
    status = search(both, simulator, single.evaluations + 30).status
    assert (status.state, status.ends[0].objective) == ("budget", pytest.approx(0, abs=1e-6))
    assert len(status.front) >= 10 and status.best.parameters == pytest.approx({"x": 0.5, "y": 0}, abs=0.2)
    refined = search(study_of(tmp_path, BOX, "minimize: a\nconstraints: [b >= -0.09]", OUTPUTS), simulator).status
    assert (refined.state, refined.front, refined.best.objective) == ("converged", (), pytest.approx(0.49, abs=1e-4))
    assert len(set(calls)) == len(calls) == refined.evaluations < status.evaluations + 25


@pytest.mark.slow
def test_a_front_that_has_stopped_growing_says_so_until_the_study_changes(tmp_path):
    def simulator(x):
        return bowls(x, 0)

    study = study_of(tmp_path, {"x": BOX["x"]}, BOTH + "stop: {tolerance: 0.05}", OUTPUTS)
    count = search(study, simulator).status.evaluations
    assert call("status", study.path).out.startswith("Converged: the front has stopped growing") and count < 100
    assert search(study, simulator).status.evaluations == count
    study = study_of(tmp_path, {"x": BOX["x"]}, BOTH + "stop: {tolerance: 0}", OUTPUTS)
    assert view_study(study).status.state == "interrupted"
    assert search(study, simulator, count + 2).status.evaluations == count + 2


@pytest.mark.slow
def test_cases_noise_and_a_confirmed_knee(tmp_path):
    def simulator(x, y, case, seed):
        return {name: value + np.random.default_rng(seed).normal(0, 0.01) for name, value in bowls(x, y).items()}

    goal = "cases: {c: {w: 1}, d: {w: 2}}\nminimize: sum(cases(w * a))\nmaximize: c.b\nstop: {confirm: 4}"
    study = load(tmp_path, SHELL.replace("awk", "awk -v s={{ seed }}") + goal)
    status = search(study, simulator, 20).status
    repeated = status.to_json()["confirmation"]["by_objective"]
    assert (status.simulations, status.confirmation.run) == (48, status.best.run)
    assert {name: each["mean"] for name, each in repeated.items()} == pytest.approx(status.best.objectives, abs=0.1)
    assert re.search(r"4 repetitions of the knee .* has a mean of .*; c\.b has a mean", call("status", study.path).out)
    assert sum(row["front"] == "true" for row in exported(study)) == 2 * len(status.front)


@pytest.mark.slow
def test_with_real_workers_only_the_fronts_directories_are_kept(tmp_path):
    study = load(tmp_path, SHELL.replace("simulator:", "simulator:\n  keep: best") + "minimize: [a, b]")
    assert "objective: a = 0.5\n  objective: b = 0.5" in call("check", study.path).out
    assert call("sample", study.path, "--runs", 7).code == 0
    ran = call("run", study.path, "--max-evals", 20, "--workers", 2, "--json")
    front = json.loads(ran.out)["front"]
    assert 2 < len(front) < 20 and "it joins the front" in ran.err and "`minimize: a` with `b <= 0." in ran.err
    assert {each["directory"] for each in front} == set(map(str, (study.store / "runs").iterdir()))


def two_bowls(x):
    a, b = bowls(*x).values()
    return {"objectives": [a, -b], "constraints": [a - 0.81]}


@pytest.mark.slow
def test_minimize_learns_the_number_of_objectives_from_fun_or_its_store(tmp_path):
    arguments, seen = {"bounds": [(-1, 2), (-1, 1)], "store": tmp_path}, []
    first = rsdist.minimize(
        two_bowls,
        [0.3, 0.5],
        max_evals=12,
        callback=lambda intermediate_result: seen.append(intermediate_result.fun),
        **arguments,
    )
    result = rsdist.minimize(two_bowls, [0.3, 0.5], max_evals=30, **arguments)
    np.testing.assert_array_equal(seen[-1], first.fun)
    assert (result.nfev, result.reused, result.state, result.success) == (30, 12, "budget", True)
    x, objectives = result.front
    np.testing.assert_array_equal(objectives, [two_bowls(each)["objectives"] for each in x])
    assert len(unbeaten(objectives)) == len(x) >= 8 and objectives[:, 0].max() <= 0.81
    assert result.fun.tolist() == two_bowls(result.x)["objectives"] and result.fun.tolist() in objectives.tolist()
    assert result.analysis.constraints[0].state == "met"


def test_scipy_passes_the_objectives_on(capsys):
    from scipy.optimize import minimize

    options = {"maxfev": 8, "disp": True}
    result = minimize(two_bowls, [0.3, 0.5], method=rsdist.scipy_method, bounds=[(-1, 2)], options=options)
    assert len(result.front.x) and f"value: {result.fun[0]:g}, {result.fun[1]:g}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"bounds": None}, "bounds"), ({"target": 9}, "target is for one"), ({"restarts": 1}, "restarts is for one")],
)
def test_what_minimize_refuses_after_one_call(arguments, message):
    calls = []
    with pytest.raises(ValueError, match=message):
        rsdist.minimize(lambda x: calls.append(x) or two_bowls(x), [0.3, 0.5], **{"bounds": [(-1, 2)] * 2} | arguments)
    assert len(calls) == 1


@pytest.mark.slow
def test_a_small_discrete_space_gives_its_whole_front(tmp_path):
    stiffness, density = {"steel": 21, "<b>alu": 7, "lead": 2}, {"steel": 8, "<b>alu": 3, "lead": 11}

    def simulator(metal, ribs, gauge):
        return {"a": density[metal] * (ribs + 2) * gauge, "b": stiffness[metal] * ribs * gauge**2}

    kinds = {
        "metal": "choices: [steel, <b>alu, lead]",
        "ribs": "min: 1, max: 3, integer: true",
        "gauge": "values: [1, 1.5]",
    }
    study = study_of(tmp_path, kinds, BOTH + "stop: {tolerance: 0}", OUTPUTS)
    view = search(study, simulator)
    points = list(product(stiffness, (1, 2, 3), (1, 1.5)))
    expected = {
        points[row] for row in unbeaten(np.array([list(simulator(*each).values()) for each in points]) * [1, -1])
    }
    assert (view.status.state, view.status.evaluations) == ("converged", 18) and view.status.is_used_up
    assert next_step(study, view.status).startswith("The front is complete")
    assert {tuple(each.parameters.values()) for each in view.status.front} == expected
    along = re.search(r'(?s)<section id="along">(.*?)</section>', render(view))[1]
    assert {"steel", "&lt;b&gt;alu", "1.5"} <= set(re.findall(r">([^<]*)</text>", along)) and "<b>alu" not in along


@pytest.mark.slow
def test_equalities_hold_all_along_the_front_and_an_objective_may_need_no_output(tmp_path):
    parameters = dict.fromkeys("xyz", "min: 0, max: 1")
    goal = "maximize: x\nminimize: a\nconstraints: [x + y + z == 1, b == 0 within 0.01]"
    study = study_of(tmp_path, parameters, goal, OUTPUTS)
    np.testing.assert_array_equal(study.goal.known_costs({"x": 0.2, "y": 0.4, "z": 0.4}), [-0.2, np.nan])
    front = search(study, lambda x, y, z: {"a": x**2 + y**2, "b": y - z}, 20).status.front
    x, y, z = np.transpose([list(each.parameters.values()) for each in front])
    assert x + y + z == pytest.approx(1) and abs(y - z).max() <= 0.01
    assert len(front) >= 8 and np.ptp(x) > 0.5


@pytest.mark.parametrize(("before", "after"), [(1, 2), (2, 1), (2, 3)])
def test_minimize_refuses_a_store_with_another_number_of_objectives(tmp_path, before, after):
    def solve(count, max_evals):
        arguments = {"bounds": [(0, 1)], "store": tmp_path / "store", "max_evals": max_evals}
        return rsdist.minimize(lambda x: {"objectives": [x[0], -x[0], x[0] ** 2][:count]}, [0.5], **arguments)

    solve(before, 2)
    with pytest.raises(rsdist.RsdistError, match=f"fun returned {after} .* the calls in the store have {before}"):
        solve(after, 4)
    assert solve(before, 3).failed == 0
