"""For least squares: the best run beside the measurements, and its residuals."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

from rsdist.method.arrays import Array
from rsdist.problem.cases import unqualified
from rsdist.problem.expressions import Expression
from rsdist.problem.goal import ExpressionGoal, sum_of_squares
from rsdist.problem.residuals import residual_sides, sample_places
from rsdist.problem.values import Undefined, Value
from rsdist.report.canvas import BLUE, GREY, HALF, Chart, drawing, fit_x, fit_y, is_crowded, spans_decades
from rsdist.report.text import number
from rsdist.store.records import Run
from rsdist.study.model import Study
from rsdist.timestamps import as_text

_SECONDS_PER_DAY = 86400
_MOST_TERMS = 40  # that get charts; of more, those that fit worst
_MOST_ROWS = 10  # of groups, and of observations
_UNEVEN_STEPS = 20.0  # the last steps over the first, where a log axis spreads the places better


class Abscissa(NamedTuple):
    """What a vector is plotted against."""

    label: str
    values: Array
    is_time: bool = False  # seconds since 1970


class Comparison(NamedTuple):
    """One term of `least_squares`, in one case."""

    term: Expression
    residuals: Array
    abscissa: Abscissa | None
    simulated: Array | None = None  # None where the term does not show what is compared with what
    measured: Array | None = None

    @property
    def root_mean_square(self) -> float:
        return float(np.sqrt(np.nanmean(self.residuals**2)))


def compare(study: Study, run: Run) -> list[Comparison]:
    goal, comparisons = study.goal, []
    values = goal.values_at(run.parameters, run.outcome.packed)
    for term in goal.terms:
        residuals = np.atleast_1d(term.evaluate(values))
        abscissa = abscissa_of(goal, term, values, residuals.size) if residuals.size > 1 else None
        comparisons.append(Comparison(term, residuals, abscissa, *residual_sides(term, goal.data, values) or ()))
    return comparisons


def shares_of_misfit(study: Study, run: Run) -> list[tuple[str, int, float]]:
    """Each group's name, number of residuals and share of the objective; the largest first, and the smallest joined."""
    goal = study.goal
    groups = [
        (name, values.size, sum_of_squares(values if is_prior else goal.fit.softened(values)))
        for name, values, is_prior in goal.residual_groups(run.parameters, run.outcome.packed)
    ]
    groups.sort(key=lambda each: -each[2])
    if len(rest := groups[_MOST_ROWS:]) > 1:
        groups[_MOST_ROWS:] = [(f"{len(rest)} more", sum(each[1] for each in rest), sum(each[2] for each in rest))]
    total = sum(each[2] for each in groups) or 1.0
    return [(name, count, misfit / total) for name, count, misfit in groups]


def worst_observations(comparisons: list[Comparison]) -> list[tuple[str, str, float]]:
    """The term, the place and the residual of each. There are none if no term is a vector."""
    found = []
    for term, residuals, abscissa, *_ in comparisons if any(each.residuals.size > 1 for each in comparisons) else ():
        for index in np.argsort(-abs(residuals))[:_MOST_ROWS]:  # gaps come last
            place = f"entry {index}" if residuals.size > 1 else ""
            if abscissa and not np.isnan(at := float(abscissa.values[index])):
                place = as_text(at) if abscissa.is_time else f"{abscissa.label} = {number(at, 5)}"
            if not np.isnan(residuals[index]):
                found.append((term.label, place, float(residuals[index])))
    return sorted(found, key=lambda each: -abs(each[2]))[:_MOST_ROWS]


def fit_charts(comparisons: list[Comparison]) -> list[Chart]:
    """The fit and the residuals of each term that is a vector."""
    vectors = [each for each in comparisons if each.residuals.size > 1 and not np.isnan(each.residuals).all()]
    is_selection = len(vectors) > _MOST_TERMS
    if is_selection:
        vectors = sorted(vectors, key=lambda each: -each.root_mean_square)[:_MOST_TERMS]
    charts = [chart for each in vectors for chart in _charts_of(each)]
    if is_selection:
        charts[0].note = f"only the {_MOST_TERMS} that fit worst are shown, the worst first"
    return charts


