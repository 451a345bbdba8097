"""What is known exactly of where a step may go: bounds, constraints on the parameters, and the wall."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rsdist.method.arrays import TINY, Array, row_norms
from rsdist.method.geometry.region import Region
from rsdist.method.geometry.space import Space
from rsdist.method.geometry.wall import Wall

_REACH = 1e-2  # of a finite difference, in radii; a rule of thumb


@dataclass(frozen=True)
class Limits:
    """Each limit is a function of u that is at most 0 where it holds, with a slope of about 1."""

    space: Space
    region: Region
    wall: Wall | None
    lower: Array
    upper: Array

    def pinned(self, axis: int, value: float) -> "Limits":
        is_axis = np.arange(self.space.n) == axis
        return replace(self, lower=np.where(is_axis, value, self.lower), upper=np.where(is_axis, value, self.upper))

    @cached_property
    def _half_spaces(self) -> tuple[Array, Array]:
        region = self.region
        extents = np.tile(row_norms(region.axes), 2)
        normals = np.vstack([-region.axes, region.axes]) / extents[:, None]
        offsets = np.concatenate([region.centre - self.lower, self.upper - region.centre]) / extents
        in_reach = offsets < 1e3
        return normals[in_reach], offsets[in_reach] + 1e-12

    @cached_property
    def _sizes(self) -> Array:
        slopes = row_norms(self._excess_jacobian(np.zeros(self.space.n)))
        return np.maximum(np.maximum(slopes, 1e-3 * abs(self.space.excess(self.region.centre))), TINY)

    def values(self, u: Array) -> Array:
        normals, offsets = self._half_spaces
        curved = self.space.excess(self.region.from_unit(u)) / self._sizes if self.space.constrained else np.zeros(0)
        return np.concatenate([normals @ u - offsets, [] if self.wall is None else [self.wall.excess(u)], curved])

    def jacobian(self, u: Array) -> Array:
        normals, _ = self._half_spaces
        if self.wall is not None:
            normals = np.vstack([normals, self.wall.gradient(u)])
        if not self.space.constrained:
            return normals
        return np.vstack([normals, self._excess_jacobian(u) / self._sizes[:, None]])

    def _excess_jacobian(self, u: Array) -> Array:
        """Inside a thin band, the usual differences would reach across it; those along the region's axes do not."""
        space, region = self.space, self.region
        z = region.from_unit(u)
        if region.squeeze is None or (region.squeeze == 1).all():
            return space.excess_jacobian(z) @ region.axes
        ends = [
            (space.excess(z + step, clip=False), space.excess(z - step, clip=False)) for step in _REACH * region.axes.T
        ]
        return np.array([above - below for above, below in ends]).T / (2 * _REACH)

    def clipped(self, u: Array) -> Array:
        return self.region.to_unit(np.clip(self.region.from_unit(u), self.lower, self.upper))

    def snapped(self, u: Array) -> Array:
        """The z of a step, exactly on any bound that it all but touches."""
        z, slack = self.region.from_unit(u), 1e-7 * row_norms(self.region.axes)
        return np.where(z < self.lower + slack, self.lower, np.where(z > self.upper - slack, self.upper, z))
