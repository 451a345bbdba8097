"""The functions and operators of expressions, on numbers and vectors."""

import ast
import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from rsdist.method.settings import EQUALITY_TOLERANCE
from rsdist.numerals import exactly
from rsdist.problem import series
from rsdist.problem.series import over_entries
from rsdist.problem.values import OnlyGaps, ShapeMismatch, Undefined, check_lengths

MAX_VECTOR = 10_000_000
DEFAULT_TOLERANCE_OF = "default_tolerance"  # the internal function of an equality's sides
LOOK_UP = "look_up"  # of a parameter's value in a column of its catalogue
ONE_REPLICATE = "one_replicate"  # its part of the vector that has an output of all replicates


def _paired(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """The function entry by entry, for two vectors of one length or a number with anything."""

    def apply(left: Any, right: Any) -> Any:
        check_lengths(left, right)
        return function(left, right)

    return apply


def _extreme(over_vector: Callable[[Any], Any], of_pair: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    over_vector = over_entries(over_vector)
    return lambda *values: over_vector(values[0]) if len(values) == 1 else reduce(_paired(of_pair), values)


def _join(*values: Any) -> Any:
    if not any(value.ndim for value in values):  # as for every vector of parameters, and much quicker than hstack
        return np.array(values)
    if sum(value.size for value in values) > MAX_VECTOR:
        raise ShapeMismatch(f"it makes a vector of more than {MAX_VECTOR:,} entries")
    return np.hstack(values)


def _subscript(vector: Any, *indices: Any) -> Any:
    """vector[index], or vector[start:stop:step]. An index is a whole number, None, or the result of a formula."""
    if len(indices) == 1 and vector.ndim and np.isnan(indices[0]).all():
        return indices[0]
    positions = [_position(each) if isinstance(each, np.generic | np.ndarray) else each for each in indices]
    try:
        part = vector[positions[0] if len(positions) == 1 else slice(*positions)] if vector.ndim else None
    except (IndexError, ValueError, OverflowError):
        part = None
    if part is None or not part.size:
        kind = f"a vector of {len(vector)}, whose first is [0]" if vector.ndim else "a number"
        raise ShapeMismatch(f"it asks for entries that are not there, in {kind}")
    return part


def _one_replicate(vector: Any, index: int, count: int) -> Any:
    return vector[index] if vector.size == count else vector.reshape(count, -1)[index]


def _position(index: Any) -> int:
    if index.ndim:
        raise ShapeMismatch("it has a vector as an index")
    if np.isnan(index):
        raise OnlyGaps("its slice ends at a gap")
    if index < 0 or not index.is_integer():  # argmax(v) - 1 must not wrap round to the last entry
        raise Undefined(f"it has the index {exactly(index)}, which is no whole number from 0 on")
    return int(index)


def _vectorized(function: Callable[[float], float]) -> Callable[[Any], Any]:
    return lambda value: np.vectorize(function, otypes=[float])(value)[()]


_FROM_NUMPY = (
    "abs sqrt cbrt exp expm1 log log10 log2 log1p sign floor ceil round "
    "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh degrees radians"
)
_OF_ONE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _FROM_NUMPY.split()},
    "ln": np.log,
    "erf": _vectorized(math.erf),
    "erfc": _vectorized(math.erfc),
    **{name: over_entries(getattr(np, name)) for name in ("sum", "mean", "std", "median")},
    "norm": over_entries(lambda value: np.sqrt(np.sum(value * value))),
    "len": series.count,
    "argmin": series.position_of(np.nanargmin),
    "argmax": series.position_of(np.nanargmax),
    "diff": series.diff,
    "cumsum": series.cumsum,
}
_OF_TWO = {"atan2": _paired(np.atan2), "hypot": _paired(np.hypot), "pow": _paired(operator.pow), "corr": series.corr}
_OF_THREE = {"interp": series.interp, "where": series.where}
_OF_MANY = {"min": _extreme(np.min, np.minimum), "max": _extreme(np.max, np.maximum)}
FUNCTIONS = _OF_ONE | _OF_TWO | _OF_THREE | _OF_MANY | {"trapezoid": series.trapezoid}
ARGUMENT_COUNTS: dict[str, tuple[int, ...]] = {  # for those that do not take any number
    **dict.fromkeys(_OF_ONE, (1,)),
    **dict.fromkeys(_OF_TWO, (2,)),
    **dict.fromkeys(_OF_THREE, (3,)),
    "trapezoid": (2, 1),
}


def _compared_by_entry(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """A condition on vectors is 1 where it holds, 0 where it does not, and NaN at a gap."""
    return _paired(lambda left, right: np.where(np.isnan(left) | np.isnan(right), np.nan, function(left, right))[()])


def _compared(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def apply(left: Any, right: Any) -> Any:
        if left.ndim or right.ndim:
            raise ShapeMismatch(
                "its `if` compares a vector; reduce that with min or max, or use where(condition, a, b)"
            )
        return function(left, right)

    return apply


ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow", ast.Mod: "mod"}
COMPARISONS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}
OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    **{node: _paired(getattr(operator, name)) for node, name in ARITHMETIC.items()},
    **{node: _compared(getattr(operator, name)) for node, name in COMPARISONS.items()},
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
}
INTERNAL_FUNCTIONS = {  # what [a, b], v[0], v[v > 0] and the conditions on vectors are parsed into
    "join": _join,
    "subscript": _subscript,
    "select": series.select,
    ONE_REPLICATE: _one_replicate,
    DEFAULT_TOLERANCE_OF: lambda *sides: EQUALITY_TOLERANCE * np.maximum(abs(sum(sides)) / len(sides), 1),
    LOOK_UP: lambda keys, column: column.at(keys),
    **{name: _compared_by_entry(getattr(operator, name)) for name in COMPARISONS.values()},
    "all": lambda *conditions: reduce(_paired(np.minimum), conditions),
    "any": lambda *conditions: reduce(_paired(np.maximum), conditions),
    "not": lambda condition: 1 - condition,
}
