"""An entry of `data`: its keys, and the vector that they stand for."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from rsdist.method.arrays import Array
from rsdist.simulator.model import Simulator
from rsdist.study.block import Block, InvalidKey
from rsdist.study.document import Document, Key
from rsdist.study.values import Text, Texts, TimePattern, Zone, editor_sees, number
from rsdist.tables.cells import missing_codes
from rsdist.tables.measurements import GAP, read_column
from rsdist.tables.reader import read_table
from rsdist.tables.table import Table
from rsdist.timestamps import ISO, Clock, mixed_zones

_LISTED_LINES = 8


def _number_or_gap(given: Any) -> float:
    return math.nan if given is None or GAP.fullmatch(str(given)) else number(given)


_NumberOrGap = Annotated[float, BeforeValidator(_number_or_gap), editor_sees("number", "string", "null")]


class DataBlock(Block):
    file: Text | None = None
    """A table: CSV, an .xlsx workbook, or columns separated by semicolons, tabs or blanks."""
    sheet: Text | None = None
    """The workbook's sheet, if it has several."""
    column: Text | None = None
    """The column's name in the header, or its number from 1."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the table leaves it in doubt."""
    missing: Texts | None = None
    """Numbers or texts that mark a gap, such as -9999. An empty cell, NaN and NA always do."""
    time: TimePattern = None
    """The column has time stamps: true for ISO 8601, or a pattern such as "%d.%m.%Y %H:%M"."""
    zone: Zone | None = None
    """The time zone of stamps that do not give theirs: UTC, +02:00 or Europe/Berlin."""
    values: list[_NumberOrGap] | None = None
    """The numbers themselves, in place of a file."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._refuse_beside("values", "file", "sheet", "column", "decimal", "missing", "time", "zone")
        if not (self.file or self.values):
            raise ValueError("needs a file and a column, or a list of numbers")
        if self.values and all(map(math.isnan, self.values)):
            raise ValueError("has only gaps")
        if self.zone and not self.time:
            raise InvalidKey("zone", "needs `time`")
        return self


def _as_data(given: Any) -> Any:
    """A list is short for {values: [...]}."""
    return {"values": given} if isinstance(given, list) else given


DataEntry = Annotated[DataBlock, BeforeValidator(_as_data, json_schema_input_type=DataBlock | list[_NumberOrGap])]


def read_data(document: Document, name: str, block: DataBlock) -> Array:
    """The vector, with NaN at its gaps. Time stamps become seconds since 1970."""
    if block.file is None:
        given = block.values or []
        lines = [document.line(("data", name, "values", index)) for index in range(len(given))]
        _warn_of_codes(document, name, given, document.path, lines)
        return np.array(given, dtype=float)
    clock = Clock(block.time, block.zone) if block.time else None
    with document.blaming("data", name):
        path = document.locate(document.path.parent, block.file)
        table = _table(document, path, block)
        column = read_column(table, block.column, block.missing or (), clock)
    for line, label in table.summaries.possible.items():
        cause = f"the row {label} counts as a measurement in {name}; if it is a summary, remove it"
        document.warnings.append(f"{path}:{line}: {cause}")
    if clock:
        _note_zone(document, ("data", name), bool(clock.has_zone), f"{name} in {path.name}")
    else:
        _warn_of_codes(document, name, column, path, [row.line for row in table.rows])
    return np.array(column)


def _table(document: Document, path: Path, block: DataBlock) -> Table:
    """One file often gives several entries, or a column for each case, so it is read only once if that serves."""
    key = path, block.sheet, block.decimal
    if key not in document.tables or block.column is None or document.tables[key].find(block.column) is None:
        document.tables[key] = read_table(path, [block.column] if block.column else [], block.decimal, block.sheet)
    return document.tables[key]


def with_time_zones(document: Document, simulator: Simulator) -> Simulator:
    """The simulator, with its rules told whether the study's time stamps have zones. Call it after `read_data`."""
    timed = {name: rule for name, rule in simulator.outputs.items() if rule.time}
    for name, rule in timed.items():
        if rule.zone or rule.time != ISO:  # or else only a simulation can show it
            _note_zone(document, ("outputs", name), bool(rule.zone or "%z" in str(rule.time)), name)
    has_zone = next(iter(document.time_zones), None)
    told = {name: replace(rule, has_zone=has_zone) for name, rule in timed.items()}
    return replace(simulator, outputs={**simulator.outputs, **told})


def _note_zone(document: Document, key: Key, has_zone: bool, title: str) -> None:
    if other := document.time_zones.get(not has_zone):
        raise document.error(key, mixed_zones(has_zone, other))
    document.time_zones.setdefault(has_zone, title)


def _warn_of_codes(document: Document, name: str, numbers: list[float], path: Path, lines: list[int]) -> None:
    """Warn of numbers such as -9999, which probably stand for a missing measurement."""
    for code in missing_codes([each for each in numbers if not math.isnan(each)]):
        first, *others = sorted({line for line, value in zip(lines, numbers, strict=True) if value == code})
        listed = ", ".join(map(str, others[:_LISTED_LINES])) + (", ..." if len(others) > _LISTED_LINES else "")
        also = f" (also on line{'s' if len(others) > 1 else ''} {listed})" if others else ""
        text = repr(code).removesuffix(".0")
        cure = "write NaN in its place" if path == document.path else f"give `missing: [{text}]`"
        document.warnings.append(
            f"{path}:{first}: {text} in {name} looks like a code for a missing value{also}, but counts as a "
            f"measurement; to leave it out, {cure}"
        )
