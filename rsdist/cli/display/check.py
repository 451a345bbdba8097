"""What `rsdist check` shows: the study as it was understood, and its start point with where each value was read."""

import math
import re
from collections.abc import Iterable
from itertools import cycle
from pathlib import Path

import numpy as np

from rsdist.api import batch
from rsdist.api.study import simulate_start
from rsdist.cli.common import say, show
from rsdist.cli.display.summary import constraint_lines, store_warnings
from rsdist.cluster.batch_systems import batch_system, controller_job
from rsdist.controller.evaluations import Evaluation
from rsdist.controller.failures import describe_failure
from rsdist.controller.points import place_in_point, simulations_of
from rsdist.controller.resume import open_store, simulator_changes
from rsdist.controller.status import counted
from rsdist.errors import RsdistError, explained
from rsdist.layout.lines import printable
from rsdist.parameter_values import ParameterValue, without_index
from rsdist.problem.cases import unqualified
from rsdist.problem.expressions import Expression
from rsdist.problem.fidelities import Fidelity
from rsdist.problem.functions import DEFAULT_TOLERANCE_OF
from rsdist.problem.goal import Constraint
from rsdist.problem.kinds import FromList, Integer, Multiples, Parameter
from rsdist.problem.problem import Problem
from rsdist.report.text import aligned, allowed_values, duration, listing, number, numbers, short_path, value_text
from rsdist.simulator.directory import STDERR_FILE, describe
from rsdist.simulator.model import Simulator
from rsdist.simulator.outcome import FailureKind
from rsdist.simulator.outputs.rules import Found, Unreadable
from rsdist.simulator.watching.monitor import watched_values
from rsdist.store.records import Run
from rsdist.store.store import Store, StoreReader
from rsdist.study.model import Study
from rsdist.study.names import CASE
from rsdist.study.placeholders import RUN, SEED
from rsdist.text_files import tail
from rsdist.timestamps import as_text

_SHOWN_ENTRIES = 16
_STDERR_LINES = 20
_SHELL_ERROR = re.compile(r"(?m)^\S*sh: (?:line )?\d+: ")  # how sh and bash start a complaint


