"""SciPy's forms of bounds and constraints, as plain arrays and one function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import matmul
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from rsdist.method.arrays import Array, Indices, Mask
from rsdist.method.geometry.equalities import EXACT, LinearEqualities, linear_parts, rows_without_room
from rsdist.method.settings import EQUALITY_TOLERANCE

# A rule of thumb:
_TIGHT_TOLERANCE = 1e-8  # of a nonlinear equality on an x that has all its digits; that takes no simulation


@dataclass(frozen=True)
class _Between:
    """low <= function(x) <= high, entry by entry. An infinite side is none."""

    function: Callable[[Array], Any]
    low: Any
    high: Any
    matrix: Array | None = None  # of a LinearConstraint

    def values(self, x: Array) -> Array:
        return np.asarray(self.function(x.copy()), dtype=float).ravel()

    def excess(self, x: Array) -> Array:
        values = self.values(x)
        if values.size not in self._sides:
            self._sides[values.size] = self._finite_sides(values.size)
        entries, signs, sides = self._sides[values.size]
        return signs * values[entries] - sides

    @cached_property
    def _sides(self) -> dict[int, tuple[Indices, Array, Array]]:
        """By the number of values. A search calls `excess` too often to work these out each time."""
        return {}

    def _finite_sides(self, size: int) -> tuple[Indices, Array, Array]:
        """For each, the entry that it limits, a sign that makes it an upper limit, and that limit."""
        entries, below, above = np.broadcast_arrays(np.arange(size), self.low, self.high)
        sides = np.concatenate([-below, above])
        is_finite = sides < np.inf
        return np.tile(entries, 2)[is_finite], np.repeat([-1.0, 1.0], len(entries))[is_finite], sides[is_finite]

    @property
    def has_sides(self) -> bool:
        return bool(np.any(np.greater(self.low, -np.inf)) or np.any(np.less(self.high, np.inf)))


@dataclass(frozen=True)
class _PresumedLinear:
    """Some entries of a function, which were linear wherever it was tried."""

    values: Callable[[Array], Array]
    entries: Mask
    rows: Array  # the coefficients of each, and its constant

    def is_linear_at(self, x: Array) -> bool:
        terms = self.rows * np.append(x, 1)
        return bool(
            (abs(self.values(x)[self.entries] - terms.sum(axis=1)) <= EXACT * abs(terms).sum(axis=1) + 1e-12).all()
        )


@dataclass(frozen=True)
class Constraints:
    """The constraints on x: linear equalities, and inequalities for all else. A curved equality is a thin band."""

    inequalities: tuple[_Between, ...] = ()
    equalities: LinearEqualities | None = None
    presumed: tuple[_PresumedLinear, ...] = ()

    def excess(self, x: Array) -> Array:
        """The inequalities' values: feasible at or below 0."""
        return np.concatenate([x[:0], *(each.excess(x) for each in self.inequalities)])

    def are_linear_at(self, x: Array) -> bool:
        """Whether the functions that were taken for linear equalities are so at x too."""
        return all(each.is_linear_at(x) for each in self.presumed)


def read_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    if bounds is None:
        return np.full(n, -np.inf), np.full(n, np.inf)
    try:
        if isinstance(bounds, Bounds):
            low, high = (np.broadcast_to(np.array(side, dtype=float), n) for side in (bounds.lb, bounds.ub))
        else:
            pairs = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in bounds]
            low, high = np.array(pairs, dtype=float).reshape(n, 2).T
    except (TypeError, ValueError):
        raise ValueError(f"bounds must be a Bounds, or one (low, high) pair for each of the {n} variables") from None
    for index in np.flatnonzero(~(low <= high)):
        raise ValueError(f"bounds[{index}]: low must not be above high (they are {low[index]} and {high[index]})")
    return low, high


