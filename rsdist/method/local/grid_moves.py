"""The points of a grid near the centre that the model cannot rule out, above all moves in several parameters."""

from dataclasses import replace

import numpy as np

from rsdist.method.arrays import TINY, Array, Indices, Mask, distance_to, norm, row_norms
from rsdist.method.geometry.limits import Limits
from rsdist.method.geometry.region import Region
from rsdist.method.history.context import Context
from rsdist.method.history.known_costs import has_known_cost, known_costs_at, may_beat
from rsdist.method.history.runs import key
from rsdist.method.local.grid import grid_values
from rsdist.method.local.iterate import Iterate
from rsdist.method.local.merit import Merit
from rsdist.method.local.rounding import Expansion, Readjustment
from rsdist.method.local.step import readjusted
from rsdist.method.models.modeller import Modeller
from rsdist.method.models.noise import digit_spacing
from rsdist.method.settings import MANY_VARIABLES

# Rules of thumb:
_SAME, _ALIKE = 2e-3, 0.2  # in first radii: nearer to a run, no point is worth running; or only one that should gain
_MARGIN = 4.0  # standard errors by which a point must look worse, or infeasible, to be ruled out
_BEAM, _DEPTH = 10, 6  # of the search for moves in several parameters
_MOST_MOVES = 400  # from one point
_MOST_CANDIDATES = 150
_MOST_SCREENED = 60  # at each depth: the best by the expansion, which the model then judges
_MOST_SOLVED = 2  # readjustments on the model itself, where those on its expansion show no gain
_RADIUS, _CROWDED = 0.5, 0.1  # of a wide model, in first radii: its radius, and how near the centre it leaves runs out
_EXTRA_ROUNDS = 4  # of the likelihood's iteration, for a model that has no forerunner
_MOST_RUNNERS_UP = 3
_LONGEST = 3.0  # step of a runner-up, in radii
_WORTHWHILE = 0.15  # the share of its gap to the centre that this step must be able to close,
_CAUTION = 2.0  # with so many standard errors


def candidates(context: Context, iterate: Iterate) -> list[tuple[Array, float]]:
    """Points nearby that have not been run and may be better, with their expected gains, the likeliest first."""
    space, grid = context.space, iterate.grid
    axes = grid.is_coarse if grid.is_coarse.any() else grid.spacing > 0
    if grid.is_mixed:
        iterate = wide_iterate(context, iterate, iterate.centre) or iterate
    merit, limits = iterate.merit, iterate.limits
    reach = max(float((grid.spacing * axes * row_norms(iterate.region.inverse.T)).max()), 1)
    expansion = Expansion(merit, limits, merit.origin, 0 * merit.penalties, reach)
    places = _beam_search(context, iterate, expansion, axes)
    if axes.all():
        points = space.rounded(places)
        return _not_ruled_out(context, iterate, list(points[space.allows(points)]))

    def judged(steps: list[Array]) -> list[tuple[Array, float]]:
        points = [x for u in steps if (x := space.admit(limits.snapped(u))) is not None]
        return _not_ruled_out(context, iterate, [x for x in points if (space.to_search(x) != grid.z)[axes].any()])

    adjacent = [z for z in map(space.to_search, grid.adjacent) if (z != grid.z)[axes].any()]
    exchanges = places[(places != grid.z).sum(axis=1) > 1][:_MOST_SCREENED]
    pinned = np.flatnonzero(axes)
    steps = Readjustment(expansion, pinned.tolist()).corrected(np.vstack([*adjacent, exchanges])[:, axes])
    steps = steps[np.argsort(expansion.costs(steps), kind="stable")[: 3 * len(pinned)]]
    found = judged(list(steps))
    if found and found[0][1] > 0:
        return found
    solved = [readjusted(merit, limits, u, pinned, 2 * norm(u))[0] for u in steps[:_MOST_SOLVED]]
    return judged([*solved, *steps[_MOST_SOLVED:]])


