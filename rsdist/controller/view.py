"""A study's store as `status`, `report` and `export` see it: read-only, and while a controller writes to it too."""

import time
from dataclasses import dataclass, replace
from functools import cached_property

from rsdist.controller.confirmation import confirmation_of
from rsdist.controller.evaluations import Evaluations
from rsdist.controller.memory import release_garbage
from rsdist.controller.progress import final_status
from rsdist.controller.resume import current_readings, simulator_changes, usable_evaluations
from rsdist.controller.search import ResumableSearch, may_show_noise
from rsdist.controller.status import INFEASIBLE, Activity, FinalStatus, Running, State, StudyEnd, counted, status_of
from rsdist.errors import explained
from rsdist.store.store import StoreReader
from rsdist.study.model import Study

_VERDICTS = (State.CONVERGED, State.STUCK, State.INFEASIBLE)


@dataclass
class View:
    """A store's runs and state, judged by the study as it is now."""

    study: Study
    store: StoreReader  # its contents have the sessions and the lost runs
    evaluations: Evaluations  # by the study's present output rules, objective and constraints
    status: FinalStatus
    notices: list[str]  # what the user must be told along with the values

    @cached_property
    def search(self) -> ResumableSearch:
        """The search as the next session would resume it. This loads SciPy and replays every run, so it is slow."""
        search = ResumableSearch(self.study.new_engine(), self.evaluations)
        search.resume(self.store)
        return search

    def drop_search(self) -> None:
        """Make room for other work: a search, this view's or an ended session's, holds every residual of every run."""
        self.__dict__.pop("search", None)
        if any(each.is_abridged for each in self.evaluations.by_number.values()):
            release_garbage()


def view_study(study: Study) -> View:
    """The store with the verdict that holds now, and the estimate under noise.

    The search is resumed only to confirm a recorded verdict, if it may show noise, or for its optima.
    """
    view = view_as_recorded(study)
    state, reason, _, is_used_up = _present_ending(view)
    if state is State.INTERRUPTED and view.status.state is State.CONVERGED:
        view.notices.append(
            "either the study has changed since it converged, or its runs do not bear that verdict out; "
            "`rsdist run` would go on"
        )
    has_ended = view.status.best is not None and state is not State.RUNNING and view.store.contents.sessions
    if has_ended and may_show_noise(view.store, view.evaluations):
        view.status = view.search.with_noise(view.status)
    view.status = replace(view.status, state=state, reason=reason, is_used_up=is_used_up)
    view.status = replace(view.status, confirmation=confirmation_of(view.evaluations, view.status.estimate))
    if view.status.best is not None and study.problem.search == "global" and not study.problem.has_front:
        view.status = replace(view.status, optima=view.search.optima(view.store))
    return view


def _present_ending(view: View) -> StudyEnd:
    """The study may have been edited since, and the first release recorded every end of a search as `converged`."""
    recorded, best = view.status.state, view.evaluations.best
    if recorded in _VERDICTS and view.evaluations.lengths is None:
        return StudyEnd(State.INTERRUPTED, "no stored point has a value under the study as it is now")
    if best is not None and recorded is State.INFEASIBLE:
        return StudyEnd(State.INTERRUPTED, "it ended with no feasible run, but there is one now")
    if recorded is State.TARGET and not view.study.problem.is_on_target(best):
        return StudyEnd(State.INTERRUPTED, "it ended at a target that the study no longer has, or no longer meets")
    if recorded not in _VERDICTS:
        return StudyEnd(recorded, view.status.reason)
    if verdict := view.search.verdict():
        return verdict
    # A resumed search has no verdict where it was stuck, since it starts afresh. That end holds for the same study.
    if recorded is not State.CONVERGED and view.search.is_restored and not view.status.is_used_up:
        return INFEASIBLE if best is None else StudyEnd(recorded, view.status.reason)
    return StudyEnd(State.INTERRUPTED, "the search stopped, but is not finished")


def view_as_recorded(study: Study) -> View:
    """The store with the state that the last session recorded. This needs no optimizer."""
    store, simulator = StoreReader(study.store), study.simulator
    notices = [store.damage] if store.damage else []
    with explained(f"read the store {store.path}"):
        runs = store.contents.runs | {run.number: run for run in current_readings(store, simulator)}
        changes = simulator_changes(store.contents.fingerprint, simulator.fingerprint()) if runs else []
    if changes:
        notices.append(
            f"the simulator is not the one that made these {counted(len(runs), 'run')}: {', '.join(changes)}"
        )
    evaluations = usable_evaluations(study, list(runs.values()), notices.append)
    return View(study, store, evaluations, _recorded_status(store, evaluations), notices)


def _recorded_status(store: StoreReader, evaluations: Evaluations) -> FinalStatus:
    last = store.contents.sessions[-1] if store.contents.sessions else None
    seconds, activity = store.contents.seconds, Activity()
    if store.holder:
        state, reason = State.RUNNING, f"in {store.holder}"
        seconds += time.time() - last.ended if last and last.began >= store.holder.since else 0.0
        if live := store.live_activity():
            activity = Activity(tuple(Running(**run) for run in live["running"]), live["waiting"], live["waiting_for"])
    elif last and last.state:
        state, reason = State(last.state), last.reason
    else:
        state, reason = State.INTERRUPTED, "its controller was killed" if last else "it has not been run yet"
    status = replace(status_of(state, reason, evaluations, store), seconds=seconds, activity=activity)
    if last:
        status = replace(status, reused=last.reused, budget=last.budget)
    is_used_up = last is not None and last.is_used_up and state is not State.RUNNING
    return replace(final_status(status, evaluations, store), is_used_up=is_used_up)
