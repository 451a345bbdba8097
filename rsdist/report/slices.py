"""Slices through the model of the whole box."""

import numpy as np

from rsdist.analysis.box import BoxAnalysis, Slice
from rsdist.controller.status import Best
from rsdist.method.arrays import Array
from rsdist.method.geometry.levels import MAX_CHOICES
from rsdist.problem.kinds import Parameter
from rsdist.report.canvas import BLUE, ORANGE, PALE, THIRD, Chart, dots, drawing, fit_x, fit_y, spans_decades
from rsdist.report.levels import label_levels, label_width
from rsdist.study.model import Study

_MOST_SLICES = 12
_AXIS_INCHES = 2.0  # between the first value and the last


def slice_charts(study: Study, box: BoxAnalysis, best: Best | None) -> list[Chart]:
    """A chart for each of the parameters that matter most, all on one scale so that they can be compared."""
    charts, slices = [], dict(list(box.slices.items())[:_MOST_SLICES])
    objectives = np.ravel([each.objective for each in slices.values()])
    parameters = {parameter.name: parameter for parameter in study.parameters}
    for name, line in slices.items():
        parameter = parameters[name]
        charts.append(Chart(name))
        shown = np.append(objectives, [best.objective] if best else [])
        if not parameter.is_ordered:
            _draw_choices(charts[-1], parameter, line, shown, best)
            continue
        with drawing(charts[-1], THIRD, 1.9, "") as axes:
            fit_x(axes, line.values, log=parameter.scale == "log", ticks=4)
            limits = fit_y(axes, shown, log=spans_decades(objectives))
            band = np.clip(line.band, *limits).T
            if parameter.is_discrete:  # there is nothing between its values, so no line joins them
                axes.vlines(line.values, *band, color=PALE, linewidth=2)
                dots(axes, line.values, line.objective, BLUE)
                room = _AXIS_INCHES / (label_width(parameter, line.values) + 0.05)
                label_levels(axes.xaxis, parameter, line.values, max(int(room), 1))
            else:
                axes.set_xlim(line.values[0], line.values[-1])
                axes.fill_between(line.values, *band, color=PALE, alpha=0.4, linewidth=0)
                axes.plot(line.values, line.objective, color=BLUE)
            if best:
                dots(axes, np.array([parameter.encode(best.parameters[name])]), np.array([best.objective]), ORANGE)
    return charts


def _draw_choices(chart: Chart, parameter: Parameter, line: Slice, shown: Array, best: Best | None) -> None:
    """A line for each, since every choice needs its name."""
    count = len(np.unique(line.values))
    height, margin = max(1.9, 0.55 + 0.16 * count), 0.15 + label_width(parameter, line.values)
    with drawing(chart, THIRD, height, "", margin=margin) as axes:
        limits = fit_x(axes, shown, log=spans_decades(shown))
        axes.hlines(line.values, *np.clip(line.band, *limits).T, color=PALE, linewidth=2)
        dots(axes, line.objective, line.values, BLUE)
        axes.set_ylim(line.values.max() + 0.5, line.values.min() - 0.5)
        label_levels(axes.yaxis, parameter, line.values, MAX_CHOICES)
        if best:
            choice = parameter.encode(best.parameters[parameter.name])
            dots(axes, np.array([best.objective]), np.array([choice]), ORANGE)
