"""The grid of parameters that are discrete or have few digits, and the points on it that may beat the centre."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from rsdist.method.arrays import TINY, Array, Indices, Mask, norm, row_norms
from rsdist.method.geometry.region import Region
from rsdist.method.geometry.space import FINEST_GRID
from rsdist.method.history.context import Context
from rsdist.method.history.known_costs import has_known_cost, known_costs_at, may_beat
from rsdist.method.history.runs import key
from rsdist.method.local.detours import detours
from rsdist.method.local.expansion import Expansion, Readjustment
from rsdist.method.local.outlook import outlook
from rsdist.method.local.rounding import grid_spacing, ladders
from rsdist.method.local.runners_up import steps_of_runners_up, wide_survey
from rsdist.method.local.step import readjusted
from rsdist.method.local.survey import Survey
from rsdist.method.models.noise import digit_spacing
from rsdist.method.settings import MAX_VARIABLES

_COARSE = 0.01  # in first radii; on a finer grid the model's word is taken for the neighbours
_SAME, _ALIKE = 2e-3, 0.2  # in first radii: nearer to a run, no other is worth it; or only one that should gain
_UNROUNDED = 1e-10  # in first radii: a parameter that is written with all its digits moves by less
_MARGIN = 4.0  # standard errors by which a point must look worse, or infeasible, to go unrun
_BEAM, _DEPTH = 10, 6  # of the search for moves in several parameters
_MOST_MOVES = 400  # from one point
_MOST_CANDIDATES = 150
_MOST_SCREENED = 60  # of those farther away that an expansion likes, at each depth
_MOST_SOLVED = 2  # readjustments on the model itself, where those on its expansion show no gain
_NEAR = 10  # steps of the grid


class Grid:
    """The grid around one run. An axis whose parameter is written in full has a spacing of 0."""

    def __init__(self, context: Context, row: int) -> None:
        self._context, self._row, space, x = context, row, context.space, context.history.x[row]
        self._space, self._z = space, space.to_search(x)
        self._adjacent = space.adjacent(x)
        self.spacing = grid_spacing(space, x, self._adjacent)
        self.is_coarse = self.spacing > _COARSE
        self.covers_all = bool(self.spacing.all())
        self.largest_shift = 3 * norm(np.maximum(self.spacing, FINEST_GRID))  # of a step, by rounding it
        self.place: list[float] = self._z[self.is_coarse].tolist()

    @cached_property
    def rounding_errors(self) -> Array:
        """How far writing a real parameter with few digits may move it, in first radii; however fine."""
        space = self._space
        places = space.clip(self._z + _COARSE * np.sqrt([[2], [3], [5], [7]]) * [[1], [-1], [1], [-1]])
        errors = abs(space.to_search(space.rounded(places)) - places).max(axis=0)
        return np.where(self.is_coarse | ~(errors > _UNROUNDED), 0, errors)

    def is_crossed_by(self, x: Array) -> bool:
        """Whether x has another value of a coarse parameter."""
        return bool((self._space.to_search(x) != self._z)[self.is_coarse].any())

    def frozen_vertices(self, region: Region) -> Array:
        """In u, a place to either side along each coarse axis on which the region is too small to hold another value.

        No run can fill a simplex there, so these count as run.
        """
        extents = row_norms(region.axes)
        directions = (region.axes / extents[:, None])[self.is_coarse & (extents < self.spacing / 2)]
        return np.vstack([directions, -directions])

    def neighbours(self) -> list[Array]:
        """The allowed points one step along one coarse parameter, unless as good as run, or dearer.

        Where constraints have kept the runs from some direction of the grid, no model can stand in for the detours.
        """
        space, history = self._space, self._context.history
        points = [x for x in filter(self.is_crossed_by, self._adjacent) if space.allows(x[None])[0]]
        moves = (history.z[history.succeeded] - self._z)[:, space.is_stepped]
        if moves.size and np.linalg.matrix_rank(moves) < moves.shape[1]:
            points += detours(self._context, history.x[self._row], space.is_stepped)
        return [x for x in points if may_beat(self._context, self._row, x) and not self._repeats_a_run(x[None])[0]]

    def last_doubts(self, survey: Survey) -> list[Array]:
        return steps_of_runners_up(self._context, survey, self.is_coarse)

    def _known_changes(self, points: Array) -> Array | None:
        if not has_known_cost(self._context):
            return None
        return np.asarray(known_costs_at(self._context, points) - self._context.history.objective[self._row])

    def doubtful(self, survey: Survey) -> list[tuple[Array, float]]:
        """Points nearby that have not been run and may be better, with their expected gains, the likeliest first."""
        space, axes = self._space, self.is_coarse if self.is_coarse.any() else self.spacing > 0
        if self.is_coarse.any() and not axes.all():
            survey = wide_survey(self._context, survey, self._row, axes) or survey
        reach = max(float((self.spacing * axes * row_norms(survey.region.inverse.T)).max()), 1)
        expansion = Expansion(survey.merit, survey.limits, survey.merit.origin, 0 * survey.merit.penalties, reach)
        places = self._promising_places(survey, expansion, axes)
        if axes.all():
            points = space.rounded(places)
            return self._judged(survey, list(points[space.allows(points)]))
        adjacent = [z for z in map(space.to_search, self._adjacent) if (z != self._z)[axes].any()]
        exchanges = places[(places != self._z).sum(axis=1) > 1][:_MOST_SCREENED]
        pinned = np.flatnonzero(axes)
        found = Readjustment(expansion, pinned.tolist()).corrected(np.vstack([*adjacent, exchanges])[:, axes])
        found = found[np.argsort(expansion.costs(found), kind="stable")[: 3 * len(pinned)]]
        doubtful = self._judged(survey, self._admitted(survey, list(found), axes))
        if doubtful and doubtful[0][1] > 0:
            return doubtful
        solved = [readjusted(survey.merit, survey.limits, u, pinned, 2 * norm(u))[0] for u in found[:_MOST_SOLVED]]
        return self._judged(survey, self._admitted(survey, [*solved, *found[_MOST_SOLVED:]], axes))

    def _admitted(self, survey: Survey, places: list[Array], axes: Mask) -> list[Array]:
        """Of places in u, those that stay off the centre's values on these axes."""
        points = (self._space.admit(survey.limits.snapped(u)) for u in places)
        return [x for x in points if x is not None and (self._space.to_search(x) != self._z)[axes].any()]

    def _judged(self, survey: Survey, points: list[Array]) -> list[tuple[Array, float]]:
        history, merit = self._context.history, survey.merit
        points = [x for x in {key(x): x for x in points}.values() if history.row_of(x) is None]
        if not points:
            return []
        u, known = survey.region.to_unit(self._space.to_search(np.array(points))), self._known_changes(np.array(points))
        gains, errors = merit.gains(u, known), merit.errors(u)
        is_repeat = self._repeats_a_run(np.array(points), np.where(gains > survey.noise, _SAME, _ALIKE)[:, None])
        unseen = digit_spacing(history.objective[history.succeeded]) / 3  # a gain that the printed digits would hide
        may_gain = (gains + _MARGIN * errors > unseen) & merit.may_be_feasible(u, _MARGIN) & ~is_repeat
        if known is not None and history.feasible[self._row]:
            may_gain &= known < 0
        order = np.argsort(-np.where(gains > 0, gains, gains / (errors + TINY)))
        return [(points[index], float(gains[index])) for index in order if may_gain[index]]

    def _repeats_a_run(self, points: Array, within: Array | float = _COARSE) -> Mask:
        """Whether each point differs from a run only by so slight a move of the real variables."""
        history, z = self._context.history, self._space.to_search(points)
        runs = np.vstack([history.z, history.pending_z])
        is_same_place = (z[:, None, self.is_coarse] == runs[:, self.is_coarse]).all(axis=2)
        return np.asarray((is_same_place & (cdist(z, runs) < within)).any(axis=1) & self.is_coarse.any())

    def is_near_minimum(self, survey: Survey) -> bool:
        """Whether the model's own minimum is only a few steps of the grid away."""
        reach = _NEAR * float(row_norms(survey.region.unsqueezed.inverse.T) @ self.spacing)
        survey = survey.behind(None)
        step = survey.step(max(2 * reach, 1))
        left = outlook(survey, replace(step, u=step.aim), self.is_coarse, allows_for_errors=False)
        return left.distance < _NEAR * norm(self.spacing)

    def _promising_places(self, survey: Survey, expansion: Expansion, axes: Mask) -> Array:
        """A beam search on the model. Steps in two parameters at once can follow a constraint or a valley."""
        space, n = self._space, self._space.n
        rungs = ladders(space, self._context.history.x[self._row], self.spacing * axes, 2 * _DEPTH)
        moves, beam = _moves(axes), np.full((1, n), 2 * _DEPTH)
        digits = np.random.default_rng(0).integers(2**56, size=n)  # name a row of ranks by one number
        seen, found, gains = beam @ digits, np.zeros((0, n)), np.zeros(0)
        for depth in range(_DEPTH if axes.all() else 1):  # else the others would have to follow too far
            reached = (beam[:, None] + moves).reshape(-1, n)
            names, firsts = np.unique(reached @ digits, return_index=True)
            ranks = reached[firsts[~np.isin(names, seen)]]
            places = np.take_along_axis(rungs, ranks, axis=0)
            is_allowed = self._seems_allowed(places, axes)
            ranks, places = ranks[is_allowed], places[is_allowed]
            if not len(ranks):
                break
            u = survey.region.to_unit(places)
            best = np.argsort(expansion.costs(u), kind="stable")[: _MOST_SCREENED if depth else None]
            new_gains = survey.merit.gains(u[best])
            seen = np.append(seen, ranks[best] @ digits)
            beam = ranks[best[np.argsort(-new_gains)[: _BEAM if n <= MAX_VARIABLES else 1]]]
            found, gains = np.vstack([found, places[best]]), np.append(gains, new_gains)
        return np.asarray(found[np.argsort(-gains)[:_MOST_CANDIDATES]])

    def _seems_allowed(self, places: Array, axes: Mask) -> Mask:
        """By the bounds; and by the constraints as far as they are linear, unless other axes may make up for those."""
        space, allowed = self._space, np.isfinite(places).all(axis=1)
        if space.constrained and axes.all():
            jacobian = space.excess_jacobian(self._z)
            excess = space.excess(self._z) + (places - self._z) @ jacobian.T
            allowed &= (excess <= abs(jacobian) @ (1e-3 * self.spacing)).all(axis=1)
        return np.asarray(allowed)


def _moves(axes: Mask) -> Indices:
    """A step either way along one axis, and along two at once; with many axes, only some of the pairs."""
    singles = np.vstack([np.eye(len(axes))[axes], -np.eye(len(axes))[axes]]).astype(np.intp)
    first, second = np.triu_indices(len(singles), 1)
    chosen = np.random.default_rng(0).permutation(len(first))[:_MOST_MOVES]
    return np.vstack([singles, singles[first[chosen]] + singles[second[chosen]]])
