"""Even samples of the box, its Kriging model, and what that says of the variables."""

import numpy as np
import pytest
from scipy.stats import norm, qmc

from rsdist.method.acquisition.design import even_points
from rsdist.method.acquisition.improvement import log_expected_improvement
from rsdist.method.acquisition.optimizer import Acquisition, best_places
from rsdist.method.acquisition.steps import onto_bands
from rsdist.method.geometry.cube import Cube
from rsdist.method.geometry.space import Space
from rsdist.method.history.bands import as_bands, sides_after
from rsdist.method.history.problem import OutputLayout, Results
from rsdist.method.history.runs import History
from rsdist.method.models.box_model import BoxModeller
from rsdist.method.models.effects import box_effects
from rsdist.method.models.multiscale import MultiscaleKernel
from rsdist.method.models.multiscale_fit import fit_multiscale
from rsdist.method.models.warp import likeliest_sinh_warp


def unit_box(n, objectives=1):
    space = Space(np.full(n, 0.5), None, [(0, 1)] * n, None, (), None)
    return Cube(space), History(space, objectives)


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
    added = fit_multiscale(
        np.vstack([places, believed]), np.vstack([values, kriging.posterior(believed)[0]]), kernel, 0
    )
    means, errors = kriging.believing(believed).posterior(targets)
    np.testing.assert_allclose(means, kriging.posterior(targets)[0], atol=1e-9)
    np.testing.assert_allclose(errors / kriging.deviations, added.posterior(targets)[1] / added.deviations, rtol=1e-3)


def test_the_likelihood_sees_through_noise_and_finds_the_variables_that_matter():
    rng = np.random.default_rng(0)
    places = rng.random((150, 4))
    values = np.sin(6 * places[:, 0] * places[:, 1]) + 0.1 * rng.standard_normal(150)
    kriging = fit_multiscale(places, values[:, None], MultiscaleKernel.prior(4), 30)
    targets = rng.random((200, 4))
    assert (kriging.posterior(targets)[0][:, 0] - np.sin(6 * targets[:, 0] * targets[:, 1])).std() < 0.08
    assert kriging.kernel.log_stretches[:2].min() > kriging.kernel.log_stretches[2:].max() + 0.5


@pytest.mark.parametrize("shape", [lambda x: x, lambda x: np.exp(8 * x), lambda x: -np.exp(-8 * x)])
def test_the_model_keeps_the_order_of_the_objective_and_leads_back_to_it(shape):
    cube, history = unit_box(1)
    tell(history, np.linspace([0], [1], 40), lambda x: shape(x[0]))
    (warp,) = BoxModeller(cube, history).fit().warps
    assert (np.diff(warp.apply(history.objective)) > 0).all()
    np.testing.assert_allclose(warp.invert(warp.apply(history.objective)), history.objective, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_a_warp_is_monotone_and_undone_and_makes_a_logarithm_of_an_exponential(seed):
    normal = np.random.default_rng(seed).standard_normal(200)
    values = 7 + 10.0 ** (3 * seed - 4) * np.exp(1.5 * normal)
    _, warp = likeliest_sinh_warp(np.eye(200), values, values.min())
    np.testing.assert_array_equal(np.argsort(warp.apply(values)), np.argsort(values))
    np.testing.assert_allclose(warp.invert(warp.apply(values)), values, rtol=1e-9)
    assert np.corrcoef(warp.apply(values), normal)[0, 1] > 0.98


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_a_warp_standardizes_values_of_any_size_and_takes_equal_ones_to_0(unit):
    values, equal = unit * np.random.default_rng(0).standard_normal(30), np.full(30, 0.1 * unit)
    assert likeliest_sinh_warp(np.eye(30), values, values.min())[1].apply(values).std() == pytest.approx(1)
    assert not likeliest_sinh_warp(np.eye(30), equal, equal[0])[1].apply(equal).any()


def model_of(places, objectives, inequalities=(), equalities=(), known_costs=None):
    """From lists of columns."""
    cube, history = unit_box(places.shape[1], len(objectives))
    outputs = np.column_stack([*objectives, *inequalities, *(as_bands(each[:, None]) for each in equalities)])
    sides = sides_after(len(inequalities), len(equalities))
    layout = OutputLayout(len(objectives), False, outputs.shape[1] - len(objectives), sides)
    history.add(Results(places, outputs, layout))
    return BoxModeller(cube, history, known_costs).fit(10)


@pytest.mark.parametrize("seed", range(5))
def test_a_constraint_that_spans_decades_is_modelled_near_its_zero(seed):
    places, targets = np.split(np.random.default_rng(seed).random((340, 2)), [40])

    def excess(where):
        return 1 / (0.05 + where @ [0.7, 0.3]) ** 5 - 20

    model = model_of(places, [places[:, 0]], [excess(places)])
    is_likely = model.log_feasibility(model.posterior(targets)) > np.log(0.5)
    assert (is_likely == (excess(targets) <= 0)).mean() > 0.98


@pytest.mark.parametrize("seed", range(5))
def test_the_posterior_has_the_objectives_and_then_the_constraints_that_a_run_violates(seed):
    places, targets = np.split(np.random.default_rng(seed).random((60, 2)), [30])
    a, b = places.T
    model = model_of(
        places, [a + b, a**2 / (1 + b)], [a - 2, b - 0.5], known_costs=lambda x: np.array([x.sum(), np.nan])
    )
    mean, std = model.posterior(targets)
    assert mean.shape == (30, 3) and not std[:, 0].any() and std[:, 1:].all()
    np.testing.assert_allclose(model.warps[0].invert(mean[:, 0]), targets.sum(axis=1))
    np.testing.assert_allclose(model.warps[1].invert(mean[:, 1]), targets[:, 0] ** 2 / (1 + targets[:, 1]), atol=0.03)


@pytest.mark.parametrize("seed", range(5))
def test_places_are_moved_onto_an_equality_where_they_are_likelier_to_be_feasible(seed):
    places, targets = np.split(np.random.default_rng(seed).random((70, 2)), [40])
    model = model_of(places, [places[:, 0]], equalities=[(places**2).sum(axis=1) - 0.6])
    moved = onto_bands(model, targets)
    assert np.median(abs((moved**2).sum(axis=1) - 0.6)) < 1e-3
    before, after = (model.log_feasibility(model.posterior(each)) for each in (targets, moved))
    assert np.median(before) < -10 and np.median(after) > -0.1


@pytest.mark.parametrize("seed", range(10))
def test_the_optimizer_climbs_an_acquisition_and_keeps_its_distance(seed):
    rng = np.random.default_rng(seed)
    peak = rng.uniform(0.2, 0.8, (1, 3))

    class Cone(Acquisition):
        cube, spacing = unit_box(3)[0], 0.05

        def scores(self, places):
            return np.where(places[:, 0] < peak[0, 0], np.nan, -self.cube.distances(places, peak)[:, 0])

        def seeds(self, count, rng):
            return rng.random((50, 3))

    places = np.array(best_places(Cone(), peak, 3, rng))
    distances = Cone.cube.distances(places, np.vstack([peak, places]))
    assert np.sort(distances)[:, 1].min() > 0.05 and distances[0, 0] < 0.06 and (places[:, 0] >= peak[0, 0]).all()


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
