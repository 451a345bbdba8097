"""Between the loop, which deals in points, and the evaluator, which runs one simulation at a time."""

import math
import threading
from collections import Counter
from collections.abc import Iterator

from rsdist.controller.dispatch import Evaluator, Message, Withdrawn
from rsdist.controller.evaluations import Evaluations
from rsdist.parameter_values import ParameterValues
from rsdist.problem.parameters import Point
from rsdist.store.records import Run


class PointEvaluator:
    """Submits those of a point's simulations that the store lacks, and hands the point back when all have ended.

    A point comes back through `collect` as one Run, or as Withdrawn if some of its simulations did not start. Those
    that did are on disk, and are used when the point is asked for again.
    """

    def __init__(self, evaluator: Evaluator, evaluations: Evaluations) -> None:
        self.simulations = evaluator
        self._evaluations, self._index, self._problem = evaluations, evaluations.index, evaluations.problem
        self._unsettled: Counter[tuple[Point, int]] = Counter()  # simulations, by point and repetition

    @property
    def points(self) -> int:
        """The number of points under way."""
        return len(self._unsettled)

    @property
    def capacity(self) -> int:
        """The number of points under way at which no worker is idle. Their last simulations need few workers."""
        idle_workers = self.simulations.capacity - self._unsettled.total()
        return self.points + math.ceil(idle_workers / self._problem.cases.simulations)

    def submit(self, parameters: ParameterValues, repetition: int = 0) -> None:
        has_failed = threading.Event()
        for details in self._index.missing(parameters, repetition):
            self._unsettled[self._problem.encoding.encode(parameters), repetition] += 1
            self.simulations.submit(parameters, has_failed, origin="confirm" if repetition else "run", **details)

    def plan(self, *, may_start: bool, remaining: float, expected_seconds: float) -> None:
        """As `Evaluator.plan`, with `remaining` in points."""
        remaining *= self._problem.cases.simulations
        self.simulations.plan(may_start=may_start, remaining=remaining, expected_seconds=expected_seconds)

    def collect(self, timeout: float) -> Iterator[Message]:
        """Yield notices, errors, and the search's points as they come back. Later repetitions only enter the index."""
        for message in self.simulations.collect(timeout):
            if not isinstance(message, Run | Withdrawn):
                yield message
            elif point := self._settle(message):
                yield point

    def _settle(self, message: Run | Withdrawn) -> Run | Withdrawn | None:
        repetition = self._index.repetition_of(message.replicate)
        key = self._problem.encoding.encode(message.parameters), repetition
        if isinstance(message, Run):
            self._evaluations.add_simulation(message)
        self._unsettled[key] -= 1
        if self._unsettled[key] > 0:
            return None
        del self._unsettled[key]
        if repetition:
            return None
        if self._problem.cases.is_plain:
            return message
        return self._index.result(message.parameters) or Withdrawn(message.parameters)
