"""A table's rows, followed down from the first, across comments and page breaks."""

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, compress
from typing import NamedTuple

from rsdist.layout.blocks import BETWEEN_CELLS, Block, BlockCache, BlockReader, plain_numbers
from rsdist.layout.comments import is_aside
from rsdist.layout.course import Course, Step
from rsdist.layout.dialect import is_meant_as_value, is_ruling
from rsdist.layout.keys import ANY_CELL, TableKeys, TableKind
from rsdist.layout.layout import Layout
from rsdist.layout.lines import Line, Lines, printable
from rsdist.layout.row_shape import RowShape, how_to_ignore
from rsdist.summary_labels import summary_label

MAX_GAP = 70  # lines between two pages: a printer's page may be filled with blank ones
_MOST_FAULTY_LINES = 10_000  # in a row, in a file that is one table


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
    doubts: list[Remark] = field(default_factory=list)  # about lines that were left out, and may be rows
    unsure_break: Remark | None = None  # a repeated header that may start a page of this table, or another table
    cut_off: int | None = None  # a last row whose line does not end
    last_line: int = 0  # of the last row, whether `where` selects it or not
    goes_on: bool = False  # more rows follow the problem at which the reading stopped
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


def read_body(
    layout: Layout,
    lines: Lines,
    keys: TableKeys,
    most: int = sys.maxsize,
    cache: BlockCache | None = None,
    label: str | None = None,
) -> Body:
    """The rows that `keys.where` selects, but no more than `most`. `lines` may begin anywhere above the first.

    `label` is text by which the user has told this table from others that have the same header.
    """
    return _Follower(layout, lines, keys, cache, label).read(most)


