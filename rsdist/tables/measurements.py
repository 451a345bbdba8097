"""A table's column of measurements: numbers or time stamps, with NaN at the gaps."""

import math
import re
from collections.abc import Callable, Collection

from rsdist.errors import StudyError
from rsdist.numerals import SIGNED_NUMBER, to_float
from rsdist.tables.cells import DATE, NO_VALUE, is_numeric
from rsdist.tables.table import Row, Table
from rsdist.tables.workbook import is_workbook
from rsdist.timestamps import ISO, Clock, patterns_for, stamp_finder

GAP = re.compile(r"(?i)|[-+.]?nan|#?n/?a|n\.a\.|nat|null|none|-+|[\u2013\u2014]")
_TIME_OF_DAY = "%H:%M:%S"
_LISTED_SUMMARIES = 10


def read_column(
    table: Table, name: str | None, missing: Collection[str] = (), clock: Clock | None = None
) -> list[float]:
    """A column, by name or by number from 1. With `clock` it holds time stamps.

    `missing` has the texts and numbers that stand for no measurement, besides an empty cell and the likes of NA.
    """
    index = table.index(name)
    if summaries := list(table.summaries.certain.items())[:_LISTED_SUMMARIES]:
        cause = "is not a measurement; remove the row, or give it another label if it is one"
        raise StudyError("\n".join(f"{table.path}:{line}: {label} {cause}" for line, label in summaries))
    for row in table.rows:
        if problem := row.problem or _lacks_cell(table, row, index):
            raise StudyError(f"{table.path}:{row.line}: {problem}")
    cells = {row.line: row.cells[index] for row in table.rows}
    filled = {line: cell for line, cell in cells.items() if cell not in missing and not GAP.fullmatch(cell)}
    parse = _time_reader(table, clock, filled) if clock else lambda cell: _number(table, cell)
    codes = {to_float(each) for each in missing if re.fullmatch(SIGNED_NUMBER, each)}
    values = dict.fromkeys(cells, math.nan)
    for line, cell in filled.items():
        try:
            value = parse(cell)
        except ValueError as error:
            raise StudyError(f"{table.path}:{line}: {error}") from None
        values[line] = math.nan if value in codes else value
    if all(map(math.isnan, values.values())):
        cause = f"column {name or 1} has only gaps" if cells else "has no rows of numbers"
        raise StudyError(f"{table.path}: {cause}")
    return list(values.values())


def _lacks_cell(table: Table, row: Row, index: int) -> str | None:
    """An editor may drop the delimiters at the end of a row. But a footnote or a damaged row is no gap."""
    if index < row.length or is_numeric(row.cells[0]) or DATE.match(row.cells[0]) or is_workbook(table.path):
        return None
    return f"ends before column {index + 1}; remove the line, or write NA there if it is a gap"


def _number(table: Table, cell: str) -> float:
    if NO_VALUE.fullmatch(cell):
        raise ValueError(f"{cell!r} is not a number; if it marks a gap, give `missing: [{cell!r}]`")
    if DATE.match(cell) and not is_numeric(cell):
        raise ValueError(f"{cell!r} is not a number; for time stamps, give `time: true`")
    value = table.number(cell)
    return math.nan if value is None else value


def _time_reader(table: Table, clock: Clock, cells: dict[int, str]) -> Callable[[str], float]:
    """For `time: true`, a column that is not in ISO 8601 is read if its dates leave only one way to do so."""
    line, first = next(iter(cells.items()), (0, ""))
    # A workbook's cells hold true dates and times, and a pattern may be only how the spreadsheet shows them.
    own_patterns = [each for each in (ISO, _TIME_OF_DAY) if is_workbook(table.path) and _all_fit(cells, each)]
    if own_patterns:
        clock.pattern = own_patterns[0]
    elif clock.pattern == ISO and cells and not stamp_finder(ISO).fullmatch(first):
        patterns = patterns_for(cells.values())
        if len(patterns) > 1:
            choices = " or ".join(f'`time: "{each}"`' for each in patterns)
            raise StudyError(f"{table.path}:{line}: {first} may have the day or the month first; give {choices}")
        clock.pattern = patterns[0] if patterns else ISO

    def seconds(cell: str) -> float:
        try:
            return clock.seconds(cell)
        except ValueError as error:
            raise ValueError(f"{cell[:40]!r} {error}") from None

    return seconds


def _all_fit(cells: dict[int, str], pattern: str) -> bool:
    return all(map(stamp_finder(pattern).fullmatch, cells.values()))
