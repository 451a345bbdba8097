"""The preset `default`: trial steps first, geometry on demand or on spare workers, and no barrier."""

from functools import partial
from typing import Any

import numpy as np

from rsdist.method.arrays import TINY, Array, distance_to, norm
from rsdist.method.geometry.region import Region
from rsdist.method.geometry.simplex import simexpand
from rsdist.method.history.requests import Request, Trial
from rsdist.method.local.batch import frame_ahead, most_informative, trial_steps, trusted_step
from rsdist.method.local.checks import check_places, most_telling, probe_places
from rsdist.method.local.endings import ROUNDING, Conclusion, spread_around_centre
from rsdist.method.local.first_design import extend_design
from rsdist.method.local.grid import Grid
from rsdist.method.local.large_fit import cautious_step, is_large_fit
from rsdist.method.local.outlook import outlook
from rsdist.method.local.plateau import unseen_axes
from rsdist.method.local.progress import NEVER, Progress
from rsdist.method.local.search import Search
from rsdist.method.local.step import Step
from rsdist.method.local.stopping import (
    PLACED,
    WIDEST_FOR_NOISE,
    Remainder,
    gained,
    is_infeasible,
    loosened,
    pinpoint,
    remainder,
)
from rsdist.method.local.survey import Survey
from rsdist.method.reasons import StopReason
from rsdist.method.state import Saved

_TRIAL_SHARE = 0.5  # of a batch
_GEOMETRY_RADIUS = 0.5  # in radii
_POLISHING = 0.03  # the length of a step, in first radii
_NEAR_THE_END = 0.1  # of the gain so far: the gain of a step that noise is likely to hide


