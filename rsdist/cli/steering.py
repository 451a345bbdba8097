"""What the steering commands do: check what the user gives, send it to the study, and show what came of it."""

import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import typer

from rsdist.api.steering import Refused, send, wait_for
from rsdist.cli.common import say, show
from rsdist.controller.commands import located
from rsdist.controller.control import Control
from rsdist.controller.evaluations import Evaluation
from rsdist.controller.loop import CUT_SHORT
from rsdist.controller.points import place_in_point, simulations_of
from rsdist.controller.requests import Closing
from rsdist.controller.resume import simulator_changes
from rsdist.controller.status import State, StudyEnd, best_of, counted
from rsdist.controller.view import View, view_as_recorded
from rsdist.errors import RsdistError, StudyError, did_you_mean
from rsdist.parameter_values import ParameterValues
from rsdist.report.text import aligned, number, numbers, point, rounded_to_error
from rsdist.report.wording import objective_values, violations
from rsdist.store.journal import JournalRecord
from rsdist.store.store import StoreReader
from rsdist.study import given_points, load_study
from rsdist.study.model import Study

_ONLY_USERS_POINTS = StudyEnd(State.INTERRUPTED, "the search is not finished; only the user's points were run")
_MOST_LEFT_OUT = 12
_MOST_RUNS_NAMED = 4


def tell_session(study_file: Path, store: Path | None, command: JournalRecord, done: str) -> None:
    study = load_study(study_file, store)
    try:
        if (holder := StoreReader(study.store).holder) is None:
            raise Refused
        send(study, command | {"session": holder.since}, say)
    except Refused:  # the session has ended meanwhile
        done = "The study is not running." + " Give those options to `rsdist run`." * (command["command"] == "set")
    show(done)


def exclude_runs(study_file: Path, store: Path | None, runs: list[int], *, undo: bool) -> None:
    study = load_study(study_file, store)
    if not study.store.is_dir():
        raise StudyError(f"the store has no run {runs[0]}: the study has not been run yet")
    record = send(study, {"command": "exclude", "runs": runs, "undo": undo}, say)
    listed = ", ".join(f"{number:04d}" for number in record["affected"])
    others = ", which share their results" if len(record["affected"]) > len(set(runs)) else ""
    show(f"{'Took back in' if undo else 'Set aside'} {counted(len(record['affected']), 'run')}{others}: {listed}")
    if not study.cases.is_plain:  # a point has a number too, which is easily taken for a run's
        contents = StoreReader(study.store).contents
        for run in filter(None, map((contents.runs | contents.excluded).get, record["affected"])):
            parts = [f"point {run.point}", place_in_point(run, study.cases.replicates), run.fidelity]
            show(f"  {run.label} is {', '.join(filter(None, parts))}, at {point(run.parameters)}")


def try_points(
    study_file: Path, store: Path | None, words: list[str], table: Path | None, fidelity: str | None, *, as_json: bool
) -> None:
    view = view_as_recorded(load_study(study_file, store))
    _simulate(view, _given(view, words, table), fidelity, {}, as_json=as_json)


def run_sweep(
    study_file: Path, store: Path | None, names: list[str], count: int, fidelity: str | None, *, as_json: bool
) -> None:
    view = view_as_recorded(load_study(study_file, store))
    points, left_out = given_points.sweep(view.study, names, count, _base(view))
    for sentence in left_out[:_MOST_LEFT_OUT]:
        say(f"leaving out {sentence}")
    if more := left_out[_MOST_LEFT_OUT:]:
        say(f"and {'; '.join(sentence.partition(': it ')[0] for sentence in more)}")
    if len(points) < 2:
        raise StudyError("the constraints on parameters leave no other point along that sweep")
    _simulate(view, points, fidelity, {"sweep": names}, as_json=as_json)


def predict_points(
    study_file: Path, store: Path | None, words: list[str], table: Path | None, *, as_json: bool
) -> None:
    from rsdist.analysis.prediction import Predictor  # SciPy is slow to load

    view = view_as_recorded(load_study(study_file, store))
    predictor, entries = Predictor(view.evaluations), []
    for parameters in _given(view, words, table):
        prediction = predictor.at(parameters)
        entries.append(prediction.to_json())
        values = {**prediction.objectives, **prediction.outputs}
        rows = [
            [name, "cannot say" if each is None else f"{rounded_to_error(*each)} +/- {number(each.error, 2)}"]
            for name, each in values.items()
        ]
        lines = [f"  It cannot say: {prediction.refusal}."] if prediction.refusal else aligned(rows)
        if found := view.evaluations.at(view.study.problem.encoding.encode(parameters)):
            lines.append("  It was simulated in {}: {}".format(*_row(view.study, found)))
        (say if as_json else show)("\n".join([f"At {point(parameters)}", *lines]))
    if as_json:
        show(json.dumps(entries))


def _base(view: View) -> ParameterValues:
    """The best point, or the one nearest to feasible, or the start."""
    found, problem = view.status.best or view.status.nearest, view.study.problem
    if found and problem.allows(found.parameters):
        return found.parameters
    return problem.encoding.decode(view.study.new_engine().start)


