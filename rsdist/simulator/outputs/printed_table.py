"""The rows of a table that a rule reads by position, with `rows` and `field` or `columns`."""

import operator
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, takewhile

from rsdist.layout.blocks import (
    BETWEEN_CELLS,
    Block,
    BlockCache,
    BlockReader,
    are_words,
    has_digit_in_each_cell,
    has_only,
)
from rsdist.layout.comments import Comments
from rsdist.layout.dialect import Dialect, has_open_quote
from rsdist.layout.doubts import is_summary_of_others
from rsdist.layout.follower import CHANGED_HEADING, JOIN_OR_LAST, MAX_GAP
from rsdist.layout.lines import Line, Lines, printable
from rsdist.layout.looks import changed_heading, is_aside, is_prose, is_value
from rsdist.layout.row_shape import BlankField, how_to_ignore, with_ignore_cure
from rsdist.simulator.outcome import RunWarning, WarningKind
from rsdist.simulator.outputs.labels import label_end, literal_pattern
from rsdist.simulator.outputs.parsed_line import ParsedLine
from rsdist.simulator.outputs.rows import COUNTED_EXTRA_ROWS, MAX_ROWS, is_summary, more_rows, summary_row
from rsdist.simulator.outputs.rules import OutputRule, Unreadable
from rsdist.summary_labels import summary_label
from rsdist.timestamps import stamp_finder

_LEADING_STAMP = re.compile(r'[\s"]*(\d+([-/.])\w+\2\d+(?:[T ,;]+\d+:[\d:.]+)?|\d+:\d\d[\d:.]*)')


