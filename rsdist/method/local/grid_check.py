"""The runs on a grid that come before a verdict."""

from dataclasses import dataclass, field, replace

from rsdist.method.arrays import Array, norm, row_norms
from rsdist.method.history.context import Context
from rsdist.method.history.requests import Request
from rsdist.method.history.runs import key
from rsdist.method.local.grid_moves import candidates, steps_of_runners_up
from rsdist.method.local.hidden_gain import hidden_gain
from rsdist.method.local.iterate import Iterate
from rsdist.method.reasons import StopReason

# Rules of thumb. The most runs around one point of a grid, times n + 1:
_POSSIBLE_GAINS, _EXPECTED_GAINS = 6, 10  # at points that may gain, and at points that are predicted to
_EARLY_PROBES = 2  # before the real variables are polished
_TRIES = 2  # steps from one run of a runner-up; one that gains has a new best run
_NEAR = 10  # steps of a fine grid, from the centre to the model's minimum


@dataclass
class GridCheck:
    """Runs the neighbours of the centre and the moves that may gain, and counts them while the centre stays."""

    place: list[float] | None = None
    runs: int = 0
    has_probed: bool = False
    stepped_from: list[int] = field(default_factory=list)  # the row of a runner-up, once for each of its steps

    def _candidates(self, context: Context, iterate: Iterate) -> list[tuple[Array, float]]:
        if iterate.grid.place != self.place:
            self.place, self.runs, self.has_probed = iterate.grid.place, 0, False
        found, wall = candidates(context, iterate), iterate.limits.wall
        if wall is None or self.runs <= context.space.n:
            return found
        return [(x, gain) for x, gain in found if not wall.blocks(iterate.region.to_unit(context.space.to_search(x)))]

    def _runners_up(self, context: Context, iterate: Iterate, count: int) -> list[Array]:
        given_up = [row for row in self.stepped_from if self.stepped_from.count(row) >= _TRIES]
        steps = list(steps_of_runners_up(context, iterate, given_up).items())[:count]
        self.stepped_from += [row for row, _ in steps]
        return [x for _, x in steps]

    def early_probes(self, context: Context, iterate: Iterate, count: int) -> list[Request]:
        """The first of those runs, before the real variables are polished at a point that may not be the best."""
        if self.has_probed and iterate.grid.place == self.place:
            return []
        points = [x for x, _ in self._candidates(context, iterate)]
        has_spare_workers = count > 1  # which cost no waiting, so they go on with the whole check
        points += iterate.grid.neighbours() if has_spare_workers else []
        is_first = self.runs < _EARLY_PROBES * (context.space.n + 1)
        for_polishing = 1 if is_first else min(int((~iterate.grid.is_coarse).sum()) + 2, count // 2)
        requests = context.history.request_new(points, room := max(count - for_polishing, 1))
        if has_spare_workers and (room := room - len(requests)):
            requests += context.history.request_new(self._runners_up(context, iterate, room), room)
        self.runs += len(requests)
        most = _POSSIBLE_GAINS if has_spare_workers else _EARLY_PROBES
        self.has_probed = not requests or self.runs >= most * (context.space.n + 1)
        return requests

    def next_runs(
        self, context: Context, iterate: Iterate, reason: StopReason, negligible: float, count: int
    ) -> tuple[list[Array], StopReason | None]:
        """Up to `count` points to run; or, once none is left or pending, the verdict that takes `reason`'s place."""
        history, grid, simplex = context.history, iterate.grid, context.space.n + 1
        is_fine, found = not grid.is_coarse.any(), self._candidates(context, iterate)
        expected = [x for x, gain in found if gain > negligible]
        wanted = expected if self.runs < (1 if is_fine else _EXPECTED_GAINS) * simplex else []
        wanted = wanted + grid.neighbours()
        wanted += [x for x, _ in found] if self.runs < (0.5 if is_fine else _POSSIBLE_GAINS) * simplex else []
        wanted = list(filter(history.is_new, wanted))
        has_room = count > 1 or not (wanted or history.pending)
        if has_room and self.runs < (_POSSIBLE_GAINS + _EXPECTED_GAINS) * simplex:
            # These come first, since each may lead to another.
            wanted[:0] = self._runners_up(context, iterate, count)
        points = list({key(x): x for x in wanted}.values())[:count]
        self.runs += len(points)
        if points or history.pending:
            return points, None
        says_more = reason in (StopReason.NOISE, StopReason.SCATTER, StopReason.INFEASIBLE, StopReason.EDGE)
        if says_more or (reason.is_stall and not grid.covers_all):
            return [], reason
        if is_fine:
            return [], StopReason.FINE_GRID if reason.is_evidence or _is_near_minimum(iterate) else reason
        return [], StopReason.NO_NEW_POINT if expected else StopReason.RESOLUTION


def _is_near_minimum(iterate: Iterate) -> bool:
    """Whether the model's own minimum is only a few steps of the grid away."""
    spacing, iterate = iterate.grid.spacing, iterate.behind(None)
    step = iterate.step(max(2 * _NEAR * float(row_norms(iterate.region.unsqueezed.inverse.T) @ spacing), 1))
    return hidden_gain(iterate, replace(step, u=step.aim), allows_for_errors=False).distance < _NEAR * norm(spacing)
