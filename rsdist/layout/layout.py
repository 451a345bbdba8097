"""What is known of a table once its heading has been read."""

import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

from rsdist.errors import did_you_mean
from rsdist.layout.comments import Comments
from rsdist.layout.dialect import Cell, Dialect
from rsdist.layout.keys import NoSuchColumn, TableError, TableKind
from rsdist.layout.lines import Line
from rsdist.layout.looks import is_meant_as_value


class Evidence(IntEnum):
    NONE = 0
    WORD_COUNT = 1  # words with single blanks that match the cells, which may be chance
    PLACES = 2  # the headings stand above their cells, or wider gaps set them apart
    DELIMITER = 3


@dataclass(frozen=True)
class Headings:
    """A name for each column, empty where it has none, and how sure that is."""

    names: tuple[str, ...]
    evidence: Evidence
    doubt: str = ""  # why some have no name; without any evidence, the names are only the line's words
    short_names: tuple[tuple[str, int], ...] = ()  # parts of names that serve as well, each with its column
    has_blank_columns: bool = False  # between blanks; a row must then have its cells where the first has them

    def columns_named(self, name: str, *, any_case: bool) -> list[int]:
        """By the exact name, or else in another letter case, or else by a part of a heading."""
        for names in ([(each, index) for index, each in enumerate(self.names)], self.short_names):
            for plain in (_with_single_blanks, folded)[: 1 + any_case]:
                wanted = plain(name)
                if found := [index for each, index in names if plain(each) == wanted]:
                    return found
        return []


def folded(name: str) -> str:
    """A column's name without the differences of letter case, blanks and Unicode form."""
    return _with_single_blanks(unicodedata.normalize("NFKC", name).casefold())


def mentions(text: str, names: Collection[str]) -> bool:
    text = folded(text)
    return any(folded(name) in text for name in names)


def _with_single_blanks(name: str) -> str:
    return " ".join(name.split())


@dataclass(frozen=True)
class Layout:
    """All that is needed to follow a table's rows, and to find a column among their cells."""

    kind: TableKind
    dialect: Dialect
    comments: Comments
    header: Line | None
    headings: Headings  # with empty names where the table has no header
    heading_lines: tuple[Line, ...]  # from the header to the first row: names, units and their like
    first_line: int  # the rows start here
    sample: tuple[tuple[Cell, ...], ...]  # the first rows that are whole
    origin: int = 0  # the line from which the key `header` counts

    @cached_property
    def width(self) -> int:
        is_by_header = not self.header or (self.dialect.delimiter and self.headings.evidence)
        return len(self.headings.names if is_by_header or not self.sample else self.sample[0])

    @cached_property
    def names(self) -> tuple[str, ...]:
        return self.headings.names if self.headings.evidence else ("",) * self.width

    @cached_property
    def value_columns(self) -> list[int]:
        """Those that mostly hold numbers or times."""
        filled = [[row[j].text for row in self.sample if j < len(row) and row[j].text] for j in range(self.width)]
        return [j for j, cells in enumerate(filled) if 2 * sum(map(is_meant_as_value, cells)) > len(cells)]

    @property
    def header_key(self) -> str:
        """The key that says which line the header is."""
        return f"`header: {self.header.number - self.origin if self.header else 1}`"

    def find(self, name: str, header_keys: str | None = None) -> int | None:
        """The index of the column with this name. Raises TableError if that is in doubt.

        `header_keys` lead to the header, where the number of its line is not the best way.
        """
        cure = f"give {header_keys or self.header_key} and the column's number, from 1"
        if self.kind is TableKind.NAMED_ROWS:
            cure = "give each column a name of its own, and part the cells by commas"
        found = self.headings.columns_named(name, any_case=self.kind is not TableKind.PRINTED)
        line = self.header.number if self.header else None
        is_in_doubt = self.headings.doubt and not (found and self.headings.evidence)
        if self.header and is_in_doubt and mentions(self.header.text, [name]):
            raise TableError(f'"{name}" cannot be matched to a column: {self.headings.doubt}; {cure}', line)
        if len(found) > 1:
            raise TableError(f"columns {found[0] + 1} and {found[1] + 1} are both named {name}; {cure}", line)
        return found[0] if found else None

    def index(self, name: str | None) -> int:
        """The index of a column that must be there, by name or by number from 1."""
        if name is None and self.width == 1:
            return 0
        is_number = name is not None and name.isdecimal() and 1 <= int(name) <= self.width
        if name is not None and not (is_number and self.headings.doubt) and (index := self.find(name)) is not None:
            return index
        if name is not None and is_number:
            return int(name) - 1
        names = [each for each in self.names if each]
        listing = f"the columns are {', '.join(names[:30])}" if names else f"give a number, 1 to {self.width}"
        if name and not name.isascii() and not listing.isascii():
            listing += "; if those are garbled, give the file's `encoding`"
        problem = "give a `column`" if name is None else f"no column {name}"
        raise NoSuchColumn(f"{problem}{did_you_mean(name or '', names) or f'; {listing}'}")
