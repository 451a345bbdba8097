"""What the paper's iteration and ours share: the centre, the region, the model, and requests for runs."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from rsdist.method.arrays import TINY, Array, Indices, Mask, distance_to, norm, row_norms
from rsdist.method.geometry.band import fitted_into_band
from rsdist.method.geometry.limits import Limits
from rsdist.method.geometry.region import Region
from rsdist.method.geometry.simplex import expand2volume, simexpand
from rsdist.method.geometry.wall import find_wall
from rsdist.method.history.context import Context
from rsdist.method.history.known_costs import may_beat
from rsdist.method.history.requests import Request, Trial
from rsdist.method.local.grid import Grid
from rsdist.method.local.iterate import Iterate
from rsdist.method.local.merit import Merit
from rsdist.method.local.step import Step
from rsdist.method.models.local_model import Estimate, estimate_near
from rsdist.method.models.modeller import Modeller
from rsdist.method.models.noise import best_under_noise
from rsdist.method.models.surrogate import Surrogate
from rsdist.method.reasons import StopReason
from rsdist.method.state import Saved

SMALLEST_RADIUS = 1e-11  # in first radii; below it, differences between points are mostly rounding
_NONSMOOTH_SPEEDUP = 2.5  # how much faster the shape follows a model that has a kink; a rule of thumb


class Search(ABC):
    """One local search: a trust region around the best run, and a model of the runs near it.

    This class keeps the centre, the region and the model up to date, and turns places in the region into requests.
    Its subclasses decide what to run. It runs `first_points` first, and only runs from `first_row` on may become its
    centre, so that a restart is not drawn back to an earlier minimum.
    """

    first_row: Saved[int]
    region: Saved[Region]
    queue: Saved[list[Array]]
    remembers_from: Saved[int]
    _modeller: Saved[Modeller]
    _penalties: Saved[Array | None]
    _least_penalties: Saved[Array | None]
    _smoothed_centre: Saved[Array | None]
    _centre_is_feasible: Saved[bool]

    def __init__(self, context: Context, first_points: list[Array], first_row: int, radius: float = 1.0) -> None:
        space, history, settings, workers, tolerance, rng, *_ = context
        self._space, self._history, self._settings = space, history, settings
        self._workers, self._tolerance, self._rng = workers, tolerance, rng
        self.context, self.first_row = context, first_row
        self.region = Region(space.to_search(first_points[0]), radius, np.eye(space.n))
        self.reason: StopReason | None = None
        self._modeller = Modeller(history, settings, workers)
        self._last_grid: tuple[int, Grid] | None = None
        self._penalties = None
        self._least_penalties = None  # that a step from one point of a grid to another has needed
        self._smoothed_centre = None  # under noise: the model's best run, not the luckiest
        self.queue = list(first_points)
        self.remembers_from = 0  # the row at which the last fresh start began; models leave out the runs before it
        self._centre_is_feasible = False  # set once the merit has led to an infeasible end
        self._band_fitted_for: tuple[bytes, float, bytes] | None = None

    @abstractmethod
    def ask(self, count: int) -> list[Request]:
        """Up to `count` new requests, entered as pending. May be empty after a change of state: ask again."""

    @abstractmethod
    def learn(self, trials: list[tuple[int, Trial]]) -> None:
        """Update the region from trial steps that ended, each with its row in the history."""

    def gain_left(self) -> float:
        """The most that is left to gain by the last model; infinite if that saw no minimum."""
        return np.inf

    def unseen_axes(self) -> list[int]:
        """The parameters of which the last model shows no effect."""
        return []

    def merits(self) -> Array:
        """The objective plus the penalties, of every run; infinite for one that cannot be the centre."""
        history = self._history
        is_strict = self._centre_is_feasible and history.best_feasible(self.first_row) is not None
        eligible: Mask = history.feasible if is_strict else history.succeeded & history.allowed
        eligible[: self.first_row] = False
        eligible[self._modeller.outliers] = False
        return np.where(eligible, self._penalized(), np.inf)

    def _penalized(self) -> Array:
        history = self._history
        return np.asarray(history.objective + np.maximum(history.constraints, 0) @ self._current_penalties())

    def gained(self) -> float:
        """The scale of the tolerance: the fall of the merit since the first run that succeeded.

        From an infeasible start that may be near 0 by chance, so a larger change of the objective counts instead.
        """
        history = self._history
        first = self.first_row + (history.succeeded & history.allowed)[self.first_row :].argmax()
        rows = [first, self.merits().argmin()]
        return float(max(np.ptp(self._penalized()[rows]), np.ptp(history.objective[rows])))

    def _current_penalties(self) -> Array:
        history = self._history
        count = history.constraints.shape[1]
        if not history.succeeded.any():
            return np.zeros(count)
        if self._penalties is not None and len(self._penalties) == count:
            return self._penalties
        self._penalties = None  # none yet, or the constraints are no longer split into the same pieces
        spans = np.ptp(history.constraints[history.succeeded], axis=0)
        return np.asarray(5 * (np.ptp(history.objective[history.succeeded]) or 1) / np.where(spans > 1e-100, spans, 1))

    def recentre(self) -> int | None:
        """Move the region to the best run, and return its row."""
        merits = self.merits()
        if not np.isfinite(merits).any():
            self._move_region(self.region.centre)
            return None
        centre = int(np.argmin(merits))
        held = self._history.row_of(self._smoothed_centre) if self._smoothed_centre is not None else None
        centre = centre if held is None else held
        self._move_region(self._history.z[centre])
        return centre

    def _move_region(self, centre: Array) -> None:
        self.region = replace(self.region, centre=centre)
        place = centre.tobytes(), self.region.radius, self.region.shape.tobytes()
        if place != self._band_fitted_for:
            self.region, self._band_fitted_for = fitted_into_band(self.region, self._space), place

    def remembered(self, *, succeeded: bool = True) -> Mask:
        """The runs since the last fresh start that succeeded, or those that failed."""
        history = self._history
        return np.asarray((history.succeeded == succeeded) & (np.arange(len(history)) >= self.remembers_from))

    def start_afresh(self) -> None:
        """From the best feasible run, with a round region, and without the runs that crowd around it."""
        self.reason, self.remembers_from, self._centre_is_feasible = None, len(self._history), True
        self.region = Region(self.region.centre, 1.0, np.eye(self._space.n))
        self._modeller = Modeller(self._history, self._settings, self._workers)
        self._penalties = self._least_penalties = self._smoothed_centre = self._band_fitted_for = None
        self.queue = []

    def _return_to_feasible(self, centre: int, negligible: float) -> bool:
        """If the centre is infeasible and no feasible run is as good, go on from the best of those.

        The user is given the best feasible run, so that is the one which a verdict must be about.
        """
        history = self._history
        best = history.best_feasible(self.first_row)
        if best is None or history.feasible[centre]:
            return False
        if abs(history.objective[best] - self.merits()[centre]) < negligible:
            return False
        self._centre_is_feasible, self._smoothed_centre = True, None
        self.resize(max(self.region.radius, min(norm(history.z[best] - history.z[centre]), 1)))
        return True

    def _grid(self, centre: int) -> Grid:
        if self._last_grid is None or self._last_grid[0] != centre:
            self._last_grid = centre, Grid(self.context, centre)
        return self._last_grid[1]

    def iterate(self) -> Iterate | None:
        """Move to the best run, and fit a model there. None when the runs so far do not determine one."""
        history, centre = self._history, self.recentre()
        if centre is None or (surrogate := self._fit(centre)) is None:
            return None
        noise, merits = self._noise_at_centre(surrogate), self.merits()  # the fit may have found outliers
        smoothed = self._smoothed_best(surrogate, merits, noise) if noise else int(np.argmin(merits))
        self._smoothed_centre = history.x[smoothed] if noise else None
        if smoothed != centre:
            centre = smoothed
            self._move_region(history.z[centre])
            if (surrogate := self._fit(centre)) is None:
                return None
        u = self.region.to_unit(history.z)
        succeeded, failed = self.remembered(), self.remembered(succeeded=False)
        succeeded[centre] = True
        wall = find_wall(u[succeeded], u[failed], self.region.radius)
        penalties = np.zeros(history.constraints.shape[1]) if self._penalties is None else self._penalties
        noise = self._noise_at_centre(surrogate)
        merit, limits = (
            Merit(surrogate, penalties),
            Limits(self._space, self.region, wall, self._space.lower, self._space.upper),
        )
        return Iterate(centre, self.region, self._grid(centre), u, succeeded, failed, surrogate, merit, limits, noise)

    def _fit(self, centre: int) -> Surrogate | None:
        u, grid = self.region.to_unit(self._history.z), self._grid(centre)
        surrogate = self._modeller.fit(self.region, centre, u, self.remembered(), grid.is_coarse)
        if surrogate is None or not (self._space.is_rounded and surrogate.hard_count):
            return surrogate
        # Rounding a step's parameters moves it off a constraint, as noise would.
        slopes = self.region.inverse.T @ surrogate.jacobian(u[centre])
        shifts = row_norms(slopes.T * grid.rounding_errors) * (np.arange(len(surrogate.sizes)) >= surrogate.width)
        return replace(surrogate, output_noise=np.hypot(surrogate.output_noise, shifts))

    def _noise_at_centre(self, surrogate: Surrogate) -> float:
        """The noise of the merit. A constraint counts if its noise could violate it."""
        prices = np.append(self._current_penalties(), np.ones(len(surrogate.switch_groups)))
        return surrogate.merit_noise(prices * (surrogate.at_centre[surrogate.width :] > -5 * surrogate.noise[1:]))

    def _smoothed_best(self, surrogate: Surrogate, merits: Array, noise: float) -> int:
        """The run that is best by the model, which averages the noise out; but the centre, unless that is sure."""
        penalties, u = self._current_penalties(), self.region.to_unit(self._history.z[surrogate.rows])

        def upper_bounds(some: Indices) -> Array:
            return surrogate.merits(surrogate.changes(u[some]), penalties) + Merit(surrogate, penalties).errors(u[some])

        return int(surrogate.rows[best_under_noise(merits[surrogate.rows], noise, upper_bounds)])

    def _follow_multipliers(self, iterate: Iterate, step: Step, *, crosses_grid: bool = False) -> None:
        """The penalties follow the multipliers down as well as up: large ones keep steps along a constraint short.

        Discrete steps have no multipliers, so a penalty never falls below what it took to leave an infeasible centre.
        """
        hard = iterate.surrogate.hard_count
        if self._least_penalties is None or len(self._least_penalties) != hard:
            self._least_penalties = np.zeros(hard)
        if crosses_grid:
            self._least_penalties = np.maximum(self._least_penalties, iterate.merit.break_even_penalties(step.u))
        wanted = 1.5 * np.maximum(step.multipliers[:hard], self._least_penalties)
        earlier = wanted if self._penalties is None else self._penalties
        self._penalties = np.maximum.reduce([wanted, (wanted + earlier) / 2, 0.04 * iterate.merit.penalties[:hard]])
        if self._space.has_levels and iterate.grid.is_crossed_by(self._history.x[self.merits().argmin()]):
            self._penalties = np.maximum(self._penalties, earlier)  # or levels that it has left would win again

    def _trial(self, iterate: Iterate, step: Step, *, is_at_edge: bool = False) -> Request:
        assert step.x is not None
        gain = float(np.nan_to_num(iterate.merit.gain(step.u, self._current_penalties())))
        noise = max(iterate.noise, iterate.surrogate.merit_noise(step.multipliers))
        trial = Trial(iterate.centre, gain, step.length, iterate.region.radius, noise, is_at_edge)
        return self._history.request(step.x, trial)

    def _is_worth_running(self, iterate: Iterate, step: Step) -> bool:
        is_new = step.x is not None and self._history.is_new(step.x) and may_beat(self.context, iterate.centre, step.x)
        # A run that breaks a constraint by a hair does not stand in for a feasible step beside it.
        is_feasible = (iterate.merit.constraints(step.u)[: iterate.surrogate.hard_count] <= 0).all()
        others = iterate.u[self._history.feasible | ~self._history.succeeded] if is_feasible else iterate.u
        is_apart = distance_to(others, step.u) > 1e-5 / max(10 * iterate.region.radius, 1)
        return is_new and ((step.gain > 0 and is_apart) or iterate.merit.restores_feasibility(step.u))

    def missing_vertices(self, u: Array) -> Array:
        """The Simexpand points that the runs at `u` lack for a well-poised simplex."""
        settings = self._settings
        log_share = np.log(settings.mu1) * (self._space.n if settings.geometry_on_demand else 1)
        return expand2volume(u, settings.theta1, log_share, self._rng, settings.subset).new

    def admitted(self, u: Array) -> list[Array]:
        """The new points that may be simulated in place of these. One that a bound would flatten is mirrored."""
        space, wanted, region = self._space, self.region.from_unit(u), self.region.unsqueezed
        u = u if region is self.region else region.to_unit(wanted)
        clipped = space.clip(wanted)
        is_flattened = row_norms(region.to_unit(clipped)) < 0.7 * row_norms(u)
        moved = np.where(is_flattened[:, None], space.clip(2 * clipped - wanted), clipped)
        # Moving along an axis can lead far out of a thin, slanted region.
        excess = np.maximum(row_norms(region.to_unit(moved)) / np.maximum(row_norms(u), TINY), 1)[:, None]
        moved = np.where(excess > 1.001, region.centre + (moved - region.centre) / excess, moved)
        points = [x for x in space.admit_all(moved) if self._history.is_new(x)]
        # Rounding or a constraint may take a point back to the centre, but for its last bits.
        return [x for x in points if norm(region.to_unit(space.to_search(x))) > 1e-9]

    def _reshape(self, iterate: Iterate, step: Step, share: float = 1.0) -> None:
        """Let the region's shape follow the model's curvature at the step; by `share` of a full update."""
        settings, merit = self._settings, iterate.merit
        if settings.hessian == "bfgs":
            before, after = (merit.gradient(u, step.multipliers) for u in (0 * step.u, step.u))
            self.region = self.region.bfgs(step.u, after - before)
        elif settings.geometry_on_demand:
            if iterate.surrogate.nonsmooth:  # the curvature at one point says little, and the region must get thin soon
                hessian, share = merit.mean_hessian(step.multipliers), _NONSMOOTH_SPEEDUP * share
            else:
                hessian = merit.hessian(step.u, step.multipliers)
            self.region = self.region.approached(hessian, min(share * (1 - settings.mu2), 1))
        elif settings.mu2 < 1:
            self.region = self.region.filtered(merit.hessian(step.u, step.multipliers), settings.mu2)

    def estimate(self) -> Estimate | None:
        """None unless the runs show noise. The search is not disturbed."""
        best = self._history.best_feasible()
        if best is None or not self._modeller.has_seen_noise:
            return None
        if best in self._modeller.outliers:
            best = int(np.where(self._history.feasible, self.merits(), np.inf).argmin())
        centre = None if self._smoothed_centre is None else self._history.row_of(self._smoothed_centre)
        is_near = centre is not None and best >= self.first_row  # else a restart has left the best run behind
        return estimate_near(
            centre if centre is not None and is_near else best, self.region, self._space, self._history, self._modeller
        )

    def recover(self) -> None:
        """After a breakdown of the linear algebra: a round region, fresh hyperparameters and a fresh simplex."""
        self.region = replace(self.region, shape=np.eye(self._space.n))
        self._modeller = Modeller(self._history, self._settings, self._workers)
        self._penalties = None
        self.queue += self.admitted(simexpand(np.zeros((0, self._space.n)), self._rng))

    def resize(self, radius: float) -> None:
        radius = min(max(radius, self._settings.delta_min), self._settings.delta_max)
        self.region = replace(self.region, radius=radius)
