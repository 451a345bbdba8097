"""The preset `default`: trial steps first, geometry on demand or on spare workers, and no barrier."""

from dataclasses import replace
from typing import Any

import numpy as np

from rsdist.method.arrays import TINY, Array, distance_to
from rsdist.method.batch import most_informative
from rsdist.method.history import Request, Trial
from rsdist.method.reasons import StopReason
from rsdist.method.search import SMALLEST_RADIUS, Search, Survey
from rsdist.method.simplex import simexpand
from rsdist.method.step import Step


class ThriftySearch(Search):
    _geometry_due = False
    _repairs = 0
    _designs = 0

    def ask(self, count: int) -> list[Request]:
        requests = self._from_queue(count)
        if len(requests) == count:
            return requests
        survey = self.survey()
        if survey is None:
            self._extend_design()
            return requests + self._from_queue(count - len(requests))
        count -= len(requests)
        step = survey.subproblem.solve(1.0)
        self._follow_multipliers(survey, step)
        promising = self._is_worth_running(survey, step)
        if self.region.radius < max(SMALLEST_RADIUS, self._tolerance):
            self.reason = StopReason.REGION
            return requests
        if not promising and not self._geometry_due:
            self._blame(survey.u, step.length, count / self._workers)
            if self._workers == 1:
                return requests
        trials = self._trials(survey, step, count) if promising and not self._geometry_due else []
        geometry = self._geometry(survey, step if promising else None, count - len(trials))
        self._geometry_due = False
        if trials or self._workers > 1:
            hessian = survey.subproblem.hessian(step.u, step.multipliers)
            self.region = self.region.approached(hessian, (1 - self._settings.mu2) * min(1, count / self._workers))
        return requests + trials + geometry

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
            if stretch > 1 and step.length < 0.95:
                continue
            other = step if stretch == 1 else survey.subproblem.solve(stretch * step.length, step.u * min(stretch, 1))
            pending = survey.region.to_unit(self._history.pending_z)
            is_apart = distance_to(pending, other.u) > (0.1 if requests else 0.3) * step.length
            if is_apart and self._is_worth_running(survey, other):
                requests.append(self._trial(survey, other))
        return requests

    def _geometry(self, survey: Survey, step: Step | None, count: int) -> list[Request]:
        if not count:
            return []
        history, n = self._history, self._space.n
        ahead = self._workers > 1
        middle = step.u if step is not None and ahead else np.zeros(n)
        reach = (0.5) * (np.clip(step.length if step else 0, 0.25, 1) if ahead else 1)
        pending = survey.region.to_unit(history.pending_z)
        known = np.vstack([survey.u[history.succeeded], pending])
        offsets = [self._missing_vertices((known - middle) / (reach if ahead else 1))]
        while sum(map(len, offsets)) < (max(4 * count, 6 * n) if ahead else 1):
            offsets.append(simexpand(known[:0], self._rng))
        u = middle + reach * np.vstack(offsets)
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
        self.region = replace(self.region, radius=trial.radius)
        if ratio > settings.eta2:
            self._resize(trial.radius * np.clip(settings.gamma2 * trial.length, 0.5 if self._workers == 1 else 0.25, 4))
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
