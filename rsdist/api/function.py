"""A Python function as a simulator: calling it, here or in a worker, and making sense of what it returns."""

import pickle
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from rsdist.cluster.tasks import worker_label
from rsdist.controller.attempts import Work
from rsdist.controller.status import counted
from rsdist.errors import RsdistError
from rsdist.method.arrays import Array
from rsdist.method.geometry.constraints import Constraints
from rsdist.method.history.bands import Sides, as_bands, sides_after
from rsdist.method.settings import MAX_OBJECTIVES
from rsdist.parameter_values import ParameterValue
from rsdist.problem.fit import Fit, ResidualGroup
from rsdist.problem.goal import sum_of_squares
from rsdist.problem.judgement import Defined, Judgement, Lengths, Ranking
from rsdist.problem.parameters import Encoding, Point
from rsdist.problem.values import Value
from rsdist.simulator.outcome import FailureKind, Outcome, Outputs, PackedOutputs
from rsdist.store.records import Simulation

_RETURNS = (
    'fun must return a number, a vector of residuals, or a mapping with "objective", "objectives" or "residuals", '
    'and any "constraints" and "equalities"'
)


@dataclass(frozen=True)
class UserFunction:
    """The user's `fun`. An exception fails the call, except at the start point, where it most likely means a bug."""

    fun: Callable[..., Any]
    encoding: Encoding
    start: Point
    stored_objectives: int | None = None  # how many the calls in the store have, if any of them succeeded
    needs_residuals: bool = False  # it was given arguments that only a fit has

    def __call__(self, simulation: Simulation) -> Outcome:
        x, started = self.encoding.encode(simulation.parameters), time.time()
        fidelity = () if simulation.fidelity is None else (int(simulation.fidelity),)
        try:
            outputs = _outputs_of(self.fun(np.array(x), *fidelity))
            if self.needs_residuals and "residuals" not in outputs:
                raise ValueError("loss, errors and sigma are for least squares; have fun return its residuals")
        except Exception as error:
            if x == self.start:
                raise
            return Outcome({}, f"{type(error).__name__}: {error}", FailureKind.EXCEPTION, started, time.time())
        for name, value in outputs.items():
            if not np.isfinite(value).all():
                return Outcome(
                    {}, f"fun returned NaN or infinity in its {name}", FailureKind.OUTPUT, started, time.time()
                )
        count = np.size(outputs.get("objectives", 0.0))
        if self.stored_objectives not in (None, count):
            cause = f"fun returned {counted(count, 'objective')}, and the calls in the store have"
            raise RsdistError(f"{cause} {self.stored_objectives}; give a changed function a new store")
        return Outcome(outputs, None, None, started, time.time())


