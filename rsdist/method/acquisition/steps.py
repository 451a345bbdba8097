"""Steps on the model's gradients. They reach what random moves seldom do: a constraint's edge, a corner, a band."""

from collections.abc import Callable
from itertools import product

import numpy as np

from rsdist.method.arrays import TINY, Array, Mask, norm, row_norms
from rsdist.method.geometry.cube import Cube
from rsdist.method.geometry.subproblem import shortest_move
from rsdist.method.history.ranking import NEAR
from rsdist.method.models.box_model import BoxModel
from rsdist.method.models.posterior import Posterior

# All are rules of thumb.
_DIFFERENCE = 1e-4  # of the box's side
_LENGTHS = (0.1, 0.3, 1, 3, 10)  # in distances to the nearest run
_MARGINS = (0.5, 3.0)  # the least and the most standard errors by which a step stays inside a limit
_WIDEST_MARGIN = 0.1  # in the model's units
_NEWTON_STEPS = 3
_LONGEST_NEWTON_STEP = 0.25  # of the box's side


def jacobians(function: Callable[[Array], Array], places: Array, is_moved: Mask) -> Array:
    """(k, m, n) of a function from places (k, n) to values (k, m). They are 0 along the axes that are not moved."""
    (count, n), lengths = places.shape, np.where(places > 0.5, -_DIFFERENCE, _DIFFERENCE)[:, :, None]
    values = function(np.vstack([places, (places[:, None] + lengths * np.eye(n))[:, is_moved].reshape(-1, n)]))
    rises = np.zeros((count, n, values.shape[1]))
    rises[:, is_moved] = values[count:].reshape(rises[:, is_moved].shape) - values[:count, None]
    return np.asarray(np.nan_to_num(rises / lengths, posinf=0, neginf=0).transpose(0, 2, 1))


def onto_bands(model: BoxModel, places: Array, *, is_held_inside: bool = False) -> Array:
    """Moved onto the equalities on outputs by Newton's method, along the continuous variables and within the box.

    A projection onto the constraints on the parameters would move them off again, so it can hold them inside those too.
    """
    cube, bands = model.cube, np.flatnonzero(model.limits.high - model.limits.low <= 2 * NEAR)

    def offsets(places: Array) -> Array:
        above, below, _ = model.violations(model.posterior(places))
        return np.asarray((above - below)[:, bands] / 2)

    for _ in range(_NEWTON_STEPS if len(bands) and not cube.is_discrete.all() else 0):
        here, slopes = offsets(places), jacobians(offsets, places, ~cube.is_discrete)
        if is_held_inside:
            rows = _input_jacobians(cube, places) * ~cube.is_discrete
            excess = np.array([cube.space.excess(z) for z in cube.to_search(places)])
            weights = (excess > 0) / (np.linalg.norm(rows, axis=2) + 1e-12)
            here, slopes = np.hstack([here, weights * excess]), np.hstack([slopes, weights[:, :, None] * rows])
        for _ in range(2):  # the second time, without the variables that their bounds hold
            moves = -(np.linalg.pinv(slopes, rtol=1e-3) @ here[:, :, None])[:, :, 0]
            is_held = ((places <= 0) & (moves < 0)) | ((places >= 1) & (moves > 0))
            slopes = slopes * ~is_held[:, None]
        longest = np.maximum(abs(moves).max(axis=1, keepdims=True), _LONGEST_NEWTON_STEP)
        places = (places + moves * _LONGEST_NEWTON_STEP / longest).clip(0, 1)
    return places


def gradient_steps(
    model: BoxModel, score: Callable[[Posterior], Array], parents: Array, radii: Array, rng: np.random.Generator
) -> Array:
    """Places up the gradient of the score from each parent, as far as the linearized constraints allow.

    Half of them let no objective rise, since a front's gain falls off much faster along the front than across it.
    """
    cube = model.cube

    def score_and_outputs(places: Array) -> Array:
        posterior = model.posterior(places)
        return np.column_stack([score(posterior), posterior.mean])

    def excess(places: Array) -> Array:
        """Over each limit less a random margin, and over each constraint on the parameters."""
        above, below, std = model.violations(model.posterior(places))
        margins = np.minimum(rng.uniform(*_MARGINS, (len(places), 1)) * std, _WIDEST_MARGIN)
        margins = np.minimum(margins, -0.499 * (above + below))  # the middle of a thin band
        inputs = [cube.space.excess(z) if cube.space.constrained else z[:0] for z in cube.to_search(places)]
        return np.hstack([above + margins, below + margins, inputs])

    gradients, of_costs, of_limits = np.split(
        jacobians(score_and_outputs, parents, ~cube.is_categorical), [1, 1 + model.objectives], axis=1
    )
    normals = np.hstack([of_limits, -of_limits, _input_jacobians(cube, parents)])
    lengths = [(0, False), *product(_LENGTHS, (False, True))]
    origins = np.repeat(np.arange(len(parents)), len(lengths))
    levels, found = excess(parents[origins]), list[Array]()
    for index, parent in enumerate(parents):
        is_free = ~cube.is_categorical if rng.random() < 0.5 else ~cube.is_discrete
        uphill = gradients[index, 0] * is_free
        is_blocked = np.where(uphill > 0, parent >= 1, parent <= 0)
        uphill /= norm(uphill * ~is_blocked) + 1e-3 * norm(uphill) + TINY
        uphill *= radii[index] * np.sqrt(cube.n) * np.exp(rng.uniform(-0.5, 0.5))
        for length, keeps_costs in lengths:
            rows = np.vstack([normals[index], keeps_costs * of_costs[index]])
            own_levels = np.append(levels[len(found)], np.zeros(model.objectives))
            found.append(_nearest_allowed(parent, length * uphill, rows, own_levels, is_free))
    steps = np.array(found)
    if cube.is_discrete.any():
        steps = np.where(cube.is_discrete, cube.at_ranks(cube.ranks(steps)), steps)
    if not normals.size:
        return steps
    # Curvature and rounding make steps break the constraints, so each gets a second-order correction.
    is_free, corrected = ~cube.is_discrete, zip(steps, normals[origins], excess(steps), strict=True)
    return np.array([_nearest_allowed(at, 0 * at, rows, over, is_free) for at, rows, over in corrected])


def _input_jacobians(cube: Cube, places: Array) -> Array:
    """Of the constraints on the parameters."""
    if not cube.space.constrained:
        return np.zeros((len(places), 0, cube.n))
    return np.array([cube.space.excess_jacobian(z) for z in cube.to_search(places)]) * cube.widths


def _nearest_allowed(place: Array, wanted: Array, normals: Array, excess: Array, is_free: Mask) -> Array:
    """The place nearest to `place` + `wanted` in the cube and, if there is room, with excess + normals @ move <= 0."""
    excess = np.concatenate([place - 1, -place, excess + 1e-10 * row_norms(normals)])
    normals = np.vstack([np.eye(len(place)), -np.eye(len(place)), normals]) * is_free
    sizes = row_norms(normals)
    matters = (sizes > 0) & np.isfinite(excess)
    normals, excess = normals[matters] / sizes[matters, None], excess[matters] / sizes[matters]
    move = shortest_move(normals, excess + normals @ wanted)
    moved = place + wanted + (0 if move is None else move)
    return np.where(abs(moved - 0.5) > 0.5 - 1e-9, moved > 0.5, moved)
