"""What a table's cell holds: a number with either decimal mark, a sign that there is no value, or text."""

import math
import re
from collections.abc import Iterable, Sequence

from rsdist.numerals import EXPONENT, MINUS_SIGN, to_float

# The minus sign, and the full-width forms of an East Asian keyboard. NFKC would also turn ten squared into 102.
_TO_ASCII = {ord(MINUS_SIGN): ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a little over one, or over a thousand
_PLAIN = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]+)?")
_GROUP_SEPARATORS = "' \u00a0\u202f"  # between thousands, besides the point or the comma
DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}(?![\d.])")  # matches the start of a time stamp
NOT_FINITE = re.compile(r"(?i)[-+]?(?:nan|inf|infinity)|\*{2,}")
NO_VALUE = re.compile(r"(?i)|[-+]?(?:nan|inf|infinity)|#?n/?a|null|none|-+|\*+|\?|#\S+")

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
        cure = "save the table with decimal points and without separators"
        raise AmbiguousNumber(f"{cell} may have a decimal mark or a thousands separator; {cure}")
    mark = decimal or ("," if "," in text else ".")
    if not _NUMBER[mark].fullmatch(text):
        hint = f" in this table, whose decimal mark is '{mark}'" if is_numeric(text) else ""
        raise ValueError(f"{cell[:40]!r} is not a number{hint}")
    ungrouped = re.sub(rf"[^-+\w{mark}]", "", text)
    if not math.isfinite(value := to_float(ungrouped.replace(mark, "."))):
        raise ValueError(f"{cell} is too large a number")
    return value


def is_numeric(cell: str) -> bool:
    """Whether the cell is a number with one decimal mark or the other."""
    return any(pattern.fullmatch(_as_ascii(cell)) for pattern in _NUMBER.values())


def is_value(cell: str) -> bool:
    """Whether the cell is a number, or what a program prints in place of one."""
    return is_numeric(cell) or cell.lower() in ("n/a", "#n/a") or NOT_FINITE.fullmatch(cell) is not None


def find_decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that the cells prove. 1,234 proves none, and is over a thousand only if another cell is so written."""
    proven: set[str] = set()
    doubtful: set[str] = set()
    has_groups = False
    for cell in (_as_ascii(cell) for cell in cells if "." in cell or "," in cell):
        if _EITHER_MARK.fullmatch(cell):
            doubtful.add(cell[-4])
        elif _PLAIN.fullmatch(cell):
            proven.add(".")
        elif marks := [mark for mark in ".," if _NUMBER[mark].fullmatch(cell)]:
            proven.update(marks)
            has_groups |= cell.count(".") + cell.count(",") > 1
    if not proven:  # semicolons go with decimal commas
        proven = {","} if delimiter == ";" and "," in doubtful else {"."}
    return proven.pop() if len(proven) == 1 and (has_groups or doubtful <= proven) else None


def missing_codes(values: Sequence[float]) -> list[float]:
    """The values that look like a code for none, and stand apart: 999 among 998 and 1002 is a measurement."""
    distinct = set(values)
    codes = {value for value in distinct if abs(value) >= _HUGE or _CODE.fullmatch(f"{value:.12g}")}
    others = distinct - codes
    if not others:
        return [code for code in codes if code <= -999] if len(codes) == 1 else []
    low, high = min(others), max(others)
    size = max(abs(low), abs(high))

    def stands_apart(code: float) -> bool:
        if abs(code) >= _HUGE:
            return abs(code) > 1e6 * size  # a concentration per cubic metre may really be that large
        is_only_negative = code <= -99 and low >= 0
        return is_only_negative or max(low - code, code - high) > _GAP * max(high - low, size / 4)

    return sorted(filter(stands_apart, codes))


def _as_ascii(cell: str) -> str:
    """A spreadsheet may keep a number as text behind an apostrophe, and a word processor has its own minus."""
    return cell.removeprefix("'") if cell.isascii() else cell.removeprefix("'").translate(_TO_ASCII)
