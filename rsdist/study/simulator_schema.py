"""The keys of `simulator` and `outputs`. Their docstrings are what an editor shows."""

import re
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from rsdist.simulator.outputs.rows import MAX_ROWS
from rsdist.study import values
from rsdist.study.block import Block, InvalidKey
from rsdist.study.table_schema import SeriesBlock
from rsdist.study.values import Count, Duration, Natural, Number, Text, Texts, Word


class MarkerBlock(Block):
    text: Text
    """Literal text; a blank matches any run of blanks."""
    file: Text | None = None
    """Default: standard output, standard error and every file that an output reads."""


def _by_name(given: Any, suffix: str = "") -> Any:
    """A list of paths, as a mapping from the names that they get in the run's directory."""
    if isinstance(given, dict):
        return given
    named: dict[str, str] = {}
    for path in map(values.text, values.listed(given)):
        name = PurePosixPath(path.replace("\\", "/")).name.removesuffix(suffix)
        if name in named:
            raise ValueError(f"{named[name]} and {path} would both be {name}; name each, as in {{name: path}}")
        named[name] = path
    return named


def _as_marker(given: Any) -> Any:
    """Plain text is short for {text: ...}."""
    return given if isinstance(given, dict) else {"text": values.text(given)}


_PathsInput = dict[str, Text] | list[Text] | Text
_Paths = Annotated[dict[str, Text], BeforeValidator(_by_name, json_schema_input_type=_PathsInput)]
_TemplatePaths = Annotated[
    dict[str, Text], BeforeValidator(lambda given: _by_name(given, ".tmpl"), json_schema_input_type=_PathsInput)
]
_MarkerEntry = Annotated[MarkerBlock, BeforeValidator(_as_marker, json_schema_input_type=MarkerBlock | Text)]
_Markers = Annotated[
    list[_MarkerEntry], BeforeValidator(values.listed, json_schema_input_type=list[_MarkerEntry] | _MarkerEntry)
]
_Codes = Annotated[list[Natural], BeforeValidator(values.listed, json_schema_input_type=list[int] | int)]
_Setting = Annotated[str, BeforeValidator(lambda given: given or ""), values.editor_sees("string", "number", "boolean")]


class WaitBlock(Block):
    file: Text
    """A file that the job writes last, in the run's directory."""


def _as_wait(given: Any) -> WaitBlock | bool:
    if isinstance(given, dict):
        return WaitBlock.model_validate(given)
    return values.flag(given, wanted="true, false or {file: NAME}")


_Occurrence = Annotated[
    int | Literal["all"],
    BeforeValidator(values.word_or_whole({"first": 1, "last": -1, "all": "all"})),
    values.editor_sees("integer", {"enum": ["first", "last", "all"]}),
]
_Rows = Annotated[int | Literal["all"], BeforeValidator(values.word_or_whole({"all": "all"}))]


