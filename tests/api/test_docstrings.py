import dataclasses
import doctest
import inspect
import re

import pytest

import rsdist
from rsdist.analysis.results import Alternative, Analysis, ConstraintStatus, Sensitivity
from tests.commands import call
from tests.marks import slow_after

PUBLIC = [getattr(rsdist, name) for name in rsdist.__all__]
RUN_A_STUDY = [rsdist.run_study, rsdist.StudyResult]
QUICK = [each for each in (*PUBLIC, rsdist.Optimizer.restore, Analysis) if each not in RUN_A_STUDY]
METHODS = [each for name, each in inspect.getmembers(rsdist.Optimizer, inspect.isfunction) if not name.startswith("_")]


@pytest.mark.parametrize("public", slow_after(len(QUICK), [*QUICK, *RUN_A_STUDY]))
def test_the_example_runs_as_shown(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call("init", "example")
    example = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, 0)
    results = doctest.DocTestRunner().run(example)
    assert results.attempted and not results.failed


@pytest.mark.parametrize("function", [*filter(inspect.isfunction, PUBLIC), rsdist.Optimizer, *METHODS])
def test_every_argument_is_described_in_order(function):
    taken = [name for name in inspect.signature(function).parameters if name != "self" and not name.startswith("_")]
    assert described_in(function, "Parameters") == taken


@pytest.mark.parametrize("result", [rsdist.StudyResult, Analysis, Alternative, ConstraintStatus, Sensitivity])
def test_every_field_of_a_result_is_described(result):
    names = {each.name.removeprefix("_") for each in dataclasses.fields(result)}
    assert set(described_in(result, "Attributes")) == names


def described_in(public, heading):
    section = inspect.getdoc(public).partition(f"{heading}\n{'-' * len(heading)}\n")[2]
    entries = re.findall(r"(?m)^\**(\w[\w, ]*)", re.split(r"\n\w+\n---", section)[0])
    return [name for entry in entries for name in entry.strip().split(", ")]
