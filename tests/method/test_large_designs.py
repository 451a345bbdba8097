"""The gradient phase, its model and its solver."""

import json

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, approx_fprime, minimize

from rsdist import Optimizer
from rsdist.method.geometry.interior_point import minimize_inside
from rsdist.method.models.power_model import Gradient, PowerModel
from tests.method.solving import drive

N, WORKERS = 16, 24
LOADS = np.geomspace(0.3, 3, N)
BOX = {"x0": np.full(N, 8.0), "bounds": [(0.1, 20)] * N}


def bars(x):
    """The mass of bars in a row, under limits on each stress and on the stretch of all."""
    return x.sum(), np.append(LOADS / x - 1, np.mean(1 / x) / 0.7 - 1)


def least_by_sqp(*constraints):
    inside = {"type": "ineq", "fun": lambda x: -bars(x)[1]}
    return minimize(np.sum, **BOX, constraints=[inside, *constraints], tol=1e-10, options={"maxiter": 300}).fun


def best_feasible(runs):
    return min(value for _, _, (value, limits) in runs if np.isfinite(value) and limits.max() <= 0)


@pytest.mark.parametrize("seed", range(3))
def test_a_sizing_problem_is_solved_in_a_few_rounds_and_ends_with_a_verdict(seed):
    optimizer = Optimizer(**BOX, workers=WORKERS, seed=seed)
    runs = list(drive(optimizer, bars, WORKERS, 30))
    assert best_feasible([run for run in runs if run[0] <= 7]) < 1.001 * least_by_sqp()
    assert optimizer.converged and best_feasible(runs) == pytest.approx(least_by_sqp(), rel=1e-6)


def _printed(x):
    mass, limits = bars(x)
    return float(f"{mass:.5g}"), np.array([float(f"{each:.5g}") for each in limits + 1]) - 1


def _failing(x):
    return (np.nan, np.full(N + 1, np.nan)) if hash(tuple(x)) % 7 == 0 else bars(x)


_ORDER = LinearConstraint(np.eye(N)[0] - np.eye(N)[1], 0.5, np.inf)
_SUM = LinearConstraint(np.eye(N)[0] + np.eye(N)[1], 4, 4)


@pytest.mark.parametrize(
    ("simulate", "arguments"),
    [
        (_printed, {}),
        (_failing, {}),
        (bars, {"scale": "log"}),
        (bars, {"bounds": [(0, 20)] * N, "radius": 1}),
        (bars, {"constraints": [_ORDER]}),
        (bars, {"constraints": [_SUM], "x0": np.append(BOX["x0"], 1), "bounds": [(0.1, 20)] * (N + 1)}),
        (bars, {"rounding": lambda x: x.round(4)}),
    ],
    ids=["printed digits", "failures", "log scale", "no positive bound", "inequality", "equality", "rounding"],
)
def test_it_works_with_other_features_and_uneven_durations(simulate, arguments):
    constraints, spare = arguments.get("constraints", []), len(arguments.get("x0", LOADS)) - N
    padded = [LinearConstraint(np.pad(each.A, ((0, 0), (0, spare))), each.lb, each.ub) for each in constraints]
    optimizer, rng = Optimizer(**BOX | arguments | {"constraints": padded}, workers=WORKERS), np.random.default_rng(0)
    runs = drive(optimizer, lambda x: simulate(np.maximum(x[:N], 1e-9)), WORKERS, 30, lambda: rng.uniform(0.5, 1.5))
    target = 1.002 * least_by_sqp(*constraints)
    assert any(value < target and limits.max() <= 0 for _, _, (value, limits) in runs)


def test_a_restored_search_takes_the_same_path():
    original, told = Optimizer(**BOX, workers=WORKERS), []
    for _ in range(6):
        restored = Optimizer(**BOX, workers=WORKERS)
        assert restored.restore(json.loads(json.dumps(original.snapshot(), allow_nan=False)))
        for points in told:
            restored.tell(points, *zip(*map(bars, points), strict=True))
        told.append(original.ask(WORKERS))
        np.testing.assert_allclose(restored.ask(WORKERS), told[-1], rtol=1e-9)
        original.tell(told[-1], *zip(*map(bars, told[-1]), strict=True))


