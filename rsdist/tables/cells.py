"""What a table's cell holds: a number with either decimal mark, a sign that there is no value, or text."""

import math
import re
from collections.abc import Iterable
from itertools import takewhile

import numpy as np
from numpy.typing import ArrayLike

from rsdist.layout.blocks import BETWEEN_CELLS
from rsdist.layout.looks import NOT_CALCULATED
from rsdist.numerals import EXPONENT, MINUS_SIGN, to_float

# The minus sign, and the full-width forms of an East Asian keyboard. NFKC would also turn ten squared into 102.
_TO_ASCII = {ord(MINUS_SIGN): ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a little over one, or over a thousand
_PLAIN = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]+)?")
_CELL = re.compile(f"(?<![^{BETWEEN_CELLS}])[^.,{BETWEEN_CELLS}]*+[.,][^{BETWEEN_CELLS}]*")  # one with a mark
_GROUP_SEPARATORS = "' \u00a0\u202f"  # between thousands, besides the point or the comma
# Fortran drops the E from an exponent of three digits. But 0.5-100 may also be a range, or two numbers that touch.
BARE_EXPONENT = re.compile(r"([-+]?\d?\.(\d+))([-+][1-3]\d\d)")
NOT_FINITE = re.compile(r"(?i)[-+]?(?:nan|inf|infinity)|\*{2,}")
NO_VALUE = re.compile(r"(?i)|[-+]?(?:nan|inf|infinity)|#?n/?a|null|none|-+|\*+|\?|#\S+")
RECALCULATE = "; open the workbook in a spreadsheet, recalculate it, and save it"

# Numbers such as -9999, which loggers and archives write where they have no measurement.
_CODE = re.compile(r"-9(?:\.9+)?|-?99+(?:\.9+)?|-999\.25|-?(?:7777+|8888+)|-?3276[78]|65535|-?214748364[78]|-6999")
_HUGE = 1e20  # fill values such as 1e30 and NetCDF's 9.96921e36 lie above this
_GAP = 3  # in spreads of the other values


class AmbiguousNumber(ValueError):
    """A cell such as 1,234, in a table that does not show which decimal mark it uses."""


def _number_pattern(mark: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}{_GROUP_SEPARATORS}]\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:{EXPONENT})?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}  # by decimal mark


def parse_number(cell: str, decimal: str | None) -> float | None:
    """None for an empty cell or one such as NaN or N/A. Raises ValueError for anything else but a number."""
    if decimal == "." and _PLAIN.fullmatch(cell):  # by far the most, so it is worth the short cut
        return float(cell)
    text = _as_ascii(cell)
    if NO_VALUE.fullmatch(text):
        return None
    if decimal is None and _EITHER_MARK.fullmatch(text):
        cure = 'give `decimal: "."` or `decimal: ","`'
        raise AmbiguousNumber(f"{cell} may have a decimal mark or a thousands separator; {cure}")
    mark = decimal or ("," if "," in text else ".")
    if not _NUMBER[mark].fullmatch(text):
        hint = f" in this table, whose decimal mark is '{mark}'" if is_numeric(text) else ""
        hint = RECALCULATE if cell == NOT_CALCULATED else hint
        if bare := BARE_EXPONENT.fullmatch(text):
            hint = f"; if {bare[3]} is an exponent that lacks its E, as in Fortran, write {bare[1]}E{bare[3]}"
        raise ValueError(f"{cell[:40]!r} is not a number{hint}")
    ungrouped = re.sub(rf"[^-+\w{mark}]", "", text)
    if not math.isfinite(value := to_float(ungrouped.replace(mark, "."))):
        raise ValueError(f"{cell} is too large a number")
    return value


def is_numeric(cell: str) -> bool:
    """Whether the cell is a number with one decimal mark or the other."""
    return any(pattern.fullmatch(_as_ascii(cell)) for pattern in _NUMBER.values())


def find_decimal_mark(columns: Iterable[str], delimiter: str | None) -> str | None:
    """The mark that the cells prove. 1,234 proves none, and is over a thousand only if another cell is so written."""
    marked = [each for each in columns if "." in each or "," in each]
    has_only_points = not any("," in each or _has_two_points_in_a_cell(each) for each in marked)
    proven: set[str] = set()
    doubtful: set[str] = set()
    has_groups = False
    for cell in (_as_ascii(cell[0]) for each in marked for cell in _CELL.finditer(each)):
        if _EITHER_MARK.fullmatch(cell):
            doubtful.add(cell[-4])
        elif marks := [mark for mark in ".," if _NUMBER[mark].fullmatch(cell)]:
            proven.update(marks)
            has_groups |= cell.count(".") + cell.count(",") > 1
        if has_only_points and (proven or (delimiter != ";" and doubtful)):  # the rest cannot change that
            return "."
    if not proven and delimiter == ";":  # semicolons go with decimal commas, and so with points between thousands
        return "," if doubtful == {","} else None if doubtful else "."
    proven = proven or {"."}
    return proven.pop() if len(proven) == 1 and (has_groups or doubtful <= proven) else None


def _has_two_points_in_a_cell(column: str) -> bool:
    return b".." in column.encode().translate(None, b"0123456789")


def missing_codes(values: ArrayLike) -> list[float]:
    """The values that look like a code for none, and stand apart: 999 among 998 and 1002 is a measurement."""
    distinct = np.unique(values)
    distinct = distinct[~np.isnan(distinct)]
    below, above = (list(takewhile(_is_code, map(float, each))) for each in (distinct, distinct[::-1]))
    if len(below) == len(distinct):
        return [code for code in below if code <= -999] if len(below) == 1 else []
    codes, low, high = below + above, distinct[len(below)], distinct[-1 - len(above)]
    size = max(abs(low), abs(high))

    def stands_apart(code: float) -> bool:
        if abs(code) >= _HUGE:
            return bool(abs(code) > 1e6 * size)  # a concentration per cubic metre may really be that large
        is_only_negative = code <= -99 and low >= 0
        return bool(is_only_negative or max(low - code, code - high) > _GAP * max(high - low, size / 4))

    return sorted(filter(stands_apart, codes))


def _is_code(value: float) -> bool:
    return abs(value) >= _HUGE or _CODE.fullmatch(f"{value:.12g}") is not None


def _as_ascii(cell: str) -> str:
    """A spreadsheet may keep a number as text behind an apostrophe, and a word processor has its own minus."""
    return cell.removeprefix("'") if cell.isascii() else cell.removeprefix("'").translate(_TO_ASCII)
