"""The user's x against the search's z.

z holds the free variables alone, after the logarithm of those on a log scale, from the start and in first radii.
A variable that a linear equality is solved for is not free: it follows from the others.
"""

from copy import copy
from typing import Any, Self

import numpy as np

from rsdist.method.arrays import Array, Mask
from rsdist.method.geometry.constraints import read_bounds
from rsdist.method.geometry.elimination import Elimination
from rsdist.method.geometry.levels import Levels, read_levels


class Coordinates:
    """The variables' bounds, levels, scales and first radii. `to_search` and `to_user` convert between x and z.

    It is the base of `Space`, which calls `_lay_axes` once the linear equalities have settled which variables are free.
    """

    def __init__(self, x0: Any, bounds: Any, levels: Levels | None) -> None:
        self.x0 = np.atleast_1d(np.array(x0, dtype=float))
        if self.x0.ndim != 1 or not self.x0.size or not np.isfinite(self.x0).all():
            raise ValueError(f"x0 must be a vector of finite numbers (it is {x0!r})")
        levels = levels or read_levels(len(self.x0))
        self.levels, self.low, self.high = levels.within(*read_bounds(bounds, len(self.x0)))
        self.has_levels = bool(levels.is_discrete.any())
        self.x0 = self.levels.round(np.clip(self.x0, self.low, self.high))
        self.is_dependent = np.zeros(len(self.x0), dtype=bool)
        self.elimination: Elimination | None = None

    def _lay_axes(self, radius: Any, scale: Any) -> None:
        self.free = (self.low < self.high) & ~self.is_dependent
        self.n = int(self.free.sum())
        self.logarithmic = self._read_scale(scale)[self.free]
        self._origin = self._straightened(self.x0)
        self.unit = self._read_radius(radius)
        self.lower, self.upper = self.to_search(self.low), self.to_search(self.high)

    def _read_scale(self, scale: Any) -> Mask:
        names = [scale or "linear"] * len(self.x0) if scale is None or isinstance(scale, str) else list(scale)
        if len(names) != len(self.x0) or not set(names) <= {"linear", "log"}:
            raise ValueError(f"scale must be 'linear' or 'log', or one of them for each variable (it is {scale!r})")
        logarithmic = np.array([name == "log" or self.levels.suits_logarithm(i) for i, name in enumerate(names)])
        logarithmic &= ~self.levels.is_categorical
        for index in np.flatnonzero(logarithmic & self.free & (self.x0 <= 0)):
            raise ValueError(f"x0[{index}]: scale is log, so it must be above 0 (it is {self.x0[index]})")
        return logarithmic

    def _read_radius(self, radius: Any) -> Array:
        try:
            given = np.broadcast_to(np.array(radius, dtype=float), self.x0.shape)[self.free]  # None becomes NaN
        except (TypeError, ValueError):
            raise ValueError(f"radius must be one number, or one for each variable (it is {radius!r})") from None
        if (given <= 0).any() or np.isinf(given).any():
            raise ValueError(f"radius must be finite and above 0 (it is {radius!r})")
        start = self.x0[self.free]
        size = np.where(start == 0, 1, abs(start))
        width = self._straightened(self.high) - self._straightened(self.low)
        default = np.where(np.isfinite(width), width / 10, 0.3 * np.where(self.logarithmic, 1, size))
        given = np.where(self.logarithmic, np.log1p(given / size), given)
        return np.minimum(np.where(np.isnan(given), default, given), width / 2)

    @property
    def is_stepped(self) -> Mask:
        """Which axes have levels in an order: whole numbers and lists, but not choices."""
        return np.asarray((self.levels.is_discrete & ~self.levels.is_categorical)[self.free])

    def narrowed(self, lower: Array, upper: Array) -> Self:
        """A copy within these bounds on z. A discrete variable keeps one more level each way, and a choice all."""
        levels = self.levels
        ends = levels.ranks(self.to_user(self.clip(np.array([lower, upper])))) + np.outer([-1, 1], levels.is_discrete)
        low, high = levels.at(ends).clip(self.low, self.high)
        low[self.free] = np.where(self.logarithmic & (low[self.free] <= 0), 1, low[self.free])  # a whole number
        is_narrowed = self.free & ~levels.is_categorical
        return self.between(np.where(is_narrowed, low, self.low), np.where(is_narrowed, high, self.high))

    def between(self, low: Array, high: Array) -> Self:
        """A copy with these bounds on x, and the same z."""
        narrow = copy(self)
        narrow.low, narrow.high, narrow.lower, narrow.upper = low, high, self.to_search(low), self.to_search(high)
        return narrow

    def _straightened(self, x: Array) -> Array:
        values = x[..., self.free]
        if self.logarithmic.any():
            with np.errstate(divide="ignore"):
                values[..., self.logarithmic] = np.log(np.maximum(values[..., self.logarithmic], 0))
        return values

    def to_search(self, x: Array) -> Array:
        return (self._straightened(x) - self._origin) / self.unit

    def to_user(self, z: Array) -> Array:
        values = self._origin + z * self.unit
        if self.logarithmic.any():
            values[..., self.logarithmic] = np.exp(np.clip(values[..., self.logarithmic], -700, 700))
        x = np.full((*z.shape[:-1], len(self.x0)), self.x0)
        x[..., self.free] = np.where(
            z <= self.lower, self.low[self.free], np.where(z >= self.upper, self.high[self.free], values)
        )
        x = x.clip(self.low, self.high)
        return np.asarray(x if self.elimination is None else self.elimination.completed(x))

    def clip(self, z: Array) -> Array:
        return np.clip(z, self.lower, self.upper)
