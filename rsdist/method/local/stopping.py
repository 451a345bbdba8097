"""The default preset's stopping test. It tells evidence of a minimum from a search that has merely stalled."""

from dataclasses import dataclass

import numpy as np

from rsdist.method.arrays import Array, norm
from rsdist.method.local.grid import Grid
from rsdist.method.local.outlook import outlook
from rsdist.method.local.search import SMALLEST_RADIUS
from rsdist.method.local.step import Step
from rsdist.method.local.survey import Survey
from rsdist.method.reasons import StopReason
from rsdist.method.settings import DEFAULT_TOLERANCE

TIGHTEST_TOLERANCE = 1e-14  # stands in for 0: past it, only a restart can gain anything
_CREEP_WINDOW = 10  # times n + 1 runs, or rounds
_NOISY_PATIENCE = 15  # times n + 1 runs, without a gain as large as the noise
_SHARE_OF_VARIANCE = 0.1  # it moves the fitted parameters by a third of their standard errors
_SHARE_OF_SQUARES = 2e-3  # with few residuals, one variance is most of the objective
_SCATTER_WINDOW = 2  # times n + 1 runs
_SHARE_OF_VIOLATION = 1e-3


@dataclass
class StoppingTest:
    """Judges each new model, first by what it says is left to gain, then by what the last runs have gained.

    Times are counted in runs. With a tolerance of 0, only what no further run could change ends a search.
    """

    calm_since: int | None = None  # when the models began to see nothing left
    began: int | None = None  # stored and imported runs before this say nothing of the search's pace

    def verdict(
        self, survey: Survey, step: Step, grid: Grid, merits: Array, tolerance: float, workers: int, *, is_at_edge: bool
    ) -> StopReason | None:
        """Why to stop now, if at all. `is_at_edge`: runs fail where `step` leads."""
        evidence = self._evidence(survey, step, grid, merits, tolerance)
        return evidence or self._standstill(survey, step, merits, tolerance, workers, is_at_edge)

    def _evidence(self, survey: Survey, step: Step, grid: Grid, merits: Array, tolerance: float) -> StopReason | None:
        """What the model shows, once new runs have borne it out. `step` must not be held back by a wall."""
        reason = _nothing_left(survey, step, grid, gained(merits), tolerance)
        if reason is None and tolerance and _is_infeasible(survey, step, grid):
            reason = StopReason.INFEASIBLE
        if reason is None:
            self.calm_since = None
            return None
        self.calm_since = len(merits) if self.calm_since is None else self.calm_since
        confirmations = len(step.u) + 1 if reason is StopReason.NOISE else 1
        return reason if len(merits) - self.calm_since >= confirmations else None

    def _standstill(
        self, survey: Survey, step: Step, merits: Array, tolerance: float, workers: int, is_at_edge: bool
    ) -> StopReason | None:
        """Judges by the radius and the last runs, for searches in which no model sees a clean minimum."""
        if survey.region.radius < max(SMALLEST_RADIUS, tolerance):
            return StopReason.REGION
        if not tolerance:
            return None
        n = len(step.u)
        window = _CREEP_WINDOW * max(n + 1, workers)
        if is_at_edge:  # failed runs gain nothing, and no noise is to blame for that
            return self._stall(survey, merits, tolerance, 2 * window)
        if self._gains_only_scatter(survey, step, merits, tolerance, max(_SCATTER_WINDOW * (n + 1), 2 * workers)):
            return StopReason.SCATTER
        # No probe bears out the noise of an active constraint, so only a slight one is believed.
        constraints_noise = min(float(step.multipliers @ survey.surrogate.noise[1:]), 100 * tolerance * gained(merits))
        noise = survey.noise or max(constraints_noise, survey.surrogate.noise_of_bands(step.multipliers))
        if noise and self._recent_gain(merits, _NOISY_PATIENCE * (n + 1) + 2 * workers, warm_up=0) <= noise:
            return StopReason.NOISE
        return None if survey.noise else self._stall(survey, merits, tolerance, window)

    def _gains_only_scatter(self, survey: Survey, step: Step, merits: Array, tolerance: float, window: int) -> bool:
        """For a fit with rough outputs or poorly determined parameters, whose model stays unsure of its minimum."""
        scatter = _scatter(survey, tolerance)
        has_room = not step.on_edge or norm(survey.region.axes @ step.u) >= 0.1
        if not (scatter and has_room and step.x is not None and step.gain <= scatter):
            return False
        return self._recent_gain(merits, window, warm_up=0) <= scatter

    def _recent_gain(self, merits: Array, window: int, warm_up: int = 1) -> float:
        """In the last `window` runs; infinite until the search has had `warm_up` windows before those."""
        self.began = len(merits) if self.began is None else self.began
        if len(merits) < self.began + (1 + warm_up) * window:
            return np.inf
        return float(merits[:-window].min() - merits.min())

    def _stall(self, survey: Survey, merits: Array, tolerance: float, window: int) -> StopReason | None:
        lately = self._recent_gain(merits, window)
        # The second bound leaves out the first runs, whose fall from a cliff would make any pace look slow.
        since_first_window = merits[: (self.began or 0) + window + 1].min() - merits.min()
        if not lately <= min(tolerance * gained(merits), 1e-3 * since_first_window):
            return None
        travelled = norm(survey.region.axes @ survey.u[merits[:-window].argmin()])  # in first radii
        return StopReason.CREEPING if travelled > 1 else StopReason.NO_PROGRESS


