"""The modelled merit of a step u: the objective's change plus a penalty on each modelled constraint's violation."""

import numpy as np

from rsdist.method.arrays import TINY, Array, Mask, norm, row_norms
from rsdist.method.models.surrogate import Surrogate

_HIGHEST_PENALTY = 1e200  # times any violation, it is still finite
_DEEPEST = 0.45  # of a band's width: under half, so that the margins of its two sides leave room between them
_MOST_SLACKS = 50  # it only bounds the time of SLSQP
# Rules of thumb:
CAUTION = 3.0  # standard errors that a verdict allows for, since the model tends to underrate its own
_DIFFERENCE = 0.1  # in radii: the length over which a slope's error is taken


class Merit:
    """The l1 merit function of the surrogate, in u, with its derivatives and its errors. A step minimizes it.

    The *gain* of a step is the fall of the merit from the centre. `penalties` are lower bounds on its own.
    """

    def __init__(self, surrogate: Surrogate, penalties: Array) -> None:
        self._surrogate = surrogate
        self._last: tuple[bytes, Array, Array | None] = (b"", np.zeros(0), None)
        self.origin = np.zeros(surrogate.kriging.points.shape[1])
        # Where the model contradicts the centre's run by more than a constraint's noise, the run was lucky or unlucky.
        told, noise = surrogate.at_centre[surrogate.width :], surrogate.noise[1:]
        smoothed = self.constraints(self.origin)
        self.violations = np.maximum(np.where((noise > 0) & (abs(smoothed) > noise), smoothed, told), 0)
        self._hard = hard = surrogate.hard_count
        self.is_switch = np.arange(len(self.violations)) >= hard
        # A flat objective or constraint has no slope to take its scale from.
        slopes = row_norms(self.constraint_jacobian(self.origin))
        steepest = max(norm(self.gradient(self.origin)), 0.1 * float(slopes[hard:].max(initial=0)))
        self.slope = steepest or max(abs(float(surrogate.at_centre[0])), 1)
        self._has_slope = slopes > 0
        self.constraint_slopes = np.where(self._has_slope, slopes, np.maximum(self.violations, 1))
        # High enough that a step restores feasibility before all else; the multipliers then set the true price.
        least = 5 * self.slope / self.constraint_slopes[:hard]
        self.penalties = np.ones(len(self.violations))
        self.penalties[:hard] = np.fmin(np.maximum(penalties[:hard], least), _HIGHEST_PENALTY)
        self._at_origin = self._changes(self.origin)
        # Any multiplier suits a constraint that is 0 all around, and its penalty would follow it without end.
        self.highest_multipliers = self.penalties * (self._has_slope | (self.violations > 0))

    def _changes(self, u: Array) -> Array:
        if self._last[0] != u.tobytes():
            self._last = (u.tobytes(), self._surrogate.changes(u[None])[0], None)
        return self._last[1]

    def _jacobian(self, u: Array) -> Array:
        changes = self._changes(u)
        jacobian = self._surrogate.jacobian(u) if self._last[2] is None else self._last[2]
        self._last = (u.tobytes(), changes, jacobian)
        return jacobian

    def objective(self, u: Array) -> float:
        return float(self._surrogate.objective(self._changes(u)))

    def constraints(self, u: Array) -> Array:
        return self._surrogate.constraints(self._changes(u))

    def constraints_at(self, targets: Array) -> Array:
        return self._surrogate.constraints(self._surrogate.changes(targets))

    def constraint_jacobian(self, u: Array) -> Array:
        return self._jacobian(u)[:, self._surrogate.width :].T

    def gradient(self, u: Array, multipliers: Array | None = None) -> Array:
        """Of the objective, or of the Lagrangian."""
        gradient = self._jacobian(u)[:, : self._surrogate.width] @ self._surrogate.slopes(self._changes(u))
        return gradient if multipliers is None else gradient + multipliers @ self.constraint_jacobian(u)

    def hessian(self, u: Array, multipliers: Array) -> Array:
        """Of the Lagrangian."""
        return self._surrogate.hessian(u, self._changes(u), self._jacobian(u), multipliers)

    def mean_hessian(self, multipliers: Array) -> Array:
        """Of the Lagrangian, from its slopes on opposite sides of the region."""
        rises = np.array(
            [self.gradient(u, multipliers) - self.gradient(-u, multipliers) for u in np.eye(len(self.origin))]
        )
        return np.asarray((rises + rises.T) / 4)

    def gain(self, u: Array, penalties: Array | None = None) -> float:
        prices = self.penalties if penalties is None else penalties
        return float(self._fall(self._changes(u), prices))

    def gains(self, targets: Array, objectives: Array | None = None) -> Array:
        """With the objective's changes from the centre, if they are known without a run."""
        changes = self._surrogate.changes(targets)
        if objectives is not None:
            changes[:, 0] = objectives
        return self._fall(changes, self.penalties)

    def _fall(self, changes: Array, penalties: Array) -> Array:
        return self._surrogate.merits(self._at_origin, penalties) - self._surrogate.merits(changes, penalties)

    def slacks(self) -> tuple[Array, Array]:
        """For the subproblem: how far each slack variable eases each constraint (c, s), and the price of each.

        Both are for constraints in units of their slopes. The switches of a group share a slack. So do neighbours
        among many constraints, since the solver's time grows with the cube of its variables.
        """
        hard, costs = self._hard, self.penalties * self.constraint_slopes
        shared = np.arange(hard) * min(hard, _MOST_SLACKS) // max(hard, 1)
        groups = min(hard, _MOST_SLACKS) + np.unique(self._surrogate.switch_groups, return_inverse=True)[1]
        slack_of = np.concatenate([shared, groups])
        prices = np.zeros(slack_of.max(initial=-1) + 1)
        np.add.at(prices, shared, costs[:hard])
        np.maximum.at(prices, groups, costs[hard:])
        easing = np.eye(len(prices))[slack_of]
        easing[hard:] *= (prices[groups] / costs[hard:])[:, None]
        return easing, prices

    def errors(self, targets: Array) -> Array:
        """The standard error of each gain, by the model's own account."""
        mean, std = self._surrogate.posterior(targets)
        return np.asarray(std[:, 0] + (std[:, 1:] * self._error_weights(mean[:, 1:])).sum(axis=1))

    def _error_weights(self, constraints: Array) -> Array:
        """What a constraint's error counts for in the merit's: a share of its penalty, if it is nearly active."""
        is_near = constraints > -0.1 * self.constraint_slopes - 3 * self._surrogate.noise[1:]
        return np.asarray(0.2 * self.penalties * is_near)

    def may_be_feasible(self, targets: Array, margin: float) -> Mask:
        """To within `margin` standard errors; from an infeasible centre, any point may be a step on the way."""
        mean, std = self._surrogate.posterior(targets)
        return np.asarray(((mean - margin * std)[:, 1 : 1 + self._hard] <= 0).all(axis=1) | self.violations.any())

    def error(self, u: Array) -> float:
        return float(self.errors(u[None])[0])

    def lagrangian(self, targets: Array, prices: Array) -> Array:
        """The Lagrangian in the constraints that have a price, plus the penalties on violating the others."""
        changes = self._surrogate.changes(targets)
        constraints = self._surrogate.constraints(changes)
        penalties = np.maximum(constraints, 0) @ (self.penalties * (prices == 0))
        return np.asarray(self._surrogate.objective(changes) + constraints @ prices + penalties)

    def covariance(self, u: Array, targets: Array) -> tuple[Array, float]:
        """Of the Lagrangian's errors at targets around u, and the variance of a run's noise; in `slope` squared."""
        surrogate, kriging = self._surrogate, self._surrogate.kriging
        of_constraints = surrogate.spreads(self._changes(u))[1:] * self._error_weights(self.constraints(u))
        spreads = np.append(surrogate.cautious_spread(self._changes(u)), of_constraints)
        weights = np.bincount(surrogate.groups, spreads / self.slope) ** 2
        return np.tensordot(weights, kriging.covariances(targets), 1), float(weights @ kriging.nuggets)

    def slope_covariance(self, u: Array, directions: Array) -> Array:
        """Of the errors in the Lagrangian's slopes at u along the directions, in units of `slope` squared."""
        count, reach = len(directions), _DIFFERENCE * min(max(norm(u), 0.1), 1)
        covariance = self.covariance(u, np.vstack([u + reach * directions, u - reach * directions]))[0]
        across = covariance[:count] - covariance[count:]
        return (across[:, :count] - across[:, count:]) / (2 * reach) ** 2

    def margins(self, u: Array) -> Array:
        """How far inside each constraint a step aims, so that the noise or the model's error seldom carries it out."""
        surrogate = self._surrogate
        errors = surrogate.posterior(u[None]).std[0, 1:]
        longest = np.maximum(0.01 * norm(u), CAUTION * surrogate.noise[1:] / self.constraint_slopes)
        lengths = np.clip(errors / self.constraint_slopes, 1e-6 * norm(u), longest)
        margins: Array = (lengths + 1e-9) * self.constraint_slopes + surrogate.noise[1:]
        margins = margins + 0.1 * np.minimum(self.violations, 1e-3 * self.constraint_slopes)
        return np.asarray(np.minimum(margins, _DEEPEST * surrogate.band_widths) * self._has_slope)

    def break_even_penalties(self, u: Array) -> Array:
        """Those at which the violation that a step removes just pays for the objective that it gives up."""
        removed = np.maximum(self.violations - np.maximum(self.constraints(u), 0), 0)[: self._hard]
        penalties = self.penalties[: self._hard] * (removed > 0)
        return np.asarray(penalties * min(max(self.objective(u), 0) / (penalties @ removed + TINY), 1))

    def restores_feasibility(self, u: Array) -> bool:
        return bool(self.violations.any() and (self.constraints(u)[: self._hard] <= 0).all())
