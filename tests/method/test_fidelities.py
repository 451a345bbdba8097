"""Searches with a cheap model beside the one that counts."""

import json
import pickle
from itertools import islice

import numpy as np
import pytest

import rsdist
from rsdist import Optimizer
from rsdist.method.models.correction import Correction
from rsdist.method.reasons import StopReason
from tests.method.searches import SEARCHES
from tests.method.solving import drive_fidelities

COSTS = [0.05, 1]
TARGET = np.array([1.0, -0.5, 0.3])
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))]


def fine(x):
    return float((x - TARGET) @ (x - TARGET) + 0.3 * np.sum((x - TARGET) ** 4) + np.prod((x - TARGET)[:2]))


def coarse(x):
    return 1.2 * fine(x + 0.1) + 0.1 * x[0] + 3


def search(models, costs=COSTS, workers=1, **arguments):
    arguments = {"x0": [-1, 1, 1], "bounds": [(-2, 2)] * 3} | arguments
    optimizer = Optimizer(**arguments, fidelities=costs, workers=workers)
    return optimizer, list(drive_fidelities(optimizer, lambda x, level: models[level](x), costs or [1], workers))


def cost_to(runs, value, last=1):
    return next(now for now, request, result in runs if request.fidelity == last and result < value)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("workers", [1, pytest.param(6, marks=pytest.mark.slow)])
