"""The rows of a table that a rule reads with `field` or `columns`: the lines that look like the first."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from rsdist.layout.blocks import Block, are_words, has_digit_in_each_cell, has_only
from rsdist.layout.comments import Comments
from rsdist.layout.dialect import Cell, Dialect, has_open_quote
from rsdist.layout.keys import TableKeys, TableKind
from rsdist.layout.layout import Evidence, Headings, Layout
from rsdist.layout.lines import Line
from rsdist.layout.looks import is_date, is_prose, is_value
from rsdist.layout.row_shape import RowShape, with_ignore_cure
from rsdist.simulator.outputs.field_checks import check_brackets_agree, check_exponent, is_in_brackets
from rsdist.simulator.outputs.labels import label_end, literal_pattern
from rsdist.simulator.outputs.landing import Landing
from rsdist.simulator.outputs.parsed_line import ParsedLine
from rsdist.simulator.outputs.rules import Unreadable
from rsdist.timestamps import stamp_finder

# Unlike `looks.is_ruling`, this has no asterisks and no empty cells: here, those are rows that have lost their numbers.
_RULING = re.compile(r"\s*+(?:[-=_+|][-=_+|\s]++)?")


@dataclass(frozen=True)
class CountedLayout(Layout):
    """Its header is the label's line, and its cells are the words and the numbers of the first row."""

    first: ParsedLine = field(kw_only=True)
    above: Sequence[Line] = field(kw_only=True)  # the lines just above that, with or without a label

    @classmethod
    def at(cls, landing: Landing) -> "CountedLayout":
        first, header, above, _ = landing
        rule, cells = first.rule, tuple(_cells(first))
        comments = Comments.of(rule.ignore, [header.text] if header else [])
        if comments.include(first.line.text):  # then all rows start so
            comments = Comments(())
        delimiter = rule.delimiter or next(
            (each for each in ",;|" if each in first.text and each != rule.decimal), None
        )
        heading = (header, *(line for line in above if line is not header)) if header else ()
        names = Headings(("",) * len(cells), Evidence.NONE)
        table = TableKind.PRINTED, Dialect(delimiter), comments, header, names, heading, first.line.number, (cells,)
        return cls(*table, first=first, above=above)


