"""The engine together with its saved state, so that a resumed study goes on where it was."""

from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rsdist.controller.evaluations import Evaluation, Evaluations
from rsdist.controller.fidelities import costs_of
from rsdist.controller.memory import release_freed_memory
from rsdist.controller.requests import PointRequest
from rsdist.controller.status import INFEASIBLE, BasinBest, FinalStatus, NoisyBest, State, StudyEnd, best_of
from rsdist.controller.streak import FailureStreak
from rsdist.controller.warnings import margins_within_noise
from rsdist.method.arrays import MANY_OUTPUTS
from rsdist.method.history.pieces import Pieces
from rsdist.method.history.problem import OutputLayout, Results
from rsdist.method.history.requests import Request
from rsdist.method.reasons import StopReason
from rsdist.problem.judgement import Lengths
from rsdist.problem.parameters import Point
from rsdist.store.store import Store, StoreReader

if TYPE_CHECKING:
    from rsdist.method.engine import Engine


class ResumableSearch:
    """The controller's only contact with the engine.

    It tells stored runs in the engine's terms, and saves a snapshot after each ask. A snapshot holds no results: it
    refers to them by the order in which they were told, so that order is saved with it and replayed on resuming.
    If runs that were told are later judged otherwise or taken back, it starts over with a new engine; so too when
    a function turns out to have several objectives.
    """

    def __init__(self, engine: "Engine", evaluations: Evaluations, store: Store | None = None) -> None:
        self.start: Point = tuple(engine.start.tolist())
        self._evaluations, self._store = evaluations, store
        self.is_restored = False  # from the snapshot of a search of this very problem
        self._reader: StoreReader | None = store
        self._key = ""  # under which the snapshot is saved
        self._saved: dict[str, Any] | None = None  # the state on disk, until the search changes
        self._is_half_done = False  # a call of the engine was cut short, so its state is of no more use
        self._awaits_results = False  # it has no more points until it is told something, however often it is asked
        self._adopted: dict[int, int] = {}  # the engine's ids of the user's requests
        self._begin_with(engine)

    def _begin_with(self, engine: "Engine") -> None:
        self.engine = engine
        self.streak = FailureStreak(self._evaluations.problem.points_at_once)
        self._told: list[list[int]] = []  # ranges of run numbers, each [first, last], in the order told
        self._lengths: Lengths | None = None  # of the vectors that were told
        self._cheap_lengths: dict[int, Lengths] = {}  # the same, by the index of a cheaper fidelity
        self.engine.fidelities.costs = costs_of(self._evaluations, self._reader)
        self._removals = self._evaluations.removals
        self._objective_count = self._evaluations.objective_count

    def _new_engine(self) -> "Engine":
        return self._evaluations.problem.new_engine(self._evaluations.objective_count)

    def resume(
        self, store: StoreReader, unfinished_round: Callable[[Iterable[PointRequest]], list[PointRequest]] | None = None
    ) -> None:
        """Restore the snapshot, if it still applies, and replay the stored runs but those of an unfinished round."""
        stored, told = _all_runs(self._evaluations), []
        self._reader = store
        self._key, self._removals = _state_key(store, self._evaluations), self._evaluations.removals
        state = _saved_state(store, self._evaluations)
        if state and self._restore(state["optimizer"]):
            self.is_restored = True
            told = _told_runs(state)
        later = sorted(stored.keys() - told)
        if unfinished_round and (held_back := unfinished_round(self.pending)):
            levels = self._evaluations.levels
            numbers = {found.run.number for each in held_back if (found := levels[each.fidelity].at(each.point))}
            later = [number for number in later if number not in numbers]
        self._tell_in_order(told + later)

    @property
    def pending(self) -> list[PointRequest]:
        """In the order in which they were asked for."""
        return list(map(self._point_request, self.engine.pending.values()))

    def _point_request(self, request: Request) -> PointRequest:
        fidelity = request.fidelity if request.fidelity < len(self._evaluations.cheaper) else -1
        return PointRequest(request.id, tuple(request.x.tolist()), request.origin, fidelity=fidelity)

    def ask(self, count: int) -> list[PointRequest]:
        if self._awaits_results:
            return []
        with self._changing():
            requests = list(map(self._point_request, self.engine.request(count)))
            self._awaits_results = len(requests) < count
        self.save()  # before the points are run, so that a resumed search knows what it was waiting for
        if self.engine.history.width > MANY_OUTPUTS:
            release_freed_memory()
        return requests

    def tell(self, results: Mapping[PointRequest, Evaluation]) -> None:
        """Tell results in the order in which they were asked for, whichever finished first."""
        evaluations = self._evaluations  # a later run may have changed how an earlier one is judged
        has_same_shapes = self._lengths in (None, evaluations.lengths)
        has_same_shapes &= all(
            told == evaluations.cheaper[index].lengths for index, told in self._cheap_lengths.items()
        )
        has_same_shapes &= self._objective_count == evaluations.objective_count
        if has_same_shapes and self._removals == evaluations.removals:
            requests = sorted(results, key=lambda each: (each.id < 0, abs(each.id)))
            self._tell_in_order([results[each].run.number for each in requests], list(map(self._id_of, requests)))
        else:
            with self._changing():
                engine = self._new_engine()
                engine.take_over_requests(self.engine)
                self._begin_with(engine)
            self._tell_in_order(sorted(_all_runs(evaluations)))

    def adopt(self, requests: Iterable[PointRequest]) -> None:
        """Wait for these of the user's too. A request that a restored search is waiting for is reused."""
        if not (new := sorted((each for each in requests if self._id_of(each) is None), key=lambda each: -each.id)):
            return
        with self._changing():
            unasked = set(self.engine.pending.values()).difference(self.engine.handed_out)
            known = {(each.point, each.fidelity): own for own in unasked for each in [self._point_request(own)]}
            places = [(each.point, each.fidelity) for each in new]
            own = [known.get(each) or self.engine.enqueue(np.array([each[0]]), each[1])[0] for each in places]
            self.engine.hand_out(own)
            self._adopted |= {request.id: each.id for request, each in zip(new, own, strict=True)}
        self.save()  # so that a resumed search knows them for the user's

    def _id_of(self, request: PointRequest) -> int | None:
        """As the engine knows it."""
        return request.id if request.id >= 0 else self._adopted.get(request.id)

    def follow_settings(self) -> None:
        """Go on from the same state, with the workers and the budget that the problem has now."""
        if self._removals != self._evaluations.removals:
            return  # the next result makes it start over, with those
        with self._changing():
            snapshot, running, told = self.engine.snapshot(), self.engine.handed_out, _told_runs({"told": self._told})
            self._begin_with(self._new_engine())
            self.engine.restore(snapshot)
            self.engine.hand_out(running)
        self._tell_in_order(told)

    def withdraw(self, request: PointRequest) -> None:
        if not self._is_half_done:
            with self._changing():
                self.engine.withdraw([np.array(request.point)], [self._id_of(request)])

    def verdict(self) -> StudyEnd | None:
        """How the search ended by itself, or None if it would go on."""
        reason = self.engine.reason
        if reason is None:
            return None
        if reason is StopReason.NONE_FEASIBLE and self._evaluations.best is None:
            return StudyEnd(State.INFEASIBLE, str(reason), is_used_up=True)
        if self._evaluations.best is None and reason is not StopReason.SAMPLED:
            return INFEASIBLE
        if reason.is_budget:
            return StudyEnd(State.BUDGET, str(reason))
        state = State.CONVERGED if reason.is_evidence else State.STUCK
        return StudyEnd(state, str(reason), is_used_up=reason.is_used_up)

    def optima(self, store: StoreReader | None) -> tuple[BasinBest, ...]:
        """The best run in each basin that a global search has found, the best first."""
        found = ((self._evaluations.at(tuple(each.x.tolist())), each.converged) for each in self.engine.optima())
        return tuple(
            BasinBest(**vars(best_of(evaluation, self._evaluations.problem, store)), converged=converged)
            for evaluation, converged in found
            if evaluation
        )

    def estimate(self) -> NoisyBest | None:
        """Under noise, the run that the model takes for the best."""
        estimate = self.engine.estimate()
        found = None if estimate is None else self._evaluations.at(tuple(estimate.x.tolist()))
        if estimate is None or found is None:
            return None
        objective = self._evaluations.problem.ranking.objective(estimate.objective)
        return NoisyBest(
            found.run.number, found.run.parameters, objective, estimate.error, estimate.noise, found.run.label
        )

    def with_noise(self, status: FinalStatus) -> FinalStatus:
        """Add what noise makes of the result: the estimate, and a warning for each margin that lies within it."""
        estimate, noise = self.estimate(), self.engine.constraint_noise()
        shown = self._evaluations.by_number[estimate.run] if estimate else self._evaluations.best
        warnings = (
            list(map(str, margins_within_noise(self._evaluations.problem, shown, noise)))
            if shown and noise.any()
            else []
        )
        if not (estimate or warnings) and self._store and self._saved:
            # So that `rsdist status` need not resume the search to find this out.
            self._store.save_state(self._key, self._saved | {"shows_no_noise": True})
        return replace(status, estimate=estimate, warnings=(*warnings, *status.warnings))

    def save(self) -> None:
        if self._store and not self._saved and not self._is_half_done:
            state = {
                "optimizer": self.engine.snapshot(),
                "told": self._told,
                "lengths": self._lengths,
            }
            self._key = _state_key(self._store, self._evaluations)  # an import may have changed it
            self._store.save_state(self._key, state)
            self._saved = state

    @contextmanager
    def _changing(self) -> Iterator[None]:
        self._is_half_done = True
        self._saved, self._awaits_results = None, False
        yield  # an exception leaves the search marked as half done
        self._is_half_done = False

    def _restore(self, snapshot: dict[str, Any]) -> bool:
        try:
            return self.engine.restore(snapshot)
        except (LookupError, TypeError, ValueError):  # another release's; the runs are all that a resume needs
            self._begin_with(self._new_engine())
            return False

    def _tell_in_order(self, numbers: list[int], ids: Sequence[int | None] = ()) -> None:
        if not numbers:
            return
        with self._changing():
            for index, level in enumerate(self._evaluations.levels):
                places = [place for place, number in enumerate(numbers) if number in level.by_number]
                if places:
                    results = _results(level, [level.to_tell(numbers[place]) for place in places])
                    self.engine.tell(results._replace(ids=[ids[place] for place in places if ids], fidelity=index))
                for evaluation in (level.by_number[numbers[place]] for place in places):
                    self._note(evaluation, index)
            self.engine.fidelities.costs = self.engine.fidelities.costs or costs_of(self._evaluations, self._reader)
            for number in numbers:
                if self._told and self._told[-1][1] == number - 1:
                    self._told[-1][1] += 1
                else:
                    self._told.append([number] * 2)

    def _note(self, evaluation: Evaluation, fidelity: int) -> None:
        is_cheap = fidelity < len(self._evaluations.cheaper)
        if not is_cheap:
            self.streak.add(evaluation)
        if evaluation.failure is None and is_cheap:
            self._cheap_lengths[fidelity] = evaluation.lengths
        elif evaluation.failure is None:
            self._lengths = evaluation.lengths


