"""The preset `default`: trial steps first, geometry on demand or on spare workers, and no barrier."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from rsdist.method.arrays import TINY, distance_to
from rsdist.method.batch import frame_ahead, most_informative, trial_steps, trusted_step
from rsdist.method.endings import ROUNDING, GridCell, are_equal, is_on_plateau
from rsdist.method.history import Request, Trial, key
from rsdist.method.noise import DROWNED, probe_offsets, widening
from rsdist.method.reasons import StopReason
from rsdist.method.region import Region
from rsdist.method.search import Search, Survey
from rsdist.method.simplex import simexpand
from rsdist.method.step import Step
from rsdist.method.stopping import StoppingTest

_TRIAL_SHARE = 0.5  # of a batch
_NOISY_GEOMETRY = 0.7  # the share of runs that go to geometry while noise hides the steps' gain
_GEOMETRY_RADIUS = 0.5  # in radii
_NEVER = 2**62
_WIDEST_FOR_NOISE = 4.0  # in first radii: pure noise would widen the region for ever


@dataclass
class _Progress:
    geometry_due: bool = False
    repairs: int = 0  # runs spent on geometry since the radius last changed
    unmodelled_since: int = _NEVER  # the count of runs when there first was no model
    plateaus: int = 0  # times that the region was widened because all values were equal
    searched_cell: list[float] | None = None  # of a coarse grid, around which the region was opened again
    stopping: StoppingTest = field(default_factory=StoppingTest)


class ThriftySearch(Search):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._progress = _Progress()

    def ask(self, count: int) -> list[Request]:
        requests = self._from_queue(count)
        if len(requests) < count:
            requests += self._plan(count - len(requests))
        return requests + self._from_queue(count - len(requests))

    def _plan(self, count: int) -> list[Request]:
        survey, progress = self.survey(), self._progress
        if survey is None:
            self._extend_design()
            return []
        progress.unmodelled_since = _NEVER
        if is_on_plateau(survey, self._history, rounding=0):
            self._leave_plateau(survey)
            return []
        step = trusted_step(survey)
        self._follow_multipliers(survey, step)
        reason = progress.stopping.verdict(survey, step, self.merits(), self._tolerance, self._workers)
        if reason is not None:
            self._end(survey, reason)
            return []
        if progress.stopping.calm_since is None and is_on_plateau(survey, self._history, ROUNDING):
            self._leave_plateau(survey)
            return []
        probes = self._probe_noise(survey, step)
        return probes + (self._batch(survey, step, count - len(probes)) if len(probes) < count else [])

    def _batch(self, survey: Survey, step: Step, count: int) -> list[Request]:
        history, progress = self._history, self._progress
        has_spare_workers = self._workers > 1 or count > 1 or bool(history.pending)
        share = min(1, count / self._workers)  # of a full round, so that the pace is the same without a barrier
        is_under_way = step.x is not None and key(step.x) in history.pending
        is_promising = is_under_way or self._is_worth_running(survey, step)
        is_drowned = survey.noise > 0 and step.gain < DROWNED * survey.noise
        if is_drowned:
            progress.geometry_due = not has_spare_workers and self._rng.random() < _NOISY_GEOMETRY
        elif not (is_promising or progress.geometry_due or has_spare_workers):
            self._blame(step.length)
            if not progress.geometry_due:
                return []
        requests = self._trials(survey, step, count) if is_promising and not progress.geometry_due else []
        took_step, progress.geometry_due = bool(requests), False
        if len(requests) < count:
            frame = self._geometry_frame(survey, step, is_promising and has_spare_workers, is_drowned)
            requests += self._geometry(survey, frame, count - len(requests), has_spare_workers or is_drowned)
        if not requests:
            if not history.pending:  # else their results may still change the picture
                self._resize(self.region.radius / 2)
            return []
        if is_drowned:
            factor = widening(survey.surrogate, simexpand(survey.u[:0], self._rng))
            self._resize(min(self.region.radius * factor**share, max(self.region.radius, _WIDEST_FOR_NOISE)))
        elif has_spare_workers and not is_promising:
            self._shrink(step.length, share)
        if took_step or has_spare_workers or is_drowned:
            self._reshape(survey, step, share * (2 if has_spare_workers else 1))  # a round knows more than one run
        return requests

    def _trials(self, survey: Survey, step: Step, count: int) -> list[Request]:
        requests: list[Request] = []
        for other in trial_steps(survey, step, max(1, round(_TRIAL_SHARE * count))):
            nearest = distance_to(survey.region.to_unit(self._history.pending_z), other.u)
            if nearest > (0.1 if requests else 0.3) * step.length and self._is_worth_running(survey, other):
                requests.append(self._trial(survey, other))
        return requests

    def _geometry_frame(self, survey: Survey, step: Step, looks_ahead: bool, is_drowned: bool) -> Region:
        """The ellipsoid in u on which Simexpand places its points."""
        if looks_ahead and not is_drowned:
            return frame_ahead(survey, step)
        n = self._space.n
        return Region(np.zeros(n), _GEOMETRY_RADIUS, np.eye(n))

    def _geometry(self, survey: Survey, frame: Region, count: int, choose_widely: bool) -> list[Request]:
        history, n = self._history, self._space.n
        pending = survey.region.to_unit(history.pending_z)
        known = np.vstack([survey.u[history.succeeded], pending])
        vertices = [self._missing_vertices(frame.to_unit(known) if choose_widely else known)]
        choose_widely = choose_widely or not history.succeeded.all()
        while sum(map(len, vertices)) < (max(4 * count, min(6 * n, n + 40)) if choose_widely else 1):
            vertices.append(simexpand(known[:0], self._rng))
        u = frame.from_unit(np.vstack(vertices))
        wall = survey.limits.wall
        points = self._admitted(u if wall is None else wall.reflect(u))
        if not points:
            return []
        candidates = survey.region.to_unit(self._space.to_search(np.array(points)))
        picks = most_informative(survey.surrogate.kriging, pending, candidates, count)
        return [self._request(points[pick]) for pick in picks if history.is_new(points[pick])]

    def _extend_design(self) -> None:
        """There is no model yet: complete the simplex, and give spare workers its mirror image."""
        history, progress = self._history, self._progress
        has_centre = self.recentre() is not None
        progress.unmodelled_since = min(progress.unmodelled_since, len(history))
        simplices = (len(history) - progress.unmodelled_since - self._workers) / (self._space.n + 1)
        if simplices > (30 if has_centre else 10):
            self.reason = StopReason.REGION
            return
        if simplices >= 2:  # runs keep failing: draw in towards a success, or look farther for one
            self._resize(self.region.radius * (0.6 if has_centre else 1.4))
        known = self.region.to_unit(np.vstack([history.z[history.succeeded], history.pending_z]))
        vertices = self._missing_vertices(known)
        if not len(vertices):
            vertices = 0.6 * simexpand(known[:0], self._rng)
        spare = max(self._workers - len(history.pending) - len(vertices), 0)
        self._queue = self._admitted(np.vstack([vertices, -vertices[:spare]]))

    def learn(self, trials: list[tuple[int, Trial]]) -> None:
        """The radius follows the best of the steps; or the first, if none gained."""
        settings, merits = self._settings, self.merits()
        gains = [merits[trial.base] - merits[row] for row, trial in trials]
        best = int(np.argmax(gains)) if max(gains) > 0 else 0
        gain, trial = gains[best], trials[best][1]
        if trial.gain < DROWNED * trial.noise and abs(gain) < 5 * trial.noise:
            return  # noise decided the outcome, not the model
        ratio = gain / max(trial.gain, TINY)
        self._resize(trial.radius)
        if ratio > settings.eta1:
            growth = settings.gamma2 if ratio > settings.eta2 else 1
            least = 0.5 if self._workers == 1 else 0.25
            self._resize(trial.radius * max(growth * trial.length, least))
            self._progress.repairs = 0
        elif gain == -np.inf:  # a failed run says little about the model
            self._resize(0.9 * trial.radius)
        else:
            self._blame(trial.length)

    def _blame(self, step_length: float) -> None:
        """After a poor step: the points before the radius, unless spare workers keep the geometry fresh anyway."""
        history, progress = self._history, self._progress
        self.recentre()
        may_repair = self._workers == 1 and progress.repairs <= self._space.n
        if may_repair and len(self._missing_vertices(self.region.to_unit(history.z[history.succeeded]))):
            progress.geometry_due = True
            progress.repairs += 1
        else:
            self._shrink(step_length)

    def _shrink(self, step_length: float, share: float = 1.0) -> None:
        factor = max(self._settings.gamma1 * min(step_length, 1), 0.25)
        self._resize(self.region.radius * factor**share)
        self._progress.repairs = 0

    def _probe_noise(self, survey: Survey, step: Step) -> list[Request]:
        """A run beside the centre, when noise that no probe has shown yet would hide the step's gain."""
        gauge, surrogate, radius = self._gauge, survey.surrogate, survey.region.radius
        would_drown = surrogate.noisy and step.gain < DROWNED * surrogate.noise[0]
        if survey.noise or not (would_drown and gauge.wants_probe(radius)):
            return []
        direction = simexpand(survey.u[:0], self._rng)[0]
        points = self._admitted(probe_offsets(surrogate, self._history, direction))[:1]
        for x in points:
            u = survey.region.to_unit(self._space.to_search(x))
            gauge.expect(x, u, float(self._history.objective[survey.centre]), surrogate, radius)
        return [self._request(x) for x in points]

    def _leave_plateau(self, survey: Survey) -> None:
        """Equal values at the bottom are the floor of the printed digits. Equal values everywhere get a wider look."""
        history, progress = self._history, self._progress
        if not are_equal(history.objective[history.succeeded], history.objective[survey.centre]):
            self._end(survey, StopReason.NOISE)
        elif history.pending:
            return
        elif progress.plateaus >= 2:
            self.reason = StopReason.FLAT
        else:
            progress.plateaus += 1
            self._resize(4 * self.region.radius)
            self._queue = self._admitted(simexpand(survey.u[:0], self._rng))

    def _end(self, survey: Survey, reason: StopReason) -> None:
        """With coarsely written parameters, only once the neighbours on their grid are known to be no better."""
        history, progress, cell = self._history, self._progress, GridCell(survey, self._history)
        if cell.place and cell.place != progress.searched_cell:
            # The region may have shrunk inside one cell of the grid, blind to a valley that leads on diagonally.
            progress.searched_cell, progress.stopping = cell.place, StoppingTest()
            self.region = Region(survey.region.centre, 3 * cell.width, np.eye(self._space.n))
            return
        self._queue = [x for x in cell.doubtful() if history.is_new(x)]
        if self._queue:
            self._resize(max(self.region.radius, 1e-3))
        elif not any(key(x) in history.pending for x in cell.neighbours):
            self.reason = StopReason.RESOLUTION if cell.neighbours and reason is not StopReason.NOISE else reason

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"progress": asdict(self._progress)}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        progress = snapshot["progress"]
        self._progress = _Progress(**progress | {"stopping": StoppingTest(**progress["stopping"])})
