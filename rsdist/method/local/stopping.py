"""The default preset's stopping rule: what the model says is left to gain, with its errors, is negligible.

A search in which no model ever says so has merely stalled.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsdist.method.arrays import Array, norm, row_norms
from rsdist.method.history.context import Context
from rsdist.method.history.requests import Trial
from rsdist.method.local.hidden_gain import HiddenGain, hidden_gain
from rsdist.method.local.iterate import Iterate
from rsdist.method.local.search import SMALLEST_RADIUS
from rsdist.method.local.step import Step
from rsdist.method.models.noise import SPARE_RUNS, best_under_noise
from rsdist.method.reasons import StopReason
from rsdist.method.settings import DEFAULT_TOLERANCE

TIGHTEST_TOLERANCE = 1e-14  # stands in for 0: some fifty rounding errors
_SHARE_OF_VARIANCE = 0.1  # a gain of this share of a residual's variance moves a fit by a third of its standard errors
# Rules of thumb:
_SHARE_OF_SQUARES = 2e-3  # caps that gain, since with few residuals one variance is most of the objective
WIDEST_FOR_NOISE = 4.0  # the radius, in first radii: pure noise would widen the region for ever
_WITH_ERRORS = 3.0  # times a negligible gain may be left in the worst case, which is at three standard errors
_CLEAR_RISE = 10.0  # times a negligible gain
_STALL_WINDOW = 10  # times n + 1 runs, or rounds
_ROUGH_SIMPLICES, _ROUGH_ROUNDS = 5, 3  # the window for roughness
_AS_PREDICTED = 0.1  # the share by which a step's gain may be off
LOUD = 5e-4  # noise, as a share of the gain so far
_LOUD_PATIENCE = 5  # times the window for roughness
_LOUD_WORST_CASE = 1 / 3  # deviations; `python -m benchmarks.noise` shows what is then truly left
LOCATED = 0.2  # in first radii. A fit whose minimum is not known to within this may be on a plateau,
_ON_A_PLATEAU = 1e-3  # where only this share of the scatter is negligible
_SHARE_OF_VIOLATION = 1e-3  # a problem is infeasible if no more than this can be removed
_SHRUNK = 1e-5  # in first radii; a smooth minimum is mostly found in a larger region
_SHARP = 0.1  # the least slope around the tip of a cone, as a share of the largest


class Remainder(NamedTuple):
    """What one model says is left to gain."""

    gain: float  # of the step, over the best feasible run
    noise: float  # of the merit
    so_far: float  # the gain since the first run
    is_loud: bool  # a few deviations of the objective's noise are a part of that gain that a user would care about
    hidden: HiddenGain | None = None  # None while the step's own gain matters, or the step is not the model's minimum
    reason: StopReason | None = None  # why nothing that matters is left, if so

    @property
    def worst(self) -> float:
        return np.inf if self.hidden is None else max(self.gain, 0) + self.hidden.total


def remainder(iterate: Iterate, step: Step, objectives: Array, so_far: float, tolerance: float) -> Remainder:
    """The stopping rule. `step` must not be held back by a wall. An infeasible run's objective is infinite."""
    noise, resolution = iterate.surrogate.merit_noise(step.multipliers), iterate.surrogate.resolution(step.multipliers)
    floor, cause = max(
        (resolution, StopReason.NOISE), (_scatter(iterate, tolerance) / _WITH_ERRORS, StopReason.SCATTER)
    )
    gain, tolerance = _gain_over_best(iterate, step, objectives), max(tolerance, TIGHTEST_TOLERANCE)
    left = Remainder(gain, noise, so_far, noise > LOUD * so_far and _is_mainly_the_objectives(iterate, noise))
    step_is_short = gain < np.inf and norm(iterate.region.axes @ step.u) <= pinpoint(tolerance)
    gain_is_small = gain <= max(tolerance * so_far, floor)
    if not ((gain_is_small or step_is_short) and _is_model_minimum(iterate, step, is_noisy=resolution >= floor > 0)):
        return left

    hidden = hidden_gain(iterate, step, _CLEAR_RISE * floor)
    left = left._replace(hidden=hidden)
    # A start on a cliff makes any gain look small, so the minimum must be near too, or lie along a level valley.
    # A fit is held to more: it converges fast, and its first radii are often far off.
    is_near = hidden.distance <= np.sqrt(tolerance if iterate.surrogate.least_squares else loosened(tolerance))
    is_level = left.worst <= tolerance * max(1e-3 * hidden.stiffness, _held_back(iterate, step))
    is_pinpointed = step_is_short and hidden.distance <= pinpoint(tolerance)
    if (left.worst <= tolerance * so_far and (is_near or is_level)) or is_pinpointed:
        return left._replace(reason=StopReason.CONVERGED)

    if left.is_loud:
        floor *= _LOUD_WORST_CASE / _WITH_ERRORS
    if cause is StopReason.SCATTER and hidden.distance > LOCATED:
        floor = max(noise, _ON_A_PLATEAU * floor)
    is_below_floor = _has_measured_its_noise(iterate, noise) and gain <= floor and left.worst <= _WITH_ERRORS * floor
    return left._replace(reason=cause if is_below_floor else None)


