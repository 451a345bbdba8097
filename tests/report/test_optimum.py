"""What the report says of the optimum, against problems whose answers are known."""

import numpy as np
import pytest

from rsdist.report.optimum import study_optimum
from tests.commands import search, study_of

BOX = "start: 0, min: -5, max: 5"
T = np.linspace(0, 1, 10)
VECTOR = "{v: {after: v, line: 1, rows: 10}}"


def analysed(tmp_path, names, goal, simulator, max_evals=None, **keys):
    parameters = names if isinstance(names, dict) else dict.fromkeys(names, BOX)
    optimum = study_optimum(search(study_of(tmp_path, parameters, goal, **keys), simulator, max_evals))
    return optimum, {row.name: row for row in optimum.rows}, " ".join(optimum.notes)


def test_standard_errors_and_correlation_of_a_straight_line(tmp_path):
    measured = 1 + 2 * (T + 2) + np.random.default_rng(0).normal(0, 0.05, 10)
    line = lambda a, b: {"v": a + b * (T + 2) - measured}  # noqa: E731
    optimum, rows, _ = analysed(tmp_path, "ab", "least_squares: [v]", line, outputs=VECTOR)
    covariance = np.polyfit(T + 2, measured, 1, cov=True)[1]
    errors = np.sqrt(covariance.diagonal())
    assert [float(rows[name].leeway[1:]) for name in "ba"] == pytest.approx(errors, rel=0.06)
    assert optimum.leeway_title == "standard error" and {row.verdict for row in optimum.rows} == {"determined"}
    assert optimum.trade_offs == [("a", "b", pytest.approx(covariance[0, 1] / errors.prod(), abs=1e-3))]


def test_a_perfect_fit_does_not_hide_parameters_that_the_data_cannot_fix(tmp_path):
    def simulator(a, b, c, idle):
        return {"v": (a + b - 1) * T + c - 2}

    optimum, rows, _ = analysed(tmp_path, ["a", "b", "c", "idle"], "least_squares: [v]", simulator, outputs=VECTOR)
    assert rows["a"].verdict == rows["b"].verdict == "poorly determined: others can make up for it"
    assert (rows["c"].verdict, rows["idle"].verdict) == ("determined", "poorly determined: it has hardly any effect")
    assert optimum.trade_offs == [("a", "b", pytest.approx(-1, abs=1e-3))]


def test_changes_are_in_the_users_sign_and_units(tmp_path):
    def simulator(x, y, k, weak):
        return {"f": 3 * y - 4 * (x - 1) ** 2 - 2 * np.log(k / 10) ** 2 - 1e-3 * (weak - 1) ** 2}

    parameters = {"x": BOX, "y": "start: 4, min: -5, max: 5", "k": "start: 1, min: 0.1, max: 1000, scale: log"}
    _, rows, _ = analysed(tmp_path, parameters | {"weak": BOX}, "maximize: f", simulator)
    assert (rows["x"].step, rows["k"].step) == ("±0.1", "±9.2%")
    assert (rows["x"].down, rows["x"].up) == pytest.approx((-0.04, -0.04), rel=0.05)
    assert rows["k"].up == pytest.approx(-2 * (np.log(1e4) / 100) ** 2, rel=0.05)
    assert (rows["y"].up, rows["y"].verdict, rows["y"].leeway) == (pytest.approx(0.3, rel=0.05), "held by its max", "")
    assert (rows["x"].verdict, rows["weak"].verdict.startswith("poorly")) == ("determined", True)


def test_an_active_constraint_gets_its_price_and_no_verdicts(tmp_path):
    goal = "maximize: x + y\nconstraints: [f <= 8, f >= -1]"
    optimum, _, notes = analysed(tmp_path, "xy", goal, lambda x, y: {"f": x * x + y * y})
    assert optimum.prices == [("f <= 8", pytest.approx(0.25, rel=0.02))]  # the slope of sqrt(2 c) at c = 8
    assert "A constraint is active" in notes and not any(row.verdict or row.leeway for row in optimum.rows)


def test_an_edge_of_failures_is_not_taken_for_a_minimum(tmp_path):
    def simulator(x, y):
        return "no mesh" if x + y > 1 else {"f": (x - 1) ** 2 + (y - 1) ** 2}

    optimum, rows, notes = analysed(tmp_path, "xy", "minimize: f", simulator, 50)
    assert "failed runs bar the way" in notes and not any(row.leeway for row in optimum.rows)
    assert rows["x"].up < 0


@pytest.mark.parametrize(("runs", "admission"), [(3, "too few successful runs"), (12, "Curvature needs about 21 runs")])
def test_few_runs_claim_little(tmp_path, runs, admission):
    def simulator(**point):
        return {"f": sum((value - 3) ** 4 for value in point.values())}

    optimum, _, notes = analysed(tmp_path, "abcde", "minimize: f", simulator, runs)
    assert admission in notes
    assert not optimum.trade_offs and not any(row.leeway or "determined" in row.verdict for row in optimum.rows)


def test_the_curvature_of_a_sharp_tip_is_not_stretched_over_a_step(tmp_path):
    def simulator(x, y):
        return {"f": np.hypot(np.hypot(x - 1, y - 2), 1e-3)}  # a cone, with its tip rounded off

    optimum, _, notes = analysed(tmp_path, "xy", "minimize: f", simulator)
    assert "do not bear out" in notes and not optimum.rows
