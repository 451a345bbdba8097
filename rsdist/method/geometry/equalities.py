"""Linear equalities on the variables: telling them from other constraints, and the bounds that they imply."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsdist.method.arrays import EPSILON, TINY, Array, Mask, row_norms

OUT_OF_BOUNDS = "the linear equalities cannot hold between the bounds; widen those, or check the equalities"
# Rules of thumb:
EXACT = 1e-9  # of the size of its terms: an equality that is this nearly met is met
_PROBES = 12  # of each kind, in the test for linearity
_SWEEPS = 10  # of the equalities, in narrowing the bounds


class LinearEqualities(NamedTuple):
    """matrix @ x == sides"""

    matrix: Array
    sides: Array


def without_noise(values: Array, sizes: Array) -> Array:
    """0.1 for the 0.10000000000000003 that 1 - 0.6 - 0.3 gives. `sizes` are those of the terms that were summed."""
    scales = 10.0 ** np.clip(11 - np.floor(np.log10(np.maximum(sizes, TINY))), 0, 22)
    short = np.round(values * scales) / scales + 0.0
    return np.where(abs(short - values) <= 4 * EPSILON * sizes, short, values)


def rows_without_room(matrix: Array, sides: Array) -> Mask:
    """Which of the rows matrix @ x <= sides can only hold as equalities.

    Those are the rows whose opposite is there too, as with `<= 1` beside `>= 1`, and any that are sums of such rows.
    """
    rows = np.column_stack([matrix, sides])
    rows = rows / np.maximum(abs(rows).max(axis=1, keepdims=True, initial=0), TINY)
    keys = rows @ np.sqrt(np.arange(2.0, rows.shape[1] + 2))
    order = np.argsort(keys)
    places = np.searchsorted(keys[order], -keys)
    is_paired = np.zeros(len(rows), dtype=bool)
    for shift in (-1, 0):
        opposites = rows[order.take(places + shift, mode="clip")]
        is_paired |= (abs(rows + opposites) <= 8 * EPSILON * abs(rows)).all(axis=1) & matrix.any(axis=1)
    if not is_paired.any():
        return is_paired
    rows = rows / np.maximum(abs(rows).max(axis=0), TINY)  # so that no variable's unit hides it
    spanned = np.linalg.lstsq(rows[is_paired].T, rows.T)[0].T @ rows[is_paired]
    return np.asarray(is_paired | (row_norms(rows - spanned) <= 64 * EPSILON * row_norms(rows)))


@np.errstate(all="ignore")
def linear_parts(function: Callable[[Array], Array], x0: Array, low: Array, high: Array) -> tuple[Array, Array, Mask]:
    """A function of x as matrix @ x + offsets, and for which of its entries that is true between the bounds.

    It is tried in corners of the box, where a kink shows, and at all distances from x0.
    """
    at_start, rng = function(x0), np.random.default_rng(0)

    def at(x: Array) -> Array:
        try:
            return function(x)
        except (ArithmeticError, ValueError):  # as from math.log(0); a search might never have come here
            return at_start * np.nan

    sizes = np.maximum(abs(x0), 1)
    below, above = np.maximum(low, x0 - 1e3 * sizes), np.minimum(high, x0 + 1e3 * sizes)
    ends = np.where(above - x0 >= x0 - below, above, below)
    rises = np.array([at(np.where(axis, ends, x0)) - at_start for axis in np.eye(len(x0), dtype=bool)]).T
    spans = np.where(ends == x0, np.inf, ends - x0)
    matrix = without_noise(rises / spans, (abs(rises) + abs(rises / spans) @ abs(x0)[:, None]) / abs(spans))
    offsets = without_noise(at_start - matrix @ x0, abs(at_start) + abs(matrix) @ abs(x0))
    corners = np.vstack([below, above, np.where(rng.random((_PROBES, len(x0))) < 0.5, below, above)])
    inside = x0 + np.geomspace(1e-4, 1, _PROBES)[:, None] * (rng.uniform(below, above, (_PROBES, len(x0))) - x0)
    points = np.vstack([corners, inside.clip(low, high)])
    errors = abs(np.array([at(x) for x in points]) - points @ matrix.T - offsets)
    return matrix, offsets, (errors <= 1e-12 * ((abs(points) + abs(x0)) @ abs(matrix).T + abs(offsets))).all(axis=0)


@np.errstate(invalid="ignore")
def extremes(coefficients: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The least and the most that each term of coefficients * x can be."""
    ends = np.where(coefficients == 0, 0, np.array([coefficients * low, coefficients * high]))
    return ends.min(axis=0), ends.max(axis=0)


def implied_bounds(equalities: LinearEqualities, low: Array, high: Array, margins: Array) -> tuple[Array, Array]:
    """The bounds, narrowed to within `margins` of what each equality leaves: no share of a sum of 1 is above 1."""
    low, high = low.copy(), high.copy()
    for _ in range(_SWEEPS):
        before = np.array([low, high])
        for row, side in zip(*equalities, strict=True):
            used = np.flatnonzero(row)
            terms = np.array(extremes(row[used], low[used], high[used]))
            others = np.where(np.eye(len(used), dtype=bool), 0, terms[:, None, :])
            sizes = (abs(side) + np.nan_to_num(abs(others), posinf=0).sum(axis=2)) / abs(row[used])
            with np.errstate(invalid="ignore"):
                least, most = np.sort(without_noise((side - others.sum(axis=2)) / row[used], sizes), axis=0)
            least, most = least - margins[used], most + margins[used]
            if (
                (least > high[used] + EXACT * sizes.max(axis=0)) | (most < low[used] - EXACT * sizes.max(axis=0))
            ).any():
                raise ValueError(OUT_OF_BOUNDS)
            low[used], high[used] = least.clip(low[used], high[used]), most.clip(low[used], high[used])
        if np.allclose(before, [low, high], rtol=1e-3, atol=0):
            break
    return low, high
