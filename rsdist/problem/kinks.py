"""Taking the `abs`, `max` and `min` of an expression apart, so that the optimizer can model the smooth pieces.

`max(a, b)` has a kink where a = b, which a smooth model cannot follow, but a and b are smooth. So the expression is
rewritten as a smooth part, plus and minus maxima of smooth pieces: abs(a) is max(a, -a), and min(a, b) is -max(-a, -b).
That passes through sums, products, quotients, `sum`, `mean`, and powers, roots, `exp` and logarithms of positive
values. Anything else stays one piece, with its kink. The pieces always give the expression's exact value.
"""

import ast
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rsdist.method.arrays import Array
from rsdist.method.history.bands import Sides, sides_among
from rsdist.method.history.pieces import PieceLayout, Pieces
from rsdist.problem.expressions import Expression
from rsdist.problem.functions import FUNCTIONS
from rsdist.problem.judgement import Ranking
from rsdist.problem.values import Value

KINKS = {"abs", "max", "min"}
_INCREASING = ("sqrt", "cbrt", "exp", "log", "ln", "log10", "log2", "log1p")  # for arguments above 0
_MOST_COMBINATIONS = 64  # of one piece from each of several maxima
_MOST_PIECES = 256  # of one maximum; past that, neighbouring entries of a vector share a piece


@dataclass(frozen=True)
class _Sum:
    """An expression's value, as `smooth` plus the maxima in `added` less those in `subtracted`.

    The value is a vector; a number has one entry.
    """

    smooth: Array  # (entries,)
    added: tuple[Array, ...] = ()  # each (entries, maxima, pieces)
    subtracted: tuple[Array, ...] = ()

    @property
    def is_smooth(self) -> bool:
        return not (self.added or self.subtracted)

    @property
    def value(self) -> Array:
        return np.asarray(self.smooth + _total(self.added) - _total(self.subtracted))

    def __neg__(self) -> "_Sum":
        return _Sum(-self.smooth, self.subtracted, self.added)

    def __add__(self, other: "_Sum") -> "_Sum":
        smooth = self.smooth + other.smooth
        both = _Sum(smooth, self.added + other.added, self.subtracted + other.subtracted)
        return both._with(smooth, lambda maxima: np.broadcast_to(maxima, (len(smooth), *maxima.shape[1:])))

    def _with(self, smooth: Array, change: Callable[[Array], Array]) -> "_Sum":
        return _Sum(smooth, tuple(map(change, self.added)), tuple(map(change, self.subtracted)))

    def times(self, factor: Array) -> "_Sum":
        if not (factor < 0).any():  # NaN, at a gap, has no sign
            return self._with(self.smooth * factor, lambda maxima: maxima * factor[:, None, None])
        return -self.times(-factor) if not (factor > 0).any() else _Sum(self.value * factor)

    def without_gaps(self) -> "_Sum":
        is_measured = ~np.isnan(self.value)
        return self._with(self.smooth[is_measured], lambda maxima: maxima[is_measured])

    def summed(self) -> "_Sum":
        return self._with(self.smooth.sum(keepdims=True), lambda maxima: maxima.reshape(1, -1, maxima.shape[2]))

    def as_maximum(self) -> Array:
        """The value as one maximum: an array (entries, pieces), with the value as each row's largest."""
        return np.asarray((self.smooth - _total(self.subtracted))[:, None] + _combinations(self.added))

    def through(self, function: Callable[..., Array]) -> "_Sum":
        """Apply a function that is monotonic above 0. Such a function of a maximum is a maximum or a minimum."""
        pieces = -(-self).as_maximum() if self.subtracted else self.as_maximum()
        if self.is_smooth or (pieces <= 0).any():
            return _Sum(function(self.value))
        keeps_order = (function(np.array([2.0])) >= function(np.array([1.0]))).all()
        return _maximum(function(pieces)) if keeps_order != bool(self.subtracted) else -_maximum(-function(pieces))


def _total(terms: Sequence[Array]) -> Any:
    return sum(maxima.max(axis=2).sum(axis=1) for maxima in terms)


def _combinations(terms: Sequence[Array]) -> Array:
    """A sum of maxima as one maximum, (entries, pieces), over every choice of one piece from each.

    Maxima that would make too many choices are added whole.
    """
    pieces = np.zeros((1, 1))
    for maxima in terms:
        count, size = maxima.shape[1:]
        is_alone = count == 1 and pieces.shape[1] == 1
        if not is_alone and math.log(pieces.shape[1]) + count * math.log(size) > math.log(_MOST_COMBINATIONS + 0.5):
            pieces = pieces + _total([maxima])[:, None]
            continue
        for index in range(count):
            pieces = (pieces[:, :, None] + maxima[:, None, index]).reshape(len(maxima), -1)
    return pieces


