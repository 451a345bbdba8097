"""Solvers of the small dense problems that a trust-region step needs."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from rsdist.method.arrays import TINY, Array, norm

# Rules of thumb, which trade the solvers' accuracy for their time:
_TRIES, _TRIES_IF_LARGE = 60, 12  # Newton steps
_LARGE = 30  # variables
_ACCURACY, _ACCURACY_ON_EDGE = 1e-4, 1e-2  # as a share of the gain
_RADIUS_ACCURACY = 0.03  # as a share of the radius
_MOST_SHIFTS = 20
_TOUCHING = 1e-7  # in radii


def minimize_quadratic(gradient: Array, hessian: Array, radius: float) -> Array:
    """The exact minimizer of g.u + u.H.u / 2 for |u| <= radius (More and Sorensen, 1983)."""
    size = max(float(abs(hessian).max()), float(abs(gradient).max()) / radius)
    if not TINY < size < np.inf:
        return np.zeros(len(gradient))
    curvatures, directions = np.linalg.eigh(hessian / size)
    slopes = directions.T @ gradient / size
    shift = 0.0 if curvatures[0] > 1e-14 else 1e-14 - curvatures[0]
    for _ in range(40):
        step = -slopes / (curvatures + shift)
        length = norm(step)
        if length <= radius * (1 + 1e-6):
            break
        shift += (length / radius - 1) * length**2 / (step**2 / (curvatures + shift)).sum()
    if length < radius and curvatures[0] < -1e-12:  # the hard case
        step[0] = np.copysign(np.sqrt(radius**2 - step[1:] @ step[1:]), step[0])
    return np.asarray(directions @ step * min(1, radius / max(norm(step), TINY)))


def minimize_in_ball(
    value: Callable[[Array], float], derivatives: Callable[[Array], tuple[Array, Array]], start: Array, radius: float
) -> Array:
    """Damped Newton steps, each the exact minimizer over the ball of the quadratic at the last point.

    A curved valley takes many. A solution that stopped short there would look like a minimum, and shrink the region.
    """
    u, here = start, value(start)
    first, damping = here, 0.0
    gradient, hessian = derivatives(u)
    for _ in range(_TRIES if len(u) <= _LARGE else _TRIES_IF_LARGE):
        damped = hessian + damping * np.eye(len(u))
        step = minimize_quadratic(gradient - damped @ u, damped, radius) - u
        promised = -float(step @ (gradient + hessian @ step / 2))
        accuracy = _ACCURACY_ON_EDGE if norm(u) > 0.99 * radius else _ACCURACY
        if not promised > accuracy * (first - here):
            break
        there = value(u + step)
        if here - there > 0.1 * promised:
            u, here = u + step, there
            (gradient, hessian), damping = derivatives(u), damping / 3
        else:
            damping = max(4 * damping, 2 * promised / float(step @ step))
    return u


def shortest_move(normals: Array, excess: Array) -> Array | None:
    """The shortest d with excess + normals @ d <= 0, or None (Lawson and Hanson's least-distance program)."""
    if (excess <= 0).all():  # with no column at all, SciPy's nnls would end the process
        return np.zeros(normals.shape[1])
    size = max(float(excess.max()), TINY)
    near = excess > -1e6 * size
    system = np.vstack([-normals[near].T, excess[near] / size])
    wanted = np.eye(len(system))[-1]
    try:
        residual = system @ nnls(system, wanted)[0] - wanted
    except (RuntimeError, ValueError):  # out of iterations, or not finite
        return None
    return -size * residual[:-1] / residual[-1] if residual[-1] < -1e-12 else None


def minimize_under_limits(
    gradient: Array, hessian: Array, normals: Array, excess: Array, radius: float
) -> tuple[Array, Array] | None:
    """The minimizer of g.u + u.H.u / 2 with excess + normals @ u <= 0 and |u| <= radius, and the limits' multipliers.

    A shift of the curvatures keeps it in the ball. In the metric of the shifted Hessian it is then a least-distance
    program, into which a limit is taken only once a solution has broken it. None if the limits leave no room.
    """
    curvatures, axes = np.linalg.eigh(hessian)
    curvatures = curvatures - min(curvatures[0], 0)
    slopes, turned, is_taken = axes.T @ gradient, normals @ axes, excess > 0

    def solve(shift: float) -> Array | None:
        scales = 1 / np.sqrt(curvatures + shift)
        free = -slopes * scales**2
        while True:
            rows = turned[is_taken] * scales
            sizes = np.linalg.norm(rows, axis=1) + TINY
            move = shortest_move(rows / sizes[:, None], (excess[is_taken] + turned[is_taken] @ free) / sizes)
            if move is None:
                return None
            u = free + scales * move
            is_broken = ~is_taken & (excess + turned @ u > _TOUCHING * radius)
            if not is_broken.any() or norm(u) > 10 * radius:
                return np.asarray(u)
            is_taken[is_broken] = True

    highest = max(curvatures[-1], norm(gradient) / radius, TINY)
    low, high, found = 1e-12 * highest, 1e4 * highest, None
    shift = low
    for _ in range(_MOST_SHIFTS):
        u = solve(shift)
        if u is not None and norm(u) <= radius:
            found, high = (u, shift), shift
            if shift == low or norm(u) >= (1 - _RADIUS_ACCURACY) * radius:
                break
        else:
            low = shift
        shift = float(np.sqrt(low) * np.sqrt(high))
    if found is None:
        return None
    (u, shift), multipliers = found, np.zeros(len(excess))
    is_active = excess + turned @ u > -1e3 * _TOUCHING * radius
    if is_active.any():
        pull = -slopes - (curvatures + shift) * u
        multipliers[is_active] = nnls(turned[is_active].T, pull, maxiter=30 * int(is_active.sum()))[0]
    return axes @ u, multipliers
