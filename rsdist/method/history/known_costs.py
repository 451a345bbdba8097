"""An objective that needs no run, such as a price from a catalogue."""

import numpy as np

from rsdist.method.arrays import Array, Mask
from rsdist.method.history.context import Context


def has_known_cost(context: Context) -> bool:
    history = context.history
    return context.known_costs is not None and not history.least_squares and history.objectives == 1


def known_costs_at(context: Context, points: Array) -> Array:
    """Infinite where it is undefined, since a run there would fail."""
    assert context.known_costs is not None
    costs = np.array([context.known_costs(x)[0] for x in points], dtype=float)
    return np.where(np.isnan(costs), np.inf, costs)


def may_cost_less(context: Context, points: Array) -> Mask:
    """Whether each point may cost less than the best feasible run. True of all while that cannot be told."""
    best = context.history.best_feasible() if has_known_cost(context) else None
    if best is None:
        return np.ones(len(points), dtype=bool)
    return np.asarray(known_costs_at(context, points) < context.history.objective[best])


def may_beat(context: Context, row: int, x: Array) -> bool:
    """False only if that run is feasible, and x is known to cost as much or more."""
    history = context.history
    if not (has_known_cost(context) and history.feasible[row]):
        return True
    return bool(known_costs_at(context, x[None])[0] < history.objective[row])
