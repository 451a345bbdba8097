"""Arithmetic on parameters, outputs and data, once it has been parsed: expressions and inequalities."""

import ast
import copy
import threading
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from simpleeval import SimpleEval

from rsdist.problem.cases import unqualified
from rsdist.problem.functions import (
    COMPARISONS,
    FUNCTIONS,
    INTERNAL_FUNCTIONS,
    OPERATORS,
)
from rsdist.problem.values import OnlyGaps, ShapeMismatch, Undefined, Value


class _Interpreter(threading.local):
    """Each thread keeps a SimpleEval of its own: it is slow to make, and holds the values while it evaluates."""

    def __init__(self) -> None:
        self.simple = SimpleEval(OPERATORS, FUNCTIONS | INTERNAL_FUNCTIONS, {})


_interpreter = _Interpreter()


@dataclass(frozen=True)
class Expression:
    """A formula that has been parsed and checked, and gives a number or a vector.

    Its syntax tree has the user's names, numbers as NumPy floats, and calls in place of lists and subscripts.
    """

    text: str  # as the user wrote it
    tree: ast.expr
    case: str | None = None  # if the text stands for an expression in each case: which of them this is

    @property
    def label(self) -> str:
        """What a message calls it."""
        return self.text if self.case is None else f"{self.text} in case {self.case}"

    @property
    def formula(self) -> str:
        """Its tree as text, for a part of an expression, which has no text of its own."""
        return ast.unparse(_AsWritten().visit(copy.deepcopy(self.tree)))

    @cached_property
    def names(self) -> list[str]:
        """The parameters, outputs and data that it uses."""
        return _names_in(self.tree)

    @cached_property
    def functions(self) -> set[str]:
        """The names of the functions that it calls."""
        called = (node.func for node in ast.walk(self.tree) if isinstance(node, ast.Call))
        return {each.id for each in called if isinstance(each, ast.Name)}

    @property
    def interpolated(self) -> list[str]:
        """The names in the series that it gives to `interp`."""
        names = []
        for node in ast.walk(self.tree):
            match node:
                case ast.Call(ast.Name("interp"), [_, times, values]):
                    names += _names_in(times) + _names_in(values)
        return names

    @property
    def has_condition(self) -> bool:
        """Whether unknown values may decide which numbers it computes with. A sum passes them over, as it does gaps."""
        has_if = any(isinstance(node, ast.IfExp) for node in ast.walk(self.tree))
        return has_if or not self.functions.isdisjoint({"join", "where", "select"})

    def uses(self, names: Collection[str]) -> bool:
        """Whether it has any of these names."""
        return any(name in names for name in self.names)

    def evaluate(self, values: Mapping[str, Value]) -> Value:
        """Raises Undefined if the result, or any intermediate result, is not finite. It is NaN at a gap in the data."""
        simple = _interpreter.simple
        simple.names = {name: values[name] for name in self.names}
        try:
            with np.errstate(all="raise", under="ignore"):
                result: Value = simple.eval(self.text, self.tree)
        except FloatingPointError as error:
            raise Undefined(str(error).replace("encountered in", "in").replace("scalar ", "")) from None
        return result

    def size(self, stand_ins: Mapping[str, Value]) -> int | None:
        """Its number of entries, if stand-ins for its names can tell. Raises ValueError if it never has a value."""
        if not all(name in stand_ins for name in self.names):
            return None
        where = "" if self.case is None else f"in case {self.case}, "
        try:
            return self.evaluate(stand_ins).size
        except ShapeMismatch as error:
            lengths = {name: stand_ins[name].size for name in self.names if stand_ins[name].ndim}
            listing = ", ".join(f"{name} has {size}" for name, size in list(lengths.items())[:20])
            raise ValueError(f"{where}{error}{f' ({listing})' if listing else ''}") from None
        except OnlyGaps:
            pass
        except Undefined as error:
            # NaN raises nothing, so the constants are to blame. But real runs may take the other branch of an `if`.
            if not self.has_condition:
                raise ValueError(f"{where}is undefined for every run: {error}") from None
        return None


class _AsWritten(ast.NodeTransformer):
    """Undoes what the parser has made of names, numbers, lists and subscripts."""

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Name(unqualified(node.id))

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        return ast.Name(
            f"{node.value:.10g}" if isinstance(node.value, float) else "" if node.value is None else str(node.value)
        )

    def visit_Call(self, node: ast.Call) -> ast.expr:
        operands = [self.visit(each) for each in node.args]
        signs = {name: sign for sign, name in COMPARISONS.items()}
        match node.func, operands:
            case ast.Name("join"), _:
                return ast.List(operands)
            case ast.Name("subscript" | "select"), [vector, index]:
                return ast.Subscript(vector, index)
            case ast.Name("subscript"), [vector, start, stop, step]:
                return ast.Subscript(vector, ast.Slice(start, stop, step if ast.unparse(step) else None))
            case ast.Name("all" | "any" as name), _:
                return ast.BoolOp(ast.And() if name == "all" else ast.Or(), operands) if operands[1:] else operands[0]
            case ast.Name(name), [left, right] if name in signs:
                return ast.Compare(left, [signs[name]()], [right])
        return ast.Call(node.func, operands, [])


def _names_in(node: ast.AST) -> list[str]:
    if isinstance(node, ast.Name):
        return [node.id]
    operands = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    return [name for operand in operands for name in _names_in(operand)]


@dataclass(frozen=True)
class Inequality:
    """`smaller <= larger`, or `<` if it is strict, whichever way round the user wrote it.

    An equality is two of these, one for each side, in which `smaller` may be the larger by the `tolerance`.
    """

    smaller: Expression
    larger: Expression
    is_strict: bool
    is_equality: bool = False
    tolerance: Expression | None = None

    @cached_property
    def difference(self) -> Expression:
        tree = ast.BinOp(self.smaller.tree, ast.Sub(), self.larger.tree)
        return replace(self.smaller, tree=ast.BinOp(tree, ast.Sub(), self.tolerance.tree) if self.tolerance else tree)

    def excess(self, values: Mapping[str, Value]) -> Value:
        """At or below 0 where the inequality holds."""
        difference = self.difference.evaluate(values)
        return np.nextafter(difference, np.inf) if self.is_strict else difference


def call(name: str, arguments: list[ast.expr]) -> ast.Call:
    return ast.Call(ast.Name(name), arguments, [])
