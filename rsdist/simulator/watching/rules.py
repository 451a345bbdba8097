"""What a study watches in a running simulation, and for what it ends one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from rsdist.simulator.fingerprint import digest
from rsdist.simulator.outcome import FailureKind, Outcome
from rsdist.simulator.outputs.rules import Marker, OutputRule


class Condition(Protocol):
    """An entry of `abort_if` such as `residual > 1e6`. Expressions are known only to the layers above."""

    @property
    def text(self) -> str: ...

    @property
    def names(self) -> list[str]: ...

    def holds(self, values: Mapping[str, float | str]) -> bool: ...


@dataclass(frozen=True)
class WatchRules:
    """The keys `watch`, `abort_if`, `max_silence` and `overdue` of a study's simulator."""

    values: Mapping[str, OutputRule] = field(default_factory=dict)
    conditions: tuple[Condition, ...] = ()
    markers: tuple[Marker, ...] = ()
    max_silence: float | None = None
    overdue: float | None = None

    def __bool__(self) -> bool:
        return bool(self.values or self.markers or self.max_silence or self.overdue)

    def name_of(self, rule: Condition | Marker) -> str:
        """It changes with the rule, and with how the values in it are read."""
        if isinstance(rule, Marker):
            return digest(repr((rule.text, rule.file)))
        readings = [self.values[name].settings() for name in rule.names if name in self.values]
        return digest(repr((rule.text.replace(" ", ""), readings)))

    def has_relented_on(self, outcome: Outcome) -> bool:
        """Whether one of these rules ended that simulation, and has been changed or loosened since."""
        if outcome.kind == FailureKind.ABORTED and outcome.aborted_by:
            return outcome.aborted_by not in [*map(self.name_of, self.conditions), *map(self.name_of, self.markers)]
        limits = {FailureKind.SILENT.value: self.max_silence, FailureKind.OVERDUE.value: self.overdue}
        if outcome.kind not in limits or outcome.timeout is None:
            return False
        return (limit := limits[outcome.kind]) is None or limit > outcome.timeout
