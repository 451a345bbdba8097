"""Signs that a table may be misread, though nothing contradicts its layout. None of them changes a value."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from rsdist.layout.blocks import BETWEEN_CELLS, plain_numbers
from rsdist.layout.body import Body, Remark
from rsdist.layout.keys import TableKeys, TableKind
from rsdist.layout.layout import Layout
from rsdist.layout.lines import Line, printable
from rsdist.layout.looks import is_date, is_meant_as_value, is_unit, is_value
from rsdist.layout.row_shape import RowShape, how_to_ignore
from rsdist.summary_labels import summary_label

_UNIT_SYMBOL = re.compile(r"[nuµmcdhkMG]?(?:m[23²³]?|s|g|N|Nm|Pa|Wh?|J|V|A|K|Hz|[lL]|bar)|deg.?|min|[hCF]|ft|in|psi")


def about_heading(body: Body, keys: TableKeys) -> Iterator[Remark]:
    """Where the heading may end at another line, or its names may be out of step with the cells."""
    layout = body.layout
    if layout.header is None or not layout.sample:
        return
    if keys.skip is None and layout.kind is not TableKind.NAMED_ROWS:
        if _is_unlike_later_rows([[cell.text for cell in row] for row in layout.sample]):
            yield Remark(layout.first_line, f"counts as a row, but is unlike the others; {_skip_cure(layout, 0, 1)}")
        if _may_be_named_row(last := layout.heading_lines[-1], layout):
            yield Remark(last.number, f"is left out as a row of units, but has a name; {_skip_cure(layout, -1, 0)}")
    if keys.header is not None:
        return
    if layout.dialect.delimiter == "," and all(len(row) < layout.width for row in layout.sample):
        cure = f"if a heading has a comma, put it in quotes; if the last cells are empty, give {layout.header_key}"
        yield Remark(layout.header.number, f"has more headings than the rows have cells; {cure}")
    elif layout.names[0] == "%" and not layout.dialect.delimiter:
        cure = f"if it is a heading give {layout.header_key}, and if not, remove it"
        yield Remark(layout.header.number, f"% counts as the first heading, but may be the sign of a comment; {cure}")


def _is_unlike_later_rows(rows: list[list[str]]) -> bool:
    """A further row of the heading may have only numbers: heights, serial numbers, or those of the columns."""
    first, *later = rows
    if len(later) < 2 or not all(row[0] for row in later):
        return False
    order = plain_numbers(BETWEEN_CELLS.join(row[0] for row in rows)) or [0.0]
    rises = [above < below for above, below in pairwise(order)]
    is_out_of_order = len(rises) > 2 and not rises[0] and all(rises[1:])
    counts_columns = len(first) > 2 and first == [str(j + 1) for j in range(len(first))]
    is_whole = [not re.search("[.,]", "".join(row)) for row in rows]
    return not first[0] or ((is_out_of_order or counts_columns) and is_whole[0] and not any(is_whole[1:]))


def _may_be_named_row(line: Line, layout: Layout) -> bool:
    """Where the rows start with names, a first row whose numbers are words looks like a row of units."""
    cells = [cell.text for cell in layout.dialect.split(line.text)]
    is_like_rows = len(cells) == layout.width and all(cells) and line.number == layout.first_line - 1
    is_named = 0 not in layout.value_columns and layout.names[0] and not layout.comments.include(line.text)
    has_unit = any(is_unit(cell) or _UNIT_SYMBOL.fullmatch(cell) or cell[:1].isdigit() for cell in cells)
    return bool(line != layout.header and is_like_rows and is_named) and not has_unit


def why_first_row_is_heading(layout: Layout, keys: TableKeys, cells: list[str]) -> str | None:
    """A logger's further header rows may hold numbers beside their words. This is a cause to refuse."""
    if layout.kind is TableKind.NAMED_ROWS or keys.skip is not None or not layout.header or not layout.sample:
        return None
    last = [cell.text for cell in layout.sample[-1]]
    filled = [j for j, cell in enumerate(cells[: len(last)]) if cell.strip("-") and is_value(last[j])]
    words = [j for j in filled if not is_meant_as_value(cells[j])]
    numbers = [cells[j] for j in filled if j not in words]
    lacks_date = is_date(last[0]) and not is_meant_as_value(cells[0])
    if not (numbers and (lacks_date or (0 in words and (len(words) > len(numbers) or set(numbers) == {"1"})))):
        return None
    count = next(index for index, row in enumerate(layout.sample) if is_meant_as_value(row[0].text))
    return f"{'has words above numbers' if words else 'has no date'}; {_skip_cure(layout, 0, count)}"


