"""The box between the bounds as a unit cube."""

from collections.abc import Iterable

import numpy as np
from scipy.spatial.distance import cdist

from rsdist.method.arrays import Array, Indices, Mask
from rsdist.method.geometry.space import Space

_MOST_PROJECTED = 8  # of the candidates that break a constraint; a projection takes a millisecond or more
_FINE_GRID = 1e-3  # of the range; rounding every candidate to a finer grid would only take time
_BETWEEN_CHOICES = 3.0  # in first radii; a rule of thumb
_FIRST_SHARE = 0.625  # of the places that `thinned` keeps; a rule of thumb


class Cube:
    """A *place* has the share of the way from the lower to the upper bound, for each free variable on its own scale.

    Distances are root mean squares over the variables, so that they mean the same for any number of them.
    Any two choices of a categorical variable are as far apart as its bounds.
    """

    def __init__(self, space: Space) -> None:
        for index in np.flatnonzero(space.free)[~np.isfinite(space.upper - space.lower)]:
            raise ValueError(
                f"bounds[{index}]: a search of the whole box needs finite bounds on every variable, "
                f"above 0 on a log scale (they are {space.low[index]} and {space.high[index]})"
            )
        self.space, self.n = space, space.n
        self.widths: Array = space.upper - space.lower  # in first radii
        self.is_discrete = space.levels.is_discrete[space.free]
        self.is_categorical = space.levels.is_categorical[space.free]
        self._lowest_ranks, highest = space.levels.ranks(np.array([space.low, space.high]))[:, space.free]
        self.level_counts: Array = np.where(self.is_discrete, highest - self._lowest_ranks + 1, 1)
        steps = (abs(space.to_search(x) - space.to_search(space.start)) for x in space.adjacent(space.start))
        self._is_coarse = space.has_levels or any((step > _FINE_GRID * self.widths).any() for step in steps)

    def from_search(self, z: Array) -> Array:
        return (z - self.space.lower) / self.widths

    def to_search(self, places: Array) -> Array:
        return np.where(places >= 1, self.space.upper, self.space.lower + places * self.widths)

    def distances(self, left: Array, right: Array) -> Array:
        if not self.is_categorical.any():
            return np.asarray(cdist(left, right) / np.sqrt(self.n))
        squares = cdist(left * ~self.is_categorical, right * ~self.is_categorical, "sqeuclidean")
        return np.asarray(np.sqrt((squares + differing_choices(left, right, self.is_categorical)) / self.n))

    def thinned(self, places: Array, spacing: float, most: int) -> Indices:
        """Which places are `spacing` from all earlier ones. Of more than `most`, the first and an even spread."""
        clearances, kept = np.full(len(places), np.inf), list[int]()
        while len(kept) < most and (clearances >= spacing).any():
            kept.append(int(np.argmax(clearances >= spacing if len(kept) < _FIRST_SHARE * most else clearances)))
            clearances = np.minimum(clearances, self.distances(places[kept[-1:]], places)[0])
        return np.sort(kept).astype(np.intp)

    def ranks(self, places: Array) -> Array:
        """Of the nearest level of each discrete variable, from 0 at its lower bound. The other columns mean nothing."""
        space = self.space
        ranks = space.levels.ranks(space.to_user(self.to_search(places)))[..., space.free]
        return np.asarray(ranks - self._lowest_ranks)

    def at_ranks(self, ranks: Array) -> Array:
        """The inverse of `ranks`."""
        space = self.space
        whole = np.tile(space.start, (len(ranks), 1))
        whole[:, space.free] = self._lowest_ranks + ranks.clip(0, self.level_counts - 1)
        return self.from_search(space.to_search(space.levels.at(whole)))

    def spread(self, uniform: Array) -> Array:
        """Places from uniform numbers, such that all levels of a variable are as likely."""
        if not self.is_discrete.any():
            return uniform
        return np.where(self.is_discrete, self.at_ranks(np.floor(uniform * self.level_counts)), uniform)

    def points_at(self, places: Iterable[Array]) -> list[Array]:
        """An x that may be simulated near each place that has one."""
        return [x for place in places if (x := self.space.admit(self.to_search(place))) is not None]

    def admitted(self, places: Array) -> Array:
        """Those that meet the constraints, on any coarse grid. Some of the others are moved inside."""
        space, z = self.space, self.to_search(places)
        x = space.rounded(z) if self._is_coarse else space.to_user(z)
        if not space.constrained:
            is_allowed = space.allows(x)
        else:  # on a grid many are the same, and the user's functions take one point at a time
            distinct, copies = np.unique(x, axis=0, return_inverse=True)
            is_allowed = space.allows(distinct)[copies.ravel()]  # NumPy 2.0.0 gives a column
        x = np.vstack([x[is_allowed], *self._moved_inside(z[~is_allowed], space.to_search(x[is_allowed]))])
        return self.from_search(space.to_search(x))

    def _moved_inside(self, outside: Array, inside: Array) -> list[Array]:
        """Allowed points on the edge, where an optimum often lies, for the first of the z that are `outside`."""
        space, outside = self.space, outside[:_MOST_PROJECTED]
        if not (space.has_levels and space.constrained and len(inside) >= _MOST_PROJECTED):
            return space.admit_all(outside)
        # A projection onto levels takes many rounds, so only the real variables move, or none.
        if self.is_discrete.all():
            return []
        return [x for x in map(space.admit_at_levels, outside) if x is not None]


def differing_choices(left: Array, right: Array, is_categorical: Mask) -> Array:
    """(p, q): in how many categorical variables two places differ."""
    counts = np.zeros((len(left), len(right)))
    for axis in np.flatnonzero(is_categorical):
        counts += abs(left[:, axis, None] - right[:, axis]) > 1e-6
    return counts


def squared_distances(left: Array, right: Array, is_categorical: Mask) -> Array:
    """(p, q): between points in z, where any two choices of a categorical variable are equally far apart."""
    squares = cdist(left * ~is_categorical, right * ~is_categorical, "sqeuclidean")
    return np.asarray(squares + _BETWEEN_CHOICES**2 * differing_choices(left, right, is_categorical))
