"""The keys of a study. Their docstrings are what an editor shows."""

import re
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from rsdist.method.settings import DEFAULT_TOLERANCE, OPTION_NAMES, PRESETS, RADIAL_KERNELS, settings_for
from rsdist.problem.problem import Schedule
from rsdist.simulator.outputs.printed_table import MAX_ROWS
from rsdist.study import values
from rsdist.study.block import Block, InvalidKey
from rsdist.study.values import Count, Duration, Flag, Limit, Natural, Number, Text, Texts, Walltime, Whole, Word


class ParameterBlock(Block):
    start: Number | None = None
    """Where the search starts. Default: midway between min and max."""
    min: Limit | None = None
    """Lower bound; no simulation goes below it."""
    max: Limit | None = None
    """Upper bound; no simulation goes above it."""
    scale: Word[Literal["linear", "log"]] = "linear"
    """Use log for a positive value that spans decades."""
    step: Annotated[Number, values.above(0)] | None = None
    """The size of the first moves. Default: a tenth of the range."""
    fixed: Number | None = None
    """Holds the parameter at this value."""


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


class SimulatorBlock(Block):
    place = "under simulator"

    command: Text
    """The command that the shell runs for each simulation, in a fresh directory."""
    shell: Text | None = None
    """The shell that runs the command, such as bash. Default: sh."""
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
    fail_if: _Markers = []
    """A run that prints any of these fails."""
    require: _Markers = []
    """A run that does not print all of these fails."""
    ok_exit_codes: _Codes = [0]
    """A run that ends with any other exit code fails."""
    retries: Natural = 0
    """How often a failed run is tried again."""
    keep: Word[Literal["all", "failed", "best"]] = "all"
    """Which run directories are kept."""
    version: Text | None = None
    """Change it when the simulator changes in a way that rsdist cannot see."""


_Occurrence = Annotated[
    int,
    BeforeValidator(values.word_or_whole({"first": 1, "last": -1})),
    values.editor_sees("integer", {"enum": ["first", "last"]}),
]
_Rows = Annotated[int | Literal["all"], BeforeValidator(values.word_or_whole({"all": "all"}))]


