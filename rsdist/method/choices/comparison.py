"""Whether an alternative choice is clearly worse, by runs at the same points as the incumbent's.

If a choice only adds to the objective, its optimum lies where the incumbent's does, and no descent need look for it.
"""

import numpy as np

from rsdist.method.arrays import Array, row_norms
from rsdist.method.history.context import Context

# The differences may vary by this share of the least. On a parabola, the alternative's optimum would then have to lie
# ten times as far away as the compared runs for it to win.
_STEADY = 0.2
# Rules of thumb:
_SLIGHT = 0.01  # of a constraint's range over those runs
_APART = (0.3, 3.0)  # in first radii: the least that a run must add to the others' span, and the most that counts


def points_to_compare(context: Context, best: int, alternative_x: Array) -> list[Array] | None:
    """What must be run to show that `alternative_x`'s choices are clearly worse than the best run's; [] if they are.

    None if the runs already show that they are not, or the incumbent's runs do not span every direction.
    """
    space, history = context.space, context.history
    is_choice = space.levels.is_categorical
    incumbents = np.flatnonzero(history.succeeded & (history.x == history.x[best])[:, is_choice].all(axis=1))
    counterparts = np.where(is_choice, alternative_x, history.x[incumbents])
    incumbents, counterparts = (each[space.allows(counterparts)] for each in (incumbents, counterparts))
    counterpart_rows = np.array(
        [-1 if (row := history.row_of(x)) is None else row for x in counterparts], dtype=np.intp
    )
    is_run = counterpart_rows >= 0
    offsets = (history.z[incumbents] - history.z[best])[:, ~is_choice[space.free]]
    if not (is_run & (row_norms(offsets) < _APART[0])).any():
        return None
    own, other = incumbents[is_run], counterpart_rows[is_run]
    rises, tightenings = (each[other] - each[own] for each in (history.objective, history.constraints))
    eases = tightenings < -_SLIGHT * np.ptp(history.constraints[incumbents], axis=0)
    if not np.ptp(rises) < _STEADY * rises.min() or eases.any():
        return None
    needed = []
    for _ in range(offsets.shape[1]):  # Gram and Schmidt's, with the points that have been run first
        lengths = row_norms(offsets)
        pick = int(np.argmax(np.where(lengths < _APART[0], 0, np.minimum(lengths, _APART[1]) + _APART[1] * is_run)))
        if lengths[pick] < _APART[0]:
            return None
        needed += [] if is_run[pick] else [counterparts[pick]]
        offsets = offsets - np.outer(offsets @ offsets[pick], offsets[pick]) / lengths[pick] ** 2
    return needed
