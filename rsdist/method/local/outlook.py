"""How much is left to gain after a step, by the model's own account."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import nnls

from rsdist.method.arrays import TINY, Array, Mask, norm, row_norms
from rsdist.method.local.merit import CAUTION
from rsdist.method.local.rays import hidden_along_rays
from rsdist.method.local.step import Step
from rsdist.method.local.survey import Survey

_TOUCHING = 1e-4  # in radii
_SOLVER_ERROR = 1e-3  # the share of the gradient that a solved subproblem may leave along its constraints


class Outlook(NamedTuple):
    """What may be left after a step, beside its own gain, since the model has errors."""

    hidden: float  # the gain that those errors may hide
    distance: float  # to the farthest place where the minimum may be, in first radii
    stiffness: float  # the model's largest rise over one first radius
    places: Array  # (p, n) in u: where the merit must be known better to rule that gain out
    doubts: Array  # (p,) how much may hide at each


def outlook(survey: Survey, step: Step, is_held: Mask, rise: float = 0.0, *, allows_for_errors: bool = True) -> Outlook:
    """Along each principal direction that is not blocked, a slope s hides s^2 / 2c at a distance of s / c.

    s is the model's error plus any slope that is left at the step, so a failed subproblem is no evidence. The variables
    that are `is_held` lie on a coarse grid, which is checked apart. Runs tell most where the merit has risen by `rise`.
    """
    merit, axes = survey.merit, survey.region.axes
    u = step.u if is_held.any() else step.aim
    is_violated = merit.constraints(u) > _TOUCHING * merit.constraint_slopes
    gradient = merit.gradient(u, np.where(merit.is_switch, step.multipliers, merit.penalties) * is_violated)
    hessian = merit.hessian(u, step.multipliers)
    free = _free_directions(survey, u, gradient, hessian, (step.multipliers > 0) & ~is_violated, is_held)
    distance = norm(axes @ step.u)
    if not free.shape[1]:
        return Outlook(0.0, distance, 0.0, free.T, np.zeros(0))
    curvatures, directions = np.linalg.eigh(free.T @ hessian @ free)
    directions = (free @ directions).T
    extents = row_norms(directions @ axes.T)
    slopes = _slope_errors(survey, step.u, directions) * allows_for_errors
    slopes += np.maximum(abs(directions @ gradient) - _SOLVER_ERROR * norm(gradient), 0)
    reaches = np.minimum(slopes / np.maximum(curvatures, TINY), 1 / extents)
    hidden = reaches * (slopes - curvatures * reaches / 2)
    spans = directions * np.minimum(np.sqrt(2 * rise / np.maximum(curvatures, TINY)), 1 / extents)[:, None]
    distance, stiffness = distance + norm(reaches * extents), float((curvatures / extents**2).max()) / 2
    # Noise hides the derivatives at one point, but not those of a fit, whose curvature comes from the residuals' slopes.
    if rise and not survey.surrogate.least_squares:
        total, places, doubts = hidden_along_rays(survey, step, spans, hessian, rise)
        return Outlook(total, distance, stiffness, places, doubts)
    return Outlook(float(hidden.sum()), distance, stiffness, step.u + np.vstack([spans, -spans]), np.tile(hidden, 2))


def _slope_errors(survey: Survey, u: Array, directions: Array) -> Array:
    variances = survey.merit.slope_covariance(u, directions).diagonal() if len(directions) else np.zeros(0)
    return np.asarray(CAUTION * survey.merit.slope * np.sqrt(abs(variances)))


def _secant_errors(survey: Survey, hessian: Array, normals: Array) -> Array:
    """How far the curvature could bend the slope off each limit, if it is taken from the most telling run.

    No step tests the slope off a limit, and a model of few runs can be sure of a wrong one.
    """
    runs = survey.u[survey.surrogate.rows[1:]]
    reaches = (row_norms(runs)[:, None] ** 2 / np.maximum(abs(runs @ normals.T), TINY)).min(axis=0)
    is_noisy_fit = survey.surrogate.least_squares and survey.noise > 0  # nearer runs could not settle its doubt
    return np.asarray(reaches * np.linalg.norm(hessian, 2) * (not is_noisy_fit))


def _free_directions(
    survey: Survey, u: Array, gradient: Array, hessian: Array, is_active: Mask, is_held: Mask
) -> Array:
    """A basis, in columns, of the directions that no grid, limit or active constraint keeps the step from."""
    limits, region, space = survey.limits, survey.region, survey.limits.space
    z = region.from_unit(u)
    is_frozen = (space.rounded(z + row_norms(region.axes)) == space.rounded(z))[space.free] & space.is_rounded
    either_way = _unit_rows(np.vstack([region.axes[is_frozen | is_held], survey.surrogate.unspanned]))
    touching = limits.jacobian(u)[limits.values(u) > -_TOUCHING]
    one_way = _unit_rows(np.vstack([touching, survey.merit.constraint_jacobian(u)[is_active]]))
    if len(one_way) and gradient.any():
        pressures = nnls(np.vstack([one_way, either_way, -either_way]).T, -gradient / norm(gradient))[0]
        one_way = one_way[pressures[: len(one_way)] > 0]
        # A limit blocks only if the way off it, with the others kept, leads uphill beyond the model's error.
        ways_off = _unit_rows(-np.linalg.pinv(np.vstack([one_way, either_way]), rtol=1e-6).T[: len(one_way)])
        errors = np.maximum(_slope_errors(survey, u, ways_off), _secant_errors(survey, hessian, one_way))
        one_way = one_way[ways_off @ gradient > errors]
    normals = np.vstack([one_way, either_way])
    return null_space(normals, rcond=1e-6, check_finite=False) if len(normals) else np.eye(len(u))


def unbalanced_slope(survey: Survey) -> float:
    """What the limits and constraints within one radius leave of the gradient at the centre, per first radius."""
    merit, limits, origin = survey.merit, survey.behind(None).limits, survey.merit.origin
    is_near = merit.constraints(origin) > -merit.constraint_slopes
    normals = np.vstack(
        [limits.jacobian(origin)[limits.values(origin) > -1], merit.constraint_jacobian(origin)[is_near]]
    )
    gradient, normals = merit.gradient(origin) @ survey.region.inverse, _unit_rows(normals @ survey.region.inverse)
    return float(nnls(normals.T, -gradient)[1]) if len(normals) else norm(gradient)


def _unit_rows(rows: Array) -> Array:
    return rows / np.maximum(row_norms(rows), TINY)[:, None]
