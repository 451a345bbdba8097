"""For tests of the commands: calling them in this process, and stores that are quick to fill."""

import time
from dataclasses import dataclass, replace

from typer.testing import CliRunner

from rsdist.analysis.slope_runs import slope_batch
from rsdist.cli import app
from rsdist.controller.control import Control
from rsdist.controller.dispatch import InlineEvaluator
from rsdist.controller.resume import open_store, usable_evaluations
from rsdist.controller.session import run_session
from rsdist.controller.view import view_study
from rsdist.simulator.outcome import Outcome
from tests.studies import load


@dataclass
class Called:
    code: int
    out: str
    err: str


def call(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return Called(result.exit_code, result.stdout, result.stderr)


def study_of(folder, parameters, goal, outputs="{f: {after: f}}"):
    """A study whose own command is never run."""
    placeholders = " ".join(f"{{{{ {name} }}}}" for name in parameters)
    listed = ", ".join(f"{name}: {{{keys}}}" for name, keys in parameters.items())
    return load(
        folder, f"parameters: {{{listed}}}\nsimulator: {{command: 'true {placeholders}'}}\noutputs: {outputs}\n{goal}"
    )


def search(study, simulator, max_evals=None, worker="here", closing=None):
    """Run the real controller, with a function in the command's place. It returns outputs, or a failure's reason."""

    def simulate(simulation):
        given = {name: getattr(simulation, name) for name in ("case", "seed") if getattr(simulation, name)}
        started, result = time.time(), simulator(**simulation.parameters, **given)
        reading = ({}, result, "fail_if") if isinstance(result, str) else (_plain(result), None, None)
        return Outcome(*reading, started, time.time(), worker)

    study = replace(study, stop=study.stop.model_copy(update={"max_evals": max_evals or study.stop.max_evals}))
    with open_store(study, print) as store:
        parts = study.new_engine(), usable_evaluations(study, list(store.contents.runs.values()), print), store
        run_session(*parts, InlineEvaluator(store, simulate), [], Control(), closing or slope_batch())
    return view_study(study)


def _plain(outputs):
    return {name: value.tolist() if hasattr(value, "tolist") else value for name, value in outputs.items()}
