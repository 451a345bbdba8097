"""The model of all outputs around the centre, and what it predicts in u."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rsdist.method.arrays import Array, Indices
from rsdist.method.history.pieces import switching_cost
from rsdist.method.models.kriging import Kriging
from rsdist.method.models.posterior import Posterior


@dataclass(frozen=True)
class Surrogate:
    """The local model: the objective and the constraints near the centre, with their derivatives and errors, in u.

    Its m outputs are the objective or the `width` residuals, and then c constraints. The switches between the pieces of
    an objective count as the last constraints. It predicts changes from the centre's outputs; the objective's are on
    the scale of the warp, if the fit chose one.
    """

    kriging: Kriging
    rows: Indices  # of the history: the runs in the model, the centre first
    unspanned: Array  # directions in u in which the constraints let no run differ from the centre
    at_centre: Array  # (m,) the centre's outputs
    sizes: Array  # (m,) the unit of each of the Kriging's outputs
    switch_groups: Indices
    band_widths: Array  # of each constraint that is one side of a thin band; else infinite
    width: int
    least_squares: bool
    output_noise: Array  # (m,) standard deviations, as far as the runs show them
    digits: Array  # (m,) the last printed digit of each output that has little other noise; else 0
    is_only_rounded: bool  # the first output shows no noise beyond its printed digits
    noisy: bool  # the likelihood sees noise, which may be no more than a poor fit
    nonsmooth: bool  # the outputs are not smooth on the scale of these runs

    def posterior(self, targets: Array) -> Posterior:
        """(p, 1 + c): the objective's change from the centre, then each constraint. The errors are of the changes."""
        changes = self.changes(targets)
        mean = np.column_stack([self.objective(changes), self.constraints(changes)])
        return Posterior(mean, np.array([self.spreads(each) for each in changes]) * np.sqrt(self.variances(targets)))

    def changes(self, targets: Array) -> Array:
        changes = self.kriging.predict(targets)
        changes *= self.sizes
        return changes

    def objective(self, changes: Array) -> Array:
        """The objective's change, for changes (..., m) of the outputs."""
        if not self.least_squares:
            return changes[..., 0]
        moved = changes[..., : self.width]
        return np.asarray((moved * (moved + 2 * self.at_centre[: self.width])).sum(axis=-1))

    def constraints(self, changes: Array) -> Array:
        return self.at_centre[self.width :] + changes[..., self.width :]

    @property
    def hard_count(self) -> int:
        """The number of true constraints, without the switches."""
        return len(self.sizes) - self.width - len(self.switch_groups)

    def merits(self, changes: Array, penalties: Array) -> Array:
        """The objective's change, plus the penalties on the violated constraints, plus what the switches cost."""
        constraints, hard = self.constraints(changes), self.hard_count
        switching = switching_cost(constraints[..., hard:], self.switch_groups)
        return np.asarray(
            self.objective(changes) + np.maximum(constraints[..., :hard], 0) @ penalties[:hard] + switching
        )

    def slopes(self, changes: Array) -> Array:
        """The objective's derivative by each output that it is made of."""
        return 2 * (self.at_centre + changes)[: self.width] if self.least_squares else np.ones(1)

    def jacobian(self, u: Array) -> Array:
        jacobian = self.kriging.jacobian(u)
        jacobian *= self.sizes
        return jacobian

    def hessian(self, u: Array, changes: Array, jacobian: Array, multipliers: Array) -> Array:
        """The Hessian of the Lagrangian."""
        hessian = self.kriging.hessian(u, np.concatenate([self.slopes(changes), multipliers]) * self.sizes)
        if self.least_squares:
            hessian += 2 * jacobian[:, : self.width] @ jacobian[:, : self.width].T
        return hessian

    def spreads(self, changes: Array) -> Array:
        """Sigma of the objective, then of each constraint."""
        deviations = self.kriging.deviations * self.sizes
        parts = self.slopes(changes) * deviations[: self.width]
        return np.concatenate([[np.hypot.reduce(abs(parts))], deviations[self.width :]])

    def cautious_spread(self, changes: Array) -> float:
        """Sigma of the objective, allowing for residuals that all err the same way, as along a time series."""
        independent, weights = float(self.spreads(changes)[0]), self.slopes(changes) * self.sizes[: self.width]
        if not (self.least_squares and independent):
            return independent
        return independent * max(self.kriging.deviation_of_sum(weights / independent), 1)

    @cached_property
    def noise(self) -> Array:
        """The standard deviation of the noise in the objective, then in each constraint."""
        goal = self.output_noise[: self.width]
        own = np.hypot.reduce(abs(self.slopes(0 * self.sizes) * goal))
        return np.append(own + goal @ goal if self.least_squares else own, self.output_noise[self.width :])

    def merit_noise(self, prices: Array) -> float:
        """The noise of the objective plus the constraints at these prices."""
        return float(np.hypot.reduce(np.append(1, prices) * self.noise))

    def resolution(self, prices: Array) -> float:
        """As `merit_noise`, but a printed output counts with half of its last digit, not the noise's 0.29."""
        return replace(self, output_noise=np.maximum(self.output_noise, self.digits / 2)).merit_noise(prices)

    @cached_property
    def groups(self) -> Indices:
        """The Kriging's group of the objective, then of each constraint."""
        return self.kriging.groups[self.width - 1 :]

    def variances(self, targets: Array) -> Array:
        """(p, 1 + c): of the predicted changes from the centre, as shares of the squares of `spreads`."""
        covariances = self.kriging.covariances(np.vstack([np.zeros(targets.shape[1]), targets]))
        variances = np.einsum("gpp->gp", covariances)[:, 1:] - 2 * covariances[:, 0, 1:] + covariances[:, 0, :1]
        return np.asarray(np.maximum(variances, 0)[self.groups].T)
