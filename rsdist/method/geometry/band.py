"""Fitting the trust region into a thin band, such as 0.999 <= a + b + c <= 1.001.

In a region much wider than the band, all runs lie in nearly one plane, and no model can be fitted to them.
"""

from dataclasses import replace

import numpy as np

from rsdist.method.arrays import EPSILON, Array, norm, row_norms
from rsdist.method.geometry.projection import project_nearby
from rsdist.method.geometry.region import Region
from rsdist.method.geometry.simplex import regsim
from rsdist.method.geometry.space import Space

_THIN = 0.03  # of the extent in the widest direction; a rule of thumb
_RESOLVED = 1e4 * EPSILON  # of the size of x; a thinner band leaves under four digits, and counts as an equality


def fitted_into_band(region: Region, space: Space) -> Region:
    """The region, squeezed to the width of the feasible set in each direction where that is thin."""
    region = region.unsqueezed
    if not (space.constrained and space.n > 1 and _is_hemmed_in(region, space)):
        return region
    reached = region.to_unit(_feasible_outline(region, space))
    directions = np.linalg.svd(np.vstack([reached, np.zeros((space.n, space.n))]), full_matrices=False).Vh
    extents = abs(reached @ directions.T).max(axis=0)
    is_thin = extents < _THIN * extents.max()
    if not is_thin.any():
        return region
    widths = extents / row_norms(directions @ region.inverse)  # in first radii
    is_equality = widths < _RESOLVED * (space.magnitude + norm(region.centre))
    factors = np.where(is_equality, 1, extents / extents.max())
    return replace(region, thin=directions[is_thin], squeeze=factors[is_thin])


def _is_hemmed_in(region: Region, space: Space) -> bool:
    """A quick test: along the normal of some constraint, a short move either way is not allowed."""
    normals = space.excess_jacobian(region.centre) @ region.axes
    is_near = space.excess(region.centre) >= -2 * _THIN * row_norms(normals)
    for normal in normals[is_near | ~normals.any(axis=1)]:
        direction = normal if normal.any() else np.sqrt(np.arange(1.0, space.n + 1))
        sides = region.from_unit(np.outer([1, -1], 2 * _THIN * direction / norm(direction)))
        if not any(space.contains(z) for z in sides):
            return True
    return False


def _feasible_outline(region: Region, space: Space) -> Array:
    """The feasible points nearest to a simplex on the region's edge, and to their mirror images on the other side."""

    def nearest(z: Array) -> Array:
        found = project_nearby(space.excess, space.clip(z), space.lower, space.upper, 0)
        return region.centre if found is None else found

    vertices = region.from_unit(np.vstack([regsim(space.n + 1), -regsim(space.n + 1)]))
    near_side = np.array([nearest(z) for z in vertices])
    return np.vstack([near_side, [nearest(z) for z in 2 * near_side - vertices]])
