"""Stored runs, judged by the present objective and constraints."""

from collections.abc import Collection, Iterable, Sized
from dataclasses import dataclass

import numpy as np

from rsdist.controller.front import RunFront
from rsdist.controller.points import SimulationIndex, simulations_of
from rsdist.method.arrays import MANY_OUTPUTS, Array
from rsdist.method.history.huge_values import HugeValue, HugeValues, extreme
from rsdist.problem.judgement import Judgement, Lengths
from rsdist.problem.parameters import Point
from rsdist.problem.problem import Problem
from rsdist.simulator.outcome import FailureKind
from rsdist.store.records import Run


@dataclass(frozen=True, slots=True)
class Evaluation(Judgement):
    """A stored run with its judgement."""

    run: Run
    # Of very many residuals, `values` keeps only the largest: the optimizer has them all. See `Evaluations.values_of`.
    is_abridged: bool = False


def evaluate(problem: Problem, run: Run) -> Evaluation:
    """Judge a run by itself, without comparing its lengths with those of others."""
    if run.outcome.failure is not None:
        return Evaluation(run, failure=run.outcome.failure, kind=run.outcome.kind)
    judgement = problem.judge(run.parameters, run.outcome.packed)
    fields = {name: getattr(judgement, name) for name in Judgement.__dataclass_fields__}
    if judgement.has_residuals and np.size(judgement.values) > MANY_OUTPUTS:
        fields.update(values=np.array([extreme(fields["values"])]), is_abridged=True)
    return Evaluation(run, **fields)


def has_unsized_vector(problem: Problem, run: Run) -> bool:
    """Whether only a comparison with the start point can tell that this run's vectors are whole."""
    return any(isinstance(run.outcome.packed.get(name), Sized) for name in problem.unsized_outputs)


