"""A parameter that has no effect around the best point is tried farther away before the verdict."""

import json

import numpy as np
import pytest

import rsdist
from tests.method.solving import solve


def smooth(x):
    return float(np.exp(x[0]) - 2 * x[0] + np.cosh(x[1] - x[0]))


LOWEST = smooth([np.log(2)] * 2)


def behind_a_rim(x):
    """Level up to x[2] = 3. Past that it rises, and then falls to 0.5 below the plateau at x[2] = 6."""
    return smooth(x) + (0 if x[2] < 3 else min(x[2] - 3, 0.25 * (x[2] - 6) ** 2 - 0.5))


def threshold(x):
    """Residuals that vanish only if x[2] passes a threshold on its lower side."""
    return np.array([np.exp(x[0]) - 2, x[0] * x[1] - 1, max(-3 - x[2], 0) - 2, (x[1] - 1 / np.log(2)) / 2])


@pytest.mark.parametrize("workers", [1, 4])
def test_the_search_goes_on_from_where_a_plateau_ends(workers):
    fit = solve(threshold, [0, 0, 0], workers, radius=1, bounds=[(-9, 9)] * 3)
    assert fit.optimizer.converged and fit.fun < 1e-8


@pytest.mark.slow
def test_most_searches_find_a_minimum_behind_a_rim():
    results = [solve(behind_a_rim, [0, 0, 0], radius=1, seed=seed) for seed in range(5)]
    assert all(result.optimizer.converged for result in results)
    assert sum(result.fun == pytest.approx(LOWEST - 0.5, abs=1e-5) for result in results) >= 3


def test_a_plateau_that_is_the_bottom_keeps_its_verdict():
    result = solve(lambda x: smooth(x) + max(abs(x[2]) - 3, 0) ** 2, [0, 0, 0], radius=1)
    assert result.optimizer.converged and result.fun == pytest.approx(LOWEST, abs=1e-6)


@pytest.mark.parametrize("beyond", [0, np.nan])
def test_unused_parameters_cost_a_run_each_and_one_walk(beyond):
    result = solve(lambda x: smooth(x) + (beyond if abs(x[2:]).max() > 12 else 0), np.zeros(5), radius=1)
    probes = (result.points[:, :2] == result.x[:2]).all(axis=1).sum() - 1
    assert result.optimizer.converged and 3 < probes <= 3 + 10


def test_a_search_in_which_every_parameter_has_an_effect_ends_near_its_best_point():
    result = solve(lambda x: smooth(x) + 1e-3 * (x[2] - 1) ** 2, [0, 0, 0], radius=1)
    assert result.reason == "CONVERGED" and abs(result.points[-2:] - result.x).max() < 0.1


def test_the_check_survives_a_restore_before_every_run():
    original, runs = rsdist.Optimizer([0, 0, 0], radius=1), []
    while not original.done:
        restored = rsdist.Optimizer([0, 0, 0], radius=1)
        assert restored.restore(json.loads(json.dumps(original.snapshot(), allow_nan=False)))
        if runs:
            restored.tell(runs, [threshold(x) for x in runs])
        points = original.ask(1)
        np.testing.assert_array_equal(restored.ask(1), points)
        for x in points:
            original.tell(x, threshold(x))
            runs.append(x)
    assert runs[-1][2] == pytest.approx(-5, abs=0.01)
