"""How a study stands, in words: the end of `run`, and `status`."""

import time
from collections import Counter
from collections.abc import Sequence

from rsdist.analysis.limits import bound_reached, standings
from rsdist.controller.evaluations import Evaluation
from rsdist.controller.status import Best, NoisyBest, Running, State, Status, StudyResult, counted
from rsdist.controller.view import View
from rsdist.report.text import aligned, duration, measured, number, numbers, point, short_path
from rsdist.simulator.outcome import Outcome
from rsdist.store.records import Run
from rsdist.study.model import Study

_NOISY_DIGITS = 4  # of the outputs
_HEADLINES = {
    State.RUNNING: "Running",
    State.CONVERGED: "Converged",
    State.STUCK: "Stuck, not converged",
    State.INFEASIBLE: "Infeasible",
    State.BUDGET: "Stopped",
    State.TARGET: "Target reached",
    State.TIME: "Stopped",
    State.INTERRUPTED: "Interrupted",
    State.FAILED: "Failed",
}
ADVICE = {
    State.STUCK: "The best run may not be an optimum. Run it again to go on from there, or try another start.",
    State.INFEASIBLE: "Ease the violated constraints, widen the bounds, or try another start. The runs are reused.",
    State.BUDGET: "To go on, run it again with a larger --max-evals.",
    State.TIME: "To go on, raise stop.max_time and run it again.",
    State.INTERRUPTED: "To go on, run it again.",
}


def headline(status: Status) -> str:
    if status.state is State.RUNNING:
        return f"Running {status.reason}"
    return f"{_HEADLINES[status.state]}: {status.reason}"


def view_headline(view: View) -> str:
    has_run = view.store.contents.sessions or view.status.state is State.RUNNING
    return headline(view.status) if has_run else "Not run yet"


def objective_name(study: Study) -> str:
    return "sum of squares" if study.goal.sense == "least_squares" else study.goal.terms[0].text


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


def noise_sentences(study: Study, estimate: NoisyBest, luckiest: Best) -> list[str]:
    name, error = objective_name(study), min(estimate.error or estimate.noise, estimate.noise)
    lucky_value = measured(luckiest.objective, estimate.noise)
    return [
        f"The results are noisy: {name} has a standard deviation of about {number(estimate.noise, 2)} in one run.",
        f"The best value seen, {lucky_value} in run {luckiest.run:04d}, is partly luck.",
        f"By the model, the best is run {estimate.run:04d}, with an estimate of {name} = "
        f"{measured(estimate.objective, error)} +/- {number(estimate.error, 2)}",
    ]


def warnings(status: StudyResult) -> list[str]:
    return [line for text in status.warnings for line in ("", text)]


def run_of(best: Best) -> Run:
    return Run(best.run, best.parameters, Outcome(best.outputs))


def _details(study: Study, run: Run, history: Sequence[Evaluation], digits: int = 10) -> list[str]:
    rows = []
    for parameter in study.parameters:
        value = run.parameters[parameter.name]
        bound = bound_reached(parameter, value)
        note = "fixed" if parameter.fixed else f"at its {bound}: the bound is active" if bound else ""
        rows.append(["parameter", parameter.name, number(value, 10), note])
    rows += [["output", name, numbers(value, digits=digits)] for name, value in run.outcome.outputs.items()]
    return aligned(rows) + constraint_lines(study, run, history)


def constraint_lines(study: Study, run: Run, history: Sequence[Evaluation] = ()) -> list[str]:
    found = standings(study, run, history)
    return [f"  constraint {each.constraint.text} is {each.verdict}: {each.detail}".rstrip(": ") for each in found]
