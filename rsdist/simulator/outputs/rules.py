"""What to read from a run's files, and what came of it."""

from dataclasses import dataclass
from typing import Literal

from rsdist.simulator.directory import STDOUT_FILE
from rsdist.simulator.outcome import RunWarning
from rsdist.simulator.outputs.text import Line


@dataclass(frozen=True)
class OutputRule:
    """The keys of one entry under `outputs`. With none, the last line must hold one number."""

    file: str = STDOUT_FILE
    after: str | None = None
    occurrence: int | None = None  # from 1, or from -1 for the last, which is also what None means
    line: int | None = None
    field: int | None = None
    columns: tuple[int, int] | None = None
    rows: int | Literal["all"] | None = None
    delimiter: str | None = None
    decimal: str = "."
    regex: str | None = None
    json: str | None = None

    @property
    def size(self) -> int | None:
        """The number of entries that it reads: 0 for a single number, None if that may differ between simulations."""
        return None if self.json is not None or self.rows == "all" else self.rows or 0


@dataclass(frozen=True)
class Marker:
    """Text that `fail_if` or `require` looks for."""

    text: str
    file: str | None = None  # None: standard output, standard error and every file that an output reads


@dataclass(frozen=True)
class Found:
    """What one rule read."""

    value: float | list[float]
    line: Line  # for a vector, its first row
    doubt: RunWarning | None = None  # its text does not yet name the output and the file


class Unreadable(Exception):
    """The file does not give the value beyond doubt."""

    def __init__(self, cause: str, line: Line | None = None, numbers: str = "") -> None:
        super().__init__(cause)
        self.line = line
        self.numbers = numbers  # those that the line does hold, each with its field
