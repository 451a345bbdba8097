"""Steps on the models' slopes. They reach what random moves seldom do: the edge of a limit, a corner, a thin band."""

from collections.abc import Callable
from itertools import product

import numpy as np

from rsdist.method.arrays import TINY, Array, Indices, Mask, norm, row_norms
from rsdist.method.front.model import Forecast, FrontModel
from rsdist.method.geometry.subproblem import shortest_move

_PROBE = 1e-4  # of the box's side, for differences
_LENGTHS = np.array([0.1, 0.3, 1, 3, 10])  # in distances to the nearest run
_MARGINS = (0.5, 3.0)  # the least and the most standard errors by which a step stays inside a limit
_WIDEST_MARGIN = 0.1  # in heights


class Slopes:
    """The models' first derivatives at some *leaders*, along all variables but the categorical ones."""

    def __init__(
        self, model: FrontModel, leaders: Forecast, log_gains: Callable[[Forecast], Array], rng: np.random.Generator
    ) -> None:
        self._cube, self._leaders, self._rng = model.cube, leaders, rng
        cube, places = model.cube, leaders.places
        lengths = np.where(places > 0.5, -_PROBE, _PROBE)[:, :, None]
        probed = model.forecast((places[:, None] + lengths * np.diag(~cube.is_categorical)).reshape(-1, cube.n))

        def slopes(there: Array, here: Array) -> Array:
            """(leaders, outputs, variables)."""
            rises = there.reshape(len(places), cube.n, here.shape[1]) - here[:, None]
            return np.nan_to_num(rises / lengths, posinf=0, neginf=0).transpose(0, 2, 1)

        self._costs, self._limited = slopes(probed.costs, leaders.costs), slopes(probed.above, leaders.above)
        self._gains = slopes(log_gains(probed), log_gains(leaders)[:, None])[:, 0]
        self._inputs = np.zeros((len(places), 0, cube.n))  # the constraints on the parameters
        if cube.space.constrained:
            self._inputs = np.array([cube.space.excess_jacobian(z) for z in cube.to_search(places)]) * cube.widths

    def steps(self, radii: Array) -> tuple[Array, Indices]:
        """Places up the slope of the gain, as far as the limits allow; and the leader of each.

        Half of them let no objective rise, since the gain falls off much faster along the front than across it.
        """
        cube, rng, places, origins = self._cube, self._rng, [], []
        for index, radius in enumerate(radii):
            leader = self._leaders.take(index)
            is_free = ~cube.is_categorical if rng.random() < 0.5 else ~cube.is_discrete
            uphill = self._gains[index] * is_free
            is_blocked = np.where(uphill > 0, leader.places >= 1, leader.places <= 0)
            uphill /= norm(uphill * ~is_blocked) + 1e-3 * norm(uphill) + TINY
            uphill *= radius * np.sqrt(cube.n) * np.exp(rng.uniform(-0.5, 0.5))
            for length, keeps_costs in [(0, False), *product(_LENGTHS, (False, True))]:
                places.append(self._nearest_allowed(index, leader, length * uphill, is_free, keeps_costs=keeps_costs))
                origins.append(index)
        moved = np.array(places)
        if cube.is_discrete.any():
            moved = np.where(cube.is_discrete, cube.at_ranks(cube.ranks(moved)), moved)
        return moved, np.array(origins, dtype=np.intp)

    def corrected(self, steps: Forecast, origins: Indices) -> Array:
        """The steps, moved back inside the limits that their curvature or their rounding made them break."""
        stay, is_free = np.zeros(self._cube.n), ~self._cube.is_discrete
        return np.array([self._nearest_allowed(at, steps.take(row), stay, is_free) for row, at in enumerate(origins)])

    def _nearest_allowed(
        self, leader: int, start: Forecast, wanted: Array, is_free: Mask, *, keeps_costs: bool = False
    ) -> Array:
        """The place nearest to `start` + `wanted` inside the bounds and, if there is room, the linearized limits."""
        cube, place = self._cube, start.places
        margins = np.minimum(self._rng.uniform(*_MARGINS) * start.limit_errors, _WIDEST_MARGIN)
        margins = np.minimum(margins, -0.499 * (start.above + start.below))  # the middle of a thin band
        normals = [np.eye(cube.n), -np.eye(cube.n), self._limited[leader], -self._limited[leader]]
        excess = [place - 1, -place, start.above + margins, start.below + margins]
        if cube.space.constrained:
            normals.append(self._inputs[leader])
            excess.append(cube.space.excess(cube.to_search(place)) + 1e-10 * row_norms(self._inputs[leader]))
        if keeps_costs:
            normals.append(self._costs[leader])
            excess.append(np.zeros(len(start.costs)))
        rows, levels = np.concatenate(normals) * is_free, np.concatenate(excess)
        sizes = row_norms(rows)
        matters = (sizes > 0) & np.isfinite(levels)
        rows, levels = rows[matters] / sizes[matters, None], levels[matters] / sizes[matters]
        move = shortest_move(rows, levels + rows @ wanted)
        moved = place + wanted + (0 if move is None else move)
        return np.where(abs(moved - 0.5) > 0.5 - 1e-9, moved > 0.5, moved)
