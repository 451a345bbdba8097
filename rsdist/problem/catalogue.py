"""The values that a parameter is chosen from, and the other columns of their table."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rsdist.method.arrays import Array
from rsdist.parameter_values import ParameterValue


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a catalogue: a cell for each value of the parameter, in the order of those values."""

    name: str  # empty if it is the parameter itself
    cells: Mapping[ParameterValue, ParameterValue]

    @cached_property
    def is_text(self) -> bool:
        return any(isinstance(cell, str) for cell in self.cells.values())

    def at(self, keys: Any) -> Any:
        """The numbers for one value of the parameter, or for a vector of them. NaN gives NaN.

        Between two rows of an ordered table they are interpolated, since the optimizer takes slopes there.
        """
        if self._curve is not None:
            return np.interp(keys, *self._curve)
        numbers = [self.cells.get(key, math.nan) for key in keys.ravel().tolist()]
        return np.array(numbers, dtype=float).reshape(keys.shape)[()]

    @cached_property
    def _curve(self) -> tuple[Array, Array] | None:
        if any(isinstance(key, str) for key in self.cells):
            return None
        return np.array(list(self.cells), dtype=float), np.array(list(self.cells.values()), dtype=float)


@dataclass(frozen=True)
class Catalogue:
    """What `values`, `choices` and `table` have in common: numbers in ascending order, or texts in the user's."""

    keys: tuple[ParameterValue, ...]  # a number is an int where the user wrote it so
    source: str = ""  # the table's file name, if there is one
    read_column: Callable[[str], Column] | None = None  # only a column that is used need be free of faults

    @property
    def is_text(self) -> bool:
        return isinstance(self.keys[0], str)

    @cached_property
    def own_column(self) -> Column:
        return Column("", {key: key for key in self.keys})
