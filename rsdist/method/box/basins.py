"""Telling the basins of the objective apart, by the model of the whole box."""

import numpy as np

from rsdist.method.acquisition.steps import onto_bands
from rsdist.method.arrays import Indices
from rsdist.method.models.box_model import BoxModel

# All are rules of thumb.
SAME_BASIN = 0.02  # runs nearer than this lie in one basin, whatever is between them
_FAR = 0.2  # and those farther than this may lie in two, whatever the model says
_LEAST_HILL = 0.05  # in the model's units
_STOPS = (0.25, 0.5, 0.75)


def basin_leaders(model: BoxModel, *, needs_a_hill: bool = False) -> Indices:
    """For each run in the model, the one that leads its basin; both as positions among the model's rows.

    A run belongs with its nearest better run (nearest-better clustering), unless a hill or an infeasible
    stretch lies on the way there. Unless it `needs_a_hill`, a long way parts them too. Other choices always do.
    """
    places, count = model.places, len(model.rows)
    distances = np.where(np.tri(count, k=-1, dtype=bool), model.cube.distances(places, places), np.inf)
    better, lengths = distances.argmin(axis=1), distances.min(axis=1)
    stops = onto_bands(model, np.vstack([places + share * (places[better] - places) for share in _STOPS]))
    posterior = model.posterior(stops)
    highest = posterior.mean[:, 0].reshape(-1, count).max(axis=0)
    is_blocked = (model.log_feasibility(posterior) < np.log(0.01)).reshape(-1, count).any(axis=0)
    has_hill = (highest > model.smoothed + _LEAST_HILL) | is_blocked
    is_apart = (has_hill & (lengths > 2 * SAME_BASIN)) | ((lengths > _FAR) & (not needs_a_hill))
    is_apart |= (abs(places[better] - places) > 1e-6)[:, model.cube.is_categorical].any(axis=1)
    leaders = np.where(is_apart & model.is_feasible, np.arange(count), better)
    for position in range(count):  # a better run comes earlier, and so has its leader already
        leaders[position] = leaders[leaders[position]]
    return leaders
