"""Tables as people and spreadsheets save them: the one reader of `data` files and of imported runs."""

import csv
import io
import os
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from rsdist.errors import StudyError
from rsdist.numerals import EXPONENT, EXPONENT_LETTER
from rsdist.tables.cells import DATE, NO_VALUE, find_decimal_mark, is_numeric, is_value
from rsdist.tables.table import Row, Table, folded
from rsdist.tables.workbook import is_workbook, sheet_as_text
from rsdist.text_files import read_text, with_joined_accents

MAX_BYTES = 1 << 28
_HEAD_ROWS = 200  # where the header is looked for
_COLUMNS_OF_BLANKS, _BLANKS = "  ", " "
_RULING = re.compile(r"|[-=_:]{3}[-=_:+\s]*")
_DELIMITERS = ("\t", ";", ",", "|", _COLUMNS_OF_BLANKS, _BLANKS)


def read_table(
    path: str | os.PathLike[str],
    names: Collection[str] = (),
    decimal: str | None = None,
    sheet: str | None = None,
    *,
    rows_may_be_text: bool = False,
) -> Table:
    """Read a table by trying each delimiter on its first rows, and taking the one that fits best.

    `names` are columns that the caller expects: they tell the header from a title or a row of units. `decimal` is the
    decimal mark, where the user has given it. `sheet` is needed for a workbook that has several. With
    `rows_may_be_text`, the rows have names: a table with no number at all has its header first, a row that has a name
    is no row of units, and #10 may be a name.
    """
    path = Path(path)
    delimiters: Sequence[str] = _DELIMITERS
    if is_workbook(path):
        delimiters, text = ["\t"], sheet_as_text(path, sheet, decimal, MAX_BYTES)
    elif sheet is not None:
        raise StudyError(f"{path}: is no .xlsx workbook, so it has no sheet {sheet}")
    else:
        text = read_text(path, MAX_BYTES)
    text = with_joined_accents(text)
    if declared := re.match(r'(?i)"?sep=(.)"?\n', text):  # Excel's way
        delimiters, text = [declared[1]], text[declared.end() - 1 :]
    delimiters = [each for each in delimiters if each != decimal] or delimiters
    expected = {folded(name) for name in names}
    heads = {each: list(islice(_split(text, each), _HEAD_ROWS)) for each in delimiters}
    layouts = [_Layout.of(delimiter, head, expected, rows_may_be_text) for delimiter, head in heads.items()]
    layout = max(layouts, key=lambda each: each.score)
    if not layout.header:
        raise StudyError(f"{path}: is empty")
    rows = tuple(layout.body(_split(text, layout.delimiter)))
    has_bare_commas = layout.delimiter == "," and not any(layout.header) and decimal is None
    if has_bare_commas and rows and all(map(_may_be_decimal_commas, rows)):
        raise StudyError(f"{path}:{rows[0].line}: the commas may be decimal commas; add a header, or give `decimal`")
    decimal = decimal or find_decimal_mark((cell for row in rows for cell in row.cells), layout.delimiter)
    return Table(path, layout.header, rows, decimal)


