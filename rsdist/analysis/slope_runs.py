"""The one batch of runs that ends a fit whose search has not determined the residuals' slopes well enough."""

from collections.abc import Iterator

import numpy as np

from rsdist.analysis.linear_fit import LinearFit
from rsdist.analysis.neighbours import CLEAR, Neighbours
from rsdist.analysis.uncertainty import has_active_constraint
from rsdist.controller.evaluations import Evaluation, Evaluations
from rsdist.controller.requests import Batch, Closing
from rsdist.controller.status import State, StudyEnd, counted
from rsdist.method.arrays import Array
from rsdist.problem.parameters import Point

_ABOVE_NOISE = 50.0  # a step changes the residuals by so many times their noise, or their rounding
_STEPS = (1e-5, 0.5)  # the shortest and the longest, in first radii
_BLIND_STEP = 0.05  # where the runs give no slopes at all
_LONGEST_IN_LOG = 0.3
_GROWTH = 4.0 ** np.arange(9)  # of a step that the parameter's format rounds away


def slope_batch(*, is_announced: bool = True) -> Closing:
    """For one session. A store that ends with such a batch gets no second one."""
    is_spent = False

    def next_batch(evaluations: Evaluations, ending: StudyEnd, budget: float) -> Batch | None:
        nonlocal is_spent
        best, has_ended = evaluations.best, ending.state in (State.CONVERGED, State.STUCK)
        if is_spent or not (best and best.has_residuals and has_ended) or evaluations.problem.search == "sample":
            return None
        if evaluations.by_number[max(evaluations.by_number)].run.origin in ("slopes", "posterior", "scatter"):
            return None
        is_spent, points = True, points_for_slopes(evaluations, best, budget)
        more = counted(len(points), f"more {evaluations.problem.cases.short_noun}")
        notice = f"the search has ended; the intervals need better slopes, which take {more} beside the best"
        return Batch(points, "slopes", notice if is_announced else "") if points else None

    return Closing(next_batch)


@np.errstate(all="ignore")
def points_for_slopes(evaluations: Evaluations, centre: Evaluation, most: float) -> list[Point]:
    """Two points on each axis, or one if `most` allows no more. There are none if they would add nothing."""
    neighbours = Neighbours(evaluations, centre)
    size = len(neighbours.axes)
    if not 0 < size <= most or has_active_constraint(evaluations, centre):
        return []
    linear = LinearFit.at(evaluations, neighbours)
    if linear and (linear.errors is None or linear.clarity.min() >= CLEAR or not linear.pulls.any()):
        return []
    steps = _steps(linear) if linear else _BLIND_STEP * neighbours.radii
    pairs = [list(_on_axis(neighbours, axis, step))[:2] for axis, step in enumerate(steps)]
    points = dict.fromkeys(point for pair in pairs for point in pair[: 2 if 2 * size <= most else 1])
    return [point for point in points if evaluations.at(point) is None]


def _steps(linear: LinearFit) -> Array:
    """Half of each parameter's standard error with the others held, or more where noise would hide that."""
    assert linear.errors is not None
    neighbours = linear.neighbours
    change = max(np.sqrt(linear.errors.plain_variance) / 2, _ABOVE_NOISE * linear.noise)
    steps = linear.local.units * change / np.linalg.norm(linear.jacobian[~linear.is_prior], axis=0)
    longest = np.where(neighbours.is_logarithmic[neighbours.axes], _LONGEST_IN_LOG, np.inf)
    steps = np.fmin(steps, np.minimum(_STEPS[1] * neighbours.radii, longest))
    return np.asarray(np.fmax(steps, _STEPS[0] * linear.local.units))


def _on_axis(neighbours: Neighbours, axis: int, step: float) -> Iterator[Point]:
    """A step up and a step down; beside a bound, one step and two away from it."""
    direction, found = np.eye(len(neighbours.axes))[axis], set[Point]()
    for length in step * _GROWTH:
        for offset in length * np.array([1, -1, 2, -2]):
            point = neighbours.point_at(offset * direction)
            if point and point not in found and neighbours.offsets_of(np.array(point))[axis] / offset > 0.3:
                found.add(point)
                yield point
            if len(found) == 2:
                return
