"""A user's table once it has been read: its header, its rows, and the numbers in them."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from rsdist.errors import StudyError
from rsdist.layout.blocks import BETWEEN_CELLS, has_only
from rsdist.layout.body import Body
from rsdist.layout.keys import TableError
from rsdist.summary_labels import summary_label
from rsdist.tables.cells import parse_number
from rsdist.tables.summary_rows import Summaries


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]  # trimmed, and as many as the table has columns
    problem: str | None = None  # why the cells cannot be matched to the columns


@dataclass(frozen=True)
class Table:
    """A header and rows of cells, from a file that a user has supplied.

    Cells stay text until a caller asks for a number. Titles, comments and rows of units are already gone. Rows such as
    Total are still there, and are listed in `summaries`.
    """

    path: Path
    body: Body
    decimal: str | None  # None: the cells do not show which mark it is

    @property
    def header(self) -> tuple[str, ...]:
        """Empty names where the table has no header."""
        return self.body.layout.names

    @property
    def warnings(self) -> list[str]:
        return [f"{self.path}:{line}: {text}" for line, text in self.body.doubts]

    @cached_property
    def rows(self) -> tuple[Row, ...]:
        """For a long table, the columns of `body` are much quicker."""
        body = self.body
        rows = zip(*map(body.cells, range(len(self.header))), strict=True)
        return tuple(Row(line, cells, body.problems.get(line)) for line, cells in zip(body.lines, rows, strict=True))

    @cached_property
    def summaries(self) -> Summaries:
        columns = range(len(self.header))
        texts = {
            j: text
            for j in columns
            if not has_only(text := self.body.text(j, with_all_numbers=False), b"0123456789+-.,:/ eEdDT")
        }
        labelled = [j for j, text in texts.items() if any(map(summary_label, set(text.split(BETWEEN_CELLS))))]
        return Summaries({row.line: row.cells for row in self.rows} if labelled else {}, self.number_or_none, labelled)

    def find(self, name: str) -> int | None:
        """The index of a column: by its exact name or else, if that leaves one, in another letter case."""
        with located(self.path):
            return self.body.layout.find(name)

    def index(self, name: str | None) -> int:
        """The index of a column that must be there, by name or by number from 1."""
        with located(self.path):
            return self.body.layout.index(name)

    def number(self, cell: str) -> float | None:
        return parse_number(cell, self.decimal)

    def number_or_none(self, cell: str) -> float | None:
        """The cell's number, where anything else may be passed over."""
        with suppress(ValueError):
            return self.number(cell)
        return None


@contextmanager
def located(path: Path) -> Iterator[None]:
    """Give the reader's errors the name of the file."""
    try:
        yield
    except TableError as error:
        raise StudyError(f"{path}{f':{error.line}' if error.line else ''}: {error}") from None
