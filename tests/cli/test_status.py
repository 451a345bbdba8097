import json

import pytest

from rsdist.report.text import duration
from tests.commands import call, search, study_of

X = {"x": "start: 1, min: -5, max: 5"}


def test_a_study_that_was_never_run_is_left_untouched(tmp_path):
    study = study_of(tmp_path, X, "minimize: f")
    assert call("status", study.path).out == "Not run yet\n"
    status = json.loads(call("status", study.path, "--json").out)
    assert (status["evaluations"], status["failed"], status["best"]) == (0, 0, None)
    assert list(tmp_path.iterdir()) == [study.path]
    assert call("status", study.path, "--store", tmp_path / "misspelt").code == 2


def test_convergence_of_an_earlier_version_of_the_study_is_said_to_be_that(tmp_path):
    study = study_of(tmp_path, X, "minimize: f")
    search(study, lambda x: {"f": x * x})
    assert "has changed" not in str(call("status", study.path))
    study_of(tmp_path, X, "minimize: f + x")
    assert "has changed since it converged" in str(call("status", study.path))


def test_without_a_feasible_run_the_nearest_is_shown(tmp_path):
    study = study_of(tmp_path, X, "minimize: x\nconstraints: [f <= 0]")
    search(study, lambda x: {"f": 2 + x * x}, 15)
    out = call("status", study.path).out
    assert "No run is feasible" in out and "f <= 0 is violated: 2" in out
    assert json.loads(call("status", study.path, "--json").out)["best"] is None


@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (1000, 0.1), (0, 1e-9)])
def test_active_constraints_are_told_from_slack_ones_at_any_scale(tmp_path, offset, unit):
    tight, slack = f"f <= {offset + 2 * unit}", f"{offset - 9 * unit} <= f <= {offset + 2.2 * unit}"
    study = study_of(tmp_path, X, f"maximize: x\nconstraints: [{tight}, {slack}]")
    search(study, lambda x: {"f": offset + unit * x}, 25)
    out = call("status", study.path).out
    assert f"{tight} is active" in out and f"{slack} is met" in out and "at its" not in out


@pytest.mark.parametrize(
    ("seconds", "text"), [(0.034, "0.034 s"), (59.7, "1 min 00 s"), (3725, "1 h 02 min"), (200_000, "2 d 7 h")]
)
def test_durations(seconds, text):
    assert duration(seconds) == text
