"""A class for each kind of parameter. Each knows its values, and how they enter the optimizer's vector."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import ClassVar

from rsdist.numerals import exactly
from rsdist.parameter_values import ParameterValue
from rsdist.problem.catalogue import Column
from rsdist.simulator.inputs.formats import WritableValues

ANY_FLOAT = WritableValues()
_FINE_GRID = 10  # values in a first move; a sensitivity is given for a tenth of that move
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
    """A real number that the search varies between its bounds, or that is fixed where the two are equal.

    The other kinds derive from it. `start`, `low` and `high` are entries of the optimizer's vector, which for a number
    is the number itself. In a study they lie on the grid, so the simulator can be given each exactly.
    """

    is_discrete: ClassVar[bool] = False
    is_ordered: ClassVar[bool] = True

    name: str
    start: float
    low: float = -math.inf
    high: float = math.inf
    scale: str = "linear"
    step: float | None = None  # the size of the first moves; None leaves it to the optimizer
    grid: WritableValues = ANY_FLOAT  # the values that it can take

    @property
    def fixed(self) -> bool:
        return self.low == self.high

    @property
    def has_derivative(self) -> bool:
        return not self.is_discrete

    @property
    def start_value(self) -> ParameterValue:
        return self.decode(self.start)

    def encode(self, value: ParameterValue) -> float:
        return float(value)

    def decode(self, entry: float) -> ParameterValue:
        """The user's value. An entry between two allowed values stays between them, if the kind has an order."""
        return entry

    def understands(self, value: ParameterValue) -> bool:
        """Whether a run with this value can be placed and judged, even if the value is not allowed."""
        return not isinstance(value, str)

    def fault(self, value: ParameterValue) -> str | None:
        """Why the value is not allowed, as in "is above its max of 3", or None if it is."""
        entry = self.encode(value)
        if self.fixed:
            is_same = math.isclose(entry, self.start, rel_tol=_SAME_FIXED_VALUE)
            return None if is_same else f"is not its fixed value of {_shown(self.start_value)}"
        if entry > self.high:
            return f"is above its max of {_shown(self.high)}"
        if not entry >= self.low:
            return f"is below its min of {_shown(self.low)}"
        return "is not above 0, as its log scale needs" if entry <= 0 and self.scale == "log" else None

    def around(self, entry: float) -> list[float]:
        """This entry and the allowed ones beside it, in order; every choice, for a choice; none for a real number."""
        return []


@dataclass(frozen=True)
class Integer(Parameter):
    """A whole number: `integer: true`, or one whose format writes nothing else."""

    is_discrete = True

    is_rounded_real: bool = False  # only its format makes it whole

    @property
    def has_derivative(self) -> bool:
        """`{{ E:d }}` may be a modulus rather than a count. Holding it would understate the others' standard errors."""
        span = self.high - self.low
        first_move = self.step or (span / 10 if math.isfinite(span) else abs(self.start) / 3)
        return self.is_rounded_real and first_move >= _FINE_GRID * self.spacing

    @property
    def spacing(self) -> int:
        return int(self.grid.resolution) if isinstance(self.grid, Multiples) else 1

    def decode(self, entry: float) -> ParameterValue:
        return int(entry) if entry % 1 == 0 else entry

    def fault(self, value: ParameterValue) -> str | None:
        wanted = "a whole number" if self.spacing == 1 else f"a multiple of {self.spacing}"
        return super().fault(value) or (f"is not {wanted}" if float(value) % self.spacing else None)

    def around(self, entry: float) -> list[float]:
        near = (entry - self.spacing, entry, entry + self.spacing)
        return [each for each in near if self.fault(each) is None]


@dataclass(frozen=True)
class Category(Integer):
    """A whole number whose order means nothing: `categorical` in Python."""

    is_ordered = False

    def around(self, entry: float) -> list[float]:
        return [float(each) for each in range(int(self.low), int(self.high) + 1)]


@dataclass(frozen=True, kw_only=True)
class FromList(Parameter):
    """What a listed number and a choice share. Either may be the key to a row of a table."""

    is_discrete = True

    values: tuple[ParameterValue, ...]  # all that are listed; the bounds may leave some out
    source: str = ""  # the table's file name
    goal_columns: Mapping[str, Column] = field(default_factory=dict)  # those that the goal uses
    input_columns: Mapping[str, Column] = field(default_factory=dict)  # those that the simulator's input depends on

    @cached_property
    def _by_entry(self) -> dict[float, ParameterValue]:
        return {self.encode(value): value for value in self.values}

    @cached_property
    def entries(self) -> list[float]:
        """The optimizer's entries for the values within the bounds."""
        return [entry for entry in self._by_entry if self.low <= entry <= self.high]

    def around(self, entry: float) -> list[float]:
        place = self.entries.index(entry)
        return self.entries[max(place - 1, 0) : place + 2] if self.is_ordered else self.entries

    def _not_listed(self) -> str:
        return f"is not in {self.source or 'its list'}"


@dataclass(frozen=True, kw_only=True)
class Listed(FromList):
    """One of a list of numbers: `values`, or a `table` by a column of numbers."""

    def decode(self, entry: float) -> ParameterValue:
        return self._by_entry.get(entry, entry)

    def understands(self, value: ParameterValue) -> bool:
        """A price, or whatever else the goal takes from the table, is not known for a row that is not there."""
        return super().understands(value) and (not self.goal_columns or value in self._by_entry)

    def fault(self, value: ParameterValue) -> str | None:
        return super().fault(value) if value in self._by_entry else self._not_listed()


@dataclass(frozen=True, kw_only=True)
class Choice(FromList):
    """One of several texts: `choices`, or a `table` by a column of text. The optimizer knows it by its index."""

    is_ordered = False

    @cached_property
    def _indices(self) -> dict[ParameterValue, float]:
        return {value: float(index) for index, value in enumerate(self.values)}

    def encode(self, value: ParameterValue) -> float:
        return self._indices[value]

    def decode(self, entry: float) -> ParameterValue:
        return self.values[min(max(round(entry), 0), len(self.values) - 1)]

    def understands(self, value: ParameterValue) -> bool:
        return value in self._indices

    def fault(self, value: ParameterValue) -> str | None:
        return super().fault(value) if value in self._indices else self._not_listed()


def _shown(value: ParameterValue) -> str:
    return value if isinstance(value, str) else exactly(value)
