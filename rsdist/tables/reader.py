"""Tables as people and spreadsheets save them: the one reader of `data` files and of imported runs."""

import csv
import io
import math
import os
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

from rsdist.errors import StudyError, did_you_mean
from rsdist.tables.summary_rows import Summaries, find_summaries
from rsdist.text_files import read_text

MAX_BYTES = 1 << 28
_LISTED_SUMMARIES = 10
_HEAD_ROWS = 200  # where the header is looked for
_COLUMNS_OF_BLANKS, _BLANKS = "  ", " "
_DELIMITERS = ("\t", ";", ",", "|", _COLUMNS_OF_BLANKS, _BLANKS)

# The minus sign, and the full-width forms of an East Asian keyboard. NFKC would also make 102 of ten squared.
_TO_ASCII = {0x2212: ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_EXPONENT = r"(?:[EeDd][-+]?\d+)?"
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a little over one, or over a thousand
_NOT_FINITE = re.compile(r"(?i)[-+]?(?:nan|inf|infinity)|#?n/a|\*{2,}")
_NO_VALUE = re.compile(r"(?i)|[-+]?(?:nan|inf|infinity)|#?n/?a|null|none|-+|\*+|\?|#\S+")


def _number_pattern(mark: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}' \u00a0\u202f]\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]  # trimmed, and as many as the table has columns
    problem: str | None = None  # why the cells cannot be matched to the columns


@dataclass(frozen=True)
class Table:
    path: Path
    header: tuple[str, ...]  # empty names where the table has no header
    rows: tuple[Row, ...]
    decimal: str | None  # None: the cells do not show which mark it is

    @cached_property
    def summaries(self) -> Summaries:
        return find_summaries(self)

    def find(self, name: str) -> int | None:
        """The index of a column: by its exact name or else, if that leaves one, in another letter case."""
        found = [index for index, each in enumerate(self.header) if each == name]
        found = found or [index for index, each in enumerate(self.header) if _folded(each) == _folded(name)]
        if len(found) > 1:
            raise StudyError(f"{self.path}: columns {found[0] + 1} and {found[1] + 1} are both named {name}")
        return found[0] if found else None

    def is_ambiguous(self, cell: str) -> bool:
        return self.decimal is None and _EITHER_MARK.fullmatch(_signed(cell)) is not None

    def number(self, cell: str) -> float | None:
        """None for an empty cell or one such as NaN or N/A. ValueError for anything else but a number."""
        text = _signed(cell)
        if _NO_VALUE.fullmatch(text):
            return None
        if self.is_ambiguous(cell):
            cure = "save the table with decimal points and without separators"
            raise ValueError(f"{cell} may have a decimal mark or a thousands separator; {cure}")
        mark = self.decimal or ("," if "," in text else ".")
        if not _NUMBER[mark].fullmatch(text):
            other_mark = f", whose decimal mark is '{mark}'" if _is_numeric(text) else ""
            raise ValueError(f"{cell[:40]!r} is not a number" + (other_mark and f" in this table{other_mark}"))
        digits = re.sub(rf"[^-+\dEeDd{mark}]", "", text).replace(mark, ".")
        if not math.isfinite(value := float(re.sub("[Dd]", "e", digits))):
            raise ValueError(f"{cell} is too large a number")
        return value

    def column(self, name: str | None) -> list[float]:
        """A column, by name or by number from 1, that must have a number in every row."""
        index = self._index(name)
        if summaries := list(self.summaries.certain.items())[:_LISTED_SUMMARIES]:
            cause = "is not a measurement; remove the row, or give it another label if it is one"
            raise StudyError("\n".join(f"{self.path}:{line}: {label} {cause}" for line, label in summaries))
        values = []
        for row in self.rows:
            try:
                if row.problem:
                    raise ValueError(row.problem)
                if (value := self.number(row.cells[index])) is None:
                    raise ValueError(f"column {name or 1} has no number ({row.cells[index] or 'it is empty'})")
            except ValueError as error:
                raise StudyError(f"{self.path}:{row.line}: {error}") from None
            values.append(value)
        if not values:
            raise StudyError(f"{self.path}: has no rows of numbers")
        return values

    def _index(self, name: str | None) -> int:
        if name is None and len(self.header) == 1:
            return 0
        if name is not None and (index := self.find(name)) is not None:
            return index
        if name is not None and name.isdecimal() and 1 <= int(name) <= len(self.header):
            return int(name) - 1
        names = [each for each in self.header if each]
        listing = f"the columns are {', '.join(names[:30])}" if names else f"give a number, 1 to {len(self.header)}"
        problem = "give a `column`" if name is None else f"no column {name}"
        raise StudyError(f"{self.path}: {problem}{did_you_mean(name or '', names) or f'; {listing}'}")


def read_table(path: str | os.PathLike[str], names: Collection[str] = (), decimal: str | None = None) -> Table:
    """`names` are columns that the caller expects: they tell the header from a title or a row of units."""
    path = Path(path)
    text = read_text(path, MAX_BYTES)
    delimiters: Sequence[str] = _DELIMITERS
    if declared := re.match(r'(?i)"?sep=(.)"?\n', text):  # Excel's way
        delimiters, text = [declared[1]], text[declared.end() - 1 :]
    delimiters = [each for each in delimiters if each != decimal] or delimiters
    expected = {_folded(name) for name in names}
    layouts = [_Layout.of(each, list(islice(_split(text, each), _HEAD_ROWS)), expected) for each in delimiters]
    layout = max(layouts, key=lambda each: each.score)
    if not layout.header:
        raise StudyError(f"{path}: is empty")
    rows = tuple(layout.body(_split(text, layout.delimiter)))
    has_bare_commas = layout.delimiter == "," and not any(layout.header) and decimal is None
    if has_bare_commas and rows and all(map(_may_be_decimal_commas, rows)):
        raise StudyError(f"{path}:{rows[0].line}: the commas may be decimal commas; add a header, or give `decimal`")
    return Table(path, layout.header, rows, decimal or _decimal_mark(rows, layout.delimiter))


@dataclass(frozen=True)
class _Layout:
    """What the table looks like if `delimiter` parts its cells."""

    delimiter: str
    header: tuple[str, ...] = ()
    last_heading_line: int = 0
    score: tuple[float, ...] = ()

    @classmethod
    def of(cls, delimiter: str, rows: list[Row], expected: set[str]) -> "_Layout":
        if not rows:
            return cls(delimiter)
        at = _header_index(rows, expected)
        if at is None:
            first = _first_data_row(rows)
            layout = cls(delimiter, ("",) * len(first.cells), first.line - 1)
        else:
            has_units = at + 1 < len(rows) and _is_units(rows[at + 1], rows[at])
            layout = cls(delimiter, _names(rows[at]), rows[at + has_units].line)
        body = list(layout.body(iter(rows)))
        found = len(expected & set(map(_folded, layout.header)))
        intact = [row for row in body if not row.problem and any(map(_is_numeric, row.cells))]
        fit = len(intact) / len(body) if body else 0.0
        # With tabs or semicolons in every row, a comma is a decimal comma, even if it would make more columns.
        is_strong = len(layout.header) > 1 and delimiter in "\t;" and fit > 0.5
        numeric = sum(sum(map(_is_numeric, row.cells)) for row in intact)
        share = numeric / max(sum(sum(map(bool, row.cells)) for row in body), 1)
        return replace(layout, score=(found, is_strong, fit > 0.5, share, at is not None, len(layout.header) > 1))

    def body(self, rows: Iterator[Row]) -> Iterator[Row]:
        width = len(self.header)
        for row in rows:
            is_comment = row.cells[0].startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?|#+", row.cells[0])
            is_comment |= row.cells[0] == "#"
            if row.line <= self.last_heading_line or is_comment or _names(row) == self.header:
                continue
            problem = row.problem
            # Without delimiters, nothing shows which cell of a short row is the missing one.
            if len(row.cells) > width or (len(row.cells) < width and self.delimiter.startswith(_BLANKS)):
                problem = f"has {len(row.cells)} cells, and the table has {width} columns"
                problem += "; with decimal commas, part the cells by semicolons" if self.delimiter == "," else ""
            yield Row(row.line, (*row.cells, *[""] * width)[:width], problem)


def _split(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are neither empty nor a ruled line, without the empty cells at their ends."""
    for row in _split_at_blanks(text, delimiter) if delimiter.startswith(_BLANKS) else _split_csv(text, delimiter):
        cells = [cell.strip() for cell in row.cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not all(re.fullmatch(r"|[-=_:]{3}[-=_:+\s]*", cell) for cell in cells):
            yield Row(row.line, tuple(cells), row.problem)


def _split_at_blanks(text: str, delimiter: str) -> Iterator[Row]:
    cell = r'"([^"]*)"|(\S+)' if delimiter == _BLANKS else r'"([^"]*)"|(\S+(?: \S+)*)'
    for number, line in enumerate(io.StringIO(text), 1):
        cells: list[str] = []
        for quoted, bare in re.findall(cell, line):
            # One blank may lie inside a name, but it parts numbers: a sign or a digit may have taken the other.
            words = bare.split(" ")
            cells += words if len(words) > 1 and all(map(_is_value, words)) else [quoted or bare]
        yield Row(number, tuple(cells))


def _split_csv(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    while True:
        try:
            cells = tuple(next(reader))
            # A quote that is not closed swallows the rows below it.
            swallows = any(
                re.search(rf"\n[^\n]*\d{re.escape(delimiter)}[-+.\d]", cell) for cell in cells if "\n" in cell
            )
            yield Row(line, cells, "has a quote that is not closed" if swallows else None)
        except StopIteration:
            return
        except csv.Error as error:
            yield Row(line, ("?",), f"cannot be read: {error}")
        line = reader.line_num + 1


def _header_index(rows: list[Row], expected: set[str]) -> int | None:
    matches = [len(expected & set(map(_folded, _names(row)))) * (not _is_all_numbers(row)) for row in rows]
    widths = [sum(map(bool, row.cells)) for row in rows]
    first_data = next((index for index, row in enumerate(rows) if _is_all_numbers(row)), len(rows))
    is_text = [not any(map(_is_numeric, row.cells)) for row in rows]
    if any(matches):
        return max(range(len(rows)), key=lambda index: (matches[index], is_text[index], widths[index]))
    candidates = [index for index in range(first_data) if is_text[index] and rows[index].cells[-1][0] not in "[("]
    if first_data < len(rows):  # a title has fewer cells than the numbers under it, or more
        width = len(rows[first_data].cells)
        fitting = [index for index in candidates if len(_names(rows[index])) == width]
        wider = [index for index in candidates[-1:] if widths[index] > width > 1]  # the last cells may be empty
        return max(fitting or wider, default=None)
    return max(reversed(candidates), key=lambda index: widths[index], default=None)


def _first_data_row(rows: list[Row]) -> Row:
    """Its line and a model of its cells, in a table without a header. A damaged row must not pass for a title."""
    at = next((index for index, row in enumerate(rows) if _is_all_numbers(row)), 0)
    first = rows[at]
    for row in reversed(rows[:at]):
        text = " ".join(row.cells)
        runs_together = "." in text and re.fullmatch(r"[-+.*\dEeDd ]+", text)
        if not re.match(r"[-+]?\.?\d", text) or not (runs_together or len(text.split()) == len(first.cells)):
            break
        first = replace(first, line=row.line)
    return first


def _names(row: Row) -> tuple[str, ...]:
    """NumPy and gnuplot write the header as a comment."""
    first = row.cells[0]
    if not first.startswith("#"):
        return row.cells
    return (first.lstrip("# "), *row.cells[1:]) if first.lstrip("# ") else row.cells[1:]


def _is_units(row: Row, header: Row) -> bool:
    has_value = any(_is_numeric(cell) or (cell != "-" and cell and _NO_VALUE.fullmatch(cell)) for cell in row.cells)
    is_short = all(len(cell) <= 12 and not re.match(r"[-+.]?\d(?!/)", cell) for cell in row.cells)
    units = [cell for cell in row.cells if cell.strip("-")]
    is_bracketed = all(cell[0] in "[(" for cell in units)
    return bool(units) and not has_value and is_short and (is_bracketed or len(row.cells) == len(_names(header)))


def _is_numeric(cell: str) -> bool:
    return any(pattern.fullmatch(_signed(cell)) for pattern in _NUMBER.values())


def _is_value(cell: str) -> bool:
    return _is_numeric(cell) or _NOT_FINITE.fullmatch(cell) is not None


def _is_all_numbers(row: Row) -> bool:
    return all(_is_value(cell) or not cell for cell in row.cells)


def _may_be_decimal_commas(row: Row) -> bool:
    return len(row.cells) == 2 and re.fullmatch(rf"[-+]?\d+,(?:\d+{_EXPONENT})?", ",".join(row.cells)) is not None


def _decimal_mark(rows: Sequence[Row], delimiter: str) -> str | None:
    """The mark that the cells prove. 1,234 proves none, and is over a thousand only if another cell is so written."""
    proven: set[str] = set()
    doubtful: set[str] = set()
    has_groups = False
    for cell in (_signed(cell) for row in rows for cell in row.cells if "." in cell or "," in cell):
        if _EITHER_MARK.fullmatch(cell):
            doubtful.add(cell[-4])
        elif marks := [mark for mark in ".," if _NUMBER[mark].fullmatch(cell)]:
            proven.update(marks)
            has_groups |= cell.count(".") + cell.count(",") > 1
    if not proven:  # semicolons go with decimal commas
        proven = {","} if delimiter == ";" and "," in doubtful else {"."}
    return proven.pop() if len(proven) == 1 and (has_groups or doubtful <= proven) else None


def _signed(cell: str) -> str:
    """A spreadsheet may keep a number as text behind an apostrophe, and a word processor has its own minus."""
    return cell.removeprefix("'") if cell.isascii() else cell.removeprefix("'").translate(_TO_ASCII)


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