class OutputBlock(SeriesBlock):
    """The rule by which one output is read from what the simulator wrote."""

    after: Texts | None = None
    """A literal label; a blank matches any run of blanks. Of several, the others follow the first on its line."""
    file: Text | None = None
    """A file in the run's directory; of several that match * or ?, the last. Default: standard output."""
    section: Texts | None = None
    """Look only from this heading on, or between two, as in [Flooding Summary, Outfall Summary]."""
    occurrence: _Occurrence | None = None
    """Which occurrence of the label or pattern: last (default), first, a number, or all for a vector."""
    line: Natural | None = None
    """Lines below the label; without a label, the line's number."""
    field: Count | None = None
    """Which number of the line. Default: 1."""
    columns: list[Count] | None = None
    """First and last character of the value, from 1."""
    rows: _Rows | None = None
    """Read a vector from this many rows of a table, or from all."""
    regex: Text | None = None
    """A Python regular expression with one group, which is the number."""
    json_path: Text | None = Field(None, alias="json")
    """A dotted path to a number or a list of numbers."""
    default: Number | None = None
    """The value where the label or the row is absent."""
    missing: Annotated[list[Number], BeforeValidator(values.listed, json_schema_input_type=list[Number] | Number)] = []
    """Values that the simulator writes where it has no result, such as 1e30. They fail the run."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        by_position = ("after", "line", "field", "column", "columns", "rows", "delimiter")
        self._refuse_beside("json", *by_position, "regex", "occurrence", "decimal", "section")
        if self.regex and self.rows:
            raise InvalidKey("rows", "cannot be given together with regex; for every match, give `occurrence: all`")
        self._refuse_beside("regex", *by_position)
        self._refuse_beside("column", "field", "columns")
        self._refuse_beside("columns", "field", "delimiter")
        if self.occurrence is not None and (self.occurrence == 0 or not (self.after or self.regex or self.column)):
            raise InvalidKey("occurrence", "counts from 1, and needs `after`, `regex` or `column`")
        if self.column and self.line is not None and not (self.after and self.line):
            raise InvalidKey("line", "with `column`, it counts from `after` down to the first row; or leave it out")
        if self.column and "\n" in "".join(self.column):
            raise InvalidKey("column", "must be on one line")
        if self.section is not None and (len(self.section) not in (1, 2) or "\n" in "".join(self.section)):
            raise InvalidKey("section", "must be a heading, or the one at its start and the one after its end")
        if self.default is not None and not (self.after or self.regex or self.json_path or self.line or self.column):
            raise InvalidKey("default", "stands in for an absent label or row, so give `after` or `line`")
        self._check_table_is_named()
        if self.line == 0 and not self.after:
            raise InvalidKey("line", "without `after` it is the line's number, which counts from 1")
        if self.columns is not None and (len(self.columns) != 2 or self.columns[0] > self.columns[1]):
            raise InvalidKey("columns", "must be the first and the last character, as in [14, 21]")
        if isinstance(self.rows, int) and not 1 <= self.rows <= MAX_ROWS:
            raise InvalidKey("rows", f"must be from 1 to {MAX_ROWS:,} (it is {self.rows})")
        if self.after and "\n" in "".join(self.after):
            raise InvalidKey("after", "must be on one line; `line` goes further down")
        is_below_label = self.line or self.rows or self.column
        if self.after == [] or (len(self.after or []) > 1 and is_below_label):
            raise InvalidKey("after", "must be one label, or several on the value's own line, without `line` or `rows`")
        if self.regex:
            _check_regex(self.regex)
        return self

    def _check_table_is_named(self) -> None:
        given = {"header": self.header, "skip": self.skip, "where": self.where or None, "zone": self.zone_column}
        for key in (key for key, value in given.items() if value is not None and not self.column):
            raise InvalidKey(key, "is for a table whose columns go by their names, and so needs `column`")
        if self.ignore is not None and not (self.column or self.rows):
            raise InvalidKey("ignore", "is for the rows of a table, and so needs `column` or `rows`")
        self._refuse_beside("line", "skip")
        if self.header is not None and self.occurrence is not None and not self.after:
            raise InvalidKey("occurrence", "cannot be given together with header, which names one line of the file")
        if self.header is not None and self.line is not None and self.line <= self.header:
            raise InvalidKey("line", "is that of the first row, and must lie below `header`")


def _check_regex(regex: str) -> None:
    try:
        groups = re.compile(regex).groups
    except (re.error, OverflowError, RecursionError) as error:
        raise InvalidKey("regex", f"is not a regular expression: {error}") from None
    if groups != 1:
        raise InvalidKey("regex", f"must have one group, round the number (it has {groups}); write others as (?:...)")


class WatchBlock(OutputBlock):
    @model_validator(mode="after")
    def _check_it_gives_the_last_number(self) -> Self:
        for key in ("occurrence", "rows", "section", "default", "time", "missing"):
            if key in self.model_fields_set:
                raise InvalidKey(key, "has no place under `watch`, where the last number so far counts")
        return self


def _as_condition(given: Any) -> MarkerBlock | str:
    return MarkerBlock.model_validate(given) if isinstance(given, dict) else values.text(given)


_Condition = Annotated[MarkerBlock | str, BeforeValidator(_as_condition)]
_Conditions = Annotated[
    list[_Condition], BeforeValidator(values.listed, json_schema_input_type=list[_Condition] | _Condition)
]


class StageKeys(Block):
    # What a simulator has as a whole, and each of its stages too.
    command: Texts
    """What the shell runs, in a copy of the directory of the stage before. Of a list, the first that fails ends it."""
    directory: Text | None = None
    """A folder whose contents are copied into every run. Each file named *.tmpl in it is a template."""
    wait: Annotated[WaitBlock | bool, BeforeValidator(_as_wait)] = False
    """true waits for processes that the command leaves running; {file: job.done} waits for a job sent elsewhere."""
    templates: _TemplatePaths = {}
    """Input files with {{ name }} or {{ name:.6e }} in them, as {name in the run: path}."""
    files: _Paths = {}
    """Files and folders that are copied into every run."""
    links: _Paths = {}
    """Large files and folders, linked and not copied."""
    env: dict[str, _Setting] = {}
    """Environment variables."""
    timeout: Duration | None = None
    """A run that takes longer fails."""


class StageBlock(StageKeys):
    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.command:
            raise InvalidKey("command", "needs at least one command")
        return self


class SimulatorBlock(StageKeys):
    """How one simulation is prepared, run and judged."""

    place = "under simulator"

    command: Texts = []
    """What the shell runs for each simulation, in a fresh directory. Of a list, the first that fails ends the run."""
    stages: dict[str, StageBlock] = {}
    """In place of `command`: steps that follow each other. One whose input is the same as before is not run again."""
    shell: Text | None = None
    """The shell that runs the command, such as bash. Default: sh."""
    fail_if: _Markers = []
    """A run that prints any of these fails."""
    require: _Markers = []
    """A run that does not print all of these fails."""
    ok_exit_codes: _Codes = [0]
    """A run that ends with any other exit code fails."""
    retries: Natural = 0
    """How often a failed run is tried again."""
    retry_if: _Markers = []
    """A run that prints any of these, as for a licence that is in use, is no failure: it waits and runs again."""
    retry_for: Duration = 3600
    """How long retry_if goes on trying, before the study stops. Default: 1h."""
    keep: Word[Literal["all", "failed", "best"]] = "all"
    """Which run directories are kept."""
    version: Text | None = None
    """Change it when the simulator changes in a way that rsdist cannot see."""
    watch: dict[str, WatchBlock] = {}
    """Values that are read while it runs, by rules like those of `outputs`. The last one so far counts."""
    abort_if: _Conditions = []
    """Ends a run as failed, on a comparison of watched values such as residual > 1e6, or on {text: DIVERGED}."""
    max_silence: Duration | None = None
    """Ends a run that has written nothing for this long."""
    overdue: Number | None = None
    """Ends a run that takes this many times the median of its case, once five have succeeded."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._refuse_beside("command", "stages")
        if not (self.stages or "command" in self.model_fields_set):
            raise ValueError("command is missing")
        if not (self.command or self.stages):
            raise InvalidKey("command", "needs at least one command")
        for name in (name for name in self.stages if not re.fullmatch(r"\w[\w-]*", name, re.ASCII)):
            raise InvalidKey("stages", f"{name!r} cannot name a folder; use letters, digits, _ and -")
        if self.stages and isinstance(self.wait, WaitBlock):
            raise InvalidKey("wait", "its file would be there for the next stage already; put it under its own stage")
        if self.overdue is not None and self.overdue <= 1:
            raise InvalidKey(
                "overdue", f"is a multiple of the median run time, and must be above 1 (it is {self.overdue:g})"
            )
        if "retry_for" in self.model_fields_set and not self.retry_if:
            raise InvalidKey("retry_for", "has no effect without `retry_if`")
        return self

    @property
    def parts(self) -> list[tuple[tuple[str, ...], StageKeys]]:
        """This block and those of its stages, each with its place in the study."""
        return [(("simulator",), self), *((("simulator", "stages", name), each) for name, each in self.stages.items())]
