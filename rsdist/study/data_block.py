"""An entry of `data`: its keys, and the vector that they stand for."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from rsdist.method.arrays import Array
from rsdist.study.block import Block
from rsdist.study.document import Document
from rsdist.study.values import Number, Text
from rsdist.tables.cells import missing_codes
from rsdist.tables.reader import read_table

_LISTED_LINES = 8


class DataBlock(Block):
    file: Text | None = None
    """A table: CSV, or columns separated by semicolons, tabs or blanks."""
    column: Text | None = None
    """The column's name in the header, or its number from 1."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the table leaves it in doubt."""
    values: list[Number] | None = None
    """The numbers themselves, in place of a file."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._refuse_beside("values", "file", "column", "decimal")
        if not (self.file or self.values):
            raise ValueError("needs a file and a column, or a list of numbers")
        return self


def _as_data(given: Any) -> Any:
    """A list is short for {values: [...]}."""
    return {"values": given} if isinstance(given, list) else given


DataEntry = Annotated[DataBlock, BeforeValidator(_as_data, json_schema_input_type=DataBlock | list[Number])]


def read_data(document: Document, name: str, block: DataBlock) -> Array:
    if block.file is None:
        values = block.values or []
        lines = [document.line(("data", name, "values", index)) for index in range(len(values))]
        _warn_of_codes(document, name, values, document.path, lines)
        return np.array(values, dtype=float)
    with document.blaming("data", name):
        path = document.locate(document.path.parent, block.file)
        table = read_table(path, [block.column] if block.column else [], block.decimal)
        values = table.column(block.column)
    for line, label in table.summaries.possible.items():
        cause = f"the row {label} counts as a measurement in {name}; if it is a summary, remove it"
        document.warnings.append(f"{path}:{line}: {cause}")
    _warn_of_codes(document, name, values, path, [row.line for row in table.rows])
    return np.array(values)


def _warn_of_codes(document: Document, name: str, values: list[float], path: Path, lines: list[int]) -> None:
    """Warn of numbers such as -9999, which probably stand for a missing measurement."""
    for code in missing_codes(values):
        first, *others = sorted({line for line, value in zip(lines, values, strict=True) if value == code})
        listed = ", ".join(map(str, others[:_LISTED_LINES])) + (", ..." if len(others) > _LISTED_LINES else "")
        also = f" (also on line{'s' if len(others) > 1 else ''} {listed})" if others else ""
        text = repr(code).removesuffix(".0")
        mask = f"abs(sign({name} + {text[1:]}))" if code < 0 else f"abs(sign({name} - {text}))"
        document.warnings.append(
            f"{path}:{first}: {text} in {name} looks like a code for a missing value{also}, but counts as a "
            f"measurement; to leave it out, multiply the residual by {mask}"
        )
