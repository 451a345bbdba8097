"""Two ends of a search that no model shows: equal values, and the grid of parameters that have few digits."""

from dataclasses import dataclass

import numpy as np

from rsdist.method.arrays import EPSILON, Array
from rsdist.method.history import History, key
from rsdist.method.local.grid import Grid
from rsdist.method.local.survey import Survey
from rsdist.method.models.digits import digit_spacing
from rsdist.method.reasons import StopReason

ROUNDING = 16 * EPSILON  # the share of a value that the simulator's own arithmetic may lose
_WIDENINGS = 2  # of the region, before an objective that is the same everywhere is called flat
_DOUBTS, _HOPES = 6, 10  # times n + 1: the most runs around one point that may gain, and that are expected to


def _relative_spread(values: Array, level: Array) -> float:
    return float(np.where(values == level, 0, abs(values - level) / abs(level)).max())


def spread_around_centre(survey: Survey, history: History) -> float:
    """How much a simplex's worth of the nearest runs differ from the centre, as a share of its value."""
    rows = survey.surrogate.rows[: survey.u.shape[1] + 2]
    is_feasible = (history.constraints[survey.centre] <= 0).all()
    values = history.objective if is_feasible else history.outputs
    return _relative_spread(values[rows], values[survey.centre])


def plateau_verdict(survey: Survey, history: History, widenings: int) -> StopReason | None:
    """Equal values at the bottom are the floor of the printed digits. None: all are equal, so look farther."""
    if _relative_spread(history.objective[history.succeeded], history.objective[survey.centre]) <= ROUNDING:
        return StopReason.FLAT if widenings >= _WIDENINGS and not history.pending else None
    # At an edge where runs fail, those that succeed may crowd together anywhere along it.
    return StopReason.REGION if survey.touches_an_edge else StopReason.NOISE


def is_terrace(survey: Survey, history: History, negligible: float) -> bool:
    """Whether the step from a plateau to the next value matters, and is no last printed digit.

    A simulator with fixed time steps or a mesh can give a rough staircase, on which any tread looks like a minimum.
    """
    values = history.objective[history.succeeded]
    steps = abs(values - history.objective[survey.centre])
    steps = steps[steps > ROUNDING * abs(values)]
    return bool(len(steps) and steps.min() > negligible and not digit_spacing(values))


@dataclass
class GridCheck:
    """The runs around one point of a grid that come before a verdict on it."""

    place: list[float] | None = None
    runs: int = 0

    def next_runs(
        self, grid: Grid, survey: Survey, history: History, reason: StopReason, negligible: float, count: int
    ) -> tuple[list[Array], StopReason | None]:
        """Up to `count` points to run; or, once none is left or pending, the verdict that takes `reason`'s place."""
        simplex, wall, is_fine = survey.u.shape[1] + 1, survey.limits.wall, not grid.is_coarse.any()
        if grid.place != self.place:
            self.place, self.runs = grid.place, 0
        doubtful = grid.doubtful(survey, history)
        if wall is not None and self.runs >= simplex:
            places = ((x, gain, survey.region.to_unit(survey.limits.space.to_search(x))) for x, gain in doubtful)
            doubtful = [(x, gain) for x, gain, u in places if not wall.blocks(u)]
        hopes = [x for x, gain in doubtful if gain > negligible]
        wanted = hopes if self.runs < (1 if is_fine else _HOPES) * simplex else []
        wanted = wanted + [x for x in grid.neighbours() if history.row_of(x) is None]
        wanted += [x for x, _ in doubtful] if self.runs < (0.5 if is_fine else _DOUBTS) * simplex else []
        points = list({key(x): x for x in wanted if history.is_new(x)}.values())[:count]
        self.runs += len(points)
        if points or history.pending:
            return points, None
        says_more = reason in (StopReason.NOISE, StopReason.SCATTER, StopReason.INFEASIBLE, StopReason.EDGE)
        if says_more or (reason.is_stall and not grid.covers_all):
            return [], reason
        if is_fine:
            return [], StopReason.FINE_GRID if reason.is_evidence or grid.is_near_minimum(survey) else reason
        return [], StopReason.NO_NEW_POINT if hopes else StopReason.RESOLUTION
