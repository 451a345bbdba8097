"""The cells of a table's rows, and the choice among them that `where` makes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, compress
from typing import NamedTuple

from rsdist.layout.blocks import BETWEEN_CELLS, Block, plain_numbers
from rsdist.layout.keys import ANY_CELL
from rsdist.layout.layout import Layout


class Remark(NamedTuple):
    line: int
    text: str


@dataclass
class Body:
    """The cells of a table's rows, as text. Each row keeps its line, so that an error can name it."""

    layout: Layout
    blocks: list[Block] = field(default_factory=list)
    problems: dict[int, str] = field(default_factory=dict)  # by line: why its cells cannot be trusted
    lengths: dict[int, int] = field(default_factory=dict)  # by line, for the rows that lack their last cells
    doubts: list[Remark] = field(default_factory=list)  # about lines that may be misread, each with a cure
    unsure_break: Remark | None = None  # a repeated header that may start a page of this table, or another table
    has_unproven_break: bool = False  # a repeated header was crossed, though no first column showed the way
    cut_off: int | None = None  # a last row whose line does not end
    last_line: int = 0  # of the last row, whether `where` selects it or not
    count: int = 0  # of the rows

    @cached_property
    def lines(self) -> list[int]:
        return list(chain.from_iterable(block.lines for block in self.blocks))

    def text(self, column: int, *, with_all_numbers: bool = True) -> str:
        """The column's cells, with BETWEEN_CELLS between them. To leave out blocks of mere numbers saves much time."""
        blocks = (block for block in self.blocks if with_all_numbers or block.numbers is None)
        return BETWEEN_CELLS.join(block.columns[column] for block in blocks)

    def values(self, column: int, decimal: str) -> list[float] | None:
        """The column's values, if every cell is a finite number in the usual spelling."""
        parts = [block.values(column, decimal) for block in self.blocks]
        return list(chain.from_iterable(filter(None, parts))) if all(parts) else None

    def line_of(self, row: int) -> int:
        """The line of one row, without listing those of all."""
        for block in self.blocks:
            if row < len(block.lines):
                return block.lines[row]
            row -= len(block.lines)
        raise IndexError(row)

    def cells(self, column: int) -> list[str]:
        return self.text(column).split(BETWEEN_CELLS) if self.blocks else []


def selected(block: Block, where: Sequence[tuple[int, Sequence[str]]]) -> Block | None:
    """The rows that have one of the wanted cells in each of these columns, if there are any."""
    for column, wanted in where:
        cells = block.columns[column].split(BETWEEN_CELLS)
        if not (matching := {cell for cell in set(cells) if _is_among(cell, wanted)}):
            return None
        chosen = [cell in matching for cell in cells]
        columns = (BETWEEN_CELLS.join(compress(each.split(BETWEEN_CELLS), chosen)) for each in block.columns)
        block = Block(list(compress(block.lines, chosen)), list(columns))
    return block


def _is_among(cell: str, wanted: Sequence[str]) -> bool:
    """Text must be the same, and a number have the same value. 007 is a name."""
    if cell in wanted or (cell and ANY_CELL in wanted):
        return True
    values = [plain_numbers(each.replace(",", ".")) for each in (cell, *wanted) if not re.match(r"0\d", each)]
    return not re.match(r"0\d", cell) and values[0] is not None and values[0] in values[1:]
