"""Even points where linear equalities leave little of the box: ten shares that sum to 1 fill a millionth of it."""

import numpy as np

from rsdist.method.arrays import Array
from rsdist.method.geometry.space import Space

_SWEEPS = 20  # of all axes; by then a chain has forgotten its start
_ANCHORS = 16


def walked_inside(space: Space, z: Array, rng: np.random.Generator) -> Array:
    """Each row of z, with the axes that move a dependent drawn evenly from where all dependents keep their bounds.

    This is Gibbs's sampler: each axis in turn is drawn from the interval that the others leave it.
    """
    elimination = space.elimination
    assert elimination is not None
    # A chain could not leave a corner, so it starts from a mean of points that are allowed.
    anchors = space.admit_all(rng.uniform(space.lower, space.upper, (_ANCHORS, space.n)))
    is_moved = np.asarray(elimination.normals.any(axis=0))
    x = np.where(is_moved, np.mean([space.start, *anchors], axis=0), space.to_user(z))
    room = -elimination.excess(elimination.completed(x))
    for shares in rng.random((len(z), _SWEEPS, len(space.x0))).transpose(1, 2, 0):
        for axis, index in enumerate(np.flatnonzero(space.free)):
            if not is_moved[index]:
                continue
            rates, room = elimination.normals[:, index], np.maximum(room, 0)
            low, high = ((room[:, side] / rates[side]) for side in (rates < 0, rates > 0))
            low = np.maximum(x[:, index] + low.max(axis=1, initial=-np.inf), space.low[index])
            high = np.minimum(x[:, index] + high.min(axis=1, initial=np.inf), space.high[index])
            share = shares[index]
            values = low * (high / low) ** share if space.logarithmic[axis] else low + share * (high - low)
            room = room - np.outer(values - x[:, index], rates)
            x[:, index] = values
    return space.to_search(x)
