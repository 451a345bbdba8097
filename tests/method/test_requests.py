"""Requests have an identity, and the problem's equalities are declared."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from rsdist import Optimizer
from rsdist.method.history.bands import as_bands, opposite_sides, sides_after
from tests.method.solving import bowl, solve


def test_two_requests_for_one_point_are_answered_one_by_one():
    optimizer = solve(bowl, [0, 0]).optimizer
    optimizer.enqueue([[3, 3], [3, 3]])
    first, second = optimizer.request(2)
    assert first != second
    for _ in range(2):  # the same answer again is not the other's
        optimizer.tell(second, 8.0)
        assert not optimizer.done
    optimizer.withdraw(first)
    assert optimizer.converged


def test_a_changed_copy_of_a_request_changes_nothing_inside():
    optimizer = Optimizer([1, 2])
    (request,) = optimizer.request()
    request.x[:] = 7
    optimizer.withdraw(request)
    assert optimizer.snapshot()["history"]["requests"] == []
    assert optimizer.start.tolist() == [1, 2]


def test_a_request_of_another_optimizer_is_only_a_point():
    optimizer, other = Optimizer([0, 0]), Optimizer([1, 1])
    (own,), (foreign,) = optimizer.request(), other.request()
    optimizer.tell(foreign, 0.0)
    assert own.id == foreign.id and optimizer.front.x.tolist() == [[1, 1]]
    assert [each["id"] for each in optimizer.snapshot()["history"]["requests"]] == [own.id]


def test_a_second_result_at_a_point_is_kept():
    optimizer = Optimizer([0, 0], bounds=[(-1, 1)] * 2, objectives=2)
    for values in ([5, 1], [1, 5], [1, 5], [np.nan, np.nan]):
        optimizer.tell([[0.1, 0.1]], [values])
    assert optimizer.front.objectives.tolist() == [[1, 5], [5, 1]]


@pytest.mark.parametrize("seed", range(10))
def test_second_results_show_noise_that_scattered_runs_do_not(seed):
    rng = np.random.default_rng(seed)
    points, noise = rng.uniform(0, 2, (30, 2)), 0.05
    optimizer = Optimizer([1, 1], radius=1)
    for told in (points, points[:8]):
        optimizer.tell(told, [bowl(x) + rng.normal(0, noise) for x in told])
    assert optimizer.local_model().noise == pytest.approx(noise, rel=0.5)


@pytest.mark.parametrize("arguments", [{}, {"bounds": [(-9, 9), (0, 2)], "categorical": [1]}])
def test_a_users_better_point_opens_an_ended_search_again(arguments):
    def two_wells(x):
        return float(min(x[0] ** 2, (x[0] - 7) ** 2 - 1) + x[1] ** 2)

    optimizer = solve(two_wells, [1, 1], radius=0.5, **arguments).optimizer
    optimizer.enqueue([[2, 0]])
    optimizer.tell(points := optimizer.ask(), list(map(two_wells, points)))
    assert optimizer.converged
    optimizer.enqueue([[6.5, 0]])
    values = []
    while not optimizer.done:
        values += map(two_wells, points := optimizer.ask())
        optimizer.tell(points, values[len(values) - len(points) :])
    assert optimizer.converged and min(values) == pytest.approx(-1, abs=1e-6)


@pytest.mark.parametrize(
    ("point", "cause"),
    [
        ([6, 0, 1], "variable 0 is outside its bounds, 0.0 to 5.0"),
        ([1, 0, 2], "variable 2 is outside its bounds, 1.0 to 1.0"),
        ([1, 0.5, 1], "variable 1 is not one of the values"),
        ([4, 4, 1], "breaks a constraint on x"),
        ([1, 1], r"must have shape \(k, 3\)"),
    ],
)
def test_a_point_that_cannot_be_run_is_refused_and_none_is_enqueued(point, cause):
    limit = LinearConstraint([1, 1, 0], ub=6)
    optimizer = Optimizer([0, 0, 1], bounds=[(0, 5), (0, 5), (1, 1)], integrality=[0, 1, 0], constraints=limit)
    with pytest.raises(ValueError, match=cause):
        optimizer.enqueue([[2, 2, 1][: len(point)], point])
    assert optimizer.request()[0].origin == "search"


@pytest.mark.parametrize("is_declared", [True, False])
@pytest.mark.parametrize("seed", range(5))
def test_the_sides_of_an_equality_are_found_although_the_first_runs_are_level(seed, is_declared):
    outputs = np.vstack([np.ones((8, 4)), np.random.default_rng(seed).normal(size=(8, 4))])
    constraints = np.hstack([outputs[:, :3], as_bands(outputs[:, 3:])])
    others, widths = opposite_sides(constraints, sides_after(3, 1) if is_declared else ())
    assert others.tolist() == [0, 1, 2, 4, 3]
    assert widths == pytest.approx([np.inf] * 3 + [2e-4] * 2)
