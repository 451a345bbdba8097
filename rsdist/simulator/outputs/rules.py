"""What to read from a run's files, and what came of it."""

from dataclasses import asdict, dataclass, replace
from typing import Literal

from rsdist.layout.lines import Line
from rsdist.simulator.directory import STDOUT_FILE
from rsdist.simulator.outcome import RunWarning
from rsdist.timestamps import Clock


@dataclass(frozen=True)
class OutputRule:
    """The keys of one entry under `outputs`. With none, the last line must hold one number."""

    file: str = STDOUT_FILE
    after: str | None = None
    then: tuple[str, ...] = ()  # further labels along the line that `after` has picked
    occurrence: int | Literal["all"] | None = None  # from 1, or from -1 for the last, which is also what None means
    line: int | None = None
    field: int | None = None
    columns: tuple[int, int] | None = None
    rows: int | Literal["all"] | None = None
    delimiter: str | None = None
    decimal: str = "."
    is_decimal_given: bool = False  # it settles a doubt and changes no value, so it is no part of `settings`
    regex: str | None = None
    json: str | None = None
    column: str | None = None
    then_columns: tuple[str, ...] = ()  # further cells of a time stamp
    header: int | None = None
    skip: int | None = None
    ignore: tuple[str, ...] | None = None
    where: tuple[tuple[str, tuple[str, ...]], ...] = ()
    encoding: str | None = None
    missing: tuple[float, ...] = ()
    section: tuple[str, ...] = ()  # the heading at its start, and any at its end
    default: float | None = None
    time: str | None = None  # the pattern of a time stamp, which is read in place of a number
    zone: str | None = None
    zone_column: str | None = None
    year: int | None = None
    has_zone: bool | None = None  # what the study's other time stamps are like, if that is known
    clock: Clock | None = None  # only during a reading

    @property
    def size(self) -> int | None:
        """The number of entries that it reads: 0 for a single number, None if that may differ between simulations."""
        return None if self.json is not None or self.rows == "all" or self.occurrence == "all" else self.rows or 0

    @property
    def counts_from_end(self) -> bool:
        return self.occurrence != "all" and (self.occurrence or -1) < 0

    def settings(self) -> list[tuple[str, object]]:
        """The keys that are not at their default, so that a new key changes no fingerprint."""
        default = asdict(OutputRule(is_decimal_given=self.is_decimal_given))
        return sorted((key, value) for key, value in asdict(self).items() if value != default[key])

    def for_one_reading(self) -> "OutputRule":
        """With a new clock, since that remembers the stamps before."""
        return replace(self, clock=Clock(self.time, self.zone, self.has_zone, self.year)) if self.time else self


@dataclass(frozen=True)
class Marker:
    """Text that `fail_if` or `require` looks for."""

    text: str
    file: str | None = None  # None: standard output, standard error and every file that an output reads


@dataclass(frozen=True)
class Found:
    """What one rule read."""

    value: float | list[float]
    line: Line | None  # for a vector, its first row; None for the rule's `default`
    doubt: RunWarning | None = None  # its text does not yet name the output and the file


class Unreadable(Exception):
    """The file does not give the value beyond doubt."""

    def __init__(self, cause: str, line: Line | None = None, numbers: str = "", cure: str = "") -> None:
        super().__init__(cause)
        self.line = line
        self.numbers = numbers  # those that the line does hold, each with its field
        self.cure = cure  # a clause for the end of the message, after the file's name


class Absent(Unreadable):
    """The label or the row is not there at all, so a `default` may stand in for it."""
