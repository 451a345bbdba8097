"""A primal-dual interior-point method for a step under hundreds of smooth constraints (Nocedal and Wright, ch. 19)."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from rsdist.method.arrays import Array, row_norms

# The functions are scaled to slopes of 1. These are rules of thumb:
_PRICE = 100.0  # of a violation
_FIRST_BARRIER, _LAST_BARRIER = 0.1, 1e-8
_MOST_STEPS, _MOST_HALVINGS = 100, 25
_NEAREST = 0.01  # the share of its distance to a limit that a step leaves


def minimize_inside(
    functions: Callable[[Array], tuple[Array, Array]],
    hessian: Callable[[Array, Array], Array],
    lower: Array,
    upper: Array,
    radius: float,
) -> tuple[Array, Array]:
    """The least of the first function, with the others at or below 0; and their multipliers.

    `functions` gives their values and slopes, and `hessian` that of their weighted sum. The step stays between the
    bounds and within the radius. The constraints are elastic, so there is a step even where they cannot be met.
    """
    n, reach = len(lower), radius / np.sqrt(len(lower))
    at_origin, slopes = functions(np.zeros(n))
    scales = 1 / np.maximum(row_norms(slopes), 1e-9 * abs(at_origin) + 1e-100)
    offset = at_origin * (np.arange(len(scales)) == 0)

    def scaled(step: Array) -> tuple[Array, Array]:
        """The limits, which are not elastic, follow the functions."""
        values, slopes = functions(step)
        limits = np.concatenate([lower - step, step - upper, [(step @ step - radius**2) / (2 * radius)]])
        normals = np.vstack([slopes * scales[:, None], -np.eye(n), np.eye(n), step / radius])
        return np.concatenate([(values - offset) * scales, limits]), normals

    inside = np.minimum(0.05 * (upper - lower), 0.3 * reach)
    step, barrier = np.clip(0, lower + inside, upper - inside), _FIRST_BARRIER * min(reach, 1)
    last_barrier, elastic = _LAST_BARRIER * min(reach, 1), len(scales) - 1
    values, normals = scaled(step)
    multipliers = barrier / _slacks(values[1:], elastic, barrier)[0]
    for _ in range(_MOST_STEPS):
        slacks, violations = _slacks(values[1:], elastic, barrier)
        gradient = normals[0] + barrier / slacks @ normals[1:]
        stiffness = 1 / (slacks / multipliers + violations / np.where(violations > 0, _PRICE - multipliers, 1))
        matrix = hessian(step, np.append(1, multipliers[:elastic]) * scales) + multipliers[-1] / radius * np.eye(n)
        move = -_solve_as_positive(matrix + (normals[1:].T * stiffness) @ normals[1:], gradient)
        changes, promised, here = normals[1:] @ move, -gradient @ move, _barrier_value(values, elastic, barrier)
        share = min(1, (1 - _NEAREST) / max((changes / slacks)[elastic:].max(), 1e-9))
        for _ in range(_MOST_HALVINGS):
            there = scaled(step + share * move)
            if _barrier_value(there[0], elastic, barrier) < here - 1e-4 * share * promised:
                step, (values, normals) = step + share * move, there
                break
            share /= 2
        highest = np.where(violations > 0, _PRICE - _NEAREST * (_PRICE - multipliers), np.inf)
        multipliers = np.clip(barrier / slacks + stiffness * changes, _NEAREST * multipliers, highest)
        if promised < 10 * barrier or share < 1e-6:
            if barrier < last_barrier:
                break
            barrier /= 5
    return step, multipliers[:elastic] * scales[1:] / scales[0]


def _slacks(constraints: Array, elastic: int, barrier: float) -> tuple[Array, Array]:
    """Each constraint as a violation less a slack, in the way that costs least. Only the `elastic` first have one."""
    values, least = constraints[:elastic], barrier / _PRICE
    common = least + 2 * least**2 / (np.hypot(values, 2 * least) + abs(values))
    slacks = np.append(common + np.maximum(-values, 0), -constraints[elastic:])
    return slacks, np.append(common + np.maximum(values, 0), 0 * constraints[elastic:])


def _barrier_value(values: Array, elastic: int, barrier: float) -> float:
    slacks, violations = _slacks(values[1:], elastic, barrier)
    if not (slacks > 0).all():
        return np.inf
    return float(values[0] + _PRICE * violations.sum() - barrier * np.log([*slacks, *violations[:elastic]]).sum())


def _solve_as_positive(matrix: Array, vector: Array) -> Array:
    """With a shift of the eigenvalues, if the matrix needs one to be positive."""
    if np.isfinite(matrix).all() and np.isfinite(vector).all():
        for shift in 0, *np.geomspace(1e-4, 1e20, 41):
            with suppress(np.linalg.LinAlgError):
                return np.asarray(cho_solve(cho_factor(matrix + shift * np.eye(len(vector))), vector))
    raise np.linalg.LinAlgError("the barrier has no finite Newton step")
