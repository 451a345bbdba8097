"""Recognizing the last printed digit of an output from its values alone."""

import numpy as np

from rsdist.method.arrays import Array, Mask

_LEVELS = 5  # distinct values; their three ratios of gaps are all but never whole by chance
_AT_ONCE = 200  # columns; a fit may have 200,000
_DIVISIONS = np.arange(1, 101)[:, None]


def digit_spacing(values: Array) -> float:
    """The spacing of the lattice on which the lowest values lie, or 0 if they lie on none."""
    return float(digit_spacings(values[:, None] - values.min(initial=np.inf))[0])


def digit_spacings(changes: Array) -> Array:
    """For each column: the spacing of the lattice on which the values nearest to 0 lie, or 0 if they lie on none.

    Counting decimal digits would miss an output that was scaled or shifted after it was printed.
    """
    if len(changes) < _LEVELS:
        return np.zeros(changes.shape[1])
    ordered = np.sort(changes, axis=0)
    ordered[1:][ordered[1:] == ordered[:-1]] = np.nan
    nearest = np.take_along_axis(ordered, np.argsort(abs(ordered), axis=0)[:_LEVELS], axis=0)
    gaps = np.diff(np.sort(nearest, axis=0), axis=0)
    ratios, divisions = gaps / gaps.min(axis=0), np.zeros(changes.shape[1])
    for first in range(0, len(divisions), _AT_ONCE):
        some = ratios[:, first : first + _AT_ONCE]
        largest = _DIVISIONS * some.max(axis=0)
        fits = _is_whole(largest) & (largest < 1e5)
        rows, columns = np.nonzero(fits)
        fits[rows, columns] = _is_whole((rows + 1) * some[:, columns]).all(axis=0)
        divisions[first : first + _AT_ONCE] = (1 + fits.argmax(axis=0)) * fits.any(axis=0)
    return np.where(divisions > 0, gaps.min(axis=0) / np.maximum(divisions, 1), 0)


def _is_whole(values: Array) -> Mask:
    return np.asarray(abs(values - values.round()) < 1e-5)
