"""Recognizing the last printed digit of an output from its values alone."""

import numpy as np

from rsdist.method.arrays import Array

_LEVELS = 5
_DIVISIONS = np.arange(1, 101)[:, None]


def digit_spacing(values: Array) -> float:
    """The spacing of the lattice on which the lowest values lie, or 0 if they lie on none.

    Counting decimal digits would miss an output that was scaled or shifted after it was printed.
    """
    gaps = np.diff(np.unique(values)[:_LEVELS])
    if len(gaps) < _LEVELS - 1:
        return 0.0
    multiples = _DIVISIONS * (gaps / gaps.min())
    fits = (abs(multiples - multiples.round()) < 1e-5).all(axis=1) & (multiples.max(axis=1) < 1e5)
    return float(gaps.min() / _DIVISIONS[fits.argmax(), 0]) if fits.any() else 0.0
