"""The study's `keep`: removing run directories once their results are in the journal."""

from rsdist.controller.evaluations import Evaluation, Evaluations
from rsdist.controller.points import simulations_of, to_blame
from rsdist.controller.status import FinalStatus, Observer, State, Status
from rsdist.controller.warm_start import WarmStarts
from rsdist.store.records import Run


class Keeper(Observer):
    """Removes the directories that the study does not want kept.

    It always keeps those of the best point or of the front (or else the nearest to feasible), and the failures that may
    yet stop the study. A directory from which a running simulation was started is removed only after that has ended.
    """

    def __init__(self, evaluations: Evaluations, warm_starts: WarmStarts, *, keep_failed: bool) -> None:
        self._evaluations, self._warm_starts, self._keep_failed = evaluations, warm_starts, keep_failed
        self._kept = self._leaders()
        self._streak: list[Run] = []
        self._unwanted: set[int] = set()

    def progress(self, status: Status) -> None:
        self._remove_unwanted()

    def finished(self, evaluation: Evaluation, status: Status) -> None:
        if evaluation.failure is not None:
            self._streak.append(evaluation.run)
            return
        self._release_streak()
        former, self._kept = self._kept | {evaluation.run.number: evaluation.run}, self._leaders()
        for number in former.keys() - self._kept.keys():
            self._unwanted.update(each.number for each in simulations_of(former[number]))
        self._remove_unwanted()

    def ended(self, status: FinalStatus) -> None:
        if status.state is not State.FAILED:
            self._release_streak()
        self._remove_unwanted()

    def _leaders(self) -> dict[int, Run]:
        return {each.run.number: each.run for each in self._evaluations.leaders}

    def _release_streak(self) -> None:
        for run in self._streak:
            kept = {each.number for each in to_blame(run)} if self._keep_failed else set()
            self._unwanted |= {each.number for each in simulations_of(run)} - kept
        self._streak = []

    def _remove_unwanted(self) -> None:
        self._unwanted = {number for number in self._unwanted if not self._warm_starts.remove_unless_lent(number)}
