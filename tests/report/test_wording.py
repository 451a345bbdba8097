"""A value is never shown as equal to a limit that it breaks."""

import re

import pytest

from rsdist.numerals import SIGNED_NUMBER
from rsdist.report.wording import violations
from tests.commands import call, search, study_of
from tests.studies import SIMULATOR, refusal

EXCESSES = [1e-3, 1e-8, 1e-12, 4e-15]


def shown_numbers(folder, constraint, value):
    study = study_of(folder, {"x": "start: 1, min: -2, max: 2"}, f"minimize: x\nconstraints: [{constraint}]")
    view = search(study, lambda x: {"f": value}, 1)
    detail = violations(study, view.evaluations.nearest.run).partition("is violated: ")[2]
    assert detail in call("status", study.path).out
    return [float(each) for each in re.findall(SIGNED_NUMBER, detail)]


@pytest.mark.parametrize("excess", EXCESSES)
def test_a_value_above_its_limit_is_shown_above_it(tmp_path, excess):
    value, limit, gap = shown_numbers(tmp_path, "f <= 20", 20 + excess)
    assert value > limit == 20 and gap == pytest.approx(excess, rel=0.2)


@pytest.mark.parametrize("excess", EXCESSES)
@pytest.mark.parametrize("tolerance", [1e-9, 0.01])
def test_an_equality_that_is_missed_shows_different_sides_and_more_than_is_allowed(tmp_path, tolerance, excess):
    lower, higher, gap, allowed = shown_numbers(tmp_path, f"f == 2 within {tolerance}", 2 + tolerance + excess)
    assert lower < higher and gap > allowed


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("start: 20.0000001, min: 0, max: 20", "(it is 20.0000001, and they are 0 and 20)"),
        ("min: 1000000.5, max: 1000000.25", "(they are 1000000.5 and 1000000.25)"),
        ("min: 2.0000001, max: 2.9999999, integer: true", "no whole number from 2.0000001 to 2.9999999"),
        ("values: [1, 2], min: 1.0000001, max: 1.9999999", "(they are 1.0000001 and 1.9999999)"),
    ],
)
def test_a_refusal_gives_the_numbers_as_they_were_typed(tmp_path, keys, expected):
    assert expected in refusal(tmp_path, f"parameters: {{x: {{{keys}}}}}\n{SIMULATOR}")
