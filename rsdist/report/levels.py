"""Axes for discrete parameters: ticks at values that they can take, with the user's words for them."""

import math

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import NullLocator

from rsdist.method.arrays import Array
from rsdist.problem.kinds import Parameter
from rsdist.report.text import value_text

_LONGEST_LABEL = 14
_INCHES_PER_LETTER = 0.07


def label_levels(axis: Axis, parameter: Parameter, entries: Array, most: int) -> None:
    """Put at most `most` ticks among these entries of the optimizer's vector, with room between them."""
    entries = np.unique(entries)
    places = np.log(entries) if axis.get_scale() == "log" and entries[0] > 0 else entries
    room, last = np.ptp(places) / most, -math.inf
    ticks: list[float] = []
    for entry, place in zip(entries.tolist(), places, strict=True):
        if place - last >= room:
            ticks, last = [*ticks, entry], place
    axis.set_ticks(ticks, [_label(parameter, each) for each in ticks])
    axis.set_minor_locator(NullLocator())


def label_width(parameter: Parameter, entries: Array) -> float:
    """The width of the widest label, in inches."""
    return _INCHES_PER_LETTER * max(len(_label(parameter, each)) for each in np.unique(entries).tolist())


def _label(parameter: Parameter, entry: float) -> str:
    text = value_text(parameter.decode(entry))
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 5]}\u2026{text[-4:]}"
