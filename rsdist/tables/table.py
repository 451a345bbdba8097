"""A user's table once it has been read: its header, its rows, and the numbers in them."""

import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from rsdist.errors import StudyError, did_you_mean
from rsdist.tables.cells import parse_number
from rsdist.tables.summary_rows import Summaries


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]  # trimmed, and as many as the table has columns
    problem: str | None = None  # why the cells cannot be matched to the columns
    length: int = 0  # the number of cells that its line has, empty ones at the end included


@dataclass(frozen=True)
class Table:
    """A header and rows of cells, from a file that a user has supplied.

    Cells stay text until a caller asks for a number, and each row keeps its line, so that an error can name it. Titles,
    comments and a row of units are already gone. Rows such as Total are still there, and are listed in `summaries`.
    """

    path: Path
    header: tuple[str, ...]  # empty names where the table has no header
    rows: tuple[Row, ...]
    decimal: str | None  # None: the cells do not show which mark it is

    @cached_property
    def summaries(self) -> Summaries:
        return Summaries({row.line: row.cells for row in self.rows}, self.number_or_none)

    def find(self, name: str) -> int | None:
        """The index of a column: by its exact name or else, if that leaves one, in another letter case."""
        found = [index for index, each in enumerate(self.header) if each == name]
        found = found or [index for index, each in enumerate(self.header) if folded(each) == folded(name)]
        if len(found) > 1:
            raise StudyError(f"{self.path}: columns {found[0] + 1} and {found[1] + 1} are both named {name}")
        return found[0] if found else None

    def number(self, cell: str) -> float | None:
        return parse_number(cell, self.decimal)

    def number_or_none(self, cell: str) -> float | None:
        """The cell's number, where anything else may be passed over."""
        with suppress(ValueError):
            return self.number(cell)
        return None

    def index(self, name: str | None) -> int:
        """The index of a column that must be there, by name or by number from 1."""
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


def folded(name: str) -> str:
    """A column's name without the differences of letter case, blanks and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
