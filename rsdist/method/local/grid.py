"""The grid of parameters that are written with few digits, and the points on it that may beat the centre."""

from dataclasses import replace

import numpy as np

from rsdist.method.arrays import TINY, Array, Mask, norm, row_norms
from rsdist.method.geometry.space import FINEST_GRID, Space
from rsdist.method.history import History, key
from rsdist.method.local.outlook import outlook
from rsdist.method.local.step import best_step
from rsdist.method.local.survey import Survey
from rsdist.method.settings import MAX_VARIABLES

_COARSE = 0.01  # in first radii; on a finer grid the model's word is taken for the neighbours
_MARGIN = 4.0  # standard errors by which a point must look worse, or infeasible, to go unrun
_BEAM, _DEPTH = 20, 6  # of the search for moves in several parameters
_MOST_MOVES = 400  # from one point
_MOST_CANDIDATES = 150
_NEAR = 10  # steps of the grid


class Grid:
    """The grid around one point. An axis whose parameter is written in full has a spacing of 0."""

    def __init__(self, space: Space, x: Array) -> None:
        self._space, self._z = space, space.to_search(x)
        self._adjacent = space.adjacent(x)
        gaps = abs(space.to_search(np.reshape(self._adjacent, (-1, len(x)))) - self._z)
        self.spacing: Array = np.nan_to_num(np.fmin.reduce(np.where(gaps > 0, gaps, np.nan), initial=np.nan), posinf=0)
        self.is_coarse = self.spacing > _COARSE
        self.covers_all = bool(self.spacing.all())
        self.largest_shift = 3 * norm(np.maximum(self.spacing, FINEST_GRID))  # of a step, by rounding it
        self.place: list[float] = self._z[self.is_coarse].tolist()

    def neighbours(self) -> list[Array]:
        """The points that may be simulated, one step along one coarse parameter."""
        space = self._space
        moves_coarsely = (x for x in self._adjacent if (space.to_search(x) != self._z)[self.is_coarse].any())
        return [x for x in moves_coarsely if space.allows(x[None])[0]]

    def doubtful(self, survey: Survey, history: History) -> list[tuple[Array, float]]:
        """Points nearby that have not been run and may be better, with their expected gains, the likeliest first."""
        space, axes = self._space, self.is_coarse if self.is_coarse.any() else self.spacing > 0
        places = self._promising_places(survey, axes)
        if axes.all():
            points = [x for x in map(space.rounded, places) if space.allows(x[None])[0]]
        else:
            adjacent = [z for z in map(space.to_search, self._adjacent) if (z != self._z)[axes].any()]
            exchanges = places[((places != self._z).sum(axis=1) > 1)][: axes.sum()]
            readjusted = (self._readjusted(survey, z, axes) for z in (*adjacent, *exchanges))
            points = [x for x in readjusted if x is not None]
        points = [x for x in {key(x): x for x in points}.values() if history.row_of(x) is None]
        if not points:
            return []
        u = survey.region.to_unit(space.to_search(np.array(points)))
        gains, errors = survey.merit.gains(u), survey.merit.errors(u)
        may_gain = (gains + _MARGIN * errors > 0) & survey.merit.may_be_feasible(u, _MARGIN)
        order = np.argsort(-np.where(gains > 0, gains, gains / (errors + TINY)))
        return [(points[index], float(gains[index])) for index in order if may_gain[index]]

    def is_near_minimum(self, survey: Survey) -> bool:
        """Whether the model's own minimum is only a few steps of the grid away."""
        reach = _NEAR * float(row_norms(survey.region.unsqueezed.inverse.T) @ self.spacing)
        survey = survey.behind(None)
        step = survey.step(max(2 * reach, 1))
        left = outlook(survey, replace(step, u=step.aim), self.is_coarse, allows_for_errors=False)
        return left.distance < _NEAR * norm(self.spacing)

    def _promising_places(self, survey: Survey, axes: Mask) -> Array:
        """A beam search on the model. Steps in two parameters at once can follow a constraint or a valley."""
        space, spacing = self._space, self.spacing * axes
        moves, beam = _moves(axes), np.zeros((1, space.n))
        seen, found, gains = {key(beam[0])}, beam[:0], np.zeros(0)
        for _ in range(_DEPTH if axes.all() else 1):  # else the others would have to follow too far
            reached = {key(offset): offset for offset in (beam[:, None] + moves).reshape(-1, space.n)}
            offsets = np.reshape([offset for name, offset in reached.items() if name not in seen], (-1, space.n))
            seen |= reached.keys()
            offsets = offsets[self._seems_allowed(offsets * spacing)]
            if not len(offsets):
                break
            new_gains = survey.merit.gains(survey.region.to_unit(self._z + offsets * spacing))
            beam = offsets[np.argsort(-new_gains)[: _BEAM if space.n <= MAX_VARIABLES else 1]]
            found, gains = np.vstack([found, offsets]), np.append(gains, new_gains)
        return np.asarray(self._z + found[np.argsort(-gains)[:_MOST_CANDIDATES]] * spacing)

    def _seems_allowed(self, offsets: Array) -> Mask:
        """By the bounds, and by the constraints as far as they are linear."""
        space, slack = self._space, 1e-3 * self.spacing
        allowed = ((self._z + offsets >= space.lower - slack) & (self._z + offsets <= space.upper + slack)).all(axis=1)
        if space.constrained:
            jacobian = space.excess_jacobian(self._z)
            allowed &= (space.excess(self._z) + offsets @ jacobian.T <= abs(jacobian) @ slack).all(axis=1)
        return np.asarray(allowed)

    def _readjusted(self, survey: Survey, z: Array, axes: Mask) -> Array | None:
        """The model's best point with the parameters on `axes` held at z."""
        limits, space = survey.limits, self._space
        z = space.clip(space.to_search(space.rounded(z)))
        for axis in np.flatnonzero(axes):
            limits = limits.pinned(int(axis), z[axis])
        u = survey.region.to_unit(z)
        step = best_step(survey.merit, limits, 2 * norm(u), u)
        has_moved = step.x is not None and (space.to_search(step.x) != self._z)[axes].any()
        return step.x if has_moved else None


def _moves(axes: Mask) -> Array:
    """A step either way along one axis, and along two at once; with many axes, only some of the pairs."""
    singles = np.vstack([np.eye(len(axes))[axes], -np.eye(len(axes))[axes]])
    first, second = np.triu_indices(len(singles), 1)
    chosen = np.random.default_rng(0).permutation(len(first))[:_MOST_MOVES]
    return np.vstack([singles, singles[first[chosen]] + singles[second[chosen]]])
