"""An entry of `data`: its keys, and the vector that they stand for."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from rsdist.layout.doubts import ends_with_summary
from rsdist.method.arrays import Array
from rsdist.simulator.model import Simulator
from rsdist.study.document import Document, Key
from rsdist.study.table_schema import TABLE_KEYS, SeriesBlock
from rsdist.study.values import Text, Texts, editor_sees, number
from rsdist.tables.cells import missing_codes
from rsdist.tables.measurements import GAP, doubt_about_order, read_column, read_times
from rsdist.tables.reader import read_table
from rsdist.tables.table import Table
from rsdist.tables.workbook import is_workbook
from rsdist.timestamps import ISO, Clock, mixed_zones

_LISTED_LINES = 8


def _number_or_gap(given: Any) -> float:
    return math.nan if given is None or GAP.fullmatch(str(given)) else number(given)


_NumberOrGap = Annotated[float, BeforeValidator(_number_or_gap), editor_sees("number", "string", "null")]


class DataBlock(SeriesBlock):
    file: Text | None = None
    """A table: CSV, an .xlsx workbook, or columns separated by semicolons, tabs or blanks."""
    sheet: Text | None = None
    """The workbook's sheet, if it has several."""
    missing: Texts | None = None
    """Numbers or texts that mark a gap, such as -9999. An empty cell, NaN and NA always do."""
    values: list[_NumberOrGap] | None = None
    """The numbers themselves, in place of a file."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._refuse_beside("values", "file", "sheet", "column", "missing", "time", "zone", *TABLE_KEYS)
        if not (self.file or self.values):
            raise ValueError("needs a file and a column, or a list of numbers")
        if self.values and all(map(math.isnan, self.values)):
            raise ValueError("has only gaps")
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
        _warn_of_codes(document, name, np.array(given), document.path, lambda: lines)
        return np.array(given, dtype=float)
    clock = Clock(block.time, block.fixed_zone, year=block.year) if block.time else None
    columns: Sequence[str | None] = block.column or [None]
    missing = block.missing or ()
    with document.blaming("data", name):
        path = document.locate(document.path.parent, block.file)
        table = _table(document, path, block)
        if clock:
            column = read_times(table, columns, clock, block.zone_column, missing)
        else:
            column = read_column(table, columns[0], missing)
    document.warnings.extend(table.warnings)
    has_sum = not clock and ends_with_summary(table.body, column)
    unlabelled = {table.body.line_of(len(column) - 1): "without a label"} if has_sum else {}
    for line, label in (unlabelled | table.summaries.possible).items():
        cause = f"the row {label} counts as a measurement in {name}; if it is a summary, remove it"
        document.warnings.append(f"{path}:{line}: {cause}")
    vector = np.array(column)
    if clock:
        _note_zone(document, ("data", name), bool(clock.has_zone), f"{name} in {path.name}")
        if doubt := doubt_about_order(table, columns, column):
            document.warnings.append(f"{path}:{doubt[0]}: the time in {name} {doubt[1]}")
    else:
        _warn_of_codes(document, name, vector, path, lambda: table.body.lines)
    return vector


def _table(document: Document, path: Path, block: DataBlock) -> Table:
    """One file often gives several entries, or a column for each case, so it is read only once if that serves."""
    keys, has_times = block.table_keys(block.sheet), bool(block.time) and is_workbook(path)
    names = [*(block.column or ()), *filter(None, [block.zone_column])]
    known = document.tables.get((path, keys, has_times))
    if known is None or not (names and all(name in known.header for name in names)):
        known = document.tables[path, keys, has_times] = read_table(path, names, keys, has_times=has_times)
    return known


def with_time_zones(document: Document, simulator: Simulator) -> Simulator:
    """The simulator, with its rules told whether the study's time stamps have zones. Call it after `read_data`."""
    timed = {name: rule for name, rule in simulator.outputs.items() if rule.time}
    for name, rule in timed.items():
        if (zone := rule.zone or rule.zone_column) or rule.time != ISO:  # or else only a simulation can show it
            _note_zone(document, ("outputs", name), bool(zone or "%z" in str(rule.time)), name)
    has_zone = next(iter(document.time_zones), None)
    told = {name: replace(rule, has_zone=has_zone) for name, rule in timed.items()}
    return replace(simulator, outputs={**simulator.outputs, **told})


def _note_zone(document: Document, key: Key, has_zone: bool, title: str) -> None:
    if other := document.time_zones.get(not has_zone):
        raise document.error(key, mixed_zones(has_zone, other))
    document.time_zones.setdefault(has_zone, title)


def _warn_of_codes(document: Document, name: str, numbers: Array, path: Path, lines: Callable[[], list[int]]) -> None:
    """Warn of numbers such as -9999, which probably stand for a missing measurement."""
    for code in missing_codes(numbers):
        first, *others = sorted({line for line, value in zip(lines(), numbers, strict=True) if value == code})
        listed = ", ".join(map(str, others[:_LISTED_LINES])) + (", ..." if len(others) > _LISTED_LINES else "")
        also = f" (also on line{'s' if len(others) > 1 else ''} {listed})" if others else ""
        text = repr(code).removesuffix(".0")
        cure = "write NaN in its place" if path == document.path else f"give `missing: [{text}]`"
        document.warnings.append(
            f"{path}:{first}: {text} in {name} looks like a code for a missing value{also}, but counts as a "
            f"measurement; to leave it out, {cure}"
        )
