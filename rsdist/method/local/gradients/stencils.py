"""Finite differences for the gradient phase: their coordinates, their points, and what the runs there measure."""

from dataclasses import dataclass

import numpy as np

from rsdist.method.arrays import Array, row_norms
from rsdist.method.geometry.space import Space
from rsdist.method.history.runs import History
from rsdist.method.models.power_model import Gradient, PowerModel

NOISE_RUNS = 5  # beside the base: a parabola through them leaves three degrees of freedom
# Rules of thumb:
_UNIT = 4.0  # in first radii
_BELOW_ZERO = 0.05  # of the start: where the logarithm has its pole, for a parameter that may be 0
_NOISE_SPACING = 1e-3
_TRIES = (1, -1, 10, -10)  # times a difference, since a bound or a constraint may block it, or rounding undo it
_INDEPENDENT = 1e-2  # the least singular value of directions that count as measured


class Axes:
    """A *place* is z, but in the logarithm of each parameter that cannot be negative, and in units of a long step.

    A unit multiplies such a parameter by exp(rate). The others have a rate of 0.
    """

    def __init__(self, space: Space) -> None:
        self._space, low, start = space, space.low[space.free], space.x0[space.free]
        self._is_bent = (low >= 0) & (start > 0) & ~space.logarithmic
        sizes = np.where(self._is_bent, start * (1 + _BELOW_ZERO * (low == 0)), 1)
        self._shares = space.unit / sizes  # of a parameter, for a z of 1
        self.rates = np.minimum(_UNIT * self._shares, 1) * (self._is_bent | space.logarithmic)
        self._units = np.where(self.rates > 0, self.rates, _UNIT * self._shares)
        self.lower, self.upper = self.from_search(space.lower), self.from_search(space.upper)

    def from_search(self, z: Array) -> Array:
        changes = z * self._shares
        return np.asarray(np.where(self._is_bent, np.log1p(np.maximum(changes, -1 + 1e-15)), changes) / self._units)

    def to_search(self, places: Array) -> Array:
        changes = places * self._units
        return np.asarray(np.where(self._is_bent, np.expm1(np.minimum(changes, 700)), changes) / self._shares)

    def stretches(self, place: Array) -> Array:
        """The derivative of each z by its own axis."""
        return np.asarray(np.exp(self._is_bent * place * self._units) * self._units / self._shares)

    def admit(self, place: Array) -> Array | None:
        return self._space.admit(self.to_search(place))

    def _place_of(self, x: Array) -> Array:
        return self.from_search(self._space.to_search(x))

    def stencil(self, base: Array, differences: Array) -> list[Array]:
        """`base`, and a point beside it along each axis whose difference is not 0."""
        points = [self._beside(self._place_of(base), move) for move in np.diag(differences)[differences != 0]]
        return [base, *(x for x in points if x is not None)]

    def _beside(self, place: Array, move: Array) -> Array | None:
        for factor in _TRIES:
            x = self.admit(place + factor * move)
            if x is not None and abs((self._place_of(x) - place) @ move) > 0.5 * (move @ move):
                return x
        return None

    def noise_line(self, base: Array) -> list[Array]:
        """Points so near `base` that a parabola through them leaves only noise (Moré and Wild, 2011)."""
        place = self._place_of(base)
        way = _NOISE_SPACING * np.where(place - self.lower < self.upper - place, 1, -1)
        points = [self.admit(place + (count + 1) * way) for count in range(NOISE_RUNS)]
        return [base, *(x for x in points if x is not None)]


@dataclass(frozen=True)
class Measured:
    """The runs as places with outputs: the objective, then the constraints."""

    history: History
    axes: Axes

    def rows(self, points: list[Array]) -> list[int]:
        """Of those that have been run and succeeded."""
        rows = dict.fromkeys(map(self.history.row_of, points))
        return [row for row in rows if row is not None and self.history.succeeded[row]]

    def _at(self, rows: list[int]) -> tuple[Array, Array]:
        history = self.history
        outputs = np.column_stack([history.objective[rows], history.constraints[rows]])
        return self.axes.from_search(history.z[rows]), outputs

    def gradient(self, rows: list[int], model: PowerModel | None) -> Gradient:
        """At the first of the runs. In directions that they leave out, the slopes are the model's."""
        places, outputs = self._at(rows)
        moves, changes = places[1:] - places[0], outputs[1:] - outputs[0]
        slopes = np.zeros((outputs.shape[1], places.shape[1]))
        slopes = slopes if model is None else model.at(places[0] - model.centre.place)[1]
        lengths = row_norms(moves)[:, None] + 1e-100
        # The runs of a first simplex are far apart. If there are enough, the curvature that they share is fitted too.
        design = (
            np.hstack([moves / lengths, lengths / lengths.max()])
            if len(moves) > moves.shape[1] + 1
            else moves / lengths
        )
        inverse = np.linalg.pinv(design, _INDEPENDENT)[: moves.shape[1]]
        slopes = slopes + (inverse @ ((changes - moves @ slopes.T) / lengths)).T
        is_measured = (inverse * (moves / lengths).T).sum(axis=1) > 0.5
        return Gradient(places[0], outputs[0], slopes, is_measured, float(np.median(lengths)) if len(moves) else 0.0)

    def noise(self, rows: list[int]) -> Array:
        """The standard deviation of each output, from the runs of a `noise_line`."""
        places, outputs = self._at(rows)
        parabola = np.vander(row_norms(places - places[0]) / _NOISE_SPACING, 3)
        errors = outputs - outputs[0] - parabola @ np.linalg.lstsq(parabola, outputs - outputs[0])[0]
        return np.asarray(np.sqrt((errors**2).sum(axis=0) / max(len(rows) - 3, 1)))
