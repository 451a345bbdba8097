"""Even samples of the box, its Kriging model, and what that says of the variables."""

import numpy as np
import pytest
from scipy.stats import norm, qmc

from rsdist.method.acquisition.design import even_points
from rsdist.method.box.infill import log_expected_improvement
from rsdist.method.geometry.cube import Cube
from rsdist.method.geometry.space import Space
from rsdist.method.history.problem import OutputLayout, Results
from rsdist.method.history.runs import History
from rsdist.method.models.effects import box_effects
from rsdist.method.models.heights import HeightWarp
from rsdist.method.models.multiscale import MultiscaleKernel
from rsdist.method.models.multiscale_fit import fit_multiscale


def unit_box(n):
    space = Space(np.full(n, 0.5), None, [(0, 1)] * n, None, (), None)
    return Cube(space), History(space)


def tell(history, points, fun=np.sum):
    history.add(Results(np.array(points), np.array([[fun(x)] for x in points]), OutputLayout(1)))


def effects_of(fun, n, runs):
    cube, history = unit_box(n)
    tell(history, even_points(cube, history, runs, 0), fun)
    return box_effects(cube, history)


def test_a_sample_in_two_goes_is_the_sample_in_one():
    cube, history = unit_box(3)
    whole = even_points(cube, history, 50, 1)
    tell(history, whole[:20])
    np.testing.assert_array_equal(even_points(cube, history, 30, 1), whole[20:])
    assert qmc.discrepancy(whole) < qmc.discrepancy(np.random.default_rng(0).random((50, 3))) / 3


def test_a_sample_avoids_the_part_that_stored_runs_cover():
    cube, history = unit_box(2)
    tell(history, qmc.Halton(2, rng=np.random.default_rng(5)).random(100) * [0.5, 1])
    assert (np.array(even_points(cube, history, 30, 0))[:, 0] > 0.5).mean() > 0.8


@pytest.mark.parametrize("seed", range(4))
def test_the_covariance_is_positive_and_believing_a_point_is_adding_its_prediction(seed):
    rng, n = np.random.default_rng(seed), seed + 1
    kernel = MultiscaleKernel(rng.dirichlet(np.ones(14)), rng.dirichlet(np.ones(n)), rng.normal(0, 0.3, n))
    places, believed, targets = rng.random((3, 12, n))
    matrix = kernel.matrix(places, places, kernel.features(places))
    assert np.linalg.eigvalsh(matrix).min() > 0
    np.testing.assert_allclose(matrix.diagonal(), kernel.diagonal(places))
    values = rng.standard_normal((12, 2))
    kriging = fit_multiscale(places, values, kernel, 0)
    added = fit_multiscale(np.vstack([places, believed]), np.vstack([values, kriging.predict(believed)[0]]), kernel, 0)
    means, errors = kriging.believing(believed).predict(targets)
    np.testing.assert_allclose(means, kriging.predict(targets)[0], atol=1e-9)
    np.testing.assert_allclose(errors / kriging.deviations, added.predict(targets)[1] / added.deviations, rtol=1e-3)


def test_the_likelihood_sees_through_noise_and_finds_the_variables_that_matter():
    rng = np.random.default_rng(0)
    places = rng.random((150, 4))
    values = np.sin(6 * places[:, 0] * places[:, 1]) + 0.1 * rng.standard_normal(150)
    kriging = fit_multiscale(places, values[:, None], MultiscaleKernel.prior(4), 30)
    targets = rng.random((200, 4))
    assert (kriging.predict(targets)[0][:, 0] - np.sin(6 * targets[:, 0] * targets[:, 1])).std() < 0.08
    assert kriging.kernel.log_stretches[:2].min() > kriging.kernel.log_stretches[2:].max() + 0.5


@pytest.mark.parametrize("shape", [lambda x: x, lambda x: np.exp(8 * x), lambda x: -np.exp(-8 * x)])
def test_heights_keep_the_order_and_lead_back_to_the_objective(shape):
    objective = shape(np.linspace(0, 1, 40))
    warp = HeightWarp(objective)
    fit_multiscale(np.linspace(0, 1, 40)[:, None], warp.choose, MultiscaleKernel.prior(1), 3)
    assert (np.diff(warp.heights) > 0).all()
    np.testing.assert_allclose(warp.objective(warp.heights), objective, atol=1e-9)


def test_expected_improvement_is_the_integral_and_keeps_its_order_far_out():
    values = np.linspace(-12, 1, 20001)
    integral = np.trapezoid((1 - values) * norm.pdf(values, 2, 1.5), values)
    assert np.exp(log_expected_improvement(np.array([2.0]), np.array([1.5]), 1)) == pytest.approx(integral, rel=1e-5)
    assert (np.diff(log_expected_improvement(np.linspace(0, 1e3, 5000), np.ones(5000), 0)) < 0).all()


def test_the_shares_of_ishigamis_function_are_the_known_ones():
    def ishigami(x):
        a, b, c = np.pi * (2 * x[:3] - 1)
        return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)

    effects = effects_of(ishigami, 4, 200)
    assert effects.explained > 0.85 and not effects.is_warped
    np.testing.assert_allclose(effects.total_shares, [0.558, 0.442, 0.244, 0], atol=0.07)
    low, likeliest, high = effects.slices[1].T
    assert np.ptp(likeliest) == pytest.approx(7, rel=0.1) and (low <= high).all()


@pytest.mark.parametrize("seed", range(3))
def test_cross_validation_explains_nothing_of_pure_noise(seed):
    rng = np.random.default_rng(seed)
    assert effects_of(lambda x: rng.standard_normal(), 5, 50).explained < 0.3


def test_too_few_runs_give_no_effects():
    assert effects_of(np.sum, 5, 20) is None
