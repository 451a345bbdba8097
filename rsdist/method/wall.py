"""The planes that keep steps away from a region where runs fail."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from rsdist.method.arrays import Array, norm, row_norms

_MOST_PLANES = 3
_RUNS_PER_VARIABLE = 12  # the nearest failures that are sorted into planes, times n + 1


class Wall(NamedTuple):
    """Steps keep to normals @ u <= offsets. One plane serves a flat edge; a curved edge or a corner takes several."""

    normals: Array
    offsets: Array

    def blocks(self, u: Array) -> bool:
        return bool((self.normals @ u > self.offsets).any())

    def reflect(self, u: Array) -> Array:
        """Points past half the way to the wall, mirrored back: a run for geometry is wasted if it fails."""
        for normal, offset in zip(self.normals, self.offsets, strict=True):
            u = u - 2 * np.outer(np.maximum(u @ normal - 0.5 * offset, 0), normal)
        return u


class _Plane(NamedTuple):
    normal: Array
    safe: float  # the farthest success along the normal
    failing: float  # the nearest failure


def find_wall(successes: Array, failures: Array) -> Wall | None:
    """Planes halfway between the successes and groups of failures. A failure that is alone may be mere chance."""
    if len(failures) < 2:
        return None
    if (plane := _separate(successes, failures)) is not None:
        planes = [plane]
    else:
        failures = failures[np.argsort(row_norms(failures))[: _RUNS_PER_VARIABLE * (failures.shape[1] + 1)]]
        planes = _cover(successes, failures)
        for reach in () if planes else (16, 4):  # the successes may surround an island
            planes = planes or _cover(successes[row_norms(successes) < reach], failures[row_norms(failures) < reach])
    if not planes:
        return None
    normals, safe, failing = map(np.array, zip(*planes, strict=True))
    return Wall(normals, (safe + failing) / 2)


def _cover(successes: Array, failures: Array) -> list[_Plane]:
    """Greedily, from the nearest failure on: each plane takes all the failures that it can."""
    planes: list[_Plane] = []
    for _ in range(2 * _MOST_PLANES):
        group: list[int] = []
        plane, others = None, []
        for index, failure in enumerate(failures):
            is_behind = plane is not None and failure @ plane.normal >= plane.failing
            wider = plane if is_behind else _separate(successes, failures[[*group, index]])
            if wider is not None:
                plane = wider
                group.append(index)
            elif plane is not None:
                others.append(index)
        if plane is not None and len(group) >= 3:
            planes.append(plane)
        if len(planes) == _MOST_PLANES or len(others) < 3:
            break
        failures = failures[others]
    return planes


def _separate(good: Array, bad: Array) -> _Plane | None:
    """The plane of widest margin: it is normal to the shortest way between the two convex hulls."""
    n = good.shape[1]
    # Each point is scaled to at most unit length, or the far ones would leave the near ones no digits.
    points = np.vstack([-good, bad])
    system = np.zeros((n + 2, len(points)))
    system[:n] = points.T
    system[n, : len(good)] = system[n + 1, len(good) :] = _HEAVY
    system /= np.maximum(row_norms(points), 1)
    try:
        shares = nnls(system, np.concatenate([np.zeros(n), [_HEAVY, _HEAVY]]), maxiter=30 * system.shape[1])[0]
    except RuntimeError:
        return None
    gap = system[:n] @ shares
    if norm(gap) < 1e-12:
        return None
    normal = gap / norm(gap)
    safe, failing = float((good @ normal).max()), float((bad @ normal).min())
    return _Plane(normal, safe, failing) if failing > safe else None


_HEAVY = 10.0
