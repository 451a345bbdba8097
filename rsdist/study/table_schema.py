"""The keys that every table takes: in `data`, `outputs`, `cases` and a catalogue."""

import codecs
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ValidationError, model_validator

from rsdist.errors import StudyError
from rsdist.layout.keys import TableKeys
from rsdist.study import values
from rsdist.study.block import Block, InvalidKey
from rsdist.study.values import Natural, Text, Texts, TimePattern, Whole
from rsdist.timestamps import ISO, lacks_year

TABLE_KEYS = ("header", "skip", "ignore", "where", "delimiter", "decimal", "encoding")


def as_delimiter(given: Any) -> Any:
    return "\t" if given in ("tab", "\\t") else given


def as_encoding(given: Any) -> str:
    try:
        b"a".decode(values.text(given), "ignore")
    except (LookupError, UnicodeError):
        raise ValueError(f"must be a code page such as cp1251, latin-1 or shift_jis (it is {given!r})") from None
    return codecs.lookup(given).name


def _as_cells(given: Any) -> Any:
    return ["" if each is None else each for each in values.listed(given)]


_Cells = Annotated[list[str], BeforeValidator(_as_cells), values.editor_sees("string", "number", "boolean", "array")]


class TableBlock(Block):
    header: Natural | None = None
    """The number of the line that has the table's names, where rsdist cannot tell."""
    skip: Natural | None = None
    """How many lines lie between the names and the first row."""
    ignore: Texts | None = None
    """Lines that start with any of these are no rows. Default: comments."""
    where: dict[str, _Cells] = {}
    """Only the rows that have these cells, as in {site: H30}. A list allows several, and "*" any but an empty one."""
    delimiter: Annotated[str, BeforeValidator(as_delimiter)] | None = None
    """The character between cells, or tab."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the table leaves it in doubt. In an output, the default is the point."""
    encoding: Annotated[str, BeforeValidator(as_encoding)] | None = None
    """The code page of a file that is not Unicode, such as cp1251."""

    @model_validator(mode="after")
    def _check_table_keys(self) -> Self:
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in f'{self.decimal or "."}"\r\n'):
            raise InvalidKey("delimiter", "must be one character other than the decimal mark, or tab")
        if self.header == 0 and not getattr(self, "after", None):
            raise InvalidKey("header", "is the line's number, which counts from 1")
        return self

    def table_keys(self, sheet: str | None = None) -> TableKeys:
        ignore = None if self.ignore is None else tuple(each.strip() for each in self.ignore)
        where = tuple((name, tuple(cells)) for name, cells in self.where.items())
        return TableKeys(self.header, self.skip, ignore, where, self.delimiter, self.decimal, self.encoding, sheet)


def keys_from_flags(flags: dict[str, object], sheet: str | None) -> TableKeys:
    """The same keys, as `rsdist import` is given them."""
    try:
        return TableBlock.model_validate(
            {key: str(each) if isinstance(each, int) else each for key, each in flags.items()}
        ).table_keys(sheet)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = fault.get("ctx", {}).get("error", fault["msg"])
        name, text = (cause.name, cause.cause) if isinstance(cause, InvalidKey) else (fault["loc"][0], cause)
        raise StudyError(f"--{name} {text}") from None


class ZoneBlock(Block):
    column: Text
    """The column in which each row names its zone, as EST, +02:00 or Europe/Berlin."""


def _as_zone(given: Any) -> ZoneBlock | str:
    return ZoneBlock.model_validate(given) if isinstance(given, dict) else values.zone(given)


class SeriesBlock(TableBlock):
    # A column of numbers or of time stamps.

    column: Texts | None = None
    """The column's name in the header, or its number from 1. With time, a list of those that a stamp is spread over."""
    time: TimePattern = None
    """Read time stamps, as seconds since 1970: true for ISO 8601, or a pattern such as "%d.%m.%Y %H:%M"."""
    zone: Annotated[ZoneBlock | str, BeforeValidator(_as_zone)] | None = None
    """The time zone of stamps that do not give theirs: UTC, +02:00, Europe/Berlin, or {column: NAME}."""
    year: Whole | None = None
    """The year of the first stamp, for stamps that have none, or only two digits of it."""

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        for key in ("zone", "year"):
            if getattr(self, key) is not None and not self.time:
                raise InvalidKey(key, "needs `time`")
        if self.column is not None and len(self.column) != 1 and not (self.time and self.column):
            raise InvalidKey(
                "column", "must be one name; a list is for a time stamp in several cells, and needs `time`"
            )
        if self.year is not None and not 1000 <= self.year <= 9000:
            raise InvalidKey("year", f"must have four digits (it is {self.year})")
        if self.year and self.time and not (self.time == ISO or lacks_year(self.time) or "%y" in self.time):
            raise InvalidKey("year", "is for a `time` pattern that has a month and a day, but no %Y")
        return self

    @property
    def fixed_zone(self) -> str | None:
        return self.zone if isinstance(self.zone, str) else None

    @property
    def zone_column(self) -> str | None:
        return self.zone.column if isinstance(self.zone, ZoneBlock) else None
