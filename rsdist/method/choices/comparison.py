"""Whether a rival choice is clearly worse, by runs at the same points as the leader's.

If a choice only adds to the objective, its optimum lies where the leader's does, and no descent need look for it.
"""

import numpy as np

from rsdist.method.arrays import Array, row_norms
from rsdist.method.history.context import Context

# The differences may vary by this share of the least. On a parabola, the rival's optimum would then have to lie ten
# times as far away as the compared runs for it to win.
_STEADY = 0.2
_SLIGHT = 0.01  # of a constraint's range over those runs
_APART = (0.3, 3.0)  # in first radii: the least that a run must add to the others' span, and the most that counts


def points_to_compare(context: Context, best: int, rival_x: Array) -> list[Array] | None:
    """What must be run to show that `rival_x`'s choices are clearly worse than the best run's; nothing if they are.

    None if the runs already show that they are not, or the leader's runs do not span every direction.
    """
    space, history = context.space, context.history
    is_choice = space.levels.is_categorical
    leaders = np.flatnonzero(history.succeeded & (history.x == history.x[best])[:, is_choice].all(axis=1))
    twins = np.where(is_choice, rival_x, history.x[leaders])
    leaders, twins = (each[space.allows(twins)] for each in (leaders, twins))
    twin_rows = np.array([-1 if (row := history.row_of(x)) is None else row for x in twins], dtype=np.intp)
    is_run = twin_rows >= 0
    offsets = (history.z[leaders] - history.z[best])[:, ~is_choice[space.free]]
    if not (is_run & (row_norms(offsets) < _APART[0])).any():
        return None
    own, other = leaders[is_run], twin_rows[is_run]
    rises, tightenings = (each[other] - each[own] for each in (history.objective, history.constraints))
    eases = tightenings < -_SLIGHT * np.ptp(history.constraints[leaders], axis=0)
    if not np.ptp(rises) < _STEADY * rises.min() or eases.any():
        return None
    needed = []
    for _ in range(offsets.shape[1]):  # Gram and Schmidt's, with the points that have been run first
        lengths = row_norms(offsets)
        pick = int(np.argmax(np.where(lengths < _APART[0], 0, np.minimum(lengths, _APART[1]) + _APART[1] * is_run)))
        if lengths[pick] < _APART[0]:
            return None
        needed += [] if is_run[pick] else [twins[pick]]
        offsets = offsets - np.outer(offsets @ offsets[pick], offsets[pick]) / lengths[pick] ** 2
    return needed
