"""Ways to another level of a discrete variable, where a constraint forbids the step straight there.

With x + 2 n - k = 8.1 and x between 0 and 1, neither n nor k can move alone. A simplex around the centre then never
leaves its levels, and so gives no model.
"""

from itertools import product

import numpy as np

from rsdist.method.arrays import Array, Mask
from rsdist.method.history.context import Context


def detours(context: Context, x: Array, axes: Mask) -> list[Array]:
    """For each forbidden step along these axes, the nearest allowed point beyond it; if no run has its levels yet."""
    space, history = context.space, context.history
    if not (space.has_levels and space.constrained):
        return []
    asked = [*history.x, *(each.x for each in history.pending.values())]
    tried = {tuple(each[space.levels.is_discrete]) for each in asked}
    points = []
    for axis, way in product(np.flatnonzero(axes & space.is_stepped).tolist(), (-1, 1)):
        found = None if space.can_step(x, axis, way) else space.nearest_beyond(x, axis, way)
        if found is not None and (levels := tuple(found[space.levels.is_discrete])) not in tried:
            tried.add(levels)
            points.append(found)
    return points
