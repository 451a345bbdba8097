"""The keys of one entry of `parameters`. Their docstrings are what an editor shows."""

import re
from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, PlainValidator, model_validator

from rsdist.study.block import Block, InvalidKey
from rsdist.study.columns import CONTROL
from rsdist.study.table_schema import TABLE_KEYS, TableBlock
from rsdist.study.values import (
    DEFINE_CURE,
    NUMBER_TEXT,
    Count,
    Flag,
    MinOrMax,
    Steps,
    Text,
    Word,
    as_written,
    editor_sees,
    is_name,
    number,
    one_or_list,
    parse_entries,
    shown,
)

MAX_SIZE = 1000  # of a vector of parameters
MAX_LISTED = 10_000  # values, choices or rows of one parameter
_BY_ENTRY = ("start", "min", "max", "step", "fixed", "resolution")


def _distinct(given: Any, parsed: list[Any]) -> list[Any]:
    if not 0 < len(parsed) <= MAX_LISTED:
        raise ValueError(f"must have from 1 to {MAX_LISTED:,} entries (it has {len(parsed):,})")
    value, count = Counter(parsed).most_common(1)[0]
    if count > 1:
        cure = "; write numbers with a decimal point, since a comma parts them" if not isinstance(value, str) else ""
        raise ValueError(f"has {given[parsed.index(value)]} twice{cure}")
    return parsed


def _as_list(given: Any, example: str) -> list[Any]:
    if not isinstance(given, list):
        raise ValueError(f"must be a list, as in {example} (it is {shown(given)}); for a file, give `table` and `by`")
    return given


def _listed_numbers(given: Any) -> list[float]:
    for each in _as_list(given, "[0.8, 1, 1.2]"):
        if isinstance(each, str) and re.match(r"[^\W\d]", each):
            raise ValueError(f"must be numbers (it has {shown(each)}); text belongs under `choices`")
    return _distinct(given, [as_written(each, number(each)) for each in given])


def _listed_texts(given: Any) -> list[str]:
    for each in _as_list(given, "[steel, titanium]"):
        if isinstance(each, dict | list):
            raise ValueError("must be a list of names; for choices that have values of their own, give a `table`")
        if not (each or "").strip() or each != each.strip() or CONTROL.search(each):
            cure = "; put a word such as null in quotes" if each is None else ""
            raise ValueError(f"each must be text on one line, with no blank at its ends (one is {shown(each)}){cure}")
    return _distinct(given, given)


def _unparsed(given: Any) -> Any:
    """Whether a start is a number or a choice depends on other keys, or even on a table."""
    for each in given if isinstance(given, list) else [given]:
        if not isinstance(each, str):
            raise ValueError(f"must be a number (it is {shown(each)})")
    return given


_Start = Annotated[str | list[str], PlainValidator(_unparsed), editor_sees("number", "string", "boolean", "array")]
_NUMBERS = {"type": "array", "items": {"anyOf": [{"type": "number"}, NUMBER_TEXT]}}


_Entries = Annotated[float | list[float], one_or_list(number), editor_sees("number", NUMBER_TEXT, _NUMBERS)]


