"""A quick slice of the audit of verdicts, and what becomes of a search that is stuck."""

import json
from functools import partial

import numpy as np
import pytest

import rsdist
from tests.method.convex import FAMILIES, audit, make_problem, staircase
from tests.method.fits import FITS, audit_fit, make_fit
from tests.method.solving import drive, solve

HARD = ("where two failing half-spaces meet", "six printed decimals and failures", "kinks")  # not always solved
SLOW = (*HARD, "on a failing half-space", "on a curved failing region", "curved equalities")
SLOW += (*(name for name in FAMILIES if name.endswith("an output constraint")), "output equalities with five decimals")
SLOW += ("grids", "one whole number", "uneven lists", "whole and real numbers", "an equality on a grid")


@pytest.mark.slow
@pytest.mark.parametrize("family", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in FAMILIES])
def test_no_verdict_is_false(family):
    seeds = [seed for seed in range(1000, 1040) if make_problem(family, seed).n <= 3]
    audits = [audit((family, next(seed for seed in seeds if seed % 4 == turn))) for turn in (0, 2, 3)]
    assert [each for each in audits if each.is_false] == []
    solved = [each for each in audits if each.is_solved and (each.converged or family in HARD)]
    assert len(solved) >= (1 if family in HARD else 2)


@pytest.mark.parametrize("family", FITS)
@pytest.mark.parametrize("seeds", [range(1002, 1012, 3), pytest.param(range(1012, 1024), marks=pytest.mark.slow)])
def test_no_verdict_on_a_badly_scaled_fit_is_false(family, seeds):
    audits = [audit_fit((family, seed)) for seed in seeds]
    assert [each for each in audits if each.is_false] == []
    assert sum(each.is_solved and each.converged for each in audits) >= 0.75 * len(seeds)


@pytest.mark.parametrize("family", FITS)
@pytest.mark.parametrize("tolerance", [1e-8, 1e-2])
def test_the_analysis_of_a_converged_fit_sees_no_way_to_improve(family, tolerance):
    fits = [make_fit(family, seed) for seed in range(1002, 1012, 3)]
    results = [rsdist.minimize(fit.residuals, fit.start, tolerance=tolerance) for fit in fits]
    assert [(each.success, "can_improve" in each.analysis.caveats) for each in results] == [(True, False)] * len(fits)


@pytest.mark.slow
@pytest.mark.parametrize("family", FITS)
def test_a_fits_pole_is_not_taken_for_noise(family):
    """Every third seed starts up to 100 times off."""
    assert [each for seed in range(2, 24, 3) if (each := audit_fit((family, seed))).is_false] == []


@pytest.mark.slow
def test_whole_and_real_numbers_under_a_constraint_are_solved_without_a_long_wait():
    """A neighbour may win only once its real variables are right, and an infeasible one may keep taking the centre."""
    audits = [audit(("whole and real numbers with an output constraint", seed)) for seed in range(24)]
    assert [each for each in audits if not (each.is_solved and each.converged)] == []
    assert [each for each in audits if each.n == 2 and each.runs >= 100] == []


@pytest.mark.slow
def test_a_kink_is_not_taken_for_a_minimum():
    seeds = [seed for seed in range(0, 48, 2) if make_problem("kinks", seed).n <= 3]
    assert [each for seed in seeds if (each := audit(("kinks", seed))).is_false] == []


@pytest.mark.slow
def test_no_choice_is_ruled_out_that_a_descent_would_show_to_be_better():
    """What stays unsolved needs two choices to change together."""
    audits = [audit(("choices", seed)) for seed in range(48)]
    assert [each for each in audits if each.is_false] == []
    assert sum(each.is_solved for each in audits) >= 46


@pytest.mark.slow
@pytest.mark.parametrize("family", ["on a curved failing region", "thin bands", "grids", "one whole number"])
def test_a_search_that_is_restored_before_every_run_takes_the_same_path(family):
    problem = next(each for seed in range(20) if (each := make_problem(family, seed)).n == 2)
    original, runs = rsdist.Optimizer(**problem.optimizer_arguments()), []
    while not original.done and len(runs) < 70:
        restored = rsdist.Optimizer(**problem.optimizer_arguments())
        assert restored.restore(json.loads(json.dumps(original.snapshot())))
        for x in runs:
            restored.tell(x, problem.evaluate(x)[0])
        points = original.ask(1)
        np.testing.assert_array_equal(restored.ask(1), points)
        for x in points:
            original.tell(x, problem.evaluate(x)[0])
            runs.append(x)


def only_on_a_line(x):
    return float((x[0] - 3) ** 2) if x[1] == 0 else np.nan


@pytest.mark.parametrize("seed", range(3))
def test_a_stuck_search_starts_afresh_then_says_so_and_goes_on_when_it_is_restored(seed):
    first, second = (rsdist.Optimizer([0, 0], seed=seed) for _ in range(2))
    _, points, values = zip(*drive(first, only_on_a_line, 1, 1000), strict=True)
    assert first.done and not first.converged and "stuck" in first.reason
    distances = np.linalg.norm(points, axis=1)
    assert distances[np.argmax(distances[1:] < 1e-3) + 1 :].max() > 0.1  # the region was opened again
    assert second.restore(first.snapshot())
    second.tell(points, values)
    assert not second.done
    assert min(value for _, _, value in drive(second, lambda x: (x[0] - 3) ** 2 + x[1] ** 2, 1, 100)) < 1e-6


@pytest.mark.slow
def test_a_stuck_search_has_no_success_and_goes_on_with_a_larger_budget(tmp_path):
    def valley(x):
        return x[0] ** 2 + (1 - x[0] * x[1]) ** 2

    first = rsdist.minimize(valley, [1, 0.5], tolerance=1e-4, store=tmp_path)
    assert (first.success, first.status, first.state) == (False, 5, "stuck")
    second = rsdist.minimize(valley, [1, 0.5], tolerance=1e-4, store=tmp_path, max_evals=1000)
    assert second.nfev > second.reused == first.nfev


@pytest.mark.slow
def test_a_search_does_not_stay_on_the_first_step_of_a_rough_staircase():
    results = [solve(partial(staircase, seed=seed), [0.3, 0], radius=[0.14, 0.3], seed=seed) for seed in range(10)]
    distances = [abs((result.points - result.x) / [0.14, 0.3]).max(axis=1) for result in results]
    # Past the first dozen runs, these come back from the size of one stair to that of the first steps.
    reopened = [each[np.argmax(each < 0.01) + 6 :].max(initial=0) > 0.5 for each in distances]
    assert sum(reopened) >= 2 and np.median([result.fun for result in results]) < 0.2
