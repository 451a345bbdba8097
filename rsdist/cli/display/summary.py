"""What the commands say about a study's runs: their counts, the best one, and the warnings."""

import json
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from rsdist.analysis.limits import active_bounds, constraint_statuses
from rsdist.cli.common import command_line, say, show
from rsdist.controller.evaluations import Evaluation
from rsdist.controller.status import Best, FinalStatus, Running, State, Status, counted
from rsdist.controller.view import View, view_as_recorded
from rsdist.controller.warnings import differing_lengths
from rsdist.errors import RsdistError
from rsdist.report.text import aligned, duration, number, numbers, point, short_path
from rsdist.report.wording import ADVICE, constraint_detail, headline, noise_sentences, objective_name
from rsdist.simulator.outcome import Outcome
from rsdist.store.records import Run
from rsdist.study.model import Study

_NOISY_DIGITS = 4  # of the outputs


def print_result(study: Study, status: FinalStatus, store_option: Path | None, as_json: bool) -> None:
    """What `rsdist run` says at its end."""
    view = None
    if (
        study.goal.constraints or status.failed or status.estimate
    ):  # else the store, which may be large, has nothing to add
        with suppress(RsdistError):
            view = view_as_recorded(study)
    has_failed = status.state is State.FAILED  # then the error follows, with the reason
    lines = [*([] if has_failed else [headline(status)]), tally(status, view)]
    has_result = status.best or (status.evaluations and not has_failed)
    if has_result:
        lines += result(study, status, view)
    lines += paragraphs(status.warnings)
    if has_result:
        lines += ["", *([ADVICE[status.state]] if status.state in ADVICE else [])]
        lines.append(f"For plots: {command_line('report', study.path, store_option)}")
    if as_json:
        say("\n".join(lines))
        show(json.dumps(status.to_json()))
    else:
        show(*lines)


def tally(status: Status, view: View | None) -> str:
    """The counts of simulations. With a view of the store, the failures are counted by kind."""
    budget = f" of a budget of {status.budget}" if status.budget else ""
    kinds = Counter(each.kind for each in _history(view) if each.failure is not None)
    by_kind = f" ({', '.join(f'{count} {kind}' for kind, count in kinds.most_common())})" if kinds else ""
    return (
        f"{counted(status.evaluations, 'simulation')}{budget}, in {duration(status.seconds)}: "
        f"{status.reused} reused from the store, {status.failed} failed{by_kind}"
    )


def activity(status: Status) -> list[str]:
    now = status.activity
    waiting = f"{now.waiting} waiting" + (f" for {now.waiting_for}" if now.waiting_for else "")
    return [f"{len(now.running)} running, {waiting}", *aligned([running_cells(each) for each in now.running])]


def running_cells(running: Running) -> list[str]:
    elapsed = duration(round(time.time() - running.since))
    return [f"run {running.run:04d}", running.worker or "", elapsed, point(running.parameters, 5)]


def result(study: Study, status: FinalStatus, view: View | None) -> list[str]:
    """The run that is recommended: the best, under noise the model's best, or else the nearest to feasible."""
    leader, estimate = status.best or status.nearest, status.estimate
    if leader is None:
        return ["", "There is no best run, since none has succeeded within the bounds and the constraints."]
    run, directory = run_of(leader), leader.directory
    if estimate:
        title = noise_sentences(study, estimate, leader)
        stored = view and view.evaluations.by_number.get(estimate.run)
        run = stored.run if stored else Run(estimate.run, estimate.parameters, Outcome({}))
        directory = view.store.kept_directory(run) if view else None
    elif status.best:
        title = [f"The best is run {run.number:04d}, with {objective_name(study)} = {number(leader.objective, 10)}"]
    else:
        title = [f"No run is feasible, so there is no best. The nearest to feasible is run {run.number:04d}"]
    values = _value_lines(study, run, _NOISY_DIGITS if estimate else 10)
    where = short_path(directory) if directory else "none; it was imported, or not kept"
    return ["", *title, *values, *constraint_lines(study, run, view), f"Its directory: {where}"]


def paragraphs(texts: Iterable[str]) -> list[str]:
    """Each text that is not empty, after a blank line."""
    return [f"\n{text}" for text in texts if text]


def length_warnings(study: Study, start: Run | None = None) -> list[str]:
    """Warn of lengths that differ in the store. With `start`, also note outputs whose missing rows fail no run."""
    warnings = {each.cause: str(each) for each in differing_lengths(view_as_recorded(study).evaluations)}
    notes = []
    for name in sorted(study.goal.outputs_of_any_length(reduced=True) - warnings.keys()):
        rows = start and start.outcome.outputs.get(name)
        if isinstance(rows, list) and study.simulator.outputs[name].rows == "all":
            notes.append(
                f"Note: {name} has {counted(len(rows), 'row')} here. With `rows: all`, a run that leaves some out "
                f"still gets a value, and may win by that. If every run must have them all, write `rows: {len(rows)}`."
            )
    return [*warnings.values(), *notes]


def run_of(best: Best) -> Run:
    return Run(best.run, best.parameters, Outcome(best.outputs))


def constraint_lines(study: Study, run: Run, view: View | None = None) -> list[str]:
    statuses = constraint_statuses(study.goal, run, _history(view))
    return [f"  constraint {each.name} is {each.state}: {constraint_detail(each)}".rstrip(": ") for each in statuses]


def _value_lines(study: Study, run: Run, output_digits: int) -> list[str]:
    bounds = active_bounds(study.parameters, run.parameters)
    notes = {name: f"at its {bound}: the bound is active" for name, bound in bounds.items()}
    notes |= {each.name: "fixed" for each in study.parameters if each.fixed}
    rows = [["parameter", name, number(float(run.parameters[name]), 10), notes.get(name, "")] for name in study.names]
    rows += [["output", name, numbers(value, digits=output_digits)] for name, value in run.outcome.outputs.items()]
    return aligned(rows)


def _history(view: View | None) -> Iterable[Evaluation]:
    return view.evaluations.by_number.values() if view else ()