class PriorBlock(Block):
    place = "under a parameter's prior"

    mean: _Entries | None = None
    """The centre of a normal distribution."""
    sd: _Entries | None = None
    """Its standard deviation."""
    median: _Entries | None = None
    """The centre of a log-normal distribution."""
    factor: _Entries | None = None
    """By which one standard deviation multiplies the value."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model_fields_set not in ({"mean", "sd"}, {"median", "factor"}):
            raise ValueError("needs a mean and an sd, as in {mean: 2, sd: 0.5}, or else a median and a factor")
        for key, limit in (("sd", 0), ("median", 0), ("factor", 1)):
            given = getattr(self, key)
            if given is not None and (least := min(given) if isinstance(given, list) else given) <= limit:
                raise InvalidKey(key, f"must be above {limit} (it is {least:g})")
        return self


class ParameterBlock(TableBlock):
    """One parameter, or a vector of them, and the values that it may take."""

    start: _Start | None = None
    """Where the search starts. Default: midway between min and max, the middle one of a list, or the first choice."""
    min: MinOrMax | None = None
    """Lower bound; no simulation goes below it."""
    max: MinOrMax | None = None
    """Upper bound; no simulation goes above it."""
    scale: Word[Literal["linear", "log"]] = "linear"
    """Use log for a positive value that spans decades."""
    step: Steps | None = None
    """The size of the first moves. Default: a tenth of the range."""
    fixed: _Start | None = None
    """Holds the parameter at this value."""
    resolution: Steps | None = None
    """The parameter takes only multiples of this."""
    prior: PriorBlock | None = None
    """For least_squares: what was known before the fit, as {mean: 2, sd: 0.5} or {median: 2, factor: 3}."""
    size: Count | None = None
    """Makes it a vector, NAME[0] to NAME[size - 1]. The start, the bounds and the like may then be lists."""
    integer: Flag = False
    """The parameter takes only whole numbers."""
    values: Annotated[list[float], PlainValidator(_listed_numbers), editor_sees(_NUMBERS)] | None = None
    """The parameter takes one of these numbers."""
    choices: Annotated[list[str], PlainValidator(_listed_texts), editor_sees("array")] | None = None
    """The parameter takes one of these texts, whose order means nothing. With a table: the rows to choose from."""
    table: Text | None = None
    """A catalogue, as CSV or .xlsx. The parameter is one of its rows, and NAME.COLUMN is that row's cell."""
    by: Text | None = None
    """The table's column that holds the parameter's own values: numbers, which order the rows, or names."""
    sheet: Text | None = None
    """The workbook's sheet, if it has several."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.size and self.size > MAX_SIZE:
            raise InvalidKey("size", f"must be at most {MAX_SIZE:,} (it is {self.size:,})")
        self._check_kind()
        priors = [("prior", given) for _, given in self.prior or ()]
        for key, given in [*((key, getattr(self, key)) for key in _BY_ENTRY), *priors]:
            if isinstance(given, list) and self.size is None:
                raise InvalidKey(key, f"is a list, which only a vector takes; add `size: {len(given)}`")
            if isinstance(given, list) and len(given) != self.size:
                raise InvalidKey(key, f"must be one number, or a list of {self.size} (it has {len(given)})")
        return self

    def _check_kind(self) -> None:
        self._refuse_beside("values", "choices", "table", "resolution")
        self._refuse_beside("choices", "min", "max", "scale", "step", "resolution")
        self._refuse_beside("table", "resolution")
        if self.integer:
            self._refuse_beside("integer", "values", "choices", "table")
        for key in ("by", "sheet", *TABLE_KEYS):
            if self.table is None and key in self.model_fields_set:
                raise InvalidKey(key, "needs a `table`")
        for key in ("start", "fixed") if self.choices is None and self.table is None else ():
            if (given := getattr(self, key)) is not None:
                try:
                    parse_entries(given, number)
                except ValueError as error:
                    is_word = isinstance(given, str) and is_name(given) and given.lower() not in ("nan", "inf")
                    raise InvalidKey(key, f"{error}{'; text needs `choices`' if is_word else ''}") from None


def _as_parameter(given: Any) -> Any:
    if isinstance(given, str) and re.search(r"(?<![\w.])[^\W\d]", given):
        raise ValueError(DEFINE_CURE)
    if isinstance(given, str):
        raise ValueError(f"write {{start: {given}}} to search from there, or {{fixed: {given}}} to hold it")
    if isinstance(given, list):
        raise ValueError("must be a mapping: {min: ..., max: ...}, {values: [...]} or {choices: [...]}")
    return given


ParameterEntry = Annotated[ParameterBlock, BeforeValidator(_as_parameter)]
