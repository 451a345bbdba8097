"""Linear equalities, solved for some of the variables so that a search has only the others to vary."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from rsdist.method.arrays import EPSILON, TINY, Array, Indices, Mask, row_norms
from rsdist.method.geometry.equalities import EXACT, OUT_OF_BOUNDS, LinearEqualities, extremes, without_noise
from rsdist.method.geometry.lattice import Lattice
from rsdist.method.geometry.subproblem import shortest_move

# Rules of thumb:
_CANCELLED = 1e-11  # of a coefficient: if no more is left of it after a subtraction, that is rounding
_COARSE = 2e-3  # in first radii: on a finer grid, an equality may be off by the rounding of one variable
_SPARSEST = 12  # and on a coarser one too, unless at least one step in so many meets it exactly
_MOST_ROUNDING = 1e-2  # of the size of its terms


class Variables(NamedTuple):
    """What decides which variables are solved for."""

    x0: Array
    low: Array
    high: Array
    sizes: Array  # the first radii in the units of x; 0 for a fixed variable
    logarithmic: Mask
    lattice: Lattice


class Elimination:
    """Each independent equality makes one variable a *dependent*: `x[dependents] = offsets + slopes @ x`.

    A dependent's bounds become constraints on the others. It is rounded last, so the equalities hold to its digits.
    Where it must hit its grid exactly, as a whole number must, the others' grid may have *gaps*: with 2 a + 3 b == 20
    and a as the dependent, b cannot be odd.
    """

    def __init__(self, equalities: LinearEqualities, variables: Variables) -> None:
        self.variables = variables
        self.dependents, self.slopes, self._offsets = _solved(equalities, variables)
        self.is_dependent = np.isin(np.arange(len(variables.x0)), self.dependents)
        self._low = np.where(variables.logarithmic & (variables.low <= 0), EXACT * variables.x0, variables.low)
        self._bounds = np.array([self._low[self.dependents], variables.high[self.dependents]])
        strides, lattice = self._strides(), variables.lattice
        steps, sizes = lattice.steps[self.dependents], variables.sizes[self.dependents]
        is_whole = lattice.levels.is_discrete[self.dependents] | (lattice.is_even[self.dependents] & (steps >= 1))
        self._is_exact = is_whole | (np.isfinite(strides) & (steps > _COARSE * sizes))
        self.has_gaps = bool((self._is_exact & (strides > 1)).any())

    def _strides(self) -> Array:
        """For each dependent, how many steps of any other variable surely bring it back onto its grid."""
        lattice, strides = self.variables.lattice, np.full(len(self.dependents), np.inf)
        on_grid = lattice.rounding(self.variables.x0)
        for row, index in enumerate(self.dependents):
            if lattice.is_even[index] and lattice.is_even[self.slopes[row] != 0].all():
                offset = self._offsets[row] + self.slopes[row] @ on_grid - on_grid[index]
                shifts = np.append(self.slopes[row] * lattice.steps, offset) / lattice.steps[index]
                multiples = np.outer(np.arange(1, _SPARSEST + 1), shifts)
                fits = (abs(multiples - multiples.round()) < 1e-6).all(axis=1)
                strides[row] = 1 + fits.argmax() if fits.any() else np.inf
        return strides

    def _solutions(self, x: Array) -> tuple[Array, Array]:
        """The dependents' values, and the size of the terms that each is the sum of."""
        return self._offsets + x @ self.slopes.T, abs(self._offsets) + abs(x) @ abs(self.slopes).T

    def completed(self, x: Array) -> Array:
        """One x or rows of them, with the dependents as the others make them; inside their bounds or not."""
        values, sizes = self._solutions(x)
        values, x = without_noise(values, sizes), x.copy()
        for bound in self._bounds:
            values = np.where(abs(values - bound) <= 16 * EPSILON * sizes, bound, values)
        x[..., self.dependents] = values
        return x

    def hold(self, points: Array) -> Mask:
        """Whether each x meets the equalities: exactly, or as nearly as the digits of its dependents can."""
        given, (values, sizes) = points[:, self.dependents], self._solutions(points)
        errors = abs(given - values)
        is_met = errors <= EXACT * sizes
        may_be_rounded = ~is_met & ~self._is_exact & (errors <= _MOST_ROUNDING * sizes)
        if (rows := may_be_rounded.any(axis=1)).any():
            written = self.variables.lattice.rounding(self.completed(points[rows]))[:, self.dependents]
            is_met[rows] |= may_be_rounded[rows] & (errors[rows] <= (1 + 1e-6) * abs(written - values[rows]))
        return np.asarray(is_met.all(axis=1))

    def are_inside(self, points: Array) -> Mask:
        """Whether the dependents of each x are between their bounds."""
        values = points[:, self.dependents]
        return np.asarray(((values >= self._bounds[0]) & (values <= self._bounds[1])).all(axis=1))

    @cached_property
    def may_bind(self) -> Mask:
        """(2, dependents): the lower and upper bounds that the bounds of the other variables do not already keep."""
        least, most = (self._offsets + each.sum(axis=1) for each in extremes(self.slopes, *self.variables[1:3]))
        slack = 16 * EPSILON * self._solutions(self.variables.x0)[1]
        is_in_reach = np.array([least < self._bounds[0] - slack, most > self._bounds[1] + slack])
        return np.asarray(is_in_reach & self.slopes.any(axis=1))

    def excess(self, x: Array) -> Array:
        """(..., c): how far the dependents are beyond the bounds that may bind, in their first radii."""
        sides, rows = np.nonzero(self.may_bind)
        indices = self.dependents[rows]
        return np.asarray(
            (2 * sides - 1) * (x[..., indices] - self._bounds[sides, rows]) / self.variables.sizes[indices]
        )

    @cached_property
    def normals(self) -> Array:
        """(c, n): the slopes of `excess` by x."""
        sides, rows = np.nonzero(self.may_bind)
        return np.asarray(self.slopes[rows] * ((2 * sides - 1) / self.variables.sizes[self.dependents[rows]])[:, None])

    def nearest(self, x: Array) -> Array:
        """The point that meets the equalities and the bounds with the shortest move from x, shared by all variables."""
        if (self.hold(x[None]) & self.are_inside(x[None]))[0]:
            return x
        _, _, high, sizes, *_ = self.variables
        varies, rows = sizes > 0, (np.eye(len(x))[self.dependents] - self.slopes) * sizes
        rows, missing = rows[:, varies], (self.completed(x) - x)[self.dependents]
        onto_plane, along = np.linalg.lstsq(rows, missing)[0], null_space(rows / row_norms(rows)[:, None])
        below, above = ((each - x)[varies] / sizes[varies] - onto_plane for each in (self._low, high))
        excess = np.concatenate([below, -above]) - 1e-13
        move = shortest_move(np.vstack([-along, along]), excess)
        if move is None:
            raise ValueError(OUT_OF_BOUNDS)
        moved = x.copy()
        moved[varies] += sizes[varies] * (onto_plane + along @ move)
        return self.completed(without_noise(moved, 100 * (abs(moved) + sizes)).clip(self._low, high))

    def across_gap(self, x: Array, low: Array, high: Array) -> Array | None:
        """A point of the grid near x, between these bounds, at which the equalities hold; None if none is found."""
        lattice, sizes = self.variables.lattice, self.variables.sizes
        exact = self._is_exact  # any other dependent follows, and is rounded
        rows = LinearEqualities((np.eye(len(x))[self.dependents] - self.slopes)[exact], self._offsets[exact])
        return lattice.nearest(x, rows, np.maximum(low, self._low), high, sizes)


