"""A simulation, and the ways in which it can end, as the journal records them. docs/store.md has the format."""

from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Literal, NamedTuple

from rsdist.parameter_values import ParameterValues
from rsdist.simulator.outcome import READING_FIELDS, Outcome
from rsdist.store.journal import JournalRecord

# After the search, "confirm" repeats the best point, and the last three measure how sure the answer is.
Origin = Literal["run", "check", "import", "confirm", "slopes", "posterior", "scatter"]
LossCause = Literal["outside", "retry", "dropped"]
DiscardCause = Literal["setup", "timeout", "watch", "worker"]


class WantedPoint(NamedTuple):
    """A point that is to be simulated, whatever the search asks for."""

    parameters: ParameterValues
    fidelity_values: ParameterValues | None


class MadeBy(NamedTuple):
    """The simulator that the store had when a run was made."""

    fingerprint: dict[str, str]
    definitions: dict[str, str]  # the texts of those that its input used; the first releases did not record them


@dataclass(frozen=True, slots=True)
class Simulation:
    """One command in one directory, for one case of a point.

    A point is a set of parameter values. It has a simulation for each case and replicate, and another for each of
    those that must be tried again. Every simulation has its own `number`, which names its directory and which users
    know as the run's number. The fields' names are part of the store's format.
    """

    number: int
    parameters: ParameterValues
    _: KW_ONLY
    origin: Origin = "run"  # an imported run has no directory
    point: int = 0  # the point's number; where none is given, as in format 1, it is the simulation's own
    case: str | None = None
    case_values: ParameterValues | None = None  # so that a change to one case leaves the others' simulations in use
    row_values: ParameterValues | None = None  # likewise, the cells of catalogues that the simulator was given
    fidelity: str | None = None
    fidelity_values: ParameterValues | None = None  # what the simulator was given of it, by which it is known
    replicate: int = 1
    seed: int | None = None
    attempt: int = 1  # at this point, case and replicate
    stage: str | None = None  # the name of the stage that it runs; a point's simulation runs the last
    is_intermediate: bool | None = None  # True if it is an earlier stage, which any number of simulations may share
    keys: list[str] | None = None  # of its stages so far: each is a digest of the input
    after: int | None = None  # the number of the stage whose directory it starts from
    same_as: int | None = None  # the number of the simulation or failed stage whose result and directory it shares
    failed_stage: str | None = None  # the name of that stage
    made_by: MadeBy | None = field(
        default=None, compare=False, repr=False
    )  # from the record of the simulator before it

    def __post_init__(self) -> None:
        if not self.point:
            object.__setattr__(self, "point", self.number)

    @property
    def label(self) -> str:
        """What a message calls it."""
        return f"{f'stage {self.stage}' if self.is_intermediate else 'run'} {self.number:04d}"

    @property
    def key(self) -> str | None:
        return self.keys[-1] if self.keys else None

    @property
    def values(self) -> ParameterValues:
        """The parameters, and what it uses of its case and its fidelity."""
        return {**(self.fidelity_values or {}), **(self.case_values or {}), **self.parameters}

    def finished(self, outcome: Outcome) -> "Run":
        return Run(self.number, self.parameters, outcome, **self._details())

    def lost(
        self, reason: str, started: float | None = None, ended: float | None = None, worker: str | None = None
    ) -> "LostRun":
        return LostRun(self.number, self.parameters, reason, started, ended, worker, **self._details())

    def to_fields(self) -> JournalRecord:
        return {"run": self.number, "parameters": self.parameters, **self._details()}

    def _details(self) -> JournalRecord:
        return {name: value for name in _DETAILS if (value := getattr(self, name)) is not None}


_DETAILS = tuple(each.name for each in fields(Simulation) if each.kw_only and each.name != "made_by")


def details_of(record: JournalRecord) -> JournalRecord:
    """The keyword arguments of the `Simulation` that a record is about."""
    return {name: record[name] for name in _DETAILS if name in record}


@dataclass(frozen=True, slots=True)
class Run(Simulation):
    """A simulation that finished, failed or not."""

    outcome: Outcome

    def to_record(self) -> JournalRecord:
        return {"type": "stage" if self.is_intermediate else "run", **self.to_fields(), **self.outcome.to_fields()}

    def to_reading_record(self) -> JournalRecord:
        stored: JournalRecord = {"warnings": []} | self.outcome.to_fields()
        return {"type": "reading", "run": self.number} | {name: stored.get(name) for name in READING_FIELDS}

    @classmethod
    def from_record(cls, record: JournalRecord, made_by: MadeBy | None = None) -> "Run":
        return cls(
            record["run"], record["parameters"], Outcome.from_fields(record), made_by=made_by, **details_of(record)
        )


@dataclass(frozen=True, slots=True)
class LostRun(Simulation):
    """A simulation with no result. It says nothing about its point, and does not count.

    It was ended from "outside", or asked for a "retry" (as when a licence server is away), or was "dropped" before
    it began because another case of its point had failed.
    """

    reason: str
    started: float | None = None
    ended: float | None = None
    worker: str | None = None
    cause: LossCause = "outside"

    def to_record(self) -> JournalRecord:
        return {"type": "lost", **self.to_fields()} | {name: getattr(self, name) for name in _LOSS_FIELDS}

    @classmethod
    def from_record(cls, record: JournalRecord) -> "LostRun":
        loss = {name: record[name] for name in _LOSS_FIELDS if name in record}
        return cls(record["run"], record["parameters"], **loss, **details_of(record))


_LOSS_FIELDS = ("cause", "reason", "started", "ended", "worker")
