"""Studies on which a search is easily fooled, or wastes runs. Each is run from several seeds and starts."""

import json
import re
from itertools import product

import numpy as np
import pytest

from tests.commands import call, search, study_of
from tests.marks import slow_after

seeds = pytest.mark.parametrize("seed", slow_after(1, range(4)))
TIMES = np.arange(21) / 4


def solve(folder, seed, ranges, goal, simulator, outputs="f"):
    """`ranges` has (start, min, max) for each parameter. Every seed but 0 moves the start a little."""
    parameters = {
        name: f"start: {start * (1 - seed / 997)}, min: {low}, max: {high}"
        for name, (start, low, high) in ranges.items()
    }
    outputs = outputs if ":" in outputs else ", ".join(f"{name}: {{after: {name}}}" for name in outputs.split())
    view = search(study_of(folder, parameters, f"{goal}\nmethod: {{seed: {seed}}}", f"{{{outputs}}}"), simulator)
    return view.status


@seeds
def test_an_early_failure_does_not_end_the_search_at_its_start(tmp_path, seed):
    status = solve(
        tmp_path, seed, {"c": (3.2, 0, 6)}, "minimize: f", lambda c: "crash" if c > 3.5 else {"f": 1 + (c - 3) ** 2}
    )
    assert (status.state, status.best.objective) == ("converged", pytest.approx(1))


@seeds
def test_a_calibration_beside_a_crash_boundary(tmp_path, seed):
    def decay(a, k):
        return "crash" if a > 0.8 else {"r": a * np.exp(-k * TIMES) - 0.75 * np.exp(-0.5 * TIMES)}

    ranges = {"a": (0.7, 0.1, 5), "k": (1, 0.05, 3)}
    status = solve(tmp_path, seed, ranges, "least_squares: [r]", decay, "r: {line: 1, rows: 21}")
    assert (status.state, status.best.parameters) == ("converged", pytest.approx({"a": 0.75, "k": 0.5}, abs=1e-4))


@seeds
def test_a_run_that_ties_with_the_start_does_not_end_the_search(tmp_path, seed):
    study = study_of(tmp_path, {"x": "start: 1, min: 0, max: 20"}, f"least_squares: [f - 2]\nmethod: {{seed: {seed}}}")
    assert search(study, lambda x: {"f": x}).status.best.parameters["x"] == pytest.approx(2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("band", "seed"),
    [
        *product(["abs(a + b + c + d - 1) <= 1e-6"], range(2)),
        *product(["a + b + c + d <= 1, a + b + c + d >= 1"], range(4)),
    ],
)
def test_shares_that_sum_to_one(tmp_path, seed, band):
    def distance(**shares):
        assert sum(shares.values()) == pytest.approx(1, abs=1.001e-6)
        return {"f": float(((np.array(list(shares.values())) - [0.7, 0.4, 0.2, 0.1]) ** 2).sum())}

    status = solve(tmp_path, seed, dict.fromkeys("abcd", (0.25, 0, 1)), f"minimize: f\nconstraints: [{band}]", distance)
    assert (status.state, status.best.objective) == ("converged", pytest.approx(0.04, abs=1e-6))
    assert status.evaluations <= 40


@seeds
def test_an_impossible_design_is_not_polished(tmp_path, seed):
    status = solve(tmp_path, seed, {"x": (1, -2, 2)}, "minimize: x\nconstraints: [f <= 0]", lambda x: {"f": x * x + 1})
    assert (status.state, status.nearest.outputs["f"]) == ("infeasible", pytest.approx(1, abs=2e-3))
    assert status.evaluations <= 12


@seeds
@pytest.mark.parametrize("band", ["abs(CL - 0.8) <= 0.001", "'max(CL - 0.801, 0.799 - CL) <= 0'"])
def test_a_band_on_an_output_is_as_cheap_as_a_chain(tmp_path, seed, band):
    def wing(a, c, f):
        lift = 0.1 * a + 0.1 * c + 0.05 * f - 0.002 * a * a
        return {"CL": lift, "CD": 0.006 + 2e-4 * a * a + 4e-4 * c * c + 1e-4 * f * f}

    ranges = {"a": (2, -4, 10), "c": (1, 0, 6), "f": (0, -5, 10)}
    status = solve(tmp_path, seed, ranges, f"minimize: CD\nconstraints: [{band}]", wing, "CL CD")
    assert (status.state, status.best.objective) == ("converged", pytest.approx(0.01289993, abs=1e-8))
    assert status.evaluations <= 20