def _solved(equalities: LinearEqualities, variables: Variables) -> tuple[Indices, Array, Array]:
    """Gauss-Jordan elimination. An equality that follows from the others is left out."""
    is_fixed = variables.sizes == 0
    known = equalities.matrix * variables.x0 * is_fixed
    sides = _difference(equalities.sides + np.maximum(-known, 0).sum(axis=1), np.maximum(known, 0).sum(axis=1))
    rows, pivots = np.column_stack([equalities.matrix * ~is_fixed, sides]), dict[int, int]()
    while unsolved := [row for row in range(len(rows)) if row not in pivots and rows[row, :-1].any()]:
        place, column = _pivot(rows[unsolved, :-1], variables)
        row = unsolved[place]
        solved, pivots[row] = rows[row] / rows[row, column], column
        rows = _difference(rows, np.outer(rows[:, column], solved))
        rows[row] = solved
    if np.delete(rows, list(pivots), axis=0).any():
        raise ValueError("the linear equalities contradict each other, or the fixed values; correct or remove one")
    dependents, solved = np.array(list(pivots.values()), dtype=np.intp), rows[list(pivots)]
    return dependents, np.eye(len(is_fixed))[dependents] - solved[:, :-1], solved[:, -1]


def _difference(left: Array, right: Array) -> Array:
    return np.where(abs(left - right) <= _CANCELLED * abs(left), 0, left - right)


def _pivot(rows: Array, variables: Variables) -> tuple[int, int]:
    """A row, and the variable that best makes up for the others in it.

    That is a continuous one before a whole number, and that before a listed one. Among those it is the one whose steps
    are finest, so that it can follow exactly; and then the one with the most effect and room, whose bounds seldom bind.
    """
    x0, low, high, sizes, _, lattice = variables
    levels = lattice.levels
    kinds = np.where(rows == 0, np.inf, 2.0 * levels.is_discrete - levels.is_whole + 2 * levels.is_categorical)
    grains = np.where(kinds == kinds.min(), abs(rows) * lattice.steps, np.inf)
    is_finest = np.isfinite(grains) & (grains <= 1.001 * grains.min(axis=1, keepdims=True))
    effects = abs(rows) * sizes
    room = np.minimum(np.minimum(x0 - low, high - x0), 5 * sizes) / np.maximum(sizes, TINY)
    scores = np.where(is_finest, (effects / effects.max(axis=1, keepdims=True) * (5 + room)).round(9), -1)
    row, column = np.argwhere(scores == scores.max())[-1]
    return int(row), int(column)
