"""The one conversion between the parameters' values and the optimizer's vector."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rsdist.parameter_values import ParameterValue, ParameterValues
from rsdist.problem.kinds import ANY_FLOAT, FromList, Integer, Listed, Parameter
from rsdist.simulator.fingerprint import digest

Point = tuple[float, ...]  # a point as the optimizer's vector, in a form that can be a key


@dataclass(frozen=True)
class Encoding:
    """Takes the user's values to the optimizer's vector and back.

    The user, the simulator and the store know a point as values by name. The optimizer knows it as a vector of floats,
    with an entry for each parameter, fixed or free: a number as it is, and a choice by its index. No other code relates
    the two, so an index is never stored or shown.
    """

    parameters: tuple[Parameter, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @cached_property
    def discrete(self) -> tuple[Parameter, ...]:
        return tuple(each for each in self.parameters if each.is_discrete)

    @cached_property
    def _from_lists(self) -> list[FromList]:
        return [each for each in self.parameters if isinstance(each, FromList)]

    def encode(self, values: Mapping[str, ParameterValue]) -> Point:
        return tuple([each.encode(values[each.name]) for each in self.parameters])

    def decode(self, point: Iterable[float]) -> ParameterValues:
        return {each.name: each.decode(float(entry)) for each, entry in zip(self.parameters, point, strict=True)}

    def understands(self, values: Mapping[str, ParameterValue]) -> bool:
        """Whether a run with these values, one for each parameter, can be encoded and judged."""
        return all(each.understands(values[each.name]) for each in self.parameters)

    def allows(self, values: Mapping[str, ParameterValue]) -> bool:
        """Whether every parameter has a value, and one that it can take."""
        return all(each.name in values and each.fault(values[each.name]) is None for each in self.parameters)

    def row_values(self, values: Mapping[str, ParameterValue]) -> ParameterValues | None:
        """The catalogues' cells that the simulator's input depends on at this point, as in {"pipe.roughness": 130}."""
        return {
            f"{each.name}.{heading}": column.cells[values[each.name]]
            for each in self._from_lists
            for heading, column in each.input_columns.items()
            if values[each.name] in column.cells
        } or None

    def fingerprint(self) -> str:
        """A digest of the lists and of the columns that the goal uses. It is empty where there are none."""
        lists = [(each.values, [column.cells for column in each.goal_columns.values()]) for each in self._from_lists]
        return digest(repr(lists)) if lists else ""

    def round(self, point: Iterable[float]) -> Point:
        """The nearest point that the formats and resolutions allow."""
        return tuple([each.grid.round(float(value)) for each, value in zip(self.parameters, point, strict=True)])

    def space_arguments(self) -> dict[str, Any]:
        """The arguments of `Optimizer` that describe the vector, but for its levels."""
        is_rounded = any(each.grid is not ANY_FLOAT and not _has_levels(each) for each in self.parameters)
        return {
            "x0": [each.start for each in self.parameters],
            "radius": [each.step for each in self.parameters],
            "bounds": [(each.low, each.high) for each in self.parameters],
            "scale": [each.scale for each in self.parameters],
            "rounding": self.round if is_rounded else None,
        }

    def level_arguments(self) -> dict[str, Any]:
        """The arguments of `Optimizer` that say which entries are discrete."""
        indexed = list(enumerate(self.parameters))
        return {
            "integrality": [isinstance(each, Integer) and _has_levels(each) for each in self.parameters],
            "values": {index: each.values for index, each in indexed if isinstance(each, Listed)},
            "categorical": [index for index, each in indexed if not each.is_ordered],
        }


def _has_levels(parameter: Parameter) -> bool:
    """Whole multiples of 5, say, are left to the rounding, as any other `resolution` is."""
    return parameter.spacing == 1 if isinstance(parameter, Integer) else parameter.is_discrete
