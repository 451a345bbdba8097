"""What one model of all choices expects of each combination of them, near the runs so far."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from rsdist.method.acquisition.optimizer import mutants
from rsdist.method.arrays import Array
from rsdist.method.geometry.cube import Cube
from rsdist.method.history.context import Context
from rsdist.method.history.known_costs import may_cost_less
from rsdist.method.models.box_model import BoxModeller

Combination = tuple[float, ...]  # the value of each categorical variable

# All are rules of thumb.
_MARGIN = 2.0  # in first radii, around the runs
_CLOUD = 120  # places that are tried with each combination
_ROUNDS = 8  # of the likelihood's iteration
_EXPLORATION = 2.0  # times the model's own errors


class Prospect(NamedTuple):
    x: Array  # the point that is likeliest to beat the best run
    log_chance: float  # that it does


class Prospects:
    """Scores every combination of choices on one cloud of places, so that chance does not favour any of them."""

    def __init__(self, context: Context, best: int, leaders: list[int]) -> None:
        """`leaders` are the best runs of the other combinations, where a new one may well be best too."""
        history = context.history
        z = history.z[history.allowed]
        self._context, self._best = context, best
        self.cube = cube = Cube(context.space.narrowed(z.min(axis=0) - _MARGIN, z.max(axis=0) + _MARGIN))
        self._model = BoxModeller(cube, history, context.known_costs).fit(_ROUNDS)
        parents = cube.from_search(history.z[[best, *leaders]])
        places = mutants(cube, parents, _CLOUD, 0.02, np.random.default_rng(len(history)))
        self._cloud = np.vstack([history.x[[best, *leaders]], cube.space.rounded(cube.to_search(places))])

    def of(self, combination: Combination) -> Prospect | None:
        """None if no point with these choices is allowed and may cost less than the best run."""
        space, model, points = self._context.space, self._model, self._cloud.copy()
        points[:, space.levels.is_categorical] = combination
        points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
        nearest = space.holding(space.levels.is_categorical, points[0])
        moved = nearest.admit_all(nearest.to_search(points[:1])) if nearest.n else []
        points = np.vstack([*moved, points[space.allows(points)]])
        points = points[may_cost_less(self._context, points)]
        if not len(points):
            return None
        if model is None:
            return Prospect(points[0], 0.0)
        posterior = model.posterior(self.cube.from_search(space.to_search(points)))
        mean, std, feasibility = posterior.mean[:, 0], posterior.std[:, 0], model.log_feasibility(posterior)
        if not model.is_feasible[0]:
            return Prospect(points[np.argmax(feasibility)], 0.0)
        gaps = np.nan_to_num((model.smoothed[0] - mean) / (_EXPLORATION * std + 1e-12), nan=-1e6).clip(-1e6, 1e6)
        chances = log_ndtr(gaps) + feasibility / _EXPLORATION**2
        # Far from the runs anything is possible, so the chance alone would always pick the farthest place.
        is_safe = (feasibility >= min(feasibility.max(), np.log(0.3))) & np.isfinite(mean)
        return Prospect(points[np.argmin(np.where(is_safe, mean + std, np.inf))], float(chances.max()))
