"""`rsdist export --best`: the best design as a folder that stands alone, with a script that repeats it."""

import json
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

from rsdist.cli.common import say
from rsdist.cluster.tasks import environment_changes
from rsdist.controller.points import simulations_of
from rsdist.controller.status import best_of
from rsdist.controller.view import View
from rsdist.errors import RsdistError, StudyError, explained
from rsdist.simulator.fingerprint import LARGE_FILE, files_under
from rsdist.simulator.inputs.template import PYTHON, STUDY_DIR, Filling
from rsdist.simulator.model import Simulator
from rsdist.store.records import Run
from rsdist.study.model import Study

_SCRIPT = "run.sh"
_STUDY_FILES = "study-files"  # in each case's folder, in place of {{ study_dir }}
_HEAD = '#!/bin/sh\n# {}\nset -e\ncd "$(dirname "$0")"\n'


def export_best(view: View, folder: Path) -> None:
    study, estimate = view.study, view.status.estimate
    best = view.evaluations.by_number[estimate.run] if estimate else view.evaluations.best
    if best is None:
        raise RsdistError("the study has no feasible run yet, and so no best design")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise StudyError(f"{folder}: is there already; name a new or empty folder")
    simulations = simulations_of(best.run)
    with explained(f"write {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
        if study.cases.is_plain:
            _write_simulation(study, simulations[0], folder, folder)
        else:
            names = _folder_names(study, simulations)
            for name, simulation in zip(names, simulations, strict=True):
                _write_simulation(study, simulation, folder / name, folder)
            calls = "".join(f"sh {shlex.quote(f'./{name}/{_SCRIPT}')}\n" for name in names)
            _write_script(folder / _SCRIPT, _HEAD.format("Simulates the design in each of its cases.") + calls)
        result = best_of(best, study.problem, None).to_json()
        (folder / "best.json").write_text(json.dumps({k: v for k, v in result.items() if k != "directory"}, indent=1))
    say(f"Wrote {best.run.label} to {folder}. To repeat it: sh {shlex.quote(str(folder / _SCRIPT))}")


def _folder_names(study: Study, simulations: tuple[Run, ...]) -> list[str]:
    """A case's name is the user's text, and may be no name for a folder."""
    names = [re.sub(r"[^\w.-]+|^\.", "_", each.case or "replicate") for each in simulations]
    if study.cases.replicates > 1:
        names = [f"{name}-{each.replicate}" for name, each in zip(names, simulations, strict=True)]
    is_taken = len({*(name.casefold() for name in names), _SCRIPT, "best.json"}) < len(names) + 2
    return [f"{place}-{name}" for place, name in enumerate(names, 1)] if is_taken else names


def _write_simulation(study: Study, run: Run, folder: Path, top: Path) -> None:
    """The first stage's files lie in the folder. A later stage's lie apart until its turn, as they may replace some."""
    values: dict[str, Filling] = study.placeholders.values(run.parameters, run.case, run=run.number, seed=run.seed)
    values |= {STUDY_DIR: f"./{_STUDY_FILES}", PYTHON: "python3"}
    stages, lines = study.simulator.stages, []
    for stage in stages:
        own = folder if stage is stages[0] else folder / f"stage-{stage.name}"
        own.mkdir(parents=True, exist_ok=True)
        copied = replace(stage, inputs=tuple(replace(each, linked=False) for each in stage.inputs))
        command = copied.prepare(values, own)
        lines += [f"cp -R {shlex.quote(f'{own.name}/.')} ."] if own != folder else []
        lines.append(_call(study, stage, command, values))
    if any(each.name == STUDY_DIR for stage in stages for each in stage.templates.placeholders):
        _copy_study_files(study, folder / _STUDY_FILES, top)
    if (folder / _SCRIPT).exists() or (folder / "best.json").exists():  # the simulator's own
        raise StudyError(f"the simulator has a file {_SCRIPT} or best.json of its own; give it another name in the run")
    _write_script(folder / _SCRIPT, _HEAD.format(f"Repeats {run.label}.") + "\n".join(lines) + "\n")


def _call(study: Study, stage: Simulator, command: str, values: dict[str, Filling]) -> str:
    """The stage's command in its own shell and environment. Any of the `ok_exit_codes` counts as 0."""
    text_of = stage.templates.text_of(values)
    constants = {
        name: stage.templates.variables[name].fill_raw(text_of) for name in stage.templates.constant_variables()
    }
    variables = {name: value for name, value in environment_changes(study.cluster).items() if value is not None}
    variables = {name: value for name, value in variables.items() if name in command or "THREADS" in name} | constants
    words = ["env", *(f"{name}={value}" for name, value in variables.items()), stage.shell or "sh", "-c"]
    call = shlex.join([*words, command + "\nwait" * (stage.wait and not stage.wait_file)])
    if others := [str(code) for code in stage.ok_exit_codes if code]:
        call += f" || case $? in {'|'.join(others)}) ;; *) exit 1 ;; esac"
    return call + (f"\nuntil [ -e {shlex.quote(stage.wait_file)} ]; do sleep 1; done" if stage.wait_file else "")


def _copy_study_files(study: Study, target: Path, top: Path) -> None:
    """All of them, since a script may read its neighbours; but no store, no export and nothing very large."""
    source = study.simulator.templates.study_dir
    left_out = (top.resolve(), study.store.resolve())
    for path in list(files_under(source)):
        if any(map(path.is_relative_to, left_out)) or path.name.endswith(".report.html"):
            continue
        if path.stat().st_size > LARGE_FILE:
            say(f"{path} is very large, and was left out; if the simulator needs it, copy it into {target}")
        else:
            (target / path.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, target / path.relative_to(source))


def _write_script(path: Path, text: str) -> None:
    path.write_bytes(text.encode("utf-8", "surrogateescape"))
    path.chmod(path.stat().st_mode | 0o111)
