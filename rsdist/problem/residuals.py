"""The two sides of a residual: what was simulated, and the measurement that it is compared with."""

import ast
from collections.abc import Collection, Mapping
from contextlib import suppress

import numpy as np

from rsdist.method.arrays import Array
from rsdist.problem.expressions import Expression
from rsdist.problem.values import Undefined, Value


def residual_sides(term: Expression, data: Collection[str], values: Mapping[str, Value]) -> tuple[Array, Array] | None:
    """The simulated and the measured value behind each residual, or None if the term does not show them.

    `data` has the names of the measurements.
    """
    shape = np.atleast_1d(term.evaluate(values)).shape
    for sign, *sides in _comparisons(term, set(data)):
        with suppress(Undefined):  # in a branch of an `if` that this point does not take
            simulated, measured = np.broadcast_arrays(*(np.atleast_1d(side.evaluate(values)) for side in sides))
            if simulated.shape == shape:
                return -simulated if isinstance(sign, ast.Add) else simulated, measured
    return None


def _comparisons(term: Expression, data: set[str]) -> list[tuple[ast.operator, Expression, Expression]]:
    """The operations that compare a simulated value with a constant one, the likeliest to be the misfit first.

    In (a - data) / sigma that is the difference; in log(a / data) or a / data - 1 the ratio; in a - 20 the number.
    """
    found = []
    for depth, node in enumerate(ast.walk(term.tree)):
        if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub | ast.Div | ast.Add)):
            continue
        sides = Expression(term.text, node.left), Expression(term.text, node.right)
        for varying, constant in (sides, sides[::-1]):
            compares = data.issuperset(constant.names) and not data.issuperset(varying.names)
            if compares and (constant.names or isinstance(node.op, ast.Sub)):
                ranks = {ast.Sub: (0, depth), ast.Add: (1, depth), ast.Div: (2, -depth)}
                found.append((ranks[type(node.op)] if constant.names else (3, depth), (node.op, varying, constant)))
    return [comparison for _, comparison in sorted(found, key=lambda each: each[0])]


def sample_places(term: Expression) -> list[Expression]:
    """The times, or other places, at which the term interpolates a series."""
    found = []
    for node in ast.walk(term.tree):
        match node:
            case ast.Call(ast.Name("interp"), [places, *_]):
                found.append(Expression(term.text, places))
    return found
