"""Plain rows, cut into columns many at a time. This is where a large table's time goes."""

import csv
import math
import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar, cast

from rsdist.layout.dialect import TOUCHING_MINUS
from rsdist.layout.lines import Lines

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

T = TypeVar("T")

BETWEEN_CELLS = "\0"
_SMALLEST_TRY, _LARGEST_TRY = 1 << 10, 1 << 18  # characters
_WORTH_NUMPY = 1 << 13  # characters
_MOST_CACHED = 1 << 27  # characters
_NOT_PLAIN = "\0\f\x1e"
_FORTRAN_EXPONENT = str.maketrans("Dd", "ee")


@dataclass(frozen=True, slots=True)
class Block:
    """Some rows of a table. A column is one string with BETWEEN_CELLS in it, which takes a tenth of the memory."""

    lines: Sequence[int]  # the number of each row's line
    columns: Sequence[str]
    numbers: "NDArray[np.float64] | None" = None  # with a row for each line, if every cell is a plain, finite number

    def row(self, index: int) -> list[str]:
        """The cells of the first row (0) or the last (-1)."""
        if index == 0:
            return [column.partition(BETWEEN_CELLS)[0] for column in self.columns]
        return [column[column.rfind(BETWEEN_CELLS) + 1 :] for column in self.columns]

    def values(self, column: int, decimal: str = ".") -> list[float] | None:
        """As `plain_numbers`."""
        if self.numbers is not None and decimal == ".":
            return cast(list[float], self.numbers[:, column].tolist())
        return plain_numbers(self.columns[column], decimal)


class _ColumnsOnDemand(Sequence[str]):
    """Of a block of numbers, whose text is seldom needed."""

    def __init__(self, text: str, count: int, delimiter: str | None, width: int) -> None:
        self._arguments, self._width = (text, count, delimiter, width), width

    @cached_property
    def _columns(self) -> list[str]:
        return _split(*self._arguments) or []

    def __len__(self) -> int:
        return self._width

    def __getitem__(self, index: Any) -> Any:
        return self._columns[index]


@dataclass
class BlockCache:
    """The blocks of one file, so that it is cut up once for all the rules that read it."""

    blocks: dict[Hashable, Block | None] = field(default_factory=dict)
    size: int = 0


class BlockReader:
    """Takes runs of plain rows from `lines`. It tries ever more at once while that works, and fewer where it fails."""

    def __init__(self, lines: Lines, delimiter: str | None, width: int, cache: BlockCache | None = None) -> None:
        self._lines, self._delimiter, self._width, self._cache = lines, delimiter, width, cache
        self._size = _SMALLEST_TRY + 32 * width
        self._pause = self._next_try = 0  # after a failure, some lines are left to the caller

    def take(self, most: int, accept: Callable[[Block, str], T | None]) -> T | None:
        """What `accept` makes of the next rows, which it gets as a block and as text. None if there are no such."""
        lines, smallest = self._lines, _SMALLEST_TRY + 32 * self._width
        while lines.number >= self._next_try and (text := lines.peek(self._size, most)):
            count = text.count("\n")
            if (block := self._block(text, count)) and (taken := accept(block, text)):
                lines.advance(len(text), count)
                self._size, self._pause = min(2 * self._size, max(_LARGEST_TRY, smallest)), 0
                return taken
            if len(text) <= smallest:
                self._pause = min(2 * self._pause + 2, 256)
                self._next_try = lines.number + self._pause
            self._size = max(len(text) // 4, smallest)
        return None

    def _block(self, text: str, count: int) -> Block | None:
        cache, key = self._cache, (self._lines.number, count, self._delimiter, self._width)
        if cache is not None and key in cache.blocks:
            return cache.blocks[key]
        block = self._parsed(text, count)
        if block is None and self._delimiter is None and "-" in text:
            block = self._parsed(TOUCHING_MINUS.sub(" -", text), count)
        if cache is not None and cache.size < _MOST_CACHED:
            cache.blocks[key] = block
            cache.size += len(text) if block else 200
        return block

    def _parsed(self, text: str, count: int) -> Block | None:
        delimiter, width = self._delimiter, self._width
        if any(each in text for each in _NOT_PLAIN) or delimiter == " ":
            return None
        lines = range(self._lines.number, self._lines.number + count)
        if len(text) > _WORTH_NUMPY and (numbers := _as_numbers(text, count, delimiter, width)) is not None:
            return Block(lines, _ColumnsOnDemand(text, count, delimiter, width), numbers)
        columns = _split(text, count, delimiter, width)
        return Block(lines, columns) if columns else None


def _as_numbers(text: str, count: int, delimiter: str | None, width: int) -> "NDArray[np.float64] | None":
    import numpy as np  # a worker that reads only short tables does without

    if not text.isascii() or text.isspace():
        return None
    try:
        numbers = np.loadtxt(text.split("\n")[:-1], delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return numbers if numbers.shape == (count, width) and np.isfinite(numbers).all() else None


def _split(text: str, count: int, delimiter: str | None, width: int) -> list[str] | None:
    """The columns, if each of the `count` lines has `width` cells."""
    if '"' in text and not delimiter:
        return None
    if delimiter and '"' in text:
        try:
            rows = list(csv.reader(text[:-1].split("\n"), delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            return None
        if len(rows) != count or set(map(len, rows)) != {width}:
            return None
        return [BETWEEN_CELLS.join(map(str.strip, cells)) for cells in zip(*rows, strict=True)]
    # A mark for each line end falls into a column of its own if, and only if, all lines have the same width.
    cells = text.replace("\n", f"{delimiter or ' '}\0{delimiter or ' '}").split(delimiter)
    step, end = width + 1, count * (width + 1)
    if len(cells) != end + bool(delimiter) or cells[width::step].count("\0") != count:
        return None
    is_padded = delimiter and (" " in text or (delimiter != "\t" and "\t" in text) or not text.isascii())
    columns = (cells[index:end:step] for index in range(width))
    return [BETWEEN_CELLS.join(map(str.strip, column) if is_padded else column) for column in columns]


def joined_cells(columns: Sequence[str]) -> str:
    """Several columns as one, with a blank between their cells."""
    if len(columns) == 1:
        return columns[0]
    return BETWEEN_CELLS.join(map(" ".join, zip(*(each.split(BETWEEN_CELLS) for each in columns), strict=True)))


def has_only(column: str, characters: bytes) -> bool:
    return column.isascii() and not column.encode().translate(None, characters + b"\0")


def has_digit_in_each_cell(column: str) -> bool:
    """For a column of numbers or times. A ruled line has none."""
    digits = column.encode().translate(None, b"-+.,:/ eEdDTZAPM")
    return b"\0\0" not in b"\0%b\0" % digits


def plain_numbers(column: str, decimal: str = ".") -> list[float] | None:
    """The values, if every cell is a finite number in the usual spelling. Any other needs a closer look."""
    if not has_only(column, b"0123456789+-eEdD" + decimal.encode()):
        return None
    if "D" in column or "d" in column:
        column = column.translate(_FORTRAN_EXPONENT)
    try:
        values = list(map(float, column.replace(decimal, ".").split(BETWEEN_CELLS)))
    except ValueError:
        return None
    return values if math.isfinite(sum(values)) else None


def are_words(column: str) -> bool:
    """Whether every cell is a plain name, and none stands for a number as NaN does."""
    names = set(column.split(BETWEEN_CELLS))
    return all(re.fullmatch(r"(?i)(?![qs]?nan|inf|n/?a$|null|none|nil|undef)[a-z_]\w*", name) for name in names)