def describe_study(study: Study) -> list[str]:
    start = study.new_engine().start.tolist()
    goal, cases = study.goal, study.cases
    lines = [f"{study.path} is valid.", "", "Parameters"]
    lines += aligned([_parameter(each, value) for each, value in zip(study.parameters, start, strict=True)])
    vectors = {name: vector.tolist() for name, vector in goal.data.items() if vector.ndim}
    tables = {
        "Catalogues": _catalogue_rows(study),
        "Cases": [[case.name, *map(_case_value, case.values.items())] for case in cases.members if case.name],
        "Fidelities": [_fidelity_row(level.fidelity) for level in study.levels if level.fidelity],
        "Simulator": _simulator_rows(study.simulator),
        "Stages": _stage_rows(study),
        "Data": [[name, _series(vector, is_time=name in goal.times)] for name, vector in vectors.items()],
    }
    for title, rows in tables.items():
        lines += [title, *aligned(rows)] if rows else []
    if definitions := {unqualified(name): each for name, each in goal.definitions.items()}:
        lines += ["Defined", *(f"  {name} = {_text_of(each)}" for name, each in definitions.items())]
    terms = zip(cycle(goal.senses), goal.terms)  # all residuals have the one sense
    lines += ["Goal", *dict.fromkeys(f"  {sense}: {_text_of(term)}" for sense, term in terms)]
    for constraint in study.goal.constraints:
        lines.append(f"  subject to {constraint.text}  ({_treatment(constraint)})")
    cluster, system = study.cluster, batch_system(study.cluster)
    where = f"at {cluster.address}" if cluster.kind == "address" else f"on {system.name if system else 'this machine'}"
    lines += ["Plan", f"  {counted(cluster.workers, 'simulation')} at once {where}, {_limits(study.problem)}"]
    if study.problem.has_front:
        lines.append("  a search of the box between the bounds for the trade-off front, until that stops growing")
    elif study.problem.search == "global":
        lines.append("  a global search of the box between the bounds, which spends all of that")
    if not cases.is_plain:
        parts = f"{counted(len(cases.members), 'case')} with {counted(cases.replicates, 'replicate')}"
        lines.append(f"  a point takes {counted(cases.simulations, 'simulation')}: {parts}")
    if study.stop.confirm:
        chosen = "knee" if study.problem.has_front else "best point"
        lines.append(f"  at the end, the {chosen} is simulated {counted(study.stop.confirm, 'more time')}")
    if (cases.replicates > 1 or study.stop.confirm) and cases.seed is None and not study.placeholders.uses(RUN):
        lines.append("  the simulator is given no {{ seed }}, so its repetitions differ only if it draws its own")
    if system and system.has_worker_jobs:
        together = min(cluster.per_job, cluster.workers)
        jobs = counted(-(-cluster.workers // together), "job")
        shared = f"The script of a job of {together} workers ({jobs} in all)"
        title = "The job script of each worker" if together == 1 else shared
        lines += ["", title, system.sample_script(study.store.absolute()).rstrip()]
    if system and cluster.kind in controller_job.KINDS:
        lines += ["", "The job script of `rsdist submit`", batch.job_script(study).rstrip()]
    return lines + _warning_lines(study.warnings)


def _treatment(constraint: Constraint) -> str:
    if constraint.linear is not None:
        return "a linear equality: it holds in every simulation, and the search has fewer parameters to vary"
    kind = "on outputs: modelled" if constraint.on_outputs else "on parameters: no simulation violates it"
    tolerances = [each.tolerance for each in constraint.inequalities if each.tolerance]
    is_default = any(DEFAULT_TOLERANCE_OF in each.functions for each in tolerances)
    return kind + ("; within 1e-4 of the sides' size or of 1, whichever is larger" if is_default else "")


def _simulator_rows(simulator: Simulator) -> list[list[str]]:
    """What rsdist has made of a `directory`, a list of commands, `retry_if` and the watch rules."""
    rows = [
        ["directory", short_path(each.source)] for stage in simulator.stages for each in stage.inputs if each.is_root
    ]
    if rows:
        templates = (file.name for stage in simulator.stages for file in stage.templates.files)
        rows.append(["templates", ", ".join(templates) or "none"])
    if len(simulator.steps) > 1 and simulator.name is None:
        rows += [[f"command {number}", printable(step, 100)] for number, step in enumerate(simulator.steps, 1)]
    for marker in simulator.retry_if:
        rows.append(["retry_if", f'"{marker.text}", for up to {duration(simulator.retry_for)}'])
    watch = simulator.watch
    rows += [["abort_if", each.text] for each in watch.conditions]
    rows += [["abort_if", f'"{each.text}" in {describe(each.file or "the output")}'] for each in watch.markers]
    rows += [["max_silence", duration(watch.max_silence)]] if watch.max_silence else []
    return rows + ([["overdue", f"{watch.overdue:g} times the median run time"]] if watch.overdue else [])


def _stage_rows(study: Study) -> list[list[str]]:
    """What each stage depends on, by its own input or through the stages before it, and so who shares it."""
    rows, names, cases = [], set[str](), study.cases
    free = [each.name for each in study.free_parameters]
    of_cases, of_fidelity = [CASE, *cases.members[0].values], list(study.fidelity.inputs if study.fidelity else ())
    for stage in (stage for stage in study.simulator.stages if stage.name):
        names = names.union(*map(study.placeholders.names_in, stage.templates.placeholders))
        used = [name for name in dict.fromkeys((*free, *of_cases, *of_fidelity, SEED, RUN)) if name in names]
        shared = ["all cases"] if cases.names and names.isdisjoint(of_cases) else []
        shared += ["all fidelities"] if of_fidelity and names.isdisjoint(of_fidelity) else []
        if others := [name for name in free if name not in names]:
            shared.append("all points" if others == free else f"points that differ only in {listing(others, 6)}")
        shared += ["all replicates"] if cases.seed is not None else []
        is_shared = shared and not (RUN in names and study.placeholders.uses(RUN))
        is_shared = is_shared and not (SEED in names and cases.seed is not None)  # a seed differs in each
        text = f"shared by {', and by '.join(shared)}" if is_shared else "runs for every simulation"
        rows.append([str(stage.name), f"depends on {listing(used, 8) if used else 'nothing that varies'}; {text}"])
    return rows


def _fidelity_row(fidelity: Fidelity) -> list[str]:
    cost = "cost by its run time" if fidelity.cost is None else f"cost {number(fidelity.cost)}"
    return [fidelity.name, cost, *map(_case_value, fidelity.values.items())]


def _case_value(entry: tuple[str, ParameterValue]) -> str:
    name, value = entry
    return f"{name} = {value if isinstance(value, str) else number(value, 10)}"


def _text_of(expression: Expression) -> str:
    return expression.text + ("" if expression.case is None else "  (for each case)")


def _warning_lines(texts: Iterable[str]) -> list[str]:
    lines = [f"Warning: {text}" for text in texts]
    return ["", *lines] if lines else []


def _parameter(parameter: Parameter, start: float) -> list[str]:
    shown = value_text(parameter.decode(start), 10)
    if parameter.fixed:
        return [parameter.name, shown, "fixed"]
    bounds = {"min": parameter.low, "max": parameter.high}
    notes = [f"{name} {number(bound)}" for name, bound in bounds.items() if math.isfinite(bound)] or ["no bounds"]
    if isinstance(parameter, FromList):
        notes = [allowed_values(parameter) + (f" from {parameter.source}" if parameter.source else "")]
    notes += ["whole numbers"] if isinstance(parameter, Integer) else []
    notes += ["log scale"] if parameter.scale == "log" else []
    notes += [f"step {number(parameter.step)}"] if parameter.step else []
    notes += [f"multiples of {number(parameter.grid.resolution)}"] if isinstance(parameter.grid, Multiples) else []
    if not math.isclose(start, parameter.start, rel_tol=1e-9):
        notes.append(f"moved from {value_text(parameter.start_value)} to meet the constraints")
    return [parameter.name, shown, ", ".join(notes)]


def _catalogue_rows(study: Study) -> list[list[str]]:
    """Each column that the study uses, as it was read. The entries of a vector share theirs."""
    rows = {}
    for each in (each for each in study.parameters if isinstance(each, FromList)):
        for heading, column in {**each.goal_columns, **each.input_columns}.items():
            rows[f"{without_index(each.name)}.{heading}"] = listing(list(column.cells.values()), _SHOWN_ENTRIES)
    return [list(row) for row in rows.items()]


def _limits(problem: Problem) -> str:
    noun = "" if problem.cases.is_plain else " points"
    limits = [f"at most {problem.max_evals}{noun} in all"] if problem.max_evals else []
    limits += [f"for at most {duration(problem.max_time)}"] if problem.max_time else []
    limits += [] if problem.target is None else [f"until the objective reaches {number(problem.target)}"]
    return ", ".join(limits)


def try_start(study: Study, *, keep_results: bool, fresh: bool) -> None:
    """Raises RsdistError if the start point fails, after showing what could be read."""
    fresh = fresh or (not keep_results and _holds_only_stale_checks(study))
    with open_store(study, say, keep_results=keep_results, fresh=fresh) as store:
        show("", "The start point")
        for index in range(len(study.cheaper)):
            cheap, _, _ = _simulate_and_show(study, store, index)
            objectives = ", ".join(number(each, 10) for each in cheap.objectives)
            show(f"  it failed: {cheap.failure}" if cheap.failure else f"  objective: {objectives}")
        evaluation, new, errors = _simulate_and_show(study, store, -1)
        run = evaluation.run
    warnings = _warning_lines(each.text for each in run.outcome.warnings)
    if evaluation.failure is not None:
        show(*warnings)
        cause = describe_failure(evaluation, store.kept_directory(run))
        reuse = "" if new else "\nIt was not simulated again. To have that done, delete its directory."
        raise RsdistError(f"the start point failed: {cause}{reuse}")
    show(*_goal_lines(study, evaluation), *errors, *warnings, *store_warnings(study, run))


def _simulate_and_show(study: Study, store: Store, fidelity: int) -> tuple[Evaluation, set[int], list[str]]:
    """The start at one fidelity, the numbers of its new simulations, and the lines about their standard error."""
    level = study.levels[fidelity]
    evaluation, new = simulate_start(study, store, say, fidelity)
    errors, shown = list[str](), set[int]()
    if level.fidelity:
        show(f" at fidelity {level.fidelity.name}")
    for simulation in simulations_of(evaluation.run):
        for stage in filter(None, map(store.contents.stage_with_key, simulation.keys or ())):
            if stage.number not in shown:
                shown.add(stage.number)
                took, folder = duration(stage.outcome.seconds or 0), short_path(store.directory_of(stage))
                show(f"  {stage.label} took {took}; see {folder}")
        directory = store.kept_directory(simulation)
        _show_simulation(level, simulation, directory, is_new=simulation.number in new)
        errors = errors or _stderr(level, directory)
    return evaluation, new, errors


def _show_simulation(study: Study, run: Run, directory: Path | None, *, is_new: bool) -> None:
    stored = "was imported" if run.origin == "import" else "is in the store already"
    how = "was simulated" if is_new else stored
    how = f"has the input, and so the result, of run {run.same_as:04d}" if run.same_as else how
    how = f"needs stage {run.failed_stage}, which failed" if run.failed_stage else how
    took = "" if run.outcome.seconds is None else f", and took {duration(run.outcome.seconds)}"
    which = run.label + (f" ({place})" if (place := place_in_point(run, study.cases.replicates)) else "")
    show(f"  {which} {how}{took}" + (f"; see {short_path(directory)}" if directory else ""))
    show(*_output_lines(study, run, directory))
    for name, value in watched_values(directory).items() if directory else ():
        show(f"  watched {name} = {'no number' if value is None else number(value)} at the end")


def _output_lines(study: Study, run: Run, directory: Path | None) -> list[str]:
    """Each output with the line that it was read from, or at which its rule fails."""
    outcome, rules = run.outcome, study.simulator.outputs
    sources, values = {}, dict(outcome.outputs)
    if (
        directory
        and not run.failed_stage
        and outcome.exit_code is not None
        and outcome.kind in (None, FailureKind.OUTPUT)
    ):
        with explained(f"read {directory}"), study.simulator.files(directory, outcome.exit_code) as files:
            for name, rule in rules.items():
                found = files.find(rule)
                sources[name] = _source(files.names[rule.file], found)
                if isinstance(found, Found):  # a run in which another output fails has stored none
                    values.setdefault(name, found.value)
    lines = []
    for name, rule in rules.items():
        if name in values:
            lines.append(f"  {name} = {_series(values[name], is_time=bool(rule.time))}")
        elif sources.get(name):
            lines.append(f"  {name}")
        lines += [f"      {line}" for line in sources.get(name, [])]
    return lines


def _source(file: str, found: Found | Unreadable) -> list[str]:
    if found.line is None:
        return [f"its `default`, since {describe(file)} has no such label or row"] if isinstance(found, Found) else []
    lines = [f"from {describe(file)}, line {found.line.number}: {found.line.excerpt}"]
    if isinstance(found, Unreadable) and found.numbers:
        lines.append(f"that line holds {found.numbers}")
    return lines


def _series(value: float | list[float], *, is_time: bool = False) -> str:
    """A number or a vector, with its gaps counted and left out. Time stamps are shown as dates."""
    entries = value if isinstance(value, list) else [value]
    measured = [each for each in entries if not math.isnan(each)]
    gaps = len(entries) - len(measured)
    note = f", and {counted(gaps, 'gap')} left out" if gaps else ""
    if not measured:
        return counted(gaps, "gap")
    if not is_time:
        return numbers(measured if isinstance(value, list) else value, _SHOWN_ENTRIES) + note
    span = f" to {as_text(measured[-1])} ({len(measured)} time stamps)" if len(measured) > 1 else ""
    return as_text(measured[0]) + span + note


def _stderr(study: Study, directory: Path | None) -> list[str]:
    """The end of standard error. The shell goes on after a line that fails, so a good exit code can hide one."""
    text = tail(directory / STDERR_FILE, _STDERR_LINES) if directory else ""
    if not text:
        return []
    lines = ["", "The run wrote to standard error, which ends:", *(f"    {line}" for line in text.splitlines())]
    if _SHELL_ERROR.search(text):
        lines.append("  A line of the command or of a script failed, and the shell went on; `set -e` makes it stop.")
        if study.simulator.shell is None:
            lines.append("  The command runs in sh. For `source` and the like, give `shell: bash` under `simulator`.")
    return lines


def _holds_only_stale_checks(study: Study) -> bool:
    """Whether all stored runs are checks of an earlier simulator. Then starting afresh loses no search."""
    contents = StoreReader(study.store).contents
    if not contents.runs or any(run.origin != "check" for run in contents.runs.values()):
        return False
    with explained("read the simulator's files"):
        changes = simulator_changes(contents.fingerprint, study.simulator.fingerprint())
    if changes:
        say(f"since the last check, {', '.join(changes)}")
    return bool(changes)


def _goal_lines(study: Study, evaluation: Evaluation) -> list[str]:
    defined = study.goal.defined_values(evaluation.run.parameters, evaluation.run.outcome.outputs)
    defined |= evaluation.run.outcome.made_with or {}
    lines = [f"  defined {name} = {numbers(value, _SHOWN_ENTRIES)}" for name, value in defined.items()]
    if study.goal.sense == "least_squares":
        values = study.goal.values_at(evaluation.run.parameters, evaluation.run.outcome.outputs)
        residuals = [(term.label, np.asarray(term.evaluate(values)).tolist()) for term in study.goal.terms]
        lines += [f"  residual {text} = {_series(value)}" for text, value in residuals]
    for name, value in study.goal.forecast_values(evaluation.run.parameters, evaluation.run.outcome.packed).items():
        lacking = "has no value here, and gets no interval unless it has one near the best point"
        lines.append(
            f"  forecast {name} " + (lacking if value is None else f"= {numbers(value.tolist(), _SHOWN_ENTRIES)}")
        )
    objectives = zip(study.problem.objective_names, evaluation.objectives, strict=True)
    lines += [f"  objective: {name} = {number(value, 10)}" for name, value in objectives]
    lines += constraint_lines(study, evaluation.run)
    if not evaluation.feasible:
        lines.append("  The start is infeasible. That is allowed: the search will look for a feasible point.")
    return lines
