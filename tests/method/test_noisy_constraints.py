import numpy as np
import pytest

from rsdist import Optimizer
from rsdist.method.models.noise import SURE, local_mean
from tests.method.solving import drive

NOISE, LEAST = 0.02, (2 ** (1 / 3) + 1) ** 1.5


def stress(x):
    return 2 / x[0] ** 2 + 1 / x[1] ** 2


@pytest.mark.parametrize("workers", [1, pytest.param(4, marks=pytest.mark.slow)])
def test_the_recommended_design_truly_meets_a_noisy_limit_at_a_small_cost(workers):
    designs = []
    for seed in range(6):
        optimizer, rng = (
            Optimizer([3, 3], bounds=[(0.5, 5)] * 2, seed=seed, workers=workers),
            np.random.default_rng(seed),
        )
        runs = list(
            drive(optimizer, lambda x, rng=rng: (x.sum(), [stress(x) - 1 + rng.normal(0, NOISE)]), workers, 150)
        )
        seen = min((x for _, x, (_, [limit]) in runs if limit <= 0), key=np.sum)
        designs.append(estimate.x if (estimate := optimizer.estimate()) else seen)
        assert optimizer.converged
    assert max(map(stress, designs)) <= 1
    assert np.median(np.sum(designs, axis=1)) < LEAST * (1 + 2 * NOISE)


def test_the_error_of_a_local_mean_covers_the_truth():
    rng, misses = np.random.default_rng(0), 0
    for _ in range(400):
        offsets = rng.normal(size=(30, 3)) * rng.choice([1e-3, 1], (30, 1))
        mean, error = local_mean(offsets, 1 + offsets @ rng.normal(size=(3, 1)) + rng.normal(0, 0.1, (30, 1)))
        misses += mean[0] + SURE * error[0] < 1
    assert 2 <= misses <= 20


@pytest.mark.parametrize("seed", range(6))
def test_a_tie_in_the_printed_digits_is_not_taken_for_a_noisy_constraint(seed):
    optimizer = Optimizer([3, 3], bounds=[(0.5, 5)] * 2, seed=seed, workers=4)
    list(drive(optimizer, lambda x: (float(f"{np.cosh(x - 2).sum():.4g}"), [x[0] - 4]), 4, 40))
    estimate = optimizer.estimate()
    assert estimate is None or estimate.noise > 0
