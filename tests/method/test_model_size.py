"""How many runs a model of many variables keeps."""

import numpy as np
import pytest

from rsdist import Optimizer

N, STORED = 30, 450


@pytest.mark.parametrize("is_quadratic", [True, False])
def test_only_a_quadratic_keeps_its_distant_runs(is_quadratic):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((N, N))
    points = np.vstack([np.zeros(N), rng.standard_normal((STORED - 1, N)) * rng.uniform(0.01, 1, (STORED - 1, 1))])
    values = ((points @ matrix) ** 2 if is_quadratic else np.cos(points @ matrix / 3 + np.pi)).sum(axis=1)
    optimizer = Optimizer(np.zeros(N), radius=1)
    optimizer.tell(points, values)
    sizes = [len(optimizer._engine._strategy.search.iterate().surrogate.rows) for _ in range(2)]
    assert sizes == [STORED, STORED if is_quadratic else 400]
