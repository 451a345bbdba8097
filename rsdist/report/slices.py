"""Slices through the model of the whole box."""

import numpy as np

from rsdist.analysis.box import BoxAnalysis
from rsdist.controller.status import Best
from rsdist.report.canvas import BLUE, ORANGE, PALE, THIRD, Chart, dots, drawing, fit_y, spans_decades
from rsdist.study.model import Study

_MOST_SLICES = 12


def slice_charts(study: Study, box: BoxAnalysis, best: Best | None) -> list[Chart]:
    """For the parameters that matter most, all on one scale so that they can be compared."""
    charts, slices = [], dict(list(box.slices.items())[:_MOST_SLICES])
    objectives = np.ravel([each.objective for each in slices.values()])
    scales = {parameter.name: parameter.scale for parameter in study.parameters}
    for name, line in slices.items():
        charts.append(Chart(name))
        with drawing(charts[-1], THIRD, 1.9, "") as axes:
            axes.set_xscale(scales[name])
            axes.set_xlim(line.values[0], line.values[-1])
            low, high = fit_y(
                axes, np.append(objectives, [best.objective] if best else []), log=spans_decades(objectives)
            )
            axes.fill_between(line.values, *np.clip(line.band, low, high).T, color=PALE, alpha=0.4, linewidth=0)
            axes.plot(line.values, line.objective, color=BLUE)
            if best:
                dots(axes, np.array([best.parameters[name]]), np.array([best.objective]), ORANGE)
    return charts
