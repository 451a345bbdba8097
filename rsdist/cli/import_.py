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
    header: Annotated[int | None, typer.Option(metavar="LINE", min=1, help="The line that has the names.")] = None,
    skip: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="The lines between the names and the rows.")
    ] = None,
    ignore: Annotated[list[str] | None, typer.Option(metavar="TEXT", help="Lines that start so are no rows.")] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="NAME=CELL", help="Only the rows that have this cell.")
    ] = None,
    delimiter: Annotated[str | None, typer.Option(metavar="MARK", help="The character between cells, or tab.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="The code page, such as cp1251.")] = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The sheet, of a workbook that has several.")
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
    from rsdist.study.table_schema import keys_from_flags

    if decimal not in (None, ".", ","):
        raise StudyError(f"--decimal must be . or , (it is {decimal})")
    cells: dict[str, list[str]] = {}
    for name, sign, cell in (each.partition("=") for each in where or ()):
        if not (name and sign):
            raise StudyError(f"--where must be NAME=CELL, as in site=H30 (it is {name}{sign}{cell})")
        cells.setdefault(name, []).append(cell)
    given: dict[str, object] = {
        "header": header,
        "skip": skip,
        "where": cells,
        "delimiter": delimiter,
        "decimal": decimal,
    }
    given |= {"encoding": encoding, "ignore": ignore and list(filter(None, ignore))}
    keys = keys_from_flags(given, sheet)
    study = load_study(study_file, store)
    import_runs(study, file, keys, dry_run=dry_run, keep_results=keep_results, fresh=fresh)
