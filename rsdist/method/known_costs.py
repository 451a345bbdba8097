"""An objective that needs no run, such as a price from a catalogue."""

import numpy as np

from rsdist.method.arrays import Array, Mask
from rsdist.method.context import Context


def has_known_cost(context: Context) -> bool:
    history = context.history
    return context.known_costs is not None and not history.least_squares and history.objectives == 1


def known_costs_at(context: Context, points: Array) -> Array:
    """Infinite where it is undefined, since a run there would fail."""
    assert context.known_costs is not None
    costs = np.array([context.known_costs(x)[0] for x in points], dtype=float)
    return np.where(np.isnan(costs), np.inf, costs)


def may_cost_less(context: Context, points: Array, first_row: int = 0) -> Mask:
    """Than the best feasible run from `first_row` on. True of all points while that cannot be told."""
    best = context.history.best_feasible(first_row) if has_known_cost(context) else None
    if best is None:
        return np.ones(len(points), dtype=bool)
    return np.asarray(known_costs_at(context, points) < context.history.objective[best])
