"""Before a verdict under noisy constraints: runs that show a design near the best one to meet them, and not by luck."""

from dataclasses import dataclass, field

import numpy as np

from rsdist.method.arrays import Array, norm, row_norms
from rsdist.method.geometry.subproblem import shortest_move
from rsdist.method.history.context import Context
from rsdist.method.history.requests import Request
from rsdist.method.local.iterate import Iterate
from rsdist.method.local.step import Step
from rsdist.method.local.stopping import LOUD
from rsdist.method.models.noise import REPEATS, SURE, local_mean

# Rules of thumb, in standard deviations of a constraint:
_ACTIVE = 4.0
_DEPTH = 1.3  # how far inside the runs aim; their mean then passes the test nine times in ten
_TOO_DEEP = 6.0  # the search overrated the noise
_SPREAD = 0.03  # of the runs, since a mesh's error is the same at one point
_MOST_PLACES = 3


@dataclass
class FeasibilityProof:
    """Runs one place several times, and moves it if their mean is not surely feasible, or needlessly so."""

    places_tried: int = 0
    place: Array | None = None  # in z; None before the proof and after it
    start: Array = field(default_factory=lambda: np.zeros(0))  # the search's last step, in z
    normals: Array = field(default_factory=lambda: np.zeros((0, 0)))  # the slopes of all constraints, by z
    noise: Array = field(default_factory=lambda: np.zeros(0))  # 0 for those that need no proof
    queue: list[Array] = field(default_factory=list)

    def begin(self, context: Context, iterate: Iterate, step: Step, so_far: float) -> bool:
        """If the active constraints' noise costs a part of the gain so far that a user would care about."""
        surrogate, merit = iterate.surrogate, iterate.merit
        hard, values = slice(surrogate.hard_count), merit.constraints(step.u)
        noise = surrogate.noise[1:] * (values > -_ACTIVE * surrogate.noise[1:]) * np.isinf(surrogate.band_widths)
        noise = noise * (surrogate.digits[surrogate.width :] == 0)  # a printed value is off by half a digit at most
        prices = np.maximum(step.multipliers, 0.1 * merit.slope / merit.constraint_slopes)
        if self.places_tried or iterate.grid.covers_all or not norm((prices * noise)[hard]) > LOUD * so_far:
            return False
        self.noise, self.normals = noise[hard], merit.constraint_jacobian(step.u)[hard] @ iterate.region.inverse
        self.normals[:, iterate.grid.is_coarse] = 0
        self.start = iterate.region.from_unit(step.u)
        self._aim(context, values[hard])
        return True

    def ask(self, context: Context, count: int) -> list[Request] | None:
        """None unless the proof is under way."""
        history = context.history
        while self.place is not None:
            if (requests := history.request_new(self.queue, count)) or history.pending:
                return requests
            if history.constraints.shape[1] != len(self.noise):  # they are split into other pieces now
                break
            mean, error = local_mean(history.z[history.succeeded] - self.place, history.constraints[history.succeeded])
            is_noisy = self.noise > 0
            self.noise = np.where(is_noisy, np.nan_to_num(error, posinf=0) * np.sqrt(REPEATS), 0)
            is_right = (mean + SURE * error <= 0)[is_noisy].all() and (mean > -_TOO_DEEP * self.noise)[is_noisy].any()
            if is_right or self.places_tried == _MOST_PLACES:
                break
            self._aim(context, mean + self.normals @ (self.start - self.place))
        self.place = None
        return None

    def _aim(self, context: Context, at_start: Array) -> None:
        """At the place nearest to the start that is deep enough inside the constraints, given their values there."""
        space, slopes, z, n = context.space, row_norms(self.normals) + 1e-100, self.start, len(self.start)
        excess = at_start + _DEPTH * self.noise
        normals = np.vstack([self.normals / slopes[:, None], np.eye(n), -np.eye(n)])
        move = shortest_move(normals, np.concatenate([excess / slopes, z - space.upper, space.lower - z]))
        self.places_tried, self.place = self.places_tried + 1, None if move is None else z + move
        if self.place is not None:
            spread = _SPREAD * (self.noise / slopes)[self.noise > 0].min(initial=1) / np.sqrt(n)
            self.queue = space.admit_all(space.clip(self.place + spread * context.rng.normal(size=(REPEATS, n))))
