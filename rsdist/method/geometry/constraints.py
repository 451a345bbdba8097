"""SciPy's forms of bounds and constraints, as plain arrays and one function."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from rsdist.method.arrays import Array

Inequalities = Callable[[Array], Array]  # feasible at or below 0

_EQUALITY = (
    "constraint {}: an equality is not supported, since no simulation would meet it exactly; "
    "solve it for one variable and leave that out, or allow a band, as in -0.01 <= g(x) <= 0.01"
)


def read_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    if bounds is None:
        return np.full(n, -np.inf), np.full(n, np.inf)
    try:
        if isinstance(bounds, Bounds):
            low, high = (np.broadcast_to(np.array(side, dtype=float), n) for side in (bounds.lb, bounds.ub))
        else:
            pairs = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in bounds]
            low, high = np.array(pairs, dtype=float).reshape(n, 2).T
    except (TypeError, ValueError):
        raise ValueError(f"bounds must be a Bounds, or one (low, high) pair for each of the {n} variables") from None
    for index in np.flatnonzero(~(low <= high)):
        raise ValueError(f"bounds[{index}]: low must not be above high (they are {low[index]} and {high[index]})")
    return low, high


def read_constraints(constraints: Any) -> Inequalities | None:
    """All the constraints as one function, or None when there are none."""
    if constraints is None or isinstance(constraints, LinearConstraint | NonlinearConstraint | Mapping):
        constraints = [] if constraints is None else [constraints]
    parts = [_read_one(constraint, index) for index, constraint in enumerate(constraints)]
    return (lambda x: np.concatenate([part(x) for part in parts])) if parts else None


def _read_one(constraint: Any, index: int) -> Inequalities:
    if isinstance(constraint, LinearConstraint):
        matrix: Any = constraint.A
        return _between(lambda x: matrix @ x, constraint.lb, constraint.ub, index)
    if isinstance(constraint, NonlinearConstraint):
        return _between(constraint.fun, constraint.lb, constraint.ub, index)
    if isinstance(constraint, Mapping) and callable(constraint.get("fun")):
        kind = str(constraint.get("type")).lower()
        if kind in ("eq", "ineq"):
            high = 0 if kind == "eq" else np.inf
            return _between(lambda x: constraint["fun"](x, *constraint.get("args", ())), 0, high, index)
    raise ValueError(
        f"constraint {index} must be a LinearConstraint, a NonlinearConstraint or {{'type': 'ineq', 'fun': g}}"
    )


def _between(function: Callable[[Array], Any], low: Any, high: Any, index: int) -> Inequalities:
    if np.any(np.equal(low, high)):
        raise ValueError(_EQUALITY.format(index))

    def excess(x: Array) -> Array:
        values, below, above = np.broadcast_arrays(np.asarray(function(x.copy()), dtype=float).ravel(), low, high)
        return np.concatenate([(below - values)[below > -np.inf], (values - above)[above < np.inf]])

    return excess