@seeds
@pytest.mark.parametrize(
    ("goal", "best"),
    [
        ("minimize: max(p, q, r)", 1.9522245),  # Charalambous and Bandler's minimax problem CB2
        ("maximize: min(-p, -q, -r)", -1.9522245),
        ("minimize: abs(p - 2) + abs(r - 2)", 0),
        ("minimize: q + 10 * max(0, p - 2) + 10 * max(0, r - 2)", 1.9165845),  # as SLSQP finds it with constraints
    ],
)
def test_the_pieces_of_an_objective_are_modelled_apart(tmp_path, seed, goal, best):
    def pieces(x, y):
        return {"p": x**2 + y**4, "q": (2 - x) ** 2 + (2 - y) ** 2, "r": 2 * np.exp(y - x)}

    status = solve(tmp_path, seed, {"x": (1, -3, 3), "y": (0.1, -3, 3)}, goal, pieces, "p q r")
    assert (status.state, status.best.objective) == ("converged", pytest.approx(best, abs=1e-6))
    assert status.evaluations <= 30


@pytest.mark.parametrize("rows", [21, pytest.param(2000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("goal", ["minimize: sum(abs(r))", "minimize: max(abs(r))"])
def test_a_fit_by_absolute_errors(tmp_path, rows, goal):
    times = np.linspace(0, 5, rows)

    def decay(a, k):
        return {"r": a * np.exp(-k * times) - 2 * np.exp(-0.5 * times)}

    status = solve(tmp_path, 0, {"a": (1, 0, 5), "k": (1, 0, 3)}, goal, decay, f"r: {{line: 1, rows: {rows}}}")
    assert status.best.parameters == pytest.approx({"a": 2, "k": 0.5}, abs=1e-5)


@seeds
def test_the_peak_of_a_series_whose_length_varies_is_modelled_whole(tmp_path, seed):
    def series(x):
        return {"v": (1 + (x - 2) ** 2) * np.linspace(0, 1, 5 + round(10 * x))}

    status = solve(tmp_path, seed, {"x": (1, 0, 5)}, "minimize: max(v)", series, "v: {line: 1, rows: all}")
    assert (status.state, status.failed, status.best.objective) == ("converged", 0, pytest.approx(1))


@seeds
def test_a_calibration_stops_at_what_the_data_can_tell(tmp_path, seed):
    data = 2 * np.exp(-0.5 * TIMES) + np.exp(-3 * TIMES) + np.random.default_rng(seed).normal(0, 0.05, len(TIMES))

    def fit(folder, stop):
        def decay(a, k, b):
            return {"r": a * np.exp(-k * TIMES) + b * np.exp(-3 * TIMES) - data}

        ranges = {"a": (1, 0, 5), "k": (1, 0, 2), "b": (2, 0, 5)}
        return solve(folder, seed, ranges, f"least_squares: [r]\n{stop}", decay, "r: {line: 1, rows: 21}")

    default, exact = fit(tmp_path / "default", ""), fit(tmp_path / "exact", "stop: {tolerance: 9e-9}")
    assert default.state == "converged" and "residual variance" in default.reason
    assert default.best.objective - exact.best.objective < 0.02 * exact.best.objective / 18
    assert default.evaluations < exact.evaluations


@pytest.mark.slow
@seeds
@pytest.mark.parametrize("sign", [1, -1])
def test_under_noise_the_models_estimate_is_given(tmp_path, seed, sign):
    errors = np.random.default_rng(seed).normal(0, 0.2, 600)
    drawn = iter(errors)

    def truth(x, y):
        return sign * (1 + (x - 1) ** 2 + (y + 1) ** 2)

    goal, ranges = f"{'minimize' if sign > 0 else 'maximize'}: f", dict.fromkeys("xy", (0.1, -3, 3))
    status = solve(tmp_path, seed, ranges, goal, lambda x, y: {"f": truth(x, y) + next(drawn)})
    estimate = status.estimate
    assert estimate.noise == pytest.approx(errors[: status.evaluations].std(), rel=0.3)
    assert estimate.objective == pytest.approx(truth(**estimate.parameters), abs=0.2)
    out = call("status", tmp_path / "study.yaml").out
    assert re.search(r"estimate of f = -?\d\.?\d{0,3} \+/- 0\.\d+\n", out) and "is partly luck" in out
    assert json.loads(call("status", tmp_path / "study.yaml", "--json").out)["estimate"]["run"] == estimate.run


def test_printed_digits_are_not_called_noise(tmp_path):
    status = solve(tmp_path, 0, {"x": (1, -3, 3)}, "minimize: f", lambda x: {"f": float(f"{np.cosh(x - 2):.4g}")})
    assert (status.state, status.estimate) == ("converged", None)
