"""The report's page. Its template escapes every value but the pictures, and the page runs no script."""

import math
import re
import time
from dataclasses import dataclass
from typing import Any

import jinja2
import numpy as np

from rsdist.analysis.limits import active_bounds, constraint_statuses
from rsdist.analysis.optimum import analyze_view
from rsdist.controller.evaluations import Evaluation
from rsdist.controller.view import View
from rsdist.controller.warnings import warnings_about
from rsdist.numerals import EXPONENT_LETTER
from rsdist.report import text, wording
from rsdist.report.fit import compare, fit_charts
from rsdist.report.optimum import describe_optimum
from rsdist.report.progress_charts import ProgressCharts
from rsdist.report.timeline import Clock, timeline
from rsdist.simulator.outcome import FailureKind

_LISTED_RUNS = 8
_NUMBER = re.compile(rf"\s*[-+]?\b\d(?:[-+.\d]|{EXPONENT_LETTER})*")


@dataclass(frozen=True)
class FailureGroup:
    """Failed runs with the same cause: one row of the page's table."""

    kind: str
    reason: str  # of the first
    count: int
    runs: str
    directory: str | None  # of the first that was kept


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
    environment.globals.update(active_bounds=active_bounds, constraint_detail=wording.constraint_detail)
    return text.printable(environment.get_template("page.html").render(_context(view)))


@np.errstate(all="ignore")  # simulators do print 1e308
def _context(view: View) -> dict[str, Any]:
    study, runs = view.study, list(view.evaluations.by_number.values())
    status, analysis = view.status, analyze_view(view)
    best, estimate = status.best, status.estimate
    shown = view.evaluations.by_number[estimate.run] if estimate else view.evaluations.best or view.evaluations.nearest
    clock, charts = Clock(view), ProgressCharts(view)
    comparisons = compare(study, shown.run) if shown and study.goal.sense == "least_squares" else []
    directory = shown and view.store.kept_directory(shown.run)
    return {
        "title": f"{study.path.absolute().parent.name}/{study.path.name}",
        "written": time.strftime("%Y-%m-%d %H:%M %Z"),
        "study": study,
        "status": status,
        "headline": wording.view_headline(view),
        "objective": wording.objective_name(study),
        "advice": wording.search_advice(status),
        "noise": wording.noise_sentences(study, estimate, best) if estimate and best else [],
        "estimate": estimate and wording.estimated_value(estimate),
        "notices": view.notices,
        "warnings": warnings_about(view.evaluations),
        "imported": sum(each.run.origin == "import" for each in runs),
        "shown": shown,
        "directory": directory and text.short_path(directory),
        "statuses": constraint_statuses(study.goal, shown.run, runs) if shown else [],
        "convergence": charts.convergence(clock) if runs else [],
        "paths": charts.parameters() if runs else [],
        "constraints": charts.constraints() if runs else [],
        "fit": fit_charts(study, comparisons),
        "targets": [each for each in comparisons if each.residuals.size == 1],
        "optimum": describe_optimum(analysis, has_failures=status.failed > 0),
        "with_multipliers": [each for each in analysis.constraints if each.multiplier is not None] if analysis else [],
        "timeline": timeline(clock),
        "failures": failure_groups(view),
        "lost": len(view.store.contents.lost),
    }


def failure_groups(view: View) -> list[FailureGroup]:
    """The largest first. Within a kind, messages that differ only in their numbers are grouped, but not exit codes."""
    groups: dict[tuple[str, str], list[Evaluation]] = {}
    for each in view.evaluations.by_number.values():
        if each.failure is not None:
            message = each.failure if each.kind == FailureKind.EXIT_CODE else _NUMBER.sub("#", each.failure)
            groups.setdefault((each.kind or "", message), []).append(each)
    found = []
    for (kind, _), members in sorted(groups.items(), key=lambda item: -len(item[1])):
        listed = ", ".join(f"{each.run.number:04d}" for each in members[:_LISTED_RUNS])
        listed += ", ..." if len(members) > _LISTED_RUNS else ""
        kept = next(filter(None, (view.store.kept_directory(each.run) for each in members)), None)
        directory = text.short_path(kept) if kept else None
        found.append(FailureGroup(kind, str(members[0].failure), len(members), listed, directory))
    return found
