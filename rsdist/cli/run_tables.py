"""What `import` and `export` do: between the study and its stored runs on one side, and a table on the other."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from rsdist.api.study import add_imported, stored_evaluations
from rsdist.cli.common import save, say, show
from rsdist.cli.display.summary import length_warnings
from rsdist.controller.evaluations import Evaluation, Evaluations
from rsdist.controller.resume import open_store
from rsdist.controller.status import counted
from rsdist.controller.view import View, view_as_recorded
from rsdist.errors import StudyError
from rsdist.parameter_values import ParameterValue
from rsdist.report.text import number, point
from rsdist.simulator.outcome import Outcome
from rsdist.study.model import Study
from rsdist.tables.run_columns import ExpectedColumns
from rsdist.tables.run_export import DETAIL_COLUMNS, ExportedRun, encode_for_spreadsheet, to_csv
from rsdist.tables.run_import import RunTable
from rsdist.tables.run_status import ImportedRow, RowStatus, list_by_status, mark_duplicates


def export_runs(view: View, file: Path) -> None:
    runs = [exported(evaluation) for _, evaluation in sorted(view.evaluations.by_number.items())]
    text = to_csv(runs, view.study.problem.names, list(view.study.simulator.outputs))
    if str(file) in ("-", "/dev/stdout"):
        sys.stdout.buffer.write(text.encode())
        return
    refuse_to_replace_runs(view.study, file, view.evaluations)
    save(file, encode_for_spreadsheet(text), view.study)
    show(f"Wrote {counted(len(runs), 'run')} to {file}")


def import_runs(
    study: Study, file: Path, decimal: str | None, *, dry_run: bool, keep_results: bool, fresh: bool
) -> None:
    table, problem = read_runs(study, file, decimal), study.problem
    if dry_run:
        stored = Evaluations(problem) if fresh else view_as_recorded(study).evaluations
        rows = classify_rows(study, table, stored)
    else:
        with open_store(study.store, study.simulator, say, keep_results=keep_results, fresh=fresh) as opened:
            stored = stored_evaluations(study, opened, say)
            rows = classify_rows(study, table, stored)
            add_imported(opened, [row.run for row in rows if row.run])
    taken = sum(row.run is not None for row in rows)
    verb = "Would import" if dry_run else "Imported"
    show(f"{verb} {taken} of {counted(len(rows), 'row')} from {file}", *list_by_status(rows))
    if table.assumed_parameters:
        show(f"Without a column, so taken from the study: {point(table.assumed_parameters)}")
    if table.unused_columns:
        show(f"Columns that were not used: {', '.join(table.unused_columns)}")
    for warning in [] if dry_run else length_warnings(study):
        say(warning)
    total = stored.count + taken
    if problem.max_evals is not None and total >= problem.max_evals:
        say(f"max_evals is {problem.max_evals} and counts all {total} runs in the store; raise it to search on")


def exported(evaluation: Evaluation) -> ExportedRun:
    run = evaluation.run
    own_cells = {name: getattr(run.outcome, name) for name in DETAIL_COLUMNS} | {
        "run": run.number,
        "objective": evaluation.objective if evaluation.failure is None else None,
        "feasible": "true" if evaluation.feasible else "false",
        "failure": evaluation.failure,
        "failure_kind": evaluation.kind,
    }
    return ExportedRun(run.parameters, run.outcome.outputs, own_cells)


def read_runs(study: Study, file: Path, decimal: str | None) -> RunTable:
    """Raises StudyError if no row can be used."""
    outputs = study.simulator.outputs
    expected = ExpectedColumns(
        parameters={each.name: each.start if each.fixed else None for each in study.parameters},
        outputs={name: rule.size for name, rule in outputs.items()},
        needed=frozenset(study.goal.names & outputs.keys()),
        ok_exit_codes=study.simulator.ok_exit_codes,
    )
    return RunTable(file, expected, decimal)


def classify_rows(study: Study, table: RunTable, evaluations: Evaluations) -> list[ImportedRow]:
    """The table's rows, each with the status that it has in this study and beside these stored runs."""

    def stored(parameters: Mapping[str, ParameterValue]) -> tuple[int, Outcome] | None:
        if (found := evaluations.at(study.problem.encoding.encode(parameters))) is None:
            return None
        return found.run.number, found.run.outcome

    return [_judged(study, row) for row in mark_duplicates(table.rows, stored)]


def refuse_to_replace_runs(study: Study, file: Path, evaluations: Evaluations) -> None:
    """Protect a table of the user's own runs, in case `export` was typed for `import`. An earlier export may go."""
    if not file.is_file():
        return
    for decimal in (None, ".", ","):  # the first with which it can be read
        try:
            table = read_runs(study, file, decimal)
        except StudyError:
            continue
        if not table.is_export and any(row.run for row in classify_rows(study, table, evaluations)):
            raise StudyError(f"{file}: has runs that are not in the store; `rsdist import` it, or choose another name")
        return


def _judged(study: Study, row: ImportedRow) -> ImportedRow:
    """A run for which an expression is undefined counts as failed, as it would had it been simulated here."""
    if row.run is None or row.status is RowStatus.FAILED:
        return row
    if (failure := study.problem.judge(row.run.parameters, row.run.outcome.outputs).failure) is not None:
        return replace(row, status=RowStatus.FAILED, reason=failure)
    if reason := _bound_violation(study, row.run.parameters):
        return replace(row, status=RowStatus.OUT_OF_BOUNDS, reason=reason)
    return row


def _bound_violation(study: Study, parameters: Mapping[str, ParameterValue]) -> str | None:
    for each in study.parameters:
        value = float(parameters[each.name])
        if not each.low <= value <= each.high:
            side, bound = ("below its min", each.low) if value < each.low else ("above its max", each.high)
            return f"{each.name} = {value!r} is {'not its fixed value' if each.fixed else side} of {number(bound, 15)}"
    return None
