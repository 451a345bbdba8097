"""The state of one iteration: the centre, its region, and the model that was fitted there."""

from dataclasses import dataclass, replace

import numpy as np

from rsdist.method.arrays import Array, Mask, row_norms
from rsdist.method.geometry.limits import Limits
from rsdist.method.geometry.region import Region
from rsdist.method.geometry.wall import Wall, find_wall
from rsdist.method.local.grid import Grid
from rsdist.method.local.merit import Merit
from rsdist.method.local.step import Step, best_step
from rsdist.method.models.surrogate import Surrogate


@dataclass(frozen=True)
class Iterate:
    """The centre with all that the trust-region subproblem needs: the region, the modelled merit, and the limits.

    A search builds a new one for each decision. `centre` is a row of the history.
    """

    centre: int
    region: Region
    grid: Grid
    u: Array  # every run's place in the region
    succeeded: Mask  # since the last fresh start, as `failed` is
    failed: Mask
    surrogate: Surrogate
    merit: Merit
    limits: Limits
    noise: float  # the standard deviation of the merit's noise at the centre, as far as the runs show it

    @property
    def can_estimate_errors(self) -> bool:
        """Whether the model has n + 2 runs more than its linear trend needs."""
        return len(self.surrogate.rows) >= 2 * len(self.region.centre) + 3

    @property
    def touches_an_edge(self) -> bool:
        """Whether the wall is within the region, and no run has succeeded well beyond it."""
        wall, good = self.limits.wall, self.u[self.succeeded]
        if wall is None or wall.offset > 1:
            return False
        return not (good @ wall.normal > np.maximum(2 * wall.offset, 0.5 * row_norms(good))).any()

    def step(self, radius: float = 1.0, start: Array | None = None) -> Step:
        return best_step(self.merit, self.limits, radius, start)

    def behind(self, wall: Wall | None) -> "Iterate":
        """The same, with steps kept behind another wall, or none."""
        return self if wall is self.limits.wall else replace(self, limits=replace(self.limits, wall=wall))

    def wall_if_failed(self, u: Array) -> Wall | None:
        """The wall, if these points failed too."""
        if not len(u):
            return self.limits.wall
        return (
            find_wall(self.u[self.succeeded], np.vstack([self.u[self.failed], u]), self.region.radius)
            or self.limits.wall
        )

    def of_violation(self) -> "Iterate":
        """The same, as if the objective were constant."""
        sizes = self.surrogate.sizes.copy()
        sizes[: self.surrogate.width] = sizes[self.surrogate.width + self.surrogate.hard_count :] = 0
        surrogate = replace(
            self.surrogate, sizes=sizes, digits=0 * sizes, output_noise=self.surrogate.output_noise * (sizes > 0)
        )
        return replace(self, surrogate=surrogate, merit=Merit(surrogate, self.merit.penalties), noise=0.0)