def test_a_hung_run_does_not_hold_up_the_next_step():
    optimizer = Optimizer(**BOX, workers=WORKERS)
    for last in (None, None, -1):
        points = optimizer.ask(WORKERS)[:last]
        optimizer.tell(points, *zip(*map(bars, points), strict=True))
    assert len(optimizer.ask(WORKERS - 1)) > N


def _gradient(outputs, place):
    slopes = approx_fprime(place, outputs, 1e-7)
    return Gradient(place, outputs(place), slopes, np.ones(len(place), dtype=bool), 1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_two_gradients_give_sums_of_powers_exactly(seed):
    rng = np.random.default_rng(seed)
    factors, powers = rng.normal(size=(4, 6)), np.array([[1], [-1], [-3], [2]])

    def outputs(place):
        return (factors * np.exp(powers * place)).sum(axis=1)

    centre, other, step = rng.uniform(-0.5, 0.5, (3, 6))
    model = PowerModel(_gradient(outputs, centre), [_gradient(outputs, other)], np.ones(6))
    np.testing.assert_allclose(model.at(step)[0], outputs(centre + step), atol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_the_models_derivatives_agree_with_its_values(seed):
    rng = np.random.default_rng(seed)
    matrix, weights, step = rng.normal(size=(3, 5)), rng.uniform(0, 1, 3), rng.uniform(-0.3, 0.3, 5)
    centre, *others = (_gradient(lambda place: np.sin(matrix @ place), rng.uniform(-0.5, 0.5, 5)) for _ in range(4))
    model = PowerModel(centre, others, np.array([1, 1, 0.5, 0, 0]))
    model.learn_lagrangian(weights / weights[0], 0.1)
    slopes = approx_fprime(step, lambda step: model.for_step(step)[0], 1e-7)
    np.testing.assert_allclose(model.for_step(step)[1], slopes, atol=1e-4)
    curvatures = approx_fprime(step, lambda step: weights @ model.for_step(step)[1], 1e-7)
    np.testing.assert_allclose(model.hessian(step, weights), curvatures, atol=1e-4)
    assert np.linalg.eigvalsh(model.hessian(0 * step, weights / weights[0]))[0] > 0


@pytest.mark.parametrize("seed", range(10))
def test_the_interior_point_method_agrees_with_sqp_on_convex_problems(seed):
    rng = np.random.default_rng(seed)
    slopes, bends, radius = rng.normal(size=(13, 6)), rng.uniform(0, 1, 13), rng.uniform(0.2, 2)
    offsets, lower, upper = -rng.uniform(0, 1, 13), -rng.uniform(0, 1, 6), rng.uniform(0, 1, 6)

    def functions(step):
        return offsets + slopes @ step + bends * (step @ step) / 2, slopes + np.outer(bends, step)

    step, multipliers = minimize_inside(functions, lambda _, weights: weights @ bends * np.eye(6), lower, upper, radius)
    inside = {"type": "ineq", "fun": lambda step: np.append(-functions(step)[0][1:], radius**2 - step @ step)}
    peer = minimize(
        lambda step: functions(step)[0][0], 0 * step, bounds=np.c_[lower, upper], constraints=inside, tol=1e-12
    )
    np.testing.assert_allclose(step, peer.x, atol=1e-4)
    np.testing.assert_allclose(multipliers, peer.multipliers[:12], atol=1e-3)


def test_an_infeasible_design_gets_no_false_verdict_and_comes_as_near_as_it_can():
    optimizer = Optimizer(**BOX | {"x0": np.ones(N), "bounds": [(0.1, 2)] * N}, workers=WORKERS)
    runs = list(drive(optimizer, bars, WORKERS, 20))
    assert not optimizer.converged
    assert min(limits.max() for _, _, (_, limits) in runs) == pytest.approx(LOADS.max() / 2 - 1, abs=1e-3)


def test_it_meets_an_equality_on_an_output():
    optimizer, best = Optimizer(**BOX, workers=WORKERS), np.inf
    for _ in range(12):
        if len(points := optimizer.ask(WORKERS)):
            (masses, limits), gaps = zip(*map(bars, points), strict=True), points[:, :1] * points[:, 1:2] / 4 - 1
            optimizer.tell(points, masses, limits, equalities=gaps)
            best = np.array(masses)[(np.max(limits, axis=1) <= 0) & (abs(gaps[:, 0]) <= 1e-4)].min(initial=best)
    assert best == pytest.approx(least_by_sqp({"type": "eq", "fun": lambda x: x[0] * x[1] / 4 - 1}), rel=1e-3)
