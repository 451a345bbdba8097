"""The optimizer together with its saved state, so that a resumed run goes on and does not replay."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rsdist.controller.evaluations import Evaluation, Evaluations, tell
from rsdist.problem.judgement import Lengths
from rsdist.problem.parameters import Point
from rsdist.problem.problem import Problem
from rsdist.store.store import Store, StoreReader

if TYPE_CHECKING:
    from rsdist.method.optimizer import Optimizer


class ResumableSearch:
    def __init__(self, problem: Problem, optimizer: "Optimizer") -> None:
        self.optimizer = optimizer
        self.pending: dict[Point, None] = {}  # in the order asked
        self._problem = problem
        self._key = ""
        # A snapshot refers to evaluations by the order in which they were told. Each entry is [first run, last run].
        self._told: list[list[int]] = []
        self._lengths: Lengths | None = None  # of the vectors that were told
        self._is_saved = False
        self._is_half_done = False  # a call of the optimizer was cut short, so its state is of no more use
        self._needs_news = False  # it has no more points until it is told something, however often it is asked

    def resume(self, store: StoreReader, evaluations: Evaluations, *, finish_round: bool = False) -> list[Evaluation]:
        """Tell the store, and return what was told. With `finish_round`, the results of pending points are left out."""
        stored = evaluations.by_number
        imported = sum(evaluation.run.origin == "import" for evaluation in stored.values())
        self._key = f"{store.contents.series} {imported} {self._problem.names} {self._problem.fingerprint}"
        state = store.saved_state(self._key)
        told = [number for first, last in state["told"] for number in range(first, last + 1)] if state else []
        is_current = state and all(number in stored for number in told) and _judged_alike(state, evaluations)
        if state and is_current and self._restore(state["optimizer"]):
            self.pending = dict.fromkeys(map(tuple, state["pending"]))
        else:
            told = []
        later = [stored[number] for number in sorted(stored.keys() - told)]
        if finish_round:
            later = [each for each in later if self._problem.encoding.encode(each.run.parameters) not in self.pending]
        everything = [stored[number] for number in told] + later
        self.tell(everything)
        return everything

    def is_outdated(self, evaluations: Evaluations) -> bool:
        """Whether runs that it was told have been judged otherwise since, by other lengths."""
        return self._lengths not in (None, evaluations.lengths)

    def start_over(self, evaluations: Evaluations) -> list[Evaluation]:
        """Tell every run to a new optimizer, and return what was told."""
        with self._changing():
            self.optimizer = self._problem.new_optimizer()
        self.pending, self._told, self._lengths = {}, [], None
        everything = [evaluation for _, evaluation in sorted(evaluations.by_number.items())]
        self.tell(everything)
        return everything

    @contextmanager
    def _changing(self) -> Iterator[None]:
        self._is_half_done = True
        yield  # an exception leaves the mark in place
        self._is_half_done = False

    def _restore(self, snapshot: dict[str, Any]) -> bool:
        try:
            return self.optimizer.restore(snapshot)
        except (LookupError, TypeError, ValueError):  # another release's; the runs are all that a resume needs
            self.optimizer = self._problem.new_optimizer()
            return False

    def ask(self, count: int) -> list[Point]:
        if self._needs_news:
            return []
        with self._changing():
            points = list(map(tuple, self.optimizer.ask(count).tolist()))
            self._needs_news = len(points) < count
            self.pending.update(dict.fromkeys(points))
            self._is_saved = False
        return points

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        with self._changing():
            tell(self.optimizer, self._problem, evaluations)
            for evaluation in evaluations:
                self._note_told(evaluation)

    def _note_told(self, evaluation: Evaluation) -> None:
        self._is_saved = self._needs_news = False
        self.pending.pop(self._problem.encoding.encode(evaluation.run.parameters), None)
        if evaluation.failure is None:
            self._lengths = evaluation.lengths
        if self._told and self._told[-1][1] == evaluation.run.number - 1:
            self._told[-1][1] += 1
        else:
            self._told.append([evaluation.run.number] * 2)

    def withdraw(self, point: Point) -> None:
        if not self._is_half_done:
            self.optimizer.withdraw([point])
            self.pending.pop(point, None)
            self._is_saved = self._needs_news = False

    def save(self, store: Store | None) -> None:
        if store and not self._is_saved and not self._is_half_done:
            state = {"optimizer": self.optimizer.snapshot(), "told": self._told, "pending": list(self.pending)}
            store.save_state(self._key, state | {"lengths": self._lengths})
            self._is_saved = True


def _judged_alike(state: dict[str, Any], evaluations: Evaluations) -> bool:
    """Whether the saved search took the same runs for failures of length. The first release did not save `lengths`."""
    return not evaluations.misfits or ("lengths" in state and state["lengths"] in (None, evaluations.lengths))
