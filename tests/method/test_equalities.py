"""Equalities in the optimizer: linear ones on x, which take a variable out, curved ones, and those on outputs."""

import itertools
import math
import pickle

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.stats import kstest

from rsdist import Optimizer
from rsdist.method.engine import Engine
from rsdist.method.geometry.cube import Cube
from rsdist.method.geometry.levels import read_levels
from rsdist.method.geometry.space import Space
from rsdist.method.history.problem import DeclaredProblem
from tests.method.solving import drive, optimizer_on, solve

SHARES = {"bounds": [(0, 1)] * 4}
SUM_TO_ONE = LinearConstraint(np.ones(4), 1, 1)


def blend(x):
    return float(((x - [0.7, 0.4, 0.2, 0.1]) ** 2).sum())


def distance_to(target):
    return lambda x: float(((x - target) ** 2).sum())


@pytest.mark.parametrize(
    "constraints",
    [
        SUM_TO_ONE,
        {"type": "eq", "fun": lambda x, total: total - x.sum(), "args": (1,)},
        NonlinearConstraint(lambda x: [x.sum(), x[0] ** 2], [1, 0], [1, 0.9]),
        [LinearConstraint(np.ones(4), ub=1), LinearConstraint(-3 * np.ones(4), ub=-3)],
        [SUM_TO_ONE, LinearConstraint(np.full(4, 0.1), 0.1, 0.1), LinearConstraint(np.ones(4), ub=1)],
    ],
    ids=["linear", "function", "vector", "pair", "redundant"],
)
def test_a_linear_equality_holds_in_every_run_and_takes_a_dimension_out(constraints):
    result = solve(blend, [0.25] * 4, constraints=constraints, **SHARES)
    assert result.reason == "CONVERGED" and len(result.points) <= 25
    assert result.x == pytest.approx([0.6, 0.3, 0.1, 0], abs=1e-5)
    assert abs(result.points.sum(axis=1) - 1).max() < 1e-14 and result.points.min() >= 0
    assert result.optimizer.local_model().free.sum() == 3


def test_a_dependent_ends_exactly_on_its_bound():
    result = solve(distance_to([0.7, 0.4, 0.2, -0.3]), [0.25] * 4, constraints=SUM_TO_ONE, **SHARES)
    assert result.optimizer.converged
    assert result.x[3] == 0 and result.x[:3] == pytest.approx([0.6, 0.3, 0.1], abs=1e-5)


def test_a_start_off_the_equality_is_moved_onto_it_by_all_variables_alike():
    assert Optimizer([0.5] * 4, constraints=SUM_TO_ONE, **SHARES).start.tolist() == [0.25] * 4
    assert Optimizer([1, 0.6, 0, 0], constraints=SUM_TO_ONE, **SHARES).start.tolist() == [0.7, 0.3, 0, 0]
    assert Optimizer([0.1, 0.2, 0.3, 0.4], constraints=SUM_TO_ONE, **SHARES).start.tolist() == [0.1, 0.2, 0.3, 0.4]


@pytest.mark.parametrize("seed", range(30))
def test_any_system_holds_wherever_a_point_is_admitted(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 8)
    units, inside = 10 ** rng.uniform(-5, 5, n), rng.uniform(0.2, 0.8, n)
    matrix = rng.standard_normal((rng.integers(1, n), n)) * (rng.random(n) < 0.8)
    matrix = np.vstack([matrix, rng.standard_normal(len(matrix)) @ matrix]) / units
    sides, bounds = matrix @ (inside * units), np.column_stack([0.01 * units, units])
    equalities = (
        LinearConstraint(matrix, sides, sides) if seed % 2 else {"type": "eq", "fun": lambda x: matrix @ x - sides}
    )
    space = Space(rng.random(n) * units, None, bounds, rng.choice(["linear", "log"], n), equalities, None)
    points = np.array([space.start, *space.admit_all(3 * rng.standard_normal((10, space.n)))])
    assert space.n == n - np.linalg.matrix_rank(matrix * units) and len(points) >= 9
    assert abs(points @ matrix.T - sides).max() < 1e-11 and (points >= bounds[:, 0]).all() and (points <= units).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"constraints": LinearConstraint(np.ones((2, 4)), [1, 2], [1, 2])}, "contradict each other"),
        ({"constraints": LinearConstraint(np.ones(4), 5, 5)}, "cannot hold between the bounds"),
        ({"constraints": LinearConstraint(np.ones(4), 1.5, 1.5), "integrality": True}, "no point|no whole"),
        (
            {"constraints": LinearConstraint(np.ones(4), 1, 1), "rounding": lambda x: (x / 0.3).round() * 0.3},
            "no point",
        ),
        ({"constraints": {"type": "eq", "fun": lambda x: x @ x + 1}}, "no point"),
    ],
)
def test_equalities_that_cannot_hold_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Optimizer([0.25] * 4, **SHARES, **arguments)


