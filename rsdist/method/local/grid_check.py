"""The runs that come before a verdict when parameters are written with few digits."""

from dataclasses import dataclass

from rsdist.method.arrays import Array
from rsdist.method.history.requests import Request
from rsdist.method.history.runs import History, key
from rsdist.method.local.grid import Grid
from rsdist.method.local.survey import Survey
from rsdist.method.reasons import StopReason

_DOUBTS, _HOPES = 6, 10  # times n + 1: the most runs around one point that may gain, and that are expected to
_SCOUTS = 2  # and those of them that come before the polish


@dataclass
class GridCheck:
    """The runs around one point of a grid that come before a verdict on it."""

    place: list[float] | None = None
    runs: int = 0
    has_scouted: bool = False
    is_last: bool = False  # the real variables had their verdict at this place

    def _doubtful(self, grid: Grid, survey: Survey) -> list[tuple[Array, float]]:
        if grid.place != self.place:
            self.place, self.runs, self.has_scouted, self.is_last = grid.place, 0, False, False
        doubtful, wall = grid.doubtful(survey), survey.limits.wall
        if wall is None or self.runs <= survey.u.shape[1]:
            return doubtful
        places = ((x, gain, survey.region.to_unit(survey.limits.space.to_search(x))) for x, gain in doubtful)
        return [(x, gain) for x, gain, u in places if not wall.blocks(u)]

    def scouts(self, grid: Grid, survey: Survey, history: History, count: int) -> list[Request]:
        """The first of those runs, before the real variables are polished at a point that may not be the best."""
        if self.has_scouted and grid.place == self.place:
            return []
        points = [x for x, _ in self._doubtful(grid, survey)]
        if count > 1:  # a spare worker costs no waiting
            points += grid.neighbours() + grid.last_doubts(survey)
        requests = history.request_new(points, max(count - 1, 1))
        self.runs += len(requests)
        self.has_scouted = not requests or self.runs >= _SCOUTS * (survey.u.shape[1] + 1)
        return requests

    def next_runs(
        self, grid: Grid, survey: Survey, history: History, reason: StopReason, negligible: float, count: int
    ) -> tuple[list[Array], StopReason | None]:
        """Up to `count` points to run; or, once none is left or pending, the verdict that takes `reason`'s place."""
        simplex, is_fine, doubtful = survey.u.shape[1] + 1, not grid.is_coarse.any(), self._doubtful(grid, survey)
        self.is_last = not is_fine
        hopes = [x for x, gain in doubtful if gain > negligible]
        wanted = hopes if self.runs < (1 if is_fine else _HOPES) * simplex else []
        wanted = wanted + [x for x in grid.neighbours() if history.row_of(x) is None]
        wanted += [x for x, _ in doubtful] if self.runs < (0.5 if is_fine else _DOUBTS) * simplex else []
        wanted = list(filter(history.is_new, wanted))
        if len(wanted) < count and (wanted or not history.pending) and self.runs < (_DOUBTS + _HOPES) * simplex:
            wanted += filter(history.is_new, grid.last_doubts(survey))
        points = list({key(x): x for x in wanted}.values())[:count]
        self.runs += len(points)
        if points or history.pending:
            return points, None
        says_more = reason in (StopReason.NOISE, StopReason.SCATTER, StopReason.INFEASIBLE, StopReason.EDGE)
        if says_more or (reason.is_stall and not grid.covers_all):
            return [], reason
        if is_fine:
            return [], StopReason.FINE_GRID if reason.is_evidence or grid.is_near_minimum(survey) else reason
        return [], StopReason.NO_NEW_POINT if hopes else StopReason.RESOLUTION
