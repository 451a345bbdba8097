"""The keys of a study. Their docstrings are what an editor shows."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from rsdist.method.settings import DEFAULT_TOLERANCE, OPTION_NAMES, PRESETS, RADIAL_KERNELS, settings_for
from rsdist.problem.problem import Schedule
from rsdist.study import values
from rsdist.study.block import Block
from rsdist.study.cluster_schema import ClusterBlock
from rsdist.study.data_block import DataEntry
from rsdist.study.simulator_schema import OutputBlock, SimulatorBlock
from rsdist.study.values import Count, Duration, Flag, Limit, Natural, Number, Text, Texts, Whole, Word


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


def _as_parameter(given: Any) -> Any:
    if isinstance(given, str):
        raise ValueError(f"write {{start: {given}}} to search from there, or {{fixed: {given}}} to hold it")
    return given


class StudyBlock(Block):
    place = "at the top level, without indentation"

    parameters: dict[str, Annotated[ParameterBlock, BeforeValidator(_as_parameter)]]
    """What the search varies, by name."""
    simulator: SimulatorBlock
    """How one simulation is run."""
    outputs: dict[str, OutputBlock] = {}
    """Numbers to read from each run, by name. Default: the one on the last line, named value."""
    data: dict[str, DataEntry] = {}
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
