"""Stored runs, judged by the present objective and constraints."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from rsdist.store.contents import Run

if TYPE_CHECKING:
    from rsdist.method.optimizer import Optimizer
    from rsdist.method.space import Space

Point = tuple[float, ...]
Array = NDArray[np.float64]
Schedule = Literal["async", "rounds"]

_NO_CONSTRAINTS: Array = np.zeros(0)
_DEFAULT_EVALUATIONS_PER_POINT = 200


@dataclass(frozen=True, slots=True)
class Evaluation:
    run: Run
    failure: str | None = None  # the simulator's, or an expression's
    kind: str | None = None
    objective: float = math.nan  # in the user's sign
    values: float | Array = math.nan  # what the optimizer is told
    constraints: Array = field(default_factory=lambda: _NO_CONSTRAINTS)  # on outputs
    feasible: bool = False


@dataclass(frozen=True)
class Problem:
    """What a study and a call of `minimize` have in common."""

    names: tuple[str, ...]
    optimizer_arguments: Mapping[str, Any]
    assess: Callable[[Run], Evaluation]  # is only given runs that did not fail
    goal: str  # a saved search goes on only if this is as it was
    workers: int = 1
    schedule: Schedule = "async"
    maximize: bool = False
    max_evals: int | None = None
    max_time: float | None = None
    target: float | None = None

    def new_optimizer(self) -> "Optimizer":
        from rsdist.method.optimizer import Optimizer  # SciPy is slow to load, and `status` does without

        return Optimizer(**self.optimizer_arguments, workers=self.workers)

    def new_space(self) -> "Space":
        from rsdist.method.space import Space

        names = ("x0", "radius", "bounds", "scale", "constraints", "rounding")
        return Space(**{name: self.optimizer_arguments.get(name) for name in names})

    def evaluate(self, run: Run) -> Evaluation:
        outcome = run.outcome
        return self.assess(run) if outcome.failure is None else Evaluation(run, outcome.failure, outcome.kind)

    def point(self, parameters: Mapping[str, float]) -> Point:
        return tuple([parameters[name] for name in self.names])


def default_budget(free_parameters: int) -> int:
    """Far more than convergence takes; it is there so that no study runs for ever by oversight."""
    return _DEFAULT_EVALUATIONS_PER_POINT * (free_parameters + 1)


class Evaluations:
    """All that the store holds, with the best and a way to look up a point."""

    def __init__(self, problem: Problem, runs: Iterable[Run] = (), unusable: int = 0) -> None:
        self._problem = problem
        self.unusable = unusable  # runs that count, but have no value under the present study
        self.by_number: dict[int, Evaluation] = {}
        self.failed = 0
        self.best: Evaluation | None = None
        self._by_point: dict[Point, Evaluation] = {}
        for run in runs:
            self.add(problem.evaluate(run))

    @property
    def count(self) -> int:
        return len(self.by_number) + self.unusable

    def add(self, evaluation: Evaluation) -> None:
        self.by_number[evaluation.run.number] = evaluation
        point = self._problem.point(evaluation.run.parameters)
        if point not in self._by_point or self._by_point[point].failure is not None:
            self._by_point[point] = evaluation
        self.failed += evaluation.failure is not None
        if evaluation.feasible and (self.best is None or self._rank(evaluation) < self._rank(self.best)):
            self.best = evaluation

    def _rank(self, evaluation: Evaluation) -> tuple[float, int]:
        return -evaluation.objective if self._problem.maximize else evaluation.objective, evaluation.run.number

    def at(self, point: Point) -> Evaluation | None:
        return self._by_point.get(point)

    def without(self, numbers: set[int]) -> "Evaluations":
        others = Evaluations(self._problem, unusable=self.unusable)
        for number, evaluation in self.by_number.items():
            if number not in numbers:
                others.add(evaluation)
        return others


def tell(optimizer: "Optimizer", problem: Problem, evaluations: Sequence[Evaluation]) -> None:
    """In one call, where a failed run is a row of NaN."""
    if not evaluations:
        return
    points = [problem.point(evaluation.run.parameters) for evaluation in evaluations]
    rows = [row for row, evaluation in enumerate(evaluations) if evaluation.failure is None]
    if not rows:
        optimizer.tell(points, np.full(len(points), np.nan))
        return
    example = evaluations[rows[0]]
    values = np.full((len(points), *np.shape(example.values)), np.nan)
    constraints = np.full((len(points), len(example.constraints)), np.nan)
    for row in rows:
        evaluation = evaluations[row]
        values[row], constraints[row] = evaluation.values, evaluation.constraints
    optimizer.tell(points, values, constraints)
