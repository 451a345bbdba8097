"""The default preset's stopping test: how much is left to gain, by the model's own account."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from rsdist.method.arrays import TINY, Array, norm, row_norms
from rsdist.method.reasons import StopReason
from rsdist.method.search import SMALLEST_RADIUS, Survey
from rsdist.method.step import Step

_CAUTION = 3.0  # standard errors, since the model tends to underrate its own
_TIGHTEST_TOLERANCE = 1e-14  # stands in for 0: past it, only a restart can gain anything
_CREEP_WINDOW = 10  # times n + 1 runs, or rounds
_NOISY_PATIENCE = 15  # times n + 1 runs, without a gain as large as the noise


class Outlook(NamedTuple):
    """What may be left: the step's own gain and length, plus what an error in the model's gradient could hide."""

    gain: float
    distance: float  # in first radii
    stiffness: float  # the model's largest rise over one first radius


def outlook(survey: Survey, step: Step) -> Outlook:
    """Along each principal direction that is not blocked, a slope error s hides s^2 / 2c at a distance of s / c."""
    merit, axes = survey.merit, survey.region.axes
    normals = _blocked_directions(survey, step)
    free = null_space(normals, rcond=1e-6, check_finite=False) if len(normals) else np.eye(len(step.u))
    gain, distance = max(step.gain, 0), norm(axes @ step.u)
    if not free.shape[1]:
        return Outlook(gain, distance, 0.0)
    curvatures, directions = np.linalg.eigh(free.T @ merit.hessian(step.u, step.multipliers) @ free)
    directions = (free @ directions).T
    extents = row_norms(directions @ axes.T)
    slopes = _CAUTION * merit.slope * np.sqrt(abs(merit.slope_covariance(step.u, directions).diagonal()))
    reaches = np.minimum(slopes / np.maximum(curvatures, TINY), 1 / extents)
    hidden = reaches * (slopes - curvatures * reaches / 2)
    stiffness = float((curvatures / extents**2).max()) / 2
    return Outlook(gain + float(hidden.sum()), distance + norm(reaches * extents), stiffness)


def _blocked_directions(survey: Survey, step: Step) -> Array:
    """Unit normals of the limits and constraints that hold the step, and of grids wider than the region."""
    limits, region, space = survey.limits, survey.region, survey.limits.space
    z = region.from_unit(step.u)
    is_frozen = (space.rounded(z + row_norms(region.axes)) == space.rounded(z))[space.free] & space.is_rounded
    held = limits.jacobian(step.u)[limits.values(step.u) > -1e-4]
    normals = np.vstack([held, survey.merit.constraint_jacobian(step.u)[step.multipliers > 0], region.axes[is_frozen]])
    return normals / np.maximum(row_norms(normals), TINY)[:, None]


@dataclass
class StoppingTest:
    """Judges each new model. Times are counted in runs."""

    calm_since: int | None = None  # when the models began to see nothing left
    noisy_since: int | None = None  # when the smoothed objective last fell by as much as its noise
    noisy_level: float = 0.0
    began: int | None = None  # stored and imported runs before this say nothing of the search's pace

    def verdict(self, survey: Survey, step: Step, merits: Array, tolerance: float, workers: int) -> StopReason | None:
        """Why to stop now, if at all. With a tolerance of 0, only what no further run could change counts."""
        n, now = len(step.u), len(merits)
        noise = survey.noise if tolerance else 0.0
        stall = self._stall(survey, step, merits, tolerance, _CREEP_WINDOW * max(n + 1, workers)) if tolerance else None
        if stall is not None:
            return stall
        tolerance = max(tolerance, _TIGHTEST_TOLERANCE)
        if survey.region.radius < max(SMALLEST_RADIUS, tolerance):
            return StopReason.REGION
        if noise and self._runs_without_gain(survey, merits, noise) > _NOISY_PATIENCE * (n + 1) + 2 * workers:
            return StopReason.NOISE
        reason = _nothing_left(survey, step, _gained(merits), tolerance, noise)
        if reason is None:
            self.calm_since = None
            return None
        self.calm_since = now if self.calm_since is None else self.calm_since
        # The verdict must survive new runs: one for a smooth objective, a simplex's worth for a noisy one.
        confirmations = 1 if reason is StopReason.CONVERGED else n + 1
        return reason if now - self.calm_since >= confirmations else None

    def _stall(self, survey: Survey, step: Step, merits: Array, tolerance: float, window: int) -> StopReason | None:
        """Judges by the last `window` runs, for searches in which no model ever sees a clean minimum."""
        self.began = len(merits) if self.began is None else self.began
        if len(merits) < self.began + 2 * window:
            return None
        lowest = np.minimum.accumulate(merits)
        lately, negligible = lowest[-window - 1] - lowest[-1], tolerance * _gained(merits)
        constraints_noise = float(step.multipliers @ survey.surrogate.noise[1:])
        if step.multipliers.any() and lately <= min(max(constraints_noise, negligible), 100 * negligible):
            return StopReason.NOISE  # of an active constraint, which the objective's own noise does not show
        # The second bound leaves out the first runs, whose fall from a cliff would make any pace look slow.
        creeps = 0 < lately <= min(negligible, 1e-3 * (lowest[self.began + window] - lowest[-1]))
        return StopReason.CREEPING if creeps and not survey.noise else None

    def _runs_without_gain(self, survey: Survey, merits: Array, noise: float) -> int:
        smoothing = survey.surrogate.objective(survey.surrogate.changes(0 * survey.u[:1]))[0]
        level = float(merits[survey.centre] + smoothing)
        if self.noisy_since is None or level < self.noisy_level - noise:
            self.noisy_since, self.noisy_level = len(merits), level
        return len(merits) - self.noisy_since


def _gained(merits: Array) -> float:
    finite = merits[np.isfinite(merits)]
    return float(finite[0] - finite.min())


def _nothing_left(survey: Survey, step: Step, gained: float, tolerance: float, noise: float) -> StopReason | None:
    pinpoint = tolerance**0.75  # for a search that began at the minimum, and so has gained nothing
    is_informed = len(survey.surrogate.rows) >= 2 * len(step.u) + 3
    is_small = step.gain <= max(tolerance * gained, noise) or norm(survey.region.axes @ step.u) <= pinpoint
    if step.on_edge or not (is_informed and is_small) or survey.merit.restores_feasibility(step.u):
        return None
    left = outlook(survey, step)
    # A start on a cliff makes any gain look small, so the minimum must be near too, or lie along a level valley.
    is_near = left.distance <= np.sqrt(tolerance)
    is_level = left.gain <= 1e-3 * tolerance * left.stiffness
    if left.distance <= pinpoint or (left.gain <= tolerance * gained and (is_near or is_level)):
        return StopReason.CONVERGED
    return StopReason.NOISE if left.gain < noise else None
