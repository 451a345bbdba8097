"""Matplotlib figures as SVG inside the page, in one style."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from rsdist.method.arrays import Array

BLUE, PALE, ORANGE, RED, GREY, BLACK = "#1d5fb4", "#8fb2de", "#dd8a1e", "#c9352b", "#687385", "#000000"
WIDE, HALF, THIRD = 10.8, 5.3, 3.5  # inches, for the page's grid

_MOST_SHAPES = 1500  # more are drawn as one picture, or the browser would crawl
_HUGE = 1e150  # Matplotlib's own arithmetic overflows near the largest float
_STYLE: Any = ["default", Path(__file__).with_name("charts.mplstyle")]


class Mark(NamedTuple):
    """A run in a chart that shows a text when it is pointed at."""

    run: int
    left: float  # as shares of the picture's width and height
    top: float
    tip: str


@dataclass
class Chart:
    """One figure of the page. Its title and legend are HTML around the picture, where the template escapes them."""

    title: str
    note: str = ""
    svg: str = ""
    legend: list[tuple[str, str]] = field(default_factory=list)  # the class of a swatch, and its meaning
    marks: list[Mark] = field(default_factory=list)


@contextmanager
def drawing(
    chart: Chart, width: float, height: float, x_label: str, counts: Array | None = None, margin: float = 0.8
) -> Iterator[Axes]:
    """Give axes to draw on, and then store the picture in `chart.svg`. The user's matplotlibrc is ignored.

    With `counts`, the x axis spans these whole numbers, and has its ticks at whole numbers.
    """
    with matplotlib.style.context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
        figure = Figure(figsize=(width, height))
        axes = figure.add_axes((margin / width, 0.45 / height, 1 - (margin + 0.15) / width, 1 - 0.55 / height))
        axes.set_xlabel(x_label)
        if counts is not None:
            pad = max(0.5, (counts[-1] - counts[0]) / 50)
            axes.set_xlim(counts[0] - pad, counts[-1] + pad)
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
        yield axes
        text = io.StringIO()
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(text, format="svg", dpi=150, transparent=True, metadata=metadata)
    # Inside HTML it needs neither the XML prologue nor the namespaces.
    _, _, body = text.getvalue().partition("<svg")[2].partition(">")
    chart.svg = f'<svg role="img" viewBox="0 0 {72 * width:g} {72 * height:g}">{body}'


def dots(axes: Axes, x: Array, y: Array, colour: str, marker: str = "o", *, hollow: bool = False) -> None:
    style: Any = {"markersize": 3.6, "markeredgewidth": 0.9, "markerfacecolor": "none" if hollow else colour}
    if len(x):
        axes.plot(x, y, marker, color=colour, clip_on=False, rasterized=is_crowded(len(x)), **style)


def is_crowded(count: int) -> bool:
    return count > _MOST_SHAPES


def spans_decades(values: Array) -> bool:
    """Whether a log scale suits the values: none is negative, and they differ by more than a factor of 1,000."""
    positive = values[values > 0]
    return bool(positive.size and values.min() >= 0 and positive.max() / 1e3 > positive.min())


def fit_y(axes: Axes, values: Array, *, log: bool = False, ticks: int = 5) -> tuple[float, float]:
    """Set the y axis's scale, limits and ticks to show `values`, and return the limits."""
    axes.set_yscale("log" if log else "linear")
    return axes.set_ylim(_fit(axes.yaxis, values, log, ticks))


def fit_x(axes: Axes, values: Array, *, log: bool = False, ticks: int = 6) -> tuple[float, float]:
    axes.set_xscale("log" if log else "linear")
    return axes.set_xlim(_fit(axes.xaxis, values, log, ticks))


def _fit(axis: Axis, values: Array, log: bool, ticks: int) -> tuple[float, float]:
    values = np.clip(values[values > 0], 1 / _HUGE, _HUGE) if log else np.clip(values, -_HUGE, _HUGE)
    values = np.log10(values) if log else values
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    pad = max(0.06 * (high - low), 1e-9 * abs(high)) if high > low else 0.05 * abs(high) or 0.5
    limits = (10 ** (low - pad), 10 ** (high + pad)) if log else (low - pad, high + pad)
    if log and high - low > 0.7:
        axis.set_major_locator(LogLocator(subs=(1,) if high - low > 2 else (1, 2, 5), numticks=7))
    else:
        axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
    digits = max(4, 3 + math.ceil(math.log10(max(map(abs, limits)) / (limits[1] - limits[0]))))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value + 0.0:.{digits}g}"))
    axis.set_minor_locator(NullLocator())
    return limits