@dataclass
class StoppingTest:
    """Ends a search once runs have borne out a model's verdict, or when it stalls. Times are counted in runs."""

    calm_since: int | None = None  # when the models began to see nothing left
    borne_out_at: int | None = None  # when a step to the model's minimum last gained just what was predicted
    began: int | None = None  # stored and imported runs before this say nothing of the search's pace
    # A centre and the verdict on its real variables, while a grid is checked. Those distant runs must not undo it.
    standing: tuple[int, StopReason] | None = None

    def note_step(self, trial: Trial, gain: float, runs: int, so_far: float) -> None:
        came_true = abs(gain - trial.gain) <= max(_AS_PREDICTED * trial.gain, _WITH_ERRORS * trial.noise)
        if came_true and trial.length < 0.95 and trial.noise <= LOUD * so_far:
            self.borne_out_at = runs

    def confirmed(self, reason: StopReason | None, iterate: Iterate) -> StopReason | None:
        """`reason` is that of the latest model. It counts once it has outlasted a new run; under noise, several.

        A smooth minimum needs none if the step that led there came true.
        """
        if reason is None:
            self.calm_since = None
            return None
        runs, grid = len(iterate.u), iterate.grid
        self.calm_since = runs if self.calm_since is None else self.calm_since
        confirmations = len(grid.spacing) // 2 + 1 if reason in (StopReason.NOISE, StopReason.SCATTER) else 1
        is_borne_out = reason is StopReason.CONVERGED and runs == self.borne_out_at
        # A grid's neighbours are run before any verdict, and confirm the model as well as other runs.
        return reason if runs >= self.calm_since + confirmations or is_borne_out or grid.neighbours() else None

    def stall(
        self, context: Context, iterate: Iterate, merits: Array, left: Remainder, slowness: int
    ) -> StopReason | None:
        """By the radius, and unless the tolerance is 0 by the last runs, of which it takes `slowness` times as many."""
        tolerance, simplex, batch = context.tolerance, slowness * (context.space.n + 1), slowness * context.workers
        if iterate.region.radius < max(SMALLEST_RADIUS, tolerance):
            return StopReason.REGION
        self.began = len(merits) if self.began is None else self.began
        window = max(_ROUGH_SIMPLICES * simplex, _ROUGH_ROUNDS * batch)
        if tolerance and self._is_lost_in_roughness(iterate, merits, left, window):
            return StopReason.NOISE
        window = _STALL_WINDOW * max(simplex, batch)
        if not tolerance or len(merits) - self.began < 2 * window:
            return None
        # The second bound leaves out the first runs, whose fall from a cliff would make any pace look slow.
        since_first_window = merits[: self.began + window + 1].min() - merits.min()
        negligible = max(left.noise, min(tolerance * left.so_far, 1e-3 * since_first_window))
        if not merits[:-window].min() - merits.min() <= negligible:
            return None
        if norm(iterate.region.axes @ iterate.u[merits[:-window].argmin()]) > 1:
            return StopReason.CREEPING
        # A very flat minimum is never pinned down, but here the model agrees with the runs that nothing is left.
        is_located = left.hidden is not None and left.hidden.distance < LOCATED and not iterate.surrogate.least_squares
        return StopReason.CONVERGED if is_located and left.worst <= negligible else StopReason.NO_PROGRESS

    def _is_lost_in_roughness(self, iterate: Iterate, merits: Array, left: Remainder, window: int) -> bool:
        """On rough outputs a model may keep predicting small gains. If no run confirms them, they are noise too."""
        if left.is_loud:  # only the average of many runs can confirm a gain
            window *= _LOUD_PATIENCE
        is_slight = left.noise > 0 and abs(left.gain) <= _CLEAR_RISE * left.noise
        if not (
            is_slight and len(merits) - (self.began or 0) >= window and _has_measured_its_noise(iterate, left.noise)
        ):
            return False
        return bool(merits[:-window].min() - merits.min() <= _WITH_ERRORS * left.noise)


def loosened(tolerance: float) -> float:
    """The tolerance for what takes many runs for each digit: an edge of failures, a grid, a flat minimum's place."""
    return float(np.clip(1e3 * tolerance, 1e3 * TIGHTEST_TOLERANCE, max(tolerance, 1e-4)))


def pinpoint(tolerance: float) -> float:
    """The distance, in first radii, that ends a search which began at the minimum and so has gained nothing."""
    return float(max(tolerance, TIGHTEST_TOLERANCE) ** 0.75)


