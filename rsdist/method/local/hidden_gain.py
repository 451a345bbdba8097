"""The gain that the model's errors may hide beyond a step: the part of the stopping rule that allows for them."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import nnls

from rsdist.method.arrays import TINY, Array, Mask, norm, row_norms, unit_rows
from rsdist.method.geometry.simplex import regsim
from rsdist.method.local.iterate import Iterate
from rsdist.method.local.merit import CAUTION
from rsdist.method.local.step import Step

# Rules of thumb:
_TOUCHING = 1e-4  # in radii: the distance at which a limit counts as active
_SOLVER_ERROR = 1e-3  # the share of the gradient that a solved subproblem may leave along its constraints
_LENGTHS = 2.0 ** np.arange(-7, 1)  # shares of a ray, since a flat minimum may have steeper walls than its parabola
_JUDGED = 3  # of those lengths, back from the one at which the merit has risen; nearer in, little can hide
_TURNED = 0.3  # of the way out; projecting onto a curved limit moves a place by less
_BENT = 2  # the longest rays follow the floor of their valley


class HiddenGain(NamedTuple):
    """What may be left after a step, beside its own gain, since the model has errors."""

    total: float
    distance: float  # to the farthest place where the minimum may be, in first radii
    stiffness: float  # the model's largest rise over one first radius
    places: Array  # (p, n) in u: where the merit must be known better to rule that gain out
    gains: Array  # (p,) how much may hide at each


def hidden_gain(iterate: Iterate, step: Step, rise: float = 0.0, *, allows_for_errors: bool = True) -> HiddenGain:
    """Along each principal direction that is not blocked, a slope s hides s^2 / 2c at a distance of s / c.

    s is the model's error plus any slope that is left at the step, so a failed subproblem is no evidence. A coarse
    grid is checked apart. Under noise, `rise` is a rise of the merit that runs would clearly show.
    """
    merit, axes = iterate.merit, iterate.region.axes
    u = step.u if iterate.grid.is_coarse.any() else step.aim
    is_violated = merit.constraints(u) > _TOUCHING * merit.constraint_slopes
    gradient = merit.gradient(u, np.where(merit.is_switch, step.multipliers, merit.penalties) * is_violated)
    hessian = merit.hessian(u, step.multipliers)
    free = _free_directions(iterate, u, gradient, hessian, (step.multipliers > 0) & ~is_violated)
    distance = norm(axes @ step.u)
    if not free.shape[1]:
        return HiddenGain(0.0, distance, 0.0, free.T, np.zeros(0))
    curvatures, directions = np.linalg.eigh(free.T @ hessian @ free)
    directions = (free @ directions).T
    extents = row_norms(directions @ axes.T)
    slopes = _slope_errors(iterate, step.u, directions) * allows_for_errors
    slopes += np.maximum(abs(directions @ gradient) - _SOLVER_ERROR * norm(gradient), 0)
    reaches = np.minimum(slopes / np.maximum(curvatures, TINY), 1 / extents)
    hidden = reaches * (slopes - curvatures * reaches / 2)
    spans = directions * np.minimum(np.sqrt(2 * rise / np.maximum(curvatures, TINY)), 1 / extents)[:, None]
    distance, stiffness = distance + norm(reaches * extents), float((curvatures / extents**2).max()) / 2
    # Noise hides the derivatives at one point, but a fit's curvature comes from the residuals' slopes.
    if rise and not iterate.surrogate.least_squares:
        total, places, gains = _along_rays(iterate, step, spans, hessian, rise)
        return HiddenGain(total, distance, stiffness, places, gains)
    return HiddenGain(float(hidden.sum()), distance, stiffness, step.u + np.vstack([spans, -spans]), np.tile(hidden, 2))


def _slope_errors(iterate: Iterate, u: Array, directions: Array) -> Array:
    variances = iterate.merit.slope_covariance(u, directions).diagonal() if len(directions) else np.zeros(0)
    return np.asarray(CAUTION * iterate.merit.slope * np.sqrt(abs(variances)))


def _secant_errors(iterate: Iterate, hessian: Array, normals: Array) -> Array:
    """How far the curvature could bend the slope off each limit, if it is taken from the run that bounds it best.

    No step tests the slope off a limit, and a model of few runs can be sure of a wrong one.
    """
    runs = iterate.u[iterate.surrogate.rows[1:]]
    reaches = (row_norms(runs)[:, None] ** 2 / np.maximum(abs(runs @ normals.T), TINY)).min(axis=0)
    is_noisy_fit = iterate.surrogate.least_squares and iterate.noise > 0  # nearer runs would be lost in the noise
    return np.asarray(reaches * np.linalg.norm(hessian, 2) * (not is_noisy_fit))


def _free_directions(iterate: Iterate, u: Array, gradient: Array, hessian: Array, is_active: Mask) -> Array:
    """A basis, in columns, of the directions that no grid, limit or active constraint keeps the step from."""
    limits, region, space = iterate.limits, iterate.region, iterate.limits.space
    z = region.from_unit(u)
    is_frozen = (space.rounded(z + row_norms(region.axes)) == space.rounded(z))[space.free] & space.is_rounded
    either_way = unit_rows(np.vstack([region.axes[is_frozen | iterate.grid.is_coarse], iterate.surrogate.unspanned]))
    touching = limits.jacobian(u)[limits.values(u) > -_TOUCHING]
    one_way = unit_rows(np.vstack([touching, iterate.merit.constraint_jacobian(u)[is_active]]))
    if len(one_way) and gradient.any():
        pressures = nnls(np.vstack([one_way, either_way, -either_way]).T, -gradient / norm(gradient))[0]
        one_way = one_way[pressures[: len(one_way)] > 0]
        # A limit blocks only if the way off it, with the others kept, leads uphill beyond the model's error.
        ways_off = unit_rows(-np.linalg.pinv(np.vstack([one_way, either_way]), rtol=1e-6).T[: len(one_way)])
        errors = np.maximum(_slope_errors(iterate, u, ways_off), _secant_errors(iterate, hessian, one_way))
        one_way = one_way[ways_off @ gradient > errors]
    normals = np.vstack([one_way, either_way])
    return null_space(normals, rcond=1e-6, check_finite=False) if len(normals) else np.eye(len(u))


def _along_rays(iterate: Iterate, step: Step, spans: Array, hessian: Array, rise: float) -> tuple[float, Array, Array]:
    """By the merit's lower confidence bound along rays: the hidden gain, the places judged, and the gain at each.

    `spans` are the principal directions, each as long as its parabola needs for `rise`. Their gains add up. The rays
    between them guard against a valley that runs another way than the model thinks.
    """
    count, n = spans.shape
    prices = _prices_along(iterate, step, spans)
    between = regsim(count + 1) @ spans if count > 1 else spans[:0]
    rays = np.vstack([spans, between])
    ray_points = step.u + np.array([rays, -rays])[:, :, None] * _LENGTHS[:, None]  # (side, ray, length, n)
    for ray in np.argsort(-row_norms(spans @ iterate.region.axes.T))[: _BENT if count > 1 else 0]:
        across = np.delete(spans, ray, axis=0)
        ray_points[:, ray] = np.apply_along_axis(_on_the_floor, 2, ray_points[:, ray], iterate, step, across, hessian)
    wanted = ray_points.reshape(-1, n)
    places = _within_limits(iterate, step, wanted)
    along, off = (iterate.merit.lagrangian(np.vstack([step.u, places]), each) for each in (prices, 0 * prices))
    # A limit that turns a ray aside takes it off the constraints, where the Lagrangian would hide what that costs.
    is_turned = row_norms(places - wanted) > _TURNED * row_norms(wanted - step.u)
    rises = np.where(is_turned, off[1:] - off[0], along[1:] - along[0]).reshape(ray_points.shape[:3])
    last = np.maximum(np.cumprod(rises < 2 * rise, axis=2).sum(axis=2), _JUDGED)
    judged = last[..., None] - np.arange(1, _JUDGED + 1)
    places = np.take_along_axis(places.reshape(ray_points.shape), judged[..., None], axis=2).reshape(-1, n)
    covariance = iterate.merit.covariance(step.u, np.vstack([step.u, places]))[0]
    errors = iterate.merit.slope * np.sqrt(abs(covariance.diagonal()[1:] - 2 * covariance[0, 1:] + covariance[0, 0]))
    gains = np.maximum(CAUTION * errors.reshape(judged.shape) - np.take_along_axis(rises, judged, axis=2), 0)
    by_ray = gains.max(axis=(0, 2))
    return float(max(by_ray[:count].sum(), by_ray.max())), places, (gains.ravel() + 0.1 * errors)


def _prices_along(iterate: Iterate, step: Step, spans: Array) -> Array:
    """The multipliers of the constraints that the rays run along. The others may be left."""
    normals = iterate.merit.constraint_jacobian(step.aim)
    crossings = abs(normals @ (spans.T / row_norms(spans))).max(axis=1)
    return np.asarray(step.multipliers * (crossings <= 0.05 * row_norms(normals)))


def _on_the_floor(u: Array, iterate: Iterate, step: Step, across: Array, hessian: Array) -> Array:
    """One Newton step across the valley, of no more than the way that was come along it."""
    slopes = across @ (iterate.merit.gradient(u, step.multipliers) - iterate.merit.gradient(step.aim, step.multipliers))
    move = -slopes / np.maximum(((across @ hessian) * across).sum(axis=1), TINY) @ across
    lengths = row_norms(np.array([move, u - step.u]) @ iterate.region.axes.T)
    return np.asarray(u + move) if lengths[0] < lengths[1] else u


def _within_limits(iterate: Iterate, step: Step, places: Array) -> Array:
    space, region = iterate.limits.space, iterate.region
    z = space.clip(region.from_unit(places))
    if not space.constrained:
        return region.to_unit(z)
    return np.array([step.u if x is None else region.to_unit(space.to_search(x)) for x in map(space.admit, z)])
