"""Newton steps onto the equalities on outputs, from runs that all but meet them.

A search along a curved equality lands just beside it again and again, and gains only on paper. A local search ends
on the equality in its own time, but a budget cuts that short. So its last runs cash in the best of those near misses.
A front gets none: its finer model aims better than these steps, and nearly every miss would ask for one.
"""

import numpy as np

from rsdist.method.arrays import Array, norm, row_norms
from rsdist.method.geometry.cube import Cube
from rsdist.method.history.budget import Budget
from rsdist.method.history.pareto import non_dominated
from rsdist.method.history.ranking import sorted_constraints
from rsdist.method.history.runs import History

# All are rules of thumb.
_ROUNDS, _SPARE_RUNS = 2, 2  # at the end of the budget: a first correction may miss too
_LONGEST = 0.01  # of the box's side. From farther off, the slopes are too poor to hit a band
_MOST_MISSES = 50  # the latest


def last_corrections(cube: Cube, history: History, budget: Budget, workers: int) -> list[Array]:
    """New points that would be the best; none until the budget is nearly spent."""
    rows = np.flatnonzero(history.succeeded)
    if history.objectives > 1 or budget.left > _ROUNDS * workers + _SPARE_RUNS or len(rows) < cube.n + 2:
        return []
    told, tried = sorted_constraints(history, rows), cube.from_search(history.tried_z)
    is_miss = ~history.feasible[rows] & history.allowed[rows] & (told.inequalities <= 0).all(axis=1)
    places, costs = [], list(history.costs[history.feasible])
    for position in np.flatnonzero(is_miss)[::-1][:_MOST_MISSES] if told.offsets.size else ():
        row = rows[position]
        slopes = _slopes_at(tried[rows], np.hstack([told.offsets, history.costs[rows]]), position)
        of_bands, of_costs = np.split(slopes, [told.offsets.shape[1]], axis=1)
        may_move = ~cube.is_discrete & (tried[row] > 0) & (tried[row] < 1)
        move = -np.linalg.lstsq(of_bands.T * may_move, told.offsets[position])[0] * may_move
        is_followed_up = (row_norms(tried[row + 1 :] - tried[row]) < 2 * norm(move)).any()
        if 0 < norm(move) < _LONGEST and not is_followed_up:
            places.append(tried[row] + move)
            costs.append(history.costs[row] + move @ of_costs)
    if not places:
        return []
    is_unbeaten = non_dominated(np.array(costs))[-len(places) :]
    return cube.points_at(np.array(places)[is_unbeaten])


def _slopes_at(places: Array, values: Array, position: int) -> Array:
    """(n, m), by least squares. A plane's error grows with the square of the distance, and so weighs each run."""
    moves = places - places[position]
    weights = 1 / (row_norms(moves)[:, None] ** 2 + _LONGEST**2)
    return np.asarray(np.linalg.lstsq(weights * moves, weights * (values - values[position]))[0])
