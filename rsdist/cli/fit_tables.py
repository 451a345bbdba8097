"""What `export --covariance` and `export --residuals` write."""

import csv
import io
import math
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rsdist.analysis.uncertainty import uncertainty_of
from rsdist.cli.common import save, say, show
from rsdist.cli.run_tables import refuse_to_replace_runs
from rsdist.controller.evaluations import Evaluation
from rsdist.controller.status import counted
from rsdist.controller.view import View
from rsdist.errors import RsdistError, StudyError
from rsdist.report import intervals
from rsdist.report.fit import compare
from rsdist.tables.run_export import encode_for_spreadsheet
from rsdist.timestamps import as_text

Row = Sequence[str | float | None]


def export_covariance(view: View, file: Path) -> None:
    """In the parameters' own units, also on a log scale. The cells of one that the data do not limit are empty."""
    found = uncertainty_of(view.evaluations, view.status.state, _best_fit(view, "--covariance"))
    notes = list(intervals.sentences(found).values()) if found else []
    if found is None or found.covariance is None:
        raise RsdistError(" ".join(["--covariance: there is none to write.", *notes]))
    is_logarithmic = {each.name: each.scale == "log" for each in view.study.parameters}
    stretch = [each.value if is_logarithmic[name] else 1 for name, each in found.parameters.items()]
    matrix = (found.covariance * np.outer(stretch, stretch)).tolist()
    rows = [[name, *row] for name, row in zip(found.parameters, matrix, strict=True)]
    _write(
        view, file, [["parameter", *found.parameters], *rows], f"the covariance of {counted(len(rows), 'parameter')}"
    )
    for note in notes:
        say(note)


def export_residuals(view: View, file: Path) -> None:
    """Before any loss, and with the priors last. Gaps are left out, but `entry` counts them."""
    run = _best_fit(view, "--residuals").run
    rows: list[Row] = []
    for term, residuals, abscissa, *sides in compare(view.study, run):
        for index in np.flatnonzero(~np.isnan(residuals)).tolist():
            at = float(abscissa.values[index]) if abscissa else math.nan
            place = as_text(at) if abscissa and abscissa.is_time and not math.isnan(at) else at
            numbers = [None if each is None else float(each[index]) for each in (*sides, residuals)]
            rows.append([term.text, term.case, index, place, *numbers])
    for prior in view.study.goal.fit.priors:
        value = float(run.parameters[prior.name])
        rows.append([f"prior of {prior.name}", None, 0, None, value, prior.centre, prior.residual(value)])
    header = ["term", "case", "entry", "at", "simulated", "measured", "residual"]
    _write(view, file, [header, *rows], f"{counted(len(rows), 'residual')} of {run.label}")


def _best_fit(view: View, flag: str) -> Evaluation:
    if view.study.goal.sense != "least_squares":
        raise StudyError(f"{flag} is for a fit to measurements, and the study has no `least_squares`")
    if view.evaluations.best is None:
        raise RsdistError(f"{flag}: there is no best run yet; `rsdist run` finds one")
    return view.evaluations.by_number[view.status.estimate.run] if view.status.estimate else view.evaluations.best


def _cell(value: str | float | None) -> str | float | None:
    if isinstance(value, str):  # a spreadsheet would take -a + b for a formula
        return f"({value})" if value.startswith(("-", "+")) else value
    return None if value is None or math.isnan(value) else value


def _write(view: View, file: Path, rows: Sequence[Row], what: str) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    if str(file) in ("-", "/dev/stdout"):
        sys.stdout.buffer.write(text.getvalue().encode())
        return
    refuse_to_replace_runs(view.study, file, view.evaluations)
    save(file, encode_for_spreadsheet(text.getvalue()), view.study)
    show(f"Wrote {what} to {file}")
