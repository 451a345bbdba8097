"""The text of a formula or a constraint, made into an Expression or Inequalities.

An expression is checked against a short list of constructs when the study is loaded. None of them loops, and every
number is a float, so an evaluation takes a time in proportion to the text and the data.
"""

import ast
import math
import re
from collections.abc import Collection
from dataclasses import replace
from typing import cast

import numpy as np

from rsdist.errors import did_you_mean
from rsdist.numerals import MINUS_SIGN, UNSIGNED_NUMBER, to_float
from rsdist.problem.expressions import Expression, Inequality, call
from rsdist.problem.functions import (
    ARGUMENT_COUNTS,
    ARITHMETIC,
    COMPARISONS,
    FUNCTIONS,
    MAX_VECTOR,
)

MAX_LENGTH = 10_000
MAX_DEPTH = 200
CONSTANTS = {"pi": math.pi, "e": math.e}

OVER_CASES = "cases"  # cases(x) is the vector over the cases; a `Scope` writes it out
OVER_REPLICATES = "replicates"  # likewise
COLUMN = "column"  # pipe.price is parsed into column(pipe, "price"), which a `Scope` writes out too

QUOTED = r"""(?:"[^"]*"|'[^']*')"""  # a choice, as in metal == "steel"
_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"(?P<text>{QUOTED})|(?P<owner>{_NAME}|(?<=\]))\.(?P<own>{_NAME})(?!\w|\s*\()"
    rf"|(?P<number>{UNSIGNED_NUMBER})|(?P<name>{_NAME})(?P<bracket>\s*\()?|(?P<other>(?<![<>=!])=(?![=<>])|[<>=!]=|\s+|.)"
)
_SPELLINGS = {"^": "**", "=": "==", MINUS_SIGN: "-", "\u2264": "<=", "\u2265": ">="}
_KEYWORDS = ("if", "else", "and", "or", "not")
# Only after an operand, where no name can stand, so that a study may have a name `within` too.
_AFTER_OPERAND = r"(?<=[\w)\].])" + "".join(rf"(?<!\b{word})" for word in _KEYWORDS)
_WITHIN = re.compile(rf"(?P<comparison>.*){_AFTER_OPERAND} within\b ?(?P<tolerance>.+)")


def parse_expression(text: str, known: Collection[str], cases: Collection[str] = ()) -> Expression:
    """Raises ValueError, with the cause, unless `text` is a formula of the `known` names.

    With `cases`, a name may have one of them before it, as in cruise.cd.
    """
    parser = _Parser(text, known, cases)
    return Expression(parser.text, parser.checked(parser.tree))


def parse_condition(text: str, known: Collection[str]) -> Expression:
    """Comparisons joined by `and`, `or` and `not`. Its value is true or false."""
    parser = _Parser(text, known)
    return Expression(parser.text, parser.condition(parser.tree, 0))


def parse_inequality(text: str, known: Collection[str], cases: Collection[str] = ()) -> list[Inequality]:
    """One for each comparison in `text`, and two for each `==`. Raises ValueError, with the cause, if it has none."""
    text = " ".join(text.split())
    within = _WITHIN.fullmatch(text)
    parser = _Parser(within["comparison"] if within else text, known, cases)
    tolerance = replace(parse_expression(within["tolerance"], known, cases), text=text) if within else None
    tree = parser.tree
    if isinstance(tree, ast.BoolOp):
        either = "write `a <= 0 or b <= 0` as min(a, b) <= 0, and a limit that depends on a choice with where(...)"
        cure = either if isinstance(tree.op, ast.Or) else "list each comparison by itself"
        raise ValueError(f"a constraint has no `and` or `or`; {cure}")
    if not isinstance(tree, ast.Compare):
        raise ValueError(f"must be an inequality, such as {parser.text} <= 0, or an equality with ==")
    if within and not any(isinstance(sign, ast.Eq) for sign in tree.ops):
        raise ValueError("`within` is for an equality, as in `a == b within 0.01`; here, move the limit itself")
    sides = [Expression(text, parser.checked(side)) for side in (tree.left, *tree.comparators)]
    inequalities = []
    for left, sign, right in zip(sides, tree.ops, sides[1:], strict=False):
        if isinstance(sign, ast.Eq):
            for pair in ((left, right), (right, left)):
                inequalities.append(Inequality(*pair, is_strict=False, is_equality=True, tolerance=tolerance))
        elif isinstance(sign, ast.Lt | ast.LtE | ast.Gt | ast.GtE):
            smaller, larger = (left, right) if isinstance(sign, ast.Lt | ast.LtE) else (right, left)
            inequalities.append(Inequality(smaller, larger, is_strict=isinstance(sign, ast.Lt | ast.Gt)))
        else:
            raise ValueError("a constraint compares with <=, >=, <, > or ==")
    return inequalities


