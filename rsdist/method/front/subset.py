"""Which runs a model takes, when there are more than it has time for."""

import numpy as np

from rsdist.method.arrays import Indices
from rsdist.method.geometry.cube import Cube
from rsdist.method.history.pareto import front_rows
from rsdist.method.history.runs import History

SAME_PLACE = 1e-5  # of two runs so near, a model takes one; so no new point may be this near to a run
_OVERHANG = 0.1  # runs this far outside the bounds still count
_NEWEST, _ON_FRONT = 0.25, 0.5  # shares of the runs in a model


def modelled_rows(cube: Cube, history: History, most: int) -> Indices:
    """The runs that succeeded. Of too many: the newest, a spread along the front, and a spread over the box.

    The newest are those that correct the last model where it promised too much.
    """
    places = cube.from_search(history.z)
    rows = np.flatnonzero(history.succeeded & (abs(places - 0.5) <= 0.5 + _OVERHANG).all(axis=1))
    if len(rows) <= most:
        return rows[~np.tril(cube.distances(places[rows], places[rows]) < SAME_PLACE, -1).any(axis=1)]
    newest, front = rows[-int(_NEWEST * most) :], front_rows(history.costs, history.feasible)
    rows = np.unique(np.concatenate([newest, *(each[:: 1 + len(each) // (2 * most)] for each in (rows, front))]))
    distances, clearances, kept = cube.distances(places[rows], places[rows]), np.full(len(rows), np.inf), list[int]()
    for wanted, share in (newest, _NEWEST), (front, _NEWEST + _ON_FRONT), (rows, 1):
        is_wanted = np.isin(rows, wanted)
        while len(kept) < share * most and (offers := np.where(is_wanted, clearances, 0)).max() >= SAME_PLACE:
            kept.append(int(offers.argmax()))
            clearances = np.minimum(clearances, distances[kept[-1]])
    return rows[sorted(kept)]