def read_constraints(constraints: Any, x0: Array, low: Array, high: Array, *, is_rounded: bool = False) -> Constraints:
    """A function that must equal something is called between the bounds, to see whether it is linear."""
    if isinstance(constraints, Constraints):
        return constraints
    if constraints is None or isinstance(constraints, LinearConstraint | NonlinearConstraint | Mapping):
        constraints = [] if constraints is None else [constraints]
    parts = [_read_one(constraint, index, len(x0)) for index, constraint in enumerate(constraints)]
    parts, rows = _without_linear_equalities(parts, len(x0))
    presumed = []
    for index, part in enumerate(parts):
        if part.matrix is not None or not np.any(np.equal(part.low, part.high)):
            continue
        matrix, offsets, is_linear = linear_parts(part.values, x0, low, high)
        _, below, above = np.broadcast_arrays(offsets, part.low, part.high)
        is_linear &= below == above
        rows = np.vstack([rows, np.column_stack([matrix, below - offsets])[is_linear]])
        if is_linear.any():
            presumed.append(_PresumedLinear(part.values, is_linear, np.column_stack([matrix, offsets])[is_linear]))
        sizes = np.where(below == above, np.maximum(abs(below), 1), 0)
        least = 1e-12 * _size_of_terms(part.values, x0, low, high)  # large terms leave fewer digits
        tolerances = np.clip(np.inf if is_rounded else least, _TIGHT_TOLERANCE * sizes, EQUALITY_TOLERANCE * sizes)
        tolerances[is_linear] = np.inf
        parts[index] = replace(part, low=below - tolerances, high=above + tolerances)
    equalities = LinearEqualities(rows[:, :-1], rows[:, -1]) if len(rows) else None
    return Constraints(tuple(each for each in parts if each.has_sides), equalities, tuple(presumed))


def _size_of_terms(function: Callable[[Array], Array], x0: Array, low: Array, high: Array) -> Array:
    """The sum of |x| times the slope by it, for each entry."""
    here, share = function(x0), 1e-6
    changes = [abs(function(x.clip(low, high)) - here) for x in x0 * (1 - share * np.eye(len(x0)))]
    return np.asarray(np.nan_to_num(np.sum(changes, axis=0)) / share)


def _without_linear_equalities(parts: list[_Between], n: int) -> tuple[list[_Between], Array]:
    """The rest, and as rows [coefficients, side] what the LinearConstraints, alone or in pairs, leave no room in."""
    linear = {index: part.matrix for index, part in enumerate(parts) if part.matrix is not None}
    blocks = [
        sign * np.column_stack([matrix, side])
        for index, matrix in linear.items()
        for sign, side in ((-1, parts[index].low), (1, parts[index].high))
    ]
    rows = np.vstack([np.zeros((0, n + 1)), *blocks])
    is_equality = np.isfinite(rows[:, -1])
    is_equality[is_equality.copy()] = rows_without_room(rows[is_equality, :-1], rows[is_equality, -1])
    sides, rest = iter(np.split(is_equality, np.cumsum([len(each) for each in blocks]))), parts.copy()
    for index in linear:
        low, high = np.where(next(sides), -np.inf, parts[index].low), np.where(next(sides), np.inf, parts[index].high)
        rest[index] = replace(parts[index], low=low, high=high)
    rows = rows[is_equality]
    rows = rows * np.sign(np.take_along_axis(rows, (rows != 0).argmax(axis=1)[:, None], axis=1)) + 0.0
    return rest, rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]  # one for both sides


def _read_one(constraint: Any, index: int, n: int) -> _Between:
    if isinstance(constraint, LinearConstraint):
        given: Any = constraint.A
        matrix = np.array(given.toarray() if hasattr(given, "toarray") else given, dtype=np.float64)  # it may be sparse
        if matrix.shape[1] != n or not np.isfinite(matrix).all():
            raise ValueError(f"constraint {index}: A must be finite, with a column for each of the {n} variables")
        return _Between(partial(matmul, given), constraint.lb, constraint.ub, matrix)
    if isinstance(constraint, NonlinearConstraint):
        return _Between(constraint.fun, constraint.lb, constraint.ub)
    if isinstance(constraint, Mapping) and callable(constraint.get("fun")):
        kind = str(constraint.get("type")).lower()
        if kind in ("eq", "ineq"):
            function = partial(_with_arguments, constraint["fun"], constraint.get("args", ()))
            return _Between(function, 0, 0 if kind == "eq" else np.inf)
    raise ValueError(
        f"constraint {index} must be a LinearConstraint, a NonlinearConstraint or {{'type': 'ineq' or 'eq', 'fun': g}}"
    )


def _with_arguments(function: Callable[..., Any], arguments: Any, x: Array) -> Any:
    return function(x, *arguments)
