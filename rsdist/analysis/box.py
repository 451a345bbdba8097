"""Which parameters matter over the whole box, as far as cross-validation bears the model out."""

from dataclasses import dataclass

import numpy as np

from rsdist.controller.evaluations import Evaluations
from rsdist.method.arrays import Array
from rsdist.method.geometry.cube import Cube
from rsdist.method.history.problem import OutputLayout, Results
from rsdist.method.history.runs import History
from rsdist.method.models.effects import box_effects
from rsdist.method.settings import MANY_VARIABLES

# The shares of the variance that the model must predict of runs which it has not seen.
_FOR_SHARES, _FOR_SLICES = 0.4, 0.7


@dataclass(frozen=True)
class Slice:
    """The model along one parameter, with the others as in the best run. The band is two standard errors each way."""

    values: Array
    objective: Array
    band: Array  # (s, 2)


@dataclass(frozen=True)
class BoxAnalysis:
    runs: int  # that are spread over the box
    explained: float
    is_logarithmic: bool  # the variance is that of a logarithm of the objective
    shares: dict[str, float]  # of the explained variance, alone and with others, the largest first; or none
    slices: dict[str, Slice]


def analyze_box(evaluations: Evaluations, index: int = 0) -> BoxAnalysis | None:
    """Analyse one objective. None unless the parameters have bounds, with enough runs spread between them."""
    problem, ranking = evaluations.problem, evaluations.problem.ranking.by(index)
    runs = [each for each in evaluations.by_number.values() if each.failure is None]
    space = problem.new_space() if problem.start and runs else None
    if space is None or not 0 < space.n <= MANY_VARIABLES or not np.isfinite(space.upper - space.lower).all():
        return None
    if space.elimination is not None and space.elimination.may_bind.any():  # no parameter can be drawn anew by itself
        return None
    history, points = History(space), np.array([evaluations.point_of(each.run) for each in runs])
    costs = ranking.cost(np.array([each.objectives[index] for each in runs]))
    outputs = np.column_stack([costs, [each.violation for each in runs]])
    history.add(Results(points, outputs, OutputLayout(1, constraints=1)))
    effects = box_effects(Cube(space), history)
    if effects is None:
        return None
    names, order = np.array(problem.names)[space.free].tolist(), np.argsort(-effects.total_shares)
    shares = {names[axis]: float(effects.total_shares[axis]) for axis in order if effects.explained >= _FOR_SHARES}
    slices = {}
    for axis in order if effects.explained >= _FOR_SLICES else ():
        objectives = ranking.objective(effects.slices[axis])
        slices[names[axis]] = Slice(effects.stops[axis], objectives[:, 1], np.sort(objectives[:, ::2]))
    return BoxAnalysis(effects.runs, effects.explained, effects.is_warped, shares, slices)
