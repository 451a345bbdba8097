"""The search for a front through the optimizer's interface."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from rsdist import Optimizer
from rsdist.method.history.pareto import hypervolume
from tests.method.solving import UNEVEN_SIGMA, drive

BOX = [(-2, 3)] * 2
SEGMENT = np.linspace([0, 0], [1, 1], 500)  # the best trade-offs of `bowls`
ALONG_THE_LIMIT = np.add(SEGMENT, [0.25, -0.25])  # and those with x - y >= 0.5


def bowls(x):
    return np.array([x[:2] @ x[:2], (x[:2] - 1) @ (x[:2] - 1)])


def search(fun, budget=30, workers=1, x0=(2.5, -1), **arguments):
    """With uneven durations on several workers. No point comes twice."""
    arguments = {"bounds": BOX, "objectives": 2} | arguments
    optimizer, rng = Optimizer(x0, workers=workers, budget=budget, **arguments), np.random.default_rng(0)
    runs = drive(optimizer, fun, workers, np.inf, lambda: rng.lognormal(0, UNEVEN_SIGMA))
    points = np.array([x for _, x, _ in runs])
    assert len(np.unique(points, axis=0)) == len(points)
    return optimizer, points


def share_of_volume(points, best, fun=bowls):
    """Of the hypervolume of the `best` points."""
    found, best = (np.array([fun(x) for x in each]) for each in (points, best))
    corners = best.min(axis=0), best.max(axis=0)
    return hypervolume(found, *corners) / hypervolume(best, *corners)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 6])
@pytest.mark.parametrize("units", [(1, 1), (1e-9, 1e7)])
def test_it_finds_the_front_and_its_ends_in_any_units_and_spends_its_budget(units, workers):
    optimizer, points = search(lambda x: np.add(bowls(x), [0, 100]) * units, workers=workers)
    assert (len(points), optimizer.reason.name, optimizer.converged) == (30, "FRONT_BUDGET", False)
    assert share_of_volume(optimizer.front.x, SEGMENT) > 0.97
    assert np.array([bowls(x) for x in optimizer.front.x]).min(axis=0).max() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("objectives", [3, 4])
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))])
def test_more_objectives(objectives, seed):
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])[:objectives]
    optimizer, _ = search(lambda x: ((x - corners) ** 2).sum(axis=1), workers=4, objectives=objectives, seed=seed)
    assert len(optimizer.front.x) >= 20
    assert optimizer.front.objectives.min(axis=0).max() < 0.03


@pytest.mark.slow
def test_it_follows_a_constraint_on_an_output():
    optimizer, _ = search(lambda x: (bowls(x), [0.5 - x[0] + x[1]]), workers=2)
    offsets = optimizer.front.x @ [1, -1]
    assert offsets.min() >= 0.5 and np.median(offsets) < 0.51
    assert share_of_volume(optimizer.front.x, ALONG_THE_LIMIT) > 0.95


@pytest.mark.slow
def test_a_constraint_on_an_objective_draws_the_runs_to_the_part_that_is_left():
    _, points = search(lambda x: (bowls(x), [bowls(x)[0] - 0.2]), workers=2)
    assert np.mean([bowls(x)[0] <= 0.2 for x in points[-15:]]) > 0.7
    assert share_of_volume([x for x in points if x @ x <= 0.2], SEGMENT * 0.1**0.5) > 0.93


@pytest.mark.slow
def test_no_point_breaks_a_constraint_on_the_parameters():
    optimizer, points = search(bowls, workers=3, constraints=LinearConstraint([[1, -1]], lb=0.5))
    assert (points @ [1, -1]).min() >= 0.5 - 1e-9
    assert share_of_volume(optimizer.front.x, ALONG_THE_LIMIT) > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_ends_where_log_scales_bend_a_linear_equality(seed):
    best = np.array([[0.002, 0.3, 0.2, 0.498], [0.4, 0.003, 0.594, 0.003]])

    def misfits(x):
        return (np.log10(x / best) ** 2).sum(axis=1)

    shares = {"bounds": [(0.001, 1)] * 4, "scale": "log", "constraints": LinearConstraint([[1] * 4], 1, 1)}
    optimizer, _ = search(misfits, budget=45, workers=4, x0=[0.25] * 4, seed=seed, **shares)
    assert optimizer.front.objectives.min(axis=0).max() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_it_follows_a_curved_equality_on_the_parameters_and_one_on_an_output_at_once(seed):
    """They leave an arc, on which each objective's least is -0.8."""
    sphere = NonlinearConstraint(lambda x: x @ x, 1, 1)
    arguments = {"bounds": [(-1, 1)] * 3, "constraints": sphere, "objectives": 2, "budget": 35, "seed": seed}
    optimizer = Optimizer([1, 0, 0], **arguments)
    while not optimizer.done:
        points = optimizer.ask(1)
        optimizer.tell(points, points[:, :2], equalities=points[:, 2:] ** 3 + points[:, 2:] - 0.816)
    assert optimizer.front.objectives.min(axis=0).max() < -0.798


