"""What `import` and `export` do: between the study and its stored runs on one side, and a table on the other."""

import re
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rsdist.api.steering import send
from rsdist.api.study import add_imported, imported_records, stored_evaluations
from rsdist.cli.common import save, say, show
from rsdist.cli.display.summary import store_warnings
from rsdist.controller.evaluations import Evaluation, Evaluations, evaluate
from rsdist.controller.points import simulations_of
from rsdist.controller.resume import open_store
from rsdist.controller.status import counted
from rsdist.controller.view import View, view_as_recorded
from rsdist.errors import StudyError
from rsdist.layout.keys import TableKeys
from rsdist.parameter_values import ParameterValue
from rsdist.problem.cases import qualified, unqualified
from rsdist.problem.judgement import Defined
from rsdist.problem.kinds import Choice, Parameter
from rsdist.report.text import point
from rsdist.simulator.outcome import FailureKind, Outcome
from rsdist.store.lock import StoreInUse, live_holder
from rsdist.store.records import Run
from rsdist.study.model import Study
from rsdist.tables.run_columns import ExpectedColumns
from rsdist.tables.run_export import (
    DETAIL_COLUMNS,
    PLACE_COLUMNS,
    ExportedRun,
    encode_for_spreadsheet,
    front_columns,
    to_csv,
)
from rsdist.tables.run_import import RunTable
from rsdist.tables.run_status import ImportedRow, ImportedRun, RowStatus, list_by_status, mark_duplicates


def export_runs(view: View, file: Path, *, only_scalars: bool = False) -> None:
    study, runs = view.study, _exported_runs(view, only_scalars)
    names = [*study.problem.names, *_given_names(study), *study.simulator.outputs, *_defined_names(study)]
    if only_scalars:
        vectors = {name for name, rule in study.simulator.outputs.items() if rule.size != 0 and rule.json is None}
        vectors |= {name for run in runs for name, value in run.values.items() if value == []}
        names = [name for name in names if name not in vectors]
    text = to_csv(runs, names, _place_columns(study), len(study.problem.objective_names))
    if str(file) in ("-", "/dev/stdout"):
        sys.stdout.buffer.write(text.encode())
        return
    refuse_to_replace_runs(view.study, file, view.evaluations)
    save(file, encode_for_spreadsheet(text), view.study)
    show(f"Wrote {counted(len(runs), 'run')} to {file}")


def import_runs(study: Study, file: Path, keys: TableKeys, *, dry_run: bool, keep_results: bool, fresh: bool) -> None:
    try:
        table, problem = read_runs(study, file, keys), study.problem
    except StudyError as error:
        raise StudyError(as_flags(str(error))) from None
    if dry_run:
        stored = Evaluations(problem) if fresh else view_as_recorded(study).evaluations
        rows = classify_rows(study, table, stored)
    else:
        stored, rows = _store_rows(study, table, keep_results=keep_results, fresh=fresh)
    taken = sum(row.run is not None for row in rows)
    verb = "Would import" if dry_run else "Imported"
    show(f"{verb} {taken} of {counted(len(rows), 'row')} from {file}", *map(as_flags, list_by_status(rows)))
    if table.assumed_parameters:
        show(f"Without a column, so taken from the study: {point(table.assumed_parameters)}")
    if table.unused_columns:
        show(f"Columns that were not used: {', '.join(table.unused_columns)}")
    for warning in [*map(as_flags, table.warnings), *([] if dry_run else store_warnings(study))]:
        say(warning)
    counting = (row.run for row in rows if row.run and study.at_fidelity(row.run.fidelity) is study)
    of_search = sum(run.replicate <= study.cases.replicates for run in counting)
    total = stored.count + of_search // study.cases.simulations  # the repetitions of `confirm` are no new points
    noun = study.cases.short_noun
    if problem.max_evals is not None and total >= problem.max_evals:
        say(f"max_evals is {problem.max_evals} and counts all {total} {noun}s in the store; raise it to search on")


