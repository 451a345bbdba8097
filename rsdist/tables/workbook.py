"""A sheet of an Excel workbook, turned into the text of a table so that the one reader can take it from there."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from rsdist.errors import StudyError, did_you_mean
from rsdist.layout.layout import folded
from rsdist.layout.looks import NOT_CALCULATED, is_value

_LONGEST_DURATION = 3660  # days; a larger number is a date, of which the format shows only the time
_SUFFIXES = (".xlsx", ".xlsm")
_LITERALS_OF_FORMAT = re.compile(r'"[^"]*"|\\.|\[(?![hms]+\])[^\]]*\]')  # quoted text, a colour, a locale


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES


def sheet_as_text(
    path: Path, sheet: str | None, decimal: str | None, max_length: int, most_rows: int, *, has_times: bool
) -> str:
    """A line for each row, so that errors give its number, with tabs between the cells.

    A duration is a number of seconds, or with `has_times` a time such as 25:30:00.
    """
    lines, length, tabs = [], 0, 0
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            for row in _rows(path, sheet):
                line = "\t".join(_as_text(value, decimal, has_times) for value in row).rstrip("\t")
                tabs = max(tabs, line.count("\t"))  # a row that is shorter than its header would leave doubts
                lines.append(line and line + "\t" * (tabs - line.count("\t")))
                length += len(lines[-1]) + 1
                most_rows -= bool(lines[-1])
                if most_rows < 0:
                    break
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
        zero_is_no_result = _asks_for_calculation(path)
        for cells, written in zip(values[name].rows, formulas[name].rows, strict=True):
            pairs = zip(cells, written, strict=True)
            yield [_value(cell, source.data_type == "f", zero_is_no_result, values.epoch) for cell, source in pairs]


def _asks_for_calculation(path: Path) -> bool:
    """Programs that cannot calculate, such as XlsxWriter, store 0 for each formula and set this flag."""
    with zipfile.ZipFile(path) as archive:  # openpyxl takes an absent flag for a set one
        parts = [archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml")]
    return any(re.search(rb"""fullCalcOnLoad=["'](?:1|true)""", part) for part in parts)


def _value(cell: Any, is_formula: bool, zero_is_no_result: bool, epoch: datetime) -> Any:
    from openpyxl.utils.datetime import to_excel

    value = cell.value
    is_time = isinstance(value, datetime | time | timedelta)
    number = to_excel(value, epoch) if is_time else value  # type: ignore[no-untyped-call]
    if is_formula and ((value is None and cell.data_type == "n") or (zero_is_no_result and number == 0)):
        return NOT_CALCULATED
    if not is_time:
        return value
    # The format alone tells a date from a duration, and openpyxl's releases differ in what they make of it.
    shown = _LITERALS_OF_FORMAT.sub("", cell.number_format).lower()
    is_duration = "[" in shown or (not isinstance(value, time) and ":" in shown and not re.search("[dy]", shown))
    return timedelta(milliseconds=round(number * 86_400_000)) if is_duration and number < _LONGEST_DURATION else value


def _chosen(path: Path, workbook: Any, sheet: str | None) -> str:
    names: list[str] = [each.title for each in workbook.worksheets]
    if sheet is None:
        used = [name for name in names if any(value is not None for row in workbook[name].values for value in row)]
        if len(used) > 1 and len(tables := [name for name in used if _has_numbers(workbook[name])]) == 1:
            return tables[0]  # the others hold notes
        if len(used) > 1:
            raise StudyError(f"{path}: has the sheets {', '.join(used)}; give `sheet`, or save one as CSV")
        return (used or names)[0]
    for name in names:
        if folded(name) == folded(sheet):
            return name
    raise StudyError(f"{path}: no sheet {sheet}{did_you_mean(sheet, names) or '; the sheets are ' + ', '.join(names)}")


def _has_numbers(sheet: Any) -> bool:
    """Also dates, and numbers that are kept as text."""
    return any(value is not None and is_value(str(value)) for row in sheet.values for value in row)


def _as_text(value: Any, decimal: str | None, has_times: bool = False) -> str:
    if isinstance(value, float):
        # With a fourth decimal, 1.234 cannot be taken for a thousand, whatever mark the cells of text have.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value)).replace(".", decimal or ".")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta) and has_times:
        minutes, seconds = divmod(abs(value).total_seconds(), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, timedelta):
        return _as_text(value.total_seconds(), decimal)
    text = "" if value is None else " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
