import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

from rsdist.method.geometry.region import Region
from rsdist.method.geometry.subproblem import minimize_in_ball, minimize_quadratic
from rsdist.method.geometry.wall import find_wall

UPDATES = {
    "filtered": lambda region, hessian, step: region.filtered(hessian, 0.8),
    "approached": lambda region, hessian, step: region.approached(hessian, 0.2),
    "bfgs": lambda region, hessian, step: region.bfgs(step, hessian @ step),
}


@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize("n", [1, 2, 6])
def test_the_ellipsoid_keeps_its_volume_for_any_hessian(n, update):
    rng = np.random.default_rng(n)
    region = Region(rng.standard_normal(n), 0.3, np.eye(n))
    for factor in [1, 1e-200, 1e200, 0, np.nan] * 10:
        root = rng.standard_normal((n, n))
        with np.errstate(all="ignore"):
            region = UPDATES[update](region, factor * (root + root.T), rng.standard_normal(n))
        assert np.linalg.det(region.axes) == pytest.approx(0.3**n)
        np.testing.assert_allclose(region.to_unit(region.from_unit(root)), root, atol=1e-8)


@pytest.mark.parametrize("update", UPDATES)
def test_the_ellipsoid_comes_to_normalize_the_curvature(update):
    rng = np.random.default_rng(0)
    root = rng.standard_normal((4, 4)) * [1, 3, 10, 30]
    region = Region(np.zeros(4), 1.0, np.eye(4))
    for _ in range(150):
        region = UPDATES[update](region, region.axes.T @ root @ root.T @ region.axes, rng.standard_normal(4))
    assert np.linalg.cond(region.axes.T @ root @ root.T @ region.axes) < 1.01


def test_no_point_of_the_ball_beats_the_quadratics_minimizer():
    rng = np.random.default_rng(0)
    for trial in range(200):
        root = rng.standard_normal((3, 3))
        hessian = root @ root.T if trial % 2 else root + root.T
        gradient = rng.standard_normal(3) * (trial % 5 > 0)
        step = minimize_quadratic(gradient, hessian, 2.0)
        others = rng.standard_normal((300, 3))
        others *= 2 * rng.uniform(0, 2, (300, 1)).clip(max=1) / np.linalg.norm(others, axis=1, keepdims=True)
        values = [gradient @ u + u @ hessian @ u / 2 for u in [step, *others]]
        assert np.linalg.norm(step) <= 2 + 1e-12
        assert values[0] <= min(values) + 1e-6


@pytest.mark.parametrize(("radius", "expected"), [(1.0, 1.0), (5.0, 2.0)])
def test_newton_steps_find_the_minimum_or_the_edge(radius, expected):
    found = minimize_in_ball(
        lambda u: np.cosh(u[0] - 2), lambda u: (np.sinh(u - 2), np.cosh(u - 2)[None]), np.zeros(1), radius
    )
    assert found[0] == pytest.approx(expected, abs=0.02)


def test_newton_steps_follow_a_curved_valley_to_its_end():
    found = minimize_in_ball(rosen, lambda u: (rosen_der(u), rosen_hess(u)), np.array([-1.2, 1.0]), 5.0)
    assert rosen(found) < 0.01


def test_the_wall_lies_between_successes_and_failures():
    good, bad = np.array([[0.0, 0], [0, 1], [0, -1], [-1, 0]]), np.array([[1.0, 1], [1, -1]])
    wall = find_wall(good, bad)
    np.testing.assert_allclose(wall.normal, [1, 0], atol=1e-2)
    assert 0.3 < wall.offset < 0.7
    assert find_wall(good, bad[:1]) is None


@pytest.mark.parametrize("seed", range(5))
def test_the_wall_bends_to_part_the_runs_on_either_side_of_a_curved_edge(seed):
    points = np.random.default_rng(seed).uniform(-1, 1, (60, 2))
    fails = points[:, 0] + 0.8 * points[:, 1] ** 2 > 0.2
    wall = find_wall(points[~fails], points[fails])
    assert np.mean([(wall.excess(u) > 0) == failed for u, failed in zip(points, fails, strict=True)]) > 0.95
    assert wall.bend[1, 1] > 0
