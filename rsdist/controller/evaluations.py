"""Stored runs, judged by the present objective and constraints."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from rsdist.controller.status import counted
from rsdist.method.pieces import Pieces
from rsdist.store.records import Run

if TYPE_CHECKING:
    from rsdist.method.optimizer import Optimizer
    from rsdist.method.space import Space

Point = tuple[float, ...]
Array = NDArray[np.float64]
Lengths = Mapping[str, int]  # the number of entries of each vector that the optimizer is told, by its name
Schedule = Literal["async", "rounds"]

_NO_CONSTRAINTS: Array = np.zeros(0)
_NO_LENGTHS: Lengths = {}
_DEFAULT_EVALUATIONS_PER_POINT = 200

LENGTH_KIND = "length"  # of a failure: the run's vectors do not have the lengths that the start point's have


@dataclass(frozen=True, slots=True)
class Evaluation:
    run: Run
    failure: str | None = None  # the simulator's, or an expression's
    kind: str | None = None
    objective: float = math.nan  # in the user's sign
    values: float | Array = math.nan  # what the optimizer is told
    constraints: Array = field(default_factory=lambda: _NO_CONSTRAINTS)  # on outputs
    allowed: bool = False  # the bounds and the constraints on parameters hold
    lengths: Lengths = field(default_factory=lambda: _NO_LENGTHS)

    @property
    def violation(self) -> float:
        """The most by which it exceeds a constraint on outputs."""
        return float(self.constraints.max(initial=0)) if self.constraints.size else 0.0

    @property
    def feasible(self) -> bool:
        return self.allowed and self.violation == 0


@dataclass(frozen=True)
class Problem:
    """What a study and a call of `minimize` have in common."""

    names: tuple[str, ...]
    optimizer_arguments: Mapping[str, Any]
    assess: Callable[[Run], Evaluation]  # of one run by itself; is only given runs that did not fail
    goal: str  # a saved search goes on only if this is as it was
    cure_for_length: Callable[[str], str]  # what to tell a user whose output of this name differs in length
    workers: int = 1
    schedule: Schedule = "async"
    maximize: bool = False
    max_evals: int | None = None
    max_time: float | None = None
    target: float | None = None
    unsized_outputs: frozenset[str] = frozenset()  # their lengths decide those of the residuals or constraints
    warnings: tuple[str, ...] = ()  # about the study itself
    pieces: Callable[[Run], Pieces | None] = lambda run: None  # of a goal with kinks

    @cached_property
    def start(self) -> Point | None:
        """As it is simulated. None if no point meets the constraints on parameters."""
        with suppress(ValueError):
            return tuple(self.new_optimizer().start.tolist())
        return None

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

    def is_on_target(self, best: Evaluation | None) -> bool:
        if best is None or self.target is None:
            return False
        return best.objective >= self.target if self.maximize else best.objective <= self.target

    def has_unsized_vector(self, run: Run) -> bool:
        """Whether only a comparison with the start point can tell that this run's vectors are whole."""
        return any(isinstance(run.outcome.outputs.get(name), list) for name in self.unsized_outputs)

    def point(self, parameters: Mapping[str, float]) -> Point:
        return tuple([parameters[name] for name in self.names])


def default_budget(free_parameters: int) -> int:
    """Far more than convergence takes; it is there so that no study runs for ever by oversight."""
    return _DEFAULT_EVALUATIONS_PER_POINT * (free_parameters + 1)


