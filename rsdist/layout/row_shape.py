"""What a line below a table's heading is: a row, a damaged one, a part of a page break, or something else."""

import json
import re
from collections.abc import Sequence
from itertools import dropwhile, pairwise

from rsdist.layout.blocks import BETWEEN_CELLS, Block, has_digit_in_each_cell, has_only, joined_cells
from rsdist.layout.dialect import Cell, has_open_quote
from rsdist.layout.keys import TableKeys, TableKind
from rsdist.layout.layout import Layout
from rsdist.layout.lines import Line, printable
from rsdist.layout.looks import (
    COMMENT_SIGN,
    changed_heading,
    is_date,
    is_meant_as_value,
    is_prose,
    is_ruling,
    is_summary,
    is_value,
    is_variant,
    lacks_its_numbers,
    names_in,
)

_TOO_MANY_COMMAS = "; with decimal commas, part the cells by semicolons; text with a comma needs quotes"
_PARTING_COMMA = re.compile(rf"(?<![^{BETWEEN_CELLS}])([^,{BETWEEN_CELLS}]*\d),(?![^{BETWEEN_CELLS}])")
BY_FIELD = "give `after`, `line` and `field` in place of `column`"
_OF_VALUES = b"0123456789+-.,:/ eEdDTZAPM"


class BlankField:
    """Finds a row whose count of cells hides a blank field: a cell stands just where the next one should.

    `spans` are the places of a whole row's cells, which may be aligned on either side.
    """

    def __init__(self, spans: Sequence[tuple[int, int]]) -> None:
        starts, ends = [start for start, _ in spans], [0, *(end for _, end in spans)]
        fields = list(pairwise(ends))
        right = (rf".{{{a}}} {{{b - a}}}.{{{c - b - 1}}}\S(?!\S)" for (a, b), (_, c) in pairwise(fields))
        left = (rf".{{{a}}} {{{b - a}}}\S" for a, b in pairwise(starts))
        is_padded = any(start > end + 1 for (_, end), (start, _) in pairwise(spans))
        self._length = ends[-1] + 1
        self._pattern = rf"(?m)^(?=.{{{ends[-1]}}} *\S)(?:{'|'.join([*right, *left])})" if is_padded else None

    def is_in(self, text: str) -> bool:
        """In any of these lines. Such a row is longer than a whole one, so lines of that length need no search."""
        if self._pattern is None or len(text) == self._length * text.count("\n"):
            return False
        return re.search(self._pattern, text) is not None


