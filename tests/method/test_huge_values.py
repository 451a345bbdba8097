"""A penalty or a code for no data counts as a failed run, and honest values that span decades do not."""

import itertools

import numpy as np
import pytest

import rsdist
from rsdist.method.history.huge_values import HugeValues
from tests.method.solving import drive

BOX = [(-2, 2)] * 2
NETCDF_FILL = 9.96921e36


def residuals(x):
    return np.array([x[0] - 1, 2 * (x[1] - x[0] ** 2), 0.3])


def result_of(goal, x, code):
    """What `tell` takes, with any code in the place of one value."""
    r = residuals(x)
    return {
        "objective": code or r @ r,
        "residual": np.array([r[0], code or r[1], r[2]]),
        "constraint": (r @ r, [code or x[0] + x[1] - 1]),
        "front": np.array([r @ r, code or x @ x]),
    }[goal]


def points_of_search(goal, search, code, at):
    calls = itertools.count()
    optimizer = rsdist.Optimizer([-1, 1], bounds=BOX, search=search, budget=14, objectives=1 + (goal == "front"))
    runs = drive(optimizer, lambda x: result_of(goal, x, code if next(calls) == at else None), 1, 14)
    return [x.tolist() for _, x, _ in runs]


@pytest.mark.parametrize(
    ("code", "at"),
    [
        (1e30, 0),
        (1e10, 7),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [(-1e30, 0), (1e10, 0), (-1e30, 7), (NETCDF_FILL, 7)]
        ),
    ],
)
@pytest.mark.parametrize(
    ("goal", "search"),
    [*itertools.product(["objective", "residual", "constraint"], ["local", "global"]), ("front", "global")],
)
def test_the_search_goes_on_as_after_a_failed_run_and_warns_once(goal, search, code, at, caplog):
    points = points_of_search(goal, search, code, at)
    [warning] = [record.message for record in caplog.records]
    assert f"{code:.6g} at {points[at]}" in warning and "NaN" in warning
    if at:  # a first run can only be judged by the next, which are then already chosen
        assert points == points_of_search(goal, search, np.nan, at)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
@pytest.mark.parametrize("code", [1e30, -1e30, 1e10])
@pytest.mark.parametrize("goal", ["objective", "residuals", "constraints"])
def test_minimize_converges_from_a_start_that_gives_a_code(goal, code, seed, caplog):
    def fun(x):
        returned = {"residuals": residuals(x)} if goal == "residuals" else {"objective": residuals(x) @ residuals(x)}
        returned["constraints"] = x[0] - 1.5
        return returned | ({goal: code + 0 * returned[goal]} if x.tolist() == [-1, 1] else {})

    result = rsdist.minimize(fun, [-1, 1], bounds=BOX, seed=seed, max_evals=60)
    assert (result.success, result.failed, result.fun) == (True, 1, pytest.approx(0.09, rel=1e-2))
    assert f"is {code:.6g}, which is huge" in caplog.text and "return NaN" in caplog.text


@pytest.mark.parametrize("arguments", [{}, {"search": "global"}])
def test_a_region_of_low_codes_is_not_the_answer(arguments):
    def fun(x):
        return -1e30 if x[1] > 1.1 else residuals(x) @ residuals(x)

    result = rsdist.minimize(fun, [-1, 1], bounds=BOX, max_evals=80, **arguments)
    assert result.failed > 0 and result.fun == pytest.approx(0.09, rel=1e-2)


@pytest.mark.parametrize("arguments", [{"target": 0}, {"max_evals": 1}, {}])
def test_a_code_with_nothing_to_compare_it_with_is_not_the_answer_in_silence(arguments, caplog):
    rsdist.minimize(lambda x: -1e30, [0.0], **arguments)
    assert "WARNING, the best run may be wrong: run 0001 gave -1e+30" in caplog.text


def huge_among(values, *, are_residuals=False):
    huge = HugeValues()
    for run, value in enumerate(values):
        huge.add(run, np.array([value]), np.zeros(0), are_residuals=are_residuals)
    return [each.value for each in huge.found().values()]


@pytest.mark.parametrize(
    "values",
    [
        [3.1e40, 2.7e44, 1.3e37, 4.2e21, 5.5, 1.2e-9],  # a start on a cliff
        [2.1e23, 2.2e23, 1.9e23, 0, 1.3e7],  # large units
        [0, 3.3e9],
        [0.3, 4.1e7],  # a start at the optimum
        [1.2, 1.5, 1.1, 4.3e27],  # a step that overshoots
        [-1.2, -1.5, -1.1, -5.3e9],  # a resonance
    ],
)
def test_honest_objectives_are_not_huge(values):
    assert huge_among(values) == []


@pytest.mark.parametrize("codes", [[1.7e29, 1.7e29], [-1.7e29], [999999999], [3e30, -1e30]])
def test_an_objective_that_looks_made_up_is_huge(codes):
    assert huge_among([1.2, 1.5, 1.1, *codes]) == codes


def test_a_value_counts_again_once_others_lead_up_to_it():
    values = [1.2, 1.5, 1.1, 4.3e13]
    assert huge_among(values, are_residuals=True) == [4.3e13]
    assert huge_among([*values, 2.5e4, 6.1e8], are_residuals=True) == []


@pytest.mark.parametrize("seed", range(5))
def test_an_exponential_fit_from_a_poor_start_is_solved(seed):
    times = np.linspace(0, 30, 16)
    data = 2 * np.exp(-0.1 * times)
    fit = rsdist.minimize(lambda p: p[0] * np.exp(p[1] * times) - data, [1, -0.3], radius=2, seed=seed, max_evals=120)
    assert fit.x == pytest.approx([2, -0.1], rel=1e-2)