class _Follower:
    """Reads the lines below a table's heading. Those that are no rows gather in a gap, which the next row closes."""

    def __init__(
        self, layout: Layout, lines: Lines, keys: TableKeys, cache: BlockCache | None, label: str | None
    ) -> None:
        self._layout, self._lines, self._body = layout, lines, Body(layout)
        self._label = label and " ".join(label.split())
        self._is_printed = layout.kind is TableKind.PRINTED
        self._has_given_first_row = keys.skip is not None
        self._where = [(layout.index(name), cells) for name, cells in keys.where]
        self._shape, self._course = RowShape(layout, keys), Course()
        self._reader = BlockReader(lines, layout.dialect.delimiter, self._shape.block_width, cache)
        self._gap: list[Line] = []
        self._gap_length = 0  # without its comments

    def read(self, most: int) -> Body:
        self._lines.skip_to(self._layout.first_line)
        while self._body.count < most:
            is_among_rows = self._course.rows and not self._gap
            if is_among_rows and (block := self._reader.take(most - self._body.count, self._shape.plain_rows)):
                self._add(block)
            elif (line := next(self._lines, None)) is None or not self._take(line):
                self._end(self._taken_gap())
                break
        return self._body

    def _take(self, line: Line) -> bool:
        """Return whether the table may go on."""
        shape = self._shape
        cells = [] if shape.is_filler(line) else shape.cells(line)
        if cells and shape.is_row(line, cells, self._gap):
            goes_on = not self._gap or self._crosses(self._taken_gap(), line, cells)
            if goes_on:
                self._add_row(line, cells)
            return goes_on
        if doubt := shape.why_comment_may_be_row(line):
            self._body.doubts.append(Remark(line.number, doubt))
        self._gap.append(line)
        self._gap_length += not self._layout.comments.include(line.text)
        if not self._is_printed and self._gap_length > _MOST_FAULTY_LINES:  # so that the limit on rows holds for them
            self._add_as_rows(self._taken_gap())
        return not self._is_printed or self._gap_length <= MAX_GAP

    def _taken_gap(self) -> list[Line]:
        gap, self._gap, self._gap_length = self._gap, [], 0
        return gap

    def _add_row(self, line: Line, cells: list[str], problem: str | None = None) -> None:
        width = self._layout.width
        if not self._course.rows:
            problem = self._shape.why_first_row_may_be_heading(cells) or problem
        if problem:
            self._body.problems[line.number] = problem
        if len(cells) < width:
            self._body.lengths[line.number] = len(cells)
        if not line.has_end:
            self._body.cut_off = line.number
        self._add(Block((line.number,), (cells + [""] * width)[:width]))

    def _add(self, block: Block) -> None:
        self._course.add(block)
        self._body.last_line = block.lines[-1]
        for column, wanted in () if block.lines[0] in self._body.problems else self._where:
            cells = block.columns[column].split(BETWEEN_CELLS)
            matching = {cell for cell in set(cells) if _is_among(cell, wanted)}
            if not matching:
                return
            chosen = [cell in matching for cell in cells]
            columns = (BETWEEN_CELLS.join(compress(each.split(BETWEEN_CELLS), chosen)) for each in block.columns)
            block = Block(list(compress(block.lines, chosen)), list(columns))
        self._body.blocks.append(block)
        self._body.count += len(block.lines)

    def _add_as_rows(self, gap: Sequence[Line], *, is_page_break: bool = False, is_last: bool = False) -> None:
        """In a file that is one table, a line that is like no other is still a row, and the caller must judge it."""
        shape = self._shape
        is_page_break |= any(shape.starts_page(line) or shape.is_header(line) for line in gap)
        for line in gap:
            if self._course.rows and not is_last and (cause := shape.why_other_table_may_start(line)):
                self._add_row(line, shape.cells(line), cause)
            elif shape.is_damaged(line) if is_page_break else not shape.is_filler(line):
                self._add_row(line, shape.cells(line), shape.complaint(line))
                self._doubt_label(line)

    def _doubt_label(self, line: Line) -> None:
        """A logger's serial numbers, or a footer, may have a word where the rows have their times."""
        label, body = self._shape.cells(line)[0], self._body
        has_numbers_first = self._layout.kind is TableKind.NUMBERS and 0 in self._layout.value_columns
        if not has_numbers_first or line.number in body.problems or summary_label(label):
            return
        if self._has_given_first_row and line.number == self._layout.first_line:
            return
        is_selected = body.blocks and body.blocks[-1].lines[-1] == line.number
        if is_selected and not body.doubts and not is_meant_as_value(label) and (cure := how_to_ignore(label)):
            text = f'"{printable(label, 40)}" stands where other rows have a number, but its line counts as a row'
            cure = cure.replace("such lines are harmless", "it is none")
            body.doubts.append(Remark(line.number, f"{text}; {cure}, and if it is one, write a number or NA there"))

    def _crosses(self, gap: list[Line], line: Line, cells: list[str]) -> bool:
        """Deal with the lines between two rows, and return whether the second belongs to the table."""
        shape = self._shape
        if not self._is_printed:
            self._add_as_rows(gap, is_page_break="\f" in line.text)
            return True
        others = [each for each in gap if not shape.is_filler(each)]
        if not self._course.rows:
            return not others or self._stop_at(others[0])
        has_header = any(map(shape.is_header, gap))
        if not (others or has_header):
            return not any(map(shape.is_other_header, gap))
        step, is_new_page = self._course.step(cells), "\f" in line.text or any(map(shape.starts_page, gap))
        if (damaged := next(filter(shape.is_damaged, others), None)) and (step is not Step.AGAIN or damaged is gap[0]):
            self._body.goes_on = step is Step.ON or (is_new_page and step is not Step.AGAIN)
            return self._stop_at(damaged)
        if has_header:
            return self._is_next_page(gap, step, is_new_page)
        has_own_header = any(
            len(shape.cells(each)) == self._layout.width and not shape.starts_page(each) for each in others
        )
        if is_new_page and step is not Step.AGAIN and not has_own_header:
            return True
        is_set_apart = is_new_page or any(not each.text.strip() for each in gap)
        has_aside = step is not Step.AGAIN and any(is_aside(each.text) for each in others)
        if not is_set_apart or step in (Step.ON, Step.UP) or has_aside:
            return self._stop_at(others[0])
        if step is not Step.AGAIN and not has_own_header:
            text = f'the table ends at "{printable(others[0].text, 60)}", but more rows follow it'
            self._body.doubts.append(Remark(others[0].number, f"{text}; {how_to_ignore(others[0].text)}".rstrip("; ")))
        return False

    def _is_next_page(self, gap: list[Line], step: Step, is_new_page: bool) -> bool:
        """Whether the rows below a repeated header go on with this table, or are those of a later iteration."""
        shape = self._shape
        has_only_heading = all(is_ruling(each.text) or shape.is_in_heading(each) for each in gap)
        has_label = not self._label or any(self._label in " ".join(each.text.split()) for each in gap)
        if not (has_label or has_only_heading or is_new_page):
            return False
        if step is Step.ON or (is_new_page and step in (Step.UP, Step.UNKNOWN)):
            return True
        # A program that prints its header above every single row prints a table for each iteration.
        is_among_rows = has_only_heading and (self._course.rows > 1 or self._next_line_is_row())
        if is_among_rows and step is Step.UP:
            return True
        if (is_among_rows or is_new_page) and step in (Step.UNKNOWN, Step.BACK):
            cure = "give `occurrence: all` to join them, or `occurrence: last`"
            text = f"the header is repeated, for a new page or for a new table; {cure}"
            self._body.unsure_break = Remark(next(filter(shape.is_header, gap)).number, text)
        return False

    def _next_line_is_row(self) -> bool:
        line = Line(self._lines.peek(1 << 16, 1).rstrip("\n"), self._lines.number)
        return not self._shape.is_filler(line) and self._shape.is_row(line, self._shape.cells(line), ())

    def _stop_at(self, line: Line) -> bool:
        shape = self._shape
        cause = shape.complaint(line) or "has a word for a number"
        if not self._course.rows:
            cause = shape.why_first_row_may_be_heading(shape.cells(line)) or cause
            if self._layout.dialect.delimiter and self._layout.header and shape.is_short(line):
                cause += (
                    f"; if its last cells are empty, give `header: {self._layout.header.number - self._layout.origin}`"
                )
        elif shape.is_damaged(line):
            cause = f"is not like the rows above it: it {cause}"
        self._body.problems[line.number] = cause
        return False

    def _end(self, gap: list[Line]) -> None:
        """A last row may be damaged too. In a simulator's output, a blank line or a comment may start another table."""
        shape = self._shape
        if not self._is_printed:
            self._add_as_rows(gap, is_last=True)
        elif (line := next((each for each in gap if not shape.is_filler(each)), None)) and (
            shape.is_damaged(line) or not self._course.rows
        ):
            is_set_apart = line is not gap[0] and self._course.rows
            step = self._course.step(shape.cells(line)) if is_set_apart else Step.ON
            follows_comment = all(each.text.strip() and not is_ruling(each.text) for each in gap[: gap.index(line)])
            if step is Step.ON or (follows_comment and step is Step.UNKNOWN):
                self._stop_at(line)


def _is_among(cell: str, wanted: Sequence[str]) -> bool:
    """Text must be the same, and a number have the same value. 007 is a name."""
    if cell in wanted or (cell and ANY_CELL in wanted):
        return True
    values = [plain_numbers(each.replace(",", ".")) for each in (cell, *wanted) if not re.match(r"0\d", each)]
    return not re.match(r"0\d", cell) and values[0] is not None and values[0] in values[1:]
