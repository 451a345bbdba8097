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
from rsdist.layout.looks import UNIT_SYMBOL, is_date, is_meant_as_value, is_prose, is_ruling, is_unit, is_value
from rsdist.layout.row_shape import RowShape, how_to_ignore
from rsdist.summary_labels import summary_label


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
    has_unit = any(is_unit(cell) or UNIT_SYMBOL.fullmatch(cell) or cell[:1].isdigit() for cell in cells)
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
    has_settings = not numbers and 0 in words and len(words) > 1 and any(map(is_value, cells))  # beside the columns
    is_mostly_words = 0 in words and (len(words) > len(numbers) or set(numbers) == {"1"})
    if not (has_settings or (numbers and (lacks_date or is_mostly_words))):
        return None
    count = next(index for index, row in enumerate(layout.sample) if is_meant_as_value(row[0].text))
    if has_settings:
        skip = layout.first_line - layout.header.number - 1 + count
        header = f"{layout.header_key[1:-1]}, " if keys.header is None and len(last) < layout.width else ""
        return f"has words above numbers; if it is a heading, give `{header}skip: {skip}`"
    return f"{'has words above numbers' if words else 'has no date'}; {_skip_cure(layout, 0, count)}"


def why_first_row_is_set_apart(body: Body, shape: RowShape, gap: Sequence[Line], below: Line) -> str | None:
    """A row of numbers belongs to the heading if the ruling lies below it, or if it heads the next page too."""
    layout = body.layout
    if shape.is_counted or not (layout.header and body.blocks) or layout.kind is TableKind.NAMED_ROWS:
        return None
    if body.line_of(0) != layout.heading_lines[-1].number + 1:
        return None
    is_ruled = any(is_ruling(line.text) and re.search("[-=_]", line.text) for line in gap)
    if body.last_line == layout.first_line and is_ruled and all(is_ruling(line.text) for line in gap):
        return f"stands above the heading's ruling; {_skip_cure(layout, 0, 1)}"
    if layout.width > 1 and any(map(shape.is_header, gap)) and shape.cells(below) == body.blocks[0].row(0):
        return f"is repeated with the header, on line {below.number}; {_skip_cure(layout, 0, 1)}"
    return None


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


def about_end(line: Line) -> Remark:
    """For the line at which a table in an output ends, though rows like its own follow."""
    place = f'"{printable(line.text, 60)}", line {line.number},' if line.text.strip() else "a blank line,"
    cure = how_to_ignore(line.text) or "let the command filter such lines out"
    cure += "" if line.text.strip() else ", or give the name of the `column`"
    text = f"the table ends at {place} but more rows follow it; {cure}"
    return Remark(line.number, f"{text}. If it does end there, give the number of `rows`")


def about_next_line(body: Body, shape: RowShape, line: Line) -> Iterator[Remark]:
    """Where rows have names or remarks, of which some have a blank, the line below a table may be one more."""
    if line.number > body.last_line + 1 or is_prose(line.text) or summary_label(line.text) or shape.is_header(line):
        return
    own, model = ([is_value(cell.text) for cell in each] for each in (shape.split(line), body.layout.sample[0]))
    has_words = not (all(own) or all(model))
    if has_words and sum(own) == sum(model) and (own[0], own[-1]) == (model[0], model[-1]):
        text = f'the table ends at "{printable(line.text, 60)}", which may be a row with other words'
        cure = "if it is one, read the rows with `regex`, and if not, give the number of `rows`"
        yield Remark(line.number, f"{text}; {cure}")


def about_page_number(body: Body, below: Line, after: Line, page: int) -> Iterator[tuple[Remark, bool]]:
    """In a table of one column, a page number has the cells of a row. It stands just above or below a page break.

    `below` is the first row of this `page`, and `after` the next line. Each remark comes with whether it is a cause to
    refuse: the number is that of its page, and a blank line sets it apart from the rows.
    """
    above = body.line_of(body.count - 1)
    is_apart = body.count > 1 and above > body.line_of(body.count - 2) + 1
    has_whole_numbers = body.blocks[0].row(0)[0].lstrip("-").isdigit()
    cure = "let the command filter it out" if body.layout.kind is TableKind.PRINTED else "remove the line"
    for number, cell, own, is_alone in (
        (above, body.blocks[-1].row(-1)[0], page - 1, is_apart),
        (below.number, below.text.strip(), page, after.has_end and not after.text.strip()),
    ):
        is_sure = is_alone and cell == str(own)
        if is_sure or (cell.isdigit() and not has_whole_numbers):
            text = f"{cell} counts as a row; if it is the number of a page, {cure}"
            yield Remark(number, f"{text}, and if not, write it as {cell}.0"), is_sure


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
    if not last or (not is_marked and float(f"{last:.3g}") == last):
        return False
    if math.isnan(total := sum(above := values[:-1])):
        total = sum(above := [each for each in above if not math.isnan(each)])
    sums = (total, total / max(len(above), 1))[: 1 + lacks_label]
    agrees = any(math.isclose(last, each, rel_tol=1e-3 if is_marked else 1e-4) for each in sums)
    return agrees and len(set(above) - {0}) >= (2 if is_marked else 3)
