"""The report's page. Its template escapes every value but the pictures, and the page runs no script."""

import math
import re
import time
from typing import Any

import jinja2
import numpy as np

from rsdist.analysis import limits
from rsdist.analysis.alternatives import compare_values
from rsdist.analysis.box import analyze_box
from rsdist.analysis.optimum import Findings, analyze_view
from rsdist.controller.evaluations import Evaluation
from rsdist.controller.points import simulations_of
from rsdist.controller.status import Best, best_of
from rsdist.controller.view import View
from rsdist.controller.warnings import warnings_about
from rsdist.numerals import EXPONENT_LETTER
from rsdist.problem.cases import qualified, unqualified
from rsdist.report import intervals, optimum, text, wording
from rsdist.report.fit import compare, fit_charts, shares_of_misfit, worst_observations
from rsdist.report.front_charts import FrontCharts
from rsdist.report.interval_charts import forecast_charts, prior_charts
from rsdist.report.progress_charts import ProgressCharts
from rsdist.report.slices import slice_charts
from rsdist.report.sweeps import results_at, sweep_charts
from rsdist.report.timeline import TimeAxis, timeline
from rsdist.simulator.outcome import FailureKind
from rsdist.store.records import Run

_NUMBER = re.compile(rf"\s*[-+]?\b\d(?:[-+.\d]|{EXPONENT_LETTER})*")


@np.errstate(all="ignore")  # simulators do print 1e308
def render(view: View, findings: Findings | None = None) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rsdist", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=text.number, duration=text.duration, value_text=text.value_text)
    environment.tests.update(finite=math.isfinite)
    environment.globals.update(text=text, wording=wording, optimum=optimum, limits=limits, intervals=intervals)
    return text.printable(environment.get_template("page.html").render(_context(view, findings or analyze_view(view))))


def _context(view: View, findings: Findings) -> dict[str, Any]:
    study, evaluations, estimate = view.study, view.evaluations, view.status.estimate
    shown = evaluations.by_number[estimate.run] if estimate else evaluations.best or evaluations.nearest
    comparisons = compare(study, shown.run) if shown and study.goal.sense == "least_squares" else []
    best = best_of(shown, study.problem, view.store) if shown else None
    time_axis, has_front, names = TimeAxis(view), study.problem.has_front, study.problem.objective_names
    boxes = {name: analyze_box(evaluations, index) for index, name in enumerate(names)}
    box = None if has_front else next(iter(boxes.values()))
    alternatives = {}
    if shown and shown.allowed and (study.free_choices or not has_front):
        alternatives = {name: compare_values(evaluations, shown.run.parameters, i) for i, name in enumerate(names)}
    analysis, found = findings
    return {
        "view": view,
        "choices": study.free_choices,
        "alternatives": {name: each for name, each in alternatives.items() if each},
        "higher_is_better": {name: study.goal.ranking.by(i).higher_is_better for i, name in enumerate(names)},
        "written": time.strftime("%Y-%m-%d %H:%M %Z"),
        "warnings": warnings_about(evaluations),
        "shown": shown,
        "best": best,
        "by_case": _values_by_case(view, shown.run, best) if shown and best else {},
        "charts": ProgressCharts(view, time_axis),
        "fit": fit_charts(comparisons),
        "targets": [each for each in comparisons if each.residuals.size == 1],
        "front": FrontCharts(view) if view.status.front else None,
        "analysis": analysis,
        "uncertainty": found,
        "priors": prior_charts(study, found) if found else [],
        "bands": forecast_charts(study, evaluations.by_number[found.run].run, found) if found else [],
        "misfit": shares_of_misfit(study, shown.run) if shown and comparisons else [],
        "worst": worst_observations(comparisons),
        "boxes": {name: each for name, each in boxes.items() if each} if has_front else {},
        "box": box,
        "slices": slice_charts(study, box, view.status.best or view.status.nearest) if box else [],
        "sweeps": sweep_charts(view),
        "tried": results_at(view, view.store.contents.tried),
        "timeline": timeline(time_axis),
        "failures": failure_groups(view),
    }


def _values_by_case(view: View, run: Run, best: Best) -> dict[str, dict[str, str]]:
    """The cells of the table of cases: each one's values, outputs, definitions and first directory."""
    study, results = view.study, best.outputs | best.defined
    defined = [unqualified(name) for name, each in study.goal.definitions.items() if each.case is not None]
    directories = {each.case: view.store.kept_directory(each) for each in reversed(simulations_of(run))}
    rows = {}
    for case in (each for each in study.cases.members if each.name is not None):
        cells = {name: value if isinstance(value, str) else text.number(value) for name, value in case.values.items()}
        for name in dict.fromkeys([*study.simulator.outputs, *defined]):
            cells[name] = wording.result_text(study, name, results.get(qualified(case.name, name)), digits=7)
        directory = directories[case.name]
        rows[str(case.name)] = cells | {"its directory": text.short_path(directory) if directory else ""}
    return rows


def failure_groups(view: View) -> list[list[Evaluation]]:
    """The largest first. Within a kind, messages that differ only in their numbers are grouped, but not exit codes."""
    groups: dict[tuple[str | None, str], list[Evaluation]] = {}
    for each in view.evaluations.by_number.values():
        if each.failure is not None:
            message = each.failure if each.kind == FailureKind.EXIT_CODE else _NUMBER.sub("#", each.failure)
            groups.setdefault((each.kind, message), []).append(each)
    return sorted(groups.values(), key=len, reverse=True)
