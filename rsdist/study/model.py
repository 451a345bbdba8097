"""A study that has been checked, and what it makes of a run."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from rsdist.cluster.config import ClusterConfig
from rsdist.method.pieces import Pieces
from rsdist.method.settings import DEFAULT_TOLERANCE
from rsdist.problem.expressions import Undefined, Value
from rsdist.problem.goal import Array, Constraint, Goal, Lengths, joined
from rsdist.problem.parameters import Parameter
from rsdist.simulator.model import Simulator

_TRIAL_LENGTHS = (1000, 1001)  # any two that an index in an expression is unlikely to exceed


@dataclass(frozen=True)
class Stop:
    max_evals: int | None = None
    max_time: float | None = None  # seconds
    target: float | None = None  # in the user's sign
    tolerance: float = DEFAULT_TOLERANCE


@dataclass(frozen=True)
class Method:
    preset: str = "default"
    seed: int = 0
    schedule: Literal["async", "rounds"] = "async"
    restarts: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Assessment:
    failure: str | None = None
    objective: float = math.nan  # in the user's sign; for least squares, the sum of squares
    values: float | Array = math.nan  # what the optimizer is told: negated if maximized, or the residuals
    constraints: Array = field(default_factory=lambda: np.empty(0))  # on outputs; feasible at or below 0
    allowed: bool = False  # the bounds, the fixed values and the constraints on parameters hold
    lengths: Lengths = field(default_factory=dict)  # of the residuals and the constraints on outputs

    @property
    def feasible(self) -> bool:
        return self.allowed and not (self.constraints > 0).any()


@dataclass(frozen=True)
class Study:
    path: Path
    parameters: tuple[Parameter, ...]
    simulator: Simulator
    goal: Goal
    stop: Stop
    method: Method
    cluster: ClusterConfig
    sources: tuple[Path, ...] = ()  # the files that it was made from, its own too
    warnings: tuple[str, ...] = ()  # sentences about doubtful input, each with its place and a cure

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @property
    def maximize(self) -> bool:
        return self.goal.sense == "maximize"

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        return self.goal.constraints

    def goal_fingerprint(self) -> str:
        """A digest of the objective, the constraints and the data that they use."""
        return self.goal.fingerprint()

    def optimizer_arguments(self) -> dict[str, Any]:
        """All that `Optimizer` takes but `workers`. A point has every parameter, the fixed ones too."""
        steps = [parameter.step for parameter in self.parameters]
        return {
            "x0": [parameter.start for parameter in self.parameters],
            "radius": steps if any(steps) else None,
            "bounds": [(parameter.low, parameter.high) for parameter in self.parameters],
            "scale": [parameter.scale for parameter in self.parameters],
            "constraints": [{"type": "ineq", "fun": self._slack}] if self._parameter_constraints else [],
            "rounding": self._round,
            "tolerance": self.stop.tolerance,
            "preset": self.method.preset,
            "seed": self.method.seed,
            "restarts": self.method.restarts,
            "options": dict(self.method.options),
        }

    def assess(self, parameters: Mapping[str, float], outputs: Mapping[str, Any]) -> Assessment:
        """The objective and the constraints of one run. What is missing or undefined fails it."""
        try:
            values = self._values(parameters, outputs)
            excess, constraint_lengths = self.goal.output_excess(values)
            objective, told, residual_lengths = self.goal.objective(values)
        except Undefined as error:
            return Assessment(failure=str(error))
        in_bounds = all(each.low <= parameters.get(each.name, math.nan) <= each.high for each in self.parameters)
        allowed = in_bounds and not (self._parameter_constraints and self._parameter_excess(values).max() > 0)
        return Assessment(None, objective, told, excess, allowed, residual_lengths | constraint_lengths)

    def pieces(self, parameters: Mapping[str, float], outputs: Mapping[str, Any]) -> Pieces | None:
        """What the `abs`, `max` and `min` of the goal are made of, in a run that has not failed; None without any."""
        return self.goal.pieces(self._values(parameters, outputs)) if self.goal.has_kinks else None

    def outputs_of_any_length(self, *, reduced: bool) -> set[str]:
        """The outputs (`rows: all`, JSON) that an expression accepts at any length, since no data pins it.

        With `reduced`, those whose length does not show in the expression's value, as in mean(v). Else the others.
        """
        rules = self.simulator.outputs
        unsized = {name for name, rule in rules.items() if rule.json is not None or rule.rows == "all"}
        known: dict[str, Value] = {**dict.fromkeys([*self.names, *rules], np.float64("nan")), **self.goal.data}
        known |= {name: np.full(rule.rows, np.nan) for name, rule in rules.items() if isinstance(rule.rows, int)}
        trials = [known | dict.fromkeys(unsized, np.full(length, np.nan)) for length in _TRIAL_LENGTHS]
        found: set[str] = set()
        for expression in self.goal.expressions:
            with suppress(Undefined):
                is_reduced = len({expression.evaluate(values).size for values in trials}) == 1
                if is_reduced == reduced:
                    found |= unsized.intersection(expression.names.values())
        return found

    def constraint_values(self, parameters: Mapping[str, float], outputs: Mapping[str, Any]) -> list[Array]:
        """For each of `constraints`, its excess in this run: feasible at or below 0, NaN where it has no value."""
        values = self._values(parameters, outputs, strict=False)
        return [_excess_or(math.nan, constraint, values) for constraint in self.constraints]

    @cached_property
    def _parameter_constraints(self) -> dict[int, int]:
        """The number of entries of each constraint on parameters, by its index."""
        unknown: dict[str, Value] = {**self.goal.data, **dict.fromkeys(self.names, np.float64("nan"))}
        return {
            index: _excess_or(math.nan, constraint, unknown).size
            for index, constraint in enumerate(self.constraints)
            if not constraint.on_outputs
        }

    @cached_property
    def _used(self) -> list[str]:
        return sorted(self.goal.names - set(self.goal.data))

    def _values(
        self, parameters: Mapping[str, float], outputs: Mapping[str, Any], *, strict: bool = True
    ) -> dict[str, Value]:
        values: dict[str, Value] = dict(self.goal.data)
        for name in self._used:
            given = (outputs if name in self.simulator.outputs else parameters).get(name)
            if isinstance(given, float | int) and math.isfinite(given):
                values[name] = np.float64(given)
            elif (vector := np.asarray(given, dtype=float)).size and vector.ndim <= 1 and np.isfinite(vector).all():
                values[name] = vector
            elif strict:
                raise Undefined(f"the run has no {name}" if given is None else f"{name} is not a finite number")
        return values

    def _parameter_excess(self, values: Mapping[str, Value]) -> Array:
        """Where a constraint has no value, it counts as violated."""
        sizes = self._parameter_constraints
        return joined([_excess_or(math.inf, self.constraints[i], values, size) for i, size in sizes.items()])

    def _slack(self, x: Array) -> Array:
        """SciPy's sign: feasible at or above 0."""
        return -self._parameter_excess({**self.goal.data, **dict(zip(self.names, np.asarray(x, float), strict=True))})

    def _round(self, x: Array) -> Array:
        return np.array(list(self.simulator.round(dict(zip(self.names, map(float, x), strict=True))).values()))


def _excess_or(default: float, constraint: Constraint, values: Mapping[str, Value], size: int = 1) -> Array:
    try:
        return constraint.excess(values)
    except (Undefined, KeyError):
        return np.full(size, default)