def _store_rows(
    study: Study, table: RunTable, *, keep_results: bool, fresh: bool
) -> tuple[Evaluations, list[ImportedRow]]:
    """The runs that the store had, and the rows. A running study gets them through its inbox."""
    may_send = not (keep_results or fresh)
    if not (may_send and live_holder(study.store)):
        with (
            suppress(*[StoreInUse] * may_send),
            open_store(study, say, keep_results=keep_results, fresh=fresh) as opened,
        ):
            stored = stored_evaluations(study, opened, say)
            rows = classify_rows(study, table, stored)
            add_imported(opened, [row.run for row in rows if row.run], study.cases)
            return stored, rows
    stored = view_as_recorded(study).evaluations
    rows = classify_rows(study, table, stored)
    if runs := [row.run for row in rows if row.run]:
        send(study, {"command": "import", "records": imported_records(runs, study.cases)}, say)
    return stored, rows


def as_flags(message: str) -> str:
    """The reader names its cures as a study's keys. On the command line they are flags."""
    keys = r"`(header|skip|ignore|decimal|encoding|sheet|where)(?:: \[?([^`]*?)\]?)?`"
    return re.sub(
        keys, lambda key: f"`--{key[1]}`" if key[2] is None else f"`--{key[1]} {key[2] or 2 * chr(34)}`", message
    )


def _place_columns(study: Study) -> list[str]:
    """The columns that tell a point's simulations apart, as far as this study needs them."""
    cases = study.cases
    is_needed = {
        "point": not cases.is_plain,
        "case": cases.names,
        "seed": cases.seed is not None,
        "fidelity": study.fidelity,
    }
    return [name for name in PLACE_COLUMNS if is_needed.get(name, cases.replicates > 1 or study.stop.confirm)]


def _given_names(study: Study) -> list[str]:
    """Those of the values of the cases and of the fidelities."""
    return [*study.cases.members[0].values, *(study.fidelity.values if study.fidelity else ())]


def _defined_names(study: Study) -> list[str]:
    return list(dict.fromkeys(unqualified(name) for name in study.goal.definitions))


def _exported_runs(view: View, only_scalars: bool) -> list[ExportedRun]:
    """A row for each simulation. It has the objective and the definitions of its point, if that is whole."""
    levels = zip(view.study.levels, view.evaluations.levels, strict=True)
    views = (replace(view, study=study, evaluations=evaluations) for study, evaluations in levels)
    rows = {number: row for each in views for number, row in _rows_at_one_fidelity(each, only_scalars).items()}
    return [rows[number] for number in sorted(rows)]


def _rows_at_one_fidelity(view: View, only_scalars: bool) -> dict[int, ExportedRun]:
    study, evaluations = view.study, view.evaluations
    repetitions = [evaluate(study.problem, run) for run in evaluations.index.results(of_search=False)]
    rows = {run.number: _exported(view, run, None, {}, only_scalars) for run in evaluations.index}
    for evaluation in (*evaluations.by_number.values(), *repetitions):
        defined = study.goal.defined_values(evaluation.run.parameters, evaluation.run.outcome.outputs)
        defined |= evaluation.run.outcome.made_with or {}
        rows |= {
            run.number: _exported(view, run, evaluation, defined, only_scalars)
            for run in simulations_of(evaluation.run)
        }
    return rows


def _exported(view: View, run: Run, point: Evaluation | None, defined: Defined, only_scalars: bool) -> ExportedRun:
    study = view.study
    own_cells = {name: getattr(run.outcome, name) for name in DETAIL_COLUMNS}
    own_cells |= {name: getattr(run, name) for name in PLACE_COLUMNS}
    # An import would take the failure of another case for this one's own.
    judged = point if point and (point.run is run or point.kind == FailureKind.EXPRESSION) else run.outcome
    own_cells |= {
        "run": run.number,
        "objective": point.objective if point and point.failure is None else None,
        "feasible": point and ("true" if point.feasible else "false"),
        "failure": judged.failure,
        "failure_kind": judged.kind,
    }
    if point and study.problem.has_front:
        on_front = "true" if point.run.number in view.status.front_runs else "false"
        own_cells |= zip(front_columns(len(point.objectives)), (*point.objectives, on_front), strict=True)
    case = study.cases.matching(run.case, run.case_values)
    values: dict[str, object] = {**run.parameters, **(case.values if case else {}), **run.outcome.outputs}
    values |= study.fidelity.values if study.fidelity else {}
    prefix = qualified(run.case, "")
    values |= {
        name.removeprefix(prefix): value for name, value in defined.items() if name.rpartition(".")[0] in ("", run.case)
    }
    if only_scalars:
        values = {name: [] if isinstance(value, list) else value for name, value in values.items()}
    return ExportedRun(values, own_cells)


