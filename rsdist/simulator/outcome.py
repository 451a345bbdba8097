"""How a simulation ended, as workers report it and as the store keeps it."""

import zlib
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from enum import StrEnum
from typing import Any, cast
from weakref import WeakValueDictionary

Outputs = dict[str, float | list[float]]
PackedOutputs = Mapping[str, float | Sequence[float]]  # a long vector may be an array
READING_FIELDS = ("rules", "outputs", "failure", "kind", "warnings", "screened", "reader")  # they depend on the rules
READER = 2  # raised when a release corrects values that an earlier one read from the same files by the same rules
_LONG_VECTOR = 100


class FailureKind(StrEnum):
    """Why a simulation failed. The store keeps these as plain text, and an imported table may bring others."""

    EXIT_CODE = "exit code"
    TIMEOUT = "timeout"
    ABORTED = "aborted"  # by `abort_if`
    SILENT = "silent"  # for `max_silence`
    OVERDUE = "overdue"
    LOST = "lost"  # the point was given up, since it lost its worker every time
    FAIL_IF = "fail_if"
    REQUIRE = "require"
    OUTPUT = "output"  # an output could not be read
    LEFT_RUNNING = "left running"  # the command returned while its processes still wrote an output
    EXPRESSION = "expression"  # not the simulator's failure: the run has outputs, and each study judges it anew
    PLACEHOLDER = "placeholder"  # an expression in its input has no value, so the command was not run
    LENGTH = "length"  # its vectors do not have the lengths that the start point's have
    HUGE_VALUE = "huge value"  # out of all proportion to the other runs', as a penalty of 1e30 is
    EXCEPTION = "exception"  # raised by the function of `minimize`
    IMPORTED = "imported"  # its table does not give a kind


ENDED_BY_WATCH = (FailureKind.ABORTED, FailureKind.SILENT, FailureKind.OVERDUE)


class WarningKind(StrEnum):
    MORE_ROWS = "more rows"  # a table goes on past `rows`
    SUMMARY_ROW = "summary row"  # `rows: all` took in a row such as Total
    MAY_BE_MISREAD = "may be misread"  # a number may be two that touch, or its brackets a minus
    LEFT_RUNNING = "left running"  # the command left processes behind, and rsdist ended them
    PUT_OFF = "put off"  # `retry_if` made it wait
    LINK_CHANGED = "link changed"  # a file under `links` changed while it ran
    NEVER_WATCHED = "never watched"  # a rule of `watch` found no value
    OTHER_DEFINITION = "other definition"  # it was kept, though a definition that its input used has changed


@dataclass(frozen=True, slots=True)
class RunWarning:
    """A doubt about a run that does not fail it. Warnings of one kind and output have the same cause."""

    kind: str  # see WarningKind
    text: str  # a sentence for the user, which names the output and a cure
    output: str | None = None


_ARRAYS: WeakValueDictionary[int, "array[float]"] = WeakValueDictionary()  # by their checksums


def _shared_array(values: list[float]) -> "array[float]":
    """A vector that is the same in many runs, as a series' times are, is held once."""
    packed = array("d", values)
    known = _ARRAYS.setdefault(zlib.crc32(packed), packed)
    return known if known.tobytes() == packed.tobytes() else packed


class _OutputsField:
    """Holds long vectors as arrays, in a quarter of the memory of lists, and gives them back as lists."""

    def __get__(self, outcome: "Outcome | None", owner: type) -> Outputs:
        if outcome is None:
            return cast(Outputs, ())  # the field's default, which may not be a dict
        return {
            name: each.tolist() if isinstance(each, array) else each
            for name, each in outcome.__dict__["packed"].items()
        }

    def __set__(self, outcome: "Outcome", outputs: PackedOutputs) -> None:
        outcome.__dict__["packed"] = {
            name: _shared_array(each) if isinstance(each, list) and len(each) > _LONG_VECTOR else each
            for name, each in dict(outputs).items()
        }


@dataclass(frozen=True)
class Outcome:
    """How a simulation ended. A failure is an outcome too; a lost worker is not."""

    outputs: _OutputsField = _OutputsField()
    failure: str | None = None  # the reason
    kind: str | None = None  # see FailureKind
    started: float | None = None  # seconds since 1970
    ended: float | None = None
    worker: str | None = None
    exit_code: int | None = None
    tries: int = 1
    timeout: float | None = None  # the limit that it ran into: `timeout`, `max_silence` or `overdue`
    aborted_by: str | None = None  # the fingerprint of the entry of `abort_if` that ended it
    rules: str | None = None  # fingerprint of the output rules that it was read with; None if none were
    warnings: tuple[RunWarning, ...] = ()
    screened: bool | None = None  # True if it was read by a release that looks for warnings
    reader: int | None = None  # the READER that read it
    # Not stored: the values of definitions that have changed since it was made, or None where they are not known.
    made_with: Mapping[str, float | None] | None = None

    @property
    def packed(self) -> PackedOutputs:
        """The outputs as they are held, with no list made of a long vector."""
        packed: PackedOutputs = self.__dict__["packed"]
        return packed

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


_NAMES = tuple(each.name for each in fields(Outcome) if each.name not in ("warnings", "made_with"))
