"""The runs that come before a verdict when parameters are written with few digits."""

from dataclasses import dataclass

from rsdist.method.arrays import Array
from rsdist.method.history import History, key
from rsdist.method.local.grid import Grid
from rsdist.method.local.survey import Survey
from rsdist.method.reasons import StopReason

_DOUBTS, _HOPES = 6, 10  # times n + 1: the most runs around one point that may gain, and that are expected to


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
        doubtful = grid.doubtful(survey)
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