class PrintedTable:
    """A table that a simulator has printed, followed down from its first row.

    Its rows are the lines that look like the first. Only blank lines, rulings and page headings are stepped over, and
    only where the table shows that it goes on after them. A damaged row is an error, never the table's end.
    """

    def __init__(
        self, rule: OutputRule, first: ParsedLine, heading: Sequence[Line], lines: Lines, cache: BlockCache
    ) -> None:
        """`heading` has the lines from the label to the first row, if the label lies above that."""
        self._rule, self._heading, self._lines = rule, heading, lines
        self._header = header = heading[0] if heading else None
        self.first = self._last = first
        self._comments = Comments.of(rule.ignore, [header.text] if header else [])
        self._marks_comments = not self._comments.include(first.line.text)  # or else all rows start so
        self._blocks = _block_reader(rule, first, lines, cache)
        marks = "" if rule.delimiter or rule.columns or rule.time or first.has_label else ",;".replace(rule.decimal, "")
        self._cells = Dialect(next((each for each in marks if each in first.line.text), None))
        spans = [(token.start, token.end) for token in first.tokens]
        self._blank_field = BlankField([] if rule.delimiter else spans)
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
        most, summary = count or MAX_ROWS + 1, None
        while len(values) < most and (row := next(rows, None)):
            values.append(row.value())
            previous.check_against(row)
            self._check_fields(row)
            if summary is None and _is_summary(row) and not _is_summary(self.first):
                summary = row.line, len(values) - 1
            values += self._plain_values(most - len(values))
            previous, self.last_line = self._last, self._last.line.number
        if len(values) == count:
            with suppress(Unreadable):
                self._look_beyond(previous, rows, len(values))
            return values
        if self._obstacle:
            raise self._obstacle
        if count:
            cure = (
                "; for every line with the label, give `occurrence: all` in place of `rows`"
                if self.first.has_label
                else ""
            )
            raise previous.error(f"the table ends here, after {len(values)} of {count} rows{cure}")
        if len(values) > MAX_ROWS:
            raise previous.error(f"the table has more than {MAX_ROWS:,} rows")
        if summary is None and self._ends_with_summary(values):
            summary = self._last.line, len(values) - 1
        self.doubt = summary_row(summary[0], len(values) - summary[1]) if summary else self._stray_line
        return values

    def _check_fields(self, row: ParsedLine) -> None:
        is_counted = not (self._rule.columns or self._rule.time or self.first.has_label)
        has_moved = is_counted and len(row.tokens) == len(self.first.tokens) and row.cell().end != self.first.cell().end
        if has_moved and self._blank_field.is_in(row.text + "\n"):
            raise row.error(f"has its numbers in other places than line {self.first.line.number}; give `columns`")

    def _ends_with_summary(self, values: list[float]) -> bool:
        first, last = self.first.tokens[:1], self._last.tokens[:1]
        has_fewer = len(self._last.tokens) < len(self.first.tokens)
        lacks_label = any(
            a.text and (not b.text or (has_fewer and b.start > a.end)) for a, b in zip(first, last, strict=False)
        )
        is_set_apart = bool(self._gap) and self._gap[-1].line.number == self._last.line.number - 1
        return not self._rule.time and is_summary_of_others(values, lacks_label=lacks_label, is_set_apart=is_set_apart)

    def _look_beyond(self, last: ParsedLine, rows: Iterator[ParsedLine], count: int) -> None:
        """Note a doubt if the table goes on. Lines that only resemble its rows, such as a total, are no cause."""
        further = takewhile(lambda row: _continues(last, row), rows)
        if (following := next(further, None)) is None:
            return
        gap = self._gap
        extra = 1 + sum(1 for _ in islice(further, COUNTED_EXTRA_ROWS))
        is_new_page = any(self._is_header(each) or "\f" in each.line.text for each in gap)
        if gap and (len(last.tokens) == 1 or (extra == 1 and not is_new_page)):
            return  # set apart from the table, with too little to show that it belongs there
        self.doubt = more_rows(count, extra, following.line.number)

    def size(self) -> int:
        """The number of its rows, as far as the limit."""
        count, rows = 0, self.rows()
        while count < MAX_ROWS and next(rows, None):
            count += 1 + len(self._plain_values(MAX_ROWS - count))
        return count

    def rows_above(self, line: Line) -> int | None:
        """How many rows come before `line`, or None if the table does not go on as far as that."""
        count = 0
        for row in self.rows():
            if row.line.number >= line.number:
                return count
            count += 1 + len(self._plain_values(line.number - row.line.number - 1))
        if self._obstacle and self._is_interrupted:
            raise self._obstacle
        return None

    def _plain_values(self, most: int) -> list[float]:
        """The values of the plain rows that follow the latest one. To parse each would take a hundred times as long."""
        values: list[float] = []
        while self._blocks and (more := self._blocks.take(most - len(values), self._take_if_plain)):
            values += more
        return values

    def _take_if_plain(self, block: Block, text: str) -> list[float] | None:
        rule, tokens = self._rule, self.first.tokens
        has_label = self._header is not None and literal_pattern(rule.after or "").search(text)
        if has_label or any(sign in text for sign in self._comments.signs) or not self._is_like_first(block):
            return None
        if self._blank_field.is_in(text):
            return None
        column = [index for index, token in enumerate(tokens) if token.is_field][(rule.field or 1) - 1]
        if values := block.values(column, rule.decimal):
            self._direction = 0 if tokens[0].value is None else self._direction_after(block)
            self._last = self._row(Line(text[text.rfind("\n", 0, -1) + 1 : -1], block.lines[-1]))
        return values

    def _is_like_first(self, block: Block) -> bool:
        """Whether the block has its numbers and its words where the first row has them, and no row such as Total."""
        rule, tokens = self._rule, self.first.tokens
        if block.numbers is not None:
            return not self.first.word_count
        digits = b"0123456789+-eEdD" + rule.decimal.encode()
        if tokens[0].value is None and any(map(is_summary, set(block.columns[0].split(BETWEEN_CELLS)))):
            return False
        if rule.delimiter:  # every cell is a field, whatever it holds
            return tokens[0].value is None or has_only(block.columns[0], digits)
        return all(
            has_only(column, digits) and has_digit_in_each_cell(column) if token.is_field else are_words(column)
            for column, token in zip(block.columns, tokens, strict=True)
        )

    def _direction_after(self, block: Block) -> int:
        latest = self._last.tokens[0].value
        for direction, is_ordered in ((1, operator.lt), (-1, operator.gt)):
            if latest is None or self._direction not in (None, direction):
                continue
            if block.numbers is not None:
                column = block.numbers[:, 0]
                if is_ordered(latest, column[0]) and is_ordered(column[:-1], column[1:]).all():
                    return direction
            elif (keys := block.values(0, self._rule.decimal)) and all(map(is_ordered, [latest, *keys], keys)):
                return direction
        return 0

    def rows(self) -> Iterator[ParsedLine]:
        yield self.first
        gap: list[ParsedLine] = []
        is_set_apart = False  # lines that `ignore` leaves out come before the gap
        for line in self._lines:
            row = self._row(line)
            if self._comments.is_given and self._is_comment(row):
                is_set_apart |= not gap
                continue
            if not self._is_row(row) or self._in_heading(gap):
                gap.append(row)
                if len(gap) > MAX_GAP:
                    break
                continue
            if gap and not (self._goes_on(gap, row) and self._has_same_heading(gap)):
                break
            step = self._step(row)
            self._direction = step if self._direction in (None, step) else 0
            self._last, self._gap, gap, is_set_apart = row, gap, [], False
            yield row
        if gap and self._is_damaged(gap[0]):
            if is_set_apart and self._direction and self._step(gap[0]) == -self._direction:
                return  # another table starts
            cure = "if numbers run together, give `columns`"
            if self._has_same_cells(gap[0]):
                cure = f'to count cells in place of numbers, give `delimiter: "{self._cells.delimiter}"`'
            self._obstacle = gap[0].error(f"is not like the rows above it; {cure}")
        elif gap and self._cells.delimiter and has_open_quote(self._last.line.text, self._cells.delimiter):
            self._obstacle = self._last.error("has a quote that is not closed")
        elif gap and not (self._stray_line or is_set_apart) and self._differs_only_in_words(gap[0]):
            cure = "if it is one, read the rows with `regex`, and if not, give the number of `rows`"
            self._stray_line = _ends_at(gap[0].line, f"which may be a row with other words; {cure}")

    def _differs_only_in_words(self, row: ParsedLine) -> bool:
        """As where rows have names or remarks, of which some have a blank."""
        first, is_text = self.first, is_prose(row.text) or summary_label(row.text) or self._is_header(row)
        if is_text or self._is_comment(row) or not (first.word_count and row.word_count and first.fields):
            return False
        has_same_ends = all(row.tokens[end].is_field == first.tokens[end].is_field for end in (0, -1))
        return has_same_ends and len(row.fields) == len(first.fields) and not self._is_row(row)

    def _row(self, line: Line) -> ParsedLine:
        if self.first.has_label and (end := label_end(line.text, self._rule.after or "")) is not None:
            return ParsedLine(self._rule, replace(line, start=end), has_label=True)
        return ParsedLine(self._rule, line, header=self._header)

    def _is_row(self, row: ParsedLine) -> bool:
        first = self.first
        if (
            not row.fields
            or self._is_header(row)
            or self._is_comment(row)
            or all(_is_ruling(token.text) for token in row.fields)
        ):
            return False
        if not first.tokens or row.tokens[0].is_field != first.tokens[0].is_field:
            return False
        if self._rule.time and not self._rule.delimiter and not stamp_finder(self._rule.time).search(row.line.text):
            return False
        if self._rule.columns:
            return row.word_count == first.word_count or (row.word_count > 0 < first.word_count and self._aligned(row))
        same_shape = (len(row.fields), row.word_count) == (len(first.fields), first.word_count)
        return same_shape or self._aligned(row) or (self._has_same_cells(row) and _kinds(row) == _kinds(first))

    def _has_same_cells(self, row: ParsedLine) -> bool:
        """Between commas or semicolons, a cell of text may have any number of words."""
        if self._cells.delimiter is None or is_prose(row.text):
            return False
        own, model = (self._cells.split(each.line.text) for each in (row, self.first))
        return len(own) == len(model) and not all(is_value(cell.text) for cell in model)

    def _aligned(self, row: ParsedLine) -> bool:
        """Whether the fields up to the one that is read end in the same columns as in the row above."""
        upto = self._rule.field or 1
        ends, model = ([token.end for token in each.fields[:upto]] for each in (row, self._last))
        has_same_form = len(ends) == upto and ("." in row.fields[upto - 1].text) == ("." in self._last.cell().text)
        return ends == model and has_same_form

    def _is_header(self, row: ParsedLine) -> bool:
        return self._header is not None and label_end(row.line.text, self._rule.after or "") is not None

    def _is_comment(self, row: ParsedLine) -> bool:
        return self._marks_comments and self._comments.include(row.line.text) and not self._is_header(row)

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
        is_like_row |= starts_alike and row.tokens[0].value is not None and self._has_same_cells(row)
        if self._rule.time:  # such rows often have a word too, such as a status
            has_same_stem = bool(row.tokens) and _stem(row.tokens[0].text) == _stem(self.first.tokens[0].text)
            is_like_row |= has_same_stem or (starts_alike and row.word_count <= self.first.word_count)
        return has_numbers and is_like_row and not is_page_number and not self._is_comment(row)

    def _goes_on(self, gap: list[ParsedLine], row: ParsedLine) -> bool:
        """Whether `row` belongs to this table, though the lines of `gap` lie before it."""
        headers = [each for each in gap if self._is_header(each)]
        new_page = any("\f" in each.line.text for each in [*gap, row])
        is_blank = all(not each.line.text.strip() for each in gap)
        intruders = [each for each in gap if not _is_ruling(each.line.text) and not self._is_comment(each)]
        is_ruled = not intruders
        # A lone row shows no direction. Lines that only seem to be said in passing do not end its table.
        is_in_passing = all(is_aside(each.line.text) for each in intruders)
        is_in_passing &= all(not each.line.text.strip() or not _is_ruling(each.line.text) for each in gap)
        is_series = not headers and bool(self._rule.time or (is_in_passing and len(row.fields) > 1))
        direction = 1 if self._direction is None and is_series else self._direction
        if direction and self._step(row) == direction:
            above_header = gap[: gap.index(headers[-1])] if headers else gap
            if (headers or new_page or is_ruled) and not any(map(self._is_damaged, above_header)):
                self.may_be_several |= bool(headers) and len(row.tokens) == 1  # values that happen to rise
                return True
            cause = with_ignore_cure("interrupts the table", intruders[0].line.text)
            self._obstacle, self._is_interrupted = intruders[0].error(cause), True
            return False
        # The first column is no guide. A new page must then repeat the header exactly, and not the first row's key.
        repeats_header = bool(headers and self._header and headers[-1].line.text.split() == self._header.text.split())
        new_page |= repeats_header and any(Dialect().is_page_title(each.line.text) for each in gap)
        restarts = _key(row) == _key(self.first)
        is_intact = not any(map(self._is_damaged, gap))
        has_only_comments = all(map(self._is_comment, gap))
        goes_on = (has_only_comments or (new_page and (is_blank or repeats_header) and is_intact)) and not restarts
        self.may_be_several |= goes_on and repeats_header
        is_stray = (len(gap) == 1 and not is_ruled) or (is_in_passing and not is_blank)
        is_stray |= len(gap) == 1 and is_blank and not self._direction and len(row.tokens) > 1
        if is_stray and not (goes_on or headers or restarts) and _continues(self._last, row):
            line = next((each.line for each in gap if not _is_ruling(each.line.text)), gap[0].line)
            cure = how_to_ignore(line.text) or "let the command filter such lines out"
            cure += ". If the table does end there, give the number of `rows`."
            self._stray_line = _ends_at(line, f"but more rows follow it; {cure}")
        return goes_on

    def _has_same_heading(self, gap: list[ParsedLine]) -> bool:
        start = max((index for index, each in enumerate(gap) if self._is_header(each)), default=len(gap))
        changed = changed_heading(self._heading, [each.line for each in gap[start:]]) if gap[start:] else None
        if changed and self._rule.occurrence != "all":
            self._obstacle = Unreadable(f"{CHANGED_HEADING}; for the two tables, {JOIN_OR_LAST}", changed)
            self._is_interrupted = True
        return changed is None

    def _step(self, row: ParsedLine) -> int:
        """Whether the first column rises (1), falls (-1) or does neither from the latest row to this one."""
        before, now = self._last.tokens[0].value, row.tokens[0].value
        if self._rule.time and (stamp := _LEADING_STAMP.match(row.line.text)):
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