class Evaluations:
    """The usable runs of a study, each with its judgement: the best or the front, and a look-up by point.

    A run here is a point's whole result. Where a point takes several simulations, `index` has those and joins them.

    The optimizer models each entry of the residuals and constraints, so these need the same lengths in every run.
    The start point sets them, and a run with others counts as failed. Until the start point has a result, the longest
    stand in, so that a truncated run cannot win. Either way, the order in which runs are added does not matter.

    A run with a huge value counts as failed too, by the optimizer's own rule.

    With fidelities, these are the runs of the last, and each of the `cheaper` ones has Evaluations of its own.
    """

    def __init__(self, problem: Problem, runs: Iterable[Run] = ()) -> None:
        self.problem = problem
        self.unusable = 0  # points that count, but have no value under the present study
        self.removals = 0  # how often runs were taken back
        self.huge: dict[int, HugeValue] = {}  # by the run's number
        self.index = SimulationIndex(problem)
        self.cheaper = [Evaluations(each) for each in problem.cheaper]
        self.simulated: set[int] = set()  # all that ran, whether their points are whole or not; but none that is shared
        points = [run for run in runs if self.add_simulation(run)]
        self._judge([evaluate(problem, run) for run in points or self.index.results()])

    @property
    def levels(self) -> list["Evaluations"]:
        """By the index of the fidelity."""
        return [*self.cheaper, self]

    @property
    def simulations(self) -> int:
        return sum(len(each.simulated) for each in self.levels)

    @property
    def count(self) -> int:
        return len(self.by_number) + self.unusable

    @property
    def best(self) -> Evaluation | None:
        """The best feasible run; with several objectives, the knee of the front."""
        if landmarks := self.front.landmarks:
            return landmarks.knee
        return self._leader if self._leader and self._leader.feasible else None

    @property
    def nearest(self) -> Evaluation | None:
        """The run that violates the constraints least, if none is feasible."""
        return None if self.best else self._leader

    @property
    def leaders(self) -> list[Evaluation]:
        """The runs that the user is given: the front, or else the best or the nearest to feasible."""
        return self.front.members or ([self._leader] if self._leader else [])

    @property
    def needs_start(self) -> bool:
        """Whether runs differ in their lengths, and the start point, which decides between them, has no result."""
        return self.misfits > 0 and self.at_start() is None

    def point_of(self, run: Run) -> Point:
        return self.problem.encoding.encode(run.parameters)

    def at(self, point: Point) -> Evaluation | None:
        return self._by_point.get(point)

    def at_start(self) -> Evaluation | None:
        return None if self.problem.start is None else self.at(self.problem.start)

    def add_simulation(self, run: Run) -> bool:
        """Count a simulation, and return whether it is a whole point of the search. If not, the index holds it."""
        if run.same_as is None:
            self.simulated.add(run.number)
        is_whole_point = self.problem.cases.is_plain and run.replicate == 1
        if not is_whole_point:
            self.index.add(run)
        return is_whole_point

    def add(self, run: Run) -> Evaluation:
        """Judge a whole point. If this changes `lengths` or which runs are `huge`, the earlier are judged again."""
        evaluation = evaluate(self.problem, run)
        is_misfit = evaluation.failure is None and evaluation.lengths != self.lengths
        changes_lengths = is_misfit and self._lengths_for([*self._judged_alone.values(), evaluation]) != self.lengths
        earlier, self.huge = self.huge, self._measure([evaluation])
        if changes_lengths or self.huge.keys() - {run.number} != earlier.keys():
            self._judge([*self._judged_alone.values(), evaluation])
            return self.by_number[run.number]
        return self._enter(evaluation)

    def take_in(self, simulations: Iterable[Run]) -> list[Evaluation]:
        """Add stored simulations, and return the points that they complete."""
        new = []
        for simulation in simulations:
            is_whole = self.add_simulation(simulation)
            run = simulation if is_whole else self.index.result(simulation.parameters)
            if run is not None and run.number not in self.by_number and (is_whole or not self.at(self.point_of(run))):
                new.append(self.add(run))
        return new

    def to_tell(self, number: int) -> Evaluation:
        """A huge value is told as it is, so that the optimizer can take the run back in if later ones bear it out."""
        return self._judged_alone[number] if number in self.huge else self.by_number[number]

    def values_of(self, evaluation: Evaluation) -> float | Array:
        """All that the optimizer is told of the goal."""
        run = evaluation.run
        return (
            self.problem.goal.evaluate(run.parameters, run.outcome.packed) if evaluation.is_abridged else evaluation
        ).values

    def remove(self, numbers: Collection[int]) -> None:
        """Take these simulations away, and the points that they are part of."""
        self.removals += 1
        self.index.remove(numbers)
        self.simulated.difference_update(numbers)
        for level in self.cheaper:
            level.remove(numbers)
        judged = self._judged_alone.values()
        self._judge([each for each in judged if not any(run.number in numbers for run in simulations_of(each.run))])

    def _judge(self, evaluations: list[Evaluation]) -> None:
        self.lengths = self._lengths_for(evaluations)
        self.by_number: dict[int, Evaluation] = {}
        self.failed = 0
        self.misfits = 0  # the failed runs of FailureKind.LENGTH
        self.objective_count = len(self.problem.objective_names) or 1  # a function's first success tells
        self.front = RunFront[Evaluation](self.problem.ranking)  # empty with one objective
        self._leader: Evaluation | None = None  # the first by the ranking
        self._by_point: dict[Point, Evaluation] = {}
        self._judged_alone: dict[int, Evaluation] = {}  # before their lengths are compared
        self._huge_values = HugeValues()
        self.huge = self._measure(evaluations)
        for evaluation in evaluations:
            self._enter(evaluation)

    def _measure(self, evaluations: list[Evaluation]) -> dict[int, HugeValue]:
        for each in evaluations:
            if each.failure is None and each.lengths == self.lengths:
                self._huge_values.add(each.run.number, each.values, each.constraints, are_residuals=each.has_residuals)
        return self._huge_values.found()

    def _lengths_for(self, evaluations: list[Evaluation]) -> Lengths | None:
        worked = [each for each in evaluations if each.failure is None]
        if all(each.lengths == worked[0].lengths for each in worked):  # usually so; finding the start would load SciPy
            return worked[0].lengths if worked else None
        at_start = [each for each in worked if self.point_of(each.run) == self.problem.start]
        return max(at_start or worked, key=lambda each: (sum(each.lengths.values()), -each.run.number)).lengths

    def _enter(self, evaluation: Evaluation) -> Evaluation:
        run = evaluation.run
        self._judged_alone[run.number] = evaluation
        if evaluation.failure is None and self.lengths is not None and evaluation.lengths != self.lengths:
            failure = _describe_misfit(evaluation.lengths, self.lengths)
            evaluation = Evaluation(run, failure=failure, kind=FailureKind.LENGTH)
            self.misfits += 1
        elif huge := self.huge.get(run.number):
            failure = f"its {huge.role} is huge beside those of the other runs ({abs(huge.value):.6g} in size)"
            evaluation = Evaluation(run, failure=failure, kind=FailureKind.HUGE_VALUE)
        self.by_number[run.number] = evaluation
        point = self.point_of(run)
        if point not in self._by_point or self._by_point[point].failure is not None:
            self._by_point[point] = evaluation
        self.failed += evaluation.failure is not None
        self.objective_count = len(evaluation.objectives) or self.objective_count
        if self.objective_count > 1 and evaluation.feasible:
            self.front.add(run.number, evaluation)
        if evaluation.feasible or evaluation.violation > 0:
            self._leader = min(self._leader or evaluation, evaluation, key=self._rank)
        return evaluation

    def _rank(self, evaluation: Evaluation) -> tuple[tuple[int, float], int]:
        return self.problem.ranking.rank(evaluation), evaluation.run.number


def _describe_misfit(found: Lengths, expected: Lengths) -> str:
    name = next(name for name in {**found, **expected} if found.get(name) != expected.get(name))
    count = found.get(name, 0)
    return f"{name} has {count} value{'s' * (count != 1)} in this run instead of {expected.get(name, 0)}"