def _charts_of(comparison: Comparison) -> Iterator[Chart]:
    term, residuals, abscissa, simulated, measured = comparison
    crowded = is_crowded(residuals.size)
    if simulated is not None and measured is not None:
        title = "The fit" if term.case is None else f"The fit in case {term.case}"
        chart = Chart(title, legend=[("line", "best run"), ("data", "data")])
        with plot(chart, abscissa, residuals.size) as (axes, x):
            both = np.concatenate([simulated, measured])
            both = both[~np.isnan(both)]
            limits = fit_y(axes, both, log=spans_decades(both) and both.min() > 0)
            style: Any = {"markerfacecolor": "none", "markersize": 5 if residuals.size < 100 else 2}
            axes.plot(x, np.clip(measured, *limits), "o", color=GREY, rasterized=crowded, **style)
            order = np.argsort(x, kind="stable")
            axes.plot(x[order], np.clip(simulated, *limits)[order], color=BLUE, linewidth=1.4, rasterized=crowded)
        yield chart
    chart = Chart(f"Residuals: {term.label}", f"root mean square {number(comparison.root_mean_square, 3)}")
    with plot(chart, abscissa, residuals.size) as (axes, x):
        limits = fit_y(axes, np.nan_to_num(np.append(residuals, -residuals)))
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.plot(x, np.clip(residuals, *limits), "o", color=BLUE, markersize=1 if crowded else 3, rasterized=crowded)
    yield chart


@contextmanager
def plot(chart: Chart, abscissa: Abscissa | None, size: int) -> Iterator[tuple[Axes, Array]]:
    """Axes to draw on, and the x of each entry."""
    label, x, is_time = abscissa or ("entry, from 0", np.arange(float(size)), False)
    with drawing(chart, HALF, 2.6, label, None if abscissa else x) as axes:
        if is_time:
            locator = dates.AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        elif abscissa and _needs_log_axis(x):
            fit_x(axes, x[~np.isnan(x)], log=True)
        yield axes, x / _SECONDS_PER_DAY if is_time else x  # Matplotlib counts days since 1970


def _needs_log_axis(places: Array) -> bool:
    """Whether they crowd near 0, as the times of a pumping test or the frequencies of a sweep do."""
    places = np.unique(places[~np.isnan(places)])
    if len(places) < 4 or places[0] <= 0:
        return False
    steps = np.diff(places)
    first, last = (np.median(each) for each in np.array_split(steps, 3)[::2])
    return bool(places[-1] > 100 * places[0] and last > _UNEVEN_STEPS * first)


def abscissa_of(goal: ExpressionGoal, term: Expression, values: Mapping[str, Value], size: int) -> Abscissa | None:
    """The places at which the term interpolates, or else its case's time stamps.

    Failing that, data that rise or fall throughout and that no expression uses, such as a voltage.
    """
    for places in sample_places(term):
        with suppress(Undefined):
            if (vector := np.atleast_1d(places.evaluate(values))).size == size and places.names:
                # Not (t - t[0]) / 3600, which is made of time stamps but is none.
                name = places.names[0]
                is_as_read = bool(np.isin(vector[~np.isnan(vector)], values[name]).all())
                is_time = name in goal.times and bool(np.isin(vector, goal.data[name]).any())
                return Abscissa(unqualified(name) if is_as_read else places.formula, vector, is_time)
    for name in sorted(goal.data, key=lambda name: name not in goal.times):
        case, _, label = name.rpartition(".")
        if case in ("", term.case) and (vector := np.atleast_1d(goal.data[name])).size == size:
            is_monotonic = abs(np.sign(np.diff(vector)).sum()) == size - 1
            if name in goal.times or (is_monotonic and name not in goal.names):
                return Abscissa(label, vector, name in goal.times)
    return None
