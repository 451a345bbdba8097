"""A table's column of measurements: numbers or time stamps, with NaN at the gaps."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from functools import cache
from itertools import pairwise

from rsdist.errors import StudyError
from rsdist.layout.blocks import BETWEEN_CELLS
from rsdist.layout.looks import is_date
from rsdist.layout.row_shape import with_ignore_cure
from rsdist.layout.stamps import stamp_texts
from rsdist.numerals import EXPONENT_LETTER, SIGNED_NUMBER, to_float
from rsdist.tables.cells import BARE_EXPONENT, NO_VALUE, is_numeric
from rsdist.tables.table import Table
from rsdist.tables.workbook import is_workbook
from rsdist.timestamps import ISO, Clock, closest_pattern, is_zone_abbreviation, patterns_for, stamp_finder

GAP = re.compile(r"(?i)|[-+.]?nan|#?n/?a|n\.a\.|nat|null|none|-+|[\u2013\u2014]")
_DURATION = re.compile(r"(-?)(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_LISTED_SUMMARIES = 10
_YEAR_2050 = 2524608000  # seconds since 1970


def read_column(table: Table, name: str | None, missing: Collection[str] = ()) -> list[float]:
    """A column of numbers, by name or by number from 1.

    `missing` has the texts and numbers that stand for no measurement, besides an empty cell and the likes of NA.
    """
    index = table.index(name)
    _check_rows(table, index)
    mark, codes = table.decimal, _codes(missing)
    has_comma_codes = any("," in each for each in missing)

    @cache
    def has_exponents(decimals: int) -> bool:
        return re.search(rf"\.\d{{{decimals}}}{EXPONENT_LETTER}[-+]\d\d(?!\d)", table.body.text(index)) is not None

    def number(_: int, cell: str) -> float:
        """0.125-101 is one number where Fortran has written others of the column as 0.125E-99."""
        bare = BARE_EXPONENT.fullmatch(cell)
        return _number(table, f"{bare[1]}E{bare[3]}" if bare and has_exponents(len(bare[2])) else cell)

    values: list[float] = []
    for block in table.body.blocks:
        if mark and not has_comma_codes and (plain := block.values(index, mark)):
            values += [math.nan if value in codes else value for value in plain] if codes else plain
        else:
            cells = block.columns[index].split(BETWEEN_CELLS)
            values += _parsed(table, block.lines, cells, missing, number)
    return _checked(table, name, values)


def read_times(
    table: Table,
    names: Sequence[str | None],
    clock: Clock,
    zone_column: str | None = None,
    missing: Collection[str] = (),
) -> list[float]:
    """Time stamps, as seconds since 1970. Each is spread over the columns `names`."""
    columns = list(map(table.index, names))
    _check_rows(table, max(columns))
    lines, cells = table.body.lines, stamp_texts(table.body, columns, clock.pattern)
    if len(columns) > 1:
        for line, first, second in zip(lines, *map(table.body.cells, columns[:2]), strict=True):
            if not first and not _is_gap(second, missing):
                raise StudyError(f"{table.path}:{line}: has {second[:40]}, but no {names[0]}; write that in every row")
    filled = {line: cell for line, cell in zip(lines, cells, strict=True) if not _is_gap(cell, missing)}
    zones = dict(zip(lines, table.body.cells(table.index(zone_column)), strict=True)) if zone_column else {}
    if (clock.pattern == ISO or is_workbook(table.path)) and filled and all(map(_DURATION.fullmatch, filled.values())):
        clock.has_zone = False
        return _checked(table, names[0], _parsed(table, lines, cells, missing, lambda _, cell: _duration(cell)))
    clock.pattern = _pattern(table, clock.pattern, filled)
    clock.allow_bare_dates(filled.values())
    if heading := _column_with(table, is_zone_abbreviation):
        clock.zone_cure = f"give `zone: {{column: {heading}}}`"

    def seconds(line: int, cell: str) -> float:
        try:
            value = clock.seconds(cell, zones.get(line))
        except ValueError as error:
            raise ValueError(f"{cell[:40]!r} {error}") from None
        if "%y" in clock.pattern and clock.year is None and value >= _YEAR_2050:
            raise ValueError(f"{cell!r} may lie in the last century or in this; give `year`, that of the first stamp")
        return value

    return _checked(table, names[0], _parsed(table, lines, cells, missing, seconds))


def doubt_about_order(table: Table, names: Sequence[str | None], times: Sequence[float]) -> tuple[int, str] | None:
    """The first line whose time repeats or steps back, with a sentence. A table may well have its newest row first."""
    rows = [(line, time) for line, time in zip(table.body.lines, times, strict=True) if not math.isnan(time)]
    steps = [(line, time - before) for (_, before), (line, time) in pairwise(rows)]
    direction = -1 if 2 * sum(step < 0 for _, step in steps) > len(steps) else 1
    odd = [(line, step) for line, step in steps if step * direction <= 0]
    if not odd:
        return None
    what = "repeats the one before" if odd[0][1] == 0 else "steps back" if direction > 0 else "steps forward"
    own = list(map(table.index, names))
    cure = "if the table holds several series, choose one with `where`"
    if len(own) == 1 and (clock := _column_with(table, re.compile(r"\d\d?:\d\d[\d:.]*(?: ?[AP]M)?").fullmatch, own)):
        cure = f"if {clock} has the times of day, give `column: [{_title(table, own[0])}, {clock}]`"
    elif zone := _column_with(table, is_zone_abbreviation):
        cure = f"if the clocks were changed, give `zone: {{column: {zone}}}`"
    return odd[0][0], f"{what}{f', and so do {len(odd) - 1} more' if len(odd) > 1 else ''}; {cure}"


def _title(table: Table, index: int) -> str:
    """The column as a study can name it inside brackets."""
    name = table.header[index]
    return (
        name if re.fullmatch(r"\w+", name) else f'"{name}"' if name and not set(name) & set('"\\\n') else str(index + 1)
    )


def _column_with(table: Table, is_such: Callable[[str], object], but: Collection[int] = ()) -> str | None:
    first = table.body.blocks[0].row(0) if table.body.blocks else []
    return next((_title(table, index) for index, cell in enumerate(first) if is_such(cell) and index not in but), None)


def _check_rows(table: Table, index: int) -> None:
    if summaries := list(table.summaries.certain.items())[:_LISTED_SUMMARIES]:
        cause = "is not a measurement; remove the row, or give it another label if it is one"
        raise StudyError("\n".join(f"{table.path}:{line}: {label} {cause}" for line, label in summaries))
    body, problems = table.body, dict(table.body.problems)
    # An editor may drop the delimiters at the end of a row. But a footnote or a damaged row is no gap.
    if body.lengths and not is_workbook(table.path):
        for line, first in zip(body.lines, body.cells(0), strict=True):
            if body.lengths.get(line, index + 1) <= index and not (is_numeric(first) or is_date(first)):
                cause = f"ends before column {index + 1}; remove the line, or write NA there if it is a gap"
                problems.setdefault(line, with_ignore_cure(cause, first))
    if problems:
        raise StudyError(f"{table.path}:{min(problems)}: {problems[min(problems)]}")


def _is_gap(cell: str, missing: Collection[str]) -> bool:
    return cell in missing or GAP.fullmatch(cell) is not None


def _codes(missing: Collection[str]) -> set[float]:
    return {to_float(each) for each in missing if re.fullmatch(SIGNED_NUMBER, each)}


def _parsed(
    table: Table, lines: Sequence[int], cells: list[str], missing: Collection[str], parse: Callable[[int, str], float]
) -> list[float]:
    codes, values = _codes(missing), []
    for line, cell in zip(lines, cells, strict=True):
        try:
            value = math.nan if _is_gap(cell, missing) else parse(line, cell)
        except ValueError as error:
            raise StudyError(f"{table.path}:{line}: {error}") from None
        values.append(math.nan if value in codes else value)
    return values


def _checked(table: Table, name: str | None, values: list[float]) -> list[float]:
    if all(map(math.isnan, values)):
        cause = f"column {name or 1} has only gaps" if values else "has no rows of numbers"
        raise StudyError(f"{table.path}: {cause}")
    return values


def _number(table: Table, cell: str) -> float:
    if NO_VALUE.fullmatch(cell):
        raise ValueError(f"{cell!r} is not a number; if it marks a gap, give `missing: [{cell!r}]`")
    if (is_date(cell) or _DURATION.fullmatch(cell)) and not is_numeric(cell):
        raise ValueError(f"{cell!r} is not a number; for time stamps, give `time: true`")
    value = table.number(cell)
    return math.nan if value is None else value


def _duration(cell: str) -> float:
    sign, hours, minutes, seconds = _DURATION.findall(cell)[0]
    return (-1 if sign else 1) * (3600 * int(hours) + 60 * int(minutes) + float(seconds))


def _pattern(table: Table, given: str, cells: dict[int, str]) -> str:
    """For `time: true`, a column that is not in ISO 8601 is read if its dates leave only one way to do so."""
    line, first = next(iter(cells.items()), (0, ""))
    # A workbook's cells hold true dates, and a pattern may be only how the spreadsheet shows them.
    if is_workbook(table.path) and all(map(stamp_finder(ISO).fullmatch, cells.values())):
        return ISO
    if given != ISO or not cells or stamp_finder(ISO).fullmatch(first):
        return given
    patterns = patterns_for(cells.values())
    if len(patterns) > 1:
        choices = " or ".join(f'`time: "{each}"`' for each in patterns)
        raise StudyError(f"{table.path}:{line}: {first} may have the day or the month first; give {choices}")
    return patterns[0] if patterns else closest_pattern(cells.values())