def _results(level: Evaluations, evaluations: list[Evaluation]) -> Results:
    """In the engine's terms, where a failed run is a row of NaN."""
    goal, layout = level.problem.goal, OutputLayout(1)
    if example := next((each for each in evaluations if each.failure is None), None):
        sides = goal.equality_sides(example.run.parameters, example.run.outcome.packed)
        layout = OutputLayout(np.size(level.values_of(example)), example.has_residuals, len(example.constraints), sides)
    outputs = np.full((len(evaluations), layout.width + layout.constraints), np.nan)
    pieces: list[Pieces | None] = [None] * len(evaluations)
    for row, each in enumerate(evaluations):
        if each.failure is None:
            outputs[row, : layout.width], outputs[row, layout.width :] = level.values_of(each), each.constraints
            pieces[row] = goal.pieces(each.run.parameters, each.run.outcome.packed)
    return Results(np.array([level.point_of(each.run) for each in evaluations]), outputs, layout, pieces=pieces)


def _all_runs(evaluations: Evaluations) -> Mapping[int, Evaluation]:
    """Of all fidelities, by their numbers."""
    return ChainMap(*(level.by_number for level in evaluations.levels))


def may_show_noise(store: StoreReader, evaluations: Evaluations) -> bool:
    """False if a resumed search is sure to say nothing of noise. This takes no engine to find."""
    state = _saved_state(store, evaluations)
    if state is None:  # noise is measured by runs that the search asks for, and only a snapshot remembers those
        return False
    return not state.get("shows_no_noise") or len(_told_runs(state)) < len(_all_runs(evaluations))


def _state_key(store: StoreReader, evaluations: Evaluations) -> str:
    imported = sum(each.run.origin == "import" for each in _all_runs(evaluations).values())
    return f"{store.contents.series} {imported} {evaluations.problem.names} {evaluations.problem.fingerprint}"


def _saved_state(store: StoreReader, evaluations: Evaluations) -> dict[str, Any] | None:
    """The saved search, if every run that it was told is still in use and is judged as it was then."""
    state = store.saved_state(_state_key(store, evaluations))
    if state is None or not _all_runs(evaluations).keys() >= set(_told_runs(state)):
        return None
    has_same_lengths = "lengths" in state and state["lengths"] in (None, evaluations.lengths)  # format 1 may lack them
    return state if has_same_lengths or not evaluations.misfits else None


def _told_runs(state: dict[str, Any]) -> list[int]:
    return [number for first, last in state["told"] for number in range(first, last + 1)]
