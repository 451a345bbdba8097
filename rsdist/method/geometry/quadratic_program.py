"""A quadratic in a ball under many linear limits, few of which are active."""

import numpy as np
from scipy.optimize import nnls

from rsdist.method.arrays import TINY, Array, norm
from rsdist.method.geometry.subproblem import shortest_move

_ACCURACY = 0.03  # of the radius
_MOST_SHIFTS = 20
_TOUCHING = 1e-7  # in radii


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
            if shift == low or norm(u) >= (1 - _ACCURACY) * radius:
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