class CountedRows(RowShape):
    """A row has as many numbers and words as the first, or has its numbers in the same places as far as they count."""

    is_counted = True

    def __init__(self, layout: CountedLayout, keys: TableKeys) -> None:
        super().__init__(layout, keys)
        self.first = self._last = self._parsed = first = layout.first
        self._rule = rule = first.rule
        self.above, self.has_times, self.block_width = layout.above, bool(rule.time), layout.width
        self._field = rule.field or 1
        places = [index for index, token in enumerate(first.tokens) if token.is_field]
        self._counts_tokens = not (rule.columns or rule.time or first.has_label) and len(places) >= self._field
        self._is_plain = self._counts_tokens and all(token.repeat == 1 for token in first.tokens)
        # Where the value is no plain cell, it is kept in a further one.
        self.column = places[self._field - 1] if self._is_plain else layout.width

    def parsed(self, line: Line) -> ParsedLine:
        if line.number == self.first.line.number:
            return self.first
        if line.number != self._parsed.line.number:
            end = label_end(line.text, self._rule.after or "") if self.first.has_label else None
            line = line if end is None else replace(line, start=end)
            self._parsed = ParsedLine(self._rule, line, has_label=end is not None, header=self.layout.header)
        return self._parsed

    def split(self, line: Line) -> list[Cell]:
        return _cells(self.parsed(line))

    def as_kept(self, line: Line, cells: list[str]) -> tuple[list[str], str | None]:
        self._last = row = self.parsed(line)
        kept = [*super().as_kept(line, cells)[0], ""]
        if len(row.tokens) < len(self.first.tokens) and row.tokens[0].start > self.first.tokens[0].end:
            kept[0] = ""  # as in a sum without a label
        try:
            kept[self.column] = self._picked(row)
        except Unreadable as error:
            return kept, str(error)
        return kept, None

    def _picked(self, row: ParsedLine) -> str:
        token = row.cell()
        if self.has_times:
            row.check_is_whole(token)
            return token.text
        value, delimiter = row.value(), self.layout.dialect.delimiter
        if delimiter and not row.has_label and has_open_quote(row.line.text, delimiter):
            raise row.error("has a quote that is not closed")
        if row is not self.first:
            self._check_place(row)
        return (token.text if token.repeat == 1 else repr(value)).replace(".", self._rule.decimal)

    def _check_place(self, row: ParsedLine) -> None:
        check_brackets_agree(row, self.first)
        check_exponent(row, self.first)
        may_have_moved = self._counts_tokens and len(row.tokens) == len(self.first.tokens)
        if may_have_moved and self._blank_field.is_in(row.text + "\n") and row.cell().end != self.first.cell().end:
            raise row.error(f"has its numbers in other places than line {self.first.line.number}; give `columns`")

    def is_header(self, line: Line) -> bool:
        return self.layout.header is not None and label_end(line.text, self._rule.after or "") is not None

    def is_in_heading(self, line: Line) -> bool:
        return line.text.split() in self._heading

    def is_filler(self, line: Line) -> bool:
        is_filler = _RULING.fullmatch(line.text) is not None or self.layout.comments.include(line.text)
        return is_filler and line.number != self.layout.first_line

    def is_ignored(self, line: Line) -> bool:
        return super().is_ignored(line) and not self.is_header(line)

    def is_row(self, line: Line, cells: list[str], above: Sequence[Line]) -> bool:
        rule, first, row = self._rule, self.first, self.parsed(line)
        if row is first:
            return True
        depth = (rule.line or 1) - 1  # so many lines lie between a repeated header and its first row
        if any(map(self.is_header, [line, *above[-depth:][:depth]])) or self.is_filler(line):
            return False
        has_number = not all(_RULING.fullmatch(token.text) for token in row.fields)
        if not (has_number and first.tokens and row.tokens[0].is_field == first.tokens[0].is_field):
            return False
        if rule.time and not rule.delimiter and not stamp_finder(rule.time).search(line.text):
            return False
        if rule.columns:
            return row.word_count == first.word_count or (row.word_count > 0 < first.word_count and self._aligned(row))
        same_shape = (len(row.fields), row.word_count) == (len(first.fields), first.word_count)
        return (
            same_shape or self._aligned(row) or (self._has_same_cells(row) and self._kinds(row) == self._kinds(first))
        )

    def _aligned(self, row: ParsedLine) -> bool:
        """Whether the fields up to the one that is read end in the same columns as in the row above."""
        own, model = (each.fields[: self._field] for each in (row, self._last))
        is_message = not row.tokens[0].is_field and is_prose(row.text) and not is_prose(self.first.text)
        if is_message or len(own) < self._field or [each.end for each in own] != [each.end for each in model]:
            return False
        return ("." in own[-1].text) == ("." in model[-1].text)

    def _has_same_cells(self, row: ParsedLine) -> bool:
        """Between commas or semicolons, a cell of text may have any number of words."""
        dialect = self.layout.dialect
        if not self._counts_tokens or self._rule.delimiter or dialect.delimiter not in (",", ";") or is_prose(row.text):
            return False
        own, model = (dialect.split(each.line.text) for each in (row, self.first))
        return len(own) == len(model) and not all(is_value(cell.text) for cell in model)

    def _kinds(self, row: ParsedLine) -> list[bool]:
        """Which tokens are fields, as far as the one that is read."""
        places = [index for index, token in enumerate(row.tokens) if token.is_field][: self._field]
        return [token.is_field for token in row.tokens[: places[-1] + 1]] if places else []

    def is_damaged(self, line: Line) -> bool:
        if self.is_filler(line) or self.is_header(line) or self.is_in_heading(line):
            return False
        first, row = self.first, self.parsed(line)
        is_page_number = len(row.fields) == 1 and row.fields[0].text.isdigit() and len(first.fields) > 1
        if is_page_number or not any(token.value is not None or re.search(r"\d", token.text) for token in row.fields):
            is_as_long = len(line.text.rstrip()) == len(first.line.text.rstrip())
            return is_as_long and self.has_like_name(line)  # the name may have swallowed a number: J70-8237
        has_word_for_number = len(row.tokens) == len(first.fields) == len(first.tokens) > 1
        has_few_words = row.word_count <= first.word_count
        if row.tokens[0].is_field and (
            has_word_for_number or self._has_same_cells(row) or (self.has_times and has_few_words)
        ):
            return True
        return not row.word_count or (
            self.has_like_name(line) and (has_few_words or self.has_times or not first.word_count)
        )

    def complaint(self, line: Line) -> str:
        delimiter = self.layout.dialect.delimiter
        if not self.is_damaged(line):
            return with_ignore_cure("interrupts the table", line.text)
        if self._has_same_cells(self.parsed(line)):
            return f'has other words; to count cells in place of numbers, give `delimiter: "{delimiter}"`'
        return "has other numbers or words; if numbers run together, give `columns`"

    def plain_rows(self, block: Block, text: str) -> Block | None:
        """The block, if it has its numbers and its words where the first row has them."""
        rule = self._rule
        has_label = self.layout.header is not None and literal_pattern(rule.after or "").search(text)
        if not self._is_plain or has_label or any(sign in text for sign in self.layout.comments.signs):
            return None
        if self._blank_field.is_in(text) or is_in_brackets(self.first) or not self._is_like_first(block):
            return None
        self._last = self.parsed(Line(text[text.rfind("\n", 0, -1) + 1 : -1], block.lines[-1]))
        return block

    def _is_like_first(self, block: Block) -> bool:
        rule, tokens = self._rule, self.first.tokens
        if block.numbers is not None and rule.decimal == ".":
            return not self.first.word_count
        digits = b"0123456789+-eEdD" + rule.decimal.encode()
        if not block.values(self.column, rule.decimal):
            return False
        if rule.delimiter:  # every cell is a field, whatever it holds
            return tokens[0].value is None or has_only(block.columns[0], digits)
        return all(
            has_only(column, digits) and has_digit_in_each_cell(column) if token.is_field else are_words(column)
            for column, token in zip(block.columns, tokens, strict=True)
        )


def _cells(row: ParsedLine) -> list[Cell]:
    """With the file's own decimal mark. A stamp that is no plain date is given as seconds, which show its order."""
    rule = row.rule
    cells = [Cell(token.text, token.start, token.end) for token in row.tokens]
    for index, token in enumerate(row.tokens if rule.time or rule.decimal != "." else ()):
        if not is_date(token.text):
            text = str(token.value) if rule.time and token.value is not None else token.text
            cells[index] = cells[index]._replace(text=text.replace(".", rule.decimal))
    return cells
