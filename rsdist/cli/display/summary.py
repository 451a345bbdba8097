"""How a study stands, in words: the end of `run`, and `status`."""

import time
from collections import Counter
from collections.abc import Sequence

from rsdist.analysis.limits import active_bound, constraint_statuses
from rsdist.controller.evaluations import Evaluation
from rsdist.controller.status import Best, NoisyBest, Running, Status, StudyResult, counted
from rsdist.report.text import aligned, duration, number, numbers, point, short_path
from rsdist.report.wording import constraint_detail, noise_sentences, objective_name
from rsdist.simulator.outcome import Outcome
from rsdist.store.records import Run
from rsdist.study.model import Study

_NOISY_DIGITS = 4  # of the outputs


def tally(status: Status, history: Sequence[Evaluation] = ()) -> str:
    budget = f" of a budget of {status.budget}" if status.budget else ""
    kinds = Counter(each.kind for each in history if each.failure is not None)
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


def result(study: Study, status: StudyResult, history: Sequence[Evaluation]) -> list[str]:
    """The best run, or else the one that came nearest to the constraints."""
    shown = status.best or status.nearest
    if shown is None:
        return ["", "There is no best run, since none has succeeded within the bounds and the constraints."]
    if status.estimate:
        return _noisy_result(study, status.estimate, shown, history)
    if status.best:
        title = f"The best is run {shown.run:04d}, with {objective_name(study)} = {number(shown.objective, 10)}"
    else:
        title = f"No run is feasible, so there is no best. The nearest to feasible is run {shown.run:04d}"
    where = short_path(shown.directory) if shown.directory else "none; it was imported, or not kept"
    return ["", title, *_details(study, run_of(shown), history), f"Its directory: {where}"]


def _noisy_result(study: Study, estimate: NoisyBest, luckiest: Best, history: Sequence[Evaluation]) -> list[str]:
    runs = (each.run for each in history if each.run.number == estimate.run)
    run = next(runs, None) or Run(estimate.run, estimate.parameters, Outcome({}))
    return ["", *noise_sentences(study, estimate, luckiest), *_details(study, run, history, _NOISY_DIGITS)]


def warnings(status: StudyResult) -> list[str]:
    return [line for text in status.warnings for line in ("", text)]


def run_of(best: Best) -> Run:
    return Run(best.run, best.parameters, Outcome(best.outputs))


def _details(study: Study, run: Run, history: Sequence[Evaluation], digits: int = 10) -> list[str]:
    rows = []
    for parameter in study.parameters:
        value = run.parameters[parameter.name]
        bound = active_bound(parameter, value)
        note = "fixed" if parameter.fixed else f"at its {bound}: the bound is active" if bound else ""
        rows.append(["parameter", parameter.name, number(value, 10), note])
    rows += [["output", name, numbers(value, digits=digits)] for name, value in run.outcome.outputs.items()]
    return aligned(rows) + constraint_lines(study, run, history)


def constraint_lines(study: Study, run: Run, history: Sequence[Evaluation] = ()) -> list[str]:
    statuses = constraint_statuses(study.goal, run, history)
    return [f"  constraint {each.name} is {each.state}: {constraint_detail(each)}".rstrip(": ") for each in statuses]
