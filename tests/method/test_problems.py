"""Whole searches, on each kind of problem."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from rsdist.method.settings import PRESETS, RADIAL_KERNELS
from tests.method.paper_problems import branin, hartmann, rosenbrock
from tests.method.solving import bowl, solve

one_and_many = pytest.mark.parametrize("workers", [1, 6])


@pytest.mark.parametrize("preset", PRESETS)
def test_each_preset_converges_and_says_why(preset):
    result = solve(rosenbrock, [-1.2, 1], preset=preset, radius=1)
    assert result.fun < 1e-6
    assert result.reason == ("CONVERGED" if preset == "default" else "GRADIENT")


@pytest.mark.parametrize("preset", ["default", "paper-v2"])
@pytest.mark.parametrize(
    "options",
    [*({"kernel": name} for name in RADIAL_KERNELS), {"anisotropic": True}, {"hessian": "bfgs"}, {"subset": "memory"}],
    ids=str,
)
def test_each_option_changes_the_path_and_reaches_the_minimum(preset, options):
    base = {"kernel": "gaussian"} if "kernel" not in options else {"kernel": "taylor"}
    changed = solve(branin, [2.5, 7.5], preset=preset, radius=2, options=base | options, cap=120, target=0.3988)
    plain = solve(branin, [2.5, 7.5], preset=preset, radius=2, options=base, cap=len(changed.points))
    assert changed.fun < 0.397888 + 1e-3
    shared = min(len(changed.points), len(plain.points))
    assert not np.array_equal(changed.points[:shared], plain.points[:shared])


@pytest.mark.parametrize(("preset", "workers"), [("default", 1), ("default", 6), ("paper-v2", 3)])
def test_from_a_corner_to_an_optimum_on_a_bound(preset, workers):
    result = solve(rosenbrock, [-2, -2], workers, bounds=[(-2, 0.5), (-2, 2)], preset=preset)
    assert ((result.points >= -2) & (result.points <= [0.5, 2])).all()
    assert result.x[0] == 0.5
    assert result.fun == pytest.approx(0.25, abs=1e-5)
    assert result.reason in ("CONVERGED", "GRADIENT")


def test_log_scale_and_a_fixed_parameter():
    result = solve(
        lambda x: np.log(x[0] / 1e-12) ** 2 + (x[1] - x[2]) ** 2,
        [1e-5, 1, 2],
        scale=["log", "linear", "linear"],
        bounds=[(1e-17, 1), (0, 5), (2, 2)],
    )
    np.testing.assert_allclose(result.x, [1e-12, 2, 2], rtol=1e-3)
    assert (result.points[:, 2] == 2).all()


def test_with_everything_fixed_one_run_is_made():
    result = solve(bowl, [2], bounds=[(2, 2)])
    assert (result.points.tolist(), result.reason) == ([[2]], "NOTHING_FREE")


@one_and_many
@pytest.mark.parametrize(
    ("constraint", "holds", "lowest"),
    [
        (LinearConstraint([[1, 1]], ub=1.5), lambda x: x[0] + x[1] <= 1.5, 0.125),
        (NonlinearConstraint(lambda x: x @ x, 4, 5), lambda x: 4 <= x @ x <= 5, (2 - np.sqrt(2)) ** 2),
        ({"type": "ineq", "fun": lambda x, top: top - x[0], "args": (-1,)}, lambda x: x[0] <= -1, 4),
    ],
)
def test_no_run_violates_a_constraint_on_the_parameters(workers, constraint, holds, lowest):
    result = solve(bowl, [0, 0], workers, constraints=constraint)
    assert all(map(holds, result.points))
    assert result.fun == pytest.approx(lowest, abs=1e-6)


@one_and_many
@pytest.mark.parametrize("x0", [[0, 0, 0], [2, -1, 0]], ids=["feasible", "infeasible"])
def test_a_constraint_on_the_outputs_is_met_at_the_optimum(workers, x0):
    result = solve(lambda x: (bowl(x), [x @ x - 1, x[0] - 5, 0.0]), x0, workers)
    assert result.fun == pytest.approx((np.sqrt(3) - 1) ** 2, abs=1e-5)
    assert result.reason == "CONVERGED"


def test_it_ends_when_no_point_is_feasible_or_when_any_feasible_one_will_do():
    assert solve(lambda x: (bowl(x), [x @ x + 1]), [2, -1]).reason is not None
    assert solve(lambda x: (1.0, [bowl(x) - 0.01]), [3, -1]).fun == 1


@pytest.mark.parametrize("count", [10, 3000])
def test_residuals_need_fewer_runs_than_their_sum_of_squares(count):
    t = np.linspace(0, 2, count)

    def residuals(x):
        return x[0] * np.exp(-x[1] * t) + x[2] - (2 * np.exp(-1.3 * t) + 0.5)

    modelled, summed = solve(residuals, [1, 1, 1]), solve(lambda x: residuals(x) @ residuals(x), [1, 1, 1])
    np.testing.assert_allclose(modelled.x, [2, 1.3, 0.5], rtol=1e-3)
    assert len(modelled.points) < 0.6 * len(summed.points)


@one_and_many
@pytest.mark.parametrize("x0", [[-1.2, 1], [0.004, 0.004]])
def test_a_coarse_grid_is_searched_to_its_resolution_inside_the_bounds(workers, x0):
    result = solve(lambda x: bowl(x - 0.033), x0, workers, bounds=[(-2, 0.97), (-2, 2)], rounding=lambda x: x.round(1))
    np.testing.assert_array_equal(result.points, result.points.round(1))
    assert result.points[:, 0].max() == 0.9
    assert (result.x.tolist(), result.reason) == ([0.9, 1.0], "RESOLUTION")


def test_first_moves_below_the_resolution_are_widened():
    assert solve(lambda x: bowl(x - 3), [0, 0], radius=0.1, rounding=np.round).fun == 0


@pytest.mark.parametrize("seed", range(5))
def test_the_search_steers_along_a_region_that_fails(seed):
    assert solve(lambda x: np.nan if x.sum() > 1.5 else bowl(x), [0, 0], cap=40, target=0.126, seed=seed).fun < 0.126


@one_and_many
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e300, 1e30])
def test_failed_runs_and_absurd_values_do_not_end_the_search(workers, bad):
    result = solve(
        lambda x: bad if x[1] > 1.2 or x[0] < -1.5 else rosenbrock(x), [-1.2, 1], workers, radius=0.5, target=1e-6
    )
    assert result.fun < 1e-6


def test_a_linear_algebra_error_loses_no_point_and_does_not_end_the_search(monkeypatch):
    calls, eigh = itertools.count(1), np.linalg.eigh

    def unreliable(matrix):
        if next(calls) % 29 == 0:
            raise np.linalg.LinAlgError("Eigenvalues did not converge")
        return eigh(matrix)

    monkeypatch.setattr(np.linalg, "eigh", unreliable)
    result = solve(branin, [2.5, 7.5], workers=4)
    assert next(calls) > 2 * 29
    assert (result.fun, result.reason) == (pytest.approx(0.3978874, abs=1e-6), "CONVERGED")


def test_runs_that_fail_at_random_and_a_failed_start():
    rng = np.random.default_rng(0)
    result = solve(lambda x: np.nan if rng.random() < 0.2 or x[0] == -1.2 else rosenbrock(x), [-1.2, 1])
    assert result.fun < 1e-6


@one_and_many
@pytest.mark.parametrize(("value", "reason"), [(3.0, "FLAT"), (np.nan, "ALL_FAILED")])
def test_a_flat_or_always_failing_objective_is_recognized(workers, value, reason):
    result = solve(lambda x: value, [0, 0], workers)
    assert result.reason == reason
    assert len(result.points) < 60


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_the_scale_of_the_objective_does_not_matter(factor):
    plain, scaled = solve(branin, [2.5, 7.5]), solve(lambda x: factor * branin(x), [2.5, 7.5])
    assert len(scaled.points) == len(plain.points)
    np.testing.assert_allclose(scaled.points, plain.points, rtol=1e-3)


@one_and_many
@pytest.mark.parametrize("digits", [4, 7])
def test_the_floor_of_the_printed_digits_ends_the_search(workers, digits):
    result = solve(lambda x: float(f"{hartmann(x):.{digits - 1}e}"), [0.5, 0.5, 0.7], workers, radius=0.2)
    assert hartmann(result.x) < -3.8627797 + 10.0 ** (1 - digits)
    assert result.reason in ("NOISE", "CONVERGED")
    assert len(result.points) < 120


@one_and_many
def test_noise_is_recognized_and_averaged(workers):
    rng = np.random.default_rng(1)
    result = solve(lambda x: bowl(x) + 1e-3 * rng.standard_normal(), [0, 0, 0], workers)
    assert result.reason == "NOISE"
    assert min(map(bowl, result.points)) < 1e-3


@one_and_many
@pytest.mark.parametrize("seed", range(3))
def test_a_kink_is_followed_to_its_lowest_point(workers, seed):
    def folded(x):
        return 0.1 * (x[0] + x[1] - 6) ** 2 + 5 * abs(x[0] - 2 * x[1])

    assert solve(folded, [0, 0.5], workers, cap=120 / min(workers, 4), target=1e-2, seed=seed).fun < 1e-2


@one_and_many
def test_the_printed_digits_of_an_active_constraint_end_the_search(workers):
    result = solve(lambda x: (bowl(x), [float(f"{x @ x:.7f}") - 1]), [0, 0, 0], workers)
    assert result.reason in ("NOISE", "CONVERGED")
    assert result.fun == pytest.approx((np.sqrt(3) - 1) ** 2, abs=1e-6)


def test_values_that_differ_only_by_rounding_are_flat():
    result = solve(lambda x: (0.3 + x[0] / 7) - x[0] / 7, [1, 1])
    assert len(set(result.values)) > 1
    assert result.reason == "FLAT"


def test_a_start_at_the_minimum_ends_soon():
    result = solve(rosenbrock, [1, 1])
    assert result.reason == "CONVERGED"
    assert len(result.points) < 30


@pytest.mark.slow
def test_an_infimum_at_infinity_ends_the_search():
    result = solve(lambda x: x[0] ** 2 + (1 - x[0] * x[1]) ** 2, [1, 0.5], tolerance=1e-4, cap=400)
    assert result.reason == "CREEPING"
    assert result.fun < 1e-3


def test_with_no_tolerance_it_never_ends():
    assert len(solve(bowl, [0, 0], tolerance=0, cap=80).points) == 80


@pytest.mark.slow
@one_and_many
def test_restarts_find_the_global_minimum_from_another_basin(workers):
    arguments = {"x0": [0.4, 0.9, 0.8, 0.6, 0.1, 0.1], "workers": workers, "bounds": [(0, 1)] * 6, "cap": 1000}
    assert solve(hartmann, **arguments).fun == pytest.approx(-3.2032, abs=1e-4)
    restarted = solve(hartmann, **arguments, restarts=2)
    assert restarted.fun == pytest.approx(-3.32237, abs=1e-4)
    assert restarted.reason is not None


@pytest.mark.parametrize("seed", range(4))
def test_a_bound_is_not_taken_for_active_on_the_word_of_distant_runs(seed):
    """Hock and Schittkowski's problem 17, whose valley leads off the bound that the search begins on."""

    def outputs(x):
        return rosenbrock(x), [x[0] - x[1] ** 2, x[1] - x[0] ** 2]

    assert solve(outputs, [-0.5, 1], bounds=[(-0.5, 0.5), (None, 1)], radius=0.3, target=1.001, seed=seed).fun < 1.001


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_method_converges_on_an_active_constraint(seed):
    result = solve(lambda x: (bowl(x), [x @ x - 1]), [0, 0], preset="paper-v2", seed=seed)
    assert (result.reason, result.fun) == ("GRADIENT", pytest.approx((np.sqrt(2) - 1) ** 2, abs=1e-5))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_verdict_on_a_grid_is_given_only_after_its_neighbours_were_run(seed):
    def cost(x):
        return float(np.array([3, 40, 11, 90, 22]) @ (1 / x))

    limit = LinearConstraint([np.ones(5)], ub=40)
    result = solve(cost, [5] * 5, bounds=[(1, 20)] * 5, constraints=limit, rounding=np.round, seed=seed)
    assert (result.reason, result.x.tolist()) == ("RESOLUTION", [3, 10, 5, 15, 7])
    assert all(neighbour.tolist() in result.points.tolist() for neighbour in result.x - np.eye(5))


