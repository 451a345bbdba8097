"""A study's store as `status`, `report` and `export` see it: read-only, and while a controller writes to it too."""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from rsdist.controller.evaluations import Evaluations
from rsdist.controller.resume import current_readings, simulator_changes, usable_evaluations
from rsdist.controller.search import ResumableSearch
from rsdist.controller.status import (
    INFEASIBLE_REASON,
    Activity,
    Running,
    State,
    StudyResult,
    best_of,
    counted,
    noisy_best_of,
    verdict_of,
)
from rsdist.controller.warnings import warnings_about
from rsdist.problem.problem import Problem
from rsdist.store.store import StoreReader, explained
from rsdist.study.model import Study, optimizer_of, problem_of

if TYPE_CHECKING:
    from rsdist.method.optimizer import Optimizer


@dataclass(frozen=True)
class View:
    study: Study
    problem: Problem
    store: StoreReader  # its contents have the sessions and the lost runs
    evaluations: Evaluations  # by the study's present output rules, objective and constraints
    status: StudyResult
    notices: list[str]  # what the user must be told along with the values

    @cached_property
    def optimizer(self) -> "Optimizer":
        """As a resumed run would have it."""
        search = ResumableSearch(self.problem, optimizer_of(self.study, self.problem))
        search.resume(self.store, self.evaluations)
        return search.optimizer


def view_study(study: Study, store_at: Path) -> View:
    """The last run's verdict is given only if it still holds."""
    view = view_as_recorded(study, store_at)
    state, reason = _present_verdict(view)
    if state is State.INTERRUPTED and view.status.state is State.CONVERGED:
        view.notices.append(
            "either the study has changed since it converged, or its runs do not bear that verdict out; "
            "`rsdist run` would go on"
        )
    has_ended = view.status.best is not None and state is not State.RUNNING and view.store.contents.sessions
    estimate = noisy_best_of(view.optimizer, view.evaluations) if has_ended else None
    return replace(view, status=replace(view.status, state=state, reason=reason, estimate=estimate))


def _present_verdict(view: View) -> tuple[State, str]:
    """The study may have been edited since, and the first release recorded every end of a search as `converged`."""
    recorded, best = view.status.state, view.evaluations.best
    if best is None and recorded in (State.CONVERGED, State.STUCK):
        return State.INFEASIBLE, INFEASIBLE_REASON
    if best is not None and recorded is State.INFEASIBLE:
        return State.INTERRUPTED, "it ended with no feasible run, but there is one now"
    if recorded is State.TARGET and not view.problem.is_on_target(best):
        return State.INTERRUPTED, "it ended at a target that the study no longer has, or no longer meets"
    if recorded is State.CONVERGED:
        optimizer = view.optimizer
        if not optimizer.done:
            return State.INTERRUPTED, "the search stopped, but is not finished"
        return verdict_of(optimizer, has_feasible_run=True)[:2]
    return recorded, view.status.reason


def view_as_recorded(study: Study, store_at: Path) -> View:
    """With the state that the last run recorded, which takes no call of the optimizer to find."""
    store, problem, simulator = StoreReader(store_at), problem_of(study), study.simulator
    notices = [store.damage] if store.damage else []
    with explained(f"read the store {store.path}"):
        runs = store.contents.runs | {run.number: run for run in current_readings(store, simulator)}
        changes = simulator_changes(store.contents.fingerprint, simulator.fingerprint()) if runs else []
    if changes:
        notices.append(
            f"the simulator is not the one that made these {counted(len(runs), 'run')}: {', '.join(changes)}"
        )
    evaluations = usable_evaluations(problem, list(runs.values()), simulator, notices.append)
    return View(study, problem, store, evaluations, _status(store, problem, evaluations), notices)


def _status(store: StoreReader, problem: Problem, evaluations: Evaluations) -> StudyResult:
    last = store.contents.sessions[-1] if store.contents.sessions else None
    seconds, activity = store.contents.seconds, Activity()
    if store.holder:
        state, reason = State.RUNNING, f"in {store.holder}"
        seconds += time.time() - last.ended if last and last.began >= store.holder.since else 0.0
        if live := store.live_activity():
            activity = Activity(
                tuple(Running(**each) for each in live["running"]), live["waiting"], live["waiting_for"]
            )
    elif last and last.state:
        state, reason = State(last.state), last.reason
    else:
        state, reason = State.INTERRUPTED, "its controller was killed" if last else "it has not been run yet"
    return StudyResult(
        state,
        reason,
        evaluations=evaluations.count,
        failed=evaluations.failed,
        best=best_of(evaluations.best, store),
        nearest=best_of(evaluations.nearest, store),
        reused=last.reused if last else 0,
        budget=last.budget if last else problem.max_evals,
        seconds=seconds,
        activity=activity,
        warnings=tuple(map(str, warnings_about(evaluations))),
    )