class Evaluations:
    """All that the store holds, with the best run, the nearest to feasible, and a way to look up a point.

    The optimizer models each entry of the residuals and constraints, so these need the same lengths in every run.
    The start point sets them, and a run with others counts as failed. Until the start point has a result, the longest
    stand in, so that a truncated run cannot win. Either way, the order in which runs are added does not matter.
    """

    def __init__(self, problem: Problem, runs: Iterable[Run] = (), unusable: int = 0) -> None:
        self.problem = problem
        self.unusable = unusable  # runs that count, but have no value under the present study
        self._judge([problem.evaluate(run) for run in runs])

    @property
    def count(self) -> int:
        return len(self.by_number) + self.unusable

    @property
    def nearest(self) -> Evaluation | None:
        """The run that violates the constraints least, if none is feasible."""
        return None if self.best else self._least_violating

    @property
    def needs_start(self) -> bool:
        """Whether runs differ in their lengths, and the start point, which decides between them, has no result."""
        return self.misfits > 0 and self.at_start() is None

    def at(self, point: Point) -> Evaluation | None:
        return self._by_point.get(point)

    def at_start(self) -> Evaluation | None:
        return None if self.problem.start is None else self.at(self.problem.start)

    def add(self, run: Run) -> Evaluation:
        """If this changes `lengths`, the earlier runs are judged again."""
        evaluation = self.problem.evaluate(run)
        if evaluation.failure is None and evaluation.lengths != self.lengths:
            everything = [*self._unjudged.values(), evaluation]
            if self._lengths_for(everything) != self.lengths:
                self._judge(everything)
                return self.by_number[run.number]
        return self._enter(evaluation)

    def without(self, numbers: set[int]) -> "Evaluations":
        runs = [each.run for number, each in self.by_number.items() if number not in numbers]
        return Evaluations(self.problem, runs, self.unusable)

    def _judge(self, evaluations: list[Evaluation]) -> None:
        self.lengths = self._lengths_for(evaluations)
        self.by_number: dict[int, Evaluation] = {}
        self.failed = 0
        self.misfits = 0  # the failed runs of LENGTH_KIND
        self.best: Evaluation | None = None
        self._least_violating: Evaluation | None = None
        self._by_point: dict[Point, Evaluation] = {}
        self._unjudged: dict[int, Evaluation] = {}  # as each run is by itself, before its lengths are compared
        for evaluation in evaluations:
            self._enter(evaluation)

    def _lengths_for(self, evaluations: list[Evaluation]) -> Lengths | None:
        worked = [each for each in evaluations if each.failure is None]
        if all(each.lengths == worked[0].lengths for each in worked):  # and so SciPy is not loaded to find the start
            return worked[0].lengths if worked else None
        at_start = [each for each in worked if self.problem.point(each.run.parameters) == self.problem.start]
        return max(at_start or worked, key=lambda each: (sum(each.lengths.values()), -each.run.number)).lengths

    def _enter(self, evaluation: Evaluation) -> Evaluation:
        run = evaluation.run
        self._unjudged[run.number] = evaluation
        if evaluation.failure is None and self.lengths is not None and evaluation.lengths != self.lengths:
            evaluation = Evaluation(run, _describe_misfit(evaluation.lengths, self.lengths), LENGTH_KIND)
            self.misfits += 1
        self.by_number[run.number] = evaluation
        point = self.problem.point(run.parameters)
        if point not in self._by_point or self._by_point[point].failure is not None:
            self._by_point[point] = evaluation
        self.failed += evaluation.failure is not None
        if evaluation.feasible:
            self.best = min(self.best or evaluation, evaluation, key=self._rank)
        elif evaluation.violation > 0:
            self._least_violating = min(self._least_violating or evaluation, evaluation, key=_rank_by_violation)
        return evaluation

    def _rank(self, evaluation: Evaluation) -> tuple[float, int]:
        return -evaluation.objective if self.problem.maximize else evaluation.objective, evaluation.run.number


def _rank_by_violation(evaluation: Evaluation) -> tuple[bool, float, int]:
    return not evaluation.allowed, evaluation.violation, evaluation.run.number


def _describe_misfit(found: Lengths, expected: Lengths) -> str:
    name = next(name for name in {**found, **expected} if found.get(name) != expected.get(name))
    return f"{name} has {counted(found.get(name, 0), 'value')} in this run instead of {expected.get(name, 0)}"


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
    pieces = [None if evaluation.failure is not None else problem.pieces(evaluation.run) for evaluation in evaluations]
    optimizer.tell(points, values, constraints, _pieces=pieces)
