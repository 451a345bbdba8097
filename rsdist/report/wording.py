"""The sentences that the page and the terminal share: how a study stands, and how its constraints do."""

from collections.abc import Iterable, Sequence

from rsdist.analysis.limits import constraint_statuses
from rsdist.analysis.results import Alternative, ConstraintState, ConstraintStatus
from rsdist.controller.status import BasinBest, Best, Confirmation, FinalStatus, NoisyBest, State, Status, counted
from rsdist.controller.view import View
from rsdist.problem.cases import unqualified
from rsdist.report.text import duration, number, numbers, rounded_to_error, told_apart
from rsdist.store.records import Run
from rsdist.study.model import Study
from rsdist.timestamps import as_text

_LISTED_VIOLATIONS = 3
_HEADLINES = {  # any other state is headed by its own name
    State.STUCK: "Stuck, not converged",
    State.BUDGET: "Stopped",
    State.TARGET: "Target reached",
    State.TIME: "Stopped",
}
ADVICE = {
    State.STUCK: "The best run may not be an optimum. Run it again to go on from there, or try another start.",
    State.INFEASIBLE: "Ease the violated constraints, widen the bounds, or try another start. The runs are reused.",
    State.BUDGET: "To go on, run it again with a larger --max-evals.",
    State.TIME: "To go on, raise stop.max_time and run it again.",
    State.INTERRUPTED: "To go on, run it again.",
}


def _is_proved(status: FinalStatus) -> bool:
    """Whether no better point exists, since every one that might be has been run."""
    return status.state is State.CONVERGED and status.is_used_up


def next_step(study: Study, status: FinalStatus) -> str:
    """What to do after a session; may be empty."""
    if _is_proved(status):
        result = "The front is complete" if study.problem.has_front else "The best run is the optimum"
        return f"{result}. To search on, add values or widen the bounds. The runs are reused."
    if study.is_sample:
        return (
            "The report shows which parameters matter. `rsdist run` starts from these runs, which count in its budget."
        )
    if study.problem.has_front and status.best and status.state in (State.CONVERGED, State.BUDGET, State.STUCK):
        more = ADVICE[State.BUDGET] + "\n" if status.state is State.BUDGET else ""
        return more + _refining_advice(study, status.best)
    if status.state is State.CONVERGED and study.problem.search == "global":
        return "To spend the rest of the budget all the same, set `stop: {tolerance: 0}` and run it again."
    if status.state is State.CONVERGED:
        return "This optimum is a local one. To look for others between the bounds, set `method: {search: global}`."
    return ADVICE.get(status.state, "")


def _refining_advice(study: Study, knee: Best) -> str:
    (sense, name, _), *others = zip(study.goal.senses, knee.objectives, knee.objectives.values(), strict=True)
    limits = [f"{name} {'>=' if sense == 'maximize' else '<='} {number(value, 4)}" for sense, name, value in others]
    return (
        f"To refine a design from these runs, keep one objective and make the rest constraints. "
        f"For the knee: `{sense}: {name}` with `{'`, `'.join(limits)}`."
    )


def front_sentence(status: Status) -> str:
    count, which = len(status.front_runs), "both" if len(status.ends) == 2 else f"all {len(status.ends)}"
    if count == 1:
        return f"The front has 1 design, which is the best in {which} objectives: the runs show no trade-off"
    return f"The front has {count} designs, which no other run beats in {which} objectives"


def landmarks(study: Study, status: Status) -> list[tuple[str, Best]]:
    """The ends of the front and its knee, each with what it is called."""
    ends = [(f"{extreme(study, index)} {objective_name(study, index)}", end) for index, end in enumerate(status.ends)]
    return [*ends, ("knee", status.best)] if ends and status.best else []


def landmark_rows(study: Study, status: Status) -> list[list[str]]:
    """The ends of the front and its knee as a table, with a header."""
    rows = [[role, run.label, *map(number, run.objectives.values())] for role, run in landmarks(study, status)]
    return [["", "", *study.problem.objective_names], *rows]


def extreme(study: Study, index: int = 0) -> str:
    return "highest" if study.goal.ranking.by(index).higher_is_better else "lowest"


def objective_values(study: Study, objectives: Iterable[float]) -> str:
    """The objectives with their names, as in "mass = 12, cost = 3.5"."""
    pairs = zip(study.problem.objective_names, objectives, strict=True)
    return ", ".join(f"{name} = {number(value)}" for name, value in pairs)


def optima_sentence(study: Study, status: FinalStatus) -> str:
    count = len(status.optima)
    found = f"{count} distinct optima" if count > 1 else "one optimum"
    return f"It found {found} of {objective_name(study)}" + ("" if _is_proved(status) else ", and there may be others")


def alternative_text(alternative: Alternative) -> str:
    """What the runs with one value of a discrete parameter came to."""
    if not alternative.runs:
        return "not run"
    runs = counted(alternative.runs, "run")
    if alternative.objective is None:
        return f"{'failed' if alternative.failed == alternative.runs else 'not feasible'} in {runs}"
    return f"{number(alternative.objective)} at best, in {runs}"


def convergence_word(optimum: BasinBest) -> str:
    return "converged" if optimum.converged else "not converged"


def search_advice(status: Status) -> str:
    """What to do about a search that ended by itself without converging; else empty."""
    if status.state is State.STUCK and status.ends:  # that advice is for a local search
        return ""
    return ADVICE[status.state] if status.state in (State.STUCK, State.INFEASIBLE) else ""


def headline(status: Status) -> str:
    if status.state is State.RUNNING:
        return f"Running {status.reason}"
    return f"{_HEADLINES.get(status.state, status.state.capitalize())}: {status.reason}"


