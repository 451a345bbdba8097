"""How a line is cut into cells."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from rsdist.layout.looks import is_stamp_in_two, is_value, ranges_in
from rsdist.numerals import QUAD_EXPONENT_LETTER

LINE_BREAK_IN_CELL = "\x1e"  # stands for a line end inside quotes, so that a row is always one line
DELIMITERS = ("\t", ";", ",", "|")
WORD = re.compile(r'"[^"]*"(?!\S)|\S+')
# A minus that starts the next number. After 0.1234, -100.5678E-04 might also be an exponent without its letter.
TOUCHING_MINUS = re.compile(rf"-(?<=\d-)(?=\d?\.\d|\d+\.\d*+(?!{QUAD_EXPONENT_LETTER}))")

_PAGE = re.compile(r"(?i)\b(?:page|seite)\b[ :.]*\d")


class Cell(NamedTuple):
    text: str
    start: int = 0  # its place in the line; known only where blanks part the cells
    end: int = 0

    def overlaps(self, other: "Cell") -> bool:
        return self.start < other.end and other.start < self.end


class Joins(IntEnum):
    """Which words belong to one cell, where blanks part the cells."""

    NONE = 0
    STAMPS = 1  # a date and its time of day
    PHRASES = 2  # and text with single blanks in it


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None = None  # None: blanks
    joins: Joins = Joins.NONE
    edges: tuple[int, ...] = ()  # where the cells end, if all rows have fields of the same widths
    has_ranges: bool = False  # 0.5-1.0 is one cell, and not two numbers that touch

    def split(self, text: str) -> list[Cell]:
        """The cells of a line, trimmed and without their quotes. Empty ones count, also at the end."""
        if self.delimiter:
            return [Cell(each.strip().replace(LINE_BREAK_IN_CELL, "\n")) for each in _delimited(text, self.delimiter)]
        cells: list[Cell] = []
        for word in _words(text, self.has_ranges):
            if cells and self._belong_together(cells[-1], word):
                cells[-1] = Cell(f"{cells[-1].text} {word.text}", cells[-1].start, word.end)
            else:
                cells.append(word)
        return (len(cells) < len(self.edges) and cut_at(self.edges, cells)) or cells

    def is_page_title(self, text: str) -> bool:
        """Whether the line numbers a page. In a row of a delimited table, "see page 3" is a note."""
        return bool(_PAGE.search(text)) and not (
            self.delimiter and sum(bool(cell.text) for cell in self.split(text)) > 1
        )

    def _belong_together(self, left: Cell, right: Cell) -> bool:
        if self.joins >= Joins.STAMPS and is_stamp_in_two(left.text, right.text):
            return True
        # A sign or a digit may have filled the second blank between two numbers.
        is_text = self.joins is Joins.PHRASES and not (is_value(left.text) and is_value(right.text))
        return is_text and right.start == left.end + 1


def filled_length(row: Sequence[Cell]) -> int:
    """The number of cells, without the empty ones at the end."""
    return next((length for length in range(len(row), 0, -1) if row[length - 1].text), 0)


def has_open_quote(text: str, delimiter: str) -> bool:
    mark = re.escape(delimiter)
    cell = rf' *+(?:"(?:[^"]|"")*+"|(?!"))[^{mark}]*+'
    return '"' in text and not re.fullmatch(rf"{cell}(?:{mark}{cell})*+", text)


def cut_at(edges: tuple[int, ...], cells: list[Cell]) -> list[Cell]:
    """The cells with numbers that fill their fields cut apart at the `edges`. Empty unless that gives every field."""
    pieces = []
    for cell in cells:
        inside = [edge for edge in edges if cell.start < edge < cell.end]
        for start, end in pairwise([cell.start, *inside, cell.end]):
            pieces.append(Cell(cell.text[start - cell.start : end - cell.start] if inside else cell.text, start, end))
            is_label = start == cell.start and cell.text[end - start : end - start + 1] == "-"  # as in J24-5.87
            if inside and not is_label and not (is_value(pieces[-1].text) and pieces[-1].text.count(".") < 2):
                return []
    return pieces if tuple(piece.end for piece in pieces) == edges else []


def _delimited(text: str, delimiter: str) -> list[str]:
    if '"' not in text and delimiter != " ":
        return text.split(delimiter)
    try:
        return next(csv.reader([text.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a cell of more than 128 kB
        return [text]


@lru_cache(maxsize=64)  # each dialect of blanks asks for the same lines
def _words(text: str, has_ranges: bool) -> list[Cell]:
    """The words, without the brackets round a vector, and with numbers cut apart where a sign shows the place."""
    words = []
    for match in WORD.finditer(text):
        word, start = match[0], match.start()
        if word[0] == word[-1] == '"':
            words.append(Cell(word[1:-1], start, match.end()))
            continue
        bare = word.strip("()")
        # Brackets round one number may stand for its minus.
        if (word[0] == "(") != (word[-1] == ")") and (not bare or is_value(bare)):
            word, start = bare, start + word.find(bare)
        may_be_several = "-" in word and is_value(word) and not (has_ranges and ranges_in(word))
        cuts = [each.start() for each in TOUCHING_MINUS.finditer(word)] if may_be_several else []
        words += [Cell(word[a:b], start + a, start + b) for a, b in pairwise([0, *cuts, len(word)]) if a < b]
    return words
