"""Equalities in a study: how they are read, held and modelled, and what the results say of them."""

import re

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import rsdist
from rsdist.analysis.limits import constraint_statuses
from rsdist.report.wording import constraint_detail
from tests.commands import call, search, study_of
from tests.marks import slow_after
from tests.studies import ROOT, load, refusal

SHARES = dict.fromkeys("abcd", "start: 0.25, min: 0, max: 1")
WING = {
    "alpha": "start: 2, min: -4, max: 10",
    "camber": "start: 1, min: 0, max: 6",
    "flap": "start: 0, min: -5, max: 10",
}
HEAD = """
parameters: {k: {size: 3, start: 1, min: 0, max: 9}, rho: {start: 2, min: 2, max: 2}, within: {start: 1}}
simulator: {command: 'echo {{ sum(k) }} {{ rho }} {{ within }}'}
outputs: {f: {after: f}}
minimize: f
"""


def blend(**shares):
    return {"f": float(((np.array([shares[name] for name in "abcd"]) - [0.7, 0.4, 0.2, 0.1]) ** 2).sum())}


def wing(alpha, camber, flap, **case):
    lift = 0.1 * alpha + 0.1 * camber + 0.05 * flap - 0.002 * alpha**2
    return {"CL": lift, "CD": 0.006 + 2e-4 * alpha**2 + 4e-4 * camber**2 + 1e-4 * flap**2}


def wing_study(folder, constraint):
    return study_of(folder, WING, f"minimize: CD\nconstraints: [{constraint}]", "{CL: {after: CL}, CD: {after: CD}}")


@pytest.mark.parametrize(
    ("constraints", "rows"),
    [
        (["sum(k) = 3"], [[1, 1, 1, 0, 3]]),
        (["mean(k * [3, 6, 9]) / rho == sqrt(4) - within"], [[0.5, 1, 1.5, 1, 2]]),
        (["diff(k) == 0"], [[-1, 1, 0, 0, 0], [0, -1, 1, 0, 0]]),
        (["k[0] == k[1] == 2 * within"], [[1, -1, 0, 0, 0], [0, 1, 0, -2, 0]]),
        (["cumsum(k)[1:] == [2, 3]"], [[1, 1, 0, 0, 2], [1, 1, 1, 0, 3]]),
        (["total <= 4", "k[0] <= 3", "2 * total >= 8"], [[2, 2, 2, 0, 4]]),
        (["sum(k) == 3 within 0.1", "k[0] * k[1] == 1", "abs(within) == 1", "f == 2", "k[0] / k[1] == 1"], []),
        (["2.999 <= sum(k) <= 3", "k[0] + within - 1 <= 5", "(1 if within - 1 > 0 else 0) <= 1"], []),
    ],
)
def test_which_constraints_are_linear_equalities(tmp_path, constraints, rows):
    study = load(tmp_path, f"{HEAD}define: {{total: rho * sum(k)}}\nconstraints: {constraints}")
    equalities = study.problem.equalities
    assert (equalities is None) == (not rows)
    if rows:
        found = np.delete(np.column_stack(equalities), 3, axis=1)
        assert np.linalg.matrix_rank(found) == np.linalg.matrix_rank(np.vstack([found, rows])) == len(rows)
        assert study.problem.new_space().n == 4 - len(rows)


@pytest.mark.parametrize(
    ("constraint", "inside", "outside"),
    [("f == 0.8", 0.80009, 0.80011), ("-500 == f", -500.049, -500.051), ("f == 0.8 within 0.01 * rho", 0.781, 0.779)],
)
def test_the_tolerance(tmp_path, constraint, inside, outside):
    problem = load(tmp_path, f"{HEAD}constraints: [{constraint}]").problem
    point = problem.encoding.decode(problem.start)
    assert [problem.judge(point, {"f": value}).feasible for value in (inside, outside)] == [True, False]


def test_an_equality_holds_in_each_case_with_its_own_tolerance(tmp_path):
    cases = "cases: {low: {lift: 1, slack: 0.1}, high: {lift: 2, slack: 0.5}}\nconstraints: [f == lift within slack]"
    problem = load(tmp_path, HEAD.replace("minimize: f", "minimize: low.f") + cases).problem
    point = problem.encoding.decode(problem.start)
    outputs = ({"low.f": low, "high.f": high} for low, high in ((1.05, 2.4), (1.4, 2), (1, 1.4)))
    assert [problem.judge(point, each).feasible for each in outputs] == [True, False, False]


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (["sum(k) == 3", "k[0] <= 5", "sum(k) == 4"], "constraints[2]: contradicts the equalities before it"),
        (["sum(k) == 30"], "constraints[0]: cannot hold between the min and max"),
        (["rho == 3"], "constraints[0]: is violated, and no free parameter"),
        (["f == 1 within 0"], "must be above 0"),
        (["f <= 1 within 0.1"], "`within` is for an equality"),
        (["f == 1 within tol"], "unknown name tol"),
    ],
)
def test_what_is_refused(tmp_path, constraints, message):
    assert message in refusal(tmp_path, f"{HEAD}constraints: {constraints}")