def _not_ruled_out(context: Context, iterate: Iterate, points: list[Array]) -> list[tuple[Array, float]]:
    history, merit = context.history, iterate.merit
    x = np.array([x for x in {key(x): x for x in points}.values() if history.row_of(x) is None])
    if not len(x):
        return []
    u = iterate.region.to_unit(context.space.to_search(x))
    known = known_costs_at(context, x) - history.objective[iterate.centre] if has_known_cost(context) else None
    gains, errors = merit.gains(u, known), merit.errors(u)
    is_repeat = iterate.grid.repeats_a_run(x, np.where(gains > iterate.noise, _SAME, _ALIKE)[:, None])
    unseen = digit_spacing(history.objective[history.succeeded]) / 3  # a gain that the printed digits would hide
    may_gain = (gains + _MARGIN * errors > unseen) & merit.may_be_feasible(u, _MARGIN) & ~is_repeat
    if known is not None and history.feasible[iterate.centre]:
        may_gain &= known < 0
    order = np.argsort(-np.where(gains > 0, gains, gains / (errors + TINY)))
    return [(x[index], float(gains[index])) for index in order if may_gain[index]]


def _beam_search(context: Context, iterate: Iterate, expansion: Expansion, axes: Mask) -> Array:
    """The best places by the model, in z. Steps in two parameters at once can follow a constraint or a valley."""
    space, n = context.space, context.space.n
    values = grid_values(space, context.history.x[iterate.centre], iterate.grid.spacing * axes, 2 * _DEPTH)
    moves, beam = _moves(axes), np.full((1, n), 2 * _DEPTH)
    digits = np.random.default_rng(0).integers(2**56, size=n)  # name a row of ranks by one number
    seen, found, gains = beam @ digits, np.zeros((0, n)), np.zeros(0)
    for depth in range(_DEPTH if axes.all() else 1):  # else the others would have to follow too far
        reached = (beam[:, None] + moves).reshape(-1, n)
        names, firsts = np.unique(reached @ digits, return_index=True)
        ranks = reached[firsts[~np.isin(names, seen)]]
        places = np.take_along_axis(values, ranks, axis=0)
        is_allowed = _seems_allowed(iterate, places, axes)
        ranks, places = ranks[is_allowed], places[is_allowed]
        if not len(ranks):
            break
        u = iterate.region.to_unit(places)
        best = np.argsort(expansion.costs(u), kind="stable")[: _MOST_SCREENED if depth else None]
        new_gains = iterate.merit.gains(u[best])
        seen = np.append(seen, ranks[best] @ digits)
        beam = ranks[best[np.argsort(-new_gains)[: _BEAM if n <= MANY_VARIABLES else 1]]]
        found, gains = np.vstack([found, places[best]]), np.append(gains, new_gains)
    return np.asarray(found[np.argsort(-gains)[:_MOST_CANDIDATES]])


def _seems_allowed(iterate: Iterate, places: Array, axes: Mask) -> Mask:
    """By the bounds; and by the constraints as far as they are linear, unless other axes may make up for those."""
    space, grid, allowed = iterate.limits.space, iterate.grid, np.isfinite(places).all(axis=1)
    if space.constrained and axes.all():
        jacobian = space.excess_jacobian(grid.z)
        excess = space.excess(grid.z) + (places - grid.z) @ jacobian.T
        allowed &= (excess <= abs(jacobian) @ (1e-3 * grid.spacing)).all(axis=1)
    return np.asarray(allowed)


def _moves(axes: Mask) -> Indices:
    """A step either way along one axis, and along two at once; with many axes, only some of the pairs."""
    singles = np.vstack([np.eye(len(axes))[axes], -np.eye(len(axes))[axes]]).astype(np.intp)
    first, second = np.triu_indices(len(singles), 1)
    chosen = np.random.default_rng(0).permutation(len(first))[:_MOST_MOVES]
    return np.vstack([singles, singles[first[chosen]] + singles[second[chosen]]])


