"""From the best step between the points of a grid to the best step on it."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from rsdist.method.arrays import Array, Indices, norm, row_norms
from rsdist.method.geometry.limits import Limits
from rsdist.method.geometry.subproblem import shortest_move
from rsdist.method.local.grid import grid_spacing, grid_values
from rsdist.method.local.merit import Merit

# Rules of thumb:
_MOST_PINNED = 12  # variables that are branched on; the rest are rounded to the nearest value
_BEAM = 3  # branches that are kept at each depth
_REACH = 8  # values of the grid to either side
_SLIGHT = 0.05  # of the step's length: the other variables need not make up for so small a rounding,
_KEPT = 0.5  # if it keeps this share of the step's gain
_DAMPING = 0.1  # the least curvature, as a share of that which would turn the slope within the reach


class Expansion:
    """The merit as a quadratic under linear limits about u, for trying many points of a grid within `reach`.

    Solving it takes a hundredth of the time that the model itself does.
    """

    def __init__(self, merit: Merit, limits: Limits, u: Array, multipliers: Array, reach: float) -> None:
        self.merit, self.limits, self.u, self.reach = merit, limits, u, reach
        self.gradient, self.hessian = merit.gradient(u), merit.hessian(u, multipliers)
        self.constraints, self.jacobian = merit.constraints(u), merit.constraint_jacobian(u)
        self.excess, self.normals = limits.values(u), limits.jacobian(u)

    def costs(self, targets: Array) -> Array:
        """The merit at each row of u, but for a constant."""
        moves = targets - self.u
        violations = np.maximum(self.constraints + moves @ self.jacobian.T, 0)
        return np.asarray(
            (moves * (self.gradient + moves @ self.hessian / 2)).sum(axis=1) + violations @ self.merit.penalties
        )


class Readjustment:
    """The best place by an expansion, for any values of some pinned axes of z.

    As in the subproblem, slack variables ease the modelled constraints at a price. In the metric of the curvatures,
    that is a least-distance program.
    """

    def __init__(self, expansion: Expansion, axes: Sequence[int]) -> None:
        merit, region, reach = expansion.merit, expansion.limits.region, expansion.reach
        self._expansion, rows = expansion, region.axes[list(axes)]
        self._pinned_at, sizes = region.from_unit(expansion.u)[list(axes)], row_norms(rows)
        self._to_move = np.linalg.pinv(rows / sizes[:, None]) / sizes
        free = null_space(rows / sizes[:, None], check_finite=False)
        curvatures, directions = np.linalg.eigh(free.T @ expansion.hessian @ free)
        least = _DAMPING * max(norm(expansion.gradient), 1e-6 * merit.slope) / reach
        self._free = free @ directions / np.sqrt(np.maximum(abs(curvatures), least))
        easing, prices = merit.slacks()
        slack_units = np.sqrt(reach / prices)
        self._slack_slopes = prices * slack_units
        modelled = expansion.jacobian / merit.constraint_slopes[:, None]
        self._normals = np.vstack([modelled, expansion.normals])
        slacks = np.vstack([-easing, np.zeros((len(expansion.normals), len(prices))), -np.eye(len(prices))])
        moves = np.vstack([self._normals @ self._free, np.zeros((len(prices), free.shape[1]))])
        self._rows = np.hstack([moves, slacks * slack_units])
        self._sizes = row_norms(self._rows)
        self._can_move = self._sizes > 1e-9 * row_norms(self._free.T).max(initial=0)

    def best(self, values: Array, constraints: Array | None = None) -> Array | None:
        """In u; None if the limits leave no room. `constraints` takes the place of those at the expansion's u."""
        expansion, can_move = self._expansion, self._can_move
        move = self._to_move @ (values - self._pinned_at)
        constraints = expansion.constraints if constraints is None else constraints
        excess = np.concatenate([constraints / expansion.merit.constraint_slopes, expansion.excess])
        excess = np.concatenate([excess + self._normals @ move, np.zeros(len(self._slack_slopes))])
        if (excess[~can_move] > 1e-6 * expansion.reach).any():
            return None
        slopes = (expansion.gradient + expansion.hessian @ move) @ self._free
        lowest = -np.concatenate([slopes, self._slack_slopes])
        rows, sizes = self._rows[can_move], self._sizes[can_move]
        back = shortest_move(rows / sizes[:, None], (excess[can_move] + rows @ lowest) / sizes)
        return None if back is None else expansion.u + move + self._free @ (lowest + back)[: self._free.shape[1]]

    def corrected(self, values: Array) -> Array:
        """`best` for each row that has one, solved again with what the model's constraints show of their curvature."""
        expansion = self._expansion
        firsts = [(each, u) for each in values if (u := self.best(each)) is not None]
        found = np.reshape([u for _, u in firsts], (-1, len(expansion.u)))
        if len(found) and len(expansion.constraints) and self._free.shape[1]:
            shifted = expansion.merit.constraints_at(found) - (found - expansion.u) @ expansion.jacobian.T
            for row, (each, _) in enumerate(firsts):
                again = self.best(each, shifted[row])
                found[row] = found[row] if again is None else again
        return found


