"""The examples in the README and the manual, and its lists of names, options and pictures."""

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
ENV = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
NUMBER = r"(\d+(?:\.\d+)?)"


def save_files(page, folder):
    """Write each code block that follows a file's name and a colon."""
    for name, text in re.findall(r"`(\S+)`:\n```\w+\n(.*?)```", page, re.DOTALL):
        (folder / name).write_text(text)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


@pytest.mark.slow
def test_python_examples_run_as_one_script(tmp_path):
    call("init", tmp_path / "example")
    (tmp_path / "script.py").write_text("\n".join(blocks(PYTHON, "python")))
    result = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stderr) == (0, "")
    assert "'length'" in result.stdout


def test_python_page_has_every_name():
    assert [name for name in rsdist.__all__ if f"`rsdist.{name}`" not in PYTHON] == []


@pytest.mark.slow
def test_commands_run_one_after_the_other(tmp_path):
    (script,) = blocks(COMMANDS, "sh")
    result = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=ENV, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stderr) in [(0, ""), (0, "waiting for workers to start\n")]
    assert "Imported 8 of 8" in result.stdout and "1 reused" in (tmp_path / "run.log").read_text()


@pytest.mark.slow
def test_the_day_with_a_running_study_can_be_gone_through(tmp_path):
    day = "".join(blocks((ROOT / "docs/steering.md").read_text(encoding="utf-8"), "sh"))
    script = f"rsdist init example\nrsdist run example/study.yaml --max-evals 8\n{day}"
    result = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=ENV, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    assert "the best before" in result.stdout and (tmp_path / "design/best.json").exists()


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


@pytest.mark.slow
@pytest.mark.needs("ngspice")
def test_the_study_of_load_cases_finds_what_its_page_says(tmp_path):
    page = (ROOT / "docs/cases.md").read_text(encoding="utf-8")
    save_files(page, tmp_path)
    best = rsdist.run_study(tmp_path / "study.yaml").best
    assert f"about\n{best.objective:.0f} mW" in page
    assert (best.outputs["sleep.volts"], best.outputs["send.volts"]) == pytest.approx((3.6, 3.0), abs=0.01)


@pytest.mark.slow
def test_the_study_of_discrete_parameters_finds_what_its_page_says(tmp_path):
    page = (ROOT / "docs/discrete.md").read_text(encoding="utf-8")
    save_files(page, tmp_path)
    best = rsdist.run_study(tmp_path / "study.yaml").best
    assert "gives `bolts` {bolts}, `metal` {metal} and `size` {size},".format(**best.parameters) in page


def test_the_reference_has_every_public_name():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert set(rsdist.__all__) <= set(re.findall(r":: rsdist\.(\w+)", page))


@pytest.mark.slow
def test_the_study_of_equalities_finds_what_its_page_says(tmp_path):
    page = (ROOT / "docs/equalities.md").read_text(encoding="utf-8")
    save_files(page, tmp_path)
    assert f"a cost of about {rsdist.run_study(tmp_path / 'study.yaml').best.objective:.2f}." in page


def is_shown_as(line, shown):
    """Whether a page's line stands for a printed one. There `...` is any text, and a number before it is within 1%."""
    parts = re.split(rf"{NUMBER}?\.\.\.", " ".join(shown.split()))
    texts, numbers = parts[::2], parts[1::2]
    gaps = [NUMBER if number else "(.*)" for number in numbers]
    pattern = "".join(re.escape(text) + gap for text, gap in zip(texts, [*gaps, ""], strict=True))
    match = re.fullmatch(pattern, " ".join(line.split()))
    return bool(match) and all(
        float(printed) == pytest.approx(float(number), rel=0.01)
        for printed, number in zip(match.groups(), numbers, strict=True)
        if number
    )


@pytest.mark.slow
def test_the_tutorials_commands_print_what_it_shows(tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    save_files(page, tmp_path)
    with (tmp_path / "study.yaml").open("a") as study:
        study.write("cluster: {host: 127.0.0.1}\n")
    steps = re.split(r"(?m)^\$ ", "".join(blocks(page, "console")))[1:]
    assert steps
    for command, *shown in map(str.splitlines, steps):
        done = subprocess.run(command, shell=True, cwd=tmp_path, env=ENV, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        lines = iter((done.stdout + done.stderr).splitlines())
        for expected in (each for each in shown if each not in ("", "...")):
            assert any(is_shown_as(line, expected) for line in lines), f"{command}: {expected}\n{done.stdout}"


def test_the_gallery_has_every_example_with_a_small_picture():
    page = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
    for name in (path.parent.name for path in ROOT.glob("configs/*/study.yaml")):
        assert f"(../configs/{name}/study.yaml)" in page and f"(gallery/{name}.png)" in page
        assert (ROOT / f"docs/gallery/{name}.png").stat().st_size < 40_000


def test_the_links_of_the_pages_outside_the_site_lead_somewhere():
    """Sphinx checks the links in docs/."""
    for page in (ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "configs/README.md"):
        for path, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            assert (page.parent / path).exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", (page.parent / path).read_text(encoding="utf-8"))
                assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
