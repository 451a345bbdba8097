"""`cases`, from the study itself or from a table, made into a Case for each."""

import re
from collections.abc import Callable, Collection

from rsdist.errors import StudyError
from rsdist.layout.keys import TableKind
from rsdist.layout.layout import folded
from rsdist.parameter_values import ParameterValue
from rsdist.problem.cases import MAX_SIMULATIONS, Case
from rsdist.study import values
from rsdist.study.columns import CONTROL, Cell, check_rows, table_cell, values_of
from rsdist.study.document import Document
from rsdist.study.mentions import mentioned_names, own_names
from rsdist.study.schema import CasesTableBlock, StudyBlock
from rsdist.tables.cells import AmbiguousNumber
from rsdist.tables.reader import read_table
from rsdist.tables.table import Table

_NAME_HEADINGS = ("case", "name")


def read_cases(document: Document, study: StudyBlock) -> tuple[Case, ...]:
    """The cases. Each has values of the same names, and a value is a number in all of them or text in all."""
    if study.cases is None:
        cases: tuple[Case, ...] = (Case(),)
    elif isinstance(study.cases, CasesTableBlock):
        cases = _from_table(document, study.cases, study)
    else:
        cases = _from_mapping(document, study.cases)
    if (count := len(cases) * study.replicates) > MAX_SIMULATIONS:
        raise document.error(("replicates",), _too_many(count))
    return cases


def _too_many(count: int, *, or_more: bool = False) -> str:
    cure = "let one simulation do several of them"
    return (
        f"a point would take {count:,} simulations{' or more' * or_more}, and the limit is {MAX_SIMULATIONS:,}; {cure}"
    )


def _from_mapping(document: Document, given: dict[str, dict[str, str]]) -> tuple[Case, ...]:
    if not given or len(given) > MAX_SIMULATIONS:
        raise document.error(("cases",), _too_many(len(given)) if given else "needs at least one case")
    columns: dict[str, list[Cell]] = {name: [] for case in given.values() for name in case}
    for case, own in given.items():
        if CONTROL.search(case) or not case.strip():
            raise document.error(("cases",), f"{case!r} cannot be the name of a case")
        for name, cells in columns.items():
            if name not in own:
                raise document.error(("cases", case), f"has no {name}, which another case has; give it in every case")
            cells.append(Cell(own[name], _error_at(document, case, name)))
    return _cases(list(given), {name: _column(name, cells, values.number) for name, cells in columns.items()})


def _error_at(document: Document, case: str, name: str) -> Callable[[str], StudyError]:
    return lambda cause: document.error(("cases", case, name), cause)


def _from_table(document: Document, block: CasesTableBlock, study: StudyBlock) -> tuple[Case, ...]:
    with document.blaming("cases"):
        path = document.locate(document.path.parent, block.file)
    used = mentioned_names(document, study)
    wanted = sorted(used - own_names(study))
    keys = block.table_keys(block.sheet)
    table = read_table(path, [*_NAME_HEADINGS, *wanted], keys, TableKind.NAMED_ROWS, most_rows=MAX_SIMULATIONS + 1)
    for name in (*_NAME_HEADINGS, *wanted) if not any(table.header) else ():
        table.find(name)  # raises the reason why its names match no columns
    if not any(table.header) or not table.rows:
        raise StudyError(f"{path}: needs a header that names the values, and a row for each case")
    if len(table.rows) > MAX_SIMULATIONS:
        raise StudyError(f"{path}:{table.rows[-1].line}: {_too_many(len(table.rows), or_more=True)}")
    check_rows(table)
    document.warnings.extend(table.warnings)
    for line, label in table.summaries.certain.items():
        document.warnings.append(f"{path}:{line}: the row {label} counts as a case; if it is a summary, remove it")
    name_column = _name_column(table)
    columns = {}
    for index, heading in enumerate(table.header):
        name = _name_in_study(heading, table.header, used, wanted)
        is_used = name in used or any(each not in table.header for each in _leading_word(heading) & set(wanted))
        try:
            if name in columns:
                raise StudyError(f"{path}: two columns are named {name}")
            if index != name_column:
                columns[name] = _values(table, index, name)
        except StudyError as error:
            if is_used:  # the others may hold notes
                is_ambiguous = isinstance(error.__context__, AmbiguousNumber)
                raise (
                    StudyError(f"{error}, as in cases: {{file: {block.file}, decimal: ...}}") if is_ambiguous else error
                ) from None
    return _cases(_names(table, name_column), columns)


def _name_in_study(heading: str, header: Collection[str], used: Collection[str], wanted: Collection[str]) -> str:
    """The study may write a heading in another letter case."""
    spellings = [name for name in wanted if folded(name) == folded(heading) and name not in header]
    return spellings[0] if heading not in used and len(spellings) == 1 else heading


def _leading_word(heading: str) -> set[str]:
    """T, for a heading such as "T [K]"."""
    return set(re.findall(r"^(\w+) ?[\[(]", heading))


def _values(table: Table, index: int, name: str) -> list[ParameterValue]:
    if not values.is_name(name):
        cure = "give it a heading of letters, digits and _, without a unit"
        raise StudyError(f"{table.path}: column {index + 1}, {name!r}, cannot be a name in the study; {cure}")
    return _column(name, [table_cell(table, row, index) for row in table.rows], table.number)


def _name_column(table: Table) -> int | None:
    """The column `case` or `name`, or else a first column without a heading, as pandas and R write one."""
    headings = [folded(each) for each in table.header]
    named = [headings.index(each) for each in _NAME_HEADINGS if each in headings]
    return named[0] if named else None if headings[0] else 0


def _names(table: Table, column: int | None) -> list[str]:
    if column is None:
        return [str(number) for number in range(1, len(table.rows) + 1)]
    lines: dict[str, int] = {}
    for row in table.rows:
        name = row.cells[column]
        if not name or CONTROL.search(name):
            raise StudyError(f"{table.path}:{row.line}: a case needs a name, on one line (it is {name!r})")
        if lines.setdefault(name, row.line) != row.line:
            raise StudyError(f"{table.path}:{row.line}: the case {name} is given twice, here and on line {lines[name]}")
    return list(lines)


def _column(name: str, cells: list[Cell], parse: Callable[[str], float | None]) -> list[ParameterValue]:
    return values_of(cells, parse, f"{name} is in other cases")


def _cases(names: list[str], columns: dict[str, list[ParameterValue]]) -> tuple[Case, ...]:
    return tuple(Case(name, {key: column[row] for key, column in columns.items()}) for row, name in enumerate(names))
