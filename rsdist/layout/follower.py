"""A table's rows, followed down from the first, across comments and page breaks."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import filterfalse

from rsdist.layout import doubts
from rsdist.layout.blocks import Block, BlockCache, BlockReader
from rsdist.layout.body import Body, Remark, selected
from rsdist.layout.course import Course, Step
from rsdist.layout.keys import TableKeys, TableKind
from rsdist.layout.lines import Line, Lines
from rsdist.layout.looks import is_aside, is_ruling
from rsdist.layout.row_shape import RowShape

MAX_GAP = 70  # lines between two pages: a printer's page may be filled with blank ones
_MOST_FAULTY_LINES = 10_000  # in a row, in a file that is one table
_BACKWARD = (Step.BACK, Step.AGAIN)
_JOIN_OR_LAST = "give `occurrence: all` to join them, or `occurrence: last`"
_CHANGED_HEADING = "the heading is repeated with other units, or with its names in another order"
PAGE_OR_TABLE = f"the header is repeated, for a new page or for a new table; {_JOIN_OR_LAST}"


def read_body(
    shape: RowShape,
    lines: Lines,
    keys: TableKeys,
    most: int = sys.maxsize,
    cache: BlockCache | None = None,
    *,
    as_far_as_problem: bool = False,
) -> Body:
    """The rows that `keys.where` selects, but no more than `most`. `lines` may begin anywhere above the first."""
    is_printed = shape.layout.kind is TableKind.PRINTED
    follower = _Counted if shape.is_counted else _InOutput if is_printed else _InWholeFile
    return follower(shape, lines, keys, cache).read(most, as_far_as_problem)


class _Follower(ABC):
    """Reads the lines below a table's heading. Those that are no rows gather in a gap, which the next row closes."""

    longest_gap: int  # without its comments

    def __init__(self, shape: RowShape, lines: Lines, keys: TableKeys, cache: BlockCache | None) -> None:
        self._layout = layout = shape.layout
        self._shape, self._lines, self._keys, self._body = shape, lines, keys, Body(layout)
        self._where = [(layout.index(name), cells) for name, cells in keys.where]
        self._course = Course(
            keys.decimal, is_strict=shape.is_counted, may_be_times=shape.has_times or not shape.is_counted
        )
        self._reader = BlockReader(lines, layout.dialect.delimiter, shape.block_width, cache)
        self._page = 1  # counted only in a table of one column

    def read(self, most: int, as_far_as_problem: bool) -> Body:
        body, shape = self._body, self._shape
        gap: list[Line] = []
        length = 0
        self._lines.skip_to(self._layout.first_line)
        while body.count < most and not (as_far_as_problem and body.problems):
            if self._course.rows and not gap and (block := self._reader.take(most - body.count, shape.plain_rows)):
                self._add(block)
            elif (line := next(self._lines, None)) is None:
                self._end(gap)
                break
            elif not shape.is_filler(line) and shape.is_row(line, cells := shape.cells(line), gap):
                if gap and not self._crosses(gap, line, cells):
                    break
                if gap and body.count:
                    self._note_doubts(gap, line)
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

    def _note_doubts(self, gap: list[Line], line: Line) -> None:
        """About the rows on either side of a gap that has been crossed."""
        body, shape = self._body, self._shape
        cause = self._keys.skip is None and doubts.why_first_row_is_set_apart(body, shape, gap, line)
        if cause and self._next_line_is_row():
            body.problems.setdefault(self._layout.first_line, cause)
        if self._layout.width == 1 and any(shape.starts_page(each) or shape.is_header(each) for each in [*gap, line]):
            self._page += 1
            for remark, is_sure in doubts.about_page_number(body, line, self._next_line(), self._page):
                if is_sure:
                    body.problems.update([remark])
                elif not body.doubts:
                    body.doubts.append(remark)

    def _next_line(self) -> Line:
        text = self._lines.peek(1 << 16, 1)
        return Line(text.rstrip("\n"), self._lines.number, has_end=bool(text))

    def _next_line_is_row(self) -> bool:
        line = self._next_line()
        return not self._shape.is_filler(line) and self._shape.is_row(line, self._shape.cells(line), ())

    def _add_row(self, line: Line, cells: list[str], problem: str | None = None) -> None:
        kept, fault = self._shape.as_kept(line, cells)
        if not self._course.rows:
            problem = doubts.why_first_row_is_heading(self._layout, self._keys, cells) or problem
        if problem := problem or fault:
            self._body.problems[line.number] = problem
        if len(cells) < self._layout.width:
            self._body.lengths[line.number] = len(cells)
        if not line.has_end:
            self._body.cut_off = line.number
        self._add(Block((line.number,), kept))

    def _add(self, block: Block) -> None:
        block = self._shape.without_parting_commas(block)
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
        is_new_page = "\f" in line.text or any(map(shape.starts_page, gap))
        if not (others or has_header):
            return self._crosses_filler(gap, line, is_new_page)
        step = self._course.step(cells)
        if damaged := self._damaged_in(gap, step):
            return self._stop_at(damaged)
        if has_header:
            return self._is_next_page(gap, step, is_new_page) and self._has_same_heading(gap)
        return self._crosses_text(gap, line, step, is_new_page)

    def _damaged_in(self, gap: list[Line], step: Step) -> Line | None:
        """Where the rows start again, a line further down belongs to some other table."""
        return next(filter(self._shape.is_damaged, gap[:1] if step is Step.AGAIN else gap), None)

    def _crosses_filler(self, gap: list[Line], line: Line, is_new_page: bool) -> bool:
        """Blank lines, rulings and comments do not end a table that has a header."""
        other = next(filter(self._shape.is_other_header, gap), None)
        return other is None or self._end_before(other, self._step(line) is not Step.AGAIN)

    def _crosses_text(self, gap: list[Line], line: Line, step: Step, is_new_page: bool) -> bool:
        """Other text ends the table if a blank line sets it apart, and the rows below it do not go on."""
        shape, others = self._shape, list(filterfalse(self._shape.is_filler, gap))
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

    def _step(self, line: Line) -> Step:
        return self._course.step(self._shape.cells(line))

    def _end_before(self, line: Line, may_go_on: bool) -> bool:
        if may_go_on:
            self._body.doubts.append(doubts.about_end(line))
        return False

    def _is_next_page(self, gap: list[Line], step: Step, is_new_page: bool) -> bool:
        """Whether the rows below a repeated header go on with this table, or are those of a later iteration."""
        shape = self._shape
        has_only_heading = all(is_ruling(each.text) or shape.is_in_heading(each) for each in gap)
        if not (shape.has_label(gap) or has_only_heading or is_new_page):
            return False
        if step is Step.ON or (is_new_page and step in (Step.UP, Step.UNKNOWN)):
            self._body.has_unproven_break |= step is not Step.ON or self._layout.width == 1
            return True
        # A program that prints its header above every single row prints a table for each iteration.
        is_among_rows = has_only_heading and (self._course.rows > 1 or self._next_line_is_row())
        if is_among_rows and step is Step.UP:
            return True
        if (is_among_rows or is_new_page) and step in (Step.UNKNOWN, Step.BACK):
            self._body.unsure_break = Remark(next(filter(shape.is_header, gap)).number, PAGE_OR_TABLE)
        return False

    def _has_same_heading(self, gap: list[Line]) -> bool:
        if changed := self._shape.changed_heading(gap):
            self._body.unsure_break = Remark(changed.number, f"{_CHANGED_HEADING}; for the two tables, {_JOIN_OR_LAST}")
        return changed is None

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
            step = self._step(line) if is_set_apart else Step.ON
            follows_comment = not any(is_ruling(each.text) for each in gap[: gap.index(line)])
            if step is Step.ON or (follows_comment and step is Step.UNKNOWN) or shape.is_fused(line):
                self._stop_at(line)
        elif line:
            self._body.doubts += doubts.about_next_line(self._body, shape, line)


