"""How a line is cut into cells, and what a cell or a line looks like."""

import csv
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from rsdist.numerals import QUAD_EXPONENT_LETTER

LINE_BREAK_IN_CELL = "\x1e"  # stands for a line end inside quotes, so that a row is always one line
NOT_CALCULATED = "a formula that was never calculated"  # in place of such a cell of a workbook
DELIMITERS = ("\t", ";", ",", "|")
SPREADSHEET_ERROR = r"#[A-Z/0]+[!?]|#N/A|#{3,}"
# A minus that starts the next number. After 0.1234, -100.5678E-04 might also be an exponent without its letter.
TOUCHING_MINUS = re.compile(rf"-(?<=\d-)(?=\d?\.\d|\d+\.\d*+(?!{QUAD_EXPONENT_LETTER}))")

COMMENT_SIGN = re.compile(r"\s*(#+|!+|%+|//)")

_PAGE = re.compile(r"(?i)\b(?:page|seite)\b[ :.]*\d")
_VALUE = re.compile(
    r"'?[-+\u2212\u2013\uff0d]?[.,]?\d"
    rf"(?:[-+\d.,:/'* \u00a0\u202f\u2212\uff0e]|(?:{QUAD_EXPONENT_LETTER}|T)(?=[-+\u2212\d]))*+(?<!,)(?:Z|[AP]M|UTC)?"
    r"|(?:\d\d?[- ][^\W\d]{3,9}[- ]|[A-Z][a-z]{2,8} \d\d?,? )\d\d[\d: ]*(?:[AP]M)?"
    rf"|(?i:[-+]?(?:[qs]?nan(?:\(\w*\))?|inf|infinity|1\.#\w+)|n/?a|null)|\*+|{SPREADSHEET_ERROR}|{NOT_CALCULATED}"
)
_NO_RESULT = re.compile(
    r"(?i)failed|diverged|crashed|aborted|timeout|undefined|missing|none|dry|n\.?d\.?|bdl|\?+|(?-i:FAIL|ERROR)"
)
_NUMBER_START = re.compile(r"[-+\u2212]?\.?\d(?!/\D)")  # but not a unit such as 1/s
_WORD = re.compile(r'"[^"]*"(?!\S)|\S+')
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}(?![\d.])|\d\d/\d\d$")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_RULING = re.compile(r"[\s,;|\"]*+(?:[-=_:+\u2500-\u257f]{3}[-=_:+|,;\s\u2500-\u257f]*+|\*{20,}\s*+)?")
_PROSE = re.compile(r"(?<!\S)(?:the|is|are|was|of|for|and|with|by|=)(?!\S)|^\W*\w+(?: \w+)?:\s|^\W*(?i:warning)\b")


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

    def split(self, text: str) -> list[Cell]:
        """The cells of a line, trimmed and without their quotes. Empty ones count, also at the end."""
        if self.delimiter:
            return [Cell(each.strip().replace(LINE_BREAK_IN_CELL, "\n")) for each in _delimited(text, self.delimiter)]
        cells: list[Cell] = []
        for word in _words(text):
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


@lru_cache(maxsize=4096)
def is_value(cell: str) -> bool:
    """Whether the cell is a number or a time in any spelling, or what a program prints in place of one."""
    return _VALUE.fullmatch(cell) is not None


def is_meant_as_value(cell: str) -> bool:
    return _NUMBER_START.match(cell) is not None or is_value(cell)


def lacks_its_numbers(cells: Sequence[str], value_columns: Collection[int]) -> bool:
    """Whether these are a row's name, and a word such as FAILED for each number."""
    filled = [cells[j] for j in value_columns if j < len(cells) and cells[j]]
    return 0 not in value_columns and bool(filled) and all(map(_NO_RESULT.fullmatch, filled))


def is_date(cell: str) -> bool:
    """Whether the cell starts with a date."""
    return _DATE.match(cell) is not None


def is_stamp_in_two(left: str, right: str) -> bool:
    if right in ("AM", "PM"):
        return _TIME_OF_DAY.search(left) is not None
    return _TIME_OF_DAY.match(right) is not None and _DATE.fullmatch(left) is not None


def is_ruling(text: str) -> bool:
    """Whether the line is blank, has only empty cells, or is ruled."""
    return _RULING.fullmatch(text) is not None


def is_prose(text: str) -> bool:
    """Whether the line reads as a sentence, a legend or a message."""
    return _PROSE.search(text) is not None


def is_variant(words: Sequence[str], of: Sequence[str]) -> bool:
    """Whether two lines differ, but have as many words, and at least half of those in common."""
    return len(words) == len(of) and words != of and 2 * sum(word in of for word in words) >= len(of)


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
def _words(text: str) -> list[Cell]:
    """The words, without the brackets round a vector, and with numbers cut apart where a sign shows the place."""
    words = []
    for match in _WORD.finditer(text):
        word, start = match[0], match.start()
        if word[0] == word[-1] == '"':
            words.append(Cell(word[1:-1], start, match.end()))
            continue
        bare = word.strip("()")
        # Brackets round one number may stand for its minus.
        if (word[0] == "(") != (word[-1] == ")") and (not bare or is_value(bare)):
            word, start = bare, start + word.find(bare)
        cuts = [each.start() for each in TOUCHING_MINUS.finditer(word)] if "-" in word and is_value(word) else []
        words += [Cell(word[a:b], start + a, start + b) for a, b in pairwise([0, *cuts, len(word)]) if a < b]
    return words
