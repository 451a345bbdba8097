"""`rsdist import`."""

from pathlib import Path
from typing import Annotated

import typer

from rsdist.cli.common import Fresh, KeepResults, StoreOption, StudyFile, say, show
from rsdist.errors import StudyError


def import_(
    study_file: StudyFile,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table with a header, such as a CSV file.")],
    store: StoreOption = None,
    decimal: Annotated[
        str | None, typer.Option(metavar="MARK", help="The decimal mark, . or , where the table does not show it.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Account for the rows, but store nothing.")] = False,
    keep_results: KeepResults = False,
    fresh: Fresh = False,
) -> None:
    """Bring in runs that you already have.

    They inform the search, and are never simulated again. The table needs a column for each free parameter and for
    each output that the study uses, under the study's names; a vector has the columns NAME[0], NAME[1] and so on.
    NaN as an output, or text in a column `failure`, marks a failed run. Every row is accounted for.
    """
    from rsdist.api.study import add_imported, stored_evaluations
    from rsdist.cli.display.summary import length_warnings
    from rsdist.cli.run_tables import classify_rows, read_runs
    from rsdist.controller.evaluations import Evaluations
    from rsdist.controller.resume import open_store
    from rsdist.controller.status import counted
    from rsdist.controller.view import view_as_recorded
    from rsdist.report.text import point
    from rsdist.study import load_study
    from rsdist.tables.run_status import list_by_status

    if decimal not in (None, ".", ","):
        raise StudyError(f"--decimal must be . or , (it is {decimal})")
    study = load_study(study_file, store)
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
