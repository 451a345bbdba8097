"""What an expression gives, and the errors for having no value."""

from typing import cast

import numpy as np
from numpy.typing import NDArray

from rsdist.parameter_values import ParameterValue

Value = np.float64 | NDArray[np.float64]


class Undefined(ArithmeticError):
    """An expression has no value at this point, as with the logarithm of a negative output."""


class ShapeMismatch(Undefined):
    """An expression cannot be evaluated because of the lengths of its vectors, whatever their values."""


class OnlyGaps(Undefined):
    """The length of a vector depends on values that are all NaN. Before any simulation, it is just not known yet."""


def as_value(parameter: ParameterValue) -> Value:
    """A parameter's value for an expression. Text passes for one, since a `Scope` lets only look-ups have it."""
    return cast(Value, np.str_(parameter)) if isinstance(parameter, str) else np.float64(parameter)


def check_lengths(*values: Value) -> None:
    """NumPy would stretch a vector of one entry, and so hide a table that came out short."""
    lengths = [value.size for value in values if value.ndim]
    for length in lengths[1:]:
        if length != lengths[0]:
            raise ShapeMismatch(f"it combines vectors of {lengths[0]} and {length} entries")


def without_gaps(value: Value) -> Value:
    """The entries that have a measurement, which may be none."""
    gaps = np.isnan(value)
    return np.asarray(value)[~gaps] if gaps.any() else value
