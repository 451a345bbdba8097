"""The rules that end a study."""

import math
import time
from collections import deque

from rsdist.controller.control import WALL_TIME, Control
from rsdist.controller.evaluations import Evaluation, Evaluations, has_unsized_vector
from rsdist.controller.failures import describe_failure
from rsdist.controller.points import simulations_of
from rsdist.controller.search import ResumableSearch
from rsdist.controller.status import State, StudyEnd, counted
from rsdist.errors import RsdistError
from rsdist.problem.parameters import Point
from rsdist.problem.problem import Problem
from rsdist.store.store import Store

_DURATIONS_KEPT = 20
_DURATION_MARGIN = 1.25


class StopRules:
    """Decides whether a study may start more simulations, and if not, why.

    The first rule that applies gives the reason: an interruption from outside, the target, a streak of failures, the
    search's own verdict, the budget, the time limit, the wall time of the controller's job. An ending is not final
    while simulations are running, since their results may lift it.
    """

    def __init__(
        self, search: ResumableSearch, evaluations: Evaluations, store: Store | None, control: Control
    ) -> None:
        self._search, self._evaluations, self._store, self._control = search, evaluations, store, control
        self._began = time.monotonic() - (store.contents.seconds if store else 0.0)
        self._new_failures: list[Evaluation] = []
        self._is_near_wall_time = False
        self._durations: deque[float] = deque(maxlen=_DURATIONS_KEPT)
        for evaluation in evaluations.by_number.values():
            self._note_duration(evaluation)

    @property
    def _problem(self) -> Problem:
        return self._evaluations.problem  # the user may change its budget

    @property
    def seconds(self) -> float:
        """The time spent on the study, earlier sessions included."""
        return time.monotonic() - self._began

    @property
    def budget_left(self) -> float:
        return math.inf if self._problem.max_evals is None else self._problem.max_evals - self._evaluations.count

    @property
    def expected_seconds(self) -> float:
        """How long the next simulation may take."""
        return _DURATION_MARGIN * max(self._durations, default=0.0)

    def note(self, evaluation: Evaluation) -> None:
        """Take a new result into account."""
        self._note_duration(evaluation)
        if evaluation.failure is not None:
            self._new_failures.append(evaluation)

    def ending(self) -> StudyEnd | None:
        problem = self._problem
        if self._control.ending:
            return self._control.ending
        if not self._evaluations.needs_start and (ending := self._ending_by_results()):
            return ending
        if problem.max_evals and self.budget_left <= 0:
            return StudyEnd(State.BUDGET, f"the budget of {counted(problem.max_evals, problem.cases.noun)} is spent")
        return self.ending_by_time()

    def ending_by_time(self) -> StudyEnd | None:
        problem = self._problem
        if problem.max_time is not None and self.seconds >= problem.max_time:
            return StudyEnd(State.TIME, f"the time limit of {problem.max_time:g} s is spent")
        self._is_near_wall_time |= not self._control.has_time(self.expected_seconds)
        return WALL_TIME if self._is_near_wall_time else None

    def probe(self) -> Point | None:
        """A point whose success would show that a streak of failures is no reason to stop."""
        return self._search.streak.next_probe(self._evaluations)

    def raise_if_start_failed(self, evaluation: Evaluation) -> None:
        is_start = self._evaluations.point_of(evaluation.run) == self._search.start
        if is_start and evaluation.failure is not None and evaluation.run.number not in self._evaluations.huge:
            raise RsdistError(f"the start point failed: {self._describe(evaluation)}")

    def suspect_failures(self) -> list[int]:
        """The runs whose failures stopped the study. The cause may lie in the set-up rather than in their points."""
        at_start = self._evaluations.at(self._search.start)
        last_success = 0
        if at_start is not None and at_start.failure is None:
            last_success = max(number for number, each in self._evaluations.by_number.items() if each.failure is None)
        # A failure is quick, so it may have arrived before a success that began earlier, which ended its streak.
        late = [each for each in self._new_failures if each.run.number > last_success]
        return sorted({each.run.number for each in self._search.streak.failures + late})

    def _ending_by_results(self) -> StudyEnd | None:
        problem, best, streak = self._problem, self._evaluations.best, self._search.streak
        start_has_run = self._evaluations.at(self._search.start) is not None
        may_be_truncated = best is not None and has_unsized_vector(problem, best.run) and not start_has_run
        if problem.is_on_target(best) and not may_be_truncated:
            return StudyEnd(State.TARGET, f"the objective reached the target of {problem.target:g}")
        verdict = self._search.verdict()
        can_be_probed = streak.probes > 0 or self.budget_left > 0
        if streak.is_alarming(search_has_ended=verdict is not None) and can_be_probed:
            count, cause = len(streak.failures), self._describe(streak.failures[-1])
            return StudyEnd(State.FAILED, f"{count} {problem.cases.noun}s in a row failed, the last of them: {cause}")
        return verdict

    def _note_duration(self, evaluation: Evaluation) -> None:
        outcomes = [each.outcome for each in simulations_of(evaluation.run)]
        if durations := [each.seconds for each in outcomes if each.failure is None and each.seconds is not None]:
            self._durations.append(max(durations))

    def _describe(self, failed: Evaluation) -> str:
        return describe_failure(failed, self._store.kept_directory(failed.run) if self._store else None)
