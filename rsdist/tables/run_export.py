"""Runs written as CSV, with every digit. An import reads them back by the same column names and escapes."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from rsdist.parameter_values import without_index

OWN_PREFIX = "rsdist."
DETAIL_COLUMNS = ("started", "ended", "worker", "exit_code", "tries", "timeout")  # no result depends on these
RESULT_COLUMNS = ("objective", "feasible", "failure", "failure_kind", *DETAIL_COLUMNS)
PLACE_COLUMNS = ("point", "fidelity", "case", "replicate", "seed")  # only where a point may have several simulations

# A spreadsheet that splits cells at semicolons starts a new one at each, whatever the quotes.
_ESCAPED = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ufeff\ud800-\udfff]|;(?=[\s\"]*[-+=@])|\s\Z")
_FORMULA_START = re.compile(r"[-+=@'\s\uff0b\uff0d\uff1d\uff20]")


@dataclass(frozen=True)
class ExportedRun:
    values: Mapping[str, object]  # by the study's names: its parameters, its case's values, outputs and definitions
    own_cells: Mapping[str, object]  # by the names of rsdist's own columns


def front_columns(objectives: int) -> list[str]:
    """What stands for the column `objective` if there are several."""
    return [*(f"objective[{index}]" for index in range(objectives)), "front"]


def to_csv(
    runs: Sequence[ExportedRun], names: Sequence[str], place_columns: Sequence[str] = (), objectives: int = 1
) -> str:
    """A row for each run, with a column for each of the study's `names`; a vector has one for each entry."""
    results = RESULT_COLUMNS if objectives == 1 else (*front_columns(objectives), *RESULT_COLUMNS[1:])
    own = {name: own_column(name, names) for name in ("run", *place_columns, *results)}
    first, last = list(own.values())[: -len(results)], list(own.values())[-len(results) :]
    columns = [*first, *(column for name in names for column in _columns_of(name, runs)), *last]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_escape, columns))
    for run in runs:
        cells = {column: run.own_cells.get(name) for name, column in own.items()}
        for name, value in run.values.items():
            cells |= _by_column(name, value)
        writer.writerow(_escape(cell) if isinstance(cell, str) else cell for cell in map(cells.get, columns))
    return text.getvalue()


def encode_for_spreadsheet(text: str) -> bytes:
    """Without the byte-order mark, Excel reads UTF-8 as a Windows code page."""
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def own_column(name: str, study_names: Iterable[str]) -> str:
    """The heading of one of rsdist's own columns. It gets a prefix if the study has that name."""
    is_taken = {name, without_index(name)} & {each.casefold() for each in study_names}
    return OWN_PREFIX + name if is_taken else name


def _escape(text: str) -> str:
    """A cell that stays on one line, and that no spreadsheet takes for a formula. An apostrophe marks it as escaped."""
    if not _FORMULA_START.match(text) and not _ESCAPED.search(text):
        return text
    return "'" + _ESCAPED.sub(lambda match: f"\\u{ord(match[0]):04x}", text.replace("\\", "\\\\"))


def unescape(cell: str) -> str:
    if not cell.startswith("'"):
        return cell
    return re.sub(r"\\(?:\\|u([0-9a-f]{4}))", lambda match: chr(int(match[1], 16)) if match[1] else "\\", cell[1:])


def _columns_of(name: str, runs: Sequence[ExportedRun]) -> list[str]:
    """The columns that any run needs for this name, in order: name, name[0], name[1] and so on."""
    values = [run.values[name] for run in runs if run.values.get(name) is not None]
    longest = max((each for each in values if isinstance(each, list)), key=len, default=[])
    has_number = not longest or any(not isinstance(each, list) for each in values)
    return [name] * has_number + list(_by_column(name, longest))


def _by_column(name: str, value: object) -> dict[str, object]:
    return {f"{name}[{index}]": each for index, each in enumerate(value)} if isinstance(value, list) else {name: value}
