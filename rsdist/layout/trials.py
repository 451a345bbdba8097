"""The layouts that a table may have in one dialect: one for each line that may be the header."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, takewhile

from rsdist.layout.comments import Comments
from rsdist.layout.dialect import Cell, Dialect, Joins, cut_at, filled_length
from rsdist.layout.headings import match_headings
from rsdist.layout.keys import TableKeys, TableKind
from rsdist.layout.layout import Evidence, Headings, Layout, mentions
from rsdist.layout.lines import Line
from rsdist.layout.looks import COMMENT_SIGN, is_meant_as_value, is_prose, is_value, lacks_its_numbers, wording

SAMPLE_ROWS = 30  # on which a layout is judged
_MOST_HEADERS = 20  # lines that are tried as the header
_FIELD_FORMAT = re.compile(r"\d+[sdn]")  # the row under the names in the rdb files of the US Geological Survey
_TOUCHES_NUMBER = re.compile(r"\w-\d*\.\d|\d-\d|\d\.\d\d")


class CutLine:
    """A line, which is cut into cells only when they are asked for."""

    def __init__(self, line: Line, dialect: Dialect) -> None:
        self.line, self.number, self._dialect = line, line.number, dialect

    @cached_property
    def cells(self) -> list[Cell]:
        return self._dialect.split(self.line.text)

    @cached_property
    def texts(self) -> list[str]:
        """Of the cells that are not empty."""
        return [cell.text for cell in self.cells if cell.text] or [""]

    @cached_property
    def values(self) -> int:
        return sum(map(is_value, self.texts))

    @property
    def starts_with_value(self) -> bool:
        return is_meant_as_value(self.texts[0])


@dataclass(frozen=True)
class Trial:
    layout: Layout
    header: CutLine | None
    body: list[CutLine]  # the first lines that should be rows
    found: dict[str, int]  # the expected names that the header has, each with its column
    is_comment: bool

    @cached_property
    def fitting(self) -> list[CutLine]:
        """The lines of `body` that have the cells of a row."""
        layout = self.layout
        rows = [row for row in self.body if row.values or layout.kind is TableKind.NAMED_ROWS]
        if layout.dialect.delimiter:
            return [row for row in rows if filled_length(row.cells) <= layout.width]
        return [row for row in rows if len(row.cells) == layout.width or cut_at(layout.dialect.edges, row.cells)]

    @property
    def most_rows_fit(self) -> bool:
        has_columns = self.layout.width == 1 or any(filled_length(row.cells) > 1 for row in self.body)
        return has_columns and 2 * len(self.fitting) > len(self.body)

    def cell_under(self, name: str) -> str | None:
        row = self.layout.sample[0] if self.layout.sample else ()
        return row[self.found[name]].text if self.found[name] < len(row) else None


class Trials:
    """Proposes layouts for the top of a table, cut in one dialect: a `Trial` for each line that may be the header.

    Each says where the rows start and which column has which name. `find_layout` chooses among those of all dialects.
    """

    def __init__(self, lines: list[Line], names: list[str], keys: TableKeys, kind: TableKind, dialect: Dialect) -> None:
        self._lines = [CutLine(line, dialect) for line in lines if line.text.strip(f' ()"{dialect.delimiter or ""}')]
        self._names, self._keys, self._kind, self._dialect = names, keys, kind, dialect
        self._comments = Comments.of(keys.ignore, [each.line.text for each in self._lines])
        later_rows = self._uncommented()[1:][:SAMPLE_ROWS][-3:]
        if (dialect.delimiter or kind is TableKind.NAMED_ROWS) and not any(is_value(r.texts[0]) for r in later_rows):
            self._comments = replace(self._comments, has_named_rows=True)
        self._rows = self._uncommented()

    def with_names(self) -> Iterator[Trial]:
        """With the line that the key `header` gives, or else with each line that has an expected name."""
        lines = self._lines
        if self._keys.header is not None:
            given = (self._below(each) for each in lines if each.number == self._keys.header)
            return filter(self._counts_stamps_as_usual, given)
        if self._kind is TableKind.PRINTED:  # what follows the first row is no part of this table's heading
            top = next((each.number for each in lines if mentions(each.line.text, self._names)), 0)
            first_row = next((each for each in self._rows if each.number > top and each.values), None)
            lines = list(takewhile(lambda each: each is not first_row, lines))
        first_of_each = {tuple(wording(each.line.text)): each for each in reversed(lines) if self._may_have_names(each)}
        return map(self._below, sorted(first_of_each.values(), key=lambda each: each.number)[:_MOST_HEADERS])

    def without_names(self) -> Iterator[Trial]:
        """With each line of text that has a heading for each cell below it; or else with no header."""
        first_numbers = next((each for each in self._rows if each.values == len(each.texts)), None)
        texts = list(filter(_is_text, takewhile(lambda each: each is not first_numbers, self._lines)))
        if first_numbers is None and texts:  # a row may lack its numbers, so the widest line decides
            texts = [max(texts, key=lambda each: (each in self._rows, len(each.texts)))]
        trials = [each for each in map(self._below, texts[-_MOST_HEADERS:]) if _has_name_for_each_cell(each.layout)]
        if trials or not self._rows:
            return iter([each for each in trials if not each.is_comment] or trials)
        first = first_numbers or next((each for each in self._rows if each.values), self._rows[0])
        for above in reversed(self._rows[: self._rows.index(first)]):  # a damaged first row must not pass for a title
            text = " ".join(above.texts)
            has_same_count = len(first.texts) in (len(text.split()), len(above.texts) - 1)
            if not above.starts_with_value or not (has_same_count or is_value(text.replace(" ", ""))):
                break
            first = above
        first_line = first.number if self._keys.skip is None else self._keys.skip + 1
        return filter(self._counts_stamps_as_usual, [self._trial(None, first_line)])

    def _counts_stamps_as_usual(self, trial: Trial) -> bool:
        """With no headings to say so, a date and a time are one column only if wider gaps part the others."""
        has_wide_gaps = self._dialect.joins is Joins.PHRASES and any("  " in r.line.text.strip() for r in trial.body)
        return bool(trial.layout.headings.evidence) or self._dialect.joins is Joins.NONE or has_wide_gaps

    def _uncommented(self) -> list[CutLine]:
        return [each for each in self._lines if not self._comments.include(each.line.text)]

    def _may_have_names(self, line: CutLine) -> bool:
        """A number may be a name, as in t,300,350. But `column: 2` must not take a row that has a 2 for the header."""
        if not mentions(line.line.text, self._names) or line.values == len(line.texts):
            return False
        if mentions(line.line.text, [name for name in self._names if not name.isdecimal()]):
            return True
        numbers = [int(name) for name in self._names if name in line.texts]
        is_first = not any(each.starts_with_value for each in self._rows if each.number <= line.number)
        below = [each for each in self._rows if each.number > line.number and each.values][:3]
        if not (numbers and below and is_first and len(below[0].texts) <= len(line.texts)):
            return False
        is_title = not self._dialect.delimiter and line.values < len(line.texts) - 1  # such as "Run 3 of 5"
        return min(numbers) > len(line.cells) or (not is_title and all(each.starts_with_value for each in below))

    def _below(self, header: CutLine) -> Trial:
        """Rows of units and their like are left out: they have words where the rows below them have numbers."""
        if self._keys.skip is not None:
            return self._trial(header, header.number + self._keys.skip + 1)
        below = [each for each in self._rows if each.number > header.number]
        rows = islice((each for each in below if each.values), SAMPLE_ROWS)
        numeric = {j for row in rows for j, cell in enumerate(row.cells) if is_value(cell.text)}
        for count, line in enumerate(below):
            if not self._is_heading(line, header, numeric) or (count and len(header.texts) == 1):
                return self._trial(header, line.number)
        return self._trial(header, self._lines[-1].number + 1)

    def _is_heading(self, line: CutLine, header: CutLine, numeric: set[int]) -> bool:
        texts = line.texts
        if len(texts) > 1 and all(map(_FIELD_FORMAT.fullmatch, texts)):
            return True
        if any(is_meant_as_value(each) or _TOUCHES_NUMBER.search(each) for each in texts):
            return False
        has_row_name = 0 not in numeric and line.cells[0].text[-1:].isdigit()  # such as J12
        if has_row_name or lacks_its_numbers([cell.text for cell in line.cells], numeric):
            return False
        if not "".join(texts).strip("-"):  # no column has a unit; in a single column, a dash is rather a gap
            return len(header.texts) > 1
        words = {j for j, cell in enumerate(line.cells) if cell.text.strip("-") and cell.text[0] not in "[("}
        if self._kind is TableKind.NAMED_ROWS:  # a row that lacks its numbers still has its name
            return words <= numeric
        return self._kind is TableKind.PRINTED or not words or bool(words & numeric) or not self._dialect.delimiter

    def _trial(self, header: CutLine | None, first_line: int) -> Trial:
        heading = tuple(each.line for each in self._lines if header and header.number <= each.number < first_line)
        body = self._body(first_line, {line.text for line in heading})
        dialect, sample = self._whole_rows([each.cells for each in list(filter(self._is_row, body)) or body], heading)
        if header:
            is_given = self._keys.header is not None
            headings = match_headings(header.line.text, sample, dialect, self._names, is_given=is_given)
        else:
            width = max(map(filled_length, sample), default=0)
            sample, headings = [row[:width] for row in sample], Headings(("",) * width, Evidence.NONE)
        line, model = header.line if header else None, tuple(map(tuple, sample))
        layout = Layout(self._kind, dialect, self._comments, line, headings, heading, first_line, model)
        any_case = self._kind is not TableKind.PRINTED
        found = {name: own[0] for name in self._names if (own := headings.columns_named(name, any_case=any_case))}
        is_comment = header is not None and header not in self._rows and headings.names[:1] not in (("#",), ("%",))
        return Trial(layout, header, body, found, is_comment)

    def _body(self, first_line: int, heading: set[str]) -> list[CutLine]:
        body: Iterator[CutLine] = (each for each in self._rows if each.number >= first_line)
        if self._kind is TableKind.PRINTED:  # any text may follow the table
            body = takewhile(_may_be_row, body)
        rows = (each for each in body if not (each.line.text in heading or self._dialect.is_page_title(each.line.text)))
        return list(islice(rows, SAMPLE_ROWS))

    def _is_row(self, line: CutLine) -> bool:
        is_message = not (self._dialect.delimiter or line.starts_with_value) and is_prose(line.line.text)
        return self._kind is TableKind.NAMED_ROWS or (line.values > 0 and not is_message)

    def _whole_rows(self, rows: list[list[Cell]], heading: tuple[Line, ...]) -> tuple[Dialect, list[list[Cell]]]:
        """The rows that have all their cells, and the dialect with any fixed widths that they show."""
        if self._dialect.delimiter or not rows:
            return self._dialect, rows
        phrases = re.finditer(r"\S+(?: \S+)*", heading[0].text if heading else "")
        by_header = tuple(each.end() for each in phrases if not COMMENT_SIGN.fullmatch(each[0]))
        for edges in (by_header, tuple(cell.end for cell in max(rows, key=len))):
            cut = list(takewhile(bool, (cut_at(edges, row) for row in rows)))
            if len(cut) >= min(2, len(rows)):
                rest = [row for row in rows[len(cut) :] if len(row) == len(edges)]
                return replace(self._dialect, edges=() if rest else edges), cut + rest
        # A damaged row may come first, and must not set the width.
        widths = [len(row) for row in rows[:3]]
        width = widths[1] if len(widths) == 3 and widths[1] == widths[2] else widths[0]
        return self._dialect, [row for row in rows if len(row) == width]


def _is_text(line: CutLine) -> bool:
    return not (line.values or line.starts_with_value or re.match(r"[\[(]|-$", line.texts[-1]))


def _may_be_row(line: CutLine) -> bool:
    """By its words too, so that a dialect which joins them does not seem to fit a table of one row."""
    words = [*line.texts, *(line.texts[0].split()[1:2] if len(line.texts) == 1 else ())]
    return any(map(is_meant_as_value, words)) or lacks_its_numbers(line.texts, [len(line.texts) - 1])


def _has_name_for_each_cell(layout: Layout) -> bool:
    filled = filled_length(layout.sample[0]) if layout.sample else 0
    least = Evidence.PLACES if is_prose(layout.heading_lines[0].text) else Evidence.WORD_COUNT
    return layout.headings.evidence >= least and layout.width >= filled and (filled != 1 or layout.width == 1)
