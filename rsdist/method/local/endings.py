"""How the default iteration ends: the checks that come before a verdict, and what it makes of equal values."""

from dataclasses import dataclass

import numpy as np

from rsdist.method.arrays import EPSILON, Array, norm, row_norms
from rsdist.method.geometry.simplex import simexpand
from rsdist.method.history.requests import Request
from rsdist.method.history.runs import History
from rsdist.method.local.checks import is_noise_proven
from rsdist.method.local.edge import EdgeWalk
from rsdist.method.local.grid import Grid
from rsdist.method.local.progress import Progress
from rsdist.method.local.search import Search
from rsdist.method.local.stopping import StoppingTest, gained, loosened
from rsdist.method.local.survey import Survey
from rsdist.method.models.noise import digit_spacing
from rsdist.method.reasons import StopReason
from rsdist.method.settings import DEFAULT_TOLERANCE

ROUNDING = 16 * EPSILON  # the share of a value that the simulator's own arithmetic may lose
_SHRUNK = 1e-5  # in first radii; a smooth minimum is mostly settled in a larger region
_SHARP = 0.1  # the least slope around a tip, as a share of the largest
_WIDENINGS = 2  # of the region, before an objective that is the same everywhere is called flat


@dataclass(frozen=True)
class Conclusion:
    """The ways to end a search at the centre of one survey.

    Each either sets the search's `reason`, or finds more to do first and requests at most `count` runs.
    """

    search: Search
    progress: Progress
    survey: Survey
    grid: Grid
    count: int

    def conclude(self, reason: StopReason, *, is_about_best: bool = False) -> list[Request]:
        """End for this reason, unless it is not about the best feasible run, or a grid has points still to check."""
        search, progress, survey, grid = self.search, self.progress, self.survey, self.grid
        history = search.context.history
        if self._may_be_an_illusion(reason):
            reason = StopReason.NO_PROGRESS
        negligible = max(loosened(search.context.tolerance) * gained(search.merits()), 3 * survey.noise)
        is_verdict = (not reason.is_stall or grid.covers_all) and (grid.is_coarse.any() or not is_about_best)
        if is_verdict and search.return_to_feasible(survey.centre, 0.0 if grid.is_coarse.any() else negligible):
            progress.stopping, progress.edge = StoppingTest(), EdgeWalk()
            return []
        if not grid.spacing.any():
            search.reason = reason
            return []
        points, search.reason = progress.grid_check.next_runs(grid, survey, history, reason, negligible, self.count)
        if points and (grid.covers_all or not grid.is_coarse.any()):  # else the grid has a wide model of its own
            search.resize(max(search.region.radius, (2 if grid.covers_all else 0.1) * norm(grid.spacing)))
        return [history.request(x) for x in points]

    def leave_plateau(self) -> list[Request]:
        """The nearest runs have equal values: widen the region, or end."""
        search, history = self.search, self.search.context.history
        reason = _plateau_verdict(self.survey, history, self.progress.plateaus)
        is_terrace = reason is StopReason.NOISE and _is_terrace(self.survey, history, self._negligible())
        if is_terrace and self._has_gained_since_fresh_start():
            reason = StopReason.NO_PROGRESS
        if reason is StopReason.FLAT:
            search.reason = reason
        elif reason is not None:
            return self.conclude(reason)
        elif not history.pending:
            self.progress.plateaus += 1
            search.resize(4 * search.region.radius)
            search.queue = search.admitted(simexpand(self.survey.u[:0], search.context.rng))
        return []

    def _may_be_an_illusion(self, reason: StopReason) -> bool:
        if reason is StopReason.NOISE and self.survey.surrogate.least_squares:  # a fit's poles look like noise
            outputs = self.search.context.history.outputs
            return not is_noise_proven(self.survey, outputs) and self._has_gained_since_fresh_start()
        is_in_a_crease = reason is StopReason.CONVERGED and self._is_in_a_crease()
        return is_in_a_crease and (self._has_gained_since_fresh_start() or not self._is_at_a_tip())

    def _is_at_a_tip(self) -> bool:
        """Whether the nearest runs rise steeply all round. Along a crease some would be all but level."""
        history, merits, centre = self.search.context.history, self.search.merits(), self.survey.centre
        rows = self.survey.surrogate.rows[1 : 4 * self.survey.u.shape[1] + 4]
        rows = rows[np.isfinite(merits[rows])]
        slopes = (merits[rows] - merits[centre]) / row_norms(history.z[rows] - history.z[centre])
        return bool(len(rows) and slopes.min() > _SHARP * slopes.max())

    def _is_in_a_crease(self) -> bool:
        """A region that has shrunk onto a kink sees a minimum anywhere along it. A grid's last runs fake one."""
        survey, check = self.survey, self.progress.grid_check
        is_rough = survey.surrogate.nonsmooth or survey.surrogate.noisy
        is_kinked = is_rough and not (survey.noise or (check.is_last and check.place == self.grid.place))
        return is_kinked and survey.u.shape[1] > 1 and survey.region.radius < _SHRUNK

    def _negligible(self) -> float:
        return loosened(max(self.search.context.tolerance, DEFAULT_TOLERANCE)) * gained(self.search.merits())

    def _has_gained_since_fresh_start(self) -> bool:
        """True before the first. A tip, a terrace or unproven noise is evidence only once this is false."""
        merits = self.search.merits()
        gain = merits[: self.search.remembers_from].min(initial=np.inf) - merits.min()
        return bool(self.search.context.tolerance and gain > self._negligible())


def _relative_spread(values: Array, level: Array) -> float:
    return float(np.where(values == level, 0, abs(values - level) / abs(level)).max())


def spread_around_centre(survey: Survey, history: History) -> float:
    """How much a simplex's worth of the nearest runs differ from the centre, as a share of its value."""
    rows = survey.surrogate.rows[: survey.u.shape[1] + 2]
    is_feasible = (history.constraints[survey.centre] <= 0).all()
    values = history.objective if is_feasible else history.outputs
    return _relative_spread(values[rows], values[survey.centre])


def _plateau_verdict(survey: Survey, history: History, widenings: int) -> StopReason | None:
    """Equal values at the bottom are the floor of the printed digits. None: all are equal, so look farther."""
    if _relative_spread(history.objective[history.succeeded], history.objective[survey.centre]) <= ROUNDING:
        return StopReason.FLAT if widenings >= _WIDENINGS and not history.pending else None
    # At an edge where runs fail, those that succeed may crowd together anywhere along it.
    return StopReason.REGION if survey.touches_an_edge else StopReason.NOISE


def _is_terrace(survey: Survey, history: History, negligible: float) -> bool:
    """Whether the step from a plateau to the next value matters, and is no last printed digit.

    A simulator with fixed time steps or a mesh can give a rough staircase, on which any tread looks like a minimum.
    """
    values = history.objective[history.succeeded]
    steps = abs(values - history.objective[survey.centre])
    steps = steps[steps > ROUNDING * abs(values)]
    return bool(len(steps) and steps.min() > negligible and not digit_spacing(values))