@pytest.mark.parametrize("constraints", ["a + b + c + d == 1", "a + b + c + d <= 1, a + b + c + d >= 1"])
def test_shares_that_sum_to_one(tmp_path, constraints):
    study = study_of(tmp_path, SHARES, f"minimize: f\nconstraints: [{constraints}]")
    view = search(study, blend)
    runs = [each.run for each in view.evaluations.by_number.values()]
    assert view.status.state == "converged" and len(runs) <= 25
    assert view.status.best.objective == pytest.approx(0.04) and view.status.best.parameters["d"] == 0
    assert max(abs(sum(run.parameters.values()) - 1) for run in runs) < 1e-13
    assert {each.state for run in runs for each in constraint_statuses(study.problem, run)} == {"active"}


@pytest.mark.slow
def test_stored_runs_off_a_new_equality_are_not_the_best(tmp_path):
    parameters = dict.fromkeys("abcd", "start: 0.3, min: 0, max: 1, resolution: 0.01")
    before = search(study_of(tmp_path, parameters, "minimize: f"), blend, max_evals=12)
    study = study_of(tmp_path, parameters, "minimize: f\nconstraints: [a + b + c + d == 1]")
    view = search(study, blend)
    assert before.status.best.objective < 0.04 and view.status.state == "converged"
    assert view.status.best.parameters == {"a": 0.6, "b": 0.3, "c": 0.1, "d": 0}
    (first,) = constraint_statuses(study.problem, view.evaluations.by_number[1].run)
    assert (first.state, constraint_detail(first)) == ("violated", "1 and 1.2 differ by 0.2")


@pytest.mark.parametrize(
    ("constraint", "lift"), slow_after(1, [("CL == 0.8", 0.7999), ("CL == 0.8 within 0.001", 0.799)])
)
def test_an_equality_on_an_output(tmp_path, constraint, lift):
    study = wing_study(tmp_path, constraint)
    status = search(study, wing).status
    assert status.state == "converged" and status.evaluations <= 14
    assert status.best.outputs["CL"] == pytest.approx(lift, abs=1e-7)
    assert status.best.objective == pytest.approx(0.0128999 + 0.01794 * (lift - 0.799), abs=1e-7)
    assert call("report", study.path).code == 0
    page = next(tmp_path.rglob("*.html")).read_text(encoding="utf-8")
    assert f"{lift} and 0.8 differ by" in page and "by about <b>0.0179</b> for each unit" in page


def test_an_equality_that_no_output_can_meet_is_infeasible(tmp_path):
    assert search(wing_study(tmp_path, "CL == 3"), wing).status.state == "infeasible"


def test_check_says_how_each_equality_is_treated(tmp_path):
    study = load(tmp_path, f"{HEAD}constraints: [sum(k) == 6, f == 1]")
    shown = call("check", study.path, "--no-run").out
    assert "moved from 1 to meet" in shown and "(a linear equality" in shown and "modelled; within 1e-4" in shown


def test_minimize_takes_equalities_from_its_function():
    def fun(x):
        return {"objective": x @ x, "constraints": [x[2] - 5], "equalities": [x[0] - 2, x[1] + x[2] - 3]}

    result = rsdist.minimize(fun, [0, 0, 0])
    assert result.success and result.x == pytest.approx([2, 1.5, 1.5], abs=2e-4)
    found = {each.name: each.multiplier for each in result.analysis.constraints}
    assert found.pop("constraints[0]") is None
    assert found == pytest.approx({"equalities[0]": 4, "equalities[1]": 3}, rel=1e-2)


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_every_share_of_a_fit_gets_its_standard_error(scale):
    rng = np.random.default_rng(0)
    sources = rng.random((20, 3))
    measured = sources @ [0.5, 0.3, 0.2] + 0.01 * rng.standard_normal(20)
    arguments = {"bounds": [(0.01, 1)] * 3, "constraints": LinearConstraint(np.ones(3), 1, 1), "scale": scale}
    result = rsdist.minimize(lambda x: sources @ x - measured, [0.3, 0.3, 0.4], **arguments)
    moves = np.array([[1, 0], [0, 1], [-1, -1]])
    covariance = moves @ np.linalg.inv((sources @ moves).T @ sources @ moves) @ moves.T * result.fun / 18
    rows = result.analysis.sensitivities.values()
    errors = [each.standard_error * (each.value if each.logarithmic else 1) for each in rows]
    assert errors == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.03)
    assert [len(each.balanced_by) for each in rows] == [1, 1, 1]


def test_no_parameter_on_a_bound_makes_up_for_another():
    arguments = {"bounds": [(0, 1)] * 3, "constraints": LinearConstraint(np.ones(3), 1, 1)}
    analysis = rsdist.minimize(lambda x: ((x - [0.7, 0.5, -0.4]) ** 2).sum(), [0.3, 0.3, 0.4], **arguments).analysis
    rows = analysis.sensitivities
    assert {name: each.balanced_by for name, each in rows.items()} == {"x0": ("x1",), "x1": ("x0",), "x2": ("x1",)}
    assert (rows["x0"].change_up, rows["x2"].change_up) == pytest.approx((2e-4, 0.0102), rel=1e-2)
    assert (analysis.active_bounds, analysis.caveats) == ({"x2": "min"}, ())
    assert [(each.name, each.state, each.tolerance) for each in analysis.constraints] == [
        ("x_equalities[0]", "active", 0)
    ]


def test_the_examples_in_the_docs(tmp_path):
    examples = dict(re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/equalities.md").read_text("utf-8"), re.DOTALL))
    assert load(tmp_path, examples["yaml"]).problem.new_space().n == 4
    exec(examples["python"], {})
