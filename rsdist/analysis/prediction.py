"""`rsdist predict`: the objective and the outputs at a point that has not been run, or why the runs cannot tell."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rsdist.controller.evaluations import Evaluations
from rsdist.method.engine import quiet_numerics
from rsdist.method.models.prediction import Declined, predict
from rsdist.parameter_values import ParameterValues

_MOST_OUTPUTS = 40  # each has a model of its own


class Estimated(NamedTuple):
    value: float
    error: float  # its standard error


@dataclass(frozen=True)
class Prediction:
    parameters: ParameterValues
    objectives: dict[str, Estimated | None]  # None where the model of that one is too poor
    outputs: dict[str, Estimated | None] = field(default_factory=dict)  # those that are one number
    refusal: str | None = None

    def to_json(self) -> dict[str, Any]:
        def part(index: int) -> dict[str, Any]:
            objectives, outputs = (
                {name: each and each[index] for name, each in group.items()}
                for group in (self.objectives, self.outputs)
            )
            several = {"objectives": objectives} if len(objectives) > 1 else {}
            return {"objective": next(iter(objectives.values())), **several, "outputs": outputs}

        return {
            "parameters": self.parameters,
            **part(0),
            "errors": None if self.refusal else part(1),
            "reason": self.refusal,
        }


class Predictor:
    def __init__(self, evaluations: Evaluations) -> None:
        self._problem, self._space = evaluations.problem, evaluations.problem.new_space()
        runs = list(evaluations.by_number.values())
        x = np.reshape([evaluations.point_of(each.run) for each in runs], (-1, len(self._problem.names)))
        runs = [each for each, belongs in zip(runs, self._space.belongs(x), strict=True) if belongs]
        self._z = self._space.to_search(x[self._space.belongs(x)])
        worked = [each.run.outcome.packed for each in runs if each.failure is None]
        self._names = [
            name for name in (worked[0] if worked else ()) if all(np.isscalar(each.get(name)) for each in worked)
        ]
        self._names = self._names[:_MOST_OUTPUTS]
        self._values = np.full((len(runs), len(self._problem.objective_names) + len(self._names)), np.nan)
        for row, each in enumerate(runs):
            if each.failure is None:
                self._values[row] = [*each.objectives, *(each.run.outcome.packed[name] for name in self._names)]

    def at(self, parameters: ParameterValues) -> Prediction:
        space, names = self._space, self._problem.objective_names
        z = space.to_search(np.array(self._problem.encoding.encode(parameters)))
        try:
            with quiet_numerics():
                means, errors = predict(self._z, self._values, z, space.levels.is_categorical[space.free])
        except Declined as reason:
            return Prediction(parameters, dict.fromkeys(names), refusal=str(reason))
        found = [
            None if np.isnan(mean) else Estimated(mean, error)
            for mean, error in zip(means[0].tolist(), errors[0].tolist(), strict=True)
        ]
        objectives, outputs = (
            dict(zip(names, found, strict=False)),
            dict(zip(self._names, found[len(names) :], strict=True)),
        )
        return Prediction(parameters, objectives, outputs)
