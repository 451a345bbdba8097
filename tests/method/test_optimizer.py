import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint
from threadpoolctl import threadpool_info, threadpool_limits

from rsdist import Optimizer
from tests.method.paper_problems import rosenbrock
from tests.method.solving import bowl, solve


def advance(optimizer, rounds, workers, fun=rosenbrock):
    asked = []
    for _ in range(rounds):
        points = optimizer.ask(workers)
        optimizer.tell(points, [fun(x) for x in points])
        asked.extend(points)
    return np.array(asked)


def test_the_papers_simplex_goes_out_at_once_and_then_it_waits():
    optimizer = Optimizer([0, 0, 0], radius=[1, 2, 3], preset="paper-v2")
    points = optimizer.ask(10)
    np.testing.assert_allclose(np.linalg.norm(points / [1, 2, 3], axis=1), [0, 1, 1, 1, 1])
    optimizer.tell(points[:0:-1], [bowl(x) for x in points[:0:-1]])
    assert optimizer.ask(10).shape == (0, 3)
    optimizer.tell(points[:1], [3])
    assert optimizer.ask(10).shape == (1, 3)


def test_the_default_has_a_point_for_every_free_worker_in_any_order():
    optimizer, rng, running = Optimizer([-1.2, 1, 1], workers=6), np.random.default_rng(0), []
    while not optimizer.done:
        running.extend(optimizer.ask(6 - len(running)))
        assert len(running) == 6 or optimizer.done
        x = running.pop(rng.integers(len(running)))
        optimizer.tell(x, rosenbrock(x))
    np.testing.assert_allclose(optimizer.local_model().x, 1, atol=1e-3)
    assert len(optimizer.ask(3)) == 0


@pytest.mark.parametrize("preset", ["default", "paper-v2"])
def test_points_never_asked_for_are_recycled_duplicates_and_all(preset):
    known = np.vstack([np.zeros(3), np.random.default_rng(0).uniform(0.5, 1.5, (30, 3))])
    known = np.vstack([known, known, known + 1e-15])
    optimizer = Optimizer([0, 0, 0], radius=0.5, preset=preset)
    optimizer.tell(known, [bowl(x) for x in known])
    assert min(map(bowl, advance(optimizer, 4, 1, bowl))) < 1e-4


def test_a_told_point_outside_the_bounds_is_never_the_centre():
    optimizer = Optimizer([0, 0], bounds=Bounds(-1, 0.5))
    optimizer.tell([[1, 1]], [0])
    assert advance(optimizer, 12, 1, bowl).max() == 0.5
    np.testing.assert_array_equal(optimizer.local_model().x, 0.5)


def test_a_snapshot_of_another_search_is_declined_and_a_tighter_tolerance_goes_on():
    snapshot = solve(bowl, [0, 0]).optimizer.snapshot()
    assert not Optimizer([0, 0.1]).restore(snapshot)
    same, tighter = Optimizer([0, 0]), Optimizer([0, 0], tolerance=1e-12)
    assert same.restore(snapshot) and same.done
    assert tighter.restore(snapshot) and not tighter.done


def test_a_withdrawn_point_is_not_waited_for():
    optimizer = Optimizer([0, 0], preset="paper-v2")
    points = optimizer.ask(4)
    optimizer.tell(points[:3], [bowl(x) for x in points[:3]])
    optimizer.withdraw(points[3:])
    assert len(optimizer.ask(1)) == 1


def test_the_seed_decides_the_points():
    first, again, other = (advance(Optimizer([0, 0], seed=seed), 8, 1) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_it_computes_on_one_blas_thread_and_leaves_the_callers_setting():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen = set()
    with threadpool_limits(2, "blas"):
        before = threads()
        Optimizer([0, 0], rounding=lambda x: seen.update(threads()) or x).ask(3)
        assert (seen, threads()) == ({1}, before)


def test_the_local_model_has_the_derivatives_in_the_users_units():
    result = solve(lambda x: 3 * (x[0] - 2) ** 2 + np.log(x[1]) ** 2, [0, 5], scale=["linear", "log"])
    model = result.optimizer.local_model()
    np.testing.assert_allclose(model.hessian, np.diag([6, 2]), atol=1e-3)
    np.testing.assert_allclose(model.gradient, 0, atol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_the_local_model_has_the_curvature_at_the_end_of_a_valley(seed):
    model = solve(rosenbrock, [-1.2, 1], seed=seed).optimizer.local_model()
    np.testing.assert_allclose(model.hessian, [[802, -400], [-400, 200]], rtol=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": np.zeros(501)}, "501 free parameters are more than rsdist can model"),
        ({"x0": [0, np.nan]}, "x0 must be a vector of finite numbers"),
        ({"radius": 0}, "radius must be finite and above 0"),
        ({"radius": [1, 2, 3]}, "radius must be one number, or one for each"),
        ({"bounds": [(0, 1)]}, "for each of the 2 variables"),
        ({"bounds": [(0, 1), (2, 1)]}, r"bounds\[1\]: low must not be above high"),
        ({"scale": "log"}, r"x0\[0\]: scale is log"),
        ({"preset": "fast"}, "preset must be one of default, paper-v1"),
        ({"options": {"kernal": "cubic"}}, "did you mean kernel"),
        ({"options": {"mu1": 2}}, "mu1 must be a number above 0, at most 1"),
        ({"workers": 0}, "workers must be a whole number of at least 1"),
        ({"tolerance": -1}, "tolerance must be 0 or above"),
        ({"constraints": LinearConstraint([[1, 1, 1]], 1, 1)}, "a column for each of the 2 variables"),
        ({"constraints": LinearConstraint([[1, 1]], 5), "bounds": Bounds(0, 1)}, "found no point that meets"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Optimizer(**{"x0": [0, 0]} | arguments)


def test_bad_results_are_refused_and_nothing_is_lost():
    optimizer = Optimizer([0, 0])
    points = optimizer.ask(3)
    optimizer.tell(points[:1], [1.0])
    with pytest.raises(ValueError, match=r"values must have shape \(2,\)"):
        optimizer.tell(points[1:], [1.0])
    with pytest.raises(ValueError, match="earlier runs gave an objective and 0 constraints, but these give 3 resid"):
        optimizer.tell(points[1:], np.ones((2, 3)))
    assert [each["x"] for each in optimizer.snapshot()["history"]["requests"]] == points[1:].tolist()
