"""The optimization problem that a study and a call of `minimize` both come down to."""

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np

from rsdist.method.arrays import Array
from rsdist.method.geometry.equalities import LinearEqualities
from rsdist.method.history.bands import Sides
from rsdist.method.history.pieces import Pieces
from rsdist.method.history.problem import DeclaredProblem
from rsdist.method.settings import check_search
from rsdist.parameter_values import ParameterValue
from rsdist.problem.cases import Cases
from rsdist.problem.fidelities import Fidelity
from rsdist.problem.fit import Fit, ResidualGroup
from rsdist.problem.judgement import Defined, Judgement, Lengths, Ranking
from rsdist.problem.parameters import Encoding, Point
from rsdist.problem.values import Undefined, Value
from rsdist.simulator.outcome import FailureKind, PackedOutputs

if TYPE_CHECKING:
    from rsdist.method.engine import Engine
    from rsdist.method.geometry.constraints import Constraints
    from rsdist.method.geometry.space import Space

Schedule = Literal["async", "rounds"]

_MOST_REMEMBERED = 500_000  # entries of vectors; about 30 MB


class Goal(Protocol):
    """What is asked of a point: a study's expressions, or the values that a Python function returns.

    `outputs` are those of the whole point: of all its cases, by names such as cruise.cd.
    """

    @property
    def ranking(self) -> Ranking: ...

    @property
    def fit(self) -> Fit: ...

    @property
    def constrains_parameters(self) -> bool: ...

    def evaluate(self, parameters: Mapping[str, ParameterValue], outputs: PackedOutputs) -> Judgement:
        """All of the judgement but `allowed`, which `Problem.judge` adds. Raises Undefined if there is no value."""

    def residual_groups(self, parameters: Mapping[str, ParameterValue], outputs: PackedOutputs) -> list[ResidualGroup]:
        """Of a point whose judgement has residuals: those, in the same order, before the loss."""

    def forecast_values(
        self, parameters: Mapping[str, ParameterValue], outputs: PackedOutputs
    ) -> dict[str, Value | None]:
        """None for a forecast that has no value at this point."""

    def constraint_names(self, lengths: Lengths) -> list[str]:
        """For each entry of the `constraints` of a judgement with these lengths."""

    def equality_sides(self, parameters: Mapping[str, ParameterValue], outputs: PackedOutputs) -> Sides:
        """The pairs among the `constraints` of this point's judgement that are the two sides of an equality."""

    def parameter_excess(self, parameters: Mapping[str, ParameterValue]) -> Array:
        """The values of the constraints on parameters alone, feasible at or below 0."""

    @property
    def has_known_costs(self) -> bool: ...

    def known_costs(self, parameters: Mapping[str, ParameterValue]) -> Array:
        """For each objective, its cost if that needs no output and is defined here, or else NaN."""

    def pieces(self, parameters: Mapping[str, ParameterValue], outputs: PackedOutputs) -> Pieces | None:
        """The smooth pieces of any `abs`, `max` and `min`, at a point that has a value."""

    def defined_values(self, parameters: Mapping[str, ParameterValue], outputs: PackedOutputs) -> Defined:
        """The values that are worked out to be shown beside the outputs."""


@dataclass(frozen=True)
class _OfVector:
    """A function of the user's values as one of the optimizer's vector. A discrete search repeats its calls."""

    function: Callable[[Mapping[str, ParameterValue]], Array]
    encoding: Encoding
    known: dict[Point, Array] = field(default_factory=dict)

    def __call__(self, x: Array) -> Array:
        point = tuple(x.tolist())
        if not self.encoding.discrete:
            return self.function(self.encoding.decode(point))
        if point not in self.known:
            if len(self.known) * len(point) > _MOST_REMEMBERED:
                self.known.clear()
            self.known[point] = self.function(self.encoding.decode(point))
        return self.known[point].copy()


