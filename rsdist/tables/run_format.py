"""What CSV out and CSV in agree on: the names of rsdist's own columns, and text that stays text."""

import re
from collections.abc import Iterable

OWN_PREFIX = "rsdist."
EXPRESSION_KIND = "expression"  # not the simulator's failure: the run has outputs, and each study judges it anew

# A spreadsheet that parts cells at semicolons starts a new one at each, whatever the quotes.
_ESCAPED = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ufeff\ud800-\udfff]|;(?=[\s\"]*[-+=@])|\s\Z")
_FORMULA_START = re.compile(r"[-+=@'\s\uff0b\uff0d\uff1d\uff20]")


def own_column(name: str, study_names: Iterable[str]) -> str:
    """Ours gives way to a parameter or an output of the same name."""
    return OWN_PREFIX + name if name in {each.casefold() for each in study_names} else name


def to_cell(text: str) -> str:
    """Behind an apostrophe, no spreadsheet takes text for a formula. There, too, escapes keep it on one line."""
    if not _FORMULA_START.match(text) and not _ESCAPED.search(text):
        return text
    return "'" + _ESCAPED.sub(lambda match: f"\\u{ord(match[0]):04x}", text.replace("\\", "\\\\"))


def from_cell(cell: str) -> str:
    if not cell.startswith("'"):
        return cell
    return re.sub(r"\\(?:\\|u([0-9a-f]{4}))", lambda match: chr(int(match[1], 16)) if match[1] else "\\", cell[1:])
