"""The paper's iteration (its Algorithm 2): complete the simplex, fit the model, test its gradient, take one step."""

import numpy as np
from scipy.optimize import nnls

from rsdist.method.arrays import TINY, norm, unit_rows
from rsdist.method.history.requests import Request, Trial
from rsdist.method.local.iterate import Iterate
from rsdist.method.local.search import SMALLEST_RADIUS, Search
from rsdist.method.local.step import Step
from rsdist.method.reasons import StopReason
from rsdist.method.state import Saved

# Rules of thumb:
_ACCURATE_RADII = (1e-7, 1e-3)  # small enough for a good gradient, and large enough for rounding not to spoil it
_BALANCED = 1e-4  # of the first gradient


class PaperSearch(Search):
    """The presets `paper-v1` to `paper-v4`. Each iteration waits for its simplex, and then for its one step."""

    _simplex_requested: Saved[bool] = False
    _first_slope: Saved[float] = 0.0  # the gradient test is relative to it, so that the scale of f does not matter
    _is_balanced: Saved[bool] = False  # the constraints hold the gradient, which therefore never vanishes

    def ask(self, count: int) -> list[Request]:
        history = self._history
        if not self._simplex_requested:
            self.recentre()
            known = np.vstack([history.z[self.remembered()], history.pending_z])
            self.queue += self.admitted(self.missing_vertices(self.region.to_unit(known)))
            self._simplex_requested = True
        requests = self._history.request_new(self.queue, count)
        if history.pending:
            return requests
        self._simplex_requested = False
        iterate = self.iterate()
        if iterate is None:
            self._shrink()
            return []
        step = iterate.step()
        self._follow_multipliers(iterate, step)
        if self._gradient_vanished(iterate, step):
            return []
        if _ACCURATE_RADII[0] < iterate.region.radius < _ACCURATE_RADII[1]:
            self._is_balanced = _unbalanced_slope(iterate) <= _BALANCED * self._first_slope
        if not self._is_worth_running(iterate, step):
            self._shrink()
            return []
        request = self._trial(iterate, step)
        self._reshape(iterate, step)
        self._simplex_requested = True  # not before the step has ended
        return [request]

    def learn(self, trials: list[tuple[int, Trial]]) -> None:
        settings, merits = self._settings, self.merits()
        for row, trial in trials:
            ratio = (merits[trial.base] - merits[row]) / max(trial.gain, TINY)  # the paper's eq. 3 and 4
            if not ratio > settings.eta1:
                self._shrink()
            elif ratio > settings.eta2:
                self.resize(settings.gamma2 * self.region.radius)
            self._simplex_requested = False

    def _shrink(self) -> None:
        radius = self.region.radius
        self.resize(self._settings.gamma1 * radius)
        if self.region.radius == radius or self.region.radius < max(SMALLEST_RADIUS, 1e-2 * self._tolerance):
            self.reason = StopReason.GRADIENT if self._is_balanced else StopReason.REGION

    def _gradient_vanished(self, iterate: Iterate, step: Step) -> bool:
        """|grad m| <= eps / 2 (eq. 8). That ends the search once the model is fully linear within eps / (2 kappa_g)."""
        region, space = iterate.region, self._space
        centre = np.zeros(space.n)
        gradient = iterate.merit.gradient(centre, step.multipliers) @ region.inverse
        blocked = np.where(gradient > 0, region.centre <= space.lower, region.centre >= space.upper)
        self._first_slope = self._first_slope or norm(gradient)
        half_epsilon = self._tolerance * self._first_slope / 2
        infeasible = (self._history.constraints[iterate.centre] > 0).any()
        if not self._tolerance or infeasible or norm(gradient[~blocked]) > half_epsilon:
            return False
        # The gradient's error over the region is about the model's curvature times the radius.
        curvature = np.linalg.norm(iterate.merit.hessian(centre, step.multipliers) @ region.inverse, 2)
        wanted = max(region.radius * half_epsilon / max(float(curvature), TINY), self._tolerance)
        if region.radius <= max(wanted, self._settings.delta_min):
            self.reason = StopReason.GRADIENT
        else:
            self.resize(wanted / 2)
        return True


def _unbalanced_slope(iterate: Iterate) -> float:
    """What the limits and constraints within one radius leave of the gradient at the centre, per first radius."""
    merit, limits, origin = iterate.merit, iterate.behind(None).limits, iterate.merit.origin
    is_near = merit.constraints(origin) > -merit.constraint_slopes
    normals = np.vstack(
        [limits.jacobian(origin)[limits.values(origin) > -1], merit.constraint_jacobian(origin)[is_near]]
    )
    gradient, normals = merit.gradient(origin) @ iterate.region.inverse, unit_rows(normals @ iterate.region.inverse)
    return float(nnls(normals.T, -gradient)[1]) if len(normals) else norm(gradient)