@dataclass(frozen=True)
class Problem:
    """The parameters, the goal, and the settings of the search.

    It knows nothing of how a point is simulated or stored. The controller takes from it an optimizer, the conversion
    between that optimizer's vectors and the user's values, and the judgement of each point.
    """

    encoding: Encoding
    goal: Goal
    fingerprint: str  # of the goal and of how outputs are read; a saved search goes on only if this is unchanged
    method: Mapping[str, Any]  # the arguments of `Engine` that do not describe the parameters
    cure_for_length: Callable[[str], str]  # what to tell a user whose output of this name differs in length
    equalities: LinearEqualities | None = None  # on the optimizer's vector; the goal's `parameter_excess` has the rest
    constraints: "Constraints | None" = None  # all on that vector, if they were given so and not as expressions
    workers: int = 1  # simulations at once
    cases: Cases = field(default_factory=Cases)
    confirm: int = 0  # how often the best point is repeated at the end
    objective_names: tuple[str, ...] = ()  # none for a function, since only its results show how many it has
    search: str = "local"  # or "global", or "sample"
    schedule: Schedule = "async"
    max_evals: int | None = None
    max_time: float | None = None
    target: float | None = None
    unsized_outputs: frozenset[str] = frozenset()  # their lengths decide those of the residuals or constraints
    outputs_of_free_length: frozenset[str] = frozenset()  # their lengths are meant to differ between runs
    warnings: tuple[str, ...] = ()  # about the study itself
    fidelity: Fidelity | None = None
    cheaper: tuple["Problem", ...] = ()  # the same problem at each of the other fidelities, the cheapest first

    @property
    def names(self) -> tuple[str, ...]:
        return self.encoding.names

    @property
    def ranking(self) -> Ranking:
        return self.goal.ranking

    @property
    def has_front(self) -> bool:
        """Whether it is known to have several objectives."""
        return len(self.objective_names) > 1

    @property
    def points_at_once(self) -> int:
        """The fewest points whose simulations keep all workers busy."""
        return math.ceil(self.workers / self.cases.simulations) if self.cases.simulations > 1 else self.workers

    @cached_property
    def start(self) -> Point | None:
        """The start as it is simulated. None if no point meets the constraints on parameters."""
        try:
            return tuple(self.new_engine().start.tolist())
        except ValueError:
            return None

    def judge(self, parameters: Mapping[str, ParameterValue], outputs: PackedOutputs) -> Judgement:
        """Judge a point by its outputs. A missing or undefined value fails it."""
        try:
            judgement = self.goal.evaluate(parameters, outputs)
        except Undefined as error:
            return Judgement(failure=str(error), kind=FailureKind.EXPRESSION)
        return replace(judgement, allowed=self.allows(parameters))

    def allows(self, parameters: Mapping[str, ParameterValue]) -> bool:
        """Whether each parameter can take its value, and together they meet the constraints on parameters."""
        allowed = self.encoding.allows(parameters)
        if allowed and self.goal.constrains_parameters:
            allowed = bool((self.goal.parameter_excess(parameters) <= 0).all())
        return allowed and self.meets_equalities(parameters)

    def meets_equalities(self, parameters: Mapping[str, ParameterValue]) -> bool:
        """Whether the linear equalities hold. Only the space knows to which digits they can."""
        if self.equalities is None:
            return True
        x = np.array([self.encoding.encode(parameters)])
        return self._space is not None and bool(self._space.meets_equalities(x)[0])

    @cached_property
    def _space(self) -> "Space | None":
        try:
            return self.new_space()
        except ValueError:  # no point meets the constraints
            return None

    def is_on_target(self, judgement: Judgement | None) -> bool:
        return judgement is not None and self.target is not None and self.ranking.reaches(judgement, self.target)

    def new_engine(self, objectives: int = 1) -> "Engine":
        """`objectives` is the number that the runs have, for a problem that does not name them."""
        from rsdist.method.engine import Engine, quiet_numerics  # SciPy is slow to load, and `status` does without

        if (count := len(self.objective_names) or objectives) > 1 and self.target is not None:
            raise ValueError(f"target is for one objective, and there are {count}; leave it out")
        check_search("local" if self.search == "sample" else self.search, self.method.get("restarts", 0), count)
        has_known_costs = self.goal.has_known_costs and self.search != "sample"  # a sample wants the dear points too
        known_costs = _OfVector(self.goal.known_costs, self.encoding) if has_known_costs else None
        with quiet_numerics():
            problem = DeclaredProblem(self.new_space(), count, known_costs, len(self.cheaper) + 1)
        budget = self.max_evals or sys.maxsize
        return Engine(problem, search=self.search, workers=self.points_at_once, budget=budget, **self.method)

    def new_space(self) -> "Space":
        from rsdist.method.geometry.levels import read_levels
        from rsdist.method.geometry.space import Space

        levels = read_levels(len(self.names), **self.encoding.level_arguments())
        return Space(**self._space_arguments(), levels=levels)

    def _space_arguments(self) -> dict[str, Any]:
        from scipy.optimize import LinearConstraint

        constraints: list[Any] = []
        if self.goal.constrains_parameters:
            slack = partial(_slack, self.goal)  # not a method, or a pickled optimizer would hold the whole study
            constraints.append({"type": "ineq", "fun": _OfVector(slack, self.encoding)})
        if self.equalities is not None:
            constraints.append(LinearConstraint(self.equalities.matrix, self.equalities.sides, self.equalities.sides))
        return self.encoding.space_arguments() | {"constraints": self.constraints or constraints}


def _slack(goal: Goal, parameters: Mapping[str, ParameterValue]) -> Array:
    """The constraints on parameters in SciPy's sign: feasible at or above 0."""
    return -goal.parameter_excess(parameters)