def wide_iterate(context: Context, iterate: Iterate, row: int) -> Iterate | None:
    """Around that run, without the runs that crowd at the centre: they would make the model too sure of itself."""
    space, history = context.space, context.history
    region = Region(history.z[row], _RADIUS, np.eye(space.n))
    u, offsets = region.to_unit(history.z), history.z - history.z[iterate.centre]
    is_apart = (row_norms(offsets) > _CROWDED) | offsets[:, iterate.grid.is_coarse].any(axis=1)
    is_apart[iterate.centre] = True
    surrogate = Modeller(history, context.settings, context.workers).fit(region, row, u, iterate.succeeded & is_apart)
    if surrogate is None or len(surrogate.sizes) != len(iterate.surrogate.sizes):
        return None
    merit, limits = Merit(surrogate, iterate.merit.penalties), Limits(space, region, None, space.lower, space.upper)
    return replace(iterate, centre=row, region=region, u=u, surrogate=surrogate, merit=merit, limits=limits)


def at_own_levels(context: Context, iterate: Iterate) -> Iterate | None:
    """With a model of the real variables alone. Runs at other levels differ by far more, and blur its finest digits."""
    history, is_coarse, limits = context.history, iterate.grid.is_coarse, iterate.limits
    is_alike = iterate.succeeded & (history.z == iterate.grid.z)[:, is_coarse].all(axis=1)
    if is_alike.sum() < 2 * context.space.n + 3 or is_alike[iterate.surrogate.rows].all():
        return None
    modeller = Modeller(history, context.settings, context.workers)
    surrogate = modeller.fit(
        iterate.region, iterate.centre, iterate.u, is_alike, is_coarse, _EXTRA_ROUNDS, is_held=is_coarse
    )
    if surrogate is None or len(surrogate.sizes) != len(iterate.surrogate.sizes):
        return None
    for axis in np.flatnonzero(is_coarse).tolist():
        limits = limits.pinned(axis, iterate.grid.z[axis])
    return replace(iterate, surrogate=surrogate, merit=Merit(surrogate, iterate.merit.penalties), limits=limits)


def steps_of_runners_up(context: Context, iterate: Iterate, given_up: list[int]) -> dict[int, Array]:
    """By the row of each runner-up, the best run at some other levels: a step that may close much of its gap."""
    history, penalties = context.history, iterate.merit.penalties[: iterate.surrogate.hard_count]
    if not iterate.grid.is_mixed:
        return {}
    is_coarse = iterate.grid.is_coarse
    merits = history.objective + np.maximum(history.constraints, 0) @ penalties
    is_elsewhere = (history.z != history.z[iterate.centre])[:, is_coarse].any(axis=1)
    rows = np.flatnonzero(iterate.succeeded & history.allowed & is_elsewhere)
    rows = rows[np.argsort(merits[rows], kind="stable")]
    firsts = np.sort(np.unique(history.z[rows][:, is_coarse], axis=0, return_index=True)[1])
    leaders = [row for row in rows[firsts[:_MOST_RUNNERS_UP]].tolist() if row not in given_up]
    iterates = filter(None, (wide_iterate(context, iterate, row) for row in leaders))
    steps = {
        each.centre: _step_of(context, each, np.flatnonzero(is_coarse), merits[iterate.centre]) for each in iterates
    }
    return {row: x for row, x in steps.items() if x is not None and may_beat(context, iterate.centre, x)}


def _step_of(context: Context, iterate: Iterate, pinned: Indices, to_beat: float) -> Array | None:
    merit, hard, history = iterate.merit, iterate.surrogate.hard_count, context.history
    behind = history.objective[iterate.centre] - to_beat
    u, multipliers = readjusted(merit, iterate.limits, merit.origin, pinned, 1.0)
    if norm(u) > 0.95:
        u, multipliers = readjusted(merit, iterate.limits, u, pinned, _LONGEST)
    # At the multipliers' prices, merely removing a violation gains nothing.
    gap = behind + multipliers[:hard] @ merit.violations[:hard]
    left = behind + merit.objective(u) - _CAUTION * merit.error(u)
    is_feasible = (merit.constraints(u)[:hard] <= 1e-3 * merit.constraint_slopes[:hard]).all()
    unseen = (_CAUTION + 1) * iterate.surrogate.merit_noise(multipliers)
    is_worthwhile = is_feasible and left < (1 - _WORTHWHILE) * max(gap, 0) - unseen
    x = context.space.admit(iterate.limits.snapped(u)) if is_worthwhile else None
    known = np.vstack([history.z, history.pending_z])
    return x if x is not None and distance_to(known, context.space.to_search(x)) > 1e-3 else None
