"""The trust-region subproblem: the step that the surrogate likes best, among those that are allowed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from rsdist.method.arrays import TINY, Array, norm, row_norms
from rsdist.method.region import Region
from rsdist.method.space import Space
from rsdist.method.subproblem import minimize_in_ball
from rsdist.method.surrogate import Surrogate
from rsdist.method.wall import Wall

_PROBE = 0.1  # in radii: the difference over which a slope's error is taken


@dataclass(frozen=True)
class Step:
    u: Array
    gain: float  # the predicted fall of the merit
    multipliers: Array
    x: Array | None  # None: no point near u may be simulated
    on_edge: bool  # the radius cut it short

    @property
    def length(self) -> float:
        return norm(self.u)


class Subproblem:
    """Minimizes the merit: the objective plus a penalty on each modelled constraint's violation."""

    def __init__(self, surrogate: Surrogate, region: Region, space: Space, wall: Wall | None, penalties: Array) -> None:
        self._surrogate, self._region, self._space, self._wall = surrogate, region, space, wall
        self._last: tuple[bytes, Array, Array | None] = (b"", np.zeros(0), None)
        self._origin = np.zeros(space.n)
        self.gradient = self._gradient(self._origin)
        self._constraint_slopes = np.maximum(row_norms(self._jacobian(self._origin)[:, surrogate.width :].T), TINY)
        # High enough that a step restores feasibility before all else; the multipliers then set the true price.
        self.penalties = np.maximum(penalties, 5 * max(norm(self.gradient), 1e-100) / self._constraint_slopes)

    def _changes(self, u: Array) -> Array:
        if self._last[0] != u.tobytes():
            self._last = (u.tobytes(), self._surrogate.changes(u[None])[0], None)
        return self._last[1]

    def _jacobian(self, u: Array) -> Array:
        changes = self._changes(u)
        jacobian = self._surrogate.jacobian(u) if self._last[2] is None else self._last[2]
        self._last = (u.tobytes(), changes, jacobian)
        return jacobian

    def _objective(self, u: Array) -> float:
        return float(self._surrogate.objective(self._changes(u)))

    def _gradient(self, u: Array) -> Array:
        return self._jacobian(u)[:, : self._surrogate.width] @ self._surrogate.slopes(self._changes(u))

    def hessian(self, u: Array, multipliers: Array) -> Array:
        return self._surrogate.hessian(u, self._changes(u), self._jacobian(u), multipliers)

    def lagrangian_gradient(self, u: Array, multipliers: Array) -> Array:
        return self._gradient(u) + self._jacobian(u)[:, self._surrogate.width :] @ multipliers

    def merit(self, u: Array, penalties: Array, margins: Array | float = 0.0) -> float:
        violations = np.maximum(self._surrogate.constraints(self._changes(u)) + margins, 0)
        return self._objective(u) + float(penalties @ violations)

    def solve(self, radius: float, start: Array | None = None) -> Step:
        """The best step of at most `radius`, as the simulator would be given it."""
        space, region = self._space, self._region
        lower, upper = space.lower.copy(), space.upper.copy()
        multipliers = np.zeros(len(self.penalties))
        u = minimize_in_ball(
            self._objective,
            lambda u: (self._gradient(u), self.hessian(u, multipliers)),
            self._origin if start is None else start,
            radius,
        )
        if len(self.penalties) or not self._is_allowed(u):
            u, multipliers = self._constrained(u, radius, lower, upper, np.zeros(len(self.penalties)))
        margins = self._margins(u)
        if margins.any():
            u, _ = self._constrained(u, radius, lower, upper, margins)
        for _ in range(space.n - 1):  # a coarse parameter is rounded first, and the others make up for it
            rounded = space.to_search(space.rounded(region.from_unit(u)))
            shifts = abs(rounded - region.from_unit(u)) * row_norms(region.inverse.T) * (lower < upper)
            axis = int(np.argmax(shifts))
            if not (0.05 * norm(u) + 1e-6 < shifts[axis] < np.inf and lower[axis] <= rounded[axis] <= upper[axis]):
                break
            lower[axis] = upper[axis] = rounded[axis]
            u, _ = self._constrained(u, max(radius, norm(region.to_unit(rounded))), lower, upper, margins)
        x = space.admit(self._onto_near_bounds(u))
        u = self._origin if x is None else region.to_unit(space.to_search(x))
        return Step(u, self.gain(u, self.penalties), multipliers, x, norm(u) > 0.95 * radius)

    def gain(self, u: Array, penalties: Array) -> float:
        return self.merit(self._origin, penalties) - self.merit(u, penalties)

    def error(self, u: Array) -> float:
        """The standard error of the gain at u, by the model's own account."""
        return self._spread(u) * float(np.sqrt(self._surrogate.variances(u[None])[0]))

    def _spread(self, u: Array) -> float:
        spreads = self._surrogate.spreads(self._changes(u))
        at_risk = self._surrogate.constraints(self._changes(u)) > -0.1 * self._constraint_slopes
        return float(spreads[0] + 0.2 * (self.penalties * at_risk) @ spreads[1:])

    def slope_errors(self, u: Array, directions: Array) -> Array:
        """The standard error of the Lagrangian's slope at u along each direction."""
        covariance = self._surrogate.kriging.covariance(np.vstack([u + _PROBE * directions, u - _PROBE * directions]))
        count = len(directions)
        variances = covariance.diagonal()[:count] + covariance.diagonal()[count:] - 2 * covariance.diagonal(count)
        return np.asarray(self._spread(u) * np.sqrt(abs(variances)) / (2 * _PROBE))

    def active_normals(self, step: Step) -> Array:
        """Unit normals in u of the bounds and constraints that block the step."""
        space, region = self._space, self._region
        z = region.from_unit(step.u)
        normals, offsets = self._half_spaces(space.lower, space.upper)
        rows = [normals[offsets - normals @ step.u < 1e-4]]
        rows.append(self._jacobian(step.u)[:, self._surrogate.width :].T[step.multipliers > 0])
        if space.constrained:
            slopes = space.excess_jacobian(z) @ region.axes
            rows.append(slopes[space.excess(z) > -1e-4 * row_norms(slopes)])
        stacked = np.vstack(rows)
        return stacked / np.maximum(row_norms(stacked), TINY)[:, None]

    def restores_feasibility(self, step: Step) -> bool:
        is_infeasible = (self._surrogate.at_centre[self._surrogate.width :] > 0).any()
        return bool(is_infeasible and (self._surrogate.constraints(self._changes(step.u)) <= 0).all())

    def _onto_near_bounds(self, u: Array) -> Array:
        z, slack = self._region.from_unit(u), 1e-7 * row_norms(self._region.axes)
        z = np.where(z < self._space.lower + slack, self._space.lower, z)
        return np.where(z > self._space.upper - slack, self._space.upper, z)

    def _margins(self, u: Array) -> Array:
        """How far inside its constraints a step aims, so that the model's error seldom carries it out."""
        if not len(self.penalties):
            return np.zeros(0)
        surrogate = self._surrogate
        errors = surrogate.spreads(self._changes(u))[1:] * np.sqrt(surrogate.variances(u[None])[0])
        errors = np.minimum((1.0) * errors, (0.01) * self._constraint_slopes * norm(u))
        floor = (1e-9 + 1e-6 * norm(u)) * self._constraint_slopes
        margins: Array = errors + (0.5) * surrogate.noise[1:] + floor
        return margins * (surrogate.constraints(self._changes(u)) + margins > 0).any()

    def _is_allowed(self, u: Array) -> bool:
        z, space = self._region.from_unit(u), self._space
        if (z < space.lower).any() or (z > space.upper).any():
            return False
        if self._wall is not None and self._wall.normal @ u > self._wall.offset:
            return False
        return not space.constrained or bool((space.excess(z) <= 0).all())

    def _half_spaces(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The bounds and the wall, as normals @ u <= offsets."""
        region = self._region
        extents = row_norms(region.axes)
        normals = np.vstack([-region.axes, region.axes]) / np.tile(extents, 2)[:, None]
        offsets = np.concatenate([region.centre - lower, upper - region.centre]) / np.tile(extents, 2)
        if self._wall is not None:
            normals, offsets = np.vstack([normals, self._wall.normal]), np.append(offsets, self._wall.offset)
        return normals, offsets

    def _constrained(
        self, start: Array, radius: float, lower: Array, upper: Array, margins: Array
    ) -> tuple[Array, Array]:
        """SLSQP on v = u / radius, with a slack for each modelled constraint so that there is always a solution."""
        space, region, surrogate = self._space, self._region, self._surrogate
        n, count = space.n, len(self.penalties)
        normals, offsets = self._half_spaces(lower, upper)
        normals, offsets = normals[offsets < radius], offsets[offsets < radius] / radius + 1e-12
        sizes = self._constraint_slopes * radius
        size = max(abs(self._objective(start)), 1e-2 * norm(self.gradient) * radius, 1e-102)
        prices = self.penalties * sizes / size
        level = self._objective(self._origin)
        if space.constrained:
            excess_sizes = np.maximum(row_norms(space.excess_jacobian(region.centre) @ region.axes) * radius, TINY)
            excess_sizes = np.maximum(excess_sizes, 1e-3 * abs(space.excess(region.centre)))

        def cost(v: Array) -> tuple[float, Array]:
            u = v[:n] * radius
            gradient = np.concatenate([self._gradient(u) * radius / size, prices])
            return (self._objective(u) - level) / size + float(prices @ v[n:]), gradient

        def room(v: Array) -> Array:
            u = v[:n] * radius
            modelled = v[n:] - (surrogate.constraints(self._changes(u)) + margins) / sizes
            known = -space.excess(region.from_unit(u)) / excess_sizes if space.constrained else []
            return np.concatenate([modelled, [1 - v[:n] @ v[:n]], offsets - normals @ v[:n], known])

        def room_jacobian(v: Array) -> Array:
            u = v[:n] * radius
            rows = [-self._jacobian(u)[:, surrogate.width :].T * radius / sizes[:, None], -2 * v[None, :n], -normals]
            if space.constrained:
                rows.append(-space.excess_jacobian(region.from_unit(u)) @ region.axes * radius / excess_sizes[:, None])
            stacked = np.vstack(rows)
            return np.hstack([stacked, np.eye(len(stacked), count)])

        def extended(u: Array) -> Array:
            slacks = np.maximum(surrogate.constraints(self._changes(u)) + margins, 0) / sizes
            return np.concatenate([u / radius, slacks])

        def badness(u: Array) -> float:
            v = extended(u)
            return cost(v)[0] + 1e3 * float(np.maximum(-room(v)[count:] - 1e-6, 0).sum())

        inside: Any = {"type": "ineq", "fun": room, "jac": room_jacobian}
        box = [(-1.5, 1.5)] * n + [(0.0, np.inf)] * count
        best, multipliers = self._origin, np.zeros(count)
        for first in (region.to_unit(np.clip(region.from_unit(start), lower, upper)), self._origin):
            first = first * min(1, radius / max(norm(first), TINY))
            result = minimize(
                cost, extended(first), jac=True, method="SLSQP", bounds=box, constraints=inside,
                options={"maxiter": 40 + 2 * n, "ftol": 1e-10},
            )  # fmt: skip
            found = np.nan_to_num(result.x[:n]) * radius / max(1, norm(np.nan_to_num(result.x[:n])))
            multipliers = np.clip(np.nan_to_num(result["multipliers"][:count]) * size / sizes, 0, self.penalties)
            best = min([found, first, best], key=badness)
            if best is found and result.success:
                break
        return best, multipliers
