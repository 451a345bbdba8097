"""Charts of how the search went: the objective, the parameters and the constraints, run by run."""

import math

import numpy as np
from matplotlib.axes import Axes

from rsdist.controller.view import View
from rsdist.method.arrays import Array
from rsdist.report.canvas import (
    BLACK,
    BLUE,
    GREY,
    HALF,
    ORANGE,
    PALE,
    RED,
    THIRD,
    Chart,
    dots,
    drawing,
    fit_y,
    spans_decades,
)
from rsdist.report.levels import label_levels, label_width
from rsdist.report.sweeps import results_at
from rsdist.report.text import value_text
from rsdist.report.timeline import TimeAxis

_MOST_LEVELS = 9  # that are labelled on an axis
_IN_VIEW = 0.9  # of the runs, on a linear scale; one wild value must not flatten all the others


class ProgressCharts:
    """Draws one value for each run, in the order in which the runs finished.

    All these charts mark a run in the same way (feasible, infeasible, failed, or off the scale), and join with a
    stepped line the runs that were the best so far. With several objectives there is no such line, and the runs on the
    front stand out instead.
    """

    def __init__(self, view: View, time_axis: TimeAxis) -> None:
        self._study, self._time_axis = view.study, time_axis
        self._runs = list(view.evaluations.by_number.values())
        self._x_label = f"finished {view.study.cases.short_noun}s"
        self._counts = np.arange(1.0, len(self._runs) + 1)
        self._objective = np.array([each.objective for each in self._runs])
        self._failed = np.array([each.failure is not None for each in self._runs])
        self._feasible = np.array([each.feasible for each in self._runs])
        cost = np.where(self._feasible, view.study.goal.ranking.cost(self._objective), np.inf)
        is_best_so_far = cost < np.minimum.accumulate([np.inf, *cost[:-1]])
        self._best_so_far = np.flatnonzero(is_best_so_far & (not view.study.problem.has_front))
        self._on_front = np.array([each.run.number in view.status.front_runs for each in self._runs], dtype=bool)
        tried = {each.run.number for each in results_at(view, view.store.contents.tried)}
        self._of_user = np.array([each.run.number in tried for each in self._runs], dtype=bool)

    def legend(self) -> list[tuple[str, str]]:
        legend = [("line", "best so far")] * bool(self._best_so_far.size)
        legend += [("design", "front")] * bool(self._on_front.any()) + [("dot", "run")]
        legend += [("ring", "infeasible")] * bool((~self._feasible & ~self._failed).any())
        legend += [("plus", "your point")] * bool(self._of_user.any())
        return legend + [("cross", "failed")] * bool(self._failed.any())

    def convergence(self) -> list[Chart]:
        by_run, by_time = Chart("Against runs", legend=self.legend()), Chart("Against time")
        with drawing(by_run, HALF, 2.7, self._x_label, self._counts) as axes:
            if self._draw_objective(axes, self._counts):
                by_run.legend.append(("beyond", "off the scale"))
        with drawing(by_time, HALF, 2.7, self._time_axis.label) as axes:
            axes.set_xlim(-0.02 * self._time_axis.end, 1.02 * self._time_axis.end)
            times = np.maximum.accumulate([self._time_axis.finish_of(each.run) for each in self._runs])
            self._draw_objective(axes, times)
        return [by_run, by_time]

    def _draw_objective(self, axes: Axes, x: Array) -> bool:
        values = self._objective[~self._failed]
        log = not self._study.goal.ranking.higher_is_better and spans_decades(values)
        shown = values if log else np.append(_without_outliers(values), self._objective[self._best_so_far])
        return self._draw(axes, x, self._objective, fit_y(axes, shown, log=log))

    def parameters(self) -> list[Chart]:
        charts = []
        for parameter in self._study.free_parameters:
            given = [each.run.parameters[parameter.name] for each in self._runs]
            values = np.array(list(map(parameter.encode, given)))
            notes = [value_text(given[self._best_so_far[-1]])] if self._best_so_far.size else []
            margin = max(0.65, 0.15 + label_width(parameter, values) if parameter.is_discrete else 0)
            charts.append(Chart(parameter.name, ", ".join(notes + ["log scale"] * (parameter.scale == "log"))))
            with drawing(charts[-1], THIRD, 1.9, self._x_label, self._counts, margin=margin) as axes:
                limits = fit_y(axes, values, log=parameter.scale == "log")
                if parameter.is_discrete:
                    label_levels(axes.yaxis, parameter, values, _MOST_LEVELS)
                for bound in (parameter.low, parameter.high) if parameter.is_ordered else ():
                    if limits[0] < bound < limits[1]:
                        axes.axhline(bound, color=GREY, linestyle="--", linewidth=0.8)
                self._draw(axes, self._counts, values, limits)
        return charts

    def constraints(self) -> list[Chart]:
        """A chart for each constraint, of its largest excess in each run."""
        goal, charts = self._study.goal, []
        known = [goal.values_at(each.run.parameters, each.run.outcome.packed) for each in self._runs]
        for constraint in goal.constraints:
            values = np.array([constraint.excess_or(math.nan, each).max() for each in known])
            charts.append(Chart(constraint.text, "on outputs" if constraint.on_outputs else "on parameters"))
            with drawing(charts[-1], HALF, 2.1, self._x_label, self._counts) as axes:
                usual = _without_outliers(values[np.isfinite(values)])
                limits = fit_y(axes, np.concatenate([usual, values[self._best_so_far], [0]]))
                axes.axhspan(0, limits[1], color=ORANGE, alpha=0.08, linewidth=0)
                axes.axhline(0, color=ORANGE, linewidth=0.8)
                self._draw(axes, self._counts, values, limits)
        return charts

    def _draw(self, axes: Axes, x: Array, values: Array, limits: tuple[float, float]) -> bool:
        """Mark the runs, and return whether any is off the scale. A failed run without a value is marked at the top."""
        y = np.clip(np.where(np.isnan(values), math.inf, values), *limits)
        below, above = values < limits[0], values > limits[1]
        inside = ~self._failed & ~below & ~above
        for chosen, colour, hollow in ((self._feasible, PALE, False), (~self._feasible, ORANGE, True)):
            for where, marker in ((inside, "o"), (above & ~self._failed, "^"), (below & ~self._failed, "v")):
                dots(axes, x[chosen & where], y[chosen & where], colour, marker, hollow=hollow)
        dots(axes, x[self._on_front & inside], y[self._on_front & inside], BLUE)
        dots(axes, x[self._of_user], y[self._of_user], BLACK, "+")
        dots(axes, x[self._failed], y[self._failed], RED, "x")
        if self._best_so_far.size:
            steps = np.append(x[self._best_so_far], x[-1]), y[np.append(self._best_so_far, self._best_so_far[-1])]
            axes.step(*steps, where="post", color=BLUE, linewidth=1.6, clip_on=False)
        return bool((below | above).any())


def _without_outliers(values: Array) -> Array:
    if not values.size:
        return values
    low, high = np.quantile(values, 1 - _IN_VIEW, method="higher"), np.quantile(values, _IN_VIEW, method="lower")
    reach = 3 * (high - low) if high > low else np.inf
    return np.asarray(values[(values >= low - reach) & (values <= high + reach)])
