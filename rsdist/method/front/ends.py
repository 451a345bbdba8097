"""The levels beside the ends of a front. Once its runs crowd onto a few levels, the model is too sure of the rest."""

import numpy as np

from rsdist.method.acquisition.steps import onto_bands
from rsdist.method.arrays import Array
from rsdist.method.history.runs import History
from rsdist.method.models.box_model import BoxModel

# Rules of thumb:
_NEAR = 0.15  # in the cube: a run this close, at the same levels, has shown what they give
_MARGIN = 6.0  # standard errors by which a place must look worse than the end, or infeasible, to be ruled out


def levels_beside_ends(model: BoxModel, history: History) -> Array:
    """The places that differ from an end by one level, and may lie beyond it; the likeliest first."""
    cube, rows = model.cube, np.flatnonzero(history.feasible)
    if not (cube.is_discrete.any() and len(rows)):
        return model.tried[:0]
    taken, found, scores = np.vstack([model.tried, cube.from_search(history.pending_z)]), [], []
    for objective, end in enumerate(rows[history.costs[rows].argmin(axis=0)]):
        places = cube.admitted(onto_bands(model, _one_level_away(model, model.tried[end])))
        is_alike = (cube.ranks(places)[:, None] == cube.ranks(taken))[..., cube.is_discrete].all(axis=2)
        places = places[~(is_alike & (cube.distances(places, taken) < _NEAR)).any(axis=1)]
        mean, std = posterior = model.posterior(places)
        gain = (model.warps[objective].apply(history.costs[[end], objective]) - mean[:, objective]) / std[:, objective]
        above, below, errors = model.violations(posterior)
        found.append(places)
        scores.append(np.minimum(gain, (-np.maximum(above, below) / errors).min(axis=1, initial=np.inf)))
    places, margins = np.vstack(found), np.concatenate(scores)
    order = np.argsort(-margins, kind="stable")
    return np.asarray(places[order[margins[order] > -_MARGIN]])


def _one_level_away(model: BoxModel, place: Array) -> Array:
    cube, ranks = model.cube, model.cube.ranks(place[None])[0]
    moved = [
        np.where(np.arange(cube.n) == axis, rank, ranks)
        for axis in np.flatnonzero(cube.is_discrete)
        for rank in (
            range(int(cube.level_counts[axis])) if cube.is_categorical[axis] else ranks[axis] + np.array([-1, 1])
        )
        if rank != ranks[axis] and 0 <= rank < cube.level_counts[axis]
    ]
    return np.where(cube.is_discrete, cube.at_ranks(np.reshape(moved, (-1, cube.n))), place)
