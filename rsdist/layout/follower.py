"""A table's rows, followed down from the first, across comments and page breaks."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence

from rsdist.layout import doubts
from rsdist.layout.blocks import Block, BlockCache, BlockReader
from rsdist.layout.body import Body, Remark, selected
from rsdist.layout.course import Course, Step
from rsdist.layout.keys import TableKeys, TableKind
from rsdist.layout.layout import Layout
from rsdist.layout.lines import Line, Lines, printable
from rsdist.layout.looks import is_aside, is_ruling
from rsdist.layout.row_shape import RowShape, with_ignore_cure

MAX_GAP = 70  # lines between two pages: a printer's page may be filled with blank ones
_MOST_FAULTY_LINES = 10_000  # in a row, in a file that is one table
CHANGED_HEADING = "the heading is repeated with other units, or with its names in another order"
JOIN_OR_LAST = "give `occurrence: all` to join them, or `occurrence: last`"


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
    follower = _InOutput if layout.kind is TableKind.PRINTED else _InWholeFile
    return follower(layout, lines, keys, cache, label).read(most)


class _Follower(ABC):
    """Reads the lines below a table's heading. Those that are no rows gather in a gap, which the next row closes."""

    longest_gap: int  # without its comments

    def __init__(
        self, layout: Layout, lines: Lines, keys: TableKeys, cache: BlockCache | None, label: str | None
    ) -> None:
        self._layout, self._lines, self._keys, self._body = layout, lines, keys, Body(layout)
        self._label = label and " ".join(label.split())
        self._where = [(layout.index(name), cells) for name, cells in keys.where]
        self._shape, self._course = RowShape(layout, keys), Course()
        self._reader = BlockReader(lines, layout.dialect.delimiter, self._shape.block_width, cache)

    def read(self, most: int) -> Body:
        body, shape = self._body, self._shape
        gap: list[Line] = []
        length = 0
        self._lines.skip_to(self._layout.first_line)
        while body.count < most:
            if self._course.rows and not gap and (block := self._reader.take(most - body.count, shape.plain_rows)):
                self._add(block)
            elif (line := next(self._lines, None)) is None:
                self._end(gap)
                break
            elif not shape.is_filler(line) and shape.is_row(line, cells := shape.cells(line), gap):
                if gap and not self._crosses(gap, line, cells):
                    break
                body.doubts += doubts.about_page_number(body, shape, gap, line)
                self._add_row(line, cells)
                gap, length = [], 0
            else:
                body.doubts += doubts.about_comment(self._layout, shape, line)
                gap.append(line)
                if (length := length + (not self._layout.comments.include(line.text))) > self.longest_gap:
                    self._end(gap)
                    if self._layout.kind is TableKind.PRINTED:
                        break
                    gap, length = [], 0  # so that the limit on rows holds for faulty ones too
        body.doubts += doubts.about_heading(body, self._keys)
        return body

    @abstractmethod
    def _crosses(self, gap: list[Line], line: Line, cells: list[str]) -> bool:
        """Deal with the lines above a row, and return whether that belongs to the table."""

    @abstractmethod
    def _end(self, gap: list[Line]) -> None:
        """Deal with the lines below the last row, which may be a damaged one."""

    def _add_row(self, line: Line, cells: list[str], problem: str | None = None) -> None:
        width = self._layout.width
        if not self._course.rows:
            problem = doubts.why_first_row_is_heading(self._layout, self._keys, cells) or problem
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
        if rows := block if block.lines[0] in self._body.problems else selected(block, self._where):
            self._body.blocks.append(rows)
            self._body.count += len(rows.lines)


class _InWholeFile(_Follower):
    """In a file that is one table, a line that is like no other is still a row, and the caller must judge it."""

    longest_gap = _MOST_FAULTY_LINES

    def _crosses(self, gap: list[Line], line: Line, cells: list[str]) -> bool:
        if other := self._shape.other_heading(gap):
            self._add_row(other, [], self._shape.why_other_table_starts(other))
            gap = [each for each in gap if each is not other]
        self._end(gap, is_page_break="\f" in line.text)
        return True

    def _end(self, gap: Sequence[Line], *, is_page_break: bool = False) -> None:
        shape = self._shape
        is_page_break |= any(shape.starts_page(line) or shape.is_in_heading(line) for line in gap)
        for line in gap:
            if shape.is_damaged(line) if is_page_break else not shape.is_filler(line):
                self._add_row(line, shape.cells(line), shape.complaint(line))
                self._body.doubts += doubts.about_label(self._body, self._keys, line.number, shape.cells(line)[0])


