"""The half-space that keeps steps away from a region where runs fail."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from rsdist.method.arrays import Array, norm, row_norms


class Wall(NamedTuple):
    """Steps keep to normal . u <= offset."""

    normal: Array
    offset: float

    def reflect(self, u: Array) -> Array:
        """Points past half the way to the wall, mirrored back: a run for geometry is wasted if it fails."""
        return u - 2 * np.outer(np.maximum(u @ self.normal - 0.5 * self.offset, 0), self.normal)


def find_wall(successes: Array, failures: Array) -> Wall | None:
    """The plane of widest margin between nearby successes and failures, from as far out as one separates them."""
    for reach in (np.inf, 16, 4):
        bad = failures[row_norms(failures) < reach]
        if len(bad) < 2:
            return None
        wall = _separate(successes[row_norms(successes) < reach], bad)
        if wall is not None:
            return wall
    return None


def _separate(good: Array, bad: Array) -> Wall | None:
    """The plane halfway between the nearest points of the two convex hulls."""
    n = good.shape[1]
    heavy = 1e3 * max(1.0, float(abs(good).max()), float(abs(bad).max()))
    system = np.zeros((n + 2, len(good) + len(bad)))
    system[:n] = np.vstack([-good, bad]).T
    system[n, : len(good)] = system[n + 1, len(good) :] = heavy
    try:
        shares = nnls(system, np.concatenate([np.zeros(n), [heavy, heavy]]), maxiter=30 * system.shape[1])[0]
    except RuntimeError:
        return None
    gap = system[:n] @ shares
    if norm(gap) < 1e-9:
        return None
    normal = gap / norm(gap)
    safe, failing = float((good @ normal).max()), float((bad @ normal).min())
    return Wall(normal, safe + 0.5 * (failing - safe)) if failing > safe else None
