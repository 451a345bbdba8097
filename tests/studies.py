"""Small studies written to a folder, and their simulators run without any controller."""

import os
import subprocess
import textwrap
from pathlib import Path

import pytest

from rsdist.errors import StudyError
from rsdist.simulator.directory import STDERR_FILE, STDOUT_FILE
from rsdist.study import load_study

ROOT = Path(__file__).parent.parent
PARAMETERS = "parameters: {x: {start: 1, min: -10, max: 10}}\n"
SIMULATOR = "simulator: {command: 'echo {{ x }}'}\n"
MINIMAL = PARAMETERS + SIMULATOR


def load(folder, text, files=None):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in {
        "study.yaml": textwrap.dedent(text) if isinstance(text, str) else text,
        **(files or {}),
    }.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return load_study(folder / "study.yaml")


def refusal(folder, text, files=None):
    """The message for a bad study, without the folder's name."""
    with pytest.raises(StudyError) as caught:
        load(folder, text, files)
    return str(caught.value).replace(f"{folder}/", "")


def start_of(study):
    return {parameter.name: parameter.start_value for parameter in study.parameters}


def simulate(study, directory, case=None, **changes):
    """Run the start point, with `changes` to it, and return what was read."""
    directory.mkdir()
    command = study.simulator.prepare(study.placeholders.values(start_of(study) | changes, case), directory)
    with open(directory / STDOUT_FILE, "wb") as stdout, open(directory / STDERR_FILE, "wb") as stderr:
        streams = {"stdin": subprocess.DEVNULL, "stdout": stdout, "stderr": stderr}
        env = {**os.environ, **study.simulator.templates.constant_variables()}
        process = subprocess.run(command, shell=True, cwd=directory, env=env, timeout=120, check=False, **streams)
    return study.simulator.read(directory, process.returncode)


def read(folder, output, rule, *, stderr=b"", exit_code=0, checks=""):
    """What is read for the output `v`, whose rule is given as YAML, from a run that printed `output`."""
    files = {STDOUT_FILE: output, STDERR_FILE: stderr}
    simulator = f"simulator: {{command: 'echo {{{{ x }}}}', {checks}}}\n"
    study = load(folder, f"{PARAMETERS}{simulator}outputs: {{v: {{{rule}}}}}\nminimize: sum(v)\n", files)
    return study.simulator.read(folder, exit_code)


def found(folder, output, rule):
    """Where `read` takes its value from, or why it cannot."""
    read(folder, output, rule)
    simulator = load_study(folder / "study.yaml").simulator
    with simulator.files(folder, 0) as files:
        return files.find(simulator.outputs["v"])
