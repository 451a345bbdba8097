"""One session of a study: resuming from the store, running the loop, and recording how it ended."""

import signal
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from rsdist.controller.commands import located
from rsdist.controller.confirmation import confirmation_of
from rsdist.controller.control import Control, stopped_by
from rsdist.controller.dispatch import Evaluator
from rsdist.controller.evaluations import Evaluations
from rsdist.controller.failures import set_aside_suspect_failures
from rsdist.controller.loop import CUT_SHORT, Controller
from rsdist.controller.point_evaluator import PointEvaluator
from rsdist.controller.progress import ProgressReporter, final_status
from rsdist.controller.requests import Closing
from rsdist.controller.schedule import AsyncSchedule, RoundSchedule
from rsdist.controller.search import ResumableSearch
from rsdist.controller.status import FinalStatus, Observer, State, StudyEnd, counted
from rsdist.controller.stopping import StopRules
from rsdist.errors import RsdistError
from rsdist.problem.parameters import Point
from rsdist.store.records import Run
from rsdist.store.store import Store

if TYPE_CHECKING:
    from rsdist.method.engine import Engine


def run_session(
    engine: "Engine",
    evaluations: Evaluations,
    store: Store | None,
    evaluator: Evaluator,
    observers: Sequence[Observer],
    control: Control,
    closing: Closing | None = None,
    usable: Callable[[list[Run]], list[Run]] | None = None,
) -> tuple[FinalStatus, "Engine"]:
    """Go on from the stored runs in `evaluations`, with a new engine, and add the new runs to them.

    With `usable`, which picks the stored runs that apply to the study, the session takes commands from the inbox.
    Returns how it ended, and the engine as it is then: the search may have replaced the one that it was given.
    Raises RsdistError if the study cannot go on. A streak of failures only gives the state `failed`.
    """
    problem = evaluations.problem
    search = ResumableSearch(engine, evaluations, store)
    schedule = RoundSchedule(evaluations) if problem.schedule == "rounds" else AsyncSchedule()
    rules = StopRules(search, evaluations, store, control)
    set_aside = set_aside_suspect_failures(store, evaluations, search.start) if store else 0
    if store:
        search.resume(store, schedule.unfinished_round)
        store.begin(problem.workers, _budget_to_record(store, evaluations, closing), evaluations.count)
    reporter = ProgressReporter(observers, evaluations, store, evaluator, rules, control)
    if set_aside:
        reporter.notice(f"setting aside {counted(set_aside, 'failure')} that stopped an earlier run")
    reporter.warn()
    points = PointEvaluator(evaluator, evaluations)
    controller = Controller(search, evaluations, points, schedule, rules, reporter, control, closing)
    if store and usable:
        controller.take_commands(store, usable)

    def end(ending: StudyEnd, *, after_error: bool) -> FinalStatus:
        controller.stop()
        status = final_status(reporter.status(ending.state, ending.reason), evaluations, store)
        result = replace(status, interruption=ending.interruption, is_used_up=ending.is_used_up)
        try:
            if store:
                suspects = rules.suspect_failures() if ending.state is State.FAILED else []
                with suppress(*([RsdistError] if after_error else [])):  # a second error must not hide the first
                    store.end(ending.state.value, ending.reason, suspects, is_used_up=ending.is_used_up)
            if ending.state not in CUT_SHORT:
                search.save()
            if not (after_error or control.ending):
                result = control.compute(partial(search.with_noise, result)) or result
                result = replace(result, confirmation=confirmation_of(evaluations, result.estimate))
                result = replace(result, optima=control.compute(partial(search.optima, store)) or ())
        finally:
            for observer in observers:
                observer.ended(result)
        return result

    control.handles_signals = True
    try:
        ending = controller.run(_points_to_redo(store, evaluations) if store else ())
    except BaseException as error:
        is_failure = isinstance(error, Exception)
        end(StudyEnd(State.FAILED, str(error)) if is_failure else stopped_by(signal.SIGINT), after_error=True)
        raise
    return end(ending, after_error=False), search.engine


def _budget_to_record(store: Store, evaluations: Evaluations, closing: Closing | None) -> int | None:
    """A session that only adds batches to an ended search passes on that search's budget, as it does its ending."""
    if closing and closing.ending and store.contents.sessions:
        return store.contents.sessions[-1].budget
    return evaluations.problem.max_evals


def _points_to_redo(store: Store, evaluations: Evaluations) -> list[tuple[Point, int]]:
    """Those that have no result yet, and still are points of the study; each with its fidelity."""
    places = located(store.contents.to_redo, evaluations.problem)
    return [(point, fidelity) for point, fidelity in places if evaluations.levels[fidelity].at(point) is None]
