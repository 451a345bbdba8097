"""When the objective needs no run: repairing the cheaper designs that came nearest to being feasible.

Only a design that costs less than the best is worth running, so the task is to make one of those feasible. Their
violation has many minima, and a model of the whole box is too coarse to tell which of them reaches 0.
"""

import numpy as np
from scipy.special import log_ndtr

from rsdist.method.acquisition.evolution import Hunt, highest_scoring
from rsdist.method.arrays import Array, Indices
from rsdist.method.geometry.cube import Cube
from rsdist.method.history.context import Context
from rsdist.method.history.known_costs import may_cost_less
from rsdist.method.history.ranking import typical_sizes
from rsdist.method.models.box_model import BoxModel, violated_constraints
from rsdist.method.models.constraint_warp import ConstraintWarp
from rsdist.method.models.multiscale_fit import fit_multiscale

_NICHE = 0.2  # runs within this distance of a nearer miss belong to its niche, and its repair stays within it too
_FATIGUE = 0.15  # each fruitless run in a niche counts as so much more of the logarithm of its violation
_SLIGHT = 0.02  # of a constraint's typical size
_AIM = 0.5  # the share of the violation that a repair may leave
_NEIGHBOURS = 70  # the runs in a niche's model
_OFFSPRING = 240


def repairs(context: Context, model: BoxModel, count: int) -> list[Array]:
    """Up to `count` places, in the most hopeful niche, that are likeliest to halve the violation of its best run."""
    history, cube, best = context.history, model.cube, context.history.best_feasible()
    if best is None or model.constraints is None:
        return []
    rows, taken = np.sort(model.rows), cube.from_search(history.tried_z)
    constraints = violated_constraints(history.outputs[rows, history.width :])
    sizes = typical_sizes(constraints)
    violations = (constraints / sizes).max(axis=1)
    is_miss = (violations > 0) & (history.objective[rows] < history.objective[best]) & history.allowed[rows]
    if not is_miss.any():
        return []
    leader = np.flatnonzero(is_miss)[_most_hopeful(cube, taken, rows[is_miss], violations[is_miss])]
    centre = taken[rows[[leader]]]
    nearest = np.argsort(cube.distances(centre, taken[rows])[0], kind="stable")[:_NEIGHBOURS]
    warp = ConstraintWarp(constraints[nearest], _AIM * violations[leader] * sizes)
    try:
        kriging = fit_multiscale(taken[rows[nearest]], warp.choose, model.constraints.kernel, 2)
        kriging = kriging.believing(taken[len(history) :])
    except np.linalg.LinAlgError:
        return []

    def score(places: Array) -> Array:
        scores = np.full(len(places), -np.inf)
        near = np.flatnonzero((cube.distances(places, centre)[:, 0] < _NICHE) & ~model.may_fail(places))
        cheaper = near[may_cost_less(context, cube.space.rounded(cube.to_search(places[near])))]
        if len(cheaper):
            means, errors = kriging.predict(places[cheaper])
            scores[cheaper] = log_ndtr(np.clip((warp.levels - means) / errors, -1e6, 1e6)).sum(axis=1)
        return scores

    return highest_scoring(cube, Hunt(score, centre, 0.01, _OFFSPRING, roams=False), taken, count, context.rng)


def _most_hopeful(cube: Cube, taken: Array, misses: Indices, violations: Array) -> int:
    """A position among the `misses`: the best run of a niche, with a small violation and few runs near it since."""
    is_near = cube.distances(taken[misses], taken) < _NICHE
    leaders: list[int] = []
    for position in np.argsort(violations, kind="stable").tolist():
        if not is_near[position, misses[leaders]].any():
            leaders.append(position)
    fruitless = np.array([is_near[each, misses[each] + 1 :].sum() for each in leaders])
    return leaders[int(np.argmin(np.log(violations[leaders] + _SLIGHT) + _FATIGUE * fruitless))]