@dataclass(frozen=True)
class _Layout:
    """What the table looks like if `delimiter` separates its cells."""

    delimiter: str
    header: tuple[str, ...] = ()
    last_heading_line: int = 0  # the data starts below it
    has_gauges: bool = False  # a row that starts with #10 is no comment
    score: tuple[float, ...] = ()  # signs that the delimiter is the right one, the weightiest first

    @classmethod
    def of(cls, delimiter: str, rows: list[Row], expected: set[str], rows_may_be_text: bool) -> "_Layout":
        if not rows:
            return cls(delimiter)
        at = _header_index(rows, expected)
        uncommented = [row for row in rows if not row.cells[0].startswith("#")]
        if rows_may_be_text and uncommented and not any(is_numeric(cell) for row in uncommented for cell in row.cells):
            layout = cls(delimiter, uncommented[0].cells, uncommented[0].line)
        elif at is None:
            first = _first_data_row(rows)
            layout = cls(delimiter, ("",) * len(first.cells), first.line - 1)
        else:
            has_units = at + 1 < len(rows) and _is_units(rows[at + 1], rows[at])
            if rows_may_be_text and at + 2 < len(rows):
                has_units = _is_units_above_names(rows[at + 1], rows[at + 2 :])
            layout = cls(delimiter, _names(rows[at]), rows[at + has_units].line)
        if rows_may_be_text:  # among numbers, #10 is rather a row that was commented out
            firsts = [row.cells[0] for row in layout.body(iter(rows))]
            layout = replace(layout, has_gauges=not (firsts and all(map(is_numeric, firsts))))
        body = list(layout.body(iter(rows)))
        names_found = len(expected & set(map(folded, layout.header)))
        intact = [row for row in body if not row.problem and any(map(is_numeric, row.cells))]
        most_rows_fit = len(intact) > len(body) / 2
        has_columns = len(layout.header) > 1
        # With tabs or semicolons in every row, a comma is a decimal comma, even if it would make more columns.
        is_strong = has_columns and delimiter in "\t;" and most_rows_fit
        numeric = sum(sum(map(is_numeric, row.cells)) for row in intact)
        numeric_share = numeric / max(sum(sum(map(bool, row.cells)) for row in body), 1)
        score = names_found, is_strong, most_rows_fit, numeric_share, at is not None, has_columns
        return replace(layout, score=score)

    def body(self, rows: Iterator[Row]) -> Iterator[Row]:
        """The data rows, each padded or cut to the header's width. Comments and repeated headers are left out."""
        width = len(self.header)
        for split in rows:
            row = _with_whole_stamps(split) if self.delimiter[0] == _BLANKS and len(split.cells) > width else split
            # A spreadsheet's error, such as #DIV/0! or ####, is a cell and no comment.
            is_comment = row.cells[0].startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?|#+", row.cells[0])
            is_comment |= row.cells[0] == "#"
            is_comment &= not (self.has_gauges and re.fullmatch(r"#\d+(?:-\d+)?", row.cells[0]))
            if row.line <= self.last_heading_line or is_comment or _names(row) == self.header:
                continue
            problem = row.problem
            # Without delimiters, nothing shows which cell of a short row is the missing one.
            if len(row.cells) > width or (len(row.cells) < width and self.delimiter.startswith(_BLANKS)):
                problem = f"has {len(row.cells)} cells, and the table has {width} columns"
                problem += "; with decimal commas, part the cells by semicolons" if self.delimiter == "," else ""
            yield Row(row.line, (*row.cells, *[""] * width)[:width], problem, split.length)


def _with_whole_stamps(row: Row) -> Row:
    """The row with each time of day in the cell of its date."""
    between = r"(?:(?<=[-/.]\d\d)|(?<=[-/.]\d{4}))\n(?=\d\d?:\d\d)|(?<=:\d\d)\n(?=[AP]M\b)"
    cells = re.sub(between, " ", "\n".join(row.cells))
    return replace(row, cells=tuple(cells.split("\n")))