class OutputBlock(Block):
    after: Text | None = None
    """A literal label; a blank matches any run of blanks."""
    file: Text | None = None
    """A file in the run's directory. Default: standard output."""
    occurrence: _Occurrence | None = None
    """Which occurrence of the label or pattern: last (default), first, or a number."""
    line: Natural | None = None
    """Lines below the label; without a label, the line's number."""
    field: Count | None = None
    """Which number of the line. Default: 1."""
    columns: list[Count] | None = None
    """First and last character of the value, from 1."""
    rows: _Rows | None = None
    """Read a vector from this many rows of a table, or from all."""
    delimiter: Annotated[str, BeforeValidator(lambda given: "\t" if given in ("tab", "\\t") else given)] | None = None
    """The character between cells; field then counts cells."""
    decimal: Literal[".", ","] = "."
    """The decimal mark."""
    regex: Text | None = None
    """A Python regular expression with one group, which is the number."""
    json_path: Text | None = Field(None, alias="json")
    """A dotted path to a number or a list of numbers."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        by_position = ("after", "line", "field", "columns", "rows", "delimiter")
        self._refuse_beside("json", *by_position, "regex", "occurrence", "decimal")
        self._refuse_beside("regex", *by_position)
        self._refuse_beside("columns", "field", "delimiter")
        if self.occurrence is not None and (self.occurrence == 0 or not (self.after or self.regex)):
            raise InvalidKey("occurrence", "counts from 1, and needs `after` or `regex`")
        if self.line == 0 and not self.after:
            raise InvalidKey("line", "without `after` it is the line's number, which counts from 1")
        if self.columns is not None and (len(self.columns) != 2 or self.columns[0] > self.columns[1]):
            raise InvalidKey("columns", "must be the first and the last character, as in [14, 21]")
        if isinstance(self.rows, int) and not 1 <= self.rows <= MAX_ROWS:
            raise InvalidKey("rows", f"must be from 1 to {MAX_ROWS:,} (it is {self.rows})")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in f'{self.decimal}"\r\n'):
            raise InvalidKey("delimiter", "must be one character other than the decimal mark, or tab")
        if self.after and "\n" in self.after:
            raise InvalidKey("after", "must be on one line; `line` goes further down")
        if self.regex:
            _check_regex(self.regex)
        return self


def _check_regex(regex: str) -> None:
    try:
        groups = re.compile(regex).groups
    except (re.error, OverflowError, RecursionError) as error:
        raise InvalidKey("regex", f"is not a regular expression: {error}") from None
    if groups != 1:
        raise InvalidKey("regex", f"must have one group, round the number (it has {groups}); write others as (?:...)")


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


class StopBlock(Block):
    place = "under stop"

    max_evals: Count | None = None
    """Stop when the store has this many simulations, failed ones included."""
    max_time: Duration | None = None
    """Start no simulation after this long."""
    target: Number | None = None
    """Stop at a feasible run whose objective is this good."""
    tolerance: Annotated[Number, values.above(0, or_equal=True)] = DEFAULT_TOLERANCE
    """The tolerance of the convergence test; 0 turns the test off."""


class MethodBlock(Block):
    place = "under method"

    preset: Annotated[Word[Text], values.editor_sees({"enum": list(PRESETS)})] = "default"
    """The default method, or a variant of the paper's."""
    seed: Natural = 0
    """The seed of the random numbers."""
    schedule: Word[Schedule] = "async"
    """rounds waits for each batch, and repeats exactly for a seed."""
    restarts: Natural = 0
    """After convergence, start again elsewhere this many times."""
    kernel: Annotated[Word[Text], values.editor_sees({"enum": ["taylor", *RADIAL_KERNELS]})] | None = None
    anisotropic: Flag | None = None
    hessian: Word[Text] | None = None
    subset: Word[Text] | None = None
    theta1: Number | None = None
    eta1: Number | None = None
    eta2: Number | None = None
    gamma1: Number | None = None
    gamma2: Number | None = None
    beta1: Number | None = None
    beta2: Number | None = None
    delta_min: Number | None = None
    delta_max: Number | None = None
    q_max: Whole | None = None
    mu1: Number | None = None
    mu2: Number | None = None

    @property
    def options(self) -> dict[str, Any]:
        """The keys that override the preset."""
        return self.model_dump(include=set(OPTION_NAMES), exclude_none=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        settings_for(self.preset, self.options)
        return self


def _dashboard(given: Any) -> str | None:
    if re.fullmatch(r"\S*:\d{1,5}", str(given)):
        return str(given)
    return "127.0.0.1:8787" if values.flag(given, wanted="true, false or HOST:PORT") else None


class ClusterBlock(Block):
    place = "under cluster"

    kind: Word[Literal["local", "slurm", "address"]] = "local"
    """Where simulations run."""
    workers: Count = 1
    """The number of simulations that run at once."""
    cores: Count = 1
    """Threads of one simulation, or of each of its ranks."""
    ranks: Count = 1
    """MPI ranks of one simulation."""
    host: Text | None = None
    """The name or address at which workers reach the scheduler."""
    interface: Text | None = None
    """In place of host: the network interface, such as ib0."""
    address: Text | None = None
    """For kind address: the scheduler that already runs."""
    dashboard: Annotated[str | None, BeforeValidator(_dashboard), values.editor_sees("string", "boolean")] = None
    """true, or HOST:PORT, to serve Dask's dashboard."""
    memory: Text | None = None
    """The memory of one SLURM worker, such as 4GB."""
    walltime: Walltime | None = None
    """The time limit of one SLURM worker, such as 12:00:00."""
    partition: Text | None = None
    """SLURM partition."""
    account: Text | None = None
    """SLURM account."""
    prologue: Texts = []
    """Shell lines that run before a SLURM worker starts."""
    directives: Texts = []
    """Further sbatch options, such as --qos=long."""
    launcher: Word[Literal["sbatch", "srun"]] = "sbatch"
    """sbatch: a job for each worker; srun: all inside the controller's allocation."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._refuse_beside("host", "interface")
        if self.kind == "address" and not self.address:
            raise InvalidKey("kind", "is address, so give the scheduler's `address`")
        slurm_keys = ("memory", "walltime", "partition", "account", "prologue", "directives", "launcher")
        for key in ("address", *slurm_keys):
            if key in self.model_fields_set and "kind" not in self.model_fields_set:
                raise InvalidKey(key, f"has no effect without `kind: {'slurm' if key in slurm_keys else 'address'}`")
        if self.memory and not re.fullmatch(r"(?i)\d+(?:\.\d+)? ?(?:[kmgt](?:i?b)?)?", self.memory):
            raise InvalidKey("memory", f"must be a size such as 4GB or 512MiB (it is {self.memory!r})")
        return self


def _as_parameter(given: Any) -> Any:
    if isinstance(given, str):
        raise ValueError(f"write {{start: {given}}} to search from there, or {{fixed: {given}}} to hold it")
    return given


def _as_data(given: Any) -> Any:
    """A list is short for {values: [...]}."""
    return {"values": given} if isinstance(given, list) else given


_Data = Annotated[DataBlock, BeforeValidator(_as_data, json_schema_input_type=DataBlock | list[Number])]


class StudyBlock(Block):
    place = "at the top level, without indentation"

    parameters: dict[str, Annotated[ParameterBlock, BeforeValidator(_as_parameter)]]
    """What the search varies, by name."""
    simulator: SimulatorBlock
    """How one simulation is run."""
    outputs: dict[str, OutputBlock] = {}
    """Numbers to read from each run, by name. Default: the one on the last line, named value."""
    data: dict[str, _Data] = {}
    """Measured vectors for the expressions, by name."""
    minimize: Text | None = None
    """An expression of parameters, outputs and data."""
    maximize: Text | None = None
    """An expression of parameters, outputs and data."""
    least_squares: Texts | None = None
    """Residuals, numbers or vectors, whose sum of squares is minimized."""
    constraints: Texts = []
    """Inequalities such as "N * RS <= 4"."""
    stop: StopBlock = Field(default_factory=StopBlock)
    """When to stop, besides convergence."""
    method: MethodBlock = Field(default_factory=MethodBlock)
    """The optimizer's settings."""
    cluster: ClusterBlock = Field(default_factory=ClusterBlock)
    """Where simulations run, and how many at once."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._refuse_beside("minimize", "maximize", "least_squares")
        self._refuse_beside("maximize", "least_squares")
        return self
