"""Array types and helpers that the whole method shares. Points are rows."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

TINY = 1e-300
EPSILON = float(np.finfo(float).eps)


def norm(vector: Array) -> float:
    return float(np.sqrt(vector @ vector))


def row_norms(points: Array) -> Array:
    lengths: Array = np.sqrt(np.einsum("ij,ij->i", points, points))
    return lengths


def distance_to(points: Array, point: Array) -> float:
    """From `point` to the nearest of `points`; infinite when there are none."""
    return float(row_norms(points - point).min(initial=np.inf))
