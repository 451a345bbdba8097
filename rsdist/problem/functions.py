"""The functions and operators of expressions, on numbers and vectors."""

import ast
import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_VECTOR = 10_000_000

Value = np.float64 | NDArray[np.float64]


class Undefined(ArithmeticError):
    """An expression has no value at this point, as with the logarithm of a negative output."""


class ShapeMismatch(Undefined):
    """An expression cannot be evaluated because of the lengths of its vectors, whatever their values."""


def _paired(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """The function entry by entry, for two vectors of one length or a number with anything."""

    def apply(left: Any, right: Any) -> Any:
        # NumPy would stretch a vector of one entry, and so hide a table that came out short.
        if left.ndim and right.ndim and len(left) != len(right):
            raise ShapeMismatch(f"it combines vectors of {len(left)} and {len(right)} entries")
        return function(left, right)

    return apply


def _extreme(over_vector: Callable[[Any], Any], of_pair: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *values: over_vector(values[0]) if len(values) == 1 else reduce(_paired(of_pair), values)


def _join(*values: Any) -> Any:
    if sum(value.size for value in values) > MAX_VECTOR:
        raise ShapeMismatch(f"it makes a vector of more than {MAX_VECTOR:,} entries")
    return np.hstack(values)


def _subscript(vector: Any, *indices: int | None) -> Any:
    """vector[index], or vector[start:stop:step]."""
    try:
        part = vector[indices[0] if len(indices) == 1 else slice(*indices)] if vector.ndim else None
    except (IndexError, ValueError):
        part = None
    if part is None or not part.size:
        kind = f"a vector of {len(vector)}, whose first is [0]" if vector.ndim else "a number"
        raise ShapeMismatch(f"it asks for entries that are not there, in {kind}")
    return part


def _vectorized(function: Callable[[float], float]) -> Callable[[Any], Any]:
    return lambda value: np.vectorize(function, otypes=[float])(value)[()]


_FROM_NUMPY = (
    "abs sqrt cbrt exp expm1 log log10 log2 log1p sign floor ceil round "
    "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh degrees radians sum mean"
)
OF_ONE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _FROM_NUMPY.split()},
    "ln": np.log,
    "erf": _vectorized(math.erf),
    "erfc": _vectorized(math.erfc),
    "norm": lambda value: np.sqrt(np.sum(value * value)),
    "len": lambda value: np.float64(value.size),
}
OF_TWO = {"atan2": _paired(np.atan2), "hypot": _paired(np.hypot), "pow": _paired(operator.pow)}
_OF_MANY = {"min": _extreme(np.min, np.minimum), "max": _extreme(np.max, np.maximum)}
FUNCTIONS = OF_ONE | OF_TWO | _OF_MANY
BRACKETS = {"join": _join, "subscript": _subscript}  # what [a, b] and v[0] are parsed into


def _compared(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def apply(left: Any, right: Any) -> Any:
        if left.ndim or right.ndim:
            raise ShapeMismatch("its `if` compares a vector; reduce that with min or max")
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
