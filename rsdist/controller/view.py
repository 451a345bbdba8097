"""A study's store as `status`, `report` and `export` see it: read-only, and while a controller writes to it too."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from rsdist.controller.evaluations import Evaluations, Problem
from rsdist.controller.resume import current_readings, simulator_changes, usable_evaluations
from rsdist.controller.search import Search
from rsdist.controller.status import Activity, Running, State, Status, best_of, counted
from rsdist.controller.study import optimizer_of, problem_of
from rsdist.store.store import StoreReader, explained
from rsdist.study.model import Study

if TYPE_CHECKING:
    from rsdist.method.optimizer import Optimizer


@dataclass(frozen=True)
class View:
    study: Study
    problem: Problem
    store: StoreReader  # its contents have the sessions and the lost runs
    evaluations: Evaluations  # by the study's present output rules, objective and constraints
    status: Status
    notices: list[str]  # what the user must be told along with the values

    def optimizer(self) -> "Optimizer":
        """As a resumed run would have it."""
        search = Search(self.problem, optimizer_of(self.study, self.problem))
        search.resume(self.store, self.evaluations)
        return search.optimizer


def view_study(study: Study, store_at: Path) -> View:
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
    view = View(study, problem, store, evaluations, _status(store, problem, evaluations), notices)
    if view.status.state is State.CONVERGED and not view.optimizer().done:
        notices.append("the study has changed since it converged, and `rsdist run` would go on")
    return view


def _status(store: StoreReader, problem: Problem, evaluations: Evaluations) -> Status:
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
    best = best_of(evaluations.best, store)
    reused, budget = (last.reused, last.budget) if last else (0, problem.max_evals)
    return Status(state, reason, evaluations.count, evaluations.failed, best, reused, budget, seconds, activity)
