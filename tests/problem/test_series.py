"""The functions for time series, and gaps in the data."""

import numpy as np
import pytest

from rsdist.problem import series
from rsdist.problem.parser import parse_expression
from rsdist.problem.values import Undefined
from tests.commands import call, search, study_of
from tests.studies import PARAMETERS, SIMULATOR, load, refusal

GAP = np.nan
VALUES = {"t": np.array([0.0, 1, 2, 4]), "q": np.array([1.0, 5, 3, 7]), "obs": np.array([2.0, GAP, 4, 9])}


def evaluate(text, **others):
    values = VALUES | {name: np.array(value, dtype=float)[()] for name, value in others.items()}
    return parse_expression(text, values).evaluate(values)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("interp([0.5, 3, 4], t, q)", [3, 5, 7]),
        ("interp(0.5, t, q)", 3),
        ("interp(-3, -t, q)", 5),
        ("interp(4.000001, t, q)", 7),
        ("interp([0.5, 1, 1.5], [0, 1, 1, 2], [0, 2, 10, 20])", [1, 10, 15]),
        ("interp([0, 0.5, 2, 3], t, obs)", [2, GAP, 4, 6.5]),
        ("interp(obs / 4, t, q)", [3, GAP, 5, 3.5]),
        ("std(q)", 5**0.5),
        ("median(q)", 4),
        ("corr(q, 1 - 2 * q)", -1),
        ("diff(q)", [4, -2, 4]),
        ("cumsum(q)", [1, 6, 9, 16]),
        ("trapezoid(q, t)", 17),
        ("trapezoid(q)", 12),
        ("t[argmax(q)] + t[argmin(-q[:3])]", 5),
        ("q[:argmax(q)]", [1, 5, 3]),
        ("q[len(q) - 1]", 7),
        ("q[t > 1]", [3, 7]),
        ("q[0 < t <= 2 and not q == 5 or t == 0]", [1, 3]),
        ("where(q > 4, q, 0)", [0, 5, 0, 7]),
        ("where(q[0] > 4, 1, 2)", 2),
        ("q - obs", [-1, GAP, -1, -2]),
        ("[sum(obs), mean(obs), median(obs), min(obs), max(obs), len(obs), argmax(obs)]", [15, 5, 4, 2, 9, 3, 3]),
        ("norm(q - obs)^2", 6),
        ("corr(obs, obs - q)", np.corrcoef([2, 4, 9], [1, 1, 2])[0, 1]),
        ("cumsum(obs)", [2, GAP, 6, 15]),
        ("trapezoid(obs, t)", 19),
        ("max(obs, 3)", [3, GAP, 4, 9]),
        ("q[obs < 5]", [1, 3]),
        ("q[not obs < 5]", [7]),
        ("where(obs < 5, 1, 0)", [1, GAP, 1, 0]),
    ],
)
def test_value(text, value):
    np.testing.assert_allclose(evaluate(text), value, rtol=1e-12, strict=False)
    assert evaluate(text).shape == np.shape(value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("interp([1, 5], t, q)", "from 0 to 4, which does not cover 1 to 5"),
        ("interp(-0.01, t, q)", "does not cover"),
        ("interp(2e9, t + 1718366400, q)", r"\(2024-06-14 12:00:00\)"),
        ("interp(2, q, t)", "must rise or fall throughout, but goes from 5 to 3 at entry 2"),
        ("interp(1, t, q[1:])", "vectors of 4 and 3"),
        ("trapezoid(t, q)", "must rise or fall"),
        ("corr(q, 0 * q)", "all the same"),
        ("diff(1)", "at least 2 entries"),
        ("q[t > 9]", "no entry meets its condition"),
        ("q[t[1:] > 0]", "vectors of 4 and 3"),
        ("q[argmin(q) - 1]", "the index -1"),
        ("q[mean(t)]", "the index 1.75"),
        ("q[len(q)]", "entries that are not there"),
        ("1 if q > 0 else 0", r"use where\("),
    ],
)
def test_undefined(text, cause):
    with pytest.raises(Undefined, match=cause):
        evaluate(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("interp(t, q)", "takes 3 arguments"), ("where(q, 1, 2)", "needs a condition"), ("q[(t > 0) & (t < 2)]", "`and`")],
)
def test_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        evaluate(text)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    "goal",
    [
        "least_squares: [(q - obs) / (1 + obs^2)]",
        "minimize: sum(abs(q - obs) * obs)",
        "minimize: max(abs(q - obs)) + std(q - obs) - corr(q, obs)",
        "minimize: sqrt(sum((q - obs)^2) / len(obs))\nconstraints: ['abs(q - obs) <= 2', 'x <= obs + 9']",
    ],
)
def test_a_gap_is_the_same_as_no_row(tmp_path, goal, seed):
    rng = np.random.default_rng(seed)
    simulated, measured, kept = rng.normal(size=8), rng.uniform(size=8), rng.permutation(8) >= 3
    results = []
    for q, obs in ((simulated, np.where(kept, measured, GAP)), (simulated[kept], measured[kept])):
        text = f"{PARAMETERS}{SIMULATOR}outputs: {{q: {{rows: {len(q)}}}}}\ndata: {{obs: {obs.tolist()}}}\n{goal}"
        problem = load(tmp_path, text).problem
        judgement, pieces = (
            problem.judge({"x": 1}, {"q": q.tolist()}),
            problem.goal.pieces({"x": 1}, {"q": q.tolist()}),
        )
        assert judgement.failure is None and judgement.allowed
        results.append(np.hstack([judgement.values, judgement.constraints, pieces.values if pieces else []]))
    np.testing.assert_allclose(*results, rtol=1e-12)


@pytest.mark.parametrize(
    "objective",
    ["log(max([q[0], 0]))", "mean(q[q > 0])", "q[argmax(q)]", "sum(q[:argmin(q)])", "1 / trapezoid(q, cumsum(q))"],
)
def test_what_depends_on_a_run_is_not_refused_beforehand(tmp_path, objective):
    study = load(tmp_path, f"{PARAMETERS}{SIMULATOR}outputs: {{q: {{rows: 3}}}}\nminimize: {objective}")
    assert study.problem.judge({"x": 1}, {"q": [2, 3, 1]}).failure is None


def test_lengths_are_still_checked_beforehand(tmp_path):
    text = f"{PARAMETERS}{SIMULATOR}outputs: {{q: {{rows: 3}}}}\ndata: {{t: [1, 2]}}\nminimize: interp(1, t, q)"
    assert "study.yaml:5: minimize: it combines vectors of 2 and 3" in refusal(tmp_path, text)


@pytest.mark.slow
def test_summary_and_report_of_a_study_with_gaps(tmp_path):
    goal = "data: {obs: [2, NaN, 6, null]}\nleast_squares: [q - obs]\nconstraints: [q <= obs - 1]"
    study = study_of(tmp_path, {"a": "start: 0.5, min: 0, max: 5"}, goal, "{q: {rows: 4}}")
    assert search(study, lambda a: {"q": a * np.arange(1, 5)}).status.best.parameters["a"] == pytest.approx(1, rel=1e-4)
    assert "is active" in call("status", study.path).out
    assert call("report", study.path).code == 0
    assert "[2, 6], and 2 gaps left out" in call("check", study.path, "--no-run").out


def test_a_break_in_the_order_of_times_is_named_by_its_own_entry():
    with pytest.raises(Undefined, match="goes from 9 to 1 at entry 3"):
        series.interp(np.float64(8), np.array([7.0, 8, 9, 1, 2]), np.zeros(5))
