"""What the commands say about a study's runs: their counts, the best one, and the warnings."""

import json
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rsdist.analysis.alternatives import compare_values
from rsdist.analysis.limits import active_bounds, constraint_statuses
from rsdist.analysis.results import Caveat
from rsdist.cli.common import command_line, say, show
from rsdist.controller.evaluations import Evaluation
from rsdist.controller.status import Best, FinalStatus, Running, State, Status, best_of, counted
from rsdist.controller.view import View, view_as_recorded
from rsdist.controller.warnings import differing_lengths, warnings_of_runs
from rsdist.errors import RsdistError
from rsdist.problem.cases import unqualified
from rsdist.report import intervals, wording
from rsdist.report.text import aligned, duration, number, point, short_path, value_text
from rsdist.simulator.outcome import Outcome
from rsdist.store.records import Run
from rsdist.study.model import Study

if TYPE_CHECKING:
    from rsdist.analysis.uncertainty import Uncertainty

_NOISY_DIGITS = 4  # of the outputs
_MOST_ROWS = 40  # of outputs, of definitions and of directories; there may be a thousand cases


def print_result(study: Study, status: FinalStatus, store_option: Path | None, as_json: bool) -> None:
    """What `rsdist run` says at its end."""
    view = None
    needs_store = study.goal.constraints or status.failed or status.estimate or study.free_choices  # it may be large
    if needs_store or _is_fit(study, status):
        with suppress(RsdistError):
            view = view_as_recorded(study)
    found = _uncertainty(study, status, view)
    has_failed = status.state is State.FAILED  # then the error follows, with the reason
    lines = [*([] if has_failed else [wording.headline(status)]), tally(study, status, view)]
    has_result = status.best or (status.evaluations and not has_failed)
    if has_result:
        lines += result(study, status, view) + optima_lines(study, status) + interval_lines(found)
    lines += [f"\n{warning}" for warning in status.warnings]
    if has_result:
        lines += ["", *filter(None, [wording.next_step(study, status)])]
        lines.append(f"For plots: {command_line('report', study.path, store_option)}")
    if as_json:
        say("\n".join(lines))
        show(_as_json(status, found))
    else:
        show(*lines)


def print_status(view: View, as_json: bool) -> None:
    """What `rsdist status` says."""
    status, now = view.status, view.status.activity
    found = _uncertainty(view.study, status, view)
    if as_json:
        show(_as_json(status, found))
        return
    show(wording.view_headline(view))
    if status.evaluations or view.store.contents.sessions:
        show(tally(view.study, status, view))
    if status.state is State.RUNNING:
        waiting = f"{now.waiting} waiting" + (f" for {now.waiting_for}" if now.waiting_for else "")
        show(f"{len(now.running)} running, {waiting}", *aligned([running_cells(each) for each in now.running]))
    if status.evaluations:
        show(*result(view.study, status, view), *optima_lines(view.study, status), *interval_lines(found))
    for paragraph in filter(None, [*status.warnings, wording.search_advice(status)]):
        show("", paragraph)


def _is_fit(study: Study, status: FinalStatus) -> bool:
    """Whether it has a best fit to give intervals for. A running search has none yet, nor has a sample of the box."""
    is_settled = status.state not in (State.RUNNING, State.FAILED) and not study.is_sample
    return study.goal.sense == "least_squares" and status.best is not None and is_settled


def _uncertainty(study: Study, status: FinalStatus, view: View | None) -> "Uncertainty | None":
    if view is None or not _is_fit(study, status):
        return None
    from rsdist.analysis.uncertainty import uncertainty_of  # SciPy is slow to load, and other studies do without

    view.drop_search()
    centre = view.evaluations.by_number.get(status.estimate.run) if status.estimate else None
    return uncertainty_of(view.evaluations, status.state, centre)


def _as_json(status: FinalStatus, found: "Uncertainty | None") -> str:
    shown: dict[str, Any] = status.to_json() | {"uncertainty": found and found.to_json()}
    if found and Caveat.CHI_SQUARE in found.caveats:
        shown["warnings"].append(intervals.sentences(found)[Caveat.CHI_SQUARE])
    return json.dumps(shown)


def interval_lines(found: "Uncertainty | None") -> list[str]:
    if found is None:
        return []
    rows = _at_most([["fitted", name, *intervals.cells(each)] for name, each in found.parameters.items()])
    rows += _at_most([["forecast", name, *intervals.cells(each)] for name, each in intervals.entries(found.forecasts)])
    source = f", from an ensemble of {found.ensemble}" if found.ensemble else ""
    lines = [f"With 95% intervals{source}:", *aligned(rows)] if rows else []
    lines += intervals.sentences(found).values()
    return ["", *lines] if lines else []


def tally(study: Study, status: Status, view: View | None) -> str:
    """The counts of points. With a view of the store, the failures are counted by kind."""
    budget = f" of a budget of {status.budget}" if status.budget else ""
    kinds = Counter(each.kind for each in _history(view) if each.failure is not None)
    by_kind = f" ({', '.join(f'{count} {kind}' for kind, count in kinds.most_common())})" if kinds else ""
    is_one_each = study.cases.is_plain and not status.fidelities and status.simulations >= status.evaluations
    noun = study.cases.noun if is_one_each else "point"
    simulations = "" if is_one_each else f", from {counted(status.simulations, 'simulation')}"
    if isinstance(status, FinalStatus) and status.stages:
        simulations += f" (stages run: {', '.join(f'{runs} {name}' for name, runs in status.stages.items())})"
    return (
        f"{counted(status.evaluations, noun)}{budget}{simulations}, in {duration(status.seconds)}: "
        f"{status.reused} reused from the store, {status.failed} failed{by_kind}"
    ) + "".join(f"\n{line}" for line in aligned(wording.fidelity_rows(status)))


