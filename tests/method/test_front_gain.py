"""The mathematics of a front: dominance, its landmarks, and what a further run would add."""

import numpy as np
import pytest

from rsdist.method.acquisition.hypervolume import Frame, OpenCells
from rsdist.method.history.pareto import ends, hypervolume, knee, non_dominated


def random_front(rng, objectives, count):
    """On a sphere around the nadir, with every objective's end at 0."""
    directions = np.vstack([np.eye(objectives), rng.dirichlet(np.ones(objectives), count)])
    return 1 - directions / np.linalg.norm(directions, axis=1, keepdims=True)


def volume(shares):
    return hypervolume(shares, np.zeros(shares.shape[1]), np.ones(shares.shape[1]))


@pytest.mark.parametrize("seed", range(6))
def test_dominance_is_as_defined_even_with_ties_and_failures(seed):
    rng = np.random.default_rng(seed)
    costs = rng.integers(4, size=(40, 2 + seed % 3)).astype(float)
    costs[rng.integers(40, size=3), 0] = np.nan

    def is_kept(row):
        is_no_worse = (costs <= costs[row]).all(axis=1)
        return np.isfinite(costs[row]).all() and not (is_no_worse & (costs < costs[row]).any(axis=1)).any()

    kept = [row for row in range(40) if is_kept(row) and not (costs[:row] == costs[row]).all(axis=1).any()]
    assert np.flatnonzero(non_dominated(costs)).tolist() == kept


@pytest.mark.parametrize("objectives", [2, 3, 4])
@pytest.mark.parametrize("count", [0, 5, 40])
def test_a_sure_run_gains_the_hypervolume_that_it_adds(objectives, count):
    rng = np.random.default_rng([objectives, count])
    front, later = random_front(rng, objectives, count), rng.uniform(0.1, 1, (3, objectives))
    cells, points = OpenCells(front), rng.uniform(0.01, 1.2, (30, objectives))
    for point in later:
        cells.add(point)
    front = np.vstack([front, later])
    added = [volume(np.vstack([front, point])) - volume(front) for point in points]
    assert max(added) > 0
    np.testing.assert_allclose(cells.expected_gains(points, np.full_like(points, 1e-9)), added, atol=1e-9)


@pytest.mark.parametrize("objectives", [2, 3])
def test_the_expected_gain_is_the_mean_of_the_gains(objectives):
    rng = np.random.default_rng(objectives)
    cells = OpenCells(random_front(rng, objectives, 8))
    mean, errors = np.full((1, objectives), 0.4), rng.uniform(0.03, 0.08, (1, objectives))
    draws = mean + errors * rng.standard_normal((20_000, objectives))
    sampled = cells.expected_gains(draws, np.full_like(draws, 1e-9))
    assert cells.expected_gains(mean, errors)[0] == pytest.approx(sampled.mean(), abs=4 * sampled.std() / 20_000**0.5)


def test_moving_an_end_gains_even_beyond_the_reference_point():
    gains = OpenCells(np.eye(2)).expected_gains(np.array([[-0.1, 2], [0.1, 2]]), np.full((2, 2), 1e-9))
    assert gains[0] > 1e-3 and gains[1] == pytest.approx(0, abs=1e-12)


def test_a_run_that_gives_up_much_for_next_to_nothing_does_not_stretch_the_frame():
    front = np.array([[-1e-9, 1000], [0, 1], [0.3, 0.3], [1, 0]])
    np.testing.assert_allclose(Frame.around(front, front).ranges, [1, 1], atol=1e-6)


@pytest.mark.parametrize("bulge", [0.5, 1, 2])
def test_the_knee_of_a_symmetric_front_is_its_middle_in_any_units(bulge):
    along = np.linspace(0, 1, 21)
    front = np.column_stack([along, 1 - along]) ** bulge * [1e6, 1e-6] + [-5, 3]
    assert (knee(front), ends(front).tolist()) == (10, [0, 20])
