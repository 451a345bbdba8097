"""The keys of a study. Their docstrings are what an editor shows."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from rsdist.method.settings import DEFAULT_TOLERANCE, OPTION_NAMES, PRESETS, RADIAL_KERNELS, check_search, settings_for
from rsdist.problem.cases import MAX_SIMULATIONS
from rsdist.problem.fit import Errors, Loss, Sigma
from rsdist.problem.problem import Schedule
from rsdist.study import values
from rsdist.study.block import Block, InvalidKey
from rsdist.study.cluster_schema import ClusterBlock
from rsdist.study.data_block import DataEntry
from rsdist.study.parameter_schema import ParameterEntry
from rsdist.study.simulator_schema import OutputBlock, SimulatorBlock
from rsdist.study.table_schema import TableBlock
from rsdist.study.values import (
    Count,
    Duration,
    Flag,
    Natural,
    Number,
    Text,
    Texts,
    Whole,
    Word,
)

_MAX_ENTRIES = 10_000  # of all vectors of parameters together


class StopBlock(Block):
    place = "under stop"

    max_evals: Count | None = None
    """Stop when the store has this many points, failed ones included."""
    max_time: Duration | None = None
    """Start no simulation after this long."""
    target: Number | None = None
    """Stop at a feasible run whose objective is this good."""
    tolerance: Annotated[Number, values.above(0, or_equal=True)] = DEFAULT_TOLERANCE
    """The tolerance of the convergence test; 0 turns the test off."""
    confirm: Natural = 0
    """At the end, simulate the best point this many more times with new seeds, and give the mean and the spread."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.confirm > MAX_SIMULATIONS:
            raise InvalidKey("confirm", f"must be at most {MAX_SIMULATIONS:,} (it is {self.confirm:,})")
        return self


class FitBlock(Block):
    place = "under fit"

    loss: Word[Loss] = "linear"
    """huber and cauchy give less weight to residuals beyond 1 in size, so divide each by its usual error."""
    errors: Word[Errors] = "auto"
    """ar1 widens the intervals for correlation along each vector of residuals, and auto tests for it."""
    sigma: Word[Sigma] | None = None
    """known: the residuals are divided by their true errors. Default: known with priors, and else estimated."""


class MethodBlock(Block):
    place = "under method"

    search: Word[Literal["local", "global"]] = "local"
    """global searches the whole box between the bounds for the best of many minima, and spends the budget."""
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
        check_search(self.search, self.restarts)
        return self


class CasesTableBlock(TableBlock):
    file: Text
    """A table with a row for each case."""
    sheet: Text | None = None
    """The workbook's sheet, if it has several."""


def _as_cases(given: Any) -> dict[str, dict[str, str]] | CasesTableBlock:
    """A table, or each case's values as text. A list of names is short for cases that have no values."""
    if isinstance(given, str):
        if given.isdecimal():
            raise ValueError(
                f"must name the cases, or a table of them; to repeat a simulation, write `replicates: {given}`"
            )
        return CasesTableBlock(file=given)
    if isinstance(given, list):
        if not all(isinstance(name, str) for name in given) or len(set(given)) < len(given):
            raise ValueError("must give each case a name of its own, as in {cruise: {mach: 0.78}, climb: {mach: 0.5}}")
        return {name: {} for name in given}
    if isinstance(given.get("file"), str):  # a case of that name would have a mapping
        return CasesTableBlock.model_validate(given)
    for name, own in given.items():
        if not isinstance(own or {}, dict) or any(isinstance(each, dict | list) for each in (own or {}).values()):
            raise InvalidKey(
                name, "must be a mapping of numbers and text, as in {mach: 0.78}; vectors belong in `data`"
            )
    return {name: {key: value or "" for key, value in (own or {}).items()} for name, own in given.items()}


_CasesEntry = Annotated[
    dict[str, dict[str, str]] | CasesTableBlock,
    PlainValidator(_as_cases),
    values.editor_sees("object", "array", "string"),
]


def _as_objectives(given: Any) -> Any:
    for each in values.listed(given):
        if isinstance(each, dict) and all(map(values.is_name, each)) and any(each.values()):
            raise ValueError("must be an expression or a list of them; to name one, put it under `define`")
    return given


_Objectives = Annotated[Texts, BeforeValidator(_as_objectives)]


class FidelityBlock(Block):
    cost: Number | None = None
    """What one point costs, in any unit. Give it to all or to none; with none, the start's run times are taken."""
    values: dict[str, Text] = {}
    """Numbers and text for placeholders and expressions, such as the size of a mesh."""


class StudyBlock(Block):
    place = "at the top level, without indentation"

    parameters: dict[str, ParameterEntry]
    """What the search varies, by name."""
    define: dict[str, Text] = {}
    """Expressions with a name, in any order, for use in other expressions and in placeholders."""
    cases: _CasesEntry | None = None
    """The conditions under which each point is simulated, with their values; or a table: a path, or {file: ...}."""
    fidelities: dict[str, Annotated[FidelityBlock, BeforeValidator(lambda given: given or {})]] | None = None
    """Two or more versions of the model, from the cheapest to the one that counts."""
    replicates: Count = 1
    """How often each case is simulated at a point, with other seeds. The outputs are averaged."""
    simulator: SimulatorBlock
    """How one simulation is run."""
    outputs: dict[str, OutputBlock] = {}
    """Numbers to read from each run, by name. Default: the one on the last line, named value."""
    data: dict[str, DataEntry] = {}
    """Measured vectors for the expressions, by name."""
    minimize: _Objectives | None = None
    """An expression of parameters, outputs and data. A list, or maximize beside it, asks for the trade-off front."""
    maximize: _Objectives | None = None
    """An expression of parameters, outputs and data. A list, or minimize beside it, asks for the trade-off front."""
    least_squares: Texts | None = None
    """Residuals, numbers or vectors, whose sum of squares is minimized."""
    fit: FitBlock = Field(default_factory=FitBlock)
    """For least_squares: the loss, and what is known of the measurements' errors."""
    forecasts: dict[str, Text] = {}
    """For least_squares: expressions that get an interval, by name. They do not enter the fit."""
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
        if self.least_squares is not None and (others := self.model_fields_set & {"minimize", "maximize"}):
            cure = "to trade a fit against another objective, list it under minimize, as in sum((v - measured) ** 2)"
            raise InvalidKey("least_squares", f"cannot be given together with {max(others)}; {cure}")
        if (entries := sum(each.size or 0 for each in self.parameters.values())) > _MAX_ENTRIES:
            raise InvalidKey("parameters", f"the vectors have {entries:,} entries, and the limit is {_MAX_ENTRIES:,}")
        return self
