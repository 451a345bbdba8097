"""The grid on which variables are written, and the points of it at which linear equalities hold exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from rsdist.method.arrays import Array, Mask
from rsdist.method.geometry.equalities import EXACT, LinearEqualities, implied_bounds
from rsdist.method.geometry.levels import Levels

# A rule of thumb:
_MOST_NODES = 2000  # of the branch and bound; unlike a limit on time, this gives the same point on any machine


@dataclass(frozen=True)
class Lattice:
    """The values that each variable can take, by its levels or by the rounding of its digits."""

    levels: Levels
    rounding: Callable[[Array], Array]  # of one x or of rows
    steps: Array  # the widest between two values; 0 for a variable that is written in full, or listed
    is_even: Mask  # all steps are alike, as with two decimals and unlike with two significant digits

    @classmethod
    def of(cls, levels: Levels, rounding: Callable[[Array], Array], x0: Array, low: Array, high: Array) -> "Lattice":
        """Measures the steps at the values that are nearest to 0 and farthest from it."""
        reach = 1e3 * np.maximum(abs(x0), 1)
        low, high = np.where(np.isfinite(low), low, x0 - reach), np.where(np.isfinite(high), high, x0 + reach)
        lengths = (high - low) * np.geomspace(1e-13, 1, 44)[:, None]
        found = []
        for place in (np.clip(0, low, high), np.where(high >= -low, high, low)):
            here = rounding(place)
            gaps = abs(rounding(here + np.where(high - place >= place - low, lengths, -lengths)) - here)
            gaps = np.where(gaps > 0, gaps, np.inf).min(axis=0)
            found.append(np.where(np.isfinite(gaps) & (gaps > 1e-10 * (high - low)), gaps, 0))
        steps = np.where(levels.is_discrete, levels.is_whole, np.max(found, axis=0))
        is_even = (steps > 0) & (levels.is_whole | np.isclose(found[0], found[1], rtol=1e-4, atol=0))
        return cls(levels, rounding, np.array([float(f"{step:.8g}") for step in steps]), is_even)

    def implied_bounds(self, equalities: LinearEqualities, low: Array, high: Array) -> tuple[Array, Array]:
        """The bounds as the equalities narrow them, with room for the rounding of written digits."""
        margins = np.where(
            self.levels.is_discrete, EXACT * np.nan_to_num(np.fmax(abs(low), abs(high)), posinf=1), self.steps
        )
        least, most = implied_bounds(equalities, low, high, margins)
        if (np.where(self.levels.is_whole, np.ceil(least) > most, False)).any() or not all(
            ((each >= least[index]) & (each <= most[index])).any() for index, each in self.levels.lists.items()
        ):
            raise ValueError("no whole numbers or listed values between the bounds meet the linear equalities")
        return least, most

    def nearest(self, x: Array, equalities: LinearEqualities, low: Array, high: Array, sizes: Array) -> Array | None:
        """The point of the grid that meets the equalities and bounds with the least sum of moves from x, in `sizes`.

        A mixed-integer program, in the steps up and down from the rounded x, and a switch for each listed value.
        """
        base = self.rounding(x)
        is_used = equalities.matrix.any(axis=0) & (sizes > 0)
        columns: list[tuple[int, float, float, bool]] = []  # a variable, its move, the most of those, whether whole
        for index in np.flatnonzero(is_used).tolist():
            if index in self.levels.lists:
                columns += [(index, value - base[index], 1, True) for value in self.levels.lists[index]]
            else:
                step = self.steps[index] if self.is_even[index] else sizes[index]
                columns += [(index, sign * step, np.inf, self.is_even[index]) for sign in (1, -1)]
        owners, lengths, most, is_whole = map(np.array, zip(*columns, strict=True))
        is_own = owners == np.arange(len(x))[:, None]
        moves, units = is_own * lengths, np.where(self.is_even, self.steps, sizes)[is_used]
        effects = equalities.matrix @ moves
        finest = np.where(effects == 0, np.inf, abs(effects)).min(axis=1)  # the solver's tolerances are absolute
        missing = (equalities.sides - equalities.matrix @ base) / finest
        below, above = ((each - base)[is_used] / units for each in (low, high))
        limits = [
            LinearConstraint(effects / finest[:, None], missing, missing),
            LinearConstraint(moves[is_used] / units[:, None], below, above),
            LinearConstraint(is_own[list(self.levels.lists)], ub=1),
        ]
        costs = (abs(base[owners] + lengths - x[owners]) - abs(base - x)[owners]) / sizes[owners]
        costs = np.maximum(costs, 0.1 * abs(lengths) / sizes[owners])
        options: Any = {"node_limit": _MOST_NODES, "mip_rel_gap": 0.1}
        found = milp(costs, integrality=is_whole, bounds=Bounds(0, most), constraints=limits, options=options).x
        return None if found is None else base + moves @ np.where(is_whole, np.round(found), found)
