"""A quick slice of the audit of verdicts, and what becomes of a search that is stuck."""

import json
from functools import partial

import numpy as np
import pytest

import rsdist
from tests.method.convex import FAMILIES, audit, make_problem
from tests.method.fits import FITS, audit_fit, make_fit
from tests.method.solving import drive, solve

HARD = ("where two failing half-spaces meet", "six printed decimals and failures", "kinks")  # not always solved
SLOW = (*HARD, "on a failing half-space", "on a curved failing region", "curved equalities")
SLOW += (*(name for name in FAMILIES if name.endswith("an output constraint")), "output equalities with five decimals")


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


@pytest.mark.parametrize("family", ["exponential fits", "rational fits"])
def test_a_fits_pole_is_not_taken_for_noise(family):
    assert not audit_fit((family, 2)).is_false


@pytest.mark.slow
@pytest.mark.parametrize("seed", [6, 19])
def test_a_neighbour_that_all_but_ties_is_looked_at_more_closely(seed):
    """The centre's model is sure that it loses, but it wins once the real variables are right."""
    assert audit(("whole and real numbers with an output constraint", seed)).is_solved


def test_a_kink_on_which_a_fresh_start_gains_nothing_is_still_no_minimum():
    assert not audit(("kinks", 42)).is_false


def test_a_choice_is_looked_into_if_the_others_descents_gained_about_as_much_as_its_gap():
    assert audit(("choices", 8)).is_solved


def test_descents_for_one_variables_choices_do_not_vouch_for_another_variable():
    assert audit(("choices", 38)).is_solved


def test_an_infeasible_neighbour_does_not_keep_taking_the_centre():
    """The constraint is inactive at the optimum, so only the grid gives it a price. Without one this takes 295 runs."""
    result = audit(("whole and real numbers with an output constraint", 7))
    assert result.is_solved and result.converged and result.runs < 100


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


def test_a_stuck_search_has_no_success_and_goes_on_with_a_larger_budget(tmp_path):
    def valley(x):
        return x[0] ** 2 + (1 - x[0] * x[1]) ** 2

    first = rsdist.minimize(valley, [1, 0.5], tolerance=1e-4, store=tmp_path)
    assert (first.success, first.status, first.state) == (False, 5, "stuck")
    second = rsdist.minimize(valley, [1, 0.5], tolerance=1e-4, store=tmp_path, max_evals=1000)
    assert second.nfev > second.reused == first.nfev


def staircase(x, seed):
    cell = np.floor(x * [1000, 100])
    roughness = np.random.default_rng([seed, *(cell + 10**6).astype(int)]).random()
    return 3e4 * (cell[0] / 1000) ** 2 + 5 * (cell[1] / 100 - 1) ** 2 + 0.5 * roughness


def test_a_tread_of_a_rough_staircase_is_no_minimum_until_a_fresh_start_gains_nothing():
    results = [solve(partial(staircase, seed=seed), [0.3, 0], radius=[0.14, 0.3], seed=seed) for seed in range(10)]
    distances = [abs((result.points - result.x) / [0.14, 0.3]).max(axis=1) for result in results]
    # Past the first dozen runs, only a fresh start comes back from the tread's size to that of the first steps.
    reopened = [each[np.argmax(each < 0.01) + 6 :].max(initial=0) > 0.5 for each in distances]
    assert sum(reopened) >= 2 and np.median([result.fun for result in results]) < 0.2
