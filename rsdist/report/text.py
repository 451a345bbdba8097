"""Formatting of numbers, durations, paths and untrusted text, for the page and the terminal."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rsdist.numerals import digits_to_tell_apart
from rsdist.parameter_values import ParameterValue

if TYPE_CHECKING:  # it would load NumPy for every --help
    from rsdist.problem.kinds import FromList

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_SHOWN_ENTRIES = 6
_SHORT = 8  # digits


def printable(text: str) -> str:
    """Replace the control characters that would steer a terminal, and those that UTF-8 cannot encode."""
    return _CONTROL.sub("\ufffd", text.replace("\r\n", "\n"))


def number(value: float, digits: int = 7) -> str:
    return f"{value + 0.0:.{digits}g}"  # adding 0 drops the sign of -0


def told_apart(value: float, limit: float, digits: int = 7) -> tuple[str, str]:
    """A value and the limit that it breaks, with more digits if they would else look equal."""
    digits = digits_to_tell_apart(value, limit, digits)
    return number(value, digits), number(limit, digits)


def rounded_to_error(value: float, error: float) -> str:
    """The value, rounded at the second significant digit of its error."""
    return number(value, max(math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error)) + 2, 1))


def numbers(value: float | Sequence[float | None] | None, shown: int = _SHOWN_ENTRIES, digits: int = 10) -> str:
    """A number or a vector. Of a long vector, only the first entries and the last are shown."""

    def listed(entries: Sequence[float | None]) -> str:
        return ", ".join("gap" if each is None else number(each) for each in entries)

    if not isinstance(value, Sequence):
        return "undefined" if value is None else number(value, digits)
    if len(value) <= shown:
        return f"[{listed(value)}]"
    return f"[{listed(value[: shown // 2])}, ..., {listed(value[-1:])}] ({len(value)} entries)"


def value_text(value: ParameterValue, digits: int = 7) -> str:
    """A parameter's value. A choice, a whole number and a short number, as a list has them, are never rounded."""
    if isinstance(value, str | int):
        return str(value)
    return number(value, max(digits, _SHORT) if float(number(value, _SHORT)) == value else digits)


def listing(values: Sequence[ParameterValue], most: int) -> str:
    """Values of a parameter, or cells of its table. Of too many, the first and the last are shown."""
    texts = [value_text(each, 10) for each in values]
    if len(texts) <= most:
        return ", ".join(texts)
    return f"{', '.join(texts[: most - 2])}, ..., {texts[-1]} ({len(texts)} in all)"


def allowed_values(parameter: "FromList", most: int = 16) -> str:
    return "one of " + listing([parameter.decode(each) for each in parameter.entries], most)


def point(parameters: Mapping[str, ParameterValue], digits: int = 7) -> str:
    return ", ".join(f"{name} = {value_text(value, digits)}" for name, value in parameters.items())


def duration(seconds: float) -> str:
    if seconds < 59.5:
        return f"{max(seconds, 0):.2g} s"
    minutes, rest = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days:
        return f"{days} d {hours} h"
    return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min {rest:02d} s"


def short_path(path: Path) -> str:
    """The path relative to the working directory, if it lies below that."""
    try:
        return str(path.relative_to(os.getcwd()))
    except (ValueError, OSError):
        return str(path)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Indented lines, with the cells in columns. The last cell of a row may be of any length."""
    count = max(map(len, rows), default=0)
    widths = [max((len(row[column]) for row in rows if column < len(row) - 1), default=0) for column in range(count)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