class _Parser:
    """Parses a formula with Python's parser, and allows only arithmetic.

    Names and numbers are swapped for aliases such as `v12` first, so that `lambda` can be a parameter and 1d-3 or 010
    a number. `checked` swaps them back.
    """

    def __init__(self, text: str, known: Collection[str], cases: Collection[str] = ()) -> None:
        if len(text) > MAX_LENGTH:
            raise ValueError(f"is longer than the limit of {MAX_LENGTH:,} characters")
        if (bare := re.sub(QUOTED, "", text)).count("(") != bare.count(")"):
            raise ValueError(f"the brackets of {text!r} do not match; in [...], quote an expression that has a comma")
        if "{{" in text:
            raise ValueError("an expression names a parameter as it is, without {{ }}")
        self.text, self._known, self._cases = " ".join(text.split()), known, cases
        self._leaves: dict[str, ast.expr] = {}  # the name or number that each alias stands for
        self._texts: dict[str, str] = {}  # or the quoted text, or the column's heading
        source = _TOKEN.sub(self._alias, self.text)
        try:
            self.tree = ast.parse(source.strip(), mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            cure = "; a product needs its *" if re.search(r"[\d)] ?[(a-zA-Z]|\w \w", self.text) else ""
            if "+/-" in self.text:
                cure = "; give a tolerance as in `a == b within 0.01`"
            raise ValueError(f"{self.text[:80]!r} is not a valid expression{cure}") from None

    def checked(self, node: ast.expr, depth: int = 0) -> ast.expr:
        """A copy of `node`, with lists and subscripts made into calls. Raises ValueError for what is not allowed."""
        if depth > MAX_DEPTH:
            raise ValueError(f"is nested deeper than the limit of {MAX_DEPTH} operations; use sum([a, b, ...])")
        depth += 1
        match node:
            case ast.Name(alias) if alias in self._leaves:
                return self._leaves[alias]
            case ast.Name(alias) if alias in self._texts:
                example = f'where(metal == "{self._texts[alias]}", a, b)'
                raise ValueError(f"text in quotes has no meaning but in a condition on a choice, as in {example}")
            case ast.Attribute(owner, alias) if alias in self._texts:
                return call(COLUMN, [self.checked(owner, depth), ast.Constant(self._texts[alias])])
            case ast.BinOp(left, sign, right) if type(sign) in ARITHMETIC:
                return ast.BinOp(self.checked(left, depth), sign, self.checked(right, depth))
            case ast.UnaryOp(ast.USub() | ast.UAdd() as prefix, operand):
                return ast.UnaryOp(prefix, self.checked(operand, depth))
            case ast.Call(ast.Name(name), arguments, []) if name in FUNCTIONS:
                allowed = ARGUMENT_COUNTS.get(name, (max(len(arguments), 1),))
                if len(arguments) not in allowed:
                    raise ValueError(
                        f"{name} takes {allowed[0]} argument{'s' * (allowed[0] > 1)}, not {len(arguments)}"
                    )
                first = self._by_entry(arguments[0], depth) if name == "where" else self.checked(arguments[0], depth)
                return call(name, [first, *(self.checked(each, depth) for each in arguments[1:])])
            case ast.Call(ast.Name(name), arguments, []) if name in (OVER_CASES, OVER_REPLICATES):
                if len(arguments) != 1:
                    raise ValueError(f"{name} takes one expression, as in sum({name}(weight * drag))")
                return call(name, [self.checked(arguments[0], depth)])
            case ast.List(items) if items:
                return call("join", [self.checked(each, depth) for each in items])
            case ast.Subscript(vector, where) if _is_condition(where):
                return call("select", [self.checked(vector, depth), self._by_entry(where, depth)])
            case ast.Subscript(vector, where):
                indices = [where.lower, where.upper, where.step] if isinstance(where, ast.Slice) else [where]
                return call("subscript", [self.checked(vector, depth), *(self._index(each, depth) for each in indices)])
            case ast.IfExp(test, body, other):
                return ast.IfExp(self.condition(test, depth), self.checked(body, depth), self.checked(other, depth))
            case ast.Compare():
                raise ValueError(
                    "a comparison belongs under `constraints`, or in `a if x > 0 else b`, where(...) or v[...]"
                )
            case ast.Tuple():
                cure = "write numbers with a decimal point, and a list as [a, b]"
                raise ValueError(f"has a comma outside a function's brackets; {cure}")
        raise ValueError(f"{self.text[:80]!r} has more than numbers, names, + - * / ** %, functions and [ ]")

    def condition(self, node: ast.expr, depth: int) -> ast.expr:
        match node:
            case ast.Compare(left, signs, others) if all(type(sign) in COMPARISONS for sign in signs):
                return ast.Compare(self._side(left, depth), signs, [self._side(each, depth) for each in others])
            case ast.BoolOp(sign, parts) if depth <= MAX_DEPTH:
                return ast.BoolOp(sign, [self.condition(each, depth + 1) for each in parts])
            case ast.UnaryOp(ast.Not() as negation, operand) if depth <= MAX_DEPTH:
                return ast.UnaryOp(negation, self.condition(operand, depth + 1))
        if node is self.tree:
            raise ValueError("must be a comparison, such as x > 0")
        raise ValueError("`if` needs a comparison, as in `a if x > 0 else b`")

    def _by_entry(self, node: ast.expr, depth: int) -> ast.expr:
        """A condition on vectors. Unlike that of an `if`, all its parts are evaluated."""
        match node if depth <= MAX_DEPTH else None:
            case ast.Compare(left, signs, others) if all(type(sign) in COMPARISONS for sign in signs):
                sides = [self._side(each, depth) for each in (left, *others)]
                return call("all", [call(COMPARISONS[type(each)], sides[i : i + 2]) for i, each in enumerate(signs)])
            case ast.BoolOp(sign, parts):
                name = "all" if isinstance(sign, ast.And) else "any"
                return call(name, [self._by_entry(each, depth + 1) for each in parts])
            case ast.UnaryOp(ast.Not(), operand):
                return call("not", [self._by_entry(operand, depth + 1)])
        raise ValueError("needs a condition such as `t > 0`, or several joined by `and` and `or`")

    def _side(self, node: ast.expr, depth: int) -> ast.expr:
        """One side of a comparison in a condition, which may be text."""
        is_text = isinstance(node, ast.Name) and node.id in self._texts
        return ast.Constant(self._texts[cast(ast.Name, node).id]) if is_text else self.checked(node, depth)

    def _index(self, written: ast.expr | None, depth: int) -> ast.expr:
        if written is None:
            return ast.Constant(None)
        sign, node = 1, written
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            sign, node = -1, node.operand
        match self._leaves.get(node.id) if isinstance(node, ast.Name) else None:
            case ast.Constant(float(value)) if value.is_integer() and value <= MAX_VECTOR:
                return ast.Constant(sign * int(value))
        if not any(isinstance(each, ast.Call | ast.Name) and not self._is_number(each) for each in ast.walk(node)):
            raise ValueError("an index must be a whole number, as in v[0] or v[2:5]")
        return self.checked(written, depth)

    def _is_number(self, node: ast.AST) -> bool:
        return isinstance(node, ast.Name) and isinstance(self._leaves.get(node.id), ast.Constant)

    def _alias(self, token: re.Match[str]) -> str:
        name, bracket, alias = token["name"], token["bracket"] or "", f"v{token.start()}"
        if token["text"]:
            self._texts[alias] = token[0][1:-1]
            return f"{alias} "
        if token["own"]:
            return self._dotted(alias, token["owner"], token["own"])
        if token["other"]:
            if token[0] in "\"'#\\`$;":
                raise ValueError(f"{token[0]} has no meaning in an expression")
            return _SPELLINGS.get(token[0], token[0])
        if name in _KEYWORDS and name not in self._known:
            return f" {name} {bracket}"
        if bracket and name not in FUNCTIONS and name not in (OVER_CASES, OVER_REPLICATES):
            cure = f"; for an entry write {name}[0], for a product {name} * (...)" if name in self._known else ""
            raise ValueError(f"unknown function {name}{cure or did_you_mean(name, FUNCTIONS)}")
        if bracket:
            return f" {name}("
        if name in self._known:
            self._leaves[alias] = ast.Name(name)
        elif name is None or name in CONSTANTS:
            number = np.float64(CONSTANTS[name] if name else to_float(token[0]))
            if not np.isfinite(number):
                raise ValueError(f"{token[0]} is too large a number")
            self._leaves[alias] = ast.Constant(number)
        else:
            follows_equals = re.search(r"(?<![<>])= ?\Z", self.text[: token.start()])
            is_compared = follows_equals and not did_you_mean(name, self._known)
            cure = f'; if it is a choice, write "{name}"' if is_compared else _nearest(name, self._known, "names")
            raise ValueError(f"unknown name {name}{cure}")
        return f"{alias} "

    def _dotted(self, alias: str, owner: str, own: str) -> str:
        """cruise.cd is one case's. In pipe.price and d[0].price, `own` is a column; the latter has no `owner` here."""
        is_of_case = owner in self._cases and (own in self._known or owner not in self._known)
        if is_of_case or (owner and owner not in self._known and self._cases):
            self._leaves[alias] = self._name_in_case(owner, own)
            return f"{alias} "
        if owner and owner not in self._known:
            raise ValueError(f"unknown name {owner}{_nearest(owner, self._known, 'names')}")
        self._leaves[alias], self._texts[f"{alias}c"] = ast.Name(owner), own
        return f"{alias if owner else ''}.{alias}c "

    def _name_in_case(self, case: str, name: str) -> ast.Name:
        if case not in self._cases:
            raise ValueError(f"{case}.{name}: there is no case {case}{_nearest(case, self._cases, 'cases')}")
        if name not in self._known:
            raise ValueError(f"unknown name {name}{_nearest(name, self._known, 'names')}")
        return ast.Name(f"{case}.{name}")


def _nearest(name: str, known: Collection[str], plural: str) -> str:
    return did_you_mean(name, known) or f"; the {plural} are {', '.join(list(known)[:20])}"


def _is_condition(node: ast.expr) -> bool:
    match node:
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not() | ast.Invert()):
            return True
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)  # so that the error says `and`
