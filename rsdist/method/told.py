"""The arguments of `Optimizer.tell`, checked and made into arrays with a row for each of `count` points.

`is_bare` says that one point was given without a list around it, so that a vector beside it is that point's.
"""

import numpy as np
from numpy.typing import ArrayLike

from rsdist.method.arrays import Array
from rsdist.method.bands import as_bands


def read_points(points: ArrayLike, n: int) -> Array:
    x = np.array(points, dtype=float)
    if x.ndim < 2 and (x.size in (0, n) or n == 1):
        x = x.reshape(-1, n)
    if x.ndim != 2 or x.shape[1] != n:
        raise ValueError(f"points must have shape (k, {n}), not {x.shape}")
    if not np.isfinite(x).all():
        raise ValueError("points must be finite; a failed run has NaN as its value")
    return x


def read_values(values: ArrayLike, count: int, objectives: int, *, is_bare: bool) -> Array:
    told = np.atleast_1d(np.array(values, dtype=float))
    told = told.reshape(1, -1) if is_bare and told.size != 1 else told
    if objectives > 1 and told.shape != (count, objectives) and np.isfinite(told).any():
        shape = f"({count}, {objectives})"
        raise ValueError(f"values must have shape {shape}, a column for each objective, not {told.shape}")
    if told.ndim > 2 or len(told) != count or not told.size:
        raise ValueError(f"values must have shape ({count},) or ({count}, m), not {told.shape}")
    return told


def read_limits(constraints: ArrayLike | None, equalities: ArrayLike | None, count: int, *, is_bare: bool) -> Array:
    """The constraints, followed by two for each equality."""
    bands = as_bands(_rows_of("equalities", equalities, count, is_bare=is_bare))
    return np.hstack([_rows_of("constraints", constraints, count, is_bare=is_bare), bands])


def _rows_of(name: str, outputs: ArrayLike | None, count: int, *, is_bare: bool) -> Array:
    rows = np.zeros((count, 0)) if outputs is None else np.array(outputs, dtype=float)
    rows = rows.reshape(1, -1) if is_bare else rows
    rows = rows[:, None] if rows.ndim == 1 else rows
    if rows.ndim != 2 or len(rows) != count:
        raise ValueError(f"{name} must have shape ({count}, {name[0]}), not {rows.shape}")
    return rows
