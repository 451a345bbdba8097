"""When points are asked for and when their results are told: the study's `schedule`."""

from collections.abc import Iterable

from rsdist.controller.evaluations import Evaluation
from rsdist.controller.status import State, StudyEnd
from rsdist.problem.parameters import Point


class AsyncSchedule:
    """Keeps track of the points between ask and tell. A result is told at once, and a free worker gets a new point."""

    def __init__(self) -> None:
        self.running: set[Point] = set()  # submitted, and perhaps still waiting for a worker
        self.untold: dict[Point, Evaluation] = {}  # finished and on disk

    @property
    def is_idle(self) -> bool:
        return not self.running and not self.untold

    def points_to_ask(self, capacity: int) -> int:
        return capacity - len(self.running)

    def take_results_to_tell(self) -> list[Evaluation]:
        results, self.untold = list(self.untold.values()), {}
        return results

    def runs_waiting_points_after(self, ending: StudyEnd) -> bool:
        """Whether points that were submitted, but have no worker yet, still start although the study is ending."""
        return False

    def unfinished_round(self, pending: Iterable[Point]) -> list[Point]:
        """Of the points that a resumed search was waiting for, those that must all end before any is told."""
        return []


class RoundSchedule(AsyncSchedule):
    """Asks for a point for each worker, and tells their results together.

    A seed then gives the same points whichever worker finishes first, and wherever the controller was cut off.
    """

    def __init__(self, workers: int) -> None:
        super().__init__()
        self._workers = workers

    def points_to_ask(self, capacity: int) -> int:
        return self._workers if self.is_idle else 0

    def take_results_to_tell(self) -> list[Evaluation]:
        return [] if self.running else super().take_results_to_tell()

    def runs_waiting_points_after(self, ending: StudyEnd) -> bool:
        return ending.state is State.TARGET

    def unfinished_round(self, pending: Iterable[Point]) -> list[Point]:
        return list(pending)