def _maximum(pieces: Array) -> _Sum:
    """The maximum of each row of `pieces`."""
    if pieces.shape[1] == 1:
        return _Sum(pieces[:, 0])
    if pieces.shape[1] > _MOST_PIECES:
        starts = np.linspace(0, pieces.shape[1], _MOST_PIECES, endpoint=False).astype(int)
        pieces = np.maximum.reduceat(pieces, starts, axis=1)
    return _Sum(np.zeros(len(pieces)), (pieces[:, None, :],))


def _largest(parts: Sequence[_Sum], *, over_entries: bool) -> _Sum:
    choices = [part.as_maximum() for part in parts]
    if over_entries:
        return _maximum(np.concatenate([pieces.ravel() for pieces in choices])[None])
    entries = max(map(len, choices))
    return _maximum(np.hstack([np.broadcast_to(pieces, (entries, pieces.shape[1])) for pieces in choices]))


def _take_apart(expression: Expression, values: Mapping[str, Value], lengths: list[int]) -> _Sum:
    """`lengths` gains those of the vectors that a `max` or `min` is taken of."""

    def items(node: ast.expr) -> list[_Sum]:
        """The entries of a list such as [a, b], or else the one vector; without gaps."""
        match node:
            case ast.Call(ast.Name("join"), entries):
                return [part for each in entries if (part := apart(each).without_gaps()).smooth.size]
        return [apart(node).without_gaps()]

    def apart(node: ast.expr) -> _Sum:
        branch = Expression(expression.text, node)
        match node if branch.functions & KINKS else None:
            case ast.UnaryOp(sign, operand):
                return -apart(operand) if isinstance(sign, ast.USub) else apart(operand)
            case ast.BinOp(left, sign, right) if (result := _combined(apart(left), sign, apart(right))) is not None:
                return result
            case ast.Call(ast.Name("abs"), [argument]):
                inner = apart(argument).value
                return _maximum(np.column_stack([inner, -inner]))
            case ast.Call(ast.Name("max" | "min" as name), arguments):
                parts = items(arguments[0]) if len(arguments) == 1 else list(map(apart, arguments))
                lengths.extend(len(part.smooth) for part in parts)
                if name == "max":
                    return _largest(parts, over_entries=len(arguments) == 1)
                return -_largest([-part for part in parts], over_entries=len(arguments) == 1)
            case ast.Call(ast.Name("sum" | "mean" as name), [argument]):
                parts = items(argument)
                total = sum((part.summed() for part in parts), _Sum(np.zeros(1)))
                return total.times(np.array([1 / sum(len(part.smooth) for part in parts) if name == "mean" else 1]))
            case ast.Call(ast.Name(name), [argument]) if name in _INCREASING:
                return apart(argument).through(FUNCTIONS[name])
        return _Sum(np.atleast_1d(branch.evaluate(values)))

    return apart(expression.tree)


def _combined(left: _Sum, sign: ast.operator, right: _Sum) -> _Sum | None:
    match sign:
        case ast.Add():
            return left + right
        case ast.Sub():
            return left + -right
        case ast.Mult():
            return right.times(left.value) if left.is_smooth else left.times(right.value)
        case ast.Div():
            return right.through(np.reciprocal).times(left.value) if left.is_smooth else left.times(1 / right.value)
        case ast.Pow() if right.is_smooth and len(right.smooth) == 1:
            return left.through(lambda base: base ** right.smooth[0])
    return None


@np.errstate(all="ignore")
def split_goal(
    objective: Expression | None,
    ranking: Ranking,
    excesses: Sequence[Expression],
    values: Mapping[str, Value],
    equalities: Sides = (),
) -> Pieces | None:
    """The pieces of the cost and of the constraints at one point, or None if one of them overflows.

    Least squares has no `objective` here, since each residual has its own model; its one piece is then 0.
    `equalities` are pairs among the `excesses`.
    """
    lengths: list[int] = []
    goal = ranking.cost(_Sum(np.zeros(1)) if objective is None else _take_apart(objective, values, lengths))
    first = goal.smooth - _combinations(goal.subtracted)[0]
    maxima = [maxima[0] for maxima in goal.added]
    constraints = []
    for excess in (_take_apart(each, values, lengths).without_gaps() for each in excesses):
        alternatives = _combinations(excess.subtracted)
        pieces = (excess.smooth[:, None] + _combinations(excess.added))[:, :, None] - alternatives[:, None, :]
        constraints.append(pieces.reshape(-1, alternatives.shape[1]))
    flat = np.concatenate([first, *(groups.ravel() for groups in (*maxima, *constraints))])
    # The sides of an equality with a kink come apart differently, so their pieces are no pairs.
    smooth = tuple(pair for pair in equalities if not excesses[pair[0]].functions & KINKS)
    sides = sides_among(smooth, list(map(len, constraints)))
    layout = PieceLayout(len(first), _group_sizes(maxima), _group_sizes(constraints), tuple(lengths), sides)
    return Pieces(flat, layout) if np.isfinite(flat).all() else None


def _group_sizes(tables: Sequence[Array]) -> tuple[int, ...]:
    return tuple(groups.shape[1] for groups in tables for _ in range(len(groups)))
