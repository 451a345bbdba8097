"""Small dense problems that a step is made of."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from rsdist.method.arrays import TINY, Array, norm

_TRIES, _TRIES_FROM_A_STEP = 12, 5
_ACCURACY, _ACCURACY_ON_EDGE = 1e-4, 1e-2  # as a share of the gain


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

    It takes few steps: if the model has a long, curved valley, it is not accurate that far anyway.
    """
    u, here = start, value(start)
    first, damping = here, 0.0
    gradient, hessian = derivatives(u)
    enough = _TRIES_FROM_A_STEP if start.any() else _TRIES
    for tries in range(1, 2 * _TRIES + 1):  # past `enough` only while none has gained
        damped = hessian + damping * np.eye(len(u))
        step = minimize_quadratic(gradient - damped @ u, damped, radius) - u
        promised = -float(step @ (gradient + hessian @ step / 2))
        accuracy = _ACCURACY_ON_EDGE if norm(u) > 0.99 * radius else _ACCURACY
        if not promised > accuracy * (first - here):
            break
        there = value(u + step)
        has_gained = here - there > 0.1 * promised
        if has_gained:
            u, here = u + step, there
        if tries >= enough and here < first:
            break
        if has_gained:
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