def view_headline(view: View) -> str:
    has_run = view.store.contents.sessions or view.status.state is State.RUNNING
    return headline(view.status) if has_run else "Not run yet"


def objective_name(study: Study, index: int = 0) -> str:
    return study.goal.objective_names[index]


def result_text(study: Study, name: str, value: float | Sequence[float | None] | None, digits: int = 10) -> str:
    """An output's or a definition's value. Time stamps are shown as dates."""
    rule = study.simulator.outputs.get(unqualified(name))
    if not (rule and rule.time and value):
        return numbers(value, digits=digits)
    if not isinstance(value, Sequence):
        return as_text(value)
    return f"{as_text(value[0] or 0)} to {as_text(value[-1] or 0)} ({counted(len(value), 'time stamp')})"


def noise_sentences(study: Study, estimate: NoisyBest, luckiest: Best) -> list[str]:
    name = objective_name(study)
    if not estimate.noise:
        return [
            f"The constraints are noisy, so the best run seen, {luckiest.label}, may meet them by luck.",
            f"The best that nearby runs bear out is {estimate.label}, with {name} = {estimated_value(estimate)}",
        ]
    lucky_value = rounded_to_error(luckiest.objective, estimate.noise)
    return [
        f"The results are noisy: {name} has a standard deviation of about {number(estimate.noise, 2)} in one run.",
        f"The best value seen, {lucky_value} in {luckiest.label}, is partly luck.",
        f"By the model, the best is {estimate.label}, with an estimate of {name} = {estimated_value(estimate)}",
    ]


def estimated_value(estimate: NoisyBest) -> str:
    if not estimate.noise:
        return number(estimate.objective)
    precision = min(estimate.error or estimate.noise, estimate.noise)
    return f"{rounded_to_error(estimate.objective, precision)} +/- {number(estimate.error, 2)}"


def confirmation_sentence(study: Study, confirmation: Confirmation) -> str:
    by_objective = confirmation.by_objective or {objective_name(study): confirmation}
    results = "; ".join(f"{name} has {_repeated_value(each)}" for name, each in by_objective.items())
    faults = {"failed": confirmation.failed, "violated a constraint": confirmation.infeasible}
    notes = "".join(f"; {count} of them {what}" for what, count in faults.items() if count)
    which = " of the knee" if confirmation.by_objective else ""
    return f"In {counted(confirmation.repeats, 'repetition')}{which} with new seeds, {results}{notes}."


def _repeated_value(confirmation: Confirmation) -> str:
    mean, spread, error = confirmation.mean, confirmation.spread, confirmation.error
    if mean is None:
        return "no value"
    if spread and error:
        with_error = f"{rounded_to_error(mean, error)} +/- {number(error, 2)}"
        return f"a mean of {with_error}, with a standard deviation of {number(spread, 2)}"
    return f"the value {number(mean, 10)}" + (" each time" if spread == 0 else "")


def constraint_detail(status: ConstraintStatus) -> str:
    """The two sides of a constraint, and the gap between them."""
    if status.state is ConstraintState.UNDEFINED:
        return ""
    where = "" if status.case is None else f" in case {status.case}"
    where += "" if status.entry is None else f" at entry [{status.entry}]"
    if status.tolerance is not None:
        return _equality_detail(status, where)
    gap = number(abs(status.excess), 3)
    if status.state is not ConstraintState.VIOLATED:
        return f"{number(status.smaller)} <= {number(status.larger)}{where}, with {gap} to spare"
    where += f", the worst of {status.violated_entries}" if status.violated_entries > 1 else ""
    smaller, larger = told_apart(status.smaller, status.larger)
    if status.smaller == status.larger:  # under < or >
        return f"both sides are {smaller}{where}"
    return f"{smaller} is above {larger} by {gap}{where}"


def _equality_detail(status: ConstraintStatus, where: str) -> str:
    is_violated = status.state is ConstraintState.VIOLATED
    if not (status.tolerance or is_violated):
        return "it holds to the digits written"
    sides, miss = (status.smaller, status.larger), (abs(status.smaller - status.larger), status.tolerance or 0)
    higher, lower = told_apart(*sides) if is_violated else map(number, sides)
    gap, tolerance = told_apart(*miss, 3) if is_violated else (number(each, 3) for each in miss)
    where += f", the worst of {status.violated_entries}" if status.violated_entries > 1 else ""
    allowed = f", and {tolerance} is allowed" if status.tolerance else ""
    return f"{lower} and {higher} differ by {gap}{where}{allowed}"


def violations(study: Study, run: Run) -> str:
    """In one line: which constraints the run violates, where, and by how much."""
    violated = [each for each in constraint_statuses(study.problem, run) if each.state is ConstraintState.VIOLATED]
    parts = [f"{each.name} is violated: {constraint_detail(each)}" for each in violated[:_LISTED_VIOLATIONS]]
    more = [f"and {len(violated) - len(parts)} more"] if len(violated) > len(parts) else []
    return "; ".join(parts + more)


def fidelity_rows(status: Status) -> list[list[str]]:
    """For each fidelity: what was spent on it, and how well it predicts the last."""
    rows, last = [], next(reversed(status.fidelities), "")
    for name, each in status.fidelities.items():
        cost = agreement = ""
        if each.cost is not None:
            cost = duration(each.cost) if each.is_in_seconds else f"a cost of {number(each.cost)}"
        if each.correlation is not None:
            agreement = f"its objective has a correlation of {each.correlation:.3f} with {last}, at {each.pairs} points"
        rows.append([name, counted(each.evaluations, "point"), cost, agreement])
    return rows