def _skip_cure(layout: Layout, as_row: int, as_heading: int) -> str:
    skip = layout.first_line - layout.heading_lines[0].number - 1
    return f"if it is a heading give `skip: {skip + as_heading}`, and if a row, `skip: {skip + as_row}`"


def about_comment(layout: Layout, shape: RowShape, line: Line) -> Iterator[Remark]:
    """Among named rows, #lead may be a name, or a row that was commented out."""
    if layout.comments.is_given or 0 in layout.value_columns or not layout.comments.include(line.text):
        return
    cells = shape.cells(line)
    is_like_row = len(cells) == layout.width and all(is_value(cells[j]) for j in layout.value_columns)
    if is_like_row and not shape.is_in_heading(line) and not (layout.width == 1 and cells[0][1:2] == " "):
        text = f'"{printable(line.text, 40)}" is left out as a comment, but has the cells of a row'
        yield Remark(line.number, f'{text}; if it is a row, give `ignore: []`, and if not, `ignore: ["{cells[0][0]}"]`')


def about_label(body: Body, keys: TableKeys, number: int, label: str) -> Iterator[Remark]:
    """A logger's serial numbers, or a footer, may have a word where the rows have their times."""
    layout = body.layout
    has_numbers_first = layout.kind is TableKind.NUMBERS and 0 in layout.value_columns
    is_taken = body.blocks and body.blocks[-1].lines[-1] == number and number not in body.problems
    is_explained = summary_label(label) or (keys.skip is not None and number == layout.first_line)
    if has_numbers_first and is_taken and not (is_explained or body.doubts) and (cure := how_to_ignore(label)):
        text = f'"{printable(label, 40)}" stands where other rows have a number, but its line counts as a row'
        cure = cure.replace("such lines are harmless", "it is none")
        yield Remark(number, f"{text}; {cure}, and if it is one, write a number or NA there")


def about_page_number(body: Body, shape: RowShape, gap: Sequence[Line], below: Line) -> Iterator[Remark]:
    """In a table of one column, a page number has the cells of a row. It stands just above or below a page break."""
    if body.layout.width > 1 or not body.blocks or body.doubts or body.blocks[0].row(0)[0].lstrip("-").isdigit():
        return
    if any(shape.starts_page(line) or shape.is_header(line) for line in [*gap, below]):
        for number, cell in ((body.blocks[-1].lines[-1], body.blocks[-1].row(-1)[0]), (below.number, below.text)):
            if (cell := cell.strip()).isdigit():
                cure = "let the command filter it out" if body.layout.kind is TableKind.PRINTED else "remove the line"
                yield Remark(number, f"{cell} counts as a row; if it is the number of a page, {cure}")


def ends_with_summary(body: Body, values: Sequence[float]) -> bool:
    """Whether the last of a column's `values` sums up the others, though its row has no word such as Total."""
    lines = [body.line_of(row) for row in range(max(body.count - 3, 0), body.count)]
    is_set_apart = len(lines) == 3 and lines[2] - lines[1] > lines[1] - lines[0]
    lacks_label = body.blocks[-1].numbers is None and not body.blocks[-1].row(-1)[0] and all(body.cells(0)[:-1])
    return is_summary_of_others(values, lacks_label=lacks_label, is_set_apart=is_set_apart)


def is_summary_of_others(values: Sequence[float], *, lacks_label: bool, is_set_apart: bool) -> bool:
    """Whether the last value is the sum of the others; or their mean, as AutoSum leaves it in a row without a label.

    In a row that is like the others, it takes more values and more digits to rule out chance.
    """
    last, is_marked = values[-1], lacks_label or is_set_apart
    if not is_marked and float(f"{last:.3g}") == last:
        return False
    if math.isnan(total := sum(above := values[:-1])):
        total = sum(above := [each for each in above if not math.isnan(each)])
    sums = (total, total / max(len(above), 1))[: 1 + lacks_label]
    agrees = any(math.isclose(last, each, rel_tol=1e-3 if is_marked else 1e-4) for each in sums)
    return agrees and len(set(above) - {0}) >= (2 if is_marked else 3)
