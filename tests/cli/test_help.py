import re
import subprocess
import sys
from importlib.metadata import version

import pytest
import typer

import rsdist
from rsdist.cli import app
from tests.commands import call
from tests.studies import ROOT

COMMANDS = typer.main.get_command(app).commands


def test_help_loads_nothing_heavy():
    code = f"""
import sys
from contextlib import suppress
from rsdist.cli import main
for command in {list(COMMANDS)}:
    sys.argv[1:] = command, "--help"
    with suppress(SystemExit):
        main()
assert not {{"numpy", "scipy", "dask", "pydantic", "matplotlib", "jinja2", "yaml", "rich"}} & sys.modules.keys()
"""
    result = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True)
    assert re.findall(r"Usage: rsdist (\w+)", result.stdout) == list(COMMANDS)


def test_version():
    result = subprocess.run([sys.executable, "-m", "rsdist", "--version"], check=True, capture_output=True, text=True)
    assert result.stdout == f"rsdist {version('rsdist')}\n" == f"rsdist {rsdist.__version__}\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_has_help_and_is_in_the_manual(name):
    manual = (ROOT / "docs/commands.md").read_text()
    row = re.search(rf"^\| `rsdist {name}\b.*", manual, re.MULTILINE)[0]
    for parameter in COMMANDS[name].params:
        assert parameter.help
        assert all(f"`{option}" in row for option in parameter.opts if option.startswith("--"))


@pytest.mark.parametrize("command", [["check"], ["run"], ["status"], ["report"], ["export", "-"], ["import", "a.csv"]])
def test_a_bad_study_is_named_with_its_line(tmp_path, command):
    (tmp_path / "bad.yaml").write_text("parameters: {x: {start: 1}}\nsimulater: {command: a}\n")
    result = call(command[0], tmp_path / "bad.yaml", *command[1:])
    assert (result.code, result.out) == (2, "")
    assert "bad.yaml:2" in result.err and "did you mean simulator" in result.err