def gained(merits: Array) -> float:
    finite = merits[np.isfinite(merits)]
    return float(finite[0] - finite.min())


def pinpoint(tolerance: float) -> float:
    """The distance, in first radii, that ends a search which began at the minimum and so has gained nothing."""
    return float(max(tolerance, TIGHTEST_TOLERANCE) ** 0.75)


def _nothing_left(survey: Survey, step: Step, grid: Grid, so_far: float, tolerance: float) -> StopReason | None:
    noise = max(survey.noise, survey.surrogate.noise_of_bands(step.multipliers)) if tolerance else 0.0
    scatter = _scatter(survey, tolerance)
    tolerance = max(tolerance, TIGHTEST_TOLERANCE)
    is_small = step.gain <= max(tolerance * so_far, noise, scatter / 10)
    is_short = norm(survey.region.axes @ step.u) <= pinpoint(tolerance)
    if not ((is_small or is_short) and _is_settled(survey, step, grid)):
        return None
    left = outlook(survey, step, grid.is_coarse)
    # A start on a cliff makes any gain look small, so the minimum must be near too, or lie along a level valley.
    is_near = left.distance <= np.sqrt(tolerance)
    is_level = left.gain <= 1e-3 * tolerance * left.stiffness
    if left.distance <= pinpoint(tolerance) or (left.gain <= tolerance * so_far and (is_near or is_level)):
        return StopReason.CONVERGED
    if left.gain < scatter:
        return StopReason.SCATTER
    return StopReason.NOISE if left.gain < noise else None


def _is_settled(survey: Survey, step: Step, grid: Grid) -> bool:
    """The model has enough runs, and the step is its minimum: not cut short by the radius, nor lost in admitting it."""
    if not survey.is_informed or step.on_edge or survey.merit.restores_feasibility(step.u):
        return False
    lost = norm(survey.region.axes @ (step.aim - step.u))
    return bool(grid.is_coarse.any()) or (norm(step.aim) < 0.95 and lost <= grid.largest_shift)


def _scatter(survey: Survey, tolerance: float) -> float:
    """The gain in a sum of squares that is lost in the scatter of the data; 0 if the user asks for more digits."""
    surrogate = survey.surrogate
    freedom = surrogate.width - survey.u.shape[1]
    if not surrogate.least_squares or freedom <= 0 or tolerance < DEFAULT_TOLERANCE or survey.merit.violations.any():
        return 0.0
    return norm(surrogate.at_centre[: surrogate.width]) ** 2 * min(_SHARE_OF_VARIANCE / freedom, _SHARE_OF_SQUARES)


def _is_infeasible(survey: Survey, step: Step, grid: Grid) -> bool:
    """Even with no regard for the objective, hardly any of the centre's violation can be removed."""
    if not survey.merit.violations.any() or survey.merit.restores_feasibility(step.u):
        return False
    survey = survey.of_violation()
    negligible = _SHARE_OF_VIOLATION * float(survey.merit.penalties @ survey.merit.violations)
    if not survey.is_informed or survey.merit.gain(step.u) > negligible:
        return False
    step = survey.step()
    if step.gain > negligible or step.x is None:
        return False
    left = outlook(survey, step, grid.is_coarse)
    # A slope that is slight over one first radius may still lead to a feasible point far away.
    # Between the sides of a band the subproblem often stops short, and only the outlook shows that the slope goes on.
    has_bands = np.isfinite(survey.surrogate.band_widths).any()
    leads_on = step.on_edge or (has_bands and left.distance >= 1)
    return left.gain <= negligible * (1e-4 if leads_on else 1)
