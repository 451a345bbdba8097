"""The global search through the optimizer's interface."""

import json

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from rsdist import Optimizer
from tests.method.solving import drive, solve

BOX = [(-5, 5)] * 2
WELLS = np.array([[-3, -2.5], [3.2, 2.4], [-2.5, 3]])
DEPTHS = np.array([1, 2, 1.5])


def wells(x):
    return float(-DEPTHS @ np.exp(-((x - WELLS) ** 2).sum(axis=1) / 3))


def search(fun, budget=70, x0=WELLS[0], **arguments):
    """From the bottom of the shallowest well."""
    return solve(fun, x0, **{"bounds": BOX, "search": "global", "budget": budget} | arguments)


def assert_is_at(result, well, distance=0.02):
    assert np.linalg.norm(result.x - WELLS[well]) < distance


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 6])
@pytest.mark.parametrize("seed", range(2))
def test_it_leaves_the_basin_that_traps_a_local_search_and_spends_its_budget(seed, workers):
    assert_is_at(solve(wells, WELLS[0], bounds=BOX, seed=seed), 0)
    result = search(wells, workers=workers, seed=seed)
    assert_is_at(result, 1)
    assert (len(result.points), result.reason, result.optimizer.converged) == (70, "BUDGET", False)


@pytest.mark.slow
def test_it_lists_the_distinct_optima_in_order_and_is_not_disturbed_by_that():
    optimizer = search(wells, budget=150).optimizer
    before, optima = optimizer.snapshot(), optimizer.optima()
    np.testing.assert_allclose([each.x for each in optima[:3]], WELLS[[1, 2, 0]], atol=0.4)
    assert optima[0].converged and optima[0].objective == pytest.approx(-2, abs=1e-4)
    assert optimizer.local_model().hessian == pytest.approx(4 / 3 * np.eye(2), abs=0.05)
    assert optimizer.snapshot() == before


@pytest.mark.slow
def test_a_single_bowl_has_one_optimum():
    assert len(search(lambda x: (x - 1) @ (x - 1), budget=80).optimizer.optima()) == 1


@pytest.mark.parametrize("seed", range(2))
def test_it_follows_a_rugged_funnel_past_its_dimples(seed):
    def rastrigin(x):
        return float(((x - 1.3) ** 2 + 10 * (1 - np.cos(2 * np.pi * (x - 1.3)))).sum())

    assert search(rastrigin, budget=100, x0=[-3.7, 4.3], target=1.01, seed=seed).fun < 1.01


@pytest.mark.slow
def test_a_constraint_on_an_output_moves_it_to_the_best_feasible_basin():
    result = search(lambda x: (wells(x), [x[0] + 2.6]), x0=[4, -4])
    np.testing.assert_allclose(result.x, [-2.6, 3], atol=0.02)


def test_it_finds_a_small_feasible_region_among_many_constraints():
    normals = np.array([[np.cos(angle), np.sin(angle)] for angle in np.arange(60) * np.pi / 30])
    result = search(lambda x: (wells(x), normals @ (x - [2, -3]) - 0.3), budget=50, target=np.inf)
    assert np.isfinite(result.fun)


@pytest.mark.slow
@pytest.mark.parametrize(
    "constraint",
    [LinearConstraint([[1, 0]], ub=0), NonlinearConstraint(lambda x: x[0] + 2.5, -1e-6, 1e-6)],
    ids=["half", "thin band"],
)
def test_no_point_breaks_a_constraint_on_the_parameters(constraint):
    result = search(wells, budget=45, constraints=constraint)
    assert_is_at(result, 2, 0.05)
    assert (result.points[:, 0] <= (0 if isinstance(constraint, LinearConstraint) else -2.499999)).all()


@pytest.mark.parametrize("workers", [pytest.param(1, marks=pytest.mark.slow), 4])
def test_it_keeps_out_of_a_region_where_runs_fail(workers):
    result = search(lambda x: np.nan if x[0] > 0.5 else wells(x), workers=workers)
    assert_is_at(result, 2)
    assert np.isinf(result.values).mean() < 0.3


def test_it_spends_its_budget_when_all_runs_fail_or_are_equal():
    for value in (np.nan, 1.0):
        result = search(lambda x, value=value: value, budget=50)
        assert (len(result.points), result.reason) == (50, "BUDGET")