def running_cells(running: Running) -> list[str]:
    elapsed = duration(round(time.time() - running.since))
    case = list(filter(None, [running.case, running.fidelity, running.stage]))
    values = (f"{name} = {'no number' if x is None else number(x, 4)}" for name, x in running.watched.items())
    # Before the point, since a narrow terminal cuts the line short.
    state = "  ".join(filter(None, [", ".join(values), point(running.parameters, 5)]))
    return [f"run {running.run:04d}", *case, running.worker or "", elapsed, state]


def result(study: Study, status: FinalStatus, view: View | None) -> list[str]:
    """The run that is recommended: the best, the knee, under noise the model's best, or the nearest to feasible."""
    leader, estimate = status.best or status.nearest, status.estimate
    if leader is None:
        return ["", "There is no best run, since none has succeeded within the bounds and the constraints."]
    shown = leader
    if estimate:
        title = wording.noise_sentences(study, estimate, leader)
        shown = Best(estimate.parameters, {}, estimate.objective, estimate.run, None)
        if view and (stored := view.evaluations.by_number.get(estimate.run)):
            shown = best_of(stored, study.problem, view.store)
    elif status.ends:
        title = [f"{wording.front_sentence(status)}:", *aligned(wording.landmark_rows(study, status)), ""]
        title.append(f"The knee, where the objectives are best balanced, is {leader.label}")
    elif status.best:
        title = [f"The best is {leader.label}, with {wording.objective_name(study)} = {number(leader.objective, 10)}"]
    else:
        title = [f"No run is feasible, so there is no best. The nearest to feasible is {leader.label}"]
    lines = ["", *title, *_value_lines(study, shown, _NOISY_DIGITS if estimate else 10)]
    lines += constraint_lines(study, run_of(shown), view)
    lines += _choice_lines(study, shown, view) if view and status.best and not status.ends else []
    if status.confirmation:
        lines.append(wording.confirmation_sentence(study, status.confirmation))
    if shown.directories:
        rows = [[place, short_path(directory)] for place, directory in shown.directories.items()]
        return [*lines, "Its directories:", *aligned(_at_most(rows))]
    where = short_path(shown.directory) if shown.directory else "none; it was imported, or not kept"
    return [*lines, f"Its directory: {where}"]


def optima_lines(study: Study, status: FinalStatus) -> list[str]:
    if not status.optima:
        return []
    rows = [
        [each.label, number(each.objective, 7), wording.convergence_word(each), point(each.parameters, 5)]
        for each in status.optima
    ]
    return ["", f"{wording.optima_sentence(study, status)}:", *aligned(rows)]


def store_warnings(study: Study, start: Run | None = None) -> list[str]:
    """Warn of the stored runs. With `start`, leave out its own warnings, and note rows whose absence fails no run."""
    evaluations = view_as_recorded(study).evaluations
    shown = {(each.kind, each.output) for each in start.outcome.warnings} if start else set()
    found = [*differing_lengths(evaluations), *warnings_of_runs(evaluations)]
    warnings = {each.cause: str(each) for each in found if each.cause not in shown}
    notes = []
    for name in sorted(study.goal.outputs_of_any_length(reduced=True) - warnings.keys()):
        rows = start and start.outcome.outputs.get(name)
        if isinstance(rows, list) and study.simulator.outputs[unqualified(name)].rows == "all":
            notes.append(
                f"Note: {name} has {counted(len(rows), 'row')} here. With `rows: all`, a run that leaves some out "
                f"still gets a value, and may win by that. If every run must have them all, write `rows: {len(rows)}`."
            )
    return [*warnings.values(), *notes]


def run_of(best: Best) -> Run:
    return Run(best.run, best.parameters, Outcome(best.outputs))


def constraint_lines(study: Study, run: Run, view: View | None = None) -> list[str]:
    statuses = constraint_statuses(study.problem, run, _history(view))
    return [f"  constraint {c.name} is {c.state}: {wording.constraint_detail(c)}".rstrip(": ") for c in statuses]


def _value_lines(study: Study, best: Best, output_digits: int) -> list[str]:
    bounds = active_bounds(study.parameters, best.parameters)
    notes = {name: f"at its {bound}: the bound is active" for name, bound in bounds.items()}
    notes |= {each.name: "fixed" for each in study.parameters if each.fixed}
    values = {name: value_text(best.parameters[name], 10) for name in study.problem.names}
    rows = [["parameter", name, value, notes.get(name, "")] for name, value in values.items()]
    for kind, results in (("output", best.outputs), ("defined", best.defined)):
        texts = {name: wording.result_text(study, name, value, output_digits) for name, value in results.items()}
        rows += _at_most([[kind, name, text] for name, text in texts.items()])
    return aligned(rows)


def _choice_lines(study: Study, best: Best, view: View) -> list[str]:
    choices = study.free_choices
    compared = compare_values(view.evaluations, best.parameters) if choices else {}
    rows = [[f"{name} = {each.value}", wording.alternative_text(each)] for name in choices for each in compared[name]]
    title = f"With each choice, {wording.objective_name(study)} was:"
    return [title, *aligned(_at_most(rows, "the report"))] if rows else []


def _at_most(rows: list[list[str]], elsewhere: str = "--json") -> list[list[str]]:
    left_out = len(rows) - _MOST_ROWS
    return rows if left_out <= 1 else [*rows[:_MOST_ROWS], [f"and {left_out} more, which {elsewhere} has"]]


def _history(view: View | None) -> Iterable[Evaluation]:
    return view.evaluations.by_number.values() if view else ()
