"""The study's `keep`: removing run directories once their results are in the journal."""

from rsdist.controller.evaluations import Evaluation
from rsdist.controller.status import FinalStatus, Observer, State, Status
from rsdist.store.store import Store


class Keeper(Observer):
    """Removes the directories that the study does not want kept.

    It always keeps the best run (or else the nearest to feasible), and the failures that may yet stop the study.
    """

    def __init__(self, store: Store, *, keep_failed: bool) -> None:
        self._store = store
        self._keep_failed = keep_failed
        self._best: int | None = None
        self._streak: list[int] = []

    def progress(self, status: Status) -> None:
        self._best = self._best or _leading_run(status)

    def finished(self, evaluation: Evaluation, status: Status) -> None:
        number = evaluation.run.number
        if evaluation.failure is not None:
            self._streak.append(number)
            return
        self._remove_streak()
        if _leading_run(status) == number:
            unwanted, self._best = self._best, number
        else:
            unwanted = number
        if unwanted is not None:
            self._store.remove_directory(unwanted)

    def ended(self, status: FinalStatus) -> None:
        if status.state is not State.FAILED:
            self._remove_streak()

    def _remove_streak(self) -> None:
        for number in [] if self._keep_failed else self._streak:
            self._store.remove_directory(number)
        self._streak = []


def _leading_run(status: Status) -> int | None:
    leader = status.best or status.nearest
    return leader.run if leader else None
