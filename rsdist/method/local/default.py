"""The preset `default`: trial steps first, geometry on demand or on spare workers, and no barrier."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from rsdist.method.arrays import TINY, distance_to, norm
from rsdist.method.geometry.simplex import simexpand
from rsdist.method.history.requests import Request, Trial
from rsdist.method.local import model_runs, plateau, sampling, stopping
from rsdist.method.local.edge import EdgeSearch
from rsdist.method.local.feasibility_proof import FeasibilityProof
from rsdist.method.local.first_design import extend_design
from rsdist.method.local.gradients.phase import GradientPhase
from rsdist.method.local.grid_check import GridCheck
from rsdist.method.local.grid_moves import at_own_levels
from rsdist.method.local.hidden_gain import hidden_gain
from rsdist.method.local.iterate import Iterate
from rsdist.method.local.search import Search
from rsdist.method.local.step import Step
from rsdist.method.local.stopping import Remainder, StoppingTest, loosened
from rsdist.method.reasons import StopReason
from rsdist.method.settings import DEFAULT_TOLERANCE
from rsdist.method.state import Saved

_NEVER = 2**62
# Rules of thumb, as are the factors on the radius below:
_POLISHING = 0.03  # the length of a step, in first radii
_STEP_EVERY = 5  # runs
_LOUD_PAIRS = 6  # of close runs, which give the noise to within a third
_NEAR_THE_END = 0.1  # of the gain so far: the gain of a step that noise is likely to hide


@dataclass
class Progress:
    """What the default iteration remembers between its decisions. A fresh start forgets all of it."""

    geometry_due: bool = False
    repairs: int = 0  # runs spent on geometry since the radius last changed
    unmodelled_since: int = _NEVER  # the count of runs when there first was no model
    plateaus: int = 0  # times that the region was widened because all values were equal
    stopping: StoppingTest = field(default_factory=StoppingTest)
    grid_check: GridCheck = field(default_factory=GridCheck)
    edge: EdgeSearch = field(default_factory=EdgeSearch)
    proof: FeasibilityProof = field(default_factory=FeasibilityProof)


class DefaultSearch(Search):
    """The default iteration, which spends a run on geometry only after a poor step or when a worker is spare.

    `_plan` and `_batch` are the flowchart of docs/method.md. Neither waits for pending runs.
    """

    _progress: Saved[Progress]
    _gradient_phase: Saved[GradientPhase]

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._progress = Progress()
        self._gradient_phase = GradientPhase(self.context)
        self._last_plan: tuple[Iterate, Step] | None = None

    def gain_left(self) -> float:
        if self._last_plan is None:
            return np.inf
        iterate, step = self._last_plan
        if step.on_edge or not iterate.can_estimate_errors:
            return np.inf
        return max(step.gain, 0) + hidden_gain(iterate, step).total

    def unseen_axes(self) -> list[int]:
        if self._last_plan is None:
            return []
        iterate, step = self._last_plan
        distance = hidden_gain(iterate, step).distance
        if iterate.noise and distance < stopping.LOCATED:
            return []  # noise hides any parameter's effect across a small region, but each has a minimum here
        # A fit whose minimum could be anywhere has a suspect, even if rounding lends that parameter a slight effect.
        suspects = plateau.unseen_axes(iterate, at_least=int(iterate.surrogate.least_squares and distance >= 1))
        return [axis for axis in suspects if not iterate.grid.is_coarse[axis]]

    def start_afresh(self) -> None:
        super().start_afresh()
        self._progress = Progress()

    def ask(self, count: int) -> list[Request]:
        if self._gradient_phase.course is not None:
            return self._ask_gradient_phase(count)
        if (repeats := self._progress.proof.ask(self.context, count)) is not None:
            return repeats
        requests = self._history.request_new(self.queue, count)
        if len(requests) < count:
            requests += self._plan(count - len(requests))
        return requests + self._history.request_new(self.queue, count - len(requests))

    def _ask_gradient_phase(self, count: int) -> list[Request]:
        if (requests := self._gradient_phase.ask(count)) is not None:
            return requests
        multipliers, radius = self._gradient_phase.end()
        self._penalties = 2 * multipliers
        self.resize(radius)
        return self.ask(count)

    def _plan(self, count: int) -> list[Request]:
        """Decide between ending, following the edge of a failing region, checking what is left, and a usual batch."""
        iterate, progress, history = self.iterate(), self._progress, self._history
        if iterate is None:
            progress.unmodelled_since = min(progress.unmodelled_since, len(history))
            self.reason = extend_design(self, len(history) - progress.unmodelled_since)
            return []
        progress.unmodelled_since = _NEVER
        if self._gradient_phase.begin(iterate):
            return self._ask_gradient_phase(count)
        spread = np.inf if iterate.noise else plateau.spread_around_centre(iterate, history)
        if spread == 0:
            return self._leave_plateau(iterate, count)

        step, left = self._assess(iterate.behind(None))  # evidence must not rest on the wall, which is only an estimate
        may_hold_levels = iterate.grid.is_mixed and not left.reason and self._is_polishing(iterate, step)
        if may_hold_levels and (held := at_own_levels(self.context, iterate)):
            iterate, (step, left) = held, self._assess(held.behind(None))
        step_would_fail = iterate.limits.wall is not None and iterate.limits.wall.blocks(step.aim)
        noise_hides_gain = left.noise > 0 and left.gain <= left.noise
        if noise_hides_gain and not step_would_fail and self._can_widen(step):
            self.resize(2 * self.region.radius)
            return []

        if reason := self._reason_to_stop(iterate, step, left, step_would_fail):
            if reason.is_evidence and progress.proof.begin(self.context, iterate, step, left.so_far):
                return self.ask(count)
            return self._conclude(iterate, reason, count, is_about_best=reason.is_evidence)
        awaits_confirmation = progress.stopping.calm_since is not None
        if spread <= plateau.ROUNDING and not awaits_confirmation:
            return self._leave_plateau(iterate, count)

        probes = self._probe_grid(iterate, step, count) or self._probe_noise(iterate, step, left, count)
        if not (count := count - len(probes)):
            return probes
        if step_would_fail and not progress.geometry_due:
            return probes + self._along_edge(iterate, step, count)
        if noise_hides_gain or left.reason is StopReason.SCATTER:
            return probes + self._checks(iterate, step, left, count)
        return probes + self._batch(iterate, step, count)

    def _assess(self, iterate: Iterate) -> tuple[Step, Remainder]:
        """The best step, and what the model says is left to gain. The penalties follow the step's multipliers."""
        step = iterate.step() if self._has_just_failed() else sampling.doubled_step(iterate)
        self._follow_multipliers(iterate, step, crosses_grid=step.x is not None and iterate.grid.is_crossed_by(step.x))
        self._last_plan = iterate, step
        objectives = np.where(self._history.feasible, self.merits(), np.inf)
        return step, stopping.remainder(iterate, step, objectives, self.gained(), self._tolerance)

    def _can_widen(self, step: Step) -> bool:
        """Whether a larger region would give a longer step, whose gain could show above the noise."""
        return step.on_edge and self.region.radius < stopping.WIDEST_FOR_NOISE

    def _reason_to_stop(
        self, iterate: Iterate, step: Step, left: Remainder, step_would_fail: bool
    ) -> StopReason | None:
        """The stopping rule once new runs have confirmed it; or a stall; or a grid that leaves no step."""
        test = self._progress.stopping
        if test.standing is not None and test.standing[0] == iterate.centre:
            return test.standing[1]
        is_infeasible = not left.reason and self._tolerance and stopping.is_infeasible(iterate.behind(None), step)
        slowness = 2 if step_would_fail else 1  # failed runs gain nothing
        reason = test.confirmed(StopReason.INFEASIBLE if is_infeasible else left.reason, iterate)
        if reason := reason or test.stall(self.context, iterate, self.merits(), left, slowness):
            return reason
        has_no_step = iterate.grid.covers_all and iterate.can_estimate_errors and not self._is_promising(iterate, step)
        return StopReason.NO_NEW_POINT if has_no_step else None

    def _conclude(
        self, iterate: Iterate, reason: StopReason, count: int, *, is_about_best: bool = False
    ) -> list[Request]:
        """End for this reason, unless it is not about the best feasible run, or a grid has points still to check."""
        progress, grid = self._progress, iterate.grid
        if progress.stopping.standing != (iterate.centre, reason) and self._may_be_false(iterate, reason):
            reason = StopReason.NO_PROGRESS
        negligible = max(loosened(self._tolerance) * self.gained(), 3 * iterate.noise)
        is_verdict = (not reason.is_stall or grid.covers_all) and (grid.is_coarse.any() or not is_about_best)
        if is_verdict and self._return_to_feasible(iterate.centre, 0.0 if grid.is_coarse.any() else negligible):
            progress.stopping, progress.edge = StoppingTest(), EdgeSearch()
            return []
        if not grid.spacing.any():
            self.reason = reason
            return []
        points, self.reason = progress.grid_check.next_runs(self.context, iterate, reason, negligible, count)
        stands = is_about_best and reason.is_evidence and self.reason is None and not grid.covers_all
        progress.stopping.standing = (iterate.centre, reason) if stands else None
        if points and (grid.covers_all or not grid.is_coarse.any()):  # else the grid has a wide model of its own
            self.resize(max(self.region.radius, (2 if grid.covers_all else 0.1) * norm(grid.spacing)))
        return [self._history.request(x) for x in points]

    def _may_be_false(self, iterate: Iterate, reason: StopReason) -> bool:
        """A fit's pole looks like noise, and a kink like a minimum. Such a verdict counts as a stall."""
        if reason is StopReason.NOISE and iterate.surrogate.least_squares:
            return not sampling.is_noise_proven(iterate, self._history.outputs)
        is_on_a_kink = reason is StopReason.CONVERGED and stopping.is_on_a_kink(iterate)
        return is_on_a_kink and (self._needs_fresh_start() or not stopping.is_at_a_tip(iterate, self.merits()))

    def _needs_fresh_start(self) -> bool:
        """Weak evidence counts only once a fresh start has gained nothing."""
        merits = self.merits()
        gain = merits[: self.remembers_from].min(initial=np.inf) - merits.min()
        return bool(self._tolerance and gain > loosened(max(self._tolerance, DEFAULT_TOLERANCE)) * self.gained())

    def _leave_plateau(self, iterate: Iterate, count: int) -> list[Request]:
        """The nearest runs have equal values: widen the region, or end."""
        reason = plateau.plateau_verdict(iterate, self._history, self._progress.plateaus)
        if reason is StopReason.FLAT:
            self.reason = reason
        elif reason is not None:
            return self._conclude(iterate, reason, count)
        elif not self._history.pending:
            self._progress.plateaus += 1
            self.resize(4 * self.region.radius)
            self.queue = self.admitted(simexpand(iterate.u[:0], self._rng))
        return []

    def _checks(self, iterate: Iterate, step: Step, left: Remainder, count: int) -> list[Request]:
        """The step gains nothing that could be seen, so the runs go where the model's errors may hide more."""
        hidden = left.hidden
        # Only a run can be recommended, so under loud noise the model's minimum is run now and then.
        is_due = left.is_loud and len(self._history) % _STEP_EVERY == 0
        step_matters = left.gain > (hidden.total if hidden and count == 1 and not is_due else 0)
        requests = self._trials(iterate, step) if step_matters else []
        requests += model_runs.checks(self, iterate, step, hidden, count - len(requests), is_loud=left.is_loud)
        self._progress.geometry_due = False
        requests += model_runs.geometry(self, iterate, None, count - len(requests), choose_widely=True)
        return requests or self._halve_unless_waiting()

    def _batch(self, iterate: Iterate, step: Step, count: int) -> list[Request]:
        """The trial step if it is promising, and geometry points for the rest; then the region is adapted."""
        progress = self._progress
        has_spare_workers = self._workers > 1 or count > 1 or bool(self._history.pending)
        step_is_promising = self._is_promising(iterate, step)
        if not (step_is_promising or progress.geometry_due or has_spare_workers):
            self._after_poor_step(step.length)
            if not progress.geometry_due:
                return []

        takes_step, progress.geometry_due = step_is_promising and not progress.geometry_due, False
        if takes_step:
            step = sampling.cautious_step(iterate, step, partial(self._is_promising, iterate))
        trials = self._trials(iterate, step) if takes_step else []
        ahead = step if step_is_promising and has_spare_workers else None
        requests = trials + model_runs.geometry(
            self, iterate, ahead, count - len(trials), choose_widely=has_spare_workers
        )
        if not requests:
            return self._halve_unless_waiting()

        share = min(1, count / self._workers)  # of a full round, so that the pace is the same without a barrier
        if has_spare_workers and not step_is_promising:
            self._shrink(step.length, share)
        if (trials or has_spare_workers) and not self._has_just_failed():
            self._reshape(iterate, step, share * (2 if has_spare_workers else 1))  # a round knows more than one run
        return requests

    def _halve_unless_waiting(self) -> list[Request]:
        """The region holds no new point, but pending results may still change that."""
        if not self._history.pending:
            self.resize(self.region.radius / 2)
        return []

    def _has_just_failed(self) -> bool:
        """True if the whole last batch failed, so that the model has no new data."""
        return not self._history.succeeded[-self._workers :].any()

    def _is_promising(self, iterate: Iterate, step: Step) -> bool:
        is_under_way = step.x is not None and self._history.is_pending(step.x)
        return is_under_way or self._is_worth_running(iterate, step)

    def _trials(self, iterate: Iterate, step: Step) -> list[Request]:
        """The step, if it is worth running and no similar one is pending. Pending geometry points do not count."""
        history = self._history
        pending = history.pending_z[[number in history.trials for number in history.pending]]
        is_distinct = distance_to(iterate.region.to_unit(pending), step.u) > 0.3 * step.length
        return [self._trial(iterate, step)] if is_distinct and self._is_worth_running(iterate, step) else []

    def _along_edge(self, iterate: Iterate, free_step: Step, count: int) -> list[Request]:
        """`free_step` would cross the wall, so steps stay behind it, and polls test it."""
        history, edge = self._history, self._progress.edge
        negligible = max(loosened(self._tolerance) * self.gained(), iterate.noise)
        radius = edge.conclude_poll(iterate, history)
        if edge.reason is not None:
            return self._conclude(iterate, edge.reason, count)
        if radius is not None:
            self.resize(radius)
            return []
        is_near = iterate.noise > 0 or self.region.radius <= np.sqrt(loosened(self._tolerance))
        final_gain = np.inf if self.region.radius <= stopping.pinpoint(self._tolerance) else negligible * is_near
        steps, points = edge.moves(iterate, free_step, history, self._rng, count, final_gain)
        distinct = {step.u.tobytes(): step for step in steps if self._is_worth_running(iterate, step)}
        requests = [self._trial(iterate, step, is_at_edge=True) for step in distinct.values()]
        if requests and not self._has_just_failed():
            self._reshape(iterate, next(iter(distinct.values())), min(1, count / self._workers))
        requests += self._history.request_new(points.copy(), count - len(requests))
        return requests if requests or points else self._halve_unless_waiting()

    def learn(self, trials: list[tuple[int, Trial]]) -> None:
        """The radius follows the best of the steps; or the first, if none gained."""
        settings, merits = self._settings, self.merits()
        trials = [(row, trial) for row, trial in trials if np.isfinite(merits[trial.base])]
        if not trials:
            return
        gains = [merits[trial.base] - merits[row] for row, trial in trials]
        best = int(np.argmax(gains)) if max(gains) > 0 else 0
        gain, trial = gains[best], trials[best][1]
        ratio = gain / max(trial.gain, TINY)  # the paper's eq. 3
        if self._workers > 1:  # on one, a confirmation costs only a run
            self._progress.stopping.note_step(trial, gain, len(self._history), self.gained())
        run_failed, step_was_good = gain == -np.inf, ratio > settings.eta1
        noise_decided = trial.gain < 2 * trial.noise and abs(gain) < 5 * trial.noise
        edge_decided = trial.is_at_edge and (run_failed or (step_was_good and trial.length < 0.5))
        if noise_decided or edge_decided:
            return  # the outcome says nothing of the model; at an edge, polls set the radius
        self.resize(trial.radius)
        if step_was_good:
            growth = settings.gamma2 if ratio > settings.eta2 else 1
            least = 0.5 if self._workers == 1 else 0.25
            self.resize(trial.radius * max(growth * trial.length, least))
            self._progress.repairs = 0
        elif run_failed:  # that says little about the model
            self.resize(0.9 * trial.radius)
        else:
            self._after_poor_step(max(trial.length, 0.5 * trial.is_at_edge))

    def _after_poor_step(self, step_length: float) -> None:
        """Repair the geometry before shrinking the radius, unless spare workers keep it sound anyway."""
        history, progress = self._history, self._progress
        self.recentre()
        may_repair = self._workers == 1 and progress.repairs <= self._space.n
        known = self.region.to_unit(history.z[self.remembered()])
        if may_repair and len(self.missing_vertices(known)):
            progress.geometry_due = True
            progress.repairs += 1
        else:
            self._shrink(step_length)

    def _shrink(self, step_length: float, share: float = 1.0) -> None:
        factor = max(self._settings.gamma1 * min(step_length, 1), 0.25)
        self.resize(self.region.radius * factor**share)
        self._progress.repairs = 0

    def _is_polishing(self, iterate: Iterate, step: Step) -> bool:
        return iterate.can_estimate_errors and norm(iterate.region.axes @ step.u) <= _POLISHING

    def _probe_grid(self, iterate: Iterate, step: Step, count: int) -> list[Request]:
        """Other points of a coarse grid that may be better, once the steps only polish the real variables."""
        if not (iterate.grid.is_mixed and self._is_polishing(iterate, step)):
            return []
        return self._progress.grid_check.early_probes(self.context, iterate, count)

    def _probe_noise(self, iterate: Iterate, step: Step, left: Remainder, count: int) -> list[Request]:
        """A run beside the centre in place of one for geometry, when noise may be why the steps gain so little.

        Loud noise that hides the gain gets several, or the model would take its own misfit for more of it.
        """
        has_run_to_spare = self._progress.geometry_due or self._workers > 1
        is_suspect = iterate.surrogate.nonsmooth or step.gain < _NEAR_THE_END * self.gained()
        if not (iterate.surrogate.noisy or (has_run_to_spare and is_suspect)):
            return []
        pairs = _LOUD_PAIRS if self.context.gives_verdict and left.is_loud and left.gain <= left.noise else 1
        requests = model_runs.noise_probes(self, iterate, pairs, count)
        self._progress.geometry_due &= not requests
        return requests
