"""Least squares with more variables than any other search takes."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear, minimize

from rsdist import Optimizer
from rsdist.method.geometry.subproblem import minimize_under_limits
from tests.method.calibrations import springs, target
from tests.method.solving import drive

N = 110


@pytest.mark.parametrize("seed", range(8))
def test_a_quadratic_under_limits_agrees_with_slsqp(seed):
    rng = np.random.default_rng(seed)
    root, normals, gradient = rng.standard_normal((6, 6)), rng.standard_normal((15, 6)), 3 * rng.standard_normal(6)
    hessian, excess, radius = root @ root.T, -rng.uniform(-0.01, 2, 15), [0.3, 10][seed % 2]

    def value(u):
        return gradient @ u + u @ hessian @ u / 2

    room = {"type": "ineq", "fun": lambda u: np.append(-excess - normals @ u, radius**2 - u @ u)}
    expected = minimize(value, np.zeros(6), constraints=room, method="SLSQP", tol=1e-12)
    u, multipliers = minimize_under_limits(gradient, hessian, normals, excess, radius)
    assert (room["fun"](u) > -1e-6).all() and value(u) == pytest.approx(expected.fun, rel=0.04)
    if radius == 10:
        np.testing.assert_allclose(multipliers, expected.multipliers[:-1], atol=0.01)


def test_limits_that_leave_no_room_give_no_step():
    assert minimize_under_limits(np.ones(2), np.eye(2), np.eye(2), np.array([2.0, 0]), 1) is None


@pytest.mark.slow
@pytest.mark.parametrize("is_constrained", [False, True])
def test_a_fit_ends_on_its_bounds_and_its_constraint(is_constrained):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((2 * N, N))
    data, most = matrix @ rng.normal(0.3, 0.7, N), 5.0

    def evaluate(x):
        return (matrix @ x - data, [x.sum() - most]) if is_constrained else matrix @ x - data

    # A heavy row holds the sum at its limit.
    rows, sides = np.vstack([matrix, np.full(N, 1e4 * is_constrained)]), np.append(data, 1e4 * most * is_constrained)
    expected = lsq_linear(rows, sides, (-1, 1), method="bvls").x
    optimizer = Optimizer(np.zeros(N), bounds=[(-1, 1)] * N, workers=64)
    points = np.array([x for _, x, _ in drive(optimizer, evaluate, 64, 10)])
    assert abs(points).max() <= 1 and (abs(expected) == 1).sum() > 5
    assert optimizer.converged
    np.testing.assert_allclose(optimizer.local_model().x, expected, atol=0.02)


@pytest.mark.slow
def test_a_fit_whose_jacobian_changes_quickly_does_not_keep_overshooting():
    residuals = springs(100)
    goal, optimizer = target(residuals, 100), Optimizer(np.zeros(100), bounds=[(-4, 4)] * 100, workers=64)
    assert any(value @ value < goal for _, _, value in drive(optimizer, residuals, 64, 12))  # whole steps take 16


def test_other_searches_of_that_size_are_refused():
    with pytest.raises(ValueError, match="500 in a local search for least squares"):
        Optimizer(np.zeros(501))
    with pytest.raises(ValueError, match="110 free parameters"):
        Optimizer(np.zeros(N), bounds=[(-1, 1)] * N, search="global")
    Optimizer(np.zeros(200)).tell([np.zeros(200)], [1.0])
    optimizer = Optimizer(np.zeros(201))
    with pytest.raises(ValueError, match="201 free parameters"):
        optimizer.tell(optimizer.ask(1), [1.0])