class RowShape:
    """Tells the follower what each line below a table's heading is: a row, a damaged row, a repeated header or text.

    It compares the line with the header and the first rows of the `layout`, and words the complaint if it does not fit.
    `label` is text by which the user has told this table from others that have the same header.
    """

    is_counted = False  # a rule has found the rows by counting lines, so nothing vouches for those below a gap
    has_times = False  # it reads time stamps from them

    def __init__(self, layout: Layout, keys: TableKeys, label: str | None = None) -> None:
        self.layout, self._keys, self._label = layout, keys, label and " ".join(label.split())
        self._heading = [line.text.split() for line in layout.heading_lines]
        self._names = names_in(layout.header.text) if layout.header else []
        self._model = [cell.text for cell in layout.sample[0]] if layout.sample else [""] * layout.width
        self._starts_with_value = 0 in layout.value_columns
        # A block is cut at every blank, so a time stamp in it is several words.
        self._words = [
            1 if layout.dialect.delimiter or not is_value(cell) else len(cell.split()) for cell in self._model
        ]
        self.block_width = sum(self._words)
        self._blank_field = BlankField([] if layout.dialect.delimiter else _fields(layout.sample))

    def split(self, line: Line) -> list[Cell]:
        return self.layout.dialect.split(line.text)

    def cells(self, line: Line) -> list[str]:
        return [cell.text.replace(BETWEEN_CELLS, "\ufffd") for cell in self.split(line)]

    def as_kept(self, line: Line, cells: list[str]) -> tuple[list[str], str | None]:
        """A row's cells as the body holds them, and why they cannot be trusted, if so."""
        return (cells + [""] * self.layout.width)[: self.layout.width], None

    def without_parting_commas(self, block: Block) -> Block:
        """Where the user counts the cells, `1.5, 2.5` is two numbers. Under a name, 1.5 would be half of a value."""
        is_by_number = self._keys.header is not None and not self.layout.headings.evidence
        if not is_by_number or block.numbers is not None or not any("," in each for each in block.columns):
            return block
        return Block(block.lines, [_PARTING_COMMA.sub(r"\1", each) for each in block.columns])

    def is_filler(self, line: Line) -> bool:
        return is_ruling(line.text) or self.layout.comments.include(line.text)

    def is_header(self, line: Line) -> bool:
        return self.has_names(line)

    def has_names(self, line: Line) -> bool:
        """With any units, and its names in any order. Fortran starts a page with a 1 in the first column."""
        return bool(self._names) and self._names in (names_in(line.text), names_in(line.text.removeprefix("1")))

    def is_in_heading(self, line: Line) -> bool:
        return self.has_names(line) or line.text.split() in self._heading

    def has_label(self, gap: Sequence[Line]) -> bool:
        return not self._label or any(self._label in " ".join(each.text.split()) for each in gap)

    def is_other_header(self, line: Line) -> bool:
        """Whether a comment names the columns of another table, as the header does for this one."""
        words, own = line.text.split(), self._heading[0] if self._heading else []
        is_alike = len(words) == len(own) > 2 and words[:2] == own[:2] and words not in self._heading
        is_alike &= not self._is_furniture(line)
        return is_alike and COMMENT_SIGN.match(line.text) is not None and not is_prose(line.text)

    def changed_heading(self, gap: Sequence[Line]) -> Line | None:
        """The line at which a heading that is repeated in the gap has other units, or another order."""
        page = dropwhile(lambda line: not self.is_header(line), gap)
        repeated = [line for line in page if self.is_header(line) or not self._is_furniture(line)]
        return changed_heading(self.layout.heading_lines, repeated) if repeated else None

    def _is_furniture(self, line: Line) -> bool:
        return self.is_ignored(line) or self.layout.dialect.is_page_title(line.text)

    def is_ignored(self, line: Line) -> bool:
        """Whether the key `ignore` leaves it out."""
        return self.layout.comments.is_given and self.layout.comments.include(line.text)

    def other_heading(self, gap: Sequence[Line]) -> Line | None:
        """In a file that is one table, a comment or a page break must not hide other names or units."""
        lines = [each for each in gap if self._heading and not self._is_furniture(each)]
        return self.changed_heading(lines) or next(filter(self._has_other_names, lines), None)

    def why_other_table_starts(self, line: Line) -> str:
        cause = f"differs from the heading on line {self.layout.heading_lines[0].number}"
        cure = f"; if this is the header, give `header: {line.number}`" if self._has_other_names(line) else ""
        return with_ignore_cure(f"{cause}; if another table starts here, remove that", line.text) + cure

    def _has_other_names(self, line: Line) -> bool:
        header, cells = self.layout.heading_lines[0], self.cells(line)
        has_common_word = any(re.search(r"\w", each) for each in self.cells(header) if each in cells)
        is_alike = self.is_filler(line) == self.is_filler(header) and is_variant(cells, self.cells(header))
        return has_common_word and is_alike and not (line.text.split() in self._heading or any(map(is_value, cells)))

    def starts_page(self, line: Line) -> bool:
        return "\f" in line.text or self.layout.dialect.is_page_title(line.text)

    def _has_carriage_control(self, line: Line) -> bool:
        """Fortran's 0 or 1 in the first column, far left of the rows, is no number: it spaces the lines of a page."""
        is_left_of_rows = self._starts_with_value and self.layout.sample[0][0].start > 2
        return is_left_of_rows and re.match(r"[01]  +[A-Za-z]{4}", line.text) is not None

    def is_row(self, line: Line, cells: list[str], above: Sequence[Line]) -> bool:
        """`above` are the lines since the last row."""
        is_below_header = any(map(self.is_header, above[-len(self._heading) - 2 :]))
        if self.is_header(line) or (is_below_header and self.is_in_heading(line)) or self.misfit(line, cells):
            return False
        columns = self.layout.value_columns
        if self._has_carriage_control(line):
            return False
        if lacks_its_numbers(cells, columns) and not above:
            return True
        values = sum(j < len(cells) and is_meant_as_value(cells[j]) for j in columns)
        if columns and values == len(columns):
            return not (self._is_printed and not self._starts_with_value and self._is_message(line, cells))
        starts_alike = not self._starts_with_value or not cells[0] or is_meant_as_value(cells[0])
        is_text = self.layout.dialect.is_page_title(line.text) or (columns and self._is_message(line, cells))
        return (values > 0 or not columns) and starts_alike and not is_text

    @property
    def _is_printed(self) -> bool:
        return self.layout.kind is TableKind.PRINTED

    def _is_message(self, line: Line, cells: list[str]) -> bool:
        has_own_words = self.layout.dialect.delimiter or is_prose(" ".join(self._model))
        return not has_own_words and not is_meant_as_value(cells[0]) and is_prose(line.text)

    def misfit(self, line: Line, cells: list[str]) -> str | None:
        """Why the cells cannot be matched to the columns."""
        delimiter, width = self.layout.dialect.delimiter, self.layout.width
        if delimiter and has_open_quote(line.text, delimiter):
            return "has a quote that is not closed"
        has_moved = self.layout.headings.has_blank_columns and not all(
            map(Cell.overlaps, self.split(line), self.layout.sample[0])
        )
        if has_moved or (len(cells) == width and self._blank_field.is_in(line.text + "\n")):
            return "has its cells in other places than the other rows"
        count = max([min(len(cells), width), *(j + 1 for j, cell in enumerate(cells) if cell)])
        # An editor may drop the delimiters at a row's end. Without any, nothing shows which cell is missing.
        may_be_short = delimiter and (not self._is_printed or self._keys.header is not None)
        if count == width or (count < width and may_be_short):
            return None
        cure = self._count_cure(line, cells)
        return f"has {count} cell{'s' * (count != 1)}, and the table has {width} columns{cure}"

    def _count_cure(self, line: Line, cells: list[str]) -> str:
        """For a row that has too many cells, or too few."""
        layout, cure = self.layout, ""
        is_first = layout.header is not None and line.number == layout.first_line
        if len(cells) > layout.width and layout.dialect.delimiter:
            cure = _TOO_MANY_COMMAS if layout.dialect.delimiter == "," else ""
            if is_first and len(cells) == layout.width + 1 and cells[0] in ("0", "1"):
                cure += "; if the first cell is the row's number, give that column a heading too"
            if is_first:
                cure += "; if a name stands over several cells, "
                cure += BY_FIELD if self._is_printed else "give each a heading"
        elif len(cells) < layout.width and not layout.dialect.delimiter and self.is_damaged(line):
            cure = "" if self._is_printed else "; if it has blank fields, write NA in them"
            if is_first and not self.is_counted:
                cure += f"; to leave this row out, give `skip: {line.number - layout.heading_lines[0].number}`"
        return cure

    def is_damaged(self, line: Line) -> bool:
        """Whether a line that is no row looks as if it were meant to be one."""
        cells = list(filter(None, self.cells(line)))
        is_page_number = self.layout.width > 1 and re.fullmatch(r"-? ?\d+ ?-?", line.text.strip())
        if self.is_filler(line) or self.is_in_heading(line) or is_page_number or not cells:
            return False
        if (
            self.layout.dialect.is_page_title(line.text)
            or self._has_carriage_control(line)
            or self._is_message(line, cells)
        ):
            return False
        values, words = sum(map(is_meant_as_value, cells)), len(self._model) - len(self.layout.value_columns)
        has_all_cells = len(cells) == self.layout.width
        if self._starts_with_value:
            return is_meant_as_value(cells[0]) and len(cells) - values <= words + has_all_cells
        has_same_stem = _stem(cells[0]) == _stem(self._model[0])
        values += has_same_stem and re.search(r"\d[-.]\d", cells[0]) is not None  # its name may touch its numbers
        is_alike = has_same_stem or values == len(cells) or (values > 1 and len(cells) - values <= words)
        return (
            is_alike and values > 0
            if self._is_printed or not self.layout.dialect.delimiter
            else has_all_cells or is_alike
        )

    def has_like_name(self, line: Line) -> bool:
        """Whether it starts with a name or a date of the first row's form, as node7 does below node6."""
        own, model = ([*each, ""][0] for each in (self.cells(line), self._model))
        return _stem(own) == _stem(model) and (is_date(model) or not is_meant_as_value(model))

    def is_further_row(self, line: Line) -> bool:
        """Whether a line with the cells of a row is clearly one more. `elapsed = 3` is none of the list above it."""
        cells = self.cells(line)
        if len(cells) > len(self._model) or is_summary(cells[0]):
            return False
        if self._starts_with_value:
            return is_meant_as_value(cells[0])
        return self.has_like_name(line) or not re.search("[=:]", line.text)

    def is_fused(self, line: Line) -> bool:
        """Whether the line fills the fields of the first row, but one of the two has cells that touch."""
        few, many = sorted((self.split(line), self.layout.sample[0] if self.layout.sample else ()), key=len)
        fills = 0 < len(few) < len(many) and few[-1].end == many[-1].end and few[0].start < many[0].end
        return fills and {cell.end for cell in few} <= {cell.end for cell in many} and self.is_damaged(line)

    def complaint(self, line: Line) -> str | None:
        """What is wrong with a line that stands among the rows, and is none. None if only its cells can tell."""
        cells = self.cells(line)
        misfit = self.misfit(line, cells)
        if self.is_damaged(line) or (misfit and '"' in line.text):
            return misfit
        if not (misfit or self._is_printed or self._is_message(line, cells)):
            return None
        cause = misfit if misfit and not self._is_printed else "interrupts the table"
        return with_ignore_cure(cause, line.text, self._keys.ignore or ())

    def plain_rows(self, block: Block, text: str) -> Block | None:
        """The block with the table's columns, if each of its lines is surely a row."""
        layout, parts = self.layout, iter(block.columns)
        if layout.headings.has_blank_columns or self._blank_field.is_in(text):
            return None
        if block.numbers is not None and self.block_width == layout.width and not layout.comments.may_be_among_numbers:
            return block
        columns = [joined_cells([next(parts) for _ in range(count)]) for count in self._words]
        if len(columns) < layout.width or any(each.strip(BETWEEN_CELLS) for each in columns[layout.width :]):
            return None
        values = [columns[j] for j in layout.value_columns]
        checked = values[:1] if layout.dialect.delimiter else values
        if not values or not all(has_only(each, _OF_VALUES) for each in checked):
            return None
        starts = BETWEEN_CELLS + columns[0]
        has_comment = any(sign in text and BETWEEN_CELLS + sign[0] in starts for sign in layout.comments.signs)
        has_message = (
            not self._starts_with_value and not layout.dialect.delimiter and re.search("(?i)[:=]|warn", starts)
        )
        has_header = layout.header and layout.header.text.strip() in text
        if has_comment or has_message or has_header or not has_digit_in_each_cell(values[0]):
            return None
        return Block(block.lines, columns[: layout.width])


def _stem(name: str) -> str:
    return re.sub(r"[-+.]?\d.*", "", name)


def _fields(rows: Sequence[Sequence[Cell]]) -> list[tuple[int, int]]:
    """The places of the shortest row's cells, if half of the rows have theirs aligned with them."""
    model = min(rows, key=lambda row: row[-1].end if row else 0, default=())
    aligned = sum(all(a.start == b.start or a.end == b.end for a, b in zip(row, model, strict=False)) for row in rows)
    return [(cell.start, cell.end) for cell in model] if 2 * aligned >= len(rows) else []


def how_to_ignore(text: str, ignored: Sequence[str] = ()) -> str:
    """The cure for a line that interrupts a table. It keeps the beginnings that are `ignored` already."""
    start = re.match(r"\s*([^\w\s\"'\\.+-]+|[^\W\d]+)", text)
    if not start:
        return ""
    starts = [*(json.dumps(each, ensure_ascii=False) for each in ignored), f'"{printable(start[1], 40)}"']
    return f"if such lines are harmless, give `ignore: [{', '.join(starts)}]`"


def with_ignore_cure(cause: str, text: str, ignored: Sequence[str] = ()) -> str:
    return "; ".join(filter(None, (cause, how_to_ignore(text, ignored))))
