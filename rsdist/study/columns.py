"""A column of values that are all numbers or all text, as the cases and catalogues have them."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from rsdist.errors import StudyError
from rsdist.layout.looks import NOT_CALCULATED
from rsdist.numerals import SIGNED_NUMBER
from rsdist.parameter_values import ParameterValue
from rsdist.study import values
from rsdist.tables.cells import NO_VALUE, RECALCULATE, is_numeric
from rsdist.tables.table import Row, Table
from rsdist.text_files import with_plain_blanks

CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


class Cell(NamedTuple):
    """One value, as it was written."""

    text: str
    error: Callable[[str], StudyError]  # makes an error that names its place


def table_cell(table: Table, row: Row, index: int) -> Cell:
    place = f"{table.path}:{row.line}: {table.header[index]}"
    return Cell(row.cells[index], lambda cause: StudyError(f"{place}: {cause}"))


def check_rows(table: Table) -> None:
    """Raise StudyError at the first row whose cells cannot be trusted."""
    for row in table.rows:
        if row.problem:
            raise StudyError(f"{table.path}:{row.line}: {row.problem}")
        if any("\ufffd" in cell for cell in row.cells):
            raise StudyError(
                f"{table.path}:{row.line}: has bytes that are not text; save the table as UTF-8, or give its `encoding`"
            )


def texts_of(cells: Sequence[Cell]) -> list[ParameterValue]:
    for cell in cells:
        if cell.text == NOT_CALCULATED:
            raise cell.error(f"is {NOT_CALCULATED}{RECALCULATE}")
        if not cell.text.strip() or CONTROL.search(cell.text):
            raise cell.error(f"needs a number, or text on one line (it is {values.shown(cell.text or None)})")
    return [with_plain_blanks(cell.text) for cell in cells]  # as in the study, which may name them


def values_of(
    cells: Sequence[Cell], parse: Callable[[str], float | None], elsewhere: str, cure: str = ""
) -> list[ParameterValue]:
    """Numbers if most cells are, or else text. `elsewhere` and `cure` are for the message about a cell that is not."""
    texts = texts_of(cells)
    are_numbers = [is_numeric(cell.text) or bool(re.fullmatch(SIGNED_NUMBER, cell.text)) for cell in cells]
    are_labels = any(re.fullmatch(r"0\d+", cell.text) for cell in cells)  # such as 007, whose zeros must stay
    is_mostly_text = 2 * sum(are_numbers) < sum(not NO_VALUE.fullmatch(cell.text) for cell in cells)
    if are_labels or is_mostly_text or not any(are_numbers):
        return texts
    numbers: list[ParameterValue] = []
    for cell, is_number in zip(cells, are_numbers, strict=True):
        try:
            number = parse(cell.text) if is_number else None
        except ValueError as error:
            raise cell.error(str(error)) from None
        if number is None:
            raise cell.error(f"must be a number, as {elsewhere} (it is {values.shown(cell.text)}){cure}")
        numbers.append(values.as_written(cell.text, number))
    return numbers
