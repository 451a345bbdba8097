"""Which points may be simulated at all, and how to get from any place to one of them."""

from collections.abc import Callable, Iterator
from copy import copy
from typing import Any, Self

import numpy as np

from rsdist.method.arrays import Array, Mask, norm
from rsdist.method.geometry.constraints import read_constraints
from rsdist.method.geometry.coordinates import Coordinates
from rsdist.method.geometry.elimination import Elimination, Variables
from rsdist.method.geometry.equalities import LinearEqualities
from rsdist.method.geometry.lattice import Lattice
from rsdist.method.geometry.levels import Levels
from rsdist.method.geometry.projection import Projection, project_from_afar, project_nearby, slopes_of
from rsdist.method.settings import check_size

Rounding = Callable[[Array], Any]

# Rules of thumb:
FINEST_GRID = 1e-5  # in first radii: a rounding finer than this is ignored
_ON_BOUND = (-1e-9, 1e-5)  # in first radii: a dependent this far inside or outside a bound is put on it
_NODES_PER_VARIABLE = 8  # of the branch and bound: enough to try a few levels of each
_UNDEFINED = 1e30  # a constraint that is undefined at a point is violated there


class Space(Coordinates):
    """The variables of a search: their bounds, scales, first radii, constraints, levels and rounding.

    To the coordinates it adds the constraints and the rounding. `admit` takes any z to an x that may be simulated, and
    every point that the optimizer proposes has passed through it.
    """

    def __init__(
        self,
        x0: Any,
        radius: Any,
        bounds: Any,
        scale: Any,
        constraints: Any,
        rounding: Rounding | None,
        levels: Levels | None = None,
    ) -> None:
        super().__init__(x0, bounds, levels)
        self._constraints = read_constraints(constraints, self.x0, self.low, self.high, is_rounded=rounding is not None)
        self._rounding = rounding
        self.is_rounded = rounding is not None or self.has_levels
        if self._constraints.equalities is not None:
            self._eliminate(self._constraints.equalities, radius, scale)
        self._lay_axes(radius, scale)
        check_size(self.n, is_local=True, is_fit=True)
        self.constrained = bool(
            self._constraints.inequalities or (self.elimination and self.elimination.may_bind.any())
        )
        self.start = self._feasible_start()
        self._clear_the_rounding()
        self.magnitude = 1 + norm(self._origin / self.unit)  # in first radii; rounding errors are in proportion

    def _eliminate(self, equalities: LinearEqualities, radius: Any, scale: Any) -> None:
        """Narrow the bounds to what the equalities leave, choose the dependents, and move x0 onto the equalities."""
        lattice = Lattice.of(self.levels, self._written, self.x0, self.low, self.high)
        self.x0 = np.where(self.low < self.high, self.x0, self._written(self.x0))
        bounds = (np.where(self.low < self.high, each, self.x0) for each in (self.low, self.high))
        self.levels, self.low, self.high = self.levels.within(*lattice.implied_bounds(equalities, *bounds))
        self.x0 = self.levels.round(self.x0.clip(self.low, self.high))
        self._lay_axes(radius, scale)
        sizes, logarithmic = np.zeros(len(self.x0)), self.free.copy()
        sizes[self.free] = self.unit * np.where(self.logarithmic, self.x0[self.free], 1)
        logarithmic[self.free] = self.logarithmic
        self.elimination = Elimination(equalities, Variables(self.x0, self.low, self.high, sizes, logarithmic, lattice))
        self.is_dependent = self.elimination.is_dependent
        self.x0 = self.levels.round(self.elimination.nearest(self.x0).clip(self.low, self.high))

    def holding(self, is_held: Mask, x: Array) -> Self:
        """A copy with some variables fixed at their values in x. The others keep their z."""
        held, kept = copy(self), ~is_held[self.free]
        held.low, held.high, held.x0 = (np.where(is_held, x, each) for each in (self.low, self.high, self.x0))
        held.free, held.n, held.start = self.free & ~is_held, int(kept.sum()), x
        for name in ("logarithmic", "_origin", "unit", "lower", "upper"):
            setattr(held, name, getattr(self, name)[kept])
        return held

    def belongs(self, points: Array) -> Mask:
        """Whether each x can be placed in this space: on the equalities, and with its logarithms defined."""
        return np.asarray(self.meets_equalities(points) & np.isfinite(self.to_search(points)).all(axis=1))

    def meets_equalities(self, points: Array) -> Mask:
        """Whether each x has the fixed variables at their values, and the dependents as the others make them."""
        fixed = ~(self.free | self.is_dependent)
        same = np.isclose(points[:, fixed], self.start[fixed], rtol=1e-10, atol=0).all(axis=1)
        return np.asarray(same if self.elimination is None else same & self.elimination.hold(points))

    def allows(self, points: Array) -> Mask:
        """Whether each x is inside the bounds, is on its levels, and meets the constraints."""
        is_inside = (points >= self.low) & (points <= self.high)
        if self.has_levels:
            is_inside &= self.levels.round(points) == points
        allowed = np.asarray(is_inside[:, self.free | self.is_dependent].all(axis=1))
        if self.elimination is not None:
            allowed &= self.elimination.are_inside(points) & self.elimination.hold(points)
        if self._constraints.inequalities:
            allowed[allowed] = [(self._excess(x) <= 0).all() for x in points[allowed]]
        if self._constraints.presumed:
            allowed[allowed] = [self._constraints.are_linear_at(x) for x in points[allowed]]
        return allowed

    def contains(self, z: Array) -> bool:
        """Whether z, as it is, lies inside the bounds and meets the constraints."""
        is_inside = bool(((z >= self.lower) & (z <= self.upper)).all())
        return is_inside and not (self.constrained and (self.excess(z) > 0).any())

    def _excess(self, x: Array) -> Array:
        if self.levels.has_choices:
            x = np.where(self.levels.is_categorical, x.round(), x)  # nothing lies between two choices
        return np.maximum(np.fmin(self._constraints.excess(x), _UNDEFINED), -_UNDEFINED)

    def _excess_with_dependents(self, x: Array) -> Array:
        """The excess over the dependents' bounds, and then that of the user's constraints.

        The user's functions are never called out of bounds; there, they are extrapolated from the mirror image of x.
        """
        assert self.elimination is not None
        if not self._constraints.inequalities:
            return self.elimination.excess(x)
        inside = x.clip(self.low, self.high)
        values = self._excess(inside)
        if (inside != x).any():
            values = 2 * values - self._excess(np.clip(2 * inside - x, self.low, self.high))
        return np.concatenate([self.elimination.excess(x), values])

    def excess(self, z: Array, *, clip: bool = True) -> Array:
        """The constraints' values, feasible at or below 0. Past a bound, they are those on it, or else extrapolated."""
        inside = self.clip(z)
        values = (self._excess if self.elimination is None else self._excess_with_dependents)(self.to_user(inside))
        return values if clip or (inside == z).all() else values + self.excess_jacobian(inside) @ (z - inside)

    def excess_jacobian(self, z: Array) -> Array:
        """(c, n), by differences that stay inside the bounds."""
        return slopes_of(self.excess, self.clip(z), self.upper)

    def rounded(self, z: Array) -> Array:
        """The x that the simulator would be given, for one z or for rows of them. It may be out of bounds."""
        return self._round(self.to_user(z))

    def _round(self, x: Array) -> Array:
        """The dependents come last, so that they make up for the rounding of the others."""
        x = self._written(x)
        if self.elimination is None or not self.is_rounded:
            return x
        return np.where(self.is_dependent, self._written(self.elimination.completed(x)), x)

    def _written(self, x: Array) -> Array:
        x = self.levels.round(x) if self.has_levels else x
        if self._rounding is None:
            return x
        written = np.array([self._rounding(each.copy()) for each in np.atleast_2d(x)], dtype=float).reshape(x.shape)
        return np.where(self.levels.is_discrete, x, written)

    def admit(self, z: Array) -> Array | None:
        """An x near z that may be simulated, or None if none is found."""
        z = self._with_dependents_on_bounds(self.clip(z))
        x = self._admit_with_margin(z, project_nearby)
        if x is not None or not self.constrained:
            return x
        return self._admit_by_branching(z) if self.has_levels else self._admit_one_by_one(z)

    def admit_at_levels(self, z: Array) -> Array | None:
        """As `admit`, but the discrete variables are only rounded."""
        x, is_held = self.rounded(self.clip(z)), self.levels.is_discrete & self.free
        part = self.between(np.where(is_held, x, self.low), np.where(is_held, x, self.high))
        return part._admit_with_margin(part.clip(z), project_nearby)

    def can_step(self, x: Array, axis: int, way: int) -> bool:
        """Whether the next higher (1) or lower (-1) point along an axis is allowed."""
        near = self.next_along(x, way * np.eye(self.n)[axis])
        return near is not None and self._is_admissible(near)

    def hemmed_in(self, x: Array) -> Mask:
        """The axes of the discrete variables that the constraints let take no step from x, up or down."""
        is_hemmed_in = self.is_stepped & self.constrained
        for axis in np.flatnonzero(is_hemmed_in).tolist():
            is_hemmed_in[axis] = not (self.can_step(x, axis, 1) or self.can_step(x, axis, -1))
        return is_hemmed_in

    def nearest_beyond(self, x: Array, axis: int, way: int) -> Array | None:
        """An allowed point near x that has a higher (1) or lower (-1) level of one variable; the others make room."""
        part = self._split_at(x, np.flatnonzero(self.free)[axis]).get(way)
        return None if part is None else part._admit_by_branching(self.to_search(x))

    def _split_at(self, x: Array, index: int) -> dict[int, Self]:
        """The parts with lower levels of a variable than x has (-1), with higher ones (1), and with the same (0)."""
        is_split, parts = np.arange(len(x)) == index, {}
        below, above = (self.levels.at(self.levels.ranks(x) + way * is_split) for way in (-1, 1))
        for way, low, high in (-1, self.low, below), (1, above, self.high), (0, x, x):
            if way == 0 or way * ((self.high if way > 0 else self.low) - x)[index] > 0:
                parts[way] = self.between(np.where(is_split, low, self.low), np.where(is_split, high, self.high))
        return parts

    def _admit_by_branching(self, z: Array) -> Array | None:
        """Depth-first branch and bound on the discrete variables, for constraints that few of their levels can meet."""
        parts = [self]
        for _ in range(_NODES_PER_VARIABLE * (1 + self.is_stepped.sum())):
            if not parts:
                break
            part = parts.pop()
            moved = project_nearby(part.excess, part.clip(z), part.lower, part.upper, 0)
            if moved is None:
                continue
            if part._is_admissible(x := part.rounded(moved)):
                return x
            is_open = self.is_stepped & (part.lower < part.upper)
            if is_open.any():
                axis = np.where(is_open, abs(self.to_search(x) - moved), -1).argmax()
                sides = part._split_at(x, np.flatnonzero(self.free)[axis])
                nearer = 1 if z[axis] > self.to_search(x)[axis] else -1
                parts += [sides[way] for way in (-nearer, nearer, 0) if way in sides]
            elif (found := part._admit_real_variables(moved)) is not None:
                return found
        return None

    def _admit_real_variables(self, z: Array) -> Array | None:
        x = self._admit_with_margin(z, project_nearby)
        return self._admit_one_by_one(z) if x is None and self.constrained else x

    def _with_dependents_on_bounds(self, z: Array) -> Array:
        """A share that a step takes to its bound of 0 is to be 0, as a free variable's is, and not 1e-13."""
        if self.elimination is None:
            return z
        excess, moved = self.elimination.excess(self.to_user(z)), z.copy()
        is_near = (excess > _ON_BOUND[0]) & (excess < _ON_BOUND[1])
        movable = (z > self.lower) & (z < self.upper) & ~self.levels.is_discrete[self.free]
        if not excess[is_near].any() or not movable.any():
            return z
        rates = self.unit * np.where(self.logarithmic, self.to_user(z)[self.free], 1)
        normals = (self.elimination.normals[is_near][:, self.free] * rates)[:, movable]
        for _ in range(2):
            moved[movable] -= np.linalg.lstsq(normals, self.elimination.excess(self.to_user(moved))[is_near])[0]
        return self.clip(moved) if norm(moved - z) < 10 * _ON_BOUND[1] else z

    def _is_in_gap(self, x: Array) -> bool:
        return self.elimination is not None and self.elimination.has_gaps and not self.elimination.hold(x[None])[0]

    def _across_gap(self, x: Array, low: Array, high: Array) -> Array:
        """x; or, if its dependents cannot meet the equalities on their grid, a point nearby at which they can."""
        if self.elimination is None or not self._is_in_gap(x):
            return x
        found = self.elimination.across_gap(self.elimination.completed(x), low, high)
        return x if found is None else self._round(found)

    def _is_admissible(self, x: Array) -> bool:
        return bool(np.isfinite(self.to_search(x)).all() and self.allows(x[None])[0])

    def _admit_with_margin(self, z: Array, project: Projection) -> Array | None:
        """Push z ever farther inside the limits, until its rounding is inside too."""
        margin, moved = 0.0, z
        while not self._is_admissible(x := self._across_gap(self.rounded(moved), self.low, self.high)):
            margin = max(4 * margin, 1e-12, norm(self.to_search(x) - moved) / 2)
            pushed = self._pushed_inside(z, margin, project) if margin < 10 else None
            if pushed is None:
                return None
            moved = pushed
        return x

    def _admit_one_by_one(self, z: Array) -> Array | None:
        """For a band that is thinner than the rounding: round each variable in turn, and let the rest make up."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for axis in np.argsort(np.minimum(z - lower, upper - z)):  # those with the most room come last
            moved = project_nearby(self.excess, np.clip(z, lower, upper), lower, upper, 0)
            if moved is None:
                return None
            if self._is_admissible(x := self.rounded(moved)):
                return x
            z = moved
            lower[axis] = upper[axis] = self.to_search(x)[axis]
        return None

    def admit_all(self, z: Array) -> list[Array]:
        """What `admit` finds for each row of z."""
        if self.is_rounded or self.constrained or self.elimination:
            return [x for x in map(self.admit, z) if x is not None]
        points = self.to_user(z)
        return list(points[np.isfinite(self.to_search(points)).all(axis=1)])

    def _pushed_inside(self, z: Array, margin: float, project: Projection) -> Array | None:
        """The nearest point that is about `margin` inside the constraints, and whose rounding is inside the bounds."""
        outside = (self.rounded(z) < self.low) | (self.rounded(z) > self.high)
        inset = np.minimum(margin, (self.upper - self.lower) / 2) * outside[self.free]
        lower, upper = self.lower + inset, self.upper - inset
        z = np.clip(z, lower, upper)
        return project(self.excess, z, lower, upper, margin) if self.constrained else z

    def _feasible_start(self) -> Array:
        x = self._round(self.x0)
        if self._is_admissible(x):
            return x
        has_points = not self._is_in_gap(x) or not self._is_in_gap(self._across_gap(x, self.low, self.high))
        for z in self._starts_to_try() if self.n and has_points else []:
            moved = self._admit_with_margin(z, project_from_afar)
            moved = self.admit(z) if moved is None else moved
            if moved is not None:
                return moved
        raise ValueError(
            "found no point that meets the bounds and the constraints on the parameters; "
            "check that they can all hold, and start from such a point"
        )

    def _starts_to_try(self) -> Iterator[Array]:
        """x0; x0 with another choice; then points around it, if one projection all but makes them feasible."""
        yield np.zeros(self.n)
        for index in np.flatnonzero(self.levels.is_categorical & self.free):
            for choice in np.arange(self.low[index], self.high[index] + 1):
                yield self.to_search(np.where(np.arange(len(self.x0)) == index, choice, self.x0))
        rng = np.random.default_rng(0)
        for spread in np.geomspace(0.1, 30, 30) if self.constrained else []:
            z = self.clip(spread * rng.standard_normal(self.n))
            moved = project_from_afar(self.excess, z, self.lower, self.upper, 1e-6)
            if self.excess(moved).max(initial=0) <= 1e-3 * self.excess(z).max(initial=0):
                yield moved

    def adjacent(self, x: Array) -> list[Array]:
        """The points one step of the rounding away from x, along each axis where that shows; allowed or not."""
        directions = [*np.eye(self.n), *-np.eye(self.n)] if self.is_rounded else []
        found = (self.next_along(x, direction) for direction in directions)
        return [near for near in found if near is not None and np.isfinite(self.to_search(near)).all()]

    def next_along(self, x: Array, direction: Array) -> Array | None:
        """The next point of a coarse grid from x, along an axis of z. To cross a gap, other variables may move too."""
        near = self._next_on_grid(x, direction)
        if near is None or self.elimination is None:
            return near
        ways = np.zeros(len(x))
        ways[self.free] = direction
        low, high = (
            np.where(ways > 0, np.maximum(near, self.low), self.low),
            np.where(ways < 0, np.minimum(near, self.high), self.high),
        )
        return self._across_gap(self._round(near), low, high)

    def _next_on_grid(self, x: Array, direction: Array) -> Array | None:
        z, index = self.to_search(x), np.flatnonzero(self.free)[abs(direction).argmax()]
        if self.levels.is_discrete[index]:
            ranks = self.levels.ranks(x)
            ranks[index] += direction.sum()
            near = self.levels.at(ranks)
            is_coarse = abs(self.to_search(near) - z).max() > FINEST_GRID
            return near if is_coarse and self.low[index] <= near[index] <= self.high[index] else None
        for length in FINEST_GRID * 1.9 ** np.arange(40 if self._rounding else 0):
            near = self.rounded(z + length * direction)
            if abs((self.to_search(near) - z) @ direction) > length / 2:
                return None if length == FINEST_GRID else near
        return None

    def _clear_the_rounding(self) -> None:
        """Widen the first radius where the first moves would be rounded away."""
        neighbours = [near for near in self.adjacent(self.start) if self.allows(near[None])[0]]
        gaps = [abs(self.to_search(near) - self.to_search(self.start)) for near in neighbours]
        self.unit = self.unit * np.max([np.ones(self.n), *(2 * gap for gap in gaps)], axis=0)
        self.lower, self.upper = self.to_search(self.low), self.to_search(self.high)
