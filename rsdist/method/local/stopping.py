"""The default preset's stopping rule: what the model says is left to gain, with its errors, is negligible.

A search in which no model ever says so has merely stalled.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsdist.method.arrays import Array, Mask, norm
from rsdist.method.local.grid import Grid
from rsdist.method.local.outlook import Outlook, outlook
from rsdist.method.local.search import SMALLEST_RADIUS
from rsdist.method.local.step import Step
from rsdist.method.local.survey import Survey
from rsdist.method.reasons import StopReason
from rsdist.method.settings import DEFAULT_TOLERANCE

TIGHTEST_TOLERANCE = 1e-14  # stands in for 0: past it, only a restart can gain anything
WIDEST_FOR_NOISE = 4.0  # the radius, in first radii: pure noise would widen the region for ever
_WITH_ERRORS = 3.0  # times a negligible gain may be left in the worst case, which is at three standard errors
_SPARE_RUNS = 24  # about 15 are left as degrees of freedom, which give a standard deviation to within a fifth
_TELLING_RISE = 10.0  # times a negligible gain
_STALL_WINDOW, _ROUGH_WINDOW = 10, 5  # times n + 1 runs, or rounds
_SHARE_OF_VARIANCE = 0.1  # it moves the fitted parameters by a third of their standard errors
_SHARE_OF_SQUARES = 2e-3  # with few residuals, one variance is most of the objective
# Where the data do not place the minimum to within this many first radii, the fit may be on a plateau, and its
# residuals no scatter at all. Only this share of their scatter is then negligible.
PLACED, _ON_A_PLATEAU = 0.2, 1e-3
_SHARE_OF_VIOLATION = 1e-3


class Remainder(NamedTuple):
    """What one model says is left to gain, beside what no run could tell from nothing."""

    gain: float  # of the step, over the best feasible run
    floor: float  # a smaller gain is lost in the noise, or in the scatter of the data
    noise: float
    outlook: Outlook | None = None  # None while the step's own gain matters, or the step is not the model's minimum
    reason: StopReason | None = None  # why nothing that matters is left, if so


def remainder(survey: Survey, step: Step, grid: Grid, feasible: Mask, so_far: float, tolerance: float) -> Remainder:
    """`step` must not be held back by a wall. `so_far` is the gain since the first run."""
    noise = survey.surrogate.merit_noise(step.multipliers)
    floor, cause = max((noise, StopReason.NOISE), (_scatter(survey, tolerance) / _WITH_ERRORS, StopReason.SCATTER))
    found = Remainder(_gain_over_best(survey, step, feasible), floor, noise)
    tolerance = max(tolerance, TIGHTEST_TOLERANCE)
    is_short = found.gain < np.inf and norm(survey.region.axes @ step.u) <= pinpoint(tolerance)
    is_small = found.gain <= max(tolerance * so_far, found.floor)
    if not ((is_small or is_short) and _is_settled(survey, step, grid, is_noisy=noise >= found.floor > 0)):
        return found
    left = outlook(survey, step, grid.is_coarse, _TELLING_RISE * floor)
    worst = max(found.gain, 0) + left.hidden
    # A start on a cliff makes any gain look small, so the minimum must be near too, or lie along a level valley.
    # A fit is held to more: it converges fast, and its first radii are often far off.
    is_near = left.distance <= np.sqrt(tolerance if survey.surrogate.least_squares else loosened(tolerance))
    is_placed = is_near or worst <= 1e-3 * tolerance * left.stiffness
    if (is_short and left.distance <= pinpoint(tolerance)) or (worst <= tolerance * so_far and is_placed):
        return found._replace(outlook=left, reason=StopReason.CONVERGED)
    if cause is StopReason.SCATTER and left.distance > PLACED:
        found = found._replace(floor=max(noise, _ON_A_PLATEAU * floor))
    is_lost = (
        _has_measured_its_noise(survey, noise) and found.gain <= found.floor and worst <= _WITH_ERRORS * found.floor
    )
    return found._replace(outlook=left, reason=cause if is_lost else None)


@dataclass
class StoppingTest:
    """Ends a search once new runs have borne a model's verdict out, or when it stalls. Times are counted in runs."""

    calm_since: int | None = None  # when the models began to see nothing left
    began: int | None = None  # stored and imported runs before this say nothing of the search's pace

    def evidence(self, reason: StopReason | None, runs: int, grid: Grid) -> StopReason | None:
        """`reason` is that of the latest model. It counts once it has outlasted a new run; at a floor, several."""
        if reason is None:
            self.calm_since = None
            return None
        self.calm_since = runs if self.calm_since is None else self.calm_since
        confirmations = len(grid.spacing) // 2 + 1 if reason in (StopReason.NOISE, StopReason.SCATTER) else 1
        # A grid's neighbours are run before any verdict, and bear the model out as well as other runs.
        return reason if runs >= self.calm_since + confirmations or grid.neighbours() else None

    def stall(self, survey: Survey, merits: Array, tolerance: float, left: Remainder, pace: int) -> StopReason | None:
        """By the radius, and unless the tolerance is 0 by the last runs. One gain may take `pace` runs."""
        if survey.region.radius < max(SMALLEST_RADIUS, tolerance):
            return StopReason.REGION
        self.began = len(merits) if self.began is None else self.began
        runs, noise, window = len(merits) - self.began, left.noise, _STALL_WINDOW * pace
        # On rough outputs a model may keep promising a little. If no run bears that out, it is noise too.
        is_slight = tolerance and noise and abs(left.gain) <= _TELLING_RISE * noise and runs >= _ROUGH_WINDOW * pace
        if (
            is_slight
            and _has_measured_its_noise(survey, noise)
            and merits[: -_ROUGH_WINDOW * pace].min() - merits.min() <= _WITH_ERRORS * noise
        ):
            return StopReason.NOISE
        if not tolerance or runs < 2 * window:
            return None
        lately = merits[:-window].min() - merits.min()
        # The second bound leaves out the first runs, whose fall from a cliff would make any pace look slow.
        since_first_window = merits[: self.began + window + 1].min() - merits.min()
        if not lately <= max(noise, min(tolerance * gained(merits), 1e-3 * since_first_window)):
            return None
        travelled = norm(survey.region.axes @ survey.u[merits[:-window].argmin()])  # in first radii
        return StopReason.CREEPING if travelled > 1 else StopReason.NO_PROGRESS


