"""The examples in the README, docs/python.md and docs/commands.md, and the options in docs/method.md."""

import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rsdist
from rsdist.method.settings import OPTION_NAMES
from tests.commands import call
from tests.studies import ROOT

PYTHON = (ROOT / "docs/python.md").read_text(encoding="utf-8")
COMMANDS = (ROOT / "docs/commands.md").read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def test_python_examples_run_as_one_script(tmp_path):
    call("init", tmp_path / "example")
    (tmp_path / "script.py").write_text("\n".join(blocks(PYTHON, "python")))
    result = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stderr) == (0, "")
    assert "'length'" in result.stdout


def test_python_page_has_every_name_and_keyword():
    functions = (rsdist.minimize, rsdist.Optimizer, rsdist.run_study)
    parameters = [each for function in functions for each in inspect.signature(function).parameters.values()]
    keywords = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY and not each.name.startswith("_")]
    assert [name for name in keywords if f"`{name}`" not in PYTHON] == []
    assert [name for name in rsdist.__all__ if f"`rsdist.{name}`" not in PYTHON] == []


@pytest.mark.slow
def test_commands_run_one_after_the_other(tmp_path):
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    (script,) = blocks(COMMANDS, "sh")
    result = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=env, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stderr) in [(0, ""), (0, "waiting for workers to start\n")]
    assert "Imported 8 of 8" in result.stdout and "1 reused" in (tmp_path / "run.log").read_text()


def test_each_row_of_the_table_fares_as_the_page_says(tmp_path):
    call("init", tmp_path)
    (tmp_path / "runs.csv").write_text(*blocks(COMMANDS, "csv"))
    out = call("import", tmp_path / "study.yaml", tmp_path / "runs.csv").out
    fates = re.findall(r"\| ([a-z ]+) \| (line \d) \|", COMMANDS)
    assert len(fates) == 5 and "1 new" in out
    assert re.findall(r"1 ([a-z ]+):.*\n +(line \d):", out) == sorted(fates[1:], key=lambda fate: out.index(fate[0]))


@pytest.mark.needs("ngspice")
def test_the_readmes_study_reads_its_start_point(tmp_path):
    shutil.copytree(ROOT / "configs/diode", tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.rsdist"))
    (tmp_path / "study.yaml").write_text(*blocks((ROOT / "README.md").read_text(encoding="utf-8"), "yaml"))
    checked = call("check", tmp_path / "study.yaml")
    assert checked.code == 0 and "255.3" in checked.out


def test_the_methods_page_has_every_option():
    page = (ROOT / "docs/method.md").read_text(encoding="utf-8")
    assert [name for name in OPTION_NAMES if f"`{name}`" not in page] == []


@pytest.mark.needs("ngspice")
def test_the_study_of_load_cases_finds_what_its_page_says(tmp_path):
    page = (ROOT / "docs/cases.md").read_text(encoding="utf-8")
    for name, text in re.findall(r"`(\S+)`:\n```\w+\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(text)
    best = rsdist.run_study(tmp_path / "study.yaml").best
    assert f"about\n{best.objective:.0f} mW" in page
    assert (best.outputs["sleep.volts"], best.outputs["send.volts"]) == pytest.approx((3.6, 3.0), abs=0.01)


def test_the_study_of_discrete_parameters_finds_what_its_page_says(tmp_path):
    page = (ROOT / "docs/discrete.md").read_text(encoding="utf-8")
    for name, text in re.findall(r"`(\S+)`:\n```\w+\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(text)
    best = rsdist.run_study(tmp_path / "study.yaml").best
    assert "gives `bolts` {bolts}, `metal` {metal} and `size` {size},".format(**best.parameters) in page


def test_the_reference_has_every_public_name():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert set(rsdist.__all__) <= set(re.findall(r":: rsdist\.(\w+)", page))
