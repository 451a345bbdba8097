"""The search stops soon after it has its answer, and knows the noise of each output."""

import zlib

import numpy as np
import pytest
from scipy.optimize import minimize

from rsdist import Optimizer
from rsdist.method.geometry.region import Region
from rsdist.method.models.modeller import Modeller
from rsdist.method.models.noise import best_under_noise, noise_range, stand_out
from rsdist.method.settings import PRESETS
from tests.method.solving import bowl, drive, solve

LOWEST = (np.sqrt(3) - 1) ** 2  # of the bowl, inside the unit ball


def mesh_error(x):
    return np.random.default_rng(zlib.crc32(x.tobytes())).standard_normal()


SIMULATORS = {  # each with what its last digits or its noise are worth in the objective
    "4 digits": (lambda value, x: float(f"{value:.3e}"), 2e-3),
    "6 digits": (lambda value, x: float(f"{value:.5e}"), 2e-5),
    "mesh noise": (lambda value, x: value + 1e-4 * mesh_error(x), 4e-4),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", SIMULATORS)
@pytest.mark.parametrize("workers", [1, 8])
def test_an_active_constraint_with_noise_ends_the_search_soon_after_its_answer(kind, workers):
    as_given, resolution = SIMULATORS[kind]
    waits = []
    for seed in range(4):
        optimizer = Optimizer([0, 0.2, -0.3], workers=workers, seed=seed)
        runs = list(drive(optimizer, lambda x: (bowl(x), [as_given(x @ x, x) - 1]), workers, 100))
        answers = [now for now, _, (value, [excess]) in runs if excess <= 0 and value < LOWEST + resolution]
        assert optimizer.converged and answers
        waits.append(runs[-1][0] - answers[0])
    assert np.median(waits) <= (2 * 4 if workers == 1 else 4)


@pytest.mark.slow
def test_a_larger_tolerance_stops_earlier_and_leaves_no_more_than_it_allows():
    def convex(x):
        y = np.cumsum(x - 0.3)
        return float((np.expm1(y) - y).sum())

    def runs(tolerance):
        results = [solve(convex, [-1.2, 2, 0.5], tolerance=tolerance, seed=seed) for seed in range(3)]
        assert all(each.optimizer.converged and each.fun < tolerance * each.values[0] for each in results)
        return sum(len(each.points) for each in results)

    assert runs(1e-2) < runs(1e-4) < runs(1e-8)


@pytest.mark.slow
def test_a_larger_tolerance_stops_earlier_in_a_level_valley_along_a_noisy_constraint():
    def outputs(x):
        return x[0] + 1e-3 * (x[1:] - 3) @ (x[1:] - 3), [1 - x[0] + 2e-3 * mesh_error(x)]

    def runs(tolerance):
        results = [solve(outputs, [9, 0, 0, 0], radius=1, tolerance=tolerance, seed=seed) for seed in range(4)]
        assert all(each.optimizer.converged and each.fun < 1 + max(8 * tolerance, 2e-2) for each in results)
        return sum(len(each.points) for each in results)

    assert runs(1e-2) < 0.8 * runs(1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_a_run_near_a_pole_of_a_constraint_does_not_spoil_the_model(seed):
    points = np.vstack([[1, 1], np.random.default_rng(seed).uniform(0.5, 2, (24, 2)), [1e-5, 1]])
    optimizer = Optimizer([1, 1], radius=1)
    optimizer.tell(points, ((points - 1) ** 2).sum(axis=1), (1 / points).sum(axis=1, keepdims=True) - 3)
    assert optimizer.local_model().constraint_jacobian[0] == pytest.approx([-1, -1], rel=0.25)


def test_equal_values_on_a_distant_plateau_are_no_sign_of_rounding_at_the_centre():
    near = np.vstack([np.zeros(2), np.random.default_rng(0).standard_normal((9, 2))])
    points = np.vstack([near, [[9, 9], [9.001, 9.001]]])
    assert not noise_range(points, points, np.minimum(points[:, :1] + 0.3 * points[:, 1:], 5)).most.any()


@pytest.mark.parametrize("seed", range(4))
def test_each_constraint_has_a_noise_of_its_own(seed):
    def outputs(x):
        return bowl(x), [x @ x - 1 + 1e-3 * mesh_error(x), np.exp(x[0]) - 5, round(x[1], 3) - 2]

    noisy, exact, printed = solve(outputs, [0, 0, 0], seed=seed).optimizer.constraint_noise()
    assert (noisy, exact, printed) == (pytest.approx(1e-3, rel=0.6), 0, 0)


@pytest.mark.parametrize("seed", range(20))
def test_two_close_runs_show_noise_and_rounding_but_take_no_kink_or_cliff_for_it(seed):
    rng = np.random.default_rng(seed)
    points = np.vstack([np.zeros(3), 1e-5 * rng.uniform(0.3, 1, 3), rng.standard_normal((10, 3))])
    smooth = points @ rng.standard_normal(3) + (points**2).sum(axis=1)
    kinked, cliff = abs(points @ rng.standard_normal(3)), np.exp(8 * points[:, 0])
    noisy, rounded = smooth + 0.1 * rng.choice([-1, 1], 12) * (np.arange(12) > 0), (smooth + 0.123).round(2)
    outputs = np.column_stack([smooth, kinked, cliff, noisy, rounded])
    least, most = noise_range(points, points, outputs - outputs[0])
    assert (most > 0).tolist() == [False, False, False, True, True]
    assert least[3] <= 0.1 <= most[3] and least[4] <= 0.01 / np.sqrt(12) * 1.001 <= 1.002 * most[4]


@pytest.mark.parametrize("seed", range(5))
def test_only_a_few_runs_that_are_far_off_stand_out(seed):
    errors, variances = np.random.default_rng(seed).uniform(-1.5, 1.5, 40), np.ones(40)
    variances[2:5] = 100  # these have no close neighbours
    errors[:5] = 9, -9, 150, -150, 30
    assert np.flatnonzero(stand_out(errors, variances, nugget=1)).tolist() == [0, 1, 2]
    errors[5:12] = 9
    assert not stand_out(errors, variances, nugget=1).any()


@pytest.mark.slow
@pytest.mark.parametrize("outlying_share", [0, 0.05])
def test_under_loud_noise_converged_means_that_about_one_deviation_is_left_at_most(outlying_share):
    def cone(x):
        return np.sqrt(1 + np.sum((np.arange(1, 7) * (x - 0.3)) ** 2)) - 1

    deviation, left = 0.1, []
    for seed in range(8):
        rng, optimizer = np.random.default_rng(seed), Optimizer(np.full(6, -0.6), bounds=[(-1, 1)] * 6, seed=seed)

        def noisy(x, rng=rng):
            return cone(x) + deviation * rng.normal() * (15 if rng.random() < outlying_share else 1)

        list(drive(optimizer, noisy, 1, 300))
        left += [cone(optimizer.estimate().x) / deviation] * optimizer.converged
    assert len(left) >= 6 and np.median(left) < 1 and max(left) < 3


@pytest.mark.slow
def test_the_estimate_at_a_pointed_minimum_is_within_its_error_as_often_as_that_claims():
    def funnel(x):
        return np.sum((np.linspace(1, 4, 6) * (x - 0.3)) ** 2) ** 0.7

    misses = []
    for seed in range(16):
        rng, optimizer = np.random.default_rng(seed), Optimizer(np.full(6, -0.6), bounds=[(-1, 1)] * 6, seed=seed)
        list(drive(optimizer, lambda x, rng=rng: funnel(x) + 0.05 * rng.normal(), 1, 120))
        estimate = optimizer.estimate()
        misses.append(abs(estimate.objective - funnel(estimate.x)) / estimate.error)
    assert np.sum(np.array(misses) > 2) <= 2 and 0.3 < np.median(misses) < 1.2


@pytest.mark.slow
def test_the_misfit_at_rounded_kinks_is_not_taken_for_loud_noise():
    towns = np.random.default_rng(8).uniform(0, 10, (3, 5, 2))
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6))).Q  # so that all pairs of parameters interact

    def deliveries(x):
        depots = (5 + turn @ (x - 5)).reshape(3, 2)
        legs = np.vstack([(towns - depots[:, None]).reshape(-1, 2), np.diff(depots, axis=0)])
        return np.sqrt(0.1 + (legs**2).sum(axis=1)).sum()

    deviation, least, left = 0.084, minimize(deliveries, np.full(6, 5.0)).fun, []
    for seed in range(8):
        rng, start = np.random.default_rng([seed, 7]), np.random.default_rng(seed).uniform(1, 9, 6)
        optimizer = Optimizer(start, bounds=[(0, 10)] * 6, seed=seed)
        list(drive(optimizer, lambda x, rng=rng: deliveries(x) + deviation * rng.normal(), 1, 210))
        left += [(deliveries(optimizer.estimate().x) - least) / deviation] * optimizer.converged
    assert len(left) >= 6 and max(left) < 3


