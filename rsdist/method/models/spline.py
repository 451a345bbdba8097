"""The cubic spline's covariance |u - v|^3, for the part of an output that no power series follows, such as a crease.

Its Taylor terms of degree 0 and 1 about the centre are taken off. The linear trend absorbs them, so no prediction
changes; but what is left is positive definite and grows from the centre, like the series that it is added to.
"""

import numpy as np
from scipy.spatial.distance import cdist

from rsdist.method.arrays import Array, row_norms
from rsdist.method.models.kernels import RadialKernel

DEGREE = 1.5  # the variance grows as that of a Taylor term of this degree would


def matrix(left: Array, right: Array, products: Array) -> Array:
    """`products` is left @ right.T."""
    near, far = row_norms(left)[:, None], row_norms(right)
    distances = cdist(left, right)
    covariance: Array = distances * distances * distances
    covariance -= near * near * near + far * far * far
    covariance += 3 * (near + far) * products
    return covariance


def gradients(u: Array, points: Array) -> Array:
    """The covariance's gradients in u, less terms linear in the points, which Kriging's coefficients cancel."""
    return cubic(len(u)).gradients(u, points) + 3 * row_norms(points)[:, None] * points


def cubic(n: int) -> RadialKernel:
    """A radial kernel that has the spline's Hessian, under weights that cancel any linear function of the points."""
    return RadialKernel("cubic", np.ones(n))
