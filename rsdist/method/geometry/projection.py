"""The nearest point that meets the constraints on the parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize

from rsdist.method.arrays import TINY, Array, norm, row_norms
from rsdist.method.geometry.subproblem import shortest_move

Excess = Callable[[Array], Array]  # of each constraint at z; feasible at or below 0
Projection = Callable[[Excess, Array, Array, Array, float], Array | None]

# Rules of thumb:
_DIFFERENCE = 1e-7  # the step of a finite difference
_NEWTON_STEPS = 50  # a constraint such as g(x)^2 <= w^2 only halves its distance in each
_NEAR = 1e-5  # in first radii; closer to a band than this, a difference could straddle the kink of an abs()
_ROUNDING_STEPS = 4  # moves of a few last bits, which may or may not meet two constraints that leave no room


def slopes_of(excess: Excess, z: Array, upper: Array) -> Array:
    """The Jacobian (c, n), by differences that stay below the upper bounds."""
    steps = _DIFFERENCE * np.maximum(1, abs(z))
    steps = np.where(z + steps > upper, -steps, steps)
    here = excess(z)
    return np.asarray((np.array([excess(z + step) for step in np.diag(steps)]) - here).T / steps)


def project_nearby(excess: Excess, z: Array, lower: Array, upper: Array, margin: float) -> Array | None:
    """Newton's method for a point about `margin` inside the constraints; None if they leave no room for one."""
    identity, is_far, last_bits, has_overshot = np.eye(len(z)), True, 0, False
    for _ in range(_NEWTON_STEPS):
        if is_far:
            jacobian = slopes_of(excess, z, upper)
            sizes = np.maximum(row_norms(jacobian), TINY)
        distances = excess(z) / sizes
        if (distances + margin / 2 <= 0).all():
            return z
        normals = np.vstack([jacobian / sizes[:, None], -identity, identity])
        move = shortest_move(normals, np.concatenate([distances + margin, lower - z, z - upper]))
        if move is None and margin == 0:  # rounding alone makes opposite constraints contradict each other
            worst = int(np.argmax(distances))
            # And a slope that is slight here may be steeper at the bound that its move overshoots: that is tried once.
            if distances[worst] < _NEAR or not has_overshot:
                move = -distances[worst] * normals[worst] * (lower < upper)
            has_overshot |= bool(distances[worst] >= _NEAR)
        if move is None:
            return None
        z, is_far = np.clip(z + move, lower, upper), norm(move) > _NEAR or (distances.max() > 1e-11 and not is_far)
        last_bits += norm(move) < 1e-14 * (1 + norm(z))
        if last_bits > _ROUNDING_STEPS:
            return z
    return None


def project_from_afar(excess: Excess, z: Array, lower: Array, upper: Array, margin: float) -> Array:
    """SLSQP's attempt at the same: slower and less exact, but its line search copes with a distant start."""
    sizes = np.maximum(row_norms(slopes_of(excess, z, upper)), TINY)
    distance = max(float(np.max(excess(z) / sizes, initial=0)), 0) + margin
    if distance > 1e6:  # flat here, so the slope says nothing of how far the feasible set is
        sizes, distance = np.maximum(abs(excess(z)), 1), 1.0
    inside: Any = {
        "type": "ineq",
        "fun": lambda v: -(excess(z + distance * v) / sizes + margin) / distance,
        "jac": lambda v: -slopes_of(excess, np.clip(z + distance * v, lower, upper), upper) / sizes[:, None],
    }
    box = list(zip((lower - z) / distance, (upper - z) / distance, strict=True))
    result = minimize(_half_square, np.zeros(len(z)), jac=True, method="SLSQP", bounds=box, constraints=inside)
    return np.asarray(np.clip(z + distance * np.nan_to_num(result.x), lower, upper))


def _half_square(v: Array) -> tuple[float, Array]:
    return float(v @ v) / 2, v
