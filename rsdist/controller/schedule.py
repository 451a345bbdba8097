"""When points are asked for and when their results are told: the study's `schedule`."""

from collections.abc import Iterable

from rsdist.controller.evaluations import Evaluations
from rsdist.controller.requests import PointRequest, RequestQueue
from rsdist.controller.status import State, StudyEnd


class AsyncSchedule:
    """A result is told at once, and a free worker gets a new point."""

    def points_to_ask(self, queue: RequestQueue, capacity: int) -> int:
        return capacity - len(queue.running)

    def may_tell(self, queue: RequestQueue) -> bool:
        return True

    def runs_waiting_points_after(self, ending: StudyEnd) -> bool:
        """Whether points that were submitted, but have no worker yet, still start although the study is ending."""
        return False

    def unfinished_round(self, pending: Iterable[PointRequest]) -> list[PointRequest]:
        """Of the requests that a resumed search was waiting for, those that must all end before any is told."""
        return []


class RoundSchedule(AsyncSchedule):
    """Asks for a point for each worker, and tells their results together.

    A seed then gives the same points whichever worker finishes first, and wherever the controller was cut off.
    """

    def __init__(self, evaluations: Evaluations) -> None:
        self._evaluations = evaluations  # the user may change the workers of its problem

    def points_to_ask(self, queue: RequestQueue, capacity: int) -> int:
        return self._evaluations.problem.points_at_once if queue.is_idle else 0

    def may_tell(self, queue: RequestQueue) -> bool:
        return not queue.running

    def runs_waiting_points_after(self, ending: StudyEnd) -> bool:
        return ending.state is State.TARGET

    def unfinished_round(self, pending: Iterable[PointRequest]) -> list[PointRequest]:
        return list(pending)
