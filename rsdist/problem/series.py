"""Functions of whole vectors: statistics, and the calculus of time series.

NaN in a vector is a gap in the measurements. It stays a gap through arithmetic, and these functions leave it out.
Before any simulation, a study's expressions are tried with NaN for all that is unknown, so no function may raise an
error for the values of a vector that has nothing else.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from rsdist.problem.values import OnlyGaps, ShapeMismatch, Undefined, check_lengths
from rsdist.timestamps import as_text

_UNKNOWN = np.float64(np.nan)
_COVERAGE_TOLERANCE = 1e-6  # of a series' span: its last time may be printed as 4.9999999
_SURELY_TIME_STAMPS = (1e8, 1e10)  # the years 1973 to 2286


def over_entries(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A function that reduces a vector to a number, applied to the entries that are not gaps."""

    def apply(vector: Any) -> Any:
        gaps = np.isnan(vector)
        if not gaps.any():
            return function(vector)
        return _UNKNOWN if gaps.all() else function(vector[~gaps])

    return apply


def position_of(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """For `nanargmin` and `nanargmax`. Gaps count in the position, so that it can index another vector."""
    return lambda vector: _UNKNOWN if np.isnan(vector).all() else np.float64(function(vector))


def count(vector: Any) -> Any:
    return np.float64(np.count_nonzero(~np.isnan(vector)) or vector.size)


def diff(vector: Any) -> Any:
    _check_series("diff", vector)
    return np.diff(vector)


def cumsum(vector: Any) -> Any:
    return np.where(np.isnan(vector), np.nan, np.nancumsum(vector)) if vector.ndim else vector


def corr(first: Any, second: Any) -> Any:
    """Pearson's coefficient."""
    first, second = _complete_pairs("corr", first, second)
    if not first.size:
        return _UNKNOWN
    if np.ptp(first) == 0 or np.ptp(second) == 0:
        raise Undefined("corr has a vector whose entries are all the same")
    return np.corrcoef(first, second)[0, 1]


def trapezoid(heights: Any, positions: Any = None) -> Any:
    """The integral of `heights`, in NumPy's order of the arguments. A straight line bridges a gap."""
    positions = np.arange(float(heights.size)) if positions is None else positions
    heights, positions = _complete_pairs("trapezoid", heights, positions)
    if not heights.size:
        return _UNKNOWN
    _check_order("the second argument of trapezoid(y, x)", positions)
    return np.trapezoid(heights, positions)


def interp(wanted: Any, times: Any, values: Any) -> Any:
    """The series (`times`, `values`) at the `wanted` times, by straight lines. It neither extrapolates nor fills gaps.

    A solver may log one time twice, at an event. The later value then holds from that time on.
    """
    _check_series("interp", times, values)
    times, values = times[~np.isnan(times)], values[~np.isnan(times)]
    if not times.size or np.isnan(wanted).all():
        return wanted * _UNKNOWN
    _check_order("the second argument of interp(wanted, times, values)", times)
    if times[0] > times[-1]:
        times, values = times[::-1], values[::-1]
    first, last, slack = np.nanmin(wanted), np.nanmax(wanted), _COVERAGE_TOLERANCE * (times[-1] - times[0])
    if first < times[0] - slack or last > times[-1] + slack:
        covered, needed = _span(times[0], times[-1]), _span(first, last)
        lacks_year = times[-1] < _SURELY_TIME_STAMPS[0] < first < _SURELY_TIME_STAMPS[1]
        cure = "; if its time stamps have no year, give `year`" if lacks_year else ""
        raise Undefined(f"interp has a series from {covered}, which does not cover {needed}{cure}")
    return np.asarray(np.interp(wanted, times, values))[()]


def where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    check_lengths(condition, chosen, otherwise)
    return np.where(np.isnan(condition), np.nan, np.where(condition == 1, chosen, otherwise))[()]


def select(vector: Any, condition: Any) -> Any:
    """vector[condition]."""
    if not (vector.ndim and condition.ndim):
        raise ShapeMismatch("only a vector can be indexed by a condition, and only by one on a vector")
    check_lengths(vector, condition)
    if np.isnan(condition).all():
        raise OnlyGaps("its condition has only gaps")
    if not (condition == 1).any():
        raise Undefined("no entry meets its condition; sum(where(condition, v, 0)) allows for that")
    return vector[condition == 1]


def _check_series(name: str, *vectors: Any) -> None:
    if any(vector.size < 2 for vector in vectors):
        raise ShapeMismatch(f"{name} needs a vector of at least 2 entries")
    check_lengths(*vectors)


def _complete_pairs(name: str, first: Any, second: Any) -> tuple[Any, Any]:
    _check_series(name, first, second)
    is_complete = ~(np.isnan(first) | np.isnan(second))
    return first[is_complete], second[is_complete]


def _check_order(what: str, positions: Any) -> None:
    steps = np.diff(positions)
    backward = np.flatnonzero(steps * (1 if np.sign(steps).sum() >= 0 else -1) < 0)  # against most of the steps
    if backward.size:
        turn = _span(*positions[backward[0] : backward[0] + 2])
        raise Undefined(f"{what} must rise or fall throughout, but goes from {turn} at entry {backward[0] + 1}")


def _span(*ends: float) -> str:
    low, high = _SURELY_TIME_STAMPS
    stamps = (f" ({as_text(round(end))})" if low < end < high else "" for end in ends)
    return " to ".join(f"{end:.15g}{stamp}" for end, stamp in zip(ends, stamps, strict=True))