def _split(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are neither empty nor a ruled line, without the empty cells at their ends."""
    for row in _split_at_blanks(text, delimiter) if delimiter.startswith(_BLANKS) else _split_csv(text, delimiter):
        cells = [cell.strip() for cell in row.cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not all(map(_RULING.fullmatch, cells)):
            yield Row(row.line, tuple(cells), row.problem, len(row.cells))


def _split_at_blanks(text: str, delimiter: str) -> Iterator[Row]:
    cell = r'"([^"]*)"|(\S+)' if delimiter == _BLANKS else r'"([^"]*)"|(\S+(?: \S+)*)'
    for number, line in enumerate(io.StringIO(text), 1):
        cells: list[str] = []
        for quoted, bare in re.findall(cell, line):
            # One blank may lie inside a name, but it separates numbers: a sign or a digit may have filled the second.
            words = bare.split(" ")
            cells += words if len(words) > 1 and all(map(is_value, words)) else [quoted or bare]
        yield Row(number, tuple(cells))


def _split_csv(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line, row_in_cell = 1, re.compile(rf"\n[^\n]*\d{re.escape(delimiter)}[-+.\d]")
    while True:
        try:
            cells = tuple(next(reader))
            # A quote that is not closed swallows the rows below it.
            swallows = reader.line_num > line and any(map(row_in_cell.search, cells))
            yield Row(line, cells, "has a quote that is not closed" if swallows else None)
        except StopIteration:
            return
        except csv.Error as error:
            yield Row(line, ("?",), f"cannot be read: {error}")
        line = reader.line_num + 1


def _header_index(rows: list[Row], expected: set[str]) -> int | None:
    """The row with most of the expected names or, failing that, the row of text that best fits the numbers below."""
    matches = [len(expected & set(map(folded, _names(row)))) * (not _is_all_numbers(row)) for row in rows]
    widths = [sum(map(bool, row.cells)) for row in rows]
    first_data = next((index for index, row in enumerate(rows) if _is_all_numbers(row)), len(rows))
    is_text = [not any(is_numeric(cell) or re.match(r"\d+:\d\d", cell) for cell in row.cells) for row in rows]
    if any(matches):
        return max(range(len(rows)), key=lambda index: (matches[index], is_text[index], widths[index]))
    ends_with_unit = [re.match(r"[\[(]|-$", row.cells[-1]) for row in rows]
    candidates = [index for index in range(first_data) if is_text[index] and not ends_with_unit[index]]
    if first_data < len(rows):  # a title has fewer cells than the numbers under it, or more
        width = len(rows[first_data].cells)
        fitting = [index for index in candidates if len(_names(rows[index])) == width]
        wider = [index for index in candidates[-1:] if widths[index] > width > 1]  # the last cells may be empty
        return max(fitting or wider, default=None)
    return max(reversed(candidates), key=lambda index: widths[index], default=None)


def _first_data_row(rows: list[Row]) -> Row:
    """In a table without a header: the first row of numbers, but with the line at which the data starts.

    That is an earlier line if damaged rows come first, which must not pass for a title.
    """
    at = next((index for index, row in enumerate(rows) if _is_all_numbers(row)), 0)
    first = rows[at]
    for row in reversed(rows[:at]):
        text = " ".join(row.cells)
        runs_together = "." in text and re.fullmatch(rf"(?:[-+.*\d ]|{EXPONENT_LETTER})+", text)
        if not re.match(r"[-+]?\.?\d", text) or not (runs_together or len(text.split()) == len(first.cells)):
            break
        first = replace(first, line=row.line)
    return first


def _names(row: Row) -> tuple[str, ...]:
    """The cells as column names, without the # that NumPy and gnuplot put before a header."""
    first = row.cells[0]
    if not first.startswith("#"):
        return row.cells
    return (first.lstrip("# "), *row.cells[1:]) if first.lstrip("# ") else row.cells[1:]


def _is_units(row: Row, header: Row) -> bool:
    has_value = any(is_numeric(cell) or (cell != "-" and cell and NO_VALUE.fullmatch(cell)) for cell in row.cells)
    is_short = all(len(cell) <= 12 and not re.match(r"[-+.]?\d(?!/\D)", cell) for cell in row.cells)
    units = [cell for cell in row.cells if cell.strip("-")]
    if not units:  # each column is marked as having no unit; in a single column, a dash is rather a gap
        return len(header.cells) > 1
    is_bracketed = all(cell[0] in "[(" for cell in units)
    return not has_value and is_short and (is_bracketed or len(row.cells) == len(_names(header)))


def _is_units_above_names(row: Row, below: Sequence[Row]) -> bool:
    """A row whose numbers are missing or damaged still has its name, where a row of units has nothing."""
    uncommented = [each for each in below if not each.cells[0].startswith("#")] or below
    named = {index for each in uncommented for index, cell in enumerate(each.cells) if cell and not is_value(cell)}
    units = {index: cell for index, cell in enumerate(row.cells) if cell.strip("-") and cell[0] not in "[("}
    is_short = all(len(cell) <= 12 and not re.match(r"[-+.]?\d(?!/\D)", cell) for cell in units.values())
    return is_short and named.isdisjoint(units) and not any(map(NO_VALUE.fullmatch, units.values()))


def _is_all_numbers(row: Row) -> bool:
    return all(is_value(cell) or DATE.match(cell) or not cell for cell in row.cells)


def _may_be_decimal_commas(row: Row) -> bool:
    return len(row.cells) == 2 and re.fullmatch(rf"[-+]?\d+,(?:\d+(?:{EXPONENT})?)?", ",".join(row.cells)) is not None
