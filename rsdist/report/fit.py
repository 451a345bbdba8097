"""For least squares: the best run beside the measurements, and its residuals."""

from typing import NamedTuple

import numpy as np

from rsdist.method.arrays import Array
from rsdist.problem.residuals import residual_sides
from rsdist.report.canvas import BLUE, GREY, HALF, Chart, drawing, fit_y, is_crowded, spans_decades
from rsdist.report.text import number
from rsdist.store.records import Run
from rsdist.study.model import Study


class Comparison(NamedTuple):
    """One term of `least_squares`."""

    text: str
    residuals: Array
    simulated: Array | None = None  # None where the term does not show what is compared with what
    measured: Array | None = None


def compare(study: Study, run: Run) -> list[Comparison]:
    goal = study.goal
    values = goal.values_at(run.parameters, run.outcome.outputs)
    return [
        Comparison(term.text, np.atleast_1d(term.evaluate(values)), *residual_sides(term, goal.data, values) or ())
        for term in goal.terms
    ]


def fit_charts(study: Study, comparisons: list[Comparison]) -> list[Chart]:
    """The fit and the residuals of each term that is a vector."""
    charts = []
    for each in comparisons:
        size = each.residuals.size
        if size == 1 or np.isnan(each.residuals).all():
            continue
        column = _abscissa(study, size)
        label, x = (column, study.goal.data[column]) if column else ("entry, from 0", np.arange(float(size)))
        counts, crowded = None if column else x, is_crowded(size)
        if each.simulated is not None and each.measured is not None:
            charts.append(Chart("The fit", legend=[("line", "best run"), ("data", "data")]))
            with drawing(charts[-1], HALF, 2.6, label, counts) as axes:
                both = np.concatenate([each.simulated, each.measured])
                both = both[~np.isnan(both)]
                limits = fit_y(axes, both, log=spans_decades(both) and both.min() > 0)
                measured, diameter = np.clip(each.measured, *limits), 5 if size < 100 else 2
                axes.plot(x, measured, "o", color=GREY, markerfacecolor="none", markersize=diameter, rasterized=crowded)
                axes.plot(x, np.clip(each.simulated, *limits), color=BLUE, linewidth=1.4)
        rms = number(float(np.sqrt(np.nanmean(each.residuals**2))), 3)
        charts.append(Chart(f"Residuals: {each.text}", f"root mean square {rms}"))
        with drawing(charts[-1], HALF, 2.6, label, counts) as axes:
            limits = fit_y(axes, np.nan_to_num(np.append(each.residuals, -each.residuals)))
            axes.axhline(0, color=GREY, linewidth=0.8)
            axes.plot(x, np.clip(each.residuals, *limits), "o", color=BLUE, markersize=3, rasterized=crowded)
    return charts


def _abscissa(study: Study, size: int) -> str | None:
    """The column of data to plot against, such as time: it rises or falls throughout, and no expression uses it."""
    for name, vector in study.goal.data.items():
        if name not in study.goal.names and vector.size == size and abs(np.sign(np.diff(vector)).sum()) == size - 1:
            return name
    return None