def gained(merits: Array) -> float:
    finite = merits[np.isfinite(merits)]
    return float(finite[0] - finite.min())


def loosened(tolerance: float) -> float:
    """For what takes many runs for each digit: an edge of failures, a grid, the place of a flat minimum."""
    return float(np.clip(1e3 * tolerance, 1e3 * TIGHTEST_TOLERANCE, max(tolerance, 1e-4)))


def pinpoint(tolerance: float) -> float:
    """The distance, in first radii, that ends a search which began at the minimum and so has gained nothing."""
    return float(max(tolerance, TIGHTEST_TOLERANCE) ** 0.75)


def _gain_over_best(survey: Survey, step: Step, feasible: Mask) -> float:
    """The user is given a feasible run, so a verdict is about the best of those, even if the centre is another."""
    surrogate, merit = survey.surrogate, survey.merit
    if feasible[survey.centre] and not merit.violations.any():
        return step.gain
    rows = surrogate.rows[feasible[surrogate.rows]]
    if not len(rows) or (merit.constraints(step.u) > surrogate.noise[1:])[~merit.is_switch].any():
        return np.inf
    objectives = surrogate.merits(surrogate.changes(np.vstack([step.u, survey.u[rows]])), 0 * merit.penalties)
    return float(objectives[1:].min() - objectives[0])


def _has_measured_its_noise(survey: Survey, noise: float) -> bool:
    """The noise of a single objective comes from the few runs that its model has to spare."""
    surrogate, n = survey.surrogate, survey.u.shape[1]
    is_mainly_its_own = not (surrogate.least_squares or surrogate.is_only_rounded) and surrogate.noise[0] > noise / 2
    return not is_mainly_its_own or len(surrogate.rows) >= 3 * n + _SPARE_RUNS


def _is_settled(survey: Survey, step: Step, grid: Grid, *, is_noisy: bool) -> bool:
    """The model has enough runs, and the step is its minimum: not cut short by the radius, nor lost in admitting it."""
    if not survey.is_informed or (step.x is None and not grid.is_coarse.any()):
        return False
    if is_noisy:
        return not step.on_edge or survey.region.radius >= WIDEST_FOR_NOISE
    lost = norm(survey.region.axes @ (step.aim - step.u))
    return not step.on_edge and (bool(grid.is_coarse.any()) or (norm(step.aim) < 0.95 and lost <= grid.largest_shift))


def _scatter(survey: Survey, tolerance: float) -> float:
    """The gain in a sum of squares that is lost in the scatter of the data; 0 if the user asks for more digits."""
    surrogate = survey.surrogate
    freedom = surrogate.width - survey.u.shape[1]
    if not surrogate.least_squares or freedom <= 0 or tolerance < DEFAULT_TOLERANCE or survey.merit.violations.any():
        return 0.0
    return norm(surrogate.at_centre[: surrogate.width]) ** 2 * min(_SHARE_OF_VARIANCE / freedom, _SHARE_OF_SQUARES)


def is_infeasible(survey: Survey, step: Step, grid: Grid) -> bool:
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
    return max(step.gain, 0) + left.hidden <= negligible * (1e-4 if leads_on else 1)