def test_a_coarse_model_saves_cost_and_the_verdict_is_about_the_fine_one(workers, seed):
    optimizer, runs = search([coarse, fine], workers=workers, seed=seed)
    _, alone = search([fine], None, workers, seed=seed)
    assert cost_to(runs, 1e-3) < 0.7 * cost_to(alone, 1e-3, last=0)
    assert optimizer.converged and optimizer.front.x[0] == pytest.approx(TARGET, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "cheap",
    [lambda x: -fine(x), lambda x: np.cos(3 * x).sum(), lambda x: 1.0, lambda x: np.nan, lambda x: [*x, 1]],
    ids=["opposite", "unrelated", "constant", "failing", "residuals"],
)
def test_a_useless_coarse_model_does_not_change_the_answer(cheap, seed):
    optimizer, _ = search([cheap, fine], seed=seed)
    assert optimizer.converged and optimizer.front.x[0] == pytest.approx(TARGET, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_three_levels_are_climbed_in_turn(seed):
    optimizer, runs = search([lambda x: coarse(x + 0.2), coarse, fine], [0.01, 0.1, 1], seed=seed)
    counts = np.bincount([request.fidelity for _, request, _ in runs])
    assert counts[0] > 20 and counts[1] > 10 and optimizer.converged
    assert optimizer.front.x[0] == pytest.approx(TARGET, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_only_the_last_fidelity_proves_a_constraint(seed):
    models = [lambda x: (coarse(x), [x[0] - 0.9]), lambda x: (fine(x), [x[0] + 0.1 * x[1] ** 2 - 0.5])]
    (optimizer, _), (alone, _) = search(models, seed=seed), search(models[1:], None, seed=seed)
    assert optimizer.converged and models[1](optimizer.front.x[0])[1][0] <= 0
    assert optimizer.front.objectives == pytest.approx(alone.front.objectives, rel=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_shifted_residuals_are_fitted_in_fewer_fine_runs_than_a_simplex_has(seed):
    target = np.linspace(-1, 1, 6)
    models = [lambda x: 1.05 * np.sinh(x - target) + 0.2, lambda x: np.sinh(x - target)]
    optimizer = Optimizer(np.zeros(6), bounds=[(-2, 2)] * 6, fidelities=[0.01, 1], seed=seed)
    runs = drive_fidelities(optimizer, lambda x, level: models[level](x), [0.01, 1])
    first = islice((result for _, request, result in runs if request.fidelity == 1), 5)
    assert min(result @ result for result in first) < 1e-4


@pytest.mark.parametrize("seed", SEEDS)
def test_a_coarse_model_that_explains_nothing_is_dropped_after_one_simplex(seed):
    _, runs = search([lambda x: 30 * np.cos(3 * x).sum(), fine], seed=seed)
    levels = [request.fidelity for _, request, _ in runs]
    assert sum(levels[: len(levels) - levels[::-1].index(0)]) <= 5  # the start, one step and three vertices


def jumps(x, size):
    """Like a new mesh's error: another at every point, but always the same there."""
    return size * np.random.default_rng(np.asarray(x).view(np.uint64)).normal()


def limit(x):
    return float((x - TARGET) @ (x - TARGET) - 1)


LIGHTEST = TARGET.sum() - np.sqrt(3)  # the least sum within the limit
REMESHED = [
    lambda x: (x.sum(), [0.9 * limit(x + 0.05) - 0.1 + jumps(x, 0.015)]),
    lambda x: (x.sum(), [limit(x) + jumps(x, 0.005)]),
]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("workers", [1, pytest.param(4, marks=pytest.mark.slow)])
def test_under_noise_the_verdict_is_true_and_the_answer_is_not_feasible_by_luck(workers, seed):
    optimizer, _ = search(REMESHED, workers=workers, seed=seed)
    x = optimizer.estimate().x if optimizer.estimate() else optimizer.front.x[0]
    assert optimizer.reason is StopReason.NOISE
    assert limit(x) <= 0 and REMESHED[1](x)[1][0] <= 0 and x.sum() - LIGHTEST < 4 * 0.005


def stepped_beam(depths, bias, noise):
    """Its mass, and the limit on its sag."""
    sag = np.array([61, 37, 19, 7, 1]) @ depths ** (bias - 3.0)
    return depths.sum(), [sag - 1 + jumps(depths, noise)]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("scale", ["log", pytest.param("linear", marks=pytest.mark.slow)])
def test_along_a_noisy_valley_the_verdict_is_true_and_takes_few_fine_runs(scale, seed):
    models = [lambda x: stepped_beam(x, -0.03, 0.01), lambda x: stepped_beam(x, 0, 0.003)]
    optimizer, runs = search(models, x0=[8] * 5, bounds=[(1, 10)] * 5, scale=scale, seed=seed)
    assert optimizer.reason is StopReason.NOISE
    assert optimizer.front.objectives[0, 0] < 21.474 * (1 + 4 * 0.003 / 3)  # four deviations of the sag
    if scale == "log":  # on a linear one the thin end's sag is too steep for the model, and it takes 18 to 57
        assert sum(request.fidelity for _, request, _ in runs) <= 4 * (5 + 1)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kink", [0, pytest.param(0.5, marks=pytest.mark.slow)])
def test_the_noise_of_the_coarse_model_is_not_taken_for_the_fine_ones(kink, seed):
    def exact(x):
        return fine(x) + kink * abs(x[0] - x[1] - 1.5)

    optimizer, _ = search([lambda x: exact(x + 0.1) + jumps(x, 0.01), exact], seed=seed)
    assert optimizer.front.x[0] == pytest.approx(TARGET, abs=1e-3) and optimizer.estimate() is None


@pytest.mark.slow
def test_under_noise_a_restored_search_takes_the_same_path_and_keeps_its_verdict():
    def new(**arguments):
        return Optimizer([-1, 1, 1], bounds=[(-2, 2)] * 3, fidelities=COSTS, **arguments)

    def restored(**arguments):
        other = new(**arguments)
        assert other.restore(json.loads(json.dumps(original.snapshot(), allow_nan=False)))
        for request, (objective, constraints) in told:
            other.tell([request], [objective], [constraints])
        return other

    original, told, expected = new(), [], None
    for _, request, result in drive_fidelities(original, lambda x, level: REMESHED[level](x), COSTS):
        if expected:
            assert request.fidelity == expected[0].fidelity and request.x == pytest.approx(expected[0].x, abs=1e-6)
        told.append((request, result))
        expected = restored().request(1) if request.fidelity else None
    assert restored().reason is StopReason.NOISE and restored(tolerance=0).request(1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_under_noise_failed_fine_runs_are_left_to_the_usual_search(seed):
    models = [REMESHED[0], lambda x: REMESHED[1](x) if x[0] > 0.6 else (np.nan, [np.nan])]
    optimizer, _ = search(models, x0=[1, 0, 0.5], seed=seed)
    assert optimizer.front.objectives[0, 0] < 0.6 - 0.2 - np.sqrt(2 * 0.84) + 0.1


@pytest.mark.parametrize("budget", [1, 2, 5])
def test_the_cheap_runs_cost_no_more_than_the_budget(budget):
    _, runs = search([coarse, fine], [0.2, 1], budget=budget)
    assert 1 < sum(request.fidelity == 0 for _, request, _ in runs) <= 5 * budget


@pytest.mark.slow
@pytest.mark.parametrize("name", SEARCHES)
def test_every_search_gains_and_takes_the_same_path_after_a_restore(name):
    plain, rng = SEARCHES[name], np.random.default_rng(0)
    levels = [plain._replace(fun=lambda x: 1.1 * np.array(plain.fun(x + 0.05))), plain]
    original, told = Optimizer(**plain.arguments, fidelities=COSTS, workers=2), []
    while not original.done and sum(each.fidelity for each in told) < 8:
        others = []
        if rng.random() < 0.15:
            others = [Optimizer(**plain.arguments, fidelities=COSTS, workers=2), pickle.loads(pickle.dumps(original))]
            assert others[0].restore(json.loads(json.dumps(original.snapshot(), allow_nan=False)))
            for request in told:
                levels[request.fidelity].tell(others[0], [request])
        requests = original.request(2)
        for same in (other.request(2) for other in others):
            assert [(each.id, each.fidelity) for each in same] == [(each.id, each.fidelity) for each in requests]
            np.testing.assert_allclose([each.x for each in same], [each.x for each in requests], atol=1e-6)
        for request in requests:
            levels[request.fidelity].tell(original, [request])
        told += requests
    dear = [each.x for each in told if each.fidelity == 1]
    assert len(dear) < len(told) / 2 and plain.best_of(dear) < plain.value_at_start


def test_a_bare_point_is_of_the_last_fidelity_and_ask_is_refused():
    optimizer = Optimizer([0, 0], fidelities=COSTS, workers=2)
    with pytest.raises(ValueError, match="call request in place of ask"):
        optimizer.ask()
    dear, cheap = optimizer.request(2)
    assert (dear.fidelity, cheap.fidelity, dear.x.tolist()) == (1, 0, cheap.x.tolist())
    optimizer.tell([cheap, [1, 1]], [-5, 7])
    optimizer.withdraw(dear.x)
    assert (optimizer.front.objectives.tolist(), optimizer.snapshot()["history"]["requests"]) == ([[7]], [])


@pytest.mark.parametrize("costs", [[1], [1, 0.1], [0, 1], [1, 1], [0.1, np.inf], 3, ["a", "b"]])
def test_bad_costs_are_refused(costs):
    with pytest.raises(ValueError, match="fidelities must be two or more costs above 0, from the cheapest"):
        Optimizer([0], fidelities=costs)


@pytest.mark.parametrize("seed", range(5))
def test_the_correction_learns_how_far_to_trust_each_output(seed):
    def outputs(z):
        hard, other = np.sin(3 * z).sum(axis=1), np.cos(5 * z).prod(axis=1)
        return np.column_stack([hard, other]), np.column_stack([1.5 * hard + 0.2 * z[:, 0], z[:, 1]])

    z, elsewhere = np.random.default_rng(seed).uniform(-1, 1, (2, 14, 2))
    correction = Correction.fitted(z, *outputs(z), np.zeros(2, dtype=bool))
    assert correction.slopes == pytest.approx([1.5, 0], abs=0.02)
    assert correction.apply(elsewhere, outputs(elsewhere)[0]) == pytest.approx(outputs(elsewhere)[1], abs=0.02)


def test_minimize_counts_and_stores_by_fidelity_and_takes_over_a_plain_store(tmp_path):
    calls, arguments = [], {"x0": [-1, 1, 1], "bounds": [(-2, 2)] * 3, "store": tmp_path}

    def fun(x, fidelity):
        calls.append((fidelity, *x))
        return [coarse, fine][fidelity](x) - 100 * (fidelity == 0)

    rsdist.minimize(fine, **arguments, max_evals=2)
    first = rsdist.minimize(fun, **arguments, fidelities=[0.2, 1], max_evals=4)
    result = rsdist.minimize(fun, **arguments, fidelities=[0.2, 1], max_evals=6, target=-50)
    cheap = sum(call[0] == 0 for call in calls)
    assert (first.reused, result.reused, result.nfev, result.state) == (2, 4, 6, "budget") and result.fun >= 0
    assert [(each.evaluations, each.cost) for each in result.fidelities] == [
        (cheap, pytest.approx(0.2 * cheap)),
        (6, 6),
    ]
    assert len(set(calls)) == len(calls) == cheap + 4
    with pytest.raises(rsdist.RsdistError, match="was made with 2 fidelities"):
        rsdist.minimize(fine, **arguments)
