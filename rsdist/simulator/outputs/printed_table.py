"""The rows of a table in a simulator's output, across its page breaks."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, takewhile

from rsdist.simulator.outcome import RunWarning, WarningKind
from rsdist.simulator.outputs.labels import label_end
from rsdist.simulator.outputs.parsed_line import ParsedLine
from rsdist.simulator.outputs.rules import OutputRule, Unreadable
from rsdist.simulator.outputs.text import Line, printable
from rsdist.summary_labels import summary_label
from rsdist.timestamps import stamp_finder

MAX_ROWS = 1_000_000
_COUNTED_EXTRA_ROWS = 1000
_LEADING_STAMP = re.compile(r'[\s"]*(\d+([-/.])\w+\2\d+(?:[T ,;]+\d+:[\d:.]+)?|\d+:\d\d[\d:.]*)')
_MAX_GAP = 70  # lines between two pages: a printer's page may be filled with blank ones


class PrintedTable:
    """A table that a simulator has printed, followed down from its first row.

    Its rows are the lines that look like the first. Only blank lines, rulings and page headings are stepped over, and
    only where the table shows that it goes on after them. A damaged row is an error, never the table's end.
    """

    def __init__(self, rule: OutputRule, first: ParsedLine, header: Line | None, lines: Iterator[Line]) -> None:
        self._rule, self._header, self._lines = rule, header, lines
        self.first = self._last = first
        self.last_line = first.line.number  # of those that `values` took
        self.may_be_several = False  # a header was crossed with no proof that the same table goes on
        self.doubt: RunWarning | None = None  # about what `values` gave
        self._gap: list[ParsedLine] = []  # the lines that were stepped over to reach the latest row
        self._direction: int | None = None  # of the first column: 1 or -1, or 0 once it has gone both ways
        self._obstacle: Unreadable | None = None  # set where the table seems to go on, but cannot be followed
        self._is_interrupted = False  # its first column does go on, beyond the obstacle
        self._stray_line: RunWarning | None = None  # set where it ends at a line that may only interrupt it

    def values(self, count: int | None) -> list[float]:
        """The first `count` values, or all of them."""
        values: list[float] = []
        previous, rows = self.first, self.rows()
        for row in islice(rows, count or MAX_ROWS + 1):
            values.append(row.value())
            previous.check_against(row)
            previous = row
            self.last_line = row.line.number
            if count is None and self.doubt is None and _is_summary(row) and not _is_summary(self.first):
                cause = f'`rows: all` takes in "{printable(row.line.text, 60)}", line {row.line.number}'
                cure = "if that is a summary, leave it out with a slice such as [:-1]"
                self.doubt = RunWarning(WarningKind.SUMMARY_ROW, f"{cause}; {cure}")
        if len(values) == count:
            with suppress(Unreadable):
                self._look_beyond(previous, rows, len(values))
            return values
        if self._obstacle:
            raise self._obstacle
        if count:
            cure = "; for every line with the label, give `occurrence: all`" if self.first.has_label else ""
            raise previous.error(f"the table ends here, after {len(values)} of {count} rows{cure}")
        self.doubt = self.doubt or self._stray_line
        if len(values) > MAX_ROWS:
            raise previous.error(f"the table has more than {MAX_ROWS:,} rows")
        return values

    def _look_beyond(self, last: ParsedLine, rows: Iterator[ParsedLine], count: int) -> None:
        """Note a doubt if the table goes on. Lines that only resemble its rows, such as a total, are no cause."""
        further = takewhile(lambda row: _continues(last, row), rows)
        if (following := next(further, None)) is None:
            return
        gap = self._gap
        extra = 1 + sum(1 for _ in islice(further, _COUNTED_EXTRA_ROWS))
        is_new_page = any(self._is_header(each) or "\f" in each.line.text for each in gap)
        if gap and (len(last.tokens) == 1 or (extra == 1 and not is_new_page)):
            return  # set apart from the table, with too little to show that it belongs there
        total = f"more than {count + _COUNTED_EXTRA_ROWS}" if extra > _COUNTED_EXTRA_ROWS else count + extra
        cause = f"the table goes on past `rows: {count}`, at line {following.line.number}, and has {total} rows"
        cure = (
            "If extra rows shift the values, let the command filter them out. "
            f"If the first {count} are the right ones, give `rows: all` and take the slice [:{count}]."
        )
        self.doubt = RunWarning(WarningKind.MORE_ROWS, f"{cause}. {cure}")

    def rows_above(self, line: Line) -> int | None:
        """How many rows come before `line`, or None if the table does not go on as far as that."""
        for count, row in enumerate(self.rows()):
            if row.line.number >= line.number:
                return count
        if self._obstacle and self._is_interrupted:
            raise self._obstacle
        return None

    def rows(self) -> Iterator[ParsedLine]:
        yield self.first
        gap: list[ParsedLine] = []
        for line in self._lines:
            row = self._row(line)
            if not self._is_row(row) or self._in_heading(gap):
                gap.append(row)
                if len(gap) > _MAX_GAP:
                    break
                continue
            if gap and not self._goes_on(gap, row):
                break
            step = self._step(row)
            self._direction = step if self._direction in (None, step) else 0
            self._last, self._gap, gap = row, gap, []
            yield row
        if gap and self._is_damaged(gap[0]):
            cause = "is not like the rows above it; if numbers run together, give `columns`"
            self._obstacle = gap[0].error(cause)

    def _row(self, line: Line) -> ParsedLine:
        if self.first.has_label and (end := label_end(line.text, self._rule.after or "")) is not None:
            return ParsedLine(self._rule, replace(line, start=end), has_label=True)
        return ParsedLine(self._rule, line, header=self._header)

    def _is_row(self, row: ParsedLine) -> bool:
        first = self.first
        if not row.fields or self._is_header(row) or all(_is_ruling(token.text) for token in row.fields):
            return False
        if not first.tokens or row.tokens[0].is_field != first.tokens[0].is_field:
            return False
        if self._rule.column:
            return len(row.tokens) == len(first.tokens) and not _is_comment(row)
        if self._rule.time and not self._rule.delimiter and not stamp_finder(self._rule.time).search(row.line.text):
            return False
        if self._rule.columns:
            return row.word_count == first.word_count or (row.word_count > 0 < first.word_count and self._aligned(row))
        same_shape = (len(row.fields), row.word_count) == (len(first.fields), first.word_count)
        return same_shape or self._aligned(row)

    def _aligned(self, row: ParsedLine) -> bool:
        """Whether the fields up to the one that is read end in the same columns as in the row above."""
        upto = self._rule.field or 1
        ends, model = ([token.end for token in each.fields[:upto]] for each in (row, self._last))
        has_same_form = len(ends) == upto and ("." in row.fields[upto - 1].text) == ("." in self._last.cell().text)
        return ends == model and has_same_form

    def _is_header(self, row: ParsedLine) -> bool:
        return self._header is not None and label_end(row.line.text, self._rule.after or "") is not None

    def _in_heading(self, gap: list[ParsedLine]) -> bool:
        """Whether the next line lies between a repeated header and its first row."""
        depth = (self._rule.line or 1) - 1
        return depth > 0 and any(map(self._is_header, gap[-depth:]))

    def _is_damaged(self, row: ParsedLine) -> bool:
        """Whether a line that is no row looks as if it were meant to be one."""
        is_page_number = len(row.fields) == 1 and row.fields[0].text.isdigit() and len(self.first.fields) > 1
        has_numbers = any(token.value is not None or token.text[:1].isdigit() for token in row.fields)
        has_word_for_number = len(row.tokens) == len(self.first.fields) == len(self.first.tokens) > 1
        starts_alike = bool(row.tokens) and row.tokens[0].is_field
        is_like_row = not row.word_count or (has_word_for_number and starts_alike)
        if self._rule.column or self._rule.time:  # their rows often have a word too, such as a status
            has_same_stem = bool(row.tokens) and _stem(row.tokens[0].text) == _stem(self.first.tokens[0].text)
            is_like_row |= has_same_stem or (starts_alike and row.word_count <= self.first.word_count)
        return has_numbers and is_like_row and not is_page_number

    def _goes_on(self, gap: list[ParsedLine], row: ParsedLine) -> bool:
        """Whether `row` belongs to this table, though the lines of `gap` lie before it."""
        headers = [each for each in gap if self._is_header(each)]
        new_page = any("\f" in each.line.text for each in [*gap, row])
        is_blank = all(not each.line.text.strip() for each in gap)
        is_ruled = all(_is_ruling(each.line.text) for each in gap)
        if self._rule.column and not any(self._rule.column in each.line.text for each in gap):
            # The rows still stand under the same header, unless a blank line and other text set them apart.
            intruders = [each for each in gap if not _is_ruling(each.line.text) and not _is_comment(each)]
            if not intruders:
                return True
            if all(each.line.text.strip() for each in gap):
                self._obstacle, self._is_interrupted = intruders[0].error("interrupts the table"), True
                return False
        is_series = bool(self._rule.column or self._rule.time) and not headers
        direction = 1 if self._direction is None and is_series else self._direction  # one row shows none yet
        if direction and self._step(row) == direction:
            above_header = gap[: gap.index(headers[-1])] if headers else gap
            if (headers or new_page or is_ruled) and not any(map(self._is_damaged, above_header)):
                self.may_be_several |= bool(headers) and len(row.tokens) == 1  # values that happen to rise
                return True
            intruder = next(each for each in gap if not _is_ruling(each.line.text))
            self._obstacle, self._is_interrupted = intruder.error("interrupts the table"), True
            return False
        # The first column is no guide. A new page must then repeat the header exactly, and not the first row's key.
        repeats_header = bool(headers and self._header and headers[-1].line.text.split() == self._header.text.split())
        restarts = row.tokens[0].text == self.first.tokens[0].text
        is_intact = not any(map(self._is_damaged, gap))
        goes_on = new_page and (is_blank or repeats_header) and is_intact and not restarts
        self.may_be_several |= goes_on and repeats_header
        if len(gap) == 1 and not (goes_on or headers or is_ruled or restarts) and _continues(self._last, row):
            line = gap[0].line
            cause = f'`rows: all` ends at "{printable(line.text, 60)}", line {line.number}, but more rows follow it'
            cure = "If they belong to the table, let the command filter that line out; else give the number of `rows`."
            self._stray_line = RunWarning(WarningKind.MORE_ROWS, f"{cause}. {cure}")
        return goes_on

    def _step(self, row: ParsedLine) -> int:
        """Whether the first column rises (1), falls (-1) or does neither from the latest row to this one."""
        before, now = self._last.tokens[0].value, row.tokens[0].value
        if (self._rule.column or self._rule.time) and (stamp := _LEADING_STAMP.match(row.line.text)):
            # The order of dates is not known without their pattern, so they go on unless they start again.
            first = _LEADING_STAMP.match(self.first.line.text)
            return int(first is not None and first[1] != stamp[1])
        return 0 if before is None or now is None else (now > before) - (now < before)


def _continues(last: ParsedLine, row: ParsedLine) -> bool:
    """Whether a line past the rows that were asked for is clearly one more of them."""
    if _is_summary(row) or len(row.fields) != len(last.fields) or row.word_count > last.word_count:
        return False
    if not (row.tokens and last.tokens):
        return False
    key, last_key = row.tokens[0], last.tokens[0]
    if key.value is not None or last_key.value is not None:
        return key.value is not None and last_key.value is not None
    # Rows that start with a name: node7 follows node6, but `elapsed = 3` is no row of the list above it.
    has_same_stem = _stem(key.text) == _stem(last_key.text)
    return row.cell().value is not None and (has_same_stem or not re.search("[=:]", row.text))


def _stem(name: str) -> str:
    return re.sub(r"\d", "", name)


def _is_comment(row: ParsedLine) -> bool:
    return re.match(r"\s*#(?!##|[A-Z/0]+[!?])", row.line.text) is not None  # ### and #DIV/0! are damaged numbers


def _is_summary(row: ParsedLine) -> bool:
    if not row.tokens or row.tokens[0].value is not None:
        return False
    label = summary_label(row.tokens[0].text)
    return label is not None and label.is_whole


def _is_ruling(text: str) -> bool:
    return re.fullmatch(r"\s*+(?:[-=_+|][-=_+|\s]++)?", text) is not None
