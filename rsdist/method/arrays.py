"""Array types and helpers that the whole method shares. Points are rows."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

TINY = 1e-300
EPSILON = float(np.finfo(float).eps)
MANY_OUTPUTS = 5000  # from here on, arrays with a column for each output fill the memory; a fit may have 200,000


def norm(vector: Array) -> float:
    return float(np.sqrt(vector @ vector))


def row_norms(points: Array) -> Array:
    lengths: Array = np.sqrt(np.einsum("ij,ij->i", points, points))
    return lengths


def by_columns(function: Callable[[Array], Array], values: Array) -> Array:
    """`function(values)`, for one that treats each column by itself, with small temporary arrays."""
    if values.shape[1] <= MANY_OUTPUTS:
        return function(values)
    starts = range(0, values.shape[1], MANY_OUTPUTS)
    return np.concatenate([function(values[:, start : start + MANY_OUTPUTS]) for start in starts], axis=-1)


def unit_rows(rows: Array) -> Array:
    return rows / np.maximum(row_norms(rows), TINY)[:, None]


def distance_to(points: Array, point: Array) -> float:
    """From `point` to the nearest of `points`; infinite when there are none."""
    return float(row_norms(points - point).min(initial=np.inf))
