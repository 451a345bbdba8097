"""The report's page. Its template escapes every value but the pictures, and the page runs no script."""

import math
import re
import time
from typing import Any

import jinja2
import numpy as np

from rsdist.analysis import limits
from rsdist.analysis.optimum import analyze
from rsdist.controller.evaluations import Evaluation
from rsdist.controller.view import View
from rsdist.controller.warnings import warnings_about
from rsdist.numerals import EXPONENT_LETTER
from rsdist.report import optimum, text, wording
from rsdist.report.fit import compare, fit_charts
from rsdist.report.progress_charts import ProgressCharts
from rsdist.report.timeline import Clock, timeline
from rsdist.simulator.outcome import FailureKind

_NUMBER = re.compile(rf"\s*[-+]?\b\d(?:[-+.\d]|{EXPONENT_LETTER})*")


@np.errstate(all="ignore")  # simulators do print 1e308
def render(view: View) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rsdist", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=text.number, numbers=text.numbers, duration=text.duration)
    environment.tests.update(finite=math.isfinite)
    environment.globals.update(text=text, wording=wording, optimum=optimum, limits=limits)
    return text.printable(environment.get_template("page.html").render(_context(view)))


def _context(view: View) -> dict[str, Any]:
    study, evaluations, estimate = view.study, view.evaluations, view.status.estimate
    shown = evaluations.by_number[estimate.run] if estimate else evaluations.best or evaluations.nearest
    comparisons = compare(study, shown.run) if shown and study.goal.sense == "least_squares" else []
    clock = Clock(view)
    return {
        "view": view,
        "written": time.strftime("%Y-%m-%d %H:%M %Z"),
        "warnings": warnings_about(evaluations),
        "shown": shown,
        "charts": ProgressCharts(view, clock),
        "fit": fit_charts(study, comparisons),
        "targets": [each for each in comparisons if each.residuals.size == 1],
        "analysis": evaluations.best and analyze(evaluations, view.search.optimizer, view.status.state),
        "timeline": timeline(clock),
        "failures": failure_groups(view),
    }


def failure_groups(view: View) -> list[list[Evaluation]]:
    """The largest first. Within a kind, messages that differ only in their numbers are grouped, but not exit codes."""
    groups: dict[tuple[str | None, str], list[Evaluation]] = {}
    for each in view.evaluations.by_number.values():
        if each.failure is not None:
            message = each.failure if each.kind == FailureKind.EXIT_CODE else _NUMBER.sub("#", each.failure)
            groups.setdefault((each.kind, message), []).append(each)
    return sorted(groups.values(), key=len, reverse=True)