@pytest.mark.slow
@pytest.mark.parametrize(("digits", "seed"), [(2, 0), (2, 1), (4, 2), (4, 3)])
def test_a_band_that_is_thinner_than_the_written_digits(digits, seed):
    band = NonlinearConstraint(lambda x: abs(x.sum() - 1), -np.inf, 1e-7)
    arguments = {"bounds": [(0, 1)] * 4, "constraints": band, "rounding": lambda x: x.round(digits)}
    result = solve(lambda x: bowl(x + 1 - [0.7, 0.4, 0.2, 0.1]), [0.25] * 4, seed=seed, **arguments)
    assert result.optimizer.converged and result.fun == pytest.approx(0.04, abs=1e-6)


def test_a_grid_with_too_few_points_for_a_model():
    result = solve(bowl, [0], bounds=[(0, 1)], rounding=np.round)
    assert (result.reason, result.points.tolist()) == ("USED_UP", [[0], [1]])


@one_and_many
def test_constraints_that_contradict_each_other_are_soon_given_up(workers):
    result = solve(lambda x: (x[0], [bowl(x) - 1, bowl(x - 3) - 1]), [0, 0], workers)
    assert (result.reason, result.optimizer.converged) == ("INFEASIBLE", False)
    assert len(result.points) < 30 * min(workers, 4)
