"""How expressions reduce vectors to numbers: whether a length matters, and whether there is a vector at all."""

import ast
from collections.abc import Iterator, Mapping
from contextlib import suppress

from rsdist.problem.expressions import Expression
from rsdist.problem.values import Undefined, Value

_EXTREMES = ("max", "min", "argmax", "argmin")
_OF_ALL_ENTRIES = ("sum", "mean", "std", "median", "norm", "len", "corr", "trapezoid")


def names_whose_length_matters(node: ast.AST, *, matters: bool = True) -> Iterator[str]:
    """It does not under max or min, in the series of `interp`, or for an entry that is counted from the start."""
    match node:
        case ast.Name(name):
            yield from [name] * matters
            return
        case ast.Call(ast.Name("interp"), [wanted, *series]):
            operands = [(wanted, matters), *((each, False) for each in series)]
        case ast.Call(ast.Name(function), [vector]) if function in _EXTREMES:
            operands = [(vector, False)]
        case ast.Call(ast.Name("subscript"), [vector, *indices]):
            reaches_end = len(indices) > 1 and isinstance(indices[1], ast.Constant) and indices[1].value is None
            from_end = any(isinstance(each, ast.Constant) and str(each.value).startswith("-") for each in indices)
            is_counted = from_end and (len(indices) == 1 or matters)
            operands = [(vector, is_counted or (reaches_end and matters)), *((each, False) for each in indices)]
        case ast.Call(ast.Name(function), arguments):
            operands = [(each, matters or function in _OF_ALL_ENTRIES) for each in arguments]
        case _:
            operands = [(each, matters) for each in ast.iter_child_nodes(node) if isinstance(each, ast.expr)]
    for operand, own in operands:
        yield from names_whose_length_matters(operand, matters=own)


def spreads_of_one_number(expression: Expression, stand_ins: Mapping[str, Value]) -> Iterator[tuple[str, Expression]]:
    """Each std, max or min in it whose one argument is a single number, with that argument."""
    for node in ast.walk(expression.tree):
        match node:
            case ast.Call(ast.Name("std" | "max" | "min" as function), [tree]):
                argument = Expression(expression.text, tree)
                with suppress(Undefined, KeyError):  # KeyError: only a simulation shows its length
                    if not argument.evaluate(stand_ins).ndim:
                        yield function, argument
