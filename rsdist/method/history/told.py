"""The adapter for Python callers, who declare nothing: the shapes of what they tell show what it is."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rsdist.method.arrays import Array
from rsdist.method.history.bands import as_bands, sides_after
from rsdist.method.history.problem import OutputLayout, Results
from rsdist.method.history.requests import Request

Points: TypeAlias = ArrayLike | Request | Sequence[Request]


def read_points(points: Points, n: int) -> tuple[Array, list[int | None]]:
    """A row for each point or request, and the id of each request."""
    given = [points] if isinstance(points, Request) else points
    ids: list[int | None] = []
    if isinstance(given, list | tuple) and any(isinstance(each, Request) for each in given):
        ids = [each.id if isinstance(each, Request) else None for each in given]
        given = [each.x if isinstance(each, Request) else each for each in given]
    x = np.array(given, dtype=float)
    if x.ndim < 2 and (x.size in (0, n) or n == 1):
        x = x.reshape(-1, n)
    if x.ndim != 2 or x.shape[1] != n:
        raise ValueError(f"points must have shape (k, {n}), not {x.shape}")
    if not np.isfinite(x).all():
        raise ValueError("points must be finite; a failed run has NaN as its value")
    return x, ids or [None] * len(x)


def read_results(
    points: Points,
    values: ArrayLike,
    constraints: ArrayLike | None,
    equalities: ArrayLike | None,
    n: int,
    objectives: int,
) -> Results | None:
    """The arguments of `Optimizer.tell`. With one objective, a vector is a run's residuals. None for no run."""
    x, ids = read_points(points, n)
    if not len(x):
        return None
    # A vector beside one point that has no list around it is that point's.
    is_bare = len(x) == 1 and (isinstance(points, Request) or (ids == [None] and np.ndim(np.array(points)) == 1))
    goal = _read_values(values, len(x), objectives, is_bare=is_bare)
    limits = _rows_of("constraints", constraints, len(x), is_bare=is_bare)
    bands = as_bands(_rows_of("equalities", equalities, len(x), is_bare=is_bare))
    layout = OutputLayout(
        width=goal.shape[1] if goal.ndim == 2 else 1,
        are_residuals=goal.ndim == 2 and objectives == 1,
        constraints=limits.shape[1] + bands.shape[1],
        equalities=sides_after(limits.shape[1], bands.shape[1] // 2),
    )
    return Results(x, np.column_stack([goal, limits, bands]), layout, ids)


def _read_values(values: ArrayLike, count: int, objectives: int, *, is_bare: bool) -> Array:
    told = np.atleast_1d(np.array(values, dtype=float))
    told = told.reshape(1, -1) if is_bare and told.size != 1 else told
    if objectives > 1 and told.shape != (count, objectives) and np.isfinite(told).any():
        shape = f"({count}, {objectives})"
        raise ValueError(f"values must have shape {shape}, a column for each objective, not {told.shape}")
    if told.ndim > 2 or len(told) != count or not told.size:
        raise ValueError(f"values must have shape ({count},) or ({count}, m), not {told.shape}")
    return told


def _rows_of(name: str, outputs: ArrayLike | None, count: int, *, is_bare: bool) -> Array:
    rows = np.zeros((count, 0)) if outputs is None else np.array(outputs, dtype=float)
    rows = rows.reshape(1, -1) if is_bare else rows
    rows = rows[:, None] if rows.ndim == 1 else rows
    if rows.ndim != 2 or len(rows) != count:
        raise ValueError(f"{name} must have shape ({count}, {name[0]}), not {rows.shape}")
    return rows


def fidelities_of(points: Points, count: int, last: int) -> list[int]:
    """For each of `count` points or requests. A bare point is of the last fidelity."""
    given = [points] if isinstance(points, Request) else points
    if not (isinstance(given, list | tuple) and any(isinstance(each, Request) for each in given)):
        return [last] * count
    found = [each.fidelity if isinstance(each, Request) else last for each in given]
    if not all(0 <= each <= last for each in found):
        raise ValueError(f"a request's fidelity must be from 0 to {last} (they are {found})")
    return found
