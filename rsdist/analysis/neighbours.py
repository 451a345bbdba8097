"""The runs around one point, in coordinates in which its real parameters can be compared."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rsdist.analysis.slopes import SlopeFit
from rsdist.controller.evaluations import Evaluation, Evaluations
from rsdist.method.arrays import Array, Indices
from rsdist.problem.parameters import Point

CLEAR = 10.0  # slopes that are so many times their errors, in every direction, give standard errors to 10%
_FAR_BETTER = 1.5
_SPANNED = 1e-3  # the least singular value of the runs' directions at which they span the space
_SAME_POINT = 1e-13  # in units
_UNEVEN = 3.0  # by this factor the units may be off without a new fit
_PASSES = 3


@dataclass(frozen=True)
class Linearization:
    """The runs nearest to the centre, and the fit that takes slopes from their outputs."""

    runs: list[Evaluation]
    units: Array  # (n,) of the offsets, in x or in log(x)
    fit: SlopeFit


class Neighbours:
    """The successful runs that differ from the centre only in real parameters, and keep the linear equalities.

    The *axes* are the real parameters that the search moves; the dependents of equalities follow them. `also` has
    further axes, such as fixed parameters, by their index and with a natural unit.
    """

    def __init__(self, evaluations: Evaluations, centre: Evaluation, also: Mapping[int, float] | None = None) -> None:
        problem = evaluations.problem
        self.centre, self.space, self._point_of = centre, problem.new_space(), evaluations.point_of
        self.x = np.array(evaluations.point_of(centre.run))
        space, parameters = self.space, problem.encoding.parameters
        self.is_real = np.array([each.has_derivative and not each.fixed for each in parameters])
        is_added = np.isin(np.arange(len(self.x)), list(also or ())) & ~self.is_real
        self.is_logarithmic = np.array([each.scale == "log" for each in parameters]) & self.is_real
        self.axes: Indices = np.flatnonzero((self.is_real & space.free) | is_added)
        # Without bounds the first radius is a share of the start, which may be far from here.
        is_open = ~np.isfinite(space.high - space.low) & ~self.is_logarithmic
        radii = np.array([(also or {}).get(index, 0.0) for index in range(len(self.x))])
        radii[space.free] = np.maximum(space.unit, (0.1 * abs(self.x) * is_open)[space.free])
        self.radii: Array = radii[self.axes]
        runs = [each for each in evaluations.by_number.values() if each.failure is None]
        points = np.array([evaluations.point_of(each.run) for each in runs])
        is_alike = np.isclose(points, self.x, rtol=1e-10, atol=0)[:, ~self.is_real & ~is_added].all(axis=1)
        is_alike &= (points[:, self.is_logarithmic] > 0).all(axis=1)
        if problem.equalities is not None:
            is_alike &= space.meets_equalities(points)
        self.runs = [each for each, is_kept in zip(runs, is_alike, strict=True) if is_kept]
        self.offsets = self.offsets_of(points[is_alike])

    @property
    def limits(self) -> tuple[Array, Array]:
        """The bounds, as offsets."""
        low = np.where(self.is_logarithmic, np.maximum(self.space.low, np.finfo(float).tiny), self.space.low)
        return self.offsets_of(low), self.offsets_of(self.space.high)

    def straightened(self, points: Array) -> Array:
        """With the logarithm of each parameter that has a log scale."""
        return np.where(self.is_logarithmic, np.log(np.where(self.is_logarithmic, points, 1)), points)

    def changes_in(self, runs: Sequence[Evaluation]) -> Array:
        """Of every parameter, or of its logarithm, from the centre."""
        return self.straightened(np.array([self._point_of(each.run) for each in runs])) - self.straightened(self.x)

    def offsets_of(self, points: Array) -> Array:
        return np.asarray((self.straightened(points) - self.straightened(self.x))[..., self.axes])

    def point_at(self, offset: Array) -> Point | None:
        """The point that may be simulated nearest to this offset, if there is one."""
        z, free = self.space.to_search(self.x), self.is_real[self.space.free]
        z[free] += offset / self.space.unit[free]
        x = self.space.admit(z)
        if x is None:
            return None
        is_held = ~self.space.is_dependent
        is_held[self.axes[offset != 0]] = False
        is_held &= np.isclose(x, self.x, rtol=1e-12, atol=0)  # the way through z changes their last digits
        return tuple(np.where(is_held, self.x, x).tolist())

    def linearized(self, outputs_of: Callable[[Evaluation], Array]) -> tuple[Linearization, Array] | None:
        """With the outputs' changes in its runs, (k, m). None if there are too few runs.

        A parameter whose first radius has a great effect gets a smaller unit.
        """
        units, at_centre = self.radii, outputs_of(self.centre)
        changes = np.empty((0, at_centre.size))
        for _ in range(_PASSES):
            rows = self.nearest(units)
            if len(rows) <= len(units):
                return None
            # Each pass writes over the last one's matrix, since a fit may have 200,000 residuals.
            changes = changes if len(changes) == len(rows) else np.empty((len(rows), at_centre.size))
            for change, row in zip(changes, rows, strict=True):
                np.subtract(outputs_of(self.runs[row]), at_centre, out=change)
            found = self._clearest(rows, units, changes)
            effects = np.linalg.norm(found.fit.slopes(changes[: len(found.runs)]), axis=0) * self.radii / units
            if not (np.isfinite(effects).all() and effects.any()):
                break
            usual = np.quantile(effects[effects > 1e-9 * effects.max()], 0.5, method="lower")
            units = self.radii * usual / np.maximum(effects, usual)
            if abs(np.log(units / found.units)).max() < np.log(_UNEVEN):
                break
        return found, changes[: len(found.runs)]

    def _clearest(self, rows: Sequence[int], units: Array, changes: Array) -> Linearization:
        """From all these runs, unless the nearest alone do far better, as where a farther one lies beside a pole."""

        def of_first(count: int) -> tuple[Linearization, Array]:
            fit = SlopeFit.of(self.offsets[rows[:count]] / units, changes[:count])
            found = Linearization([self.runs[row] for row in rows[:count]], units, fit)
            return found, fit.clarity(changes[:count]).clip(1, 10 * CLEAR)

        found, clarity = of_first(len(rows))
        for count in (3 * len(units) + 4, 2 * len(units) + 2):
            if clarity.min() < CLEAR and count < len(rows):
                fewer, own = of_first(count)
                found, clarity = (
                    (fewer, own) if np.log(own / clarity).mean() > np.log(_FAR_BETTER) else (found, clarity)
                )
        return found

    def nearest(self, units: Array) -> Sequence[int]:
        """The indices of enough runs for a model, the nearest first."""
        offsets, size = self.offsets / units, len(units)
        distances = np.linalg.norm(offsets, axis=1)
        order = np.argsort(distances, kind="stable")
        order = order[distances[order] > _SAME_POINT]
        count = min(5 * size + 10, 2 * size + 100)
        for rows in (order[:count], order[: 2 * count], order[: 4 * count]):
            if len(rows) < size or np.linalg.matrix_rank(offsets[rows] / distances[rows, None], _SPANNED) == size:
                break
        return [int(row) for row in rows]
