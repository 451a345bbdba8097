"""Regular-simplex sampling in the unit ball: the paper's regsim, Expand2volume and Simexpand (Algorithms 3 and 4)."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from rsdist.method.arrays import Array, row_norms

_VOLUME_ROUNDING = 1e-8  # without it, no simplex would meet mu1 = 1
_MOST_TRIES = 50  # counts of recycled points that are tried; it only bounds the time


class Simplex(NamedTuple):
    """n + 1 vertices: those that are evaluated already, and those that are still to run."""

    recycled: Array
    new: Array


@cache
def regsim(count: int) -> Array:
    """The (count, count - 1) vertices of a regular simplex on the unit sphere."""
    if count == 1:
        return np.zeros((1, 0))
    vertices: Array = helmert(count).T * np.sqrt(count / (count - 1))
    vertices.flags.writeable = False
    return vertices


def log_volume_share(vertices: Array) -> float:
    """log(V / V*) of n + 1 vertices (the paper's eq. 21), where V* is of the regular simplex on the unit sphere."""
    n = vertices.shape[1]
    regular = 0.5 * np.log(n + 1) + 0.5 * n * np.log((n + 1) / n)
    return float(np.linalg.slogdet(vertices[1:] - vertices[0]).logabsdet - regular)


def simexpand(given: Array, rng: np.random.Generator) -> Array:
    """The n + 1 - k points on the unit sphere that give k given points the most volume.

    The paper leaves their rotation about the given points free; `rng` picks it.
    """
    known, n = given.shape
    count = n + 1 - known
    if count == 0:
        return np.zeros((0, n))
    spanning = [(given[1:] - given[:1]).T, given[:1].T, rng.standard_normal((n, n - known))]
    basis = np.linalg.qr(np.hstack(spanning)).Q
    spread: Array = regsim(count) @ basis[:, known:].T
    if known == 0:
        return spread
    towards_hull = basis[:, known - 1]
    distance = float(towards_hull @ given[0])
    offset = _best_offset(abs(distance), count)
    return np.asarray(np.sqrt(max(1 - offset**2, 0)) * spread - np.copysign(offset, distance) * towards_hull)


def _best_offset(distance: float, count: int) -> float:
    """Sigma of Simexpand: the maximizer of (d + s)(1 - s^2)^((m - 1)/2)."""
    lever = (count - 1) * distance
    return float((np.sqrt(lever**2 + 4 * count) - lever) / (2 * count))


def expand2volume(
    points: Array, reach: float, log_share: float, rng: np.random.Generator, subset: str = "volume"
) -> Simplex:
    """A simplex with log(V / V*) >= `log_share` that recycles `points` within `reach` of the origin."""
    lengths = row_norms(points)
    near = points[(lengths <= reach) & (lengths > 1e-9)]
    attempt = _by_memory if subset == "memory" else _by_volume
    simplex = attempt(near, log_share - _VOLUME_ROUNDING, rng) if len(near) else None
    return simplex or Simplex(near[:0], simexpand(near[:0], rng))


def _by_volume(near: Array, log_share: float, rng: np.random.Generator) -> Simplex | None:
    """Order the points by the volume that each adds, and keep as many as the bound allows."""
    lengths = row_norms(near)
    inside = near / np.maximum(lengths, 1)[:, None]  # a point earns nothing by lying outside the ball
    order = [int(np.argmax(np.minimum(lengths, 1 / lengths)))]
    remainder = inside - inside[order[0]]
    while len(order) <= near.shape[1]:
        heights = row_norms(remainder)
        tallest = int(np.argmax(heights))
        if heights[tallest] < 1e-3:
            break
        order.append(tallest)
        direction = remainder[tallest] / heights[tallest]
        remainder = remainder - np.outer(remainder @ direction, direction)
    for kept in range(len(order), 0, -(1 + len(order) // _MOST_TRIES)):
        new = simexpand(inside[order[:kept]], rng)
        vertices = np.vstack([near[order[:kept]], new])
        if min(log_volume_share(np.vstack([inside[order[:kept]], new])), log_volume_share(vertices)) >= log_share:
            return Simplex(vertices[:kept], new)
    return None


def _by_memory(near: Array, log_share: float, rng: np.random.Generator) -> Simplex | None:
    """Algorithm Expand2volume: dropped points live on in a memory set, whose mean stands in as one vertex."""
    kept = near[np.argsort(abs(1 - row_norms(near)), kind="stable")[: near.shape[1] + 1]]
    innermost = kept[np.argmin(row_norms(kept))]
    memory = kept[:0]
    vertices, new = kept, simexpand(kept, rng)
    while log_volume_share(np.vstack([vertices, new])) < log_share and len(kept):
        dropped = int(np.argmin(row_norms(kept - innermost)))
        memory = np.vstack([memory, kept[dropped]])
        kept = np.delete(kept, dropped, axis=0)
        new = simexpand(np.vstack([kept, memory.mean(axis=0)]), rng)
        # Volume is convex in a vertex, so some real point of the memory does as well as its mean.
        choices = [np.vstack([kept, point]) for point in memory]
        vertices = choices[int(np.argmax([log_volume_share(np.vstack([choice, new])) for choice in choices]))]
    if log_volume_share(np.vstack([vertices, new])) < log_share:
        vertices, new = kept[:0], np.vstack([new, simexpand(new, rng)])
    return Simplex(vertices, new) if log_volume_share(np.vstack([vertices, new])) >= log_share else None