def _given(view: View, words: list[str], table: Path | None) -> list[ParameterValues]:
    if not (words or table):
        raise StudyError(f"give a value, as in {view.study.problem.names[0]}=1.5, or many with --table FILE")
    base = given_points.from_words(view.study, words, _base(view)) if words else _base(view)
    points, unused = given_points.from_table(view.study, table, base) if table else ([base], [])
    if unused:
        say(f"columns that name no parameter, and were not used: {', '.join(unused)}")
    return points


def _simulate(
    view: View, points: list[ParameterValues], fidelity: str | None, extra: JournalRecord, *, as_json: bool
) -> None:
    study, best = view.study, view.evaluations.best
    names = [level.fidelity.name for level in study.levels if level.fidelity]
    if fidelity is not None and fidelity not in names:
        raise StudyError(f"--fidelity: the study has no fidelity {fidelity}{did_you_mean(fidelity, names)}")
    stored = view.store.contents
    if stored.runs and (changes := simulator_changes(stored.fingerprint, study.simulator.fingerprint())):
        cure = "undo that, or let `rsdist run` settle it first"
        raise StudyError(f"the simulator is not the one that made the stored runs: {', '.join(changes)}; {cure}")
    level = study.at_fidelity(fidelity)
    inputs = level.fidelity.inputs if level.fidelity else None
    send(study, {"command": "try", "points": [[each, inputs] for each in points], **extra}, say)
    try:
        view, results = _await_results(study, points, study.index_of(fidelity))
    except KeyboardInterrupt:
        say("the points stay in the store, and are simulated whenever the study runs")
        raise
    if missing := len(points) - len(results):
        say(f"leaving out {counted(missing, 'point')}, set aside meanwhile")
    rows = [_row(level, each) for each in results]
    if best:
        label, *rest = _row(study, best)
        at = f" at fidelity {names[-1]}" if level is not study else ""
        rows.append([f"the {'knee' if study.problem.has_front else 'best'}{at} before, {label}", *rest])
    lines = aligned(rows)
    if len(results) == 1 and (outputs := results[0].run.outcome.outputs):
        lines += ["Its outputs", *aligned([[name, numbers(value)] for name, value in outputs.items()])]
    (say if as_json else show)("\n".join(lines))
    if as_json:
        show(json.dumps([_entry(view, level, each) for each in results]))


def _await_results(study: Study, points: list[ParameterValues], fidelity: int) -> tuple[View, list[Evaluation]]:
    reader, seen, views = StoreReader(study.store), -1, list[View]()

    def results() -> list[Evaluation]:
        level = views[-1].evaluations.levels[fidelity]
        return [found for each in points if (found := level.at(study.problem.encoding.encode(each)))]

    def are_done() -> bool:
        nonlocal seen
        if seen != (seen := len(reader.contents.numbers) + len(reader.contents.commands)):
            views[:] = [view_as_recorded(study)]
        # An exclusion, or --fresh, may have taken a point back since it was accepted.
        wanted = set(located(views[-1].store.contents.tried, study.problem))
        level, places = views[-1].evaluations.levels[fidelity], map(study.problem.encoding.encode, points)
        return all(level.at(each) or (each, fidelity) not in wanted for each in places)

    wait_for(reader, are_done, lambda: _run_users_points(view_as_recorded(study)))
    return views[-1], results()


def _run_users_points(view: View) -> None:
    """Be the controller for as long as they take. The study ends as it had before."""
    from rsdist.api.study import execute
    from rsdist.cli.display.log import ProgressLog

    status, control = view.status, Control()
    had_ended = status.state not in (*CUT_SHORT, State.RUNNING)
    ending = StudyEnd(status.state, status.reason, is_used_up=status.is_used_up) if had_ended else _ONLY_USERS_POINTS
    with control.on_signals(), suppress(KeyboardInterrupt):
        execute(
            view.study,
            observer=ProgressLog(view.study, sys.stderr),
            control=control,
            closing=Closing(_no_batch, ending),
        )
    if control.signal:
        say("the points that have not run stay in the store, and are simulated whenever the study runs")
        raise typer.Exit(128 + control.signal)
    if control.ending:
        raise RsdistError(f"{control.ending.reason}; the points are simulated whenever the study runs")


def _no_batch(*_: object) -> None:
    pass


def _entry(view: View, study: Study, evaluation: Evaluation) -> dict[str, Any]:
    """As `best` is in the JSON of a study."""
    entry = best_of(evaluation, study.problem, view.store).to_json() if evaluation.failure is None else {}
    failed = {"parameters": evaluation.run.parameters, "outputs": {}, "defined": {}, "objective": None}
    return (entry or failed) | {
        "run": evaluation.run.number,
        "feasible": evaluation.feasible,
        "failure": evaluation.failure,
    }


def _row(study: Study, evaluation: Evaluation) -> list[str]:
    run = evaluation.run
    listed = ", ".join(f"{each.number:04d}" for each in simulations_of(run)[:_MOST_RUNS_NAMED])
    more = ", ..." * (len(simulations_of(run)) > _MOST_RUNS_NAMED)
    label = run.label if study.cases.is_plain else f"{run.label} (runs {listed}{more})"
    free = point({each.name: run.parameters[each.name] for each in study.free_parameters})
    if evaluation.failure is not None:
        return [label, "failed", free, evaluation.failure]
    value = objective_values(study, evaluation.objectives) if study.problem.has_front else number(evaluation.objective)
    return [label, value, free, "" if evaluation.feasible else f"infeasible: {violations(study, run)}"]
