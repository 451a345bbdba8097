"""The studies in small_studies/, each of which once went wrong or could not be stated, solved on their own programs."""

import itertools
import re

import pytest

from rsdist.study import load_study
from tests.commands import search
from tests.marks import slow_after
from tests.studies import ROOT, load, simulate

DECAY = {"A": 2, "k": 0.5}


def solve(study, folder, may_fail=False):
    numbers = itertools.count()

    def run(**point):
        outcome = simulate(study, folder / str(next(numbers)), **point)
        assert may_fail or (outcome.failure, outcome.warnings) == (None, ())
        return outcome.failure or outcome.outputs

    return search(study, run).status


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("time-grid", DECAY),
        ("event-rows", DECAY),
        ("missing-obs", DECAY),
        ("interleaved-rows", DECAY),
        ("latest-time", {"U": 4}),
        ("stale-case-folder", {"U": 4}),
        ("eight-columns", {"E": 2.0684e11, "s": -1.234e-5}),
        ("table-absent", {"V": 60}),
    ],
)
def test_the_right_value_comes_back_without_a_failure_or_a_warning(tmp_path, name, expected):
    study = load_study(ROOT / "tests/small_studies" / name / "study.yaml", tmp_path / "store", max_evals=60)
    status = solve(study, tmp_path)
    assert status.best.parameters == pytest.approx(expected, rel=2e-4)
    assert (status.failed, list(status.warnings)) == (0, [])


def test_the_calibration_in_the_docs(tmp_path):
    page = (ROOT / "docs/calibration.md").read_text(encoding="utf-8")
    files = dict(re.findall(r"`(\S+)`:\n```\w+\n(.*?)```", page, re.DOTALL))
    status = solve(load(tmp_path, files.pop("study.yaml"), files), tmp_path)
    assert status.best.parameters == pytest.approx({"peak": 50, "delay": 20}, rel=0.01)


def small_study(folder, name, seed, workers=None):
    files = {each.name: each.read_text() for each in (ROOT / "tests/small_studies" / name).iterdir()}
    text = files.pop("study.yaml") + f"method: {{seed: {seed}, schedule: rounds}}\n"
    return load(folder, text + (f"cluster: {{workers: {workers}}}\n" if workers else ""), files)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("workers", [1, 2])
def test_noisy_limits_that_all_bind_end_the_search(tmp_path, seed, workers):
    status = solve(small_study(tmp_path, "never-stops", seed, workers), tmp_path)
    assert (status.state, status.best.objective) == ("converged", pytest.approx(3, abs=1e-4))
    assert status.evaluations <= 55  # the answer takes 30 to 40


@pytest.mark.parametrize("seed", slow_after(1, range(2)))
def test_choices_that_are_clearly_worse_are_not_polished(tmp_path, seed):
    status = solve(small_study(tmp_path, "worse-choices", seed, workers=4), tmp_path)
    expected = {"m": "brass", "n": 4, "s[0]": 0.3, "s[1]": 0.7, "u": 2}
    assert (status.state, status.best.parameters) == ("converged", pytest.approx(expected, abs=1e-3))
    assert status.evaluations <= 50  # a descent for each choice takes 75


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_fit_from_a_poor_start_does_not_end_on_its_plateau(tmp_path, seed):
    status = solve(small_study(tmp_path, "false-converged", seed), tmp_path, may_fail=True)  # by an overflow
    assert (status.state, status.best.objective) == ("converged", pytest.approx(1168.009, rel=2e-3))
    assert status.best.parameters == pytest.approx({"b1": 213.809, "b2": 0.547237}, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_margin_within_the_noise_of_remeshing_gets_a_warning_and_a_design_that_truly_holds(tmp_path, seed):
    status = solve(small_study(tmp_path, "remesh-noise", seed), tmp_path)
    assert (status.state, status.best.objective) == ("converged", pytest.approx(38.47, rel=0.03))
    a, b, c, d = (status.estimate or status.best).parameters.values()
    assert 12 * (400 / a**2 + 300 / b**2 + 200 / c**2 + 100 / d**2) <= 120 and a + b + c + d < 1.03 * 38.47
    [warning] = status.warnings
    deviation = re.search(r"stress <= 120 is within its noise.* deviation of about (\S+)\. ", warning)[1]
    assert float(deviation) == pytest.approx(0.03 * 120 / 3**0.5, rel=0.5)
    assert status.evaluations <= 80


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_a_code_for_a_dry_cell_fails_its_run_and_gets_a_warning(tmp_path, seed):
    study = small_study(tmp_path, "no-data-output", seed)
    status = solve(study, tmp_path)
    assert status.best.parameters == pytest.approx({"K": 10.006, "S": 0.001998}, rel=1e-3)
    assert status.state == "converged" and status.failed >= 1 and status.evaluations <= 20
    [warning] = status.warnings
    assert re.search(r"h\[\d\] is -1e\+30", warning) and "fail_if" in warning
    again = solve(study, tmp_path)
    assert (again.state, again.evaluations) == ("converged", status.evaluations)
