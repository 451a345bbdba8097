"""The analysis of the optimum, against problems whose answers are known."""

import numpy as np
import pytest

from rsdist.analysis.optimum import analyze
from rsdist.analysis.results import Caveat, Criterion, Determination
from rsdist.report import optimum as words
from tests.commands import search, study_of

BOX = "start: 0, min: -5, max: 5"
T = np.linspace(0, 1, 10)
VECTOR = "{v: {after: v, line: 1, rows: 10}}"


def analysed(tmp_path, names, goal, simulator, max_evals=None, **keys):
    """The analysis, its sensitivities, and the page's notes on it."""
    parameters = names if isinstance(names, dict) else dict.fromkeys(names, BOX)
    view = search(study_of(tmp_path, parameters, goal, **keys), simulator, max_evals)
    analysis = analyze(view.evaluations, view.search.engine, view.status.state)
    return analysis, analysis.sensitivities, words.notes(analysis, has_failures=view.status.failed > 0)


def is_unjudged(sensitivity):
    return sensitivity.determination is sensitivity.standard_error is sensitivity.leeway is None


def test_standard_errors_and_correlation_of_a_straight_line(tmp_path):
    measured = 1 + 2 * (T + 2) + np.random.default_rng(0).normal(0, 0.05, 10)
    line = lambda a, b: {"v": a + b * (T + 2) - measured}  # noqa: E731
    analysis, rows, _ = analysed(tmp_path, "ab", "least_squares: [v]", line, outputs=VECTOR)
    covariance = np.polyfit(T + 2, measured, 1, cov=True)[1]
    errors = np.sqrt(covariance.diagonal())
    assert [rows[name].standard_error for name in "ba"] == pytest.approx(errors, rel=0.06)
    assert analysis.criterion is Criterion.RESIDUAL_VARIANCE
    assert {row.determination for row in rows.values()} == {Determination.DETERMINED}
    assert analysis.correlations == {("a", "b"): pytest.approx(covariance[0, 1] / errors.prod(), abs=1e-3)}
    assert (
        words.width_title(analysis) == "standard error" and words.width(rows["a"]) == f"±{rows['a'].standard_error:.2g}"
    )


def test_a_perfect_fit_does_not_hide_parameters_that_the_data_cannot_fix(tmp_path):
    def simulator(a, b, c, idle):
        return {"v": (a + b - 1) * T + c - 2}

    analysis, rows, _ = analysed(tmp_path, ["a", "b", "c", "idle"], "least_squares: [v]", simulator, outputs=VECTOR)
    assert [row.determination for row in rows.values()] == ["compensated", "compensated", "determined", "no_effect"]
    assert words.trade_offs(analysis) == [("a", "b", pytest.approx(-1, abs=1e-3))]


def test_changes_are_in_the_users_sign_and_units(tmp_path):
    def simulator(x, y, k, weak):
        return {"f": 3 * y - 4 * (x - 1) ** 2 - 2 * np.log(k / 10) ** 2 - 1e-3 * (weak - 1) ** 2}

    parameters = {"x": BOX, "y": "start: 4, min: -5, max: 5", "k": "start: 1, min: 0.1, max: 1000, scale: log"}
    analysis, rows, _ = analysed(tmp_path, parameters | {"weak": BOX}, "maximize: f", simulator)
    assert (rows["x"].step, rows["k"].step) == pytest.approx((0.1, np.log(1e4) / 100))
    assert (rows["x"].change_down, rows["x"].change_up) == pytest.approx((-0.04, -0.04), rel=0.05)
    assert rows["k"].change_up == pytest.approx(-2 * (np.log(1e4) / 100) ** 2, rel=0.05)
    assert rows["y"].change_up == pytest.approx(0.3, rel=0.05)
    assert analysis.active_bounds == {"y": "max"} and is_unjudged(rows["y"])
    assert rows["x"].determination is Determination.DETERMINED
    assert rows["x"].leeway == pytest.approx(np.sqrt(analysis.worsening / 4), rel=0.05)
    assert rows["weak"].determination in (Determination.WIDE, Determination.NO_EFFECT)
    assert [(words.length(rows[name], rows[name].step), words.remark(analysis, name)) for name in "xyk"] == [
        ("±0.1", "determined"),
        ("±0.1", "held by its max"),
        ("±9.2%", "determined"),
    ]


def test_an_active_constraint_gets_its_multiplier_and_no_verdicts(tmp_path):
    goal = "maximize: x + y\nconstraints: [x >= -4, f <= 8, f >= -1]"
    analysis, rows, _ = analysed(tmp_path, "xy", goal, lambda x, y: {"f": x * x + y * y})
    slope = pytest.approx(0.25, rel=0.02)  # of sqrt(2 c) at c = 8
    found = [(each.name, each.state, each.multiplier) for each in analysis.constraints]
    assert found == [("x >= -4", "met", None), ("f <= 8", "active", slope), ("f >= -1", "met", None)]
    assert analysis.constraint_changes == {"f <= 8": pytest.approx({"x": 0.4, "y": 0.4}, rel=0.02)}
    assert Caveat.ACTIVE_CONSTRAINT in analysis.caveats and all(map(is_unjudged, rows.values()))


@pytest.mark.slow
def test_an_edge_of_failures_is_not_taken_for_a_minimum(tmp_path):
    def simulator(x, y):
        return "no mesh" if x + y > 1 else {"f": (x - 1) ** 2 + (y - 1) ** 2}

    analysis, rows, notes = analysed(tmp_path, "xy", "minimize: f", simulator, 50)
    assert Caveat.CAN_IMPROVE in analysis.caveats and all(row.leeway is None for row in rows.values())
    assert rows["x"].change_up < 0 and "failed runs bar the way" in notes[-1]


@pytest.mark.parametrize(
    ("runs", "caveat", "admission"),
    [(3, Caveat.NO_MODEL, "too few successful runs"), (12, Caveat.CURVATURE_NEEDS_RUNS, "needs about 21 runs")],
)
def test_few_runs_claim_little(tmp_path, runs, caveat, admission):
    def simulator(**point):
        return {"f": sum((value - 3) ** 4 for value in point.values())}

    analysis, rows, notes = analysed(tmp_path, "abcde", "minimize: f", simulator, runs)
    assert caveat in analysis.caveats and admission in notes[-1]
    assert not analysis.correlations and all(map(is_unjudged, rows.values()))


@pytest.mark.slow
def test_the_curvature_of_a_sharp_tip_is_not_stretched_over_a_step(tmp_path):
    def simulator(x, y):
        return {"f": np.hypot(np.hypot(x - 1, y - 2), 1e-3)}  # a cone, with its tip rounded off

    analysis, rows, _ = analysed(tmp_path, "xy", "minimize: f", simulator)
    assert analysis.caveats == (Caveat.SLOPES_MISFIT,) and not rows