@pytest.mark.parametrize(
    ("matrix", "sides", "only"), [([[1, 1], [1, -1]], [1, 0.5], [0.75, 0.25]), ([1, 1], 2, [1, 1])]
)
def test_equalities_that_leave_one_point_take_one_run(matrix, sides, only):
    result = solve(sum, [0, 0], bounds=[(0, 1)] * 2, constraints=LinearConstraint(matrix, sides, sides))
    assert (result.points.tolist(), result.reason) == ([only], "NOTHING_FREE")


def test_a_told_run_off_the_equality_is_left_out():
    optimizer = Optimizer([0.25] * 4, constraints=SUM_TO_ONE, **SHARES)
    optimizer.tell([[0.7, 0.4, 0.2, 0.1], [0.25, 0.25, 0.25, 0.5]], [0, -9])
    optimizer = pickle.loads(pickle.dumps(optimizer))
    assert min(value for _, _, value in drive(optimizer, blend, 1, 30)) == pytest.approx(0.04)
    assert optimizer.converged and optimizer.local_model().x.sum() == pytest.approx(1)


def test_shares_on_a_log_scale():
    target = np.array([1e-5, 3e-3, 0.2, 0.79699])
    arguments = {"bounds": [(1e-7, 1)] * 4, "scale": "log", "constraints": SUM_TO_ONE}
    result = solve(lambda x: float((np.log(x / target) ** 2).sum()), [0.01, 0.01, 0.08, 0.9], **arguments)
    assert result.optimizer.converged and result.x == pytest.approx(target, rel=1e-2)
    assert abs(result.points.sum(axis=1) - 1).max() < 1e-14


def test_a_constraint_is_never_called_beyond_the_bound_of_a_dependent():
    root = {"type": "ineq", "fun": lambda x: 2 - sum(map(math.sqrt, x))}
    result = solve(distance_to([0.7, 0.4, 0.2, -0.3]), [0.2, 0.2, 0.2, 0.4], constraints=[SUM_TO_ONE, root], **SHARES)
    assert result.x == pytest.approx([0.6, 0.3, 0.1, 0], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weights", "digits", "error"),
    [([1, 1, 1, 1], 2, 1e-12), ([2, 3, 5, 7], 2, 1e-12), ([0.785, 2.7, 1.13, 4.51], 3, 0.0005 * 0.785)],
    ids=["exact", "with gaps", "rounded"],
)
def test_a_linear_equality_holds_to_the_digits_written(weights, digits, error):
    target = np.array([0.3, 0.25, 0.1, 0.35])
    side = round(weights @ target, 10)
    arguments = {"constraints": LinearConstraint(weights, side, side), "rounding": lambda x: x.round(digits)}
    result = solve(distance_to(target), [0.1, 0.6, 0.5, 0.1], **SHARES, **arguments)
    assert (result.points == result.points.round(digits)).all() and abs(result.points @ weights - side).max() <= error
    assert result.optimizer.converged and result.x == pytest.approx(target, abs=1e-12 if digits == 2 else 2e-3)


