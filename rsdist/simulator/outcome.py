"""How a simulation ended, as workers report it and as the store keeps it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

# Kinds of failure
EXIT_CODE_KIND = "exit code"
TIMEOUT_KIND = "timeout"
LOST_KIND = "lost"  # the point was given up, since it lost its worker every time
FAIL_IF_KIND = "fail_if"
REQUIRE_KIND = "require"
OUTPUT_KIND = "output"  # an output could not be read
EXPRESSION_KIND = "expression"  # not the simulator's failure: the run has outputs, and each study judges it anew

# Kinds of warning
MORE_ROWS_KIND = "more rows"  # a table goes on past `rows`
SUMMARY_ROW_KIND = "summary row"  # `rows: all` took in a row such as Total
LEFT_RUNNING_KIND = "left running"  # the command left processes behind; a kind of failure too

Outputs = dict[str, float | list[float]]


@dataclass(frozen=True, slots=True)
class RunWarning:
    """A doubt about a run that does not fail it. Warnings of one kind and output have the same cause."""

    kind: str
    text: str  # a sentence for the user, which names the output and a cure
    output: str | None = None


@dataclass(frozen=True, slots=True)
class Outcome:
    """How a simulation ended. A failure is an outcome too; a lost worker is not."""

    outputs: Outputs = field(default_factory=dict)
    failure: str | None = None  # the reason
    kind: str | None = None  # its class, such as "exit code" or "timeout"
    started: float | None = None  # seconds since 1970
    ended: float | None = None
    worker: str | None = None
    exit_code: int | None = None
    tries: int = 1
    timeout: float | None = None  # the limit that it ran into
    rules: str | None = None  # fingerprint of the output rules that it was read with; None if none were
    warnings: tuple[RunWarning, ...] = ()
    screened: bool | None = None  # True if it was read by a release that looks for warnings

    @property
    def seconds(self) -> float | None:
        return None if self.started is None or self.ended is None else self.ended - self.started

    def to_fields(self) -> dict[str, Any]:
        """The names of the fields are part of the store's format."""
        stored = {name: value for name in _NAMES if (value := getattr(self, name)) is not None}
        return stored | ({"warnings": [asdict(each) for each in self.warnings]} if self.warnings else {})

    @classmethod
    def from_fields(cls, stored: Mapping[str, Any]) -> "Outcome":
        warnings = tuple(RunWarning(each["kind"], each["text"], each["output"]) for each in stored.get("warnings", ()))
        return cls(**{name: stored[name] for name in _NAMES if name in stored}, warnings=warnings)


_NAMES = tuple(each.name for each in fields(Outcome) if each.name != "warnings")