@pytest.mark.slow
def test_it_keeps_out_of_a_region_where_runs_fail():
    optimizer, points = search(lambda x: bowls(x) * (np.nan if x.sum() > 1.2 else 1), budget=40, workers=2)
    assert (points[-20:].sum(axis=1) > 1.2).mean() < 0.4
    assert share_of_volume(optimizer.front.x, 0.6 * SEGMENT) > 0.93


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))])
def test_one_failure_beside_an_end_does_not_bar_it(seed):
    optimizer = Optimizer([2.5, -1], bounds=BOX, objectives=2, budget=25, workers=3, seed=seed)
    optimizer.tell([[-0.15, 0.1]], [[np.nan, np.nan]])
    list(drive(optimizer, bowls, 3, np.inf))
    assert optimizer.front.objectives[:, 0].min() < 0.03


@pytest.mark.slow
def test_under_noise_its_runs_lie_near_the_true_front():
    rng = np.random.default_rng(0)
    _, points = search(lambda x: bowls(x) + rng.normal(0, 0.05, 2), budget=40, workers=2)
    assert share_of_volume(points, SEGMENT) > 0.95


@pytest.mark.slow
def test_each_choice_gets_its_own_stretch_of_the_front_and_every_value_is_allowed():
    def alloys(x):
        return bowls(x) + 0.1 * (x[2] - 4) ** 2 + np.log(x[3] / 5) ** 2 + [[0, 1], [2, 2], [1, 0]][int(x[4])]

    kinds = {"integrality": [False, False, True, False, False], "values": {3: [1, 2, 5, 20]}, "categorical": [4]}
    bounds = [*BOX, (1, 9), (1, 20), (0, 2)]
    optimizer, points = search(alloys, budget=60, workers=4, x0=[2, 2, 1, 1, 1], bounds=bounds, **kinds)
    assert set(points[:, 2]) <= set(range(1, 10)) and set(points[:, 3]) <= {1, 2, 5, 20}
    assert optimizer.front.x[[0, -1], 2:].tolist() == [[4, 5, 0], [4, 5, 2]]


def test_without_a_feasible_run_the_front_is_empty():
    optimizer, _ = search(lambda x: (bowls(x), [1 + x @ x]), budget=15)
    assert optimizer.done and not optimizer.converged and optimizer.front.x.shape == (0, 2)


@pytest.mark.slow
def test_objectives_that_agree_end_early_unless_the_tolerance_is_0():
    def agreeing(x):
        return np.array([x[0] ** 2, 1 + 3 * x[0] ** 2])

    arguments = {"budget": 80, "workers": 6, "x0": [2], "bounds": BOX[:1]}
    optimizer, points = search(agreeing, **arguments)
    assert (optimizer.reason.name, optimizer.converged) == ("FRONT_SETTLED", True)
    assert len(points) < 80 and abs(optimizer.front.x).max() < 0.01
    assert len(search(agreeing, tolerance=0, **arguments)[1]) == 80


def test_the_runs_of_a_search_for_one_objective_do_not_pass_for_a_front_that_has_stopped_growing():
    optimizer = Optimizer([2.5, -1], bounds=BOX, objectives=2, budget=225, workers=5)
    crowd = np.random.default_rng(0).normal(0, 0.01, (200, 2))
    optimizer.tell(crowd, [bowls(x) for x in crowd])
    assert len(list(drive(optimizer, bowls, 5, np.inf))) == 25
    assert share_of_volume(optimizer.front.x, SEGMENT) > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_stepped_front_ends_early_with_all_its_steps(seed):
    def steps(x):
        return np.floor([4 * x[0] ** 2, 4 * (x[0] - 1) ** 2])

    optimizer, points = search(steps, budget=200, workers=4, x0=[2], bounds=BOX[:1], seed=seed)
    assert optimizer.converged and len(points) < 100
    assert optimizer.front.objectives.tolist() == [[0, 1], [1, 0]]
