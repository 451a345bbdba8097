"""The layouts that a table may have in one dialect, each with how well it fits."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice, takewhile
from typing import NamedTuple

from rsdist.layout.comments import Comments
from rsdist.layout.dialect import (
    Cell,
    Dialect,
    Joins,
    cut_at,
    filled_length,
    is_meant_as_value,
    is_prose,
    is_value,
    lacks_its_numbers,
)
from rsdist.layout.headings import Evidence, Headings, match_headings, mentions
from rsdist.layout.keys import TableKeys, TableKind
from rsdist.layout.layout import Layout
from rsdist.layout.lines import Line
from rsdist.numerals import EXPONENT

SAMPLE_ROWS = 30  # on which a layout is judged
_MOST_HEADERS = 20  # lines that are tried as the header
_FIELD_FORMAT = re.compile(r"\d+[sdn]")  # the row under the names in the rdb files of the US Geological Survey
_TOUCHES_NUMBER = re.compile(r"\w-\d*\.\d|\d-\d|\d\.\d\d")
_ONE_NUMBER = re.compile(rf"[-+\u2212]?(?:\d{{1,3}}(?:[.,']\d{{3}})+|\d*)(?:[.,]\d*)?(?<=[\d.])(?:{EXPONENT})?")


class Score(NamedTuple):
    """What speaks for a layout, the weightiest first."""

    names_found: float  # a half, if the header has a name that matches no column
    is_no_sentence: bool
    names_match_cells: bool
    has_strong_delimiter: bool  # with tabs or semicolons in every row, a comma is a decimal comma
    most_rows_fit: bool
    header_is_text: bool
    names_above_numbers: int
    evidence: int
    is_no_comment: bool
    share_of_numbers: float  # among the cells; only where no name decides
    has_header: bool
    share_of_fitting_rows: float
    columns: int
    nearness: int  # of the header to the rows; only among blanks, where a title may fit by chance


@dataclass(frozen=True)
class Trial:
    layout: Layout
    found: dict[str, int]  # the expected names that its header has, each with its column
    is_comment: bool
    score: Score

    def cell_under(self, name: str) -> str | None:
        row = self.layout.sample[0] if self.layout.sample else ()
        return row[self.found[name]].text if self.found[name] < len(row) else None


class Trials:
    """Gives a Trial for each line that may be the header. Lines go by their index among `lines`, which have text."""

    def __init__(self, lines: list[Line], names: list[str], keys: TableKeys, kind: TableKind, dialect: Dialect) -> None:
        self._lines = lines = [line for line in lines if line.text.strip(f' ()"{dialect.delimiter or ""}')]
        self._names, self._keys, self._kind, self._dialect = names, keys, kind, dialect
        self._cells = cache(lambda index: dialect.split(lines[index].text))
        self._texts = cache(lambda index: [cell.text for cell in self._cells(index) if cell.text] or [""])
        self._comments = Comments.of(keys.ignore, [line.text for line in lines])
        if (dialect.delimiter or kind is TableKind.NAMED_ROWS) and not any(
            is_value(self._texts(index)[0]) for index in self._uncommented()[1:][:SAMPLE_ROWS][-3:]
        ):
            self._comments = replace(self._comments, has_named_rows=True)
        self._rows = self._uncommented()

    def __iter__(self) -> Iterator[Trial]:
        lines = self._lines
        if self._keys.header is not None:
            given = (self._trial(index) for index, line in enumerate(lines) if line.number == self._keys.header)
            yield from filter(self._counts_stamps_as_usual, given)
            return
        end = None
        if self._kind is TableKind.PRINTED:  # what follows the first row is no part of this table's heading
            top = next((index for index, line in enumerate(lines) if mentions(line.text, self._names)), 0)
            end = next((index for index in self._rows if index > top and self._has_values(index)), None)
        headers = filter(self._may_have_names, reversed(range(len(lines))[:end]))
        first_of_each = {" ".join(lines[index].text.split()): index for index in headers}
        trials = [self._trial(index) for index in sorted(first_of_each.values())[:_MOST_HEADERS]]
        yield from trials
        if self._kind is not TableKind.PRINTED and self._rows and not any(trial.found for trial in trials):
            yield from filter(self._counts_stamps_as_usual, [self._without_names()])

    def _counts_stamps_as_usual(self, trial: Trial) -> bool:
        """With no headings to say so, a date and a time are one column only if wider gaps part the others."""
        rows = (line for line in self._lines if line.number >= trial.layout.first_line)
        has_wide_gaps = self._dialect.joins is Joins.PHRASES and any("  " in line.text.strip() for line in rows)
        return bool(trial.layout.headings.evidence) or self._dialect.joins is Joins.NONE or has_wide_gaps

    def _uncommented(self) -> list[int]:
        return [index for index, line in enumerate(self._lines) if not self._comments.include(line.text)]

    def _has_values(self, index: int) -> bool:
        return any(map(is_value, self._texts(index)))

    def _starts_with_value(self, index: int) -> bool:
        return is_meant_as_value(self._texts(index)[0])

    def _may_have_names(self, index: int) -> bool:
        """A number may be a name, as in t,300,350. But `column: 2` must not take a row that has a 2 for the header."""
        text, words = self._lines[index].text, [name for name in self._names if not name.isdecimal()]
        if not mentions(text, self._names) or all(map(is_value, self._texts(index))):
            return False
        if mentions(text, words):
            return True
        if set(self._texts(index)).isdisjoint(self._names):
            return False
        is_first = not any(self._starts_with_value(each) for each in self._rows if each <= index)
        below = [each for each in self._rows if each > index and self._has_values(each)][:3]
        return is_first and bool(below) and all(map(self._starts_with_value, below))

    def _without_names(self) -> Trial:
        """The header is the line of text that best fits the rows, if there is any."""
        first_numbers = next((index for index in self._rows if all(map(is_value, self._texts(index)))), None)
        texts = list(filter(self._is_text, range(len(self._lines))[:first_numbers]))
        if first_numbers is None and texts:  # a row may lack its numbers, so the widest line decides
            texts = [max([each for each in texts if each in self._rows] or texts, key=lambda i: len(self._texts(i)))]
        texts = texts[-_MOST_HEADERS:]
        trials = map(self._trial, texts if self._dialect.delimiter else reversed(texts))
        if fitting := [each for each in trials if _has_name_for_each_cell(each.layout)]:
            return max(fitting, key=lambda each: (not each.is_comment, each.score))
        if self._keys.skip is not None:
            return self._trial(None, self._keys.skip + 1)
        first = next(filter(self._has_values, self._rows), self._rows[0]) if first_numbers is None else first_numbers
        for index in reversed(self._rows[: self._rows.index(first)]):  # a damaged first row must not pass for a title
            text = " ".join(self._texts(index))
            has_same_count = len(self._texts(first)) in (len(text.split()), len(self._texts(index)) - 1)
            if not self._starts_with_value(index) or not (has_same_count or is_value(text.replace(" ", ""))):
                break
            first = index
        return self._trial(None, self._lines[first].number)

    def _is_text(self, index: int) -> bool:
        ends_with_unit = re.match(r"[\[(]|-$", self._texts(index)[-1])
        return not (self._has_values(index) or self._starts_with_value(index) or ends_with_unit)

    def _trial(self, at: int | None, first_line: int = 0) -> Trial:
        """The layout with its header at this index, or with none and its rows from `first_line` on."""
        header = None if at is None else self._lines[at]
        first_line = first_line if at is None else self._first_line_below(at)
        heading = tuple(line for line in self._lines if header and header.number <= line.number < first_line)
        body = self._body(first_line, heading)
        rows = [index for index in body if self._is_like_row(index)] or body
        dialect, sample = self._whole_rows(list(map(self._cells, rows)), header)
        if header:
            headings = match_headings(header.text, sample, dialect, self._names, is_given=self._keys.header is not None)
        else:
            width = max(map(filled_length, sample), default=0)
            sample, headings = [row[:width] for row in sample], Headings(("",) * width, Evidence.NONE)
        model = tuple(map(tuple, sample))
        return self._judged(
            Layout(self._kind, dialect, self._comments, header, headings, heading, first_line, model), at, body
        )

    def _first_line_below(self, at: int) -> int:
        """Rows of units and their like have words where the rows below them have numbers."""
        if self._keys.skip is not None:
            return self._lines[at].number + self._keys.skip + 1
        below = [index for index in self._rows if index > at]
        rows = islice(filter(self._has_values, below), SAMPLE_ROWS)
        numeric = {j for index in rows for j, cell in enumerate(self._cells(index)) if is_value(cell.text)}
        stems = {re.sub(r"\d+", "0", self._texts(index)[0]) for index in islice(filter(self._has_values, below), 3)}
        for count, index in enumerate(below):
            is_named_alike = re.sub(r"\d+", "0", self._texts(index)[0]) in stems and re.search(
                r"\d", self._texts(index)[0]
            )
            if is_named_alike or not self._is_heading(index, at, numeric) or (count and len(self._texts(at)) == 1):
                return self._lines[index].number
        return self._lines[-1].number + 1

    def _is_heading(self, index: int, at: int, numeric: set[int]) -> bool:
        cells = self._texts(index)
        if len(cells) > 1 and all(map(_FIELD_FORMAT.fullmatch, cells)):
            return True
        if any(is_meant_as_value(cell) or _TOUCHES_NUMBER.search(cell) for cell in cells):
            return False
        if lacks_its_numbers([cell.text for cell in self._cells(index)], numeric):
            return False
        if not "".join(cells).strip("-"):  # no column has a unit; in a single column, a dash is rather a gap
            return len(self._texts(at)) > 1
        words = {j for j, cell in enumerate(self._cells(index)) if cell.text.strip("-") and cell.text[0] not in "[("}
        if self._kind is TableKind.NAMED_ROWS:  # a row that lacks its numbers still has its name
            return words <= numeric
        return self._kind is TableKind.PRINTED or not words or bool(words & numeric) or not self._dialect.delimiter

    def _body(self, first_line: int, heading: tuple[Line, ...]) -> list[int]:
        """The first lines that should be rows."""
        body: Iterator[int] = (index for index in self._rows if self._lines[index].number >= first_line)
        if self._kind is TableKind.PRINTED:  # any text may follow the table
            body = takewhile(self._may_be_row, body)
        repeated = {line.text for line in heading}
        rows = (
            i
            for i in body
            if self._lines[i].text not in repeated and not self._dialect.is_page_title(self._lines[i].text)
        )
        return list(islice(rows, SAMPLE_ROWS))

    def _may_be_row(self, index: int) -> bool:
        cells = self._texts(index)
        return any(map(is_meant_as_value, cells)) or lacks_its_numbers(cells, [len(cells) - 1])

    def _is_like_row(self, index: int) -> bool:
        is_message = not self._dialect.delimiter and is_prose(self._lines[index].text)
        return self._kind is TableKind.NAMED_ROWS or (
            self._has_values(index) and not (is_message and not self._starts_with_value(index))
        )

    def _whole_rows(self, rows: list[list[Cell]], header: Line | None) -> tuple[Dialect, list[list[Cell]]]:
        """The rows that have all their cells, and the dialect with any fixed widths that they show."""
        if self._dialect.delimiter or not rows:
            return self._dialect, rows
        by_header = tuple(match.end() for match in re.finditer(r"\S+(?: \S+)*", header.text if header else ""))
        for edges in (by_header, tuple(cell.end for cell in max(rows, key=len))):
            cut = list(takewhile(bool, (cut_at(edges, row) for row in rows)))
            if len(cut) >= min(2, len(rows)):
                rest = [row for row in rows[len(cut) :] if len(row) == len(edges)]
                return replace(self._dialect, edges=() if rest else edges), cut + rest
        # A damaged row may come first, and must not set the width.
        widths = [len(row) for row in rows[:3]]
        width = widths[1] if len(widths) == 3 and widths[1] == widths[2] else widths[0]
        return self._dialect, [row for row in rows if len(row) == width]

    def _fits(self, index: int, layout: Layout) -> bool:
        if self._kind is not TableKind.NAMED_ROWS and not self._has_values(index):
            return False
        cells = self._cells(index)
        if self._dialect.delimiter:
            return filled_length(cells) <= layout.width
        return len(cells) == layout.width or bool(cut_at(layout.dialect.edges, cells))

    def _judged(self, layout: Layout, at: int | None, body: list[int]) -> Trial:
        header, headings, delimiter = layout.header, layout.headings, self._dialect.delimiter
        mentioned = [name for name in self._names if header and mentions(header.text, [name])]
        any_case = self._kind is not TableKind.PRINTED
        found = {name: own[0] for name in mentioned if (own := headings.columns_named(name, any_case=any_case))}
        fitting = [index for index in body if self._fits(index, layout)]
        has_columns = layout.width == 1 or any(filled_length(self._cells(index)) > 1 for index in body)
        most_rows_fit = len(fitting) > len(body) / 2 and has_columns
        is_comment = at is not None and at not in self._rows and "#" not in headings.names[:1]
        score = Score(
            names_found=len(found) or (bool(mentioned) and bool(headings.doubt) and most_rows_fit) / 2,
            is_no_sentence=not (header and is_prose(header.text) and headings.evidence < Evidence.PLACES),
            names_match_cells=bool(headings.evidence) or header is None,
            has_strong_delimiter=most_rows_fit and layout.width > 1 and delimiter in ("\t", ";"),
            most_rows_fit=most_rows_fit,
            header_is_text=at is None or not self._has_values(at),
            names_above_numbers=sum(_has_values_from_the_top(layout, index) for index in found.values()),
            evidence=headings.evidence if found else 0,
            is_no_comment=not (is_comment and found),
            share_of_numbers=0 if found else self._share_of_numbers(fitting, body),
            has_header=header is not None,
            share_of_fitting_rows=1 if found and delimiter else len(fitting) / max(len(body), 1),
            columns=sum(map(bool, layout.names)) if header else layout.width > 1,
            nearness=header.number if header and found and not delimiter else 0,
        )
        return Trial(layout, found, is_comment, score)

    def _share_of_numbers(self, fitting: list[int], body: list[int]) -> float:
        numbers = sum(bool(_ONE_NUMBER.fullmatch(cell)) for i in fitting for cell in self._texts(i))
        return numbers / max(sum(len(self._texts(index)) for index in body), 1)


def _has_values_from_the_top(layout: Layout, column: int) -> bool:
    top = [row[column].text for row in layout.sample[:2] if column < len(row)]
    return column in layout.value_columns and all(is_meant_as_value(cell) for cell in top if cell)


def _has_name_for_each_cell(layout: Layout) -> bool:
    filled = filled_length(layout.sample[0]) if layout.sample else 0
    return bool(layout.headings.evidence) and layout.width >= filled and (filled != 1 or layout.width == 1)
