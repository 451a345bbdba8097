"""A sheet of an Excel workbook, turned into the text of a table so that the one reader can take it from there."""

import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

from rsdist.errors import StudyError, did_you_mean
from rsdist.tables.table import folded

_SUFFIXES = (".xlsx", ".xlsm")
_NOT_CALCULATED = "a formula that was never calculated"


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES


def sheet_as_text(path: Path, sheet: str | None, decimal: str | None, max_length: int) -> str:
    """A line for each row, so that errors give its number, with tabs between the cells."""
    lines, length = [], 0
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            for row in _rows(path, sheet):
                lines.append("\t".join(_as_text(value, decimal) for value in row).rstrip("\t"))
                length += len(lines[-1]) + 1
                if length > max_length:
                    raise StudyError(f"{path}: is larger than the limit of {max_length >> 20} MiB, as text")
    except StudyError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise StudyError(f"{path}: cannot be read as a workbook ({error}); save it again, or as CSV") from None
    return "\n".join(lines)


def _rows(path: Path, sheet: str | None) -> Iterator[list[Any]]:
    """The values that the spreadsheet last showed. A formula without one must not pass for an empty cell."""
    from openpyxl import load_workbook  # slow to import, and few studies need it

    with (
        closing(load_workbook(path, read_only=True, data_only=True)) as values,
        closing(load_workbook(path, read_only=True)) as formulas,
    ):
        for each in (*values.worksheets, *formulas.worksheets):
            each.reset_dimensions()  # some programs declare a wrong size, and rows past it would be lost
        name = _chosen(path, values, sheet)
        for cells, written in zip(values[name].rows, formulas[name].values, strict=True):
            yield [
                _NOT_CALCULATED if cell.value is None and formula is not None and cell.data_type == "n" else cell.value
                for cell, formula in zip(cells, written, strict=True)
            ]


def _chosen(path: Path, workbook: Any, sheet: str | None) -> str:
    names: list[str] = [each.title for each in workbook.worksheets]
    if sheet is None:
        used = [name for name in names if any(value is not None for row in workbook[name].values for value in row)]
        if len(used) > 1:
            raise StudyError(f"{path}: has the sheets {', '.join(used)}; give `sheet` under `data`, or save one as CSV")
        return (used or names)[0]
    for name in names:
        if folded(name) == folded(sheet):
            return name
    raise StudyError(f"{path}: no sheet {sheet}{did_you_mean(sheet, names) or '; the sheets are ' + ', '.join(names)}")


def _as_text(value: Any, decimal: str | None) -> str:
    if isinstance(value, float):
        # With a fourth decimal, 1.234 cannot be taken for a thousand, whatever mark the cells of text have.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value)).replace(".", decimal or ".")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return _as_text(value.total_seconds(), decimal)
    text = "" if value is None else " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
