"""Whole numbers, listed values and choices, in the local and the global search."""

import json
import pickle
from functools import partial

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from rsdist import Optimizer
from rsdist.method.geometry.levels import read_levels
from rsdist.method.models.multiscale import MultiscaleKernel
from tests.method.solving import drive, solve, with_known_costs

GAUGES = [0.8, 1, 1.2, 1.5, 2, 3]
MIXED = {
    "bounds": [(-2, 2), (1, 9), (None, None), (0, 2)],
    "integrality": [False, True, False, False],
    "values": {2: GAUGES},
    "categorical": [3],
}
SEARCHES = pytest.mark.parametrize("search", ["local", "global"])


def mixed(x):
    """The last choice looks the worst until the first variable follows it."""
    shift, lift = [(0, 0.5), (0.2, 0.9), (-1.5, 0)][int(x[3])]
    return float((x[0] - shift) ** 2 + 0.1 * (x[1] - 6.2) ** 2 + (x[2] - 1.4) ** 2 + lift)


@pytest.mark.parametrize("seed", range(5))
def test_rounding_gives_the_nearest_level(seed):
    rng = np.random.default_rng(seed)
    listed, x = rng.normal(0, 3, rng.integers(1, 12)), rng.normal(0, 5, (200, 3))
    levels = read_levels(3, [True, False, False], {1: listed})
    rounded = levels.round(x)
    np.testing.assert_array_equal(rounded[:, 1], listed[abs(x[:, [1]] - listed).argmin(axis=1)])
    np.testing.assert_array_equal(rounded[:, [0, 2]], np.column_stack([x[:, 0].round(), x[:, 2]]))
    np.testing.assert_array_equal(levels.round(rounded), rounded)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"integrality": [True] * 3}, "integrality must be true or false"),
        ({"integrality": [0, 2]}, "integrality must be true or false"),
        ({"integrality": True, "bounds": [(0.2, 0.8), (0, 1)]}, r"bounds\[0\]: no whole number lies between"),
        ({"values": [1, 2]}, "values must map the index"),
        ({"values": {2: [1]}}, "values: 2 is not the index of a variable"),
        ({"values": {0: []}}, r"values\[0\] must be a list of finite numbers"),
        ({"values": {0: [1, np.nan]}}, r"values\[0\] must be a list of finite numbers"),
        ({"values": {0: [5]}, "bounds": [(0, 1)] * 2}, r"bounds\[0\]: none of values\[0\] lies between"),
        ({"values": {0: [0.5]}, "integrality": True}, "must be whole numbers"),
        ({"values": {0: [1]}, "categorical": [0]}, "both categorical and in values"),
        ({"categorical": [True, False]}, "categorical: True is not the index"),
        ({"categorical": 1}, "categorical must be a list"),
        ({"categorical": [1]}, r"bounds\[1\]: a categorical variable needs bounds"),
    ],
)
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Optimizer([0, 0], **arguments)


@pytest.mark.slow
@SEARCHES
@pytest.mark.parametrize("workers", [1, 6])
def test_every_point_is_on_its_levels_and_the_best_is_found(search, workers):
    result = solve(mixed, [1, 2.3, 2.6, 0], workers, search=search, budget=100, **MIXED)
    assert set(result.points[:, 1]) <= set(range(1, 10)) and set(result.points[:, 2]) <= set(GAUGES)
    assert set(result.points[:, 3]) == {0, 1, 2}
    np.testing.assert_allclose(result.x, [-1.5, 6, 1.5, 2], atol=0.02)
    assert result.reason == ("CHOICES" if search == "local" else "BUDGET")
    model = result.optimizer.local_model()
    assert model.free.tolist() == [True, True, True, False] and model.hessian[0, 0] == pytest.approx(2, rel=0.05)


@pytest.mark.slow
@SEARCHES
def test_a_search_that_is_restored_at_times_takes_the_same_path(search):
    arguments = {"x0": [1, 2, 3, 0], "search": search, "budget": 60, **MIXED}
    original, runs = Optimizer(**arguments), []
    while not original.done and len(runs) < 60:
        others = [pickle.loads(pickle.dumps(original)), Optimizer(**arguments)] if len(runs) % 7 == 6 else []
        for restored in others[1:]:
            assert restored.restore(json.loads(json.dumps(original.snapshot())))
            restored.tell(runs, [mixed(x) for x in runs])
        points = original.ask(1)
        for other in others:
            np.testing.assert_allclose(other.ask(1), points, atol=1e-6)
        original.tell(points, [mixed(x) for x in points])
        runs += list(points)


def test_a_run_between_the_levels_informs_but_is_never_the_best():
    optimizer = Optimizer([0], bounds=[(-9, 9)], integrality=True)
    optimizer.tell([[2.4]], [0.0])
    list(drive(optimizer, lambda x: (x[0] - 2.4) ** 2, 1, 50))
    assert optimizer.converged and optimizer.front.x.tolist() == [[2]]


@pytest.mark.slow
def test_exchanges_along_an_active_constraint_are_tried():
    weights, limit = np.array([3, 40, 11, 90, 22]), LinearConstraint(np.ones(5), ub=40)
    result = solve(lambda x: (weights / x).sum(), [5] * 5, bounds=[(1, 20)] * 5, integrality=True, constraints=limit)
    assert result.x.tolist() == [3, 10, 5, 15, 7] and result.reason == "RESOLUTION"