def test_the_best_run_under_noise_is_the_models_among_those_that_noise_can_explain():
    observed, predicted = np.array([0.0, 0.3, 5.0]), np.array([0.2, 0.1, -1.0])
    assert [best_under_noise(observed, noise, predicted.take) for noise in (0.01, 0.1, 1)] == [0, 1, 2]


@pytest.mark.parametrize("seed", range(5))
def test_the_local_posterior_is_sure_at_the_runs_and_covers_the_truth_between_them(seed):
    def outputs(x):
        return np.exp(x[..., 0]) + np.cos(x[..., 1]), np.sin(x.sum(axis=-1))[..., None]

    rng, optimizer = np.random.default_rng(seed), Optimizer([0, 0], radius=1)
    points, between = np.vstack([[0, 0], rng.uniform(-1, 1, (19, 2))]), rng.uniform(-0.7, 0.7, (40, 2))
    optimizer.tell(points, *outputs(points))
    history, region = optimizer._engine.history, Region(np.zeros(2), 1.0, np.eye(2))
    surrogate = Modeller(history, PRESETS["default"], 1).fit(region, 0, history.z, history.succeeded)
    mean, std = surrogate.posterior(between)
    errors = abs(mean - (np.column_stack(outputs(between)) - [2, 0]))
    assert errors.max() < 0.01 and (errors <= 4 * std).mean() > 0.9
    assert not surrogate.posterior(points[:1]).std.any()
