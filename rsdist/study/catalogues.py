"""`values`, `choices` and `table` made into a Catalogue."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from rsdist.errors import StudyError, did_you_mean
from rsdist.layout.keys import TableKind
from rsdist.parameter_values import ParameterValue
from rsdist.problem.catalogue import Catalogue, Column
from rsdist.study import values
from rsdist.study.columns import Cell, check_rows, table_cell, texts_of, values_of
from rsdist.study.document import Document
from rsdist.study.parameter_schema import MAX_LISTED, ParameterBlock
from rsdist.summary_labels import is_total
from rsdist.tables.reader import read_table
from rsdist.tables.table import Row, Table


def read_catalogue(document: Document, name: str, block: ParameterBlock) -> Catalogue | None:
    """None for a parameter that is not chosen from a list."""
    if block.table is not None:
        return _from_table(document, name, block, block.table)
    if block.choices is not None:
        return Catalogue(tuple(block.choices))
    return None if block.values is None else Catalogue(tuple(sorted(block.values)))


def _from_table(document: Document, name: str, block: ParameterBlock, file: str) -> Catalogue:
    with document.blaming("parameters", name, "table"):
        path = document.locate(document.path.parent, file)
    names, table_keys = [block.by] if block.by else [], block.table_keys(block.sheet)
    table = read_table(path, names, table_keys, TableKind.NAMED_ROWS, most_rows=MAX_LISTED + 1)
    if not 0 < len(table.rows) <= MAX_LISTED:
        count = "more" if table.rows else "none"
        raise StudyError(f"{path}: needs a header, and from 1 to {MAX_LISTED:,} rows (it has {count})")
    document.warnings.extend(table.warnings)
    check_rows(table)
    if block.by is None and len(table.header) > 1:
        cause = f"needs `by`, the column of {path.name} that holds its values; {_listing(table)}"
        raise document.error(("parameters", name), cause)
    index = table.index(block.by)
    cells = [table_cell(table, row, index) for row in table.rows]
    if block.choices:
        keys = texts_of(cells)
    else:
        for line, label in _summaries(table, index).items():
            cure = f"remove the row, or if it is one to choose from, list all of those under `choices` of {name}"
            raise StudyError(f"{path}:{line}: {label} looks like a summary of other rows; {cure}")
        cure = f"; if these are names, list them under `choices` of {name}"
        keys = values_of(cells, table.number, "it is in other rows", cure)
    rows = _by_key(keys, cells, table.rows)
    for choice in block.choices or ():
        if choice not in rows:
            cure = did_you_mean(choice, [cell.text for cell in cells])
            raise document.error(("parameters", name, "choices"), f"{path.name} has no row for {choice}{cure}")
    order: Sequence[ParameterValue] = block.choices or (keys if isinstance(keys[0], str) else sorted(keys))
    chosen = {key: rows[key] for key in order}
    return Catalogue(tuple(chosen), path.name, _Columns(table, chosen).read)


def _summaries(table: Table, key_column: int) -> dict[int, str]:
    """STD is a schedule of pipes, and "average" a grade. A row that sums up others has no name of its own."""
    rows = {row.line: row for row in table.rows}
    summaries = table.summaries.certain.items()
    return {
        line: label
        for line, label in summaries
        if (rows[line].cells[key_column] in ("", label) or line in table.summaries.borne_out)
        and not _stands_among_choices(table, line)
    }


def _stands_among_choices(table: Table, line: int) -> bool:
    """Whether ordinary rows lie both above and below it, and it is no total of others."""
    ordinary = [row.line for row in table.rows if row.line not in table.summaries.certain]
    is_inside = bool(ordinary) and ordinary[0] < line < ordinary[-1]
    return is_inside and not is_total(table.summaries.certain[line])


def _by_key(keys: Sequence[ParameterValue], cells: Sequence[Cell], rows: Sequence[Row]) -> dict[ParameterValue, Row]:
    found: dict[ParameterValue, Row] = {}
    for key, cell, row in zip(keys, cells, rows, strict=True):
        if found.setdefault(key, row) is not row:
            cure = "remove one of the rows, or let `by` name a column that tells all rows apart"
            raise cell.error(f"{cell.text} is given twice, here and on line {found[key].line}; {cure}")
    return found


@dataclass(frozen=True)
class _Columns:
    """Reads a table's columns as the study's expressions name them."""

    table: Table
    rows: dict[ParameterValue, Row]
    known: dict[str, Column] = field(default_factory=dict)

    def read(self, heading: str) -> Column:
        """Raises ValueError if there is no such column, and StudyError at a faulty cell."""
        if heading not in self.known:
            table = self.table
            if (index := table.find(heading)) is None:
                usable = list(filter(values.is_name, table.header))
                cure = did_you_mean(heading, usable) or f"; {_listing(table)}"
                if len(usable) < sum(map(bool, table.header)) and not did_you_mean(heading, usable):
                    cure += ". A heading that is used here has only letters, digits and _, and no unit"
                raise ValueError(f"{table.path.name} has no column {heading}{cure}")
            cells = [table_cell(table, row, index) for row in self.rows.values()]
            column = values_of(cells, table.number, "it is in other rows")
            self.known[heading] = Column(heading, dict(zip(self.rows, column, strict=True)))
        return self.known[heading]


def _listing(table: Table) -> str:
    names = [each for each in table.header if each]
    return f"its columns are {', '.join(names[:30])}" if names else "it needs a header that names its columns"