def test_it_fits_a_frequency_by_its_residuals_on_a_log_scale():
    times = np.linspace(0, 4, 30)

    def residuals(x):
        return x[1] * np.sin(x[0] * times) - 0.02 * np.sin(7 * times)

    arguments = {"x0": [1, 1e-3], "bounds": [(0.5, 10), (1e-4, 1)], "scale": ["linear", "log"]}
    np.testing.assert_allclose(search(residuals, budget=80, **arguments).x, [7, 0.02], rtol=1e-3)


@pytest.mark.slow
def test_it_finds_the_best_basin_under_noise():
    rng = np.random.default_rng(0)
    assert_is_at(search(lambda x: wells(x) + 0.03 * rng.standard_normal(), budget=90), 1, 0.5)


@pytest.mark.parametrize("workers", [1, 4])
def test_a_small_grid_is_used_up(workers):
    result = search(wells, bounds=[(0, 3)] * 2, rounding=np.round, workers=workers)
    assert (len(result.points), result.reason) == (16, "USED_UP")


def test_it_takes_over_stored_runs_and_repeats_none():
    local = solve(wells, WELLS[0] + 0.5, bounds=BOX)
    optimizer = Optimizer(WELLS[0] + 0.5, bounds=BOX, search="global", budget=len(local.points) + 60)
    assert not optimizer.restore(local.optimizer.snapshot())
    optimizer.tell(local.points, local.values)
    _, points, values = zip(*drive(optimizer, wells, 1, 100), strict=True)
    assert len(np.unique([*points, *local.points], axis=0)) == len(local.points) + 60
    assert min(values) == pytest.approx(-2, abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(0, 1), (0, None)]}, r"bounds\[1\].*finite bounds"),
        ({"bounds": [(0, 1), (0, 1)], "scale": "log"}, r"bounds\[0\].*above 0 on a log scale"),
        ({"search": "wide"}, "search must be one of local, global"),
        ({"restarts": 2}, "restarts is for a local search"),
        ({"budget": 0}, "budget must be a whole number"),
    ],
)
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Optimizer([0.5, 0.5], **{"bounds": BOX, "search": "global"} | arguments)


@pytest.mark.parametrize("fun", [lambda x: 1.0, lambda x: (x[0] - 1) ** 2 + np.exp(x[0])], ids=["flat", "one basin"])
def test_it_ends_early_where_nothing_is_left_and_stays_ended_unless_the_tolerance_is_0(fun):
    arguments = {"x0": [4], "bounds": BOX[:1], "search": "global", "budget": 400, "workers": 3}
    optimizer = Optimizer(**arguments)
    _, points, values = zip(*drive(optimizer, fun, 3, np.inf), strict=True)
    assert (optimizer.reason.name, optimizer.converged) == ("BOX_SETTLED", True) and len(points) < 200
    assert min(values) <= min(map(fun, np.linspace([-5], [5], 1001))) and "may still" in optimizer.reason
    for tolerance, goes_on in (1e-8, False), (0, True):
        resumed = Optimizer(**arguments, tolerance=tolerance)
        assert resumed.restore(json.loads(json.dumps(optimizer.snapshot())))
        resumed.tell(points, values)
        assert (len(resumed.ask(1)), resumed.done) == (goes_on, not goes_on)


@pytest.mark.parametrize("seed", range(3))
def test_it_ends_at_a_sum_of_squares_of_0_but_not_at_a_small_one(seed):
    def residuals(x, misfit=0.0):
        return np.array([np.sin(2 * x[0]) - 0.3 * x[1], x[0] + x[1] - 1, misfit])

    exact = search(residuals, budget=150, seed=seed)
    assert exact.reason == "EXACT_FIT" and exact.fun < 1e-10 and len(exact.points) < 100
    assert search(lambda x: residuals(x, 0.01), budget=len(exact.points) + 10, seed=seed).reason == "BUDGET"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("ripples", [0, 0.1])
def test_it_spends_a_large_budget_where_there_are_several_minima(ripples, seed):
    def fun(x):
        return x @ x / 50 - ripples * np.cos(4 * x).sum() if ripples else wells(x)

    assert search(fun, budget=260, workers=4, seed=seed).reason == "BUDGET"