def read_runs(study: Study, file: Path, keys: TableKeys) -> RunTable:
    """Raises StudyError if no row can be used."""
    outputs, cases = study.simulator.outputs, study.cases.members
    expected = ExpectedColumns(
        parameters={each.name: each.start_value if each.fixed else None for each in study.parameters},
        choices={each.name: list(map(str, each.values)) for each in study.parameters if isinstance(each, Choice)},
        outputs={name: rule.size for name, rule in outputs.items()},
        needed={
            case.name: {name for name in outputs if study.goal.needs(qualified(case.name, name))} for case in cases
        },
        ok_exit_codes=study.simulator.ok_exit_codes,
        cases={
            case.name: {name: value for name, value in case.values.items() if name in (case.inputs or ())}
            for case in cases
            if case.name
        },
        place_columns=_place_columns(study),
        derived=[*_given_names(study), *_defined_names(study)],
        fidelities={each.fidelity.name: each.fidelity.inputs for each in study.levels if each.fidelity},
    )
    return RunTable(file, expected, keys)


def classify_rows(study: Study, table: RunTable, evaluations: Evaluations) -> list[ImportedRow]:
    """The table's rows, each with the status that it has in this study and beside these stored runs."""

    def stored(run: ImportedRun) -> tuple[int, Outcome] | None:
        level = evaluations.levels[study.index_of(run.fidelity)]
        found = level.index.at(run.parameters, run.case, run.replicate)
        if study.cases.is_plain and run.replicate == 1:
            evaluation = level.at(study.problem.encoding.encode(run.parameters))
            found = evaluation.run if evaluation else None
        return (found.number, found.outcome) if found else None

    return [
        _judged(study.at_fidelity(row.run.fidelity if row.run else None), row)
        for row in mark_duplicates(table.rows, stored)
    ]


def refuse_to_replace_runs(study: Study, file: Path, evaluations: Evaluations) -> None:
    """Protect a table of the user's own runs, in case `export` was typed for `import`. An earlier export may go."""
    if not file.is_file():
        return
    for decimal in (None, ".", ","):  # the first with which it can be read
        try:
            table = read_runs(study, file, TableKeys(decimal=decimal))
        except StudyError:
            continue
        if not table.is_export and any(row.run for row in classify_rows(study, table, evaluations)):
            raise StudyError(f"{file}: has runs that are not in the store; `rsdist import` it, or choose another name")
        return


def _judged(study: Study, row: ImportedRow) -> ImportedRow:
    """A run for which an expression is undefined counts as failed, as it would had it been simulated here."""
    if row.run is None:
        return row
    if unknown := [each for each in study.parameters if not each.understands(row.run.parameters[each.name])]:
        cure = "add its row there to use this run"
        return ImportedRow(row.line, RowStatus.UNREADABLE, f"{_fault(unknown, row.run.parameters)}; {cure}")
    parameters, outputs = row.run.parameters, row.run.outcome.outputs
    row = replace(row, run=row.run._replace(row_values=study.problem.encoding.row_values(parameters)))
    if row.status is RowStatus.FAILED:
        return row
    if study.cases.is_plain and (failure := study.problem.judge(parameters, outputs).failure):
        return replace(row, status=RowStatus.FAILED, reason=failure)
    if reason := _fault(study.parameters, parameters):
        return replace(row, status=RowStatus.OUT_OF_BOUNDS, reason=reason)
    if not study.problem.meets_equalities(parameters):
        reason = "it is off a linear equality, so no model uses it; if it was rounded, give more digits"
        return replace(row, status=RowStatus.OUT_OF_BOUNDS, reason=reason)
    return row


def _fault(parameters: Iterable[Parameter], values: Mapping[str, ParameterValue]) -> str | None:
    """The first value that its parameter cannot take, in words."""
    for each in parameters:
        if fault := each.fault(values[each.name]):
            return f"{each.name} = {values[each.name]} {fault}"
    return None
