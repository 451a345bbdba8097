import doctest
import inspect
import re

import pytest

import rsdist
from rsdist.analysis.results import Analysis
from tests.commands import call

FUNCTIONS = [rsdist.minimize, rsdist.run_study, rsdist.scipy_method]


@pytest.mark.parametrize("public", [*FUNCTIONS, rsdist.StudyResult, rsdist.RsdistError, rsdist.StudyError, Analysis])
def test_the_example_runs_as_shown(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call("init", "example")
    example = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, 0)
    results = doctest.DocTestRunner().run(example)
    assert results.attempted and not results.failed


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_argument_is_described_in_order(function):
    section = inspect.getdoc(function).partition("Parameters\n----------\n")[2].partition("Returns\n")[0]
    described = [name for line in re.findall(r"(?m)^\**(\w[\w, ]*)", section) for name in line.strip().split(", ")]
    assert described == list(inspect.signature(function).parameters)
