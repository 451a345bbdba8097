"""The parameters, and the one conversion between their values and the optimizer's vector."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

from rsdist.parameter_values import ParameterValue, ParameterValues
from rsdist.simulator.inputs.formats import WritableValues

Point = tuple[float, ...]  # a point as the optimizer's vector, in a form that can be a key

_ANY_FLOAT = WritableValues()
_SAME_FIXED_VALUE = 1e-10  # relative; the optimizer allows as much


@dataclass(frozen=True)
class Multiples(WritableValues):
    """The values of a parameter that has a `resolution`."""

    resolution: float = 1.0

    def round(self, value: float) -> float:
        steps = value / self.resolution
        # In decimal, so that 1003 steps of 0.001 are 1.003 and not 1.0030000000000001.
        return super().round(float(round(steps) * Decimal(repr(self.resolution))) if math.isfinite(steps) else value)


@dataclass(frozen=True)
class Parameter:
    """A number that the search varies between its bounds, or that is fixed where the two are equal.

    In a study, the start and the bounds lie on the grid, so the simulator can be given each exactly.
    """

    name: str
    start: float
    low: float = -math.inf
    high: float = math.inf
    scale: str = "linear"
    step: float | None = None  # the size of the first moves; None leaves it to the optimizer
    grid: WritableValues = _ANY_FLOAT  # the values that it can take

    @property
    def fixed(self) -> bool:
        return self.low == self.high

    def allows(self, value: float) -> bool:
        if self.fixed:
            return math.isclose(value, self.start, rel_tol=_SAME_FIXED_VALUE)
        return self.low <= value <= self.high and (value > 0 or self.scale != "log")


@dataclass(frozen=True)
class Encoding:
    """Takes the user's values to the optimizer's vector and back.

    The user, the simulator and the store know a point as values by name. The optimizer knows it as a vector of floats,
    here with an entry for each parameter, fixed or free. No other code relates the two, so a new kind of parameter
    needs only its entries in the vector, with their start, bounds and rounding.
    """

    parameters: tuple[Parameter, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    def encode(self, values: Mapping[str, ParameterValue]) -> Point:
        return tuple([float(values[name]) for name in self.names])

    def decode(self, point: Iterable[float]) -> ParameterValues:
        return dict(zip(self.names, map(float, point), strict=True))

    def allows(self, values: Mapping[str, ParameterValue]) -> bool:
        """Whether every parameter has a value, and one within its bounds."""
        return all(each.allows(float(values.get(each.name, math.nan))) for each in self.parameters)

    def round(self, point: Iterable[float]) -> Point:
        """The nearest point that the simulator can be given."""
        return tuple([each.grid.round(float(value)) for each, value in zip(self.parameters, point, strict=True)])

    def space_arguments(self) -> dict[str, Any]:
        """The arguments of `Optimizer` that describe the vector."""
        return {
            "x0": [each.start for each in self.parameters],
            "radius": [each.step for each in self.parameters],
            "bounds": [(each.low, each.high) for each in self.parameters],
            "scale": [each.scale for each in self.parameters],
            "rounding": self.round if any(each.grid is not _ANY_FLOAT for each in self.parameters) else None,
        }