class _Counted(_InOutput):
    """No header vouches for rows that a rule has counted to. They cross a gap only in order, or to a marked page."""

    def _crosses(self, gap: list[Line], line: Line, cells: list[str]) -> bool:
        gap = [each for each in gap if not self._shape.is_ignored(each)]
        if gap and not super()._crosses(gap, line, cells):
            self._end(gap)
            return False
        return True

    def _damaged_in(self, gap: list[Line], step: Step) -> Line | None:
        return super()._damaged_in(gap if step is Step.ON else gap[:1], step)

    def _crosses_filler(self, gap: list[Line], line: Line, is_new_page: bool) -> bool:
        step, filled = self._step(line), [each for each in gap if each.text.strip()]
        comments = [each for each in filled if not is_ruling(each.text)]
        if step is Step.AGAIN or self._goes_on(step, is_in_passing=filled == comments):
            return step is not Step.AGAIN
        if gap == comments or (is_new_page and not filled):
            return True
        may_go_on = filled == comments and self._shape.is_further_row(line)
        if may_go_on and self._shape.has_like_name(line):
            self._body.problems.update([doubts.about_end(gap[0])])
        return self._end_before((filled or gap)[0], may_go_on)

    def _crosses_text(self, gap: list[Line], line: Line, step: Step, is_new_page: bool) -> bool:
        first = next(filterfalse(self._shape.is_filler, gap))
        is_in_passing = all(is_aside(each.text) for each in gap if each.text.strip())
        if self._goes_on(step, is_in_passing=is_in_passing):
            return is_new_page or self._stop_at(first)
        is_stray = len(gap) == 1 or is_in_passing or is_new_page
        return self._end_before(first, is_stray and step is not Step.AGAIN and self._shape.is_further_row(line))

    def _goes_on(self, step: Step, *, is_in_passing: bool) -> bool:
        """A lone row shows no direction. But a series rises, and a line that is said in passing does not end it."""
        is_series = self._shape.has_times or (is_in_passing and self._layout.width > 1)
        return step is Step.ON or (step is Step.UP and is_series)

    def _is_next_page(self, gap: list[Line], step: Step, is_new_page: bool) -> bool:
        """A label may stand above other tables too, so rows in no order need the whole header again."""
        headers = filter(self._shape.is_header, gap)
        is_repeated = any(
            self._shape.has_names(each) or self._layout.dialect.is_page_title(each.text) for each in headers
        )
        step = Step.UNKNOWN if step is Step.UP else step
        return (step is Step.ON or is_repeated) and super()._is_next_page(gap, step, is_new_page)

    def _end(self, gap: list[Line]) -> None:
        """Below a blank line or a title, only a line that fills the table's fields is a damaged row."""
        shape = self._shape
        line = next((each for each in gap if not shape.is_filler(each)), None)
        if line is None or line.number in self._body.problems:
            return
        is_next = all(map(shape.is_ignored, gap[: gap.index(line)]))
        starts_again = line.number > self._body.last_line + 1 and self._step(line) in _BACKWARD
        if (is_next and shape.is_damaged(line) and not starts_again) or shape.is_fused(line):
            self._stop_at(line)
        else:
            self._body.doubts += doubts.about_next_line(self._body, shape, line)
