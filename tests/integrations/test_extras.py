"""What the two integrations have in common: an optional package, and a documented surface."""

import doctest
import importlib
import inspect
import re
import subprocess
import sys

import pytest

from rsdist.integrations.gest import Generator
from rsdist.integrations.optuna import Sampler
from tests.studies import ROOT


@pytest.mark.parametrize(("extra", "package"), [("optuna", "optuna"), ("gest", "gest_api")])
def test_a_missing_package_is_answered_with_its_extra(extra, package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, f"rsdist.integrations.{extra}")
    with pytest.raises(ImportError, match=rf"pip install 'rsdist\[{extra}\]'"):
        importlib.import_module(f"rsdist.integrations.{extra}")


def test_rsdist_itself_imports_neither():
    script = "import sys, rsdist.integrations; print({'optuna', 'gest_api'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@pytest.mark.parametrize("public", [Sampler, Generator])
def test_the_docstring_has_every_argument(public):
    assert [name for name in inspect.signature(public).parameters if f"\n{name} : " not in inspect.getdoc(public)] == []


@pytest.mark.slow
@pytest.mark.parametrize("public", [Sampler, Generator])
def test_the_example_runs_as_shown(public):
    results = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(public.__doc__, {}, "example", None, 0))
    assert results.attempted and not results.failed


@pytest.mark.slow
@pytest.mark.parametrize("index", [0, 1])
def test_the_pages_examples_find_what_it_says(index, tmp_path):
    page = (ROOT / "docs/integrations.md").read_text(encoding="utf-8")
    example = re.findall(r"```python\n(.*?)```", page, re.DOTALL)[index]
    (tmp_path / "example.py").write_text(example)
    printed = subprocess.check_output([sys.executable, "example.py"], cwd=tmp_path, text=True, timeout=300)
    assert example.endswith(f"  # {printed}")
