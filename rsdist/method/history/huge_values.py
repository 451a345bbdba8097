"""Values that are out of all proportion to the other runs', such as a penalty of 1e30 or a code for "no data".

One of them swamps every model that it enters, so its run counts as failed. Size alone does not tell: an honest
objective may span 40 decades. What tells is a wide gap between the value and all those that the first runs lead up
to. The runs are judged anew as more arrive, so an honest value counts again once others have filled that gap.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from rsdist.method.arrays import Array

FILL_VALUE = 1e20  # the usual codes, such as 1e30 and NetCDF's 9.96921e36, lie above this
_FILLS = (9.96921e36, 3.4028235e38)  # NetCDF's, and the largest number in single precision
_OVERFLOWING = 1e100  # huge whatever the other runs give, since sums of its powers overflow
_GAP = 1e6  # a factor. From here on, a huge first value makes the stopping test take any gain for negligible
_FIRST_VALUES = 5  # distinct ones, whose median is the usual size: it takes three codes among them to mislead it
_FEWEST_FOR_MEDIAN = 3


class HugeValue(NamedTuple):
    role: str  # "objective", "residual" or "constraint"
    value: float  # as the optimizer is told it


class HugeValues:
    """Takes the results of runs one by one, and finds those that have a huge value."""

    def __init__(self) -> None:
        self._series: dict[tuple[str, int], _Series] = {}

    def add(self, run: int, values: float | Array, constraints: Array, *, are_residuals: bool) -> None:
        """Of the residuals, and of the constraints, the one of the largest size stands for all."""
        if are_residuals:
            self._add(run, "residual", 0, extreme(np.asarray(values)))
        else:
            for index, value in enumerate(np.ravel(values).tolist()):
                self._add(run, "objective", index, value)
        if constraints.size:
            self._add(run, "constraint", 0, extreme(constraints))

    def _add(self, run: int, role: str, index: int, value: float) -> None:
        if (role, index) not in self._series:
            self._series[role, index] = _Series(role)
        self._series[role, index].add(run, value)

    def found(self) -> dict[int, HugeValue]:
        """By the number under which each run was added."""
        series = reversed(self._series.items())  # an objective is named before a constraint
        return {run: HugeValue(role, value) for (role, _), each in series for run, value in each.huge().items()}


class _Series:
    """One quantity, run by run."""

    def __init__(self, role: str) -> None:
        self._role = role
        self._values: dict[int, float] = {}
        self._first_sizes: list[float] = []
        self._largest = 0.0

    def add(self, run: int, value: float) -> None:
        self._values[run], size = value, abs(value)
        self._largest = max(self._largest, size)
        if len(self._first_sizes) < _FIRST_VALUES and 0 < size < _OVERFLOWING and size not in self._first_sizes:
            self._first_sizes = sorted([*self._first_sizes, size])

    def huge(self) -> dict[int, float]:
        # A size below 1 counts as 1, since a value near 0 says nothing of the unit.
        usual = max(self._first_sizes[(len(self._first_sizes) - 1) // 2], 1) if self._first_sizes else 1
        if self._largest < min(_GAP * usual, _OVERFLOWING):
            return {}
        sizes = np.sort(np.maximum(np.abs([usual, *self._values.values()]), usual))
        least = sizes[1:][sizes[1:] / _GAP >= sizes[:-1]].min(initial=_OVERFLOWING)
        if len(self._first_sizes) < _FEWEST_FOR_MEDIAN:
            least = max(least, FILL_VALUE)
        beyond = {run: value for run, value in self._values.items() if abs(value) >= least}
        codes = _codes_among(list(beyond.values()), usual)
        return {run: value for run, value in beyond.items() if value in codes or self._is_of_no_use(value)}

    def _is_of_no_use(self, value: float) -> bool:
        """Even if it is honest. An objective's model has a warp for such values, and a low one may be the answer."""
        return abs(value) >= _OVERFLOWING or self._role == "residual" or (self._role == "constraint" and value > 0)


def _codes_among(values: list[float], usual: float) -> set[float]:
    """Those that look made up: round or repeated. So does a vast low one with no company, which must not win."""
    counts = Counter(values)
    codes = {value for value, count in counts.items() if count > 1 or _is_round(abs(value))}
    lows = {value for value in counts.keys() - codes if value < 0}
    return codes | lows if len(lows) == 1 and -min(lows) >= FILL_VALUE * usual else codes


def _is_round(size: float) -> bool:
    """Such as 1e10, 999999999 or a format's own fill value, even with an ordinary value added."""
    return any(math.isclose(size, each, rel_tol=1 / _GAP) for each in (float(f"{size:.0e}"), *_FILLS))


def extreme(values: Array) -> float:
    """The entry of the largest size."""
    return float(values[abs(values).argmax()])