@dataclass(frozen=True)
class FunctionGoal:
    """The `Goal` of `minimize`: the function's outputs are the objectives or the residuals, and the constraints."""

    encoding: Encoding
    on_x: Constraints
    fit: Fit = field(default_factory=Fit)
    ranking = Ranking()
    has_known_costs = False  # nothing is known of the function but by calling it

    @property
    def constrains_parameters(self) -> bool:
        return bool(self.on_x.inequalities)

    def evaluate(self, parameters: Mapping[str, ParameterValue], outputs: PackedOutputs) -> Judgement:
        vectors = {name: np.array(value, dtype=float, ndmin=1) for name, value in outputs.items()}
        values: float | Array
        if "residuals" in vectors:
            values = self.fit.softened(vectors["residuals"])
            objectives = [sum_of_squares(values)]
        elif "objectives" in vectors:
            values = vectors["objectives"]
            objectives = values.tolist()
        else:
            values = vectors["objective"].item()
            objectives = [values]
        lengths = {f'"{name}"': vector.size for name, vector in vectors.items() if vector.size}
        constraints = np.append(vectors.get("constraints", []), as_bands(vectors.get("equalities", np.zeros(0))))
        return Judgement(objectives=tuple(objectives), values=values, constraints=constraints, lengths=lengths)

    def residual_groups(self, parameters: Mapping[str, ParameterValue], outputs: PackedOutputs) -> list[ResidualGroup]:
        return [ResidualGroup("residuals", np.array(outputs["residuals"], dtype=float, ndmin=1))]

    def forecast_values(
        self, parameters: Mapping[str, ParameterValue], outputs: PackedOutputs
    ) -> dict[str, Value | None]:
        return {}

    def constraint_names(self, lengths: Lengths) -> list[str]:
        limits, equalities = (lengths.get(f'"{name}"', 0) for name in ("constraints", "equalities"))
        sides = [f"equalities[{side // 2}]" for side in range(2 * equalities)]
        return [f"constraints[{index}]" for index in range(limits)] + sides

    def equality_sides(self, parameters: Mapping[str, ParameterValue], outputs: PackedOutputs) -> Sides:
        return sides_after(*(np.size(outputs.get(name, ())) for name in ("constraints", "equalities")))

    def parameter_excess(self, parameters: Mapping[str, ParameterValue]) -> Array:
        return self.on_x.excess(np.array(self.encoding.encode(parameters)))

    def known_costs(self, parameters: Mapping[str, ParameterValue]) -> Array:
        return np.full(1, np.nan)

    def pieces(self, parameters: Mapping[str, ParameterValue], outputs: PackedOutputs) -> None:
        """None: any `abs` or `max` inside the function cannot be seen from here."""

    def defined_values(self, parameters: Mapping[str, ParameterValue], outputs: PackedOutputs) -> Defined:
        return {}


def _outputs_of(returned: object) -> Outputs:
    if not isinstance(returned, Mapping):
        # SciPy takes an array of one element for a number.
        return _outputs_of({"objective" if _numbers(returned).size == 1 else "residuals": returned})
    goal = returned.keys() - {"constraints", "equalities"}
    if goal not in ({"objective"}, {"objectives"}, {"residuals"}):
        raise TypeError(f"{_RETURNS} (its keys are {list(returned)})")
    outputs: Outputs = {name: _numbers(value).ravel().tolist() for name, value in returned.items()}
    if "objectives" in outputs:
        if not 1 <= (count := np.size(outputs["objectives"])) <= MAX_OBJECTIVES:
            raise TypeError(f'"objectives" must be 1 to {MAX_OBJECTIVES} numbers (it has {count})')
        if count == 1:
            outputs["objective"] = outputs.pop("objectives")
    if "objective" in outputs:
        if np.size(outputs["objective"]) != 1:
            cure = 'for a trade-off between several, name it "objectives"'
            raise TypeError(f'"objective" must be one number (it is {returned["objective"]!r}); {cure}')
        outputs["objective"] = _numbers(outputs["objective"]).item()
    if outputs.get("residuals") == []:
        raise TypeError("fun returned no residuals")
    return outputs


def _numbers(value: object) -> Array:
    try:
        if value is None or isinstance(value, str | bytes) or np.iscomplexobj(value):  # type: ignore[arg-type]
            raise TypeError
        return np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{_RETURNS} (it returned {value!r})") from None


class RemoteCalls(Work):
    """Calls of the function in Dask workers. It is pickled once here, and unpickled once in each worker."""

    def __init__(self, function: UserFunction) -> None:
        import cloudpickle

        try:
            self._pickled: bytes = cloudpickle.dumps(function)
        except Exception as error:
            raise TypeError(f"fun cannot be sent to workers, since it cannot be pickled: {error}") from error

    def task(self, simulation: Simulation) -> Callable[[], Outcome]:
        return partial(_call_in_worker, self._pickled, simulation)


def _call_in_worker(pickled: bytes, simulation: Simulation) -> Outcome:
    return replace(_unpickled(pickled)(simulation), worker=worker_label())


@lru_cache(maxsize=1)
def _unpickled(pickled: bytes) -> UserFunction:
    try:
        function: UserFunction = pickle.loads(pickled)
    except Exception as error:
        raise RsdistError(f"a worker cannot load fun: {type(error).__name__}: {error}") from error
    return function
