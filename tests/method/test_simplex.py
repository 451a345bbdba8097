import numpy as np
import pytest
from scipy.spatial.distance import pdist

from rsdist.method.geometry.simplex import expand2volume, log_volume_share, regsim, simexpand

DIMENSIONS = (1, 2, 3, 5, 8, 20)


def on_sphere(points):
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def assert_regular(vertices):
    n = vertices.shape[1]
    assert vertices.shape == (n + 1, n)
    np.testing.assert_allclose(np.linalg.norm(vertices, axis=1), 1)
    np.testing.assert_allclose(pdist(vertices), np.sqrt(2 * (n + 1) / n))
    assert log_volume_share(vertices) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("n", DIMENSIONS)
def test_regsim_is_regular(n):
    assert_regular(regsim(n + 1))


@pytest.mark.parametrize("n", DIMENSIONS)
def test_simexpand_completes_any_part_of_a_regular_simplex(n):
    rng = np.random.default_rng(n)
    for known in range(n + 2):
        turned = regsim(n + 1) @ np.linalg.qr(rng.standard_normal((n, n))).Q
        part = rng.permutation(turned)[:known]
        assert_regular(np.vstack([part, simexpand(part, rng)]))


@pytest.mark.parametrize("n", DIMENSIONS[:-1])
def test_no_perturbation_on_the_sphere_gives_more_volume(n):
    rng = np.random.default_rng(n)
    for known in [*range(n + 1)] * 3:
        given = on_sphere(rng.standard_normal((known, n))) * rng.uniform(0.2, 1.25, (known, 1))
        new = simexpand(given, rng)
        np.testing.assert_allclose(np.linalg.norm(new, axis=1), 1)
        volume = log_volume_share(np.vstack([given, new]))
        for size in np.geomspace(1e-4, 3, 40):
            moved = on_sphere(new + size * rng.standard_normal(new.shape))
            assert log_volume_share(np.vstack([given, moved])) <= volume + 1e-10


def awkward_inputs(n, rng):
    cloud = rng.standard_normal((3 * n + 2, n)) / np.sqrt(n)
    yield from (cloud[:count] for count in (0, 1, n, n + 1, len(cloud)))
    yield from (
        1e-8 * cloud,
        1e8 * cloud,
        0 * cloud,
        1.24 * on_sphere(cloud),
        0.7 * on_sphere(cloud[:1]) + 1e-9 * cloud,
    )
    yield np.repeat(on_sphere(cloud[:1]), n + 2, axis=0)
    yield np.outer(np.linspace(-1, 1, 7), on_sphere(cloud)[0])
    yield cloud * (np.arange(n) > 0)


@pytest.mark.parametrize("subset", ["volume", "memory"])
@pytest.mark.parametrize("mu1", [0.1, 0.5, 0.75, 1])
@pytest.mark.parametrize("n", DIMENSIONS[:-1])
def test_expand2volume_meets_its_bound_from_any_input(n, mu1, subset):
    rng = np.random.default_rng(n)
    for points in [*awkward_inputs(n, rng), *awkward_inputs(n, rng)]:
        recycled, new = expand2volume(points, 1.25, np.log(mu1), rng, subset)
        assert len(recycled) + len(new) == n + 1
        assert log_volume_share(np.vstack([recycled, new])) >= np.log(mu1) - 1e-7
        assert all((vertex == points).all(axis=1).any() and vertex @ vertex <= 1.25**2 for vertex in recycled)
        np.testing.assert_allclose(np.linalg.norm(new, axis=1), 1)


@pytest.mark.parametrize("subset", ["volume", "memory"])
@pytest.mark.parametrize("known", [1, 3, 5])
def test_expand2volume_recycles_all_of_a_regular_part(known, subset):
    simplex = expand2volume(regsim(5)[:known], 1.25, 0.0, np.random.default_rng(0), subset)
    assert (len(simplex.recycled), len(simplex.new)) == (known, 5 - known)


def test_the_memory_set_sends_new_points_away_from_a_dropped_cluster():
    rng = np.random.default_rng(0)
    cluster = on_sphere([1, 0, 0] + 0.05 * rng.standard_normal((4, 3)))
    simplex = expand2volume(cluster, 1.25, np.log(0.9), rng, "memory")
    assert len(simplex.new) == 3
    assert (simplex.new[:, 0] < 0).all()
