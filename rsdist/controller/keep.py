"""The study's `keep`: removing run directories once their results are in the journal."""

from collections.abc import Iterable

from rsdist.controller.evaluations import Evaluation, Evaluations
from rsdist.controller.loop import CUT_SHORT
from rsdist.controller.points import simulations_of, to_blame
from rsdist.controller.sharing import StageCache
from rsdist.controller.status import FinalStatus, Observer, State, Status
from rsdist.controller.warm_start import WarmStarts
from rsdist.store.records import Run


class Keeper(Observer):
    """Removes the directories that the study does not want kept.

    It always keeps those of the best point or of the front (or else the nearest to feasible), and the failures that may
    yet stop the study. A directory from which a running simulation was started is removed only after that has ended.
    """

    def __init__(
        self, evaluations: Evaluations, warm_starts: WarmStarts, stages: StageCache, *, keep_failed: bool
    ) -> None:
        self._evaluations, self._warm_starts, self._keep_failed = evaluations, warm_starts, keep_failed
        self._stages, self._is_ending = stages, False
        self._kept = self._leaders()
        self._streak: list[Run] = []
        self._unwanted: set[int] = set()

    def progress(self, status: Status) -> None:
        self._is_ending = bool(status.reason)
        self._remove_unwanted()

    def finished(self, evaluation: Evaluation, status: Status) -> None:
        if evaluation.failure is not None:
            self._streak.append(evaluation.run)
            return
        self._release_streak()
        former, self._kept = self._kept | {evaluation.run.number: evaluation.run}, self._leaders()
        for number in former.keys() - self._kept.keys():
            self._unwanted |= _directories(simulations_of(former[number]))
        self._remove_unwanted()

    def ended(self, status: FinalStatus) -> None:
        self._is_ending = True
        if status.state is not State.FAILED:
            self._release_streak()
        self._remove_unwanted()
        if status.state not in CUT_SHORT:  # or else the next session needs those of the points that were pending
            self._stages.remove_unneeded()

    def _leaders(self) -> dict[int, Run]:
        return {each.run.number: each.run for each in self._evaluations.leaders}

    def _release_streak(self) -> None:
        for run in self._streak:
            kept = _directories(to_blame(run)) if self._keep_failed else set()
            self._unwanted |= _directories(simulations_of(run)) - kept
        self._streak = []

    def _remove_unwanted(self) -> None:
        if not self._unwanted:
            return
        # A simulation that a kept point shares waits, and is removed when that point is no longer kept.
        shared = _directories(each for run in (*self._kept.values(), *self._streak) for each in simulations_of(run))
        removed = {number for number in self._unwanted - shared if self._warm_starts.remove_unless_lent(number)}
        self._unwanted -= removed
        if removed and not self._is_ending:
            self._stages.remove_unneeded()


def _directories(runs: Iterable[Run]) -> set[int]:
    """By their numbers. Simulations with the same input have one."""
    return {run.same_as or run.number for run in runs}
