"""The charts of `rsdist sweep`: the objective along one parameter, with a line for each value of a second."""

import matplotlib
import numpy as np
from matplotlib.colors import to_hex

from rsdist.controller.commands import located
from rsdist.controller.evaluations import Evaluation
from rsdist.controller.view import View
from rsdist.report.canvas import BLUE, HALF, ORANGE, RED, Chart, dots, drawing, fit_x, fit_y, spans_decades
from rsdist.report.levels import label_levels
from rsdist.report.text import value_text
from rsdist.store.records import WantedPoint

_MOST_SWEEPS = 12  # of more, the latest
_MOST_LEVELS = 7  # that are labelled on an axis, or in a legend


def results_at(view: View, points: list[WantedPoint]) -> list[Evaluation]:
    """Of those that have one, each once."""
    places = dict.fromkeys(located(points, view.study.problem))
    return [found for point, fidelity in places if (found := view.evaluations.levels[fidelity].at(point))]


def sweep_charts(view: View) -> list[Chart]:
    charts = []
    for names, points in view.store.contents.sweeps[-_MOST_SWEEPS:]:
        runs = results_at(view, points)
        if any(each.failure is None for each in runs):
            charts += [_chart(view, names, runs, index) for index in range(len(view.study.problem.objective_names))]
    return charts


def _chart(view: View, names: list[str], runs: list[Evaluation], objective: int) -> Chart:
    problem = view.study.problem
    along, *across = (view.study.parameters[problem.names.index(name)] for name in names)
    x = np.array([along.encode(each.run.parameters[along.name]) for each in runs])
    y = np.array([np.nan if each.failure is not None else each.objectives[objective] for each in runs])
    lines = np.array([across[0].encode(each.run.parameters[names[1]]) if across else 0 for each in runs])
    failed, feasible, levels = np.isnan(y), np.array([each.feasible for each in runs]), np.unique(lines)
    chart = Chart(problem.objective_names[objective], f"along {along.name}")
    chart.note += f", for each {names[1]}" if across else ""
    chart.note += f", at the fidelity {runs[0].run.fidelity}" if runs[0].run.fidelity else ""
    chart.legend = [("ring", "infeasible")] * bool((~feasible & ~failed).any()) + [("cross", "failed")] * any(failed)
    colours = map(to_hex, matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(levels)))) if across else [BLUE]
    labelled = levels[np.linspace(0, len(levels) - 1, _MOST_LEVELS).round().astype(int)]
    with drawing(chart, HALF, 2.7, "") as axes:
        fit_x(axes, x, log=along.scale == "log")
        top = fit_y(axes, y[~failed], log=spans_decades(y[~failed]))[1]
        if along.is_discrete:
            label_levels(axes.xaxis, along, x, _MOST_LEVELS)
        for level, colour in zip(levels.tolist(), colours, strict=True):
            rows = np.flatnonzero(lines == level)[np.argsort(x[lines == level])]
            label = value_text(across[0].decode(level)) if across and level in labelled else None
            style = "-" if along.is_ordered else ":"
            axes.plot(x[rows], y[rows], style, color=colour, linewidth=1.2, label=label and f" {label}")
            dots(axes, x[rows[feasible[rows]]], y[rows[feasible[rows]]], colour)
        dots(axes, x[~feasible & ~failed], y[~feasible & ~failed], ORANGE, hollow=True)
        dots(axes, x[failed], np.full(failed.sum(), top), RED, "x")
        if across:
            axes.legend(fontsize=7, ncols=2)
    return chart
