"""The studies in small_studies/, each of which once went wrong or could not be stated, solved on their own programs."""

import itertools
import re

import pytest

from rsdist.study import load_study
from tests.commands import search
from tests.studies import ROOT, load, simulate

DECAY = {"A": 2, "k": 0.5}


def solve(study, folder):
    numbers = itertools.count()

    def run(**point):
        outcome = simulate(study, folder / str(next(numbers)), **point)
        assert (outcome.failure, outcome.warnings) == (None, ())
        return outcome.outputs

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


@pytest.mark.parametrize("seed", [0, 1])
def test_a_code_for_a_dry_cell_fails_its_run_and_gets_a_warning(tmp_path, seed):
    files = {each.name: each.read_text() for each in (ROOT / "tests/small_studies/no-data-output").iterdir()}
    study = load(tmp_path, files.pop("study.yaml") + f"method: {{seed: {seed}}}\n", files)
    status = solve(study, tmp_path)
    assert status.best.parameters == pytest.approx({"K": 10.006, "S": 0.001998}, rel=1e-3)
    assert status.state == "converged" and status.failed >= 1 and status.evaluations <= 20
    [warning] = status.warnings
    assert re.search(r"h\[\d\] is -1e\+30", warning) and "fail_if" in warning
    again = solve(study, tmp_path)
    assert (again.state, again.evaluations) == ("converged", status.evaluations)
