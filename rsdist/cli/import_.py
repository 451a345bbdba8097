"""`rsdist import`."""

from pathlib import Path
from typing import Annotated

import typer

from rsdist.cli.common import Fresh, KeepResults, StoreOption, StudyFile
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
    NaN as an output, or text in a column `failure`, marks a failed run. With cases, a row is one simulation, and
    a column `case` names its case. Every row is accounted for.
    """
    from rsdist.cli.run_tables import import_runs
    from rsdist.study import load_study

    if decimal not in (None, ".", ","):
        raise StudyError(f"--decimal must be . or , (it is {decimal})")
    study = load_study(study_file, store)
    import_runs(study, file, decimal, dry_run=dry_run, keep_results=keep_results, fresh=fresh)
