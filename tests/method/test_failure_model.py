"""The chance of failure tells a failing region from bad luck."""

import numpy as np
import pytest

from rsdist.method.geometry.cube import Cube
from rsdist.method.geometry.space import Space
from rsdist.method.models.failures import FailureModel


@pytest.mark.parametrize("seed", range(5))
def test_a_failure_bars_its_surroundings_only_if_failures_fill_a_region(seed):
    rng, cube = np.random.default_rng(seed), Cube(Space([0.5, 0.5], None, [(0, 1)] * 2, None, (), None))
    tried = rng.random((150, 2))

    def is_barred_beside_failures(succeeded):
        return FailureModel(cube, tried, succeeded).risk(tried[~succeeded] + 1e-4).is_likely

    assert is_barred_beside_failures(tried[:, 0] < 0.8).all()
    assert not is_barred_beside_failures(rng.random(150) < 0.8).any()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("mishaps", [0, 0.1])
def test_a_straight_edge_is_known_far_from_the_runs_and_among_mishaps(seed, mishaps):
    rng, cube = np.random.default_rng(seed), Cube(Space([0.5] * 6, None, [(0, 1)] * 6, None, (), None))
    tried, places = rng.random((100, 6)), rng.random((1000, 6))
    risk = FailureModel(cube, tried, (tried.mean(axis=1) < 0.52) & (rng.random(100) >= mishaps)).risk(places)
    assert (risk.is_likely == (places.mean(axis=1) >= 0.52)).mean() > 0.88
