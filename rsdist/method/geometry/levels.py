"""The values that discrete variables can take: whole numbers, listed numbers, and choices."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np

from rsdist.method.arrays import Array, Mask

MAX_CHOICES = 200  # of one variable; each must be run at least once


@dataclass(frozen=True)
class Levels:
    """A *level* is one value of a discrete variable, and its *rank* counts the levels below it.

    A whole number is its own rank. A categorical variable is a whole number whose order means nothing.
    """

    is_whole: Mask
    is_categorical: Mask
    lists: Mapping[int, Array] = field(default_factory=dict)  # sorted, by the variable's index

    @cached_property
    def is_discrete(self) -> Mask:
        return np.asarray(self.is_whole | np.isin(np.arange(len(self.is_whole)), list(self.lists)))

    @cached_property
    def has_choices(self) -> bool:
        return bool(self.is_categorical.any())

    def within(self, low: Array, high: Array) -> tuple[Self, Array, Array]:
        """The levels between these bounds, and the bounds moved in to the outermost of them."""
        lists = {index: each[(each >= low[index]) & (each <= high[index])] for index, each in self.lists.items()}
        least, most = np.where(self.is_whole, np.ceil(low), low), np.where(self.is_whole, np.floor(high), high)
        for index, each in lists.items():
            least[index], most[index] = each.min(initial=np.inf), each.max(initial=-np.inf)
        for index in np.flatnonzero(least > most).tolist():
            kind = "no whole number" if self.is_whole[index] else f"none of values[{index}]"
            raise ValueError(f"bounds[{index}]: {kind} lies between {low[index]} and {high[index]}")
        for index in np.flatnonzero(self.is_categorical & (most - least >= MAX_CHOICES)).tolist():
            raise ValueError(
                f"bounds[{index}]: a categorical variable needs bounds that hold at most {MAX_CHOICES} whole numbers "
                f"(they are {low[index]} and {high[index]})"
            )
        return replace(self, lists=lists), least + 0.0, most + 0.0

    def suits_logarithm(self, index: int) -> bool:
        """Whether a list is more even in its ratios than in its differences, as 1, 2, 5, 10, 20 is."""
        listed = self.lists.get(index)
        if listed is None or len(listed) < 3 or listed[0] <= 0:
            return False
        gaps, ratios = np.diff(listed), np.diff(np.log(listed))
        return bool(ratios.std() / ratios.mean() < 0.7 * gaps.std() / gaps.mean())

    def ranks(self, x: Array) -> Array:
        """(..., n): of the nearest level for a discrete variable; any other keeps its value."""
        ranks = np.where(self.is_whole, np.round(x), x)
        for index, listed in self.lists.items():
            ranks[..., index] = np.searchsorted(listed[:-1] / 2 + listed[1:] / 2, x[..., index])
        return ranks

    def at(self, ranks: Array) -> Array:
        """The inverse of `ranks`. A rank beyond a list gives its end."""
        x = ranks + 0.0
        for index, listed in self.lists.items():
            x[..., index] = listed.take(ranks[..., index].astype(int), mode="clip")
        return x

    def round(self, x: Array) -> Array:
        return self.at(self.ranks(x))


def read_levels(n: int, integrality: Any = None, values: Any = None, categorical: Any = None) -> Levels:
    """The levels that the optimizer's arguments of these names describe. ValueError says what is wrong."""
    try:
        flags = np.broadcast_to(np.array(False if integrality is None else integrality, dtype=float), n)
        if not np.isin(flags, (0, 1)).all():
            raise ValueError
    except (TypeError, ValueError):
        raise ValueError(
            f"integrality must be true or false, for all or for each of the {n} variables (it is {integrality!r})"
        ) from None
    if not isinstance(values, Mapping | None):
        raise ValueError(f"values must map the index of a variable to its numbers (it is {values!r})")
    if categorical is not None and np.ndim(categorical) != 1:
        raise ValueError(f"categorical must be a list of the indices of variables (it is {categorical!r})")
    chosen = [_index("categorical", each, n) for each in (() if categorical is None else categorical)]
    is_categorical = np.isin(np.arange(n), chosen)
    lists = {_index("values", index, n): _listed(index, numbers) for index, numbers in (values or {}).items()}
    is_whole = (flags == 1) | is_categorical
    for index, listed in lists.items():
        if is_categorical[index]:
            raise ValueError(f"variable {index} is both categorical and in values; a categorical one takes its bounds")
        if is_whole[index] and (listed % 1).any():
            raise ValueError(f"values[{index}] must be whole numbers, since integrality[{index}] is true")
        is_whole[index] = False
    return Levels(is_whole, is_categorical, lists)


def _index(argument: str, index: Any, n: int) -> int:
    if not isinstance(index, Integral) or isinstance(index, bool) or not 0 <= int(index) < n:
        raise ValueError(f"{argument}: {index!r} is not the index of a variable, from 0 to {n - 1}")
    return int(index)


def _listed(index: int, numbers: Any) -> Array:
    try:
        listed = np.array(list(numbers), dtype=float)
        if isinstance(numbers, str) or listed.ndim != 1 or not listed.size or not np.isfinite(listed).all():
            raise ValueError
    except (TypeError, ValueError):
        raise ValueError(f"values[{index}] must be a list of finite numbers (it is {numbers!r})") from None
    return np.unique(listed)
