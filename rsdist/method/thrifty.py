"""The preset `default`: trial steps first, geometry on demand or on spare workers, and no barrier."""

from dataclasses import replace
from typing import Any

import numpy as np

from rsdist.method.arrays import TINY, Array, distance_to
from rsdist.method.batch import most_informative
from rsdist.method.history import Request, Trial, key
from rsdist.method.reasons import StopReason
from rsdist.method.region import Region
from rsdist.method.search import SMALLEST_RADIUS, Search, Survey
from rsdist.method.simplex import simexpand
from rsdist.method.step import Step
from rsdist.method.stopping import is_within_tolerance, outlook


class ThriftySearch(Search):
    _geometry_due = False
    _repairs = 0
    _designs = 0
    _plateaus = 0
    _calm_since = -1
    _noisy_since = -1
    _noisy_level = 0.0

    def ask(self, count: int) -> list[Request]:
        requests = self._from_queue(count)
        if len(requests) == count:
            return requests
        survey = self.survey()
        if survey is None:
            self._extend_design()
            return requests + self._from_queue(count - len(requests))
        count -= len(requests)
        if self._is_on_plateau(survey):
            self._leave_plateau(survey)
            return requests + self._from_queue(count)
        step = self._trusted_step(survey)
        self._follow_multipliers(survey, step)
        ending = self._ending(survey, step)
        if ending is not None:
            self._end(survey, ending)
            return requests + self._from_queue(count)
        promising = self._is_worth_running(survey, step)
        drowned = survey.surrogate.noisy and step.gain < (2) * survey.surrogate.noise[0]
        if drowned:
            self._widen_above_noise(survey)
            self._geometry_due = self._workers == 1 and self._rng.random() < (0.7)
        elif promising and not step.on_edge and self._workers == 1 and self._repairs == 0:
            if survey.subproblem.error(step.u) > (1e309) * step.gain:
                self._geometry_due = True
                self._repairs += 1
        if not promising and not self._geometry_due and not drowned:
            self._blame(survey.u, step.length, count / self._workers)
            if self._workers == 1:
                return requests
        trials = self._trials(survey, step, count) if promising and not self._geometry_due else []
        geometry = self._geometry(survey, step if promising else None, count - len(trials), drowned)
        self._geometry_due = False
        if trials or self._workers > 1 or drowned:
            hessian = survey.subproblem.hessian(step.u, step.multipliers)
            share = (1 - self._settings.mu2) * min(1, count / self._workers)
            self.region = self.region.approached(hessian, share)
        return requests + trials + geometry

    def _widen_above_noise(self, survey: Survey) -> None:
        surrogate = survey.surrogate
        vertices = simexpand(survey.u[:0], self._rng)
        changes = surrogate.objective(surrogate.changes(np.vstack([0 * vertices[0], vertices])))
        signal = abs(changes[1:] - changes[0]).mean() / max(surrogate.noise[0], TINY)
        radius = survey.region.radius * np.clip(np.sqrt((30) / max(signal, TINY)), (0.8), 2)
        self._resize(min(radius, max(survey.region.radius, 4)))

    def _is_on_plateau(self, survey: Survey) -> bool:
        history = self._history
        rows = survey.surrogate.rows[: self._space.n + 2]
        return bool((history.outputs[rows] == history.outputs[survey.centre]).all())

    def _leave_plateau(self, survey: Survey) -> None:
        history = self._history
        outputs = history.outputs[history.succeeded]
        if not (outputs == outputs[0]).all():
            self._end(survey, StopReason.NOISE)
        elif history.pending:
            return
        elif self._plateaus >= 2:
            self.reason = StopReason.FLAT
        else:
            self._plateaus += 1
            self._resize(4 * self.region.radius)
            self._queue = self._admitted(simexpand(survey.u[:0], self._rng))

    def _ending(self, survey: Survey, step: Step) -> StopReason | None:
        history, n = self._history, self._space.n
        tolerance = max(self._tolerance, 1e-14)
        if self.region.radius < max(SMALLEST_RADIUS, (1) * tolerance):
            return StopReason.REGION
        merits = self.merits()
        finite = merits[np.isfinite(merits)]
        gained = max(finite[0] - finite.min(), float(np.median(finite[: n + 2])) - finite.min())
        noise = float(survey.surrogate.noise[0]) if self._tolerance else 0.0
        if noise:
            level = float(
                history.objective[survey.centre]
                + survey.surrogate.objective(survey.surrogate.changes(0 * step.u[None]))[0]
            )
            if self._noisy_since < 0 or level < self._noisy_level - noise:
                self._noisy_since, self._noisy_level = len(history), level
            if len(history) - self._noisy_since > (15) * (n + 1) + 2 * self._workers:
                return StopReason.NOISE
        reason = None
        if (
            not step.on_edge
            and step.gain <= max(tolerance * gained, noise)
            and not survey.subproblem.restores_feasibility(step)
        ):
            left = outlook(survey, step)
            if is_within_tolerance(left, gained, tolerance):
                reason = StopReason.CONVERGED
            elif left.gain < (1.0) * noise:
                reason = StopReason.NOISE
        if reason is None or len(survey.surrogate.rows) < 2 * n + 3:
            self._calm_since = -1
            return None
        if self._calm_since < 0:
            self._calm_since = len(history)
        wanted = (1) if reason is StopReason.CONVERGED else n + 1
        return reason if len(history) - self._calm_since >= wanted else None

    def _end(self, survey: Survey, reason: StopReason) -> None:
        neighbours = self._space.neighbours(self._history.x[survey.centre])
        coarse = [x for x in neighbours]
        self._queue = [x for x in coarse if self._history.is_new(x)]
        if self._queue:
            self._resize(max(self.region.radius, 1e-3))
        elif not any(key(x) in self._history.pending for x in coarse):
            self.reason = StopReason.RESOLUTION if coarse and reason is StopReason.REGION else reason

    def _trusted_step(self, survey: Survey) -> Step:
        subproblem, surrogate = survey.subproblem, survey.surrogate
        step = subproblem.solve(1.0)
        if len(surrogate.rows) < self._space.n + (4):
            return step
        radius = 1.0
        risk = subproblem.error(step.u) / max(step.gain, TINY)
        while step.length > 0.95 * radius and radius < (16) and risk < (0.5):
            radius *= 2
            longer = subproblem.solve(radius, step.u)
            risk = subproblem.error(longer.u) / max(longer.gain, TINY)
            if not (risk < (0.5) and longer.gain > step.gain):
                return step
            step = longer
        return step

    def _extend_design(self) -> None:
        history = self._history
        self.recentre()
        known = self.region.to_unit(np.vstack([history.z[history.succeeded], history.pending_z]))
        vertices = self._missing_vertices(known)
        if not len(vertices):
            vertices = 0.6 * simexpand(known[:0], self._rng)
        spare = self._workers - len(history.pending) - len(vertices)
        self._queue = self._admitted(np.vstack([vertices, -vertices[: max(spare, 0)]]))
        self._designs += 1
        if not history.pending and self._designs > 3:
            self._resize(self.region.radius / 2)
            if self.region.radius < 1e-6:
                self.reason = StopReason.REGION

    def _trials(self, survey: Survey, step: Step, count: int) -> list[Request]:
        requests: list[Request] = []
        for stretch in ((1, 2, 0.5, 4))[: max(1, round((0.4) * count))]:
            if stretch != 1 and not step.on_edge and (stretch > 1 or step.length < (0.5)):
                continue
            other = step if stretch == 1 else survey.subproblem.solve(stretch * step.length, step.u * min(stretch, 1))
            pending = survey.region.to_unit(self._history.pending_z)
            is_apart = distance_to(pending, other.u) > (0.1 if requests else 0.3) * step.length
            if is_apart and self._is_worth_running(survey, other):
                requests.append(self._trial(survey, other))
        return requests

    def _geometry(self, survey: Survey, step: Step | None, count: int, drowned: bool) -> list[Request]:
        if not count:
            return []
        history, n = self._history, self._space.n
        ahead = self._workers > 1
        middle = step.u if step is not None and ahead else np.zeros(n)
        reach = (0.5) * (np.clip(step.length if step else 0.25, (0.01), (1)) if ahead and not drowned else 1)
        pending = survey.region.to_unit(history.pending_z)
        known = np.vstack([survey.u[history.succeeded], pending])
        frame = reach * np.eye(n)
        if step is not None and ahead and (1):
            hessian = survey.subproblem.hessian(step.u, step.multipliers)
            frame = reach * Region(middle, 1.0, np.eye(n)).approached(hessian, (1)).shape
            if 2:
                frame *= min(1, (2) * reach / np.linalg.norm(frame, 2))
        offsets = [self._missing_vertices((known - middle) @ np.linalg.inv(frame).T if ahead else known)]
        while sum(map(len, offsets)) < (
            max(4 * count, 6 * n) if ahead or drowned or (0) or not history.succeeded.all() else 1
        ):
            offsets.append(simexpand(known[:0], self._rng))
        u = middle + np.vstack(offsets) @ frame.T
        if survey.wall is not None:
            u = u - 2 * np.outer(np.maximum(u @ survey.wall.normal - 0.5 * survey.wall.offset, 0), survey.wall.normal)
        points = self._admitted(u)
        if not points:
            self._resize(survey.region.radius / 2)
            return []
        candidates = survey.region.to_unit(self._space.to_search(np.array(points)))
        picks = most_informative(survey.surrogate.kriging, pending, candidates, count)
        return [self._request(points[pick]) for pick in picks if history.is_new(points[pick])]

    def _blame(self, u: Array, length: float, share: float = 1.0) -> None:
        may_repair = self._workers == 1 and self._repairs <= self._space.n
        if may_repair and len(self._missing_vertices(u[self._history.succeeded])):
            self._geometry_due = True  # blame the points before blaming the radius
            self._repairs += 1
        else:
            self._resize(self.region.radius * max(0.5 * min(length, 1), 0.25) ** share)
            self._repairs = 0

    def learn(self, trials: list[tuple[int, Trial]]) -> None:
        settings, merits = self._settings, self.merits()
        gains = [merits[trial.base] - merits[row] for row, trial in trials]
        best = int(np.argmax(gains)) if max(gains) > 0 else 0
        gain, trial = gains[best], trials[best][1]
        ratio = gain / max(trial.gain, TINY)
        if trial.gain < (2) * trial.noise and abs(gain) < 5 * trial.noise:
            return
        self.region = replace(self.region, radius=trial.radius)
        if ratio > settings.eta2:
            self._resize(
                trial.radius * np.clip(settings.gamma2 * trial.length, (0.5) if self._workers == 1 else (0.25), (32))
            )
            self._repairs = 0
        elif ratio > settings.eta1:
            self._resize(trial.radius * max(trial.length, 0.5 if self._workers == 1 else 0.25))
            self._repairs = 0
        elif gain == -np.inf:
            self._resize(0.8 * trial.radius)
        else:
            self.recentre()
            self._blame(self.region.to_unit(self._history.z), trial.length)

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"counters": [self._geometry_due, self._repairs, self._designs]}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        self._geometry_due, self._repairs, self._designs = snapshot["counters"]
