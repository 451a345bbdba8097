"""Charts of the trade-off front: the objectives against each other, the hypervolume, and the parameters along it."""

import math
from itertools import combinations, islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from rsdist.analysis.front import closest_objective, growth
from rsdist.controller.status import Best
from rsdist.controller.view import View
from rsdist.method.arrays import Array
from rsdist.report import wording
from rsdist.report.canvas import BLUE, HALF, ORANGE, THIRD, Chart, Mark, dots, drawing, fit_x, fit_y, is_crowded
from rsdist.report.levels import label_levels, label_width
from rsdist.report.text import number, point

_SHADES = LinearSegmentedColormap.from_list("front", ["#0b2a57", BLUE, "#5fd0c5"])
_BEATEN = "#c4cad4"
_LOG_FROM = 50  # the least ratio of an objective's ends for a log scale
_PRESSED = 0.15  # the share of an axis that is too little for half of the designs
_MOST_MARKS = 6000  # in one group of charts; of a larger front, an even choice can be pointed at
_MOST_PARAMETERS = 12  # in a tip
_LABEL_LENGTH = 40
_TICKS = 8


class FrontCharts:
    """Draws a study's front, which must not be empty. Each design on it can be pointed at."""

    def __init__(self, view: View) -> None:
        self._study, self._evaluations, self._front = view.study, view.evaluations, view.status.front
        self._names = view.study.problem.objective_names
        self._free = view.study.free_parameters
        self._objectives = np.array([list(each.objectives.values()) for each in self._front])
        self._is_log = [suits_log_scale(each) for each in self._objectives.T]
        others = [
            each
            for number, each in view.evaluations.by_number.items()
            if each.failure is None and number not in view.status.front_runs
        ]
        self._others = np.reshape([each.objectives for each in others], (-1, len(self._names)))
        self._is_feasible = np.array([each.feasible for each in others], dtype=bool)
        self._knee = [each.run for each in self._front].index(view.status.best.run if view.status.best else 0)
        self.roles: dict[int, list[str]] = {}  # of the ends and the knee, by run
        for role, design in wording.landmarks(view.study, view.status):
            self.roles.setdefault(design.run, []).append(role)

    def objectives(self) -> list[Chart]:
        """A chart for each two objectives, with all runs that have a value."""
        pairs = list(combinations(range(len(self._names)), 2))
        return [self._pair(across, up, _MOST_MARKS // len(pairs)) for across, up in pairs]

    def hypervolume(self) -> Chart:
        chart = Chart("Hypervolume against runs", "how much the front covers")
        counts, volumes = growth(self._evaluations)
        x_label = f"finished {self._study.cases.short_noun}s"
        with drawing(chart, HALF, 3.6, x_label, counts.astype(float)) as axes:
            fit_y(axes, np.append(volumes, 0), ticks=_TICKS)
            axes.step(counts, volumes, where="post", color=BLUE, linewidth=1.6)
        return chart

    def parameters(self) -> list[Chart]:
        charts = []
        for parameter in self._free:
            heights = np.array([parameter.encode(each.parameters[parameter.name]) for each in self._front])
            chart, across = Chart(parameter.name), closest_objective(heights, self._objectives)
            margin = max(0.65, 0.15 + label_width(parameter, heights) if parameter.is_discrete else 0)
            with drawing(chart, THIRD, 2.1, _label(self._names[across]), margin=margin) as axes:
                fit_x(axes, self._objectives[:, across], log=self._is_log[across])
                fit_y(axes, heights, log=parameter.scale == "log")
                if parameter.is_discrete:
                    label_levels(axes.yaxis, parameter, heights, _TICKS)
                self._draw_front(axes, self._objectives[:, across], heights)
                most = _MOST_MARKS // len(self._free)
                chart.marks = self._marks(axes, self._objectives[:, across], heights, [parameter.name], most)
            charts.append(chart)
        return charts

    def _pair(self, across: int, up: int, most_marks: int) -> Chart:
        chart = Chart(f"{self._names[up]} against {self._names[across]}")
        chart.legend = [("design", "front"), ("knee", "knee")]
        chart.legend += [("beaten", "other run")] * bool(self._is_feasible.any())
        chart.legend += [("ring", "infeasible")] * bool((~self._is_feasible).any())
        third = next((index for index in range(len(self._names)) if index not in (across, up)), None)
        if third is not None:
            chart.note = f"darker is better in {self._names[third]}"
        x, y = self._objectives[:, [across, up]].T
        with drawing(chart, HALF, 3.6, _label(self._names[across])) as axes:
            axes.set_ylabel(_label(self._names[up]))
            x_limits = fit_x(axes, self._in_view(across), log=self._is_log[across])
            y_limits = fit_y(axes, self._in_view(up), log=self._is_log[up], ticks=_TICKS)
            if self._draw_others(axes, self._others[:, [across, up]], np.transpose([x_limits, y_limits])):
                chart.legend.append(("far", "off the scale"))
            self._draw_front(axes, x, y, third)
            names = [each.name for each in self._free]
            chart.marks = self._marks(axes, x, y, names, most_marks)
        return chart

    def _in_view(self, index: int) -> Array:
        """The front's values, and those within half its range of it. A wild run must not shrink the front to a dot."""
        front, others = self._objectives[:, index], self._others[:, index]
        scaled = np.log if self._is_log[index] else np.asarray
        low, high = scaled(front.min()), scaled(front.max())
        reach = (high - low) / 2 or math.inf
        return np.append(front, others[(scaled(others) >= low - reach) & (scaled(others) <= high + reach)])

    def _draw_others(self, axes: Axes, places: Array, limits: Array) -> bool:
        """Returns whether any is off the scale. It is then drawn at the edge."""
        clipped = np.clip(places, *limits)
        is_inside = (clipped == places).all(axis=1)
        for chosen, colour, hollow in ((self._is_feasible, _BEATEN, False), (~self._is_feasible, ORANGE, True)):
            for where, marker in ((is_inside, "o"), (~is_inside, "^")):
                x, y = clipped[chosen & where].T
                dots(axes, x, y, colour, marker, hollow=hollow)
        return not is_inside.all()

    def _draw_front(self, axes: Axes, x: Array, y: Array, shaded_by: int | None = None) -> None:
        colours: str | Array = BLUE
        if shaded_by is not None:
            costs = self._study.goal.ranking.by(shaded_by).cost(self._objectives[:, shaded_by])
            colours = _SHADES(costs.argsort().argsort() / len(costs))
        axes.scatter(x, y, s=22, c=colours, linewidths=0, zorder=3, rasterized=is_crowded(len(x)))
        axes.plot(x[self._knee], y[self._knee], "D", color="black", markerfacecolor="none", markersize=8, zorder=4)

    def _marks(self, axes: Axes, x: Array, y: Array, parameters: list[str], most: int) -> list[Mark]:
        places = (axes.transData + axes.figure.transFigure.inverted()).transform(np.column_stack([x, y]))
        stride = math.ceil(len(self._front) / most)
        marks = [
            Mark(design.run, left, 1 - bottom, self._tip(design, parameters))
            for row, (design, (left, bottom)) in enumerate(zip(self._front, places.tolist(), strict=True))
            if (row % stride == 0 or design.run in self.roles) and 0 <= left <= 1 and 0 <= bottom <= 1
        ]
        return sorted(marks, key=lambda mark: mark.run in self.roles)  # these lie on top

    def _tip(self, design: Best, parameters: list[str]) -> str:
        lines = [", ".join([design.label, *self.roles.get(design.run, ())])]
        lines += [f"{name} = {number(value)}" for name, value in design.objectives.items()]
        lines += [point({name: design.parameters[name]}, 5) for name in islice(parameters, _MOST_PARAMETERS)]
        return "\n".join(lines + ["..."] * (len(parameters) > _MOST_PARAMETERS))


def suits_log_scale(values: Array) -> bool:
    """Whether it spreads the values better. It does not where they merely come close to 0."""
    if not 0 < values.min() < values.max() / _LOG_FROM:
        return False
    linear, log = ((np.median(each) - each.min()) / np.ptp(each) for each in (values, np.log(values)))
    return bool(linear < _PRESSED and log < 1 - _PRESSED)


def _label(name: str) -> str:
    return name if len(name) <= _LABEL_LENGTH else name[: _LABEL_LENGTH - 3] + "..."