def best_rounding(merit: Merit, limits: Limits, u: Array, multipliers: Array, radius: float) -> tuple[Array, Indices]:
    """Round the coarsest variables one by one, up or down, and let the others make up for each. With the axes rounded.

    This is a dive of branch and bound on an expansion of the merit, in a narrow beam. The model picks among its ends.
    """
    space, region = limits.space, limits.region
    z, to_radii = region.from_unit(u), row_norms(region.unsqueezed.inverse.T) * (limits.lower < limits.upper)
    x, slight = space.rounded(z), np.full(len(u), _SLIGHT * norm(u) + 1e-6)
    shifts = abs(space.to_search(x) - z) * to_radii
    if space.has_levels and merit.gain(region.to_unit(space.to_search(x))) < _KEPT * merit.gain(u):
        slight[space.is_stepped] = 0  # across an equality, even a slight rounding costs more than the step gains
    if not ((shifts > slight).any() and np.isfinite(shifts).all()):
        return u, np.zeros(0, dtype=np.intp)
    spacing = grid_spacing(space, x, space.adjacent(x))
    levels, coarseness = grid_values(space, x, spacing, _REACH), spacing * to_radii
    axes = np.argsort(-coarseness, kind="stable")
    axes = axes[(coarseness > 2 * slight)[axes]][:_MOST_PINNED]
    expansion, beam = Expansion(merit, limits, u, multipliers, radius), u[None]
    is_in_reach = abs(levels - region.centre) < 4 * radius * row_norms(region.axes)
    forced = int(np.cumprod(is_in_reach[:, axes].sum(axis=0) == 1).sum())  # the first axes keep the centre's values
    for depth in range(max(forced, 1), len(axes) + 1):
        axis, places = axes[depth - 1], region.centre[None] if depth == forced else region.from_unit(beam)
        branches = _branches(places[:, axes[:depth]], levels[is_in_reach[:, axis], axis])
        readjustment = Readjustment(expansion, axes[:depth].tolist())
        if depth == len(axes):
            found = readjustment.corrected(branches)
        else:
            found = np.array([each for each in map(readjustment.best, branches) if each is not None])
        if not len(found):
            return beam[0], axes[: 0 if depth == forced else depth - 1]
        costs = -merit.gains(found) if depth == len(axes) else expansion.costs(found)
        beam = found[np.argsort(costs, kind="stable")[:_BEAM]]
    return beam[0], axes


def _branches(places: Array, levels: Array) -> Array:
    """Each place with its last entry rounded down and up."""
    above = np.searchsorted(levels, places[:, -1])
    picks = [(place, pick) for place, at in zip(places, above, strict=True) for pick in (at - 1, at)]
    branches = [[*place[:-1], levels[pick]] for place, pick in picks if 0 <= pick < len(levels)]
    return np.reshape(branches, (-1, places.shape[1]))
