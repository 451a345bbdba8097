"""Plateaus, on which runs give equal values: in all parameters, or in some.

A plateau, such as that of a threshold which is never reached, passes every test for a minimum. But it says nothing of
where its parameters should be, so the search looks for where it ends.
"""

from dataclasses import dataclass

import numpy as np

from rsdist.method.arrays import EPSILON, TINY, Array, row_norms
from rsdist.method.geometry.space import Space
from rsdist.method.history.runs import History
from rsdist.method.local.iterate import Iterate
from rsdist.method.reasons import StopReason

# Rules of thumb:
ROUNDING = 16 * EPSILON  # the share of a value that the simulator's own arithmetic may lose
_WIDENINGS = 2  # of the region, before an objective that is the same everywhere is called flat
_SIGNIFICANT = 5.0  # standard errors
_FAINTEST = 1e-6  # of the clearest effect: a model that is exact has no errors but rounding, and underrates those
_DISTANCES = np.array([1, 2, 4, 8, 16])  # in first radii
_LEAST_MOVE = 0.25  # in first radii: a shorter one may be lost in the outputs' printed digits


def _relative_spread(values: Array, level: Array) -> float:
    return float(np.where(values == level, 0, abs(values - level) / abs(level)).max())


def spread_around_centre(iterate: Iterate, history: History) -> float:
    """How much a simplex's worth of the nearest runs differ from the centre, as a share of its value."""
    rows = iterate.surrogate.rows[: iterate.u.shape[1] + 2]
    is_feasible = (history.constraints[iterate.centre] <= 0).all()
    values = history.objective if is_feasible else history.outputs
    return _relative_spread(values[rows], values[iterate.centre])


def plateau_verdict(iterate: Iterate, history: History, widenings: int) -> StopReason | None:
    """Equal values at the bottom are the limit of the printed digits. None: all are equal, so look farther."""
    if _relative_spread(history.objective[history.succeeded], history.objective[iterate.centre]) <= ROUNDING:
        return StopReason.FLAT if widenings >= _WIDENINGS and not history.pending else None
    # At an edge where runs fail, those that succeed may crowd together anywhere along it.
    return StopReason.REGION if iterate.touches_an_edge else StopReason.NOISE


def unseen_axes(iterate: Iterate, at_least: int = 0) -> list[int]:
    """The parameters whose effect across the region the model cannot tell from its own errors, the faintest first."""
    surrogate, axes = iterate.surrogate, iterate.region.inverse.T
    along = axes / row_norms(axes)[:, None]

    def by_goal_and_constraint(changes: Array) -> Array:
        return np.column_stack([row_norms(changes[:, : surrogate.width]), changes[:, surrogate.width :]])

    rises = by_goal_and_constraint(np.maximum(abs(surrogate.changes(along)), abs(surrogate.changes(-along))))
    shares = np.sqrt(np.maximum(surrogate.variances(along), surrogate.variances(-along)))
    errors = shares * by_goal_and_constraint((surrogate.kriging.deviations * surrogate.sizes)[None])
    errors += by_goal_and_constraint(ROUNDING * abs(surrogate.at_centre[None]))
    clarity = (rises / (errors + TINY)).max(axis=1)
    is_unseen = clarity <= max(_SIGNIFICANT, _FAINTEST * clarity.max())
    slopes = rises * row_norms(axes)[:, None]  # per first radius
    strengths = (slopes / (slopes.max(axis=0) + TINY)).max(axis=1)
    return [int(axis) for rank, axis in enumerate(np.argsort(strengths)) if is_unseen[axis] or rank < at_least]


@dataclass
class PlateauCheck:
    """The runs that test `suspects` around the point `centre`."""

    centre: Array
    suspects: list[int]
    reason: StopReason  # the verdict that waits for the outcome
    negligible: float  # a gain that this verdict allows for

    def review(self, space: Space, history: History) -> "Findings":
        findings = Findings(space, history, self.centre, self.negligible)
        findings.test_one_by_one(self.suspects)
        if findings.idle and not findings.needed:
            findings.walk_to_the_ends()
        return findings


class Findings:
    """What the runs so far say of a `PlateauCheck`. It is complete when no more are `needed`."""

    def __init__(self, space: Space, history: History, centre: Array, negligible: float) -> None:
        self._space, self._history, self._centre, self._negligible = space, history, centre, negligible
        self._row = history.row_of(centre)
        self.needed: list[Array] = []
        self.idle: list[int] = []  # the parameters that were moved alone, and changed no output
        self._ways_out: list[int] = []

    def way_out(self) -> int | None:
        """The best run that lies past an end of the plateau, or is better than the centre."""
        history = self._history
        return min(self._ways_out, key=lambda row: (not history.feasible[row], history.objective[row]), default=None)

    def test_one_by_one(self, suspects: list[int]) -> None:
        """Until one has an effect on both sides. So a search in which all have one spends at most two runs here."""
        waiting = 0
        for axis in suspects if self._row is not None else ():
            sides = [x for side in (1, -1) if (x := self._moved([axis], side)) is not None]
            rows = [self._history.row_of(x) for x in sides]
            self._ways_out += [row for row in rows if row is not None and self._gains(row)]
            if any(map(self._is_level, sides)):
                self.idle.append(axis)
            elif None in rows:
                self.needed += [x for x, row in zip(sides, rows, strict=True) if row is None]
                waiting += 1
            elif sides:
                return
            if waiting > len(self.idle):  # the batches double, for a study with many idle parameters
                return

    def walk_to_the_ends(self) -> None:
        """Move all idle parameters together, ever farther each way and back to the start, until an output changes.

        If it changes for the worse, go once more: from the very rim, a search would only slide back.
        """
        history = self._history
        home = -self._space.to_search(self._centre)[self.idle]  # the search may have run far out onto the plateau
        for moves in (_DISTANCES, -_DISTANCES, [home] * bool(abs(home).max() > _DISTANCES[-1])):
            points = (self._moved(self.idle, move) for move in moves)
            end = None
            for x in [x for x in points if x is not None and not self._is_level(x)][:2]:
                if (row := history.row_of(x)) is None:
                    self.needed.append(x)
                if row is None or not history.succeeded[row]:
                    break
                end = row
                if history.objective[row] < history.objective[self._row]:
                    break
            self._ways_out += [] if end is None else [end]

    def _moved(self, axes: list[int], distance: float | Array) -> Array | None:
        """None if the limits leave no room. All other parameters keep their values to the last bit."""
        space, x = self._space, self._centre.copy()
        z, columns = space.to_search(x), np.flatnonzero(space.free)[axes]
        wanted = z.copy()
        wanted[axes] += distance
        x[columns] = space.rounded(space.clip(wanted))[columns]
        return x if space.allows(x[None])[0] and abs(space.to_search(x) - z).max() >= _LEAST_MOVE else None

    def _is_level(self, x: Array) -> bool:
        """Whether x was run, and gave the centre's outputs."""
        row, outputs = self._history.row_of(x), self._history.outputs
        return row is not None and np.allclose(outputs[row], outputs[self._row], rtol=ROUNDING, atol=0)

    def _gains(self, row: int) -> bool:
        history = self._history
        return bool(history.feasible[row] and history.objective[self._row] - history.objective[row] > self._negligible)
