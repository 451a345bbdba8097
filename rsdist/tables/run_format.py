"""What export and import agree on: a run as plain values, the names of rsdist's own columns, and escaped text."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from rsdist.parameter_values import ParameterValue

OWN_PREFIX = "rsdist."
DETAIL_COLUMNS = ("started", "ended", "worker", "exit_code", "tries", "timeout")  # no result depends on these
EXPORT_COLUMNS = ("run", "objective", "feasible", "failure", "failure_kind", *DETAIL_COLUMNS)
EXPRESSION_KIND = "expression"  # not the simulator's failure: the run has outputs, and each study judges it anew

# A spreadsheet that splits cells at semicolons starts a new one at each, whatever the quotes.
_ESCAPED = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ufeff\ud800-\udfff]|;(?=[\s\"]*[-+=@])|\s\Z")
_FORMULA_START = re.compile(r"[-+=@'\s\uff0b\uff0d\uff1d\uff20]")


@dataclass(frozen=True)
class RunValues:
    """One run, as a row of a table holds it."""

    parameters: Mapping[str, ParameterValue]
    outputs: dict[str, float | list[float]]
    failure: str | None = None
    failure_kind: str | None = None
    details: Mapping[str, Any] = field(default_factory=dict)  # the cells of rsdist's other columns, by column


def own_column(name: str, study_names: Iterable[str]) -> str:
    """The heading of one of rsdist's own columns. It gets a prefix if a parameter or an output has that name."""
    return OWN_PREFIX + name if name in {each.casefold() for each in study_names} else name


def escape(text: str) -> str:
    """A cell that stays on one line, and that no spreadsheet takes for a formula. An apostrophe marks it as escaped."""
    if not _FORMULA_START.match(text) and not _ESCAPED.search(text):
        return text
    return "'" + _ESCAPED.sub(lambda match: f"\\u{ord(match[0]):04x}", text.replace("\\", "\\\\"))


def unescape(cell: str) -> str:
    if not cell.startswith("'"):
        return cell
    return re.sub(r"\\(?:\\|u([0-9a-f]{4}))", lambda match: chr(int(match[1], 16)) if match[1] else "\\", cell[1:])