class _InOutput(_Follower):
    """In a simulator's output any text may follow the table, so the rows below a gap must show that they go on."""

    longest_gap = MAX_GAP

    def _crosses(self, gap: list[Line], line: Line, cells: list[str]) -> bool:
        shape = self._shape
        others = [each for each in gap if not shape.is_filler(each)]
        if not self._course.rows:
            return not others or self._stop_at(others[0])
        has_header = any(map(shape.is_header, gap))
        if not (others or has_header):
            other = next(filter(shape.is_other_header, gap), None)
            return other is None or self._end_before(other, self._course.step(cells) is not Step.AGAIN)
        step, is_new_page = self._course.step(cells), "\f" in line.text or any(map(shape.starts_page, gap))
        if (damaged := next(filter(shape.is_damaged, others), None)) and (step is not Step.AGAIN or damaged is gap[0]):
            self._body.goes_on = step is Step.ON or (is_new_page and step is not Step.AGAIN)
            return self._stop_at(damaged)
        if has_header:
            return self._is_next_page(gap, step, is_new_page) and self._has_same_heading(gap)
        has_own_header = any(
            len(shape.cells(each)) == self._layout.width and not shape.starts_page(each) for each in others
        )
        may_go_on = step is not Step.AGAIN and not has_own_header
        if is_new_page and may_go_on:
            return True
        is_set_apart = is_new_page or any(not each.text.strip() for each in gap)
        has_aside = step is not Step.AGAIN and any(is_aside(each.text) for each in others)
        if not is_set_apart or step in (Step.ON, Step.UP) or has_aside:
            return self._stop_at(others[0])
        return self._end_before(others[0], may_go_on)

    def _end_before(self, line: Line, may_go_on: bool) -> bool:
        if may_go_on:
            text = f'the table ends at "{printable(line.text, 60)}", but more rows follow it'
            self._body.doubts.append(Remark(line.number, with_ignore_cure(text, line.text)))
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
            text = f"the header is repeated, for a new page or for a new table; {JOIN_OR_LAST}"
            self._body.unsure_break = Remark(next(filter(shape.is_header, gap)).number, text)
        return False

    def _has_same_heading(self, gap: list[Line]) -> bool:
        if changed := self._shape.changed_heading(gap):
            self._body.unsure_break = Remark(changed.number, f"{CHANGED_HEADING}; for the two tables, {JOIN_OR_LAST}")
        return changed is None

    def _next_line_is_row(self) -> bool:
        line = Line(self._lines.peek(1 << 16, 1).rstrip("\n"), self._lines.number)
        return not self._shape.is_filler(line) and self._shape.is_row(line, self._shape.cells(line), ())

    def _stop_at(self, line: Line) -> bool:
        shape, layout, cells = self._shape, self._layout, self._shape.cells(line)
        cause = shape.complaint(line) or "has a word for a number"
        if not self._course.rows:
            cause = doubts.why_first_row_is_heading(layout, self._keys, cells) or cause
            is_short = layout.dialect.delimiter and len(cells) < layout.width and shape.is_damaged(line)
            if is_short and self._keys.header is None:
                cause += f"; if its last cells are empty, give {layout.header_key}"
        elif shape.is_damaged(line):
            cause = f"is not like the rows above it: it {cause}"
        self._body.problems[line.number] = cause
        return False

    def _end(self, gap: list[Line]) -> None:
        """A blank line or a comment above a line that looks damaged may also start another table."""
        shape = self._shape
        line = next((each for each in gap if not shape.is_filler(each)), None)
        if line and (shape.is_damaged(line) or not self._course.rows):
            is_set_apart = line is not gap[0] and self._course.rows
            step = self._course.step(shape.cells(line)) if is_set_apart else Step.ON
            follows_comment = not any(is_ruling(each.text) for each in gap[: gap.index(line)])
            if step is Step.ON or (follows_comment and step is Step.UNKNOWN):
                self._stop_at(line)
