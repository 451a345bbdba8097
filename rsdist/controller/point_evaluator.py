"""Between the loop, which deals in points, and the evaluator, which runs one simulation at a time."""

import math
import threading
from collections import Counter
from collections.abc import Iterator

from rsdist.controller.dispatch import Ended, Evaluator, Message
from rsdist.controller.evaluations import Evaluations
from rsdist.controller.requests import PointRequest


class PointEvaluator:
    """Submits those of a point's simulations that the store lacks, and hands the point back when all have ended.

    A request comes back through `collect` with one Run, or with none if some of its simulations did not start. Those
    that did are on disk, and are used when the point is asked for again.
    """

    def __init__(self, evaluator: Evaluator, evaluations: Evaluations) -> None:
        self.simulations = evaluator
        self._levels, self._problem = evaluations.levels, evaluations.problem
        self._unsettled: Counter[PointRequest] = Counter()  # the simulations of each that have not ended

    @property
    def capacity(self) -> int:
        """The number of points under way at which no worker is idle. Their last simulations need few workers."""
        idle_workers = self.simulations.capacity - self._unsettled.total()
        return len(self._unsettled) + math.ceil(idle_workers / self._problem.cases.simulations)

    def submit(self, request: PointRequest) -> None:
        parameters, has_failed = self._problem.encoding.decode(request.point), threading.Event()
        for details in self._levels[request.fidelity].index.missing(parameters, request.repetition):
            self._unsettled[request] += 1
            self.simulations.submit(request, parameters, has_failed, origin=request.purpose, **details)

    def plan(self, *, may_start: bool, remaining: float, expected_seconds: float) -> None:
        """As `Evaluator.plan`, with `remaining` in points."""
        remaining = math.inf if len(self._levels) > 1 and remaining > 0 else remaining  # cheap points are not counted
        remaining *= self._problem.cases.simulations
        self.simulations.plan(may_start=may_start, remaining=remaining, expected_seconds=expected_seconds)

    def collect(self, timeout: float) -> Iterator[Message]:
        """Yield notices and errors, and each request once all its simulations have ended."""
        for message in self.simulations.collect(timeout):
            if not isinstance(message, Ended):
                yield message
            elif whole := self._settle(message):
                yield whole

    def _settle(self, simulation: Ended) -> Ended | None:
        request, level = simulation.request, self._levels[simulation.request.fidelity]
        if simulation.run:
            level.add_simulation(simulation.run)
        self._unsettled[request] -= 1
        if self._unsettled[request] > 0:
            return None
        del self._unsettled[request]
        if self._problem.cases.is_plain:
            return simulation
        return Ended(request, level.index.result(self._problem.encoding.decode(request.point), request.repetition))