@pytest.mark.parametrize("search", ["local", pytest.param("global", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("weights", "side", "values"),
    [([1, 1, 1], 20, None), ([2, 3, 5], 61, None), ([1, 2, 1], 20, {1: [0.5, 1, 2.25, 4, 7.5], 2: [1, 1.5, 3, 6, 11]})],
    ids=["sum", "with gaps", "listed"],
)
def test_equalities_among_discrete_variables_are_exact(weights, side, values, search):
    levels = [(values or {}).get(index, range(16)) for index in range(3)]
    allowed = [point for point in itertools.product(*levels) if np.dot(weights, point) == side]
    height, whole = distance_to([3.3, 8.4, 5.2]), [index not in (values or {}) for index in range(3)]
    arguments = {"bounds": [(0, 15)] * 3, "constraints": LinearConstraint(weights, side, side), "search": search}
    result = solve(height, [12, 1, 1], integrality=whole, values=values, budget=30, **arguments)
    assert set(map(tuple, result.points)) <= set(allowed)
    assert tuple(result.x) == min(allowed, key=lambda point: height(np.array(point)))


def test_a_continuous_variable_makes_up_for_a_whole_number():
    arguments = {"bounds": [(0, 9), (0, 3), (0, 3)], "constraints": LinearConstraint([1, 1, 1], 7.5, 7.5)}
    result = solve(distance_to([4.8, 1, 2]), [3, 2, 2], integrality=[True, False, False], **arguments)
    assert result.x == pytest.approx([5, 0.75, 1.75], abs=1e-3)
    assert abs(result.points.sum(axis=1) - 7.5).max() < 1e-13 and not (result.points[:, 0] % 1).any()


@pytest.mark.slow
def test_a_curved_equality_on_x_holds_in_every_run():
    sphere = {"type": "eq", "fun": lambda x: x @ x - 1}
    result = solve(distance_to([1, 2, 2]), [0, 0, 0], constraints=sphere)
    assert result.optimizer.converged and result.x == pytest.approx(np.array([1, 2, 2]) / 3, abs=1e-4)
    assert abs((result.points**2).sum(axis=1) - 1).max() <= 1.01e-8


def test_a_function_with_a_kink_is_not_taken_for_linear():
    kinked = {"type": "eq", "fun": lambda x: max(x[0], 0.001) + x[1] - 1}
    assert Space([0.5, 0.5], None, [(0, 1)] * 2, None, kinked, None).elimination is None


def test_a_told_equality_is_met_within_its_tolerance_and_ends_the_search_when_its_digits_do():
    def run(x):
        return float(x @ x), [], [round(x[0] + x[1] ** 2 / 4 + x[2] - 2, 4)]

    optimizer = Optimizer([0, 0.5, 0])
    results = [result for _, _, result in drive(optimizer, run, 1, 100)]
    assert optimizer.converged
    assert min(value for value, _, (offset,) in results if abs(offset) <= 1e-4) == pytest.approx(2, abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "workers"), [(0, 1), pytest.param(3, 8, marks=pytest.mark.slow)])
def test_a_global_search_finds_the_best_basin_along_an_equality_on_an_output(seed, workers):
    def height(x):
        return ((x - [0.5, 0.2]) ** 2 - 3 * np.cos(2.5 * (x - [0.5, 0.2]))).sum(axis=-1)

    angles = np.linspace(0, 2 * np.pi, 10_000)
    lowest = height(np.sqrt(10) * np.column_stack([np.cos(angles), np.sin(angles)])).min()
    arguments = {"bounds": [(-5, 5)] * 2, "search": "global", "budget": 42 + 8 * workers, "workers": workers}
    runs = drive(Optimizer([4, -4], seed=seed, **arguments), lambda x: (height(x), [], [x @ x - 10]), workers, 200)
    assert min(value for _, _, (value, _, (offset,)) in runs if abs(offset) <= 1e-4) < lowest + 1e-3


@pytest.mark.parametrize("n", [3, 10])
def test_a_sample_of_shares_is_even_over_the_simplex(n):
    space = Space(np.eye(n)[0], None, [(0, 1)] * n, None, LinearConstraint(np.ones(n), 1, 1), None)
    points = optimizer_on(Engine(DeclaredProblem(space), search="sample", budget=300)).ask(300)
    assert len(points) == 300 and abs(points.sum(axis=1) - 1).max() < 1e-14
    assert min(kstest(shares, "beta", (1, n - 1)).pvalue for shares in points.T) > 1e-3


def test_a_steep_function_far_from_the_start_does_not_widen_its_tolerance():
    quartic = {"type": "eq", "fun": lambda x: (1 + x[0] ** 2) ** 2 + x[1] ** 2 - 4}
    result = solve(lambda x: np.log(1 + x[0] ** 2) - x[1], [2, 2], constraints=quartic)
    assert result.fun == pytest.approx(-np.sqrt(3), abs=1e-7)


@pytest.mark.slow
def test_equalities_that_are_met_thousands_of_first_steps_away_are_not_called_infeasible():
    def run(x):
        """Problem 75 of Hock and Schittkowski."""
        a, b, u, v = x
        flows = 1000 * np.sin(np.array([[-u, -v], [u, u - v], [v, v - u]]) - 0.25).sum(axis=1)
        cost = 3 * a + 1e-6 * a**3 + 2 * b + 2e-6 / 3 * b**3
        return cost, [u - v - 0.48, v - u - 0.48], flows + np.array([894.8 - a, 894.8 - b, 1294.8])

    optimizer = Optimizer([0] * 4, radius=0.3, bounds=[(0, 1200)] * 2 + [(-0.48, 0.48)] * 2)
    *_, (_, _, (cost, _, _)) = drive(optimizer, run, 1, 200)
    assert optimizer.converged and cost == pytest.approx(5174.4, rel=0.02)


@pytest.mark.parametrize("workers", [1, 8])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("reals", [0, 1])
def test_whole_numbers_that_can_only_move_together_reach_their_optimum(reals, seed, workers):
    """Only (5, 2), (4, 0) and (3, -2) are allowed, and they lie on one line."""
    optimum = np.array([0.1, 3, -2] + [0.7] * reals)
    arguments = {
        "bounds": [(0, 1), (2, 9), (-3, 2)] + [(0, 1)] * reals,
        "integrality": [0, 1, 1] + [0] * reals,
        "constraints": LinearConstraint([[1, 2, -1] + [0] * reals], 8.1, 8.1),
    }
    result = solve(distance_to(optimum), [0.5, 5, 1] + [0.2] * reals, workers, cap=60, seed=seed, **arguments)
    assert result.optimizer.converged and result.x == pytest.approx(optimum, abs=1e-3)


@pytest.mark.parametrize(("workers", "most_runs"), [(1, 60), (8, 120)])
@pytest.mark.parametrize("seed", range(3))
def test_an_equality_on_an_output_is_met_beside_a_whole_number_in_a_linear_one(seed, workers, most_runs):
    def simulate(x):
        n, a, b = x
        offset = math.log10(b / 0.3) / 4 + n - 2
        return 100 * (n + a), [offset - 1e-4, -offset - 1e-4]

    arguments = {"bounds": [(1, 7), (1, 10), (0.01, 10)], "integrality": [1, 0, 0], "seed": seed, "target": 473.65}
    equality = LinearConstraint([[-1, 1 / 9, -0.1]], -1.726, -1.726)
    result = solve(simulate, [2, 3, 0.6], workers, constraints=equality, **arguments)
    assert result.x == pytest.approx([2, 2.736, 0.3], abs=1e-3) and len(result.points) <= most_runs


@pytest.mark.parametrize("seed", range(5))
def test_a_curved_equality_is_met_at_the_levels_that_leave_the_real_variable_room(seed):
    equality = NonlinearConstraint(lambda x: x[0] ** 2 + 3 * x[1] + 40 * x[2], 50, 50)
    levels = read_levels(3, [1, 0, 0], {1: [1, 2.5, 7, 12]})
    space = Space([4, 7, 0.325], None, [(0, 9), (1, 12), (0.2, 0.5)], None, equality, None, levels)
    places = np.random.default_rng(seed).uniform(space.lower, space.upper, (10, 3))
    points = np.array(space.admit_all(places))
    assert len(points) == 10 and space.allows(points).all() and len(np.unique(points[:, :2], axis=0)) > 2


def test_a_search_of_the_box_projects_no_candidate_onto_levels_while_others_are_allowed(monkeypatch):
    levels = read_levels(2, [1, 1])
    cube = Cube(Space([1, 1], None, [(0, 9)] * 2, None, LinearConstraint([[1, 1]], ub=9), None, levels))
    monkeypatch.setattr(Space, "admit", lambda *_: pytest.fail("a candidate was projected"))
    admitted = cube.admitted(np.random.default_rng(0).random((100, 2)))
    assert len(admitted) > 30 and cube.ranks(admitted).sum(axis=1).max() == 9


@pytest.mark.parametrize("objectives", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_the_last_runs_of_a_budget_bring_a_near_miss_onto_the_equality(seed, objectives):
    rng = np.random.default_rng(seed)
    angle = rng.uniform(0.5, 1)
    points = np.vstack([[1, 0], rng.uniform(0, 1.2, (20, 2)), 1.001 * np.array([np.cos(angle), np.sin(angle)])])
    optimizer = Optimizer([1, 0], bounds=[(0, 1.2)] * 2, search="global", objectives=objectives, budget=25)

    def tell(points):
        costs = points[:, 0] if objectives == 1 else points
        optimizer.tell(points, costs, equalities=(points**2).sum(axis=1) - 1)

    tell(points)
    while not optimizer.done:
        tell(optimizer.ask(1))
    assert optimizer.front.x[0, 0] < np.cos(angle) + 0.01