def _ends_at(line: Line, doubt: str) -> RunWarning:
    return RunWarning(
        WarningKind.MORE_ROWS, f'`rows: all` ends at "{printable(line.text, 60)}", line {line.number}, {doubt}'
    )


def _kinds(row: ParsedLine) -> list[bool]:
    """Which tokens are fields, as far as the one that is read."""
    kinds = [token.is_field for token in row.tokens]
    places = [index for index, is_field in enumerate(kinds) if is_field][: row.rule.field or 1]
    return kinds[: places[-1] + 1] if places else []


def _key(row: ParsedLine) -> list[str]:
    """What tells a row from the others: its first token, or a word with its number, as in REACH 1."""
    texts = [token.text for token in row.tokens[:2]]
    return texts if (row.rule.field or 1) > 1 and texts[0].isalpha() and texts[-1].isdigit() else texts[:1]


def _stem(name: str) -> str:
    return re.sub(r"\d", "", name)


def _is_summary(row: ParsedLine) -> bool:
    return bool(row.tokens) and row.tokens[0].value is None and is_summary(row.tokens[0].text)


def _block_reader(rule: OutputRule, first: ParsedLine, lines: Lines, cache: BlockCache) -> BlockReader | None:
    """None unless each of the first row's tokens is a cell, and the rule counts them."""
    if rule.columns or rule.time or first.has_label or len(first.fields) < (rule.field or 1):
        return None
    if any(token.repeat > 1 for token in first.tokens):
        return None
    delimiter = rule.delimiter or next((each for each in ",;|" if each in first.text and each != rule.decimal), None)
    return BlockReader(lines, delimiter, len(first.tokens), cache)


def _is_ruling(text: str) -> bool:
    return re.fullmatch(r"\s*+(?:[-=_+|][-=_+|\s]++)?", text) is not None