class ThriftySearch(Search):
    """The default iteration, which spends a run on geometry only after a poor step or when a worker is spare.

    `_plan` and `_batch` are the two flowcharts of docs/method.md. Neither waits for pending runs.
    """

    _progress: Saved[Progress]

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._progress = Progress()
        self._last_plan: tuple[Survey, Step, Grid] | None = None

    def gain_left(self) -> float:
        if self._last_plan is None:
            return np.inf
        survey, step, grid = self._last_plan
        if step.on_edge or not survey.is_informed:
            return np.inf
        return max(step.gain, 0) + outlook(survey, step, grid.is_coarse).hidden

    def unseen_axes(self) -> list[int]:
        if self._last_plan is None:
            return []
        survey, step, grid = self._last_plan
        if survey.noise and outlook(survey, step, grid.is_coarse).distance < PLACED:
            return []  # noise hides any parameter's effect across a small region, but each has a minimum here
        return [axis for axis in unseen_axes(survey) if not grid.is_coarse[axis]]

    def start_afresh(self) -> None:
        super().start_afresh()
        self._progress = Progress()

    def ask(self, count: int) -> list[Request]:
        requests = self._history.request_new(self.queue, count)
        if len(requests) < count:
            requests += self._plan(count - len(requests))
        return requests + self._history.request_new(self.queue, count - len(requests))

    def _plan(self, count: int) -> list[Request]:
        """Decide between ending, following a failing edge, checking what is left, and an ordinary batch."""
        survey, progress = self.survey(), self._progress
        if survey is None:
            extend_design(self, progress)
            return []
        progress.unmodelled_since = NEVER
        grid = self.grid(survey.centre)
        conclusion = Conclusion(self, progress, survey, grid, count)
        spread = spread_around_centre(survey, self._history)
        if spread == 0 and not survey.noise:
            return conclusion.leave_plateau()

        # Evidence must not rest on the wall, which is only a guess.
        unwalled = survey.behind(None)
        step = unwalled.step() if self._has_just_failed() else trusted_step(unwalled)
        self._follow_multipliers(unwalled, step, crosses_grid=step.x is not None and grid.is_crossed_by(step.x))
        self._last_plan = unwalled, step, grid
        is_at_edge = survey.limits.wall is not None and survey.limits.wall.blocks(step.aim)
        merits = self.merits()
        feasible = self._history.feasible & np.isfinite(merits)
        left = remainder(unwalled, step, grid, feasible, gained(merits), self._tolerance)
        is_lost_in_noise = left.noise > 0 and left.gain <= left.noise
        if is_lost_in_noise and step.on_edge and not is_at_edge and self.region.radius < WIDEST_FOR_NOISE:
            self.resize(2 * self.region.radius)  # so short a step could not show its gain
            return []
        gives_up = not left.reason and self._tolerance and is_infeasible(unwalled, step, grid)
        if reason := progress.stopping.evidence(StopReason.INFEASIBLE if gives_up else left.reason, len(merits), grid):
            return conclusion.conclude(reason, is_about_best=not gives_up)
        pace = max(self._space.n + 1, self._workers) * (2 if is_at_edge else 1)  # failed runs gain nothing
        if reason := progress.stopping.stall(survey, merits, self._tolerance, left, pace):
            return conclusion.conclude(reason, is_about_best=reason is StopReason.NOISE)

        grid_leaves_no_step = grid.covers_all and survey.is_informed and not self._is_promising(survey, step)
        if grid_leaves_no_step:
            return conclusion.conclude(StopReason.NO_NEW_POINT)
        awaits_confirmation = progress.stopping.calm_since is not None
        if spread <= ROUNDING and not (awaits_confirmation or survey.noise):
            return conclusion.leave_plateau()

        probes = self._scout_grid(survey, step, grid, count) or self._probe_noise(survey, step, gained(merits))
        if len(probes) == count:
            return probes
        if is_at_edge and not progress.geometry_due:
            return probes + self._along_edge(survey, step, count - len(probes))
        if is_lost_in_noise or left.reason is StopReason.SCATTER:
            return probes + self._checks(survey, step, left, count - len(probes))
        return probes + self._batch(survey, step, count - len(probes))

    def _checks(self, survey: Survey, step: Step, left: Remainder, count: int) -> list[Request]:
        """The step gains nothing that could be seen, so the runs go where the model's errors may hide more."""
        doubts, wall = left.outlook, survey.limits.wall
        hidden = 0.0 if doubts is None else doubts.hidden
        requests = self._trials(survey, step, 1) if left.gain > (hidden if count == 1 else 0) else []
        if doubts is not None and len(doubts.places) and len(requests) < count:
            places = check_places(survey, step, doubts, self._rng)
            points = self.admitted(places if wall is None else wall.reflect(places))
            if points:
                pending = survey.region.to_unit(self._history.pending_z)
                candidates = survey.region.to_unit(self._space.to_search(np.array(points)))
                picks = most_telling(survey, step, doubts, pending, candidates, count - len(requests))
                requests += self._history.request_new([points[pick] for pick in picks], count)
        self._progress.geometry_due = False
        requests += self._geometry(survey, None, count - len(requests), choose_widely=True)
        return requests or self._halve_unless_waiting()

    def _batch(self, survey: Survey, step: Step, count: int) -> list[Request]:
        """Trial steps if they are promising, and geometry points for the rest; then the region is adapted."""
        progress = self._progress
        has_spare_workers = self._workers > 1 or count > 1 or bool(self._history.pending)
        is_promising = self._is_promising(survey, step)
        if not (is_promising or progress.geometry_due or has_spare_workers):
            self._after_poor_step(step.length)
            if not progress.geometry_due:
                return []

        takes_step, progress.geometry_due = is_promising and not progress.geometry_due, False
        if takes_step and is_large_fit(survey):
            step = cautious_step(survey, step, partial(self._is_promising, survey))
        trials = self._trials(survey, step, count) if takes_step else []
        ahead = step if is_promising and has_spare_workers else None
        requests = trials + self._geometry(survey, ahead, count - len(trials), choose_widely=has_spare_workers)
        if not requests:
            return self._halve_unless_waiting()

        share = min(1, count / self._workers)  # of a full round, so that the pace is the same without a barrier
        if has_spare_workers and not is_promising:
            self._shrink(step.length, share)
        if (trials or has_spare_workers) and not self._has_just_failed():
            self._reshape(survey, step, share * (2 if has_spare_workers else 1))  # a round knows more than one run
        return requests

    def _halve_unless_waiting(self) -> list[Request]:
        """The region holds no new point, but pending results may still change that."""
        if not self._history.pending:
            self.resize(self.region.radius / 2)
        return []

    def _has_just_failed(self) -> bool:
        """Then the model is as it was, and so is its opinion of a step that was too bold."""
        return not self._history.succeeded[-self._workers :].any()

    def _frozen_vertices(self) -> Array:
        return self._last_grid[1].frozen_vertices(self.region) if self._last_grid else np.zeros((0, self._space.n))

    def _is_promising(self, survey: Survey, step: Step) -> bool:
        is_under_way = step.x is not None and self._history.is_pending(step.x)
        return is_under_way or self._is_worth_running(survey, step)

    def _trials(self, survey: Survey, best: Step, count: int) -> list[Request]:
        """Steps of several lengths, as far as they are worth running and not too like a pending point."""
        requests: list[Request] = []
        for step in trial_steps(survey, best, max(1, round(_TRIAL_SHARE * count))):
            # Spare workers sample around the best step. They are no reason to leave it out, or it might never be run.
            rivals = [bool(requests) or number in self._history.trials for number in self._history.pending]
            nearest = distance_to(survey.region.to_unit(self._history.pending_z[rivals]), step.u)
            if nearest > (0.1 if requests else 0.3) * step.length and self._is_worth_running(survey, step):
                requests.append(self._trial(survey, step))
        return requests

    def _along_edge(self, survey: Survey, free_step: Step, count: int) -> list[Request]:
        """`free_step` would cross the wall."""
        history, edge = self._history, self._progress.edge
        negligible = max(loosened(self._tolerance) * gained(self.merits()), survey.noise)
        radius = edge.conclude_poll(survey, history)
        if edge.reason is not None:
            conclusion = Conclusion(self, self._progress, survey, self.grid(survey.centre), count)
            return conclusion.conclude(StopReason[edge.reason])
        if radius is not None:
            self.resize(radius)
            return []
        is_near = survey.noise > 0 or self.region.radius <= np.sqrt(loosened(self._tolerance))
        final_gain = np.inf if self.region.radius <= pinpoint(self._tolerance) else negligible * is_near
        steps, points = edge.moves(survey, free_step, history, self._rng, count, final_gain)
        distinct = {step.u.tobytes(): step for step in steps if self._is_worth_running(survey, step)}
        requests = [self._trial(survey, step, is_at_edge=True) for step in distinct.values()]
        if requests and not self._has_just_failed():
            self._reshape(survey, next(iter(distinct.values())), min(1, count / self._workers))
        requests += self._history.request_new(points.copy(), count - len(requests))
        return requests if requests or points else self._halve_unless_waiting()

    def _geometry(self, survey: Survey, ahead: Step | None, count: int, *, choose_widely: bool) -> list[Request]:
        """The Simexpand points that teach the model most: around the centre, or around where a step leads."""
        if count <= 0:
            return []
        history, n = self._history, self._space.n
        frame = Region(np.zeros(n), _GEOMETRY_RADIUS, np.eye(n)) if ahead is None else frame_ahead(survey, ahead)
        pending = survey.region.to_unit(history.pending_z)
        known = np.vstack([survey.u[self.remembered()], pending, self._frozen_vertices()])
        vertices = [self.missing_vertices(frame.to_unit(known) if choose_widely else known)]
        choose_widely = choose_widely or not history.succeeded.all()
        while sum(map(len, vertices)) < (max(4 * count, min(6 * n, n + 40)) if choose_widely else 1):
            vertices.append(simexpand(known[:0], self._rng))
        u = frame.from_unit(np.vstack(vertices))
        wall = survey.limits.wall
        points = self.admitted(u if wall is None else wall.reflect(u))
        if not points:
            return []
        candidates = survey.region.to_unit(self._space.to_search(np.array(points)))
        picks = most_informative(survey.surrogate.kriging, pending, candidates, count)
        return self._history.request_new([points[pick] for pick in picks], count)

    def learn(self, trials: list[tuple[int, Trial]]) -> None:
        """The radius follows the best of the steps; or the first, if none gained."""
        settings, merits = self._settings, self.merits()
        trials = [(row, trial) for row, trial in trials if np.isfinite(merits[trial.base])]
        if not trials:
            return
        gains = [merits[trial.base] - merits[row] for row, trial in trials]
        best = int(np.argmax(gains)) if max(gains) > 0 else 0
        gain, trial = gains[best], trials[best][1]
        if trial.gain < 2 * trial.noise and abs(gain) < 5 * trial.noise:
            return  # noise decided the outcome, not the model
        ratio = gain / max(trial.gain, TINY)
        if trial.is_at_edge and (gain == -np.inf or (ratio > settings.eta1 and trial.length < 0.5)):
            return  # the edge decided the outcome, and polls set the radius there
        self.resize(trial.radius)
        if ratio > settings.eta1:
            growth = settings.gamma2 if ratio > settings.eta2 else 1
            least = 0.5 if self._workers == 1 else 0.25
            self.resize(trial.radius * max(growth * trial.length, least))
            self._progress.repairs = 0
        elif gain == -np.inf:  # a failed run says little about the model
            self.resize(0.9 * trial.radius)
        else:
            self._after_poor_step(max(trial.length, 0.5 * trial.is_at_edge))

    def _after_poor_step(self, step_length: float) -> None:
        """Repair the geometry before shrinking the radius, unless spare workers keep it sound anyway."""
        history, progress = self._history, self._progress
        self.recentre()
        may_repair = self._workers == 1 and progress.repairs <= self._space.n
        known = np.vstack([self.region.to_unit(history.z[self.remembered()]), self._frozen_vertices()])
        if may_repair and len(self.missing_vertices(known)):
            progress.geometry_due = True
            progress.repairs += 1
        else:
            self._shrink(step_length)

    def _shrink(self, step_length: float, share: float = 1.0) -> None:
        factor = max(self._settings.gamma1 * min(step_length, 1), 0.25)
        self.resize(self.region.radius * factor**share)
        self._progress.repairs = 0

    def _scout_grid(self, survey: Survey, step: Step, grid: Grid, count: int) -> list[Request]:
        """Other points of a coarse grid that may be better, once the steps only polish the real variables."""
        is_mixed = grid.is_coarse.any() and not grid.is_coarse.all()
        if not (is_mixed and survey.is_informed) or norm(survey.region.axes @ step.u) > _POLISHING:
            return []
        return self._progress.grid_check.scouts(grid, survey, self._history, count)

    def _probe_noise(self, survey: Survey, step: Step, so_far: float) -> list[Request]:
        """A run beside the centre in place of one for geometry, when noise may be why the steps gain so little."""
        has_run_to_spare = self._progress.geometry_due or self._workers > 1
        is_suspect = survey.surrogate.nonsmooth or step.gain < _NEAR_THE_END * so_far
        if not (survey.surrogate.noisy or (has_run_to_spare and is_suspect)):
            return []
        places = probe_places(survey, survey.region.to_unit(self._history.pending_z), self._rng)
        requests = self._history.request_new(self.admitted(places), 1) if len(places) else []
        self._progress.geometry_due &= not requests
        return requests