def _gain_over_best(iterate: Iterate, step: Step, objectives: Array) -> float:
    """The user is given a feasible run, so a verdict is about the best of those, even if the centre is another."""
    surrogate, merit = iterate.surrogate, iterate.merit
    is_feasible = np.isfinite(objectives[iterate.centre]) and not merit.violations.any()
    if is_feasible and not iterate.noise:
        return step.gain
    rows = surrogate.rows[np.isfinite(objectives[surrogate.rows])]
    if not len(rows) or (merit.constraints(step.u) > surrogate.noise[1:])[~merit.is_switch].any():
        return step.gain if is_feasible else np.inf

    def modelled(u: Array) -> Array:
        return surrogate.merits(surrogate.changes(u), 0 * merit.penalties)

    best = rows[best_under_noise(objectives[rows], iterate.noise, lambda some: modelled(iterate.u[rows[some]]))]
    return float(np.diff(modelled(np.vstack([step.u, iterate.u[best]])))[0])


def _held_back(iterate: Iterate, step: Step) -> float:
    """What the active constraints on outputs cost over three first radii: a scale of gains that no cliff inflates."""
    if iterate.surrogate.least_squares or iterate.merit.is_switch.any():
        return 0.0
    return 3 * norm(step.multipliers @ iterate.merit.constraint_jacobian(step.u) @ iterate.region.inverse)


def _has_measured_its_noise(iterate: Iterate, noise: float) -> bool:
    """The noise of a single objective comes from the few runs that its model has to spare."""
    has_enough_runs = len(iterate.surrogate.rows) >= 3 * iterate.u.shape[1] + SPARE_RUNS
    return has_enough_runs or not _is_mainly_the_objectives(iterate, noise)


def _is_mainly_the_objectives(iterate: Iterate, noise: float) -> bool:
    surrogate = iterate.surrogate
    return not (surrogate.least_squares or surrogate.is_only_rounded) and surrogate.noise[0] > noise / 2


def _is_model_minimum(iterate: Iterate, step: Step, *, is_noisy: bool) -> bool:
    """The model has enough runs, and the step is its minimum: not cut short by the radius, nor lost in admitting it."""
    grid = iterate.grid
    if not iterate.can_estimate_errors or (step.x is None and not grid.is_coarse.any()):
        return False
    if is_noisy:
        return not step.on_edge or iterate.region.radius >= WIDEST_FOR_NOISE
    lost = norm(iterate.region.axes @ (step.aim - step.u))
    return not step.on_edge and (bool(grid.is_coarse.any()) or (norm(step.aim) < 0.95 and lost <= grid.largest_shift))


def _scatter(iterate: Iterate, tolerance: float) -> float:
    """The gain in a sum of squares that is lost in the scatter of the data; 0 if the user asks for more digits."""
    surrogate = iterate.surrogate
    freedom = surrogate.width - iterate.u.shape[1]
    if not surrogate.least_squares or freedom <= 0 or tolerance < DEFAULT_TOLERANCE or iterate.merit.violations.any():
        return 0.0
    return norm(surrogate.at_centre[: surrogate.width]) ** 2 * min(_SHARE_OF_VARIANCE / freedom, _SHARE_OF_SQUARES)


def is_infeasible(iterate: Iterate, step: Step) -> bool:
    """Even with no regard for the objective, hardly any of the centre's violation can be removed."""
    if not iterate.merit.violations.any() or iterate.merit.restores_feasibility(step.u):
        return False
    iterate = iterate.of_violation()
    negligible = _SHARE_OF_VIOLATION * float(iterate.merit.penalties @ iterate.merit.violations)
    if not iterate.can_estimate_errors or iterate.merit.gain(step.u) > negligible:
        return False
    step = iterate.step()
    if step.gain > negligible or step.x is None:
        return False
    hidden = hidden_gain(iterate, step)
    # A slope that is slight over one first radius may still lead to a feasible point far away.
    # Between the sides of a band the subproblem often stops short, and only the hidden gain shows the slope.
    has_bands = np.isfinite(iterate.surrogate.band_widths).any()
    leads_on = step.on_edge or (has_bands and hidden.distance >= 1)
    return max(step.gain, 0) + hidden.total <= negligible * (1e-4 if leads_on else 1)


def is_on_a_kink(iterate: Iterate) -> bool:
    """Whether the region has shrunk onto a kink, where its model sees a minimum anywhere along the kink."""
    is_rough = (iterate.surrogate.nonsmooth or iterate.surrogate.noisy) and not iterate.noise
    return is_rough and iterate.u.shape[1] > 1 and iterate.region.radius < _SHRUNK


def is_at_a_tip(iterate: Iterate, merits: Array) -> bool:
    """Whether the nearest runs rise steeply all round. Along a kink some would be nearly level."""
    rows = iterate.surrogate.rows[1 : 4 * iterate.u.shape[1] + 4]
    rows = rows[np.isfinite(merits[rows])]
    slopes = (merits[rows] - merits[iterate.centre]) / row_norms(iterate.u[rows] @ iterate.region.axes.T)
    return bool(len(rows) and slopes.min() > _SHARP * slopes.max())