@SEARCHES
@pytest.mark.parametrize(("excess", "reason"), [(-1, "USED_UP"), (1, "NONE_FEASIBLE")])
def test_a_space_that_is_used_up_says_so(search, excess, reason):
    arguments = {"bounds": [(0, 2)], "categorical": [0], "search": search}
    result = solve(lambda x: (-x[0], [excess]), [0], workers=2, **arguments)
    assert (len(result.points), result.reason, result.optimizer.converged) == (3, reason, excess < 0)
    told = Optimizer([0], **arguments)
    told.tell(result.points, [0, 1, 2], [excess] * 3)
    assert told.reason.name == reason and not len(told.ask(1))


def test_a_forbidden_choice_is_never_run_and_does_not_hold_the_others_back():
    limit = {"type": "ineq", "fun": lambda x: 5 - [1, 3, 20][int(x[0])]}
    arguments = {"bounds": [(0, 2), (0, 1)], "categorical": [0], "constraints": limit}
    result = solve(lambda x: (x[1] - 0.2) ** 2 + [5, 2, 0][int(x[0])], [2, 0.5], **arguments)
    assert result.points[0].tolist() == [0, 0.5] and 2 not in result.points[:, 0]
    np.testing.assert_allclose(result.x, [1, 0.2], atol=1e-5)


def test_choices_that_only_lift_the_objective_share_one_descent():
    lifts = np.random.default_rng(0).permutation(25) / 5
    result = solve(
        lambda x: ((x[1:] - 1) ** 2).sum() + lifts[int(x[0])],
        [3, 0, 0],
        categorical=[0],
        bounds=[(0, 24), (None, None), (None, None)],
    )
    assert result.reason == "CHOICES" and result.fun < 1e-8
    assert np.median(np.bincount(result.points[:, 0].astype(int))) == 1


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [{"restarts": 2}, {"tolerance": 0}])
def test_restarts_find_what_no_single_change_of_choice_shows(arguments):
    def needs_both(x):
        return x[2] ** 2 + [[1, 2], [2, 0]][int(x[0])][int(x[1])]

    space = {"bounds": [(0, 1), (0, 1), (-1, 1)], "categorical": [0, 1], "cap": 90}
    assert solve(needs_both, [0, 0, 0.5], **space).fun == pytest.approx(1)
    assert solve(needs_both, [0, 0, 0.5], **space, **arguments).fun < 1e-6


def test_a_failing_choice_at_the_start_is_left():
    result = solve(lambda x: x[1] ** 2 if x[0] else np.nan, [0, 0.5], bounds=[(0, 1), (-1, 1)], categorical=[0])
    assert result.fun < 1e-8 and result.optimizer.converged


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 4])
@pytest.mark.parametrize("edge", [5.5, 3])
def test_a_choice_that_fails_beside_the_best_run_is_tried_elsewhere(workers, edge):
    def coated(x):
        return np.nan if x[0] == 2 and x[1] > edge else (x[1] - 6) ** 2 + [0, 1, -12][int(x[0])]

    result = solve(coated, [0, 7], workers, bounds=[(0, 2), (0, 10)], categorical=[0])
    assert result.x == pytest.approx([2, edge], abs=0.05)


def test_a_choice_that_always_fails_costs_four_runs():
    result = solve(lambda x: np.nan if x[0] else x[1] ** 2, [0, 0.5], bounds=[(0, 1), (-1, 1)], categorical=[0])
    assert result.points[:, 0].sum() == 4 and result.optimizer.converged


def price(x):
    return np.array([x @ [3, 2, 4]])


def sagging(x):
    return price(x)[0], [(np.array([9, 5, 2]) / x**3).sum() - 0.3]


@pytest.mark.slow
@SEARCHES
def test_no_run_goes_to_a_design_that_is_known_to_cost_more_once_there_is_a_model(search):
    arguments = {"bounds": [(1, 8)] * 3, "integrality": True, "search": search, "budget": 400}
    result = solve(sagging, [7, 7, 7], make=partial(with_known_costs, price), **arguments)
    everywhere = np.indices([8] * 3).reshape(3, -1).T + 1
    assert result.fun == min(cost for cost, limits in map(sagging, everywhere) if limits[0] <= 0)
    costs, best = result.points @ [3, 2, 4], np.minimum.accumulate(result.values)
    assert (costs[12:] < best[11:-1]).all()
    assert result.reason == ("RESOLUTION" if search == "local" else "NOTHING_CHEAPER")


@pytest.mark.parametrize("seed", range(3))
def test_the_covariance_with_choices_is_sound_and_blind_to_their_order(seed):
    rng, is_categorical = np.random.default_rng(seed), np.array([True, False, True, False])
    prior = MultiscaleKernel.prior(4, is_categorical)
    kernel = MultiscaleKernel(
        rng.dirichlet(np.ones(len(prior.weights))), prior.axis_shares, rng.normal(0, 0.3, 4), is_categorical
    )
    places = np.where(is_categorical, rng.integers(4, size=(40, 4)) / 3, rng.random((40, 4)))
    matrix = kernel.matrix(places, places, kernel.features(places))
    np.testing.assert_allclose(matrix.diagonal(), kernel.diagonal(places))
    assert np.linalg.eigvalsh(matrix).min() > -1e-10
    renamed = np.where(is_categorical, rng.permutation(4)[(3 * places).round().astype(int)] / 3, places)
    np.testing.assert_allclose(kernel.matrix(renamed, renamed, kernel.features(renamed)), matrix)


def test_the_optima_of_a_space_that_is_used_up_have_converged():
    kinds = {"integrality": True, "categorical": [0], "search": "global"}
    result = solve(lambda x: (x[1] - 1.3) ** 2 + x[0], [0, 0], bounds=[(0, 2), (0, 3)], **kinds)
    optima = result.optimizer.optima()
    assert result.reason == "USED_UP" and optima[0].x.tolist() == [0, 1]
    assert [each.converged for each in optima] == [each.x[1] == 1 for each in optima]
