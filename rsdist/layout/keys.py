"""What the user has said about a table, and the error that asks for more."""

from dataclasses import dataclass
from enum import Enum, auto

ANY_CELL = "*"  # under `where`: any cell that is not empty


class TableKind(Enum):
    """Where a table stands and what it holds, which decides what may pass for a row."""

    NUMBERS = auto()  # a whole file, such as measurements
    NAMED_ROWS = auto()  # a whole file whose rows have names, and perhaps no number: a catalogue, or cases
    PRINTED = auto()  # a part of a simulator's output; other text may follow it, and its names keep their letter case


@dataclass(frozen=True)
class TableKeys:
    """The keys that every table takes. One that is None is left to the reader."""

    header: int | None = None  # the number of the line that has the names
    skip: int | None = None  # the lines between that and the first row
    ignore: tuple[str, ...] | None = None  # the beginnings of lines that are no rows
    where: tuple[tuple[str, tuple[str, ...]], ...] = ()  # columns, each with the cells that a row may have there
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


class TableError(ValueError):
    """The table cannot be read beyond doubt. The caller adds the file's name to the cause and the line."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


class NoSuchColumn(TableError):
    """No line of the table's heading has the name."""
