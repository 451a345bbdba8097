"""The coefficients of an expression that is linear in the parameters."""

import ast
from collections.abc import Mapping

import numpy as np

from rsdist.method.arrays import Array
from rsdist.problem.expressions import Expression
from rsdist.problem.values import Undefined, Value


class _NotLinear(Exception):
    pass


@np.errstate(all="ignore")
def linear_form(
    expression: Expression, columns: Mapping[str, int], width: int, constants: Mapping[str, Value]
) -> Array | None:
    """A row for each entry that is no gap: `width` coefficients, and then a constant. None if it is not linear.

    `columns` has the place of each parameter that varies, and `constants` the data and the fixed parameters.
    """

    def form(node: ast.expr) -> Array:
        match node:
            case ast.Name(name) if name in columns:
                return np.eye(1, width + 1, columns[name])
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return -form(operand) if isinstance(sign, ast.USub) else form(operand)
            case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div() as sign, right):
                return _combined(form(left), sign, form(right))
            case ast.Call(ast.Name("join"), entries):
                return np.vstack(list(map(form, entries)))
            case ast.Call(ast.Name("sum" | "mean" as name), [vector]):
                rows = _without_gaps(form(vector))
                return np.asarray(rows.sum(axis=0, keepdims=True) / (len(rows) if name == "mean" else 1))
            case ast.Call(ast.Name("diff"), [vector]):
                return np.diff(form(vector), axis=0)
            case ast.Call(ast.Name("cumsum"), [vector]) if np.isfinite(rows := form(vector)).all():
                return np.cumsum(rows, axis=0)
            case ast.Call(ast.Name("subscript" | "select" as name), [vector, *indices]):
                rows = form(vector)  # the function itself says which entries it takes
                numbers = ast.Constant(np.arange(float(len(rows))))  # type: ignore[arg-type]
                taken = constant(ast.Call(ast.Name(name), [numbers, *indices], []))
                return np.asarray(rows[taken[~np.isnan(taken)].astype(int)])
        values = constant(node)
        return np.column_stack([np.zeros((len(values), width)), values])

    def constant(node: ast.expr) -> Array:
        try:
            return np.array(Expression(expression.text, node).evaluate(constants), dtype=float, ndmin=1)
        except (KeyError, Undefined, ValueError):  # KeyError: it has a name that varies
            raise _NotLinear from None

    try:
        rows = _without_gaps(form(expression.tree))
    except _NotLinear:
        return None
    return rows if len(rows) and np.isfinite(rows).all() else None


def _combined(left: Array, sign: ast.operator, right: Array) -> Array:
    if isinstance(sign, ast.Add | ast.Sub):
        return left + right if isinstance(sign, ast.Add) else left - right
    if not np.nan_to_num(right[:, :-1]).any():
        return left * right[:, -1:] if isinstance(sign, ast.Mult) else left / right[:, -1:]
    if isinstance(sign, ast.Mult) and not np.nan_to_num(left[:, :-1]).any():
        return left[:, -1:] * right
    raise _NotLinear


def _without_gaps(rows: Array) -> Array:
    return rows[~np.isnan(rows).any(axis=1)]
