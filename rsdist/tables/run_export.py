"""Runs written as CSV, with every digit."""

import csv
import io
from collections.abc import Sequence

from rsdist.tables.run_format import EXPORT_COLUMNS, RunValues, escape, own_column


def to_csv(runs: Sequence[RunValues], parameters: Sequence[str], outputs: Sequence[str]) -> str:
    """A row for each run. A vector has a column for each entry, from name[0]."""
    own = {name: own_column(name, [*parameters, *outputs]) for name in EXPORT_COLUMNS}
    first, *last = own.values()
    columns = [first, *parameters, *(column for name in outputs for column in _output_columns(name, runs)), *last]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(escape, columns))
    for run in runs:
        own_cells = {**run.details, "failure": run.failure, "failure_kind": run.failure_kind}
        cells = _entries(run) | {name: run.parameters[name] for name in parameters}
        cells |= {column: own_cells.get(name) for name, column in own.items()}
        writer.writerow(escape(cell) if isinstance(cell, str) else cell for cell in map(cells.get, columns))
    return text.getvalue()


def encode_for_spreadsheet(text: str) -> bytes:
    """Without the byte-order mark, Excel reads UTF-8 as a Windows code page."""
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _output_columns(name: str, runs: Sequence[RunValues]) -> list[str]:
    values = [run.outputs[name] for run in runs if name in run.outputs]
    longest = max((len(value) for value in values if isinstance(value, list)), default=0)
    has_number = not longest or any(not isinstance(value, list) for value in values)
    return [name] * has_number + [f"{name}[{index}]" for index in range(longest)]


def _entries(run: RunValues) -> dict[str, object]:
    """The run's outputs by column."""
    entries: dict[str, object] = {}
    for name, value in run.outputs.items():
        entries |= {f"{name}[{i}]": each for i, each in enumerate(value)} if isinstance(value, list) else {name: value}
    return entries
