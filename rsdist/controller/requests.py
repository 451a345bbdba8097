"""The one queue of requests, which holds each from when it is made until its result is told."""

import itertools
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rsdist.controller.evaluations import Evaluation, Evaluations
from rsdist.controller.status import StudyEnd
from rsdist.method.history.requests import Origin
from rsdist.problem.parameters import Point
from rsdist.store.records import Origin as Purpose
from rsdist.store.records import Run


@dataclass(frozen=True)
class PointRequest:
    """A request for one whole result of a point, which may take several simulations."""

    id: int  # the search's own; below 0 for a request that the search did not make
    point: Point
    origin: Origin = Origin.SEARCH
    repetition: int = 0  # the search is told only the first; later ones confirm the best point
    fidelity: int = -1  # the index of a cheaper one, or -1 for the one that counts
    purpose: Purpose = "run"  # as the store records it


class Batch(NamedTuple):
    """Points that are run once the search has ended."""

    points: list[Point]
    purpose: Purpose
    notice: str
    repetitions: Sequence[int] = ()  # of each point, if they are to confirm it


class Closing(NamedTuple):
    """What a session runs after the search."""

    next_batch: Callable[[Evaluations, StudyEnd, float], Batch | None]  # given also the budget that is left
    ending: StudyEnd | None = None  # of an earlier session's search, if this session is to run only the batches


class RequestQueue:
    """A request is `waiting`, then `running`, perhaps `held`, and `untold` until the search has its result."""

    def __init__(self) -> None:
        self.waiting: deque[PointRequest] = deque()
        self.of_user: deque[PointRequest] = deque()  # these wait apart: they go first, and whatever the budget
        self.running: set[PointRequest] = set()  # submitted, and perhaps still waiting for a worker
        self.held: dict[PointRequest, Run] = {}  # until the start point shows how long their vectors should be
        self.untold: dict[PointRequest, Evaluation] = {}  # finished and on disk
        self._own_ids = itertools.count(-1, -1)

    def own(
        self, point: Point, origin: Origin, repetition: int = 0, fidelity: int = -1, purpose: Purpose = "run"
    ) -> PointRequest:
        """A new request that does not come from the search."""
        return PointRequest(next(self._own_ids), point, origin, repetition, fidelity, purpose)

    def places_under_way(self) -> set[tuple[Point, int]]:
        """The points that have been started, or are the user's and wait; each with its fidelity."""
        return {(each.point, each.fidelity) for each in (*self.of_user, *self.running, *self.held)}

    @property
    def is_idle(self) -> bool:
        return not (self.waiting or self.of_user or self.running or self.untold)

    @property
    def unfinished(self) -> int:
        """The requests that will count against the budget, but do not yet."""
        return sum(request.fidelity < 0 for request in self.running) + len(self.held)

    def is_running(self, point: Point) -> bool:
        return any(request.point == point and request.fidelity < 0 for request in self.running)
