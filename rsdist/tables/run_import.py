"""A table of runs that were made elsewhere, sorted row by row into what the store takes and what it does not."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial
from typing import TYPE_CHECKING

from rsdist.errors import StudyError
from rsdist.simulator.outcome import Outcome, Outputs
from rsdist.tables.run_columns import Wanted, find_columns
from rsdist.tables.run_format import EXPRESSION_KIND, from_cell

if TYPE_CHECKING:
    from rsdist.tables.reader import Row, Table

Parameters = dict[str, float]

_IMPORTED_KIND = "imported"  # of a failure whose table does not give its kind
_RENAME = "if the column means something else, rename it"
_NO_FAILURE = re.compile(r"(?i)|0(?:[.,]0*)?|f|false|falsch|faux|n|no|none|null|nan|#?n/?a|-+|ok|success")
_BARE_YES = re.compile(r"(?i)1(?:[.,]0*)?|t|true|wahr|vrai|y|yes|x")
_GOOD_STATUS = re.compile(r"(?i)|ok|success(?:ful)?|succeeded|done|completed?|finished|converged|pass(?:ed)?|good")
_FAILURE_WORD = re.compile(r"(?i)(?:fail|err|crash|abort|diverg|timed?[ _]?out|killed|(?:un|not?[ _-]?)converg).*")
_NOT_FINITE = re.compile(r"(?i)[-+]?(?:nan|inf|infinity)|\*{2,}")


class Fate(StrEnum):
    """What becomes of a row. The store takes the first three."""

    NEW = "new"
    FAILED = "failed"
    OUT_OF_BOUNDS = "out of bounds"
    DUPLICATE = "duplicate"
    INCOMPLETE = "incomplete"
    UNREADABLE = "unreadable"


@dataclass(frozen=True)
class Entry:
    line: int
    fate: Fate
    why: str = ""
    result: tuple[Parameters, Outcome] | None = None  # only if the store takes it


class _Skipped(Exception):
    def __init__(self, fate: Fate, why: str) -> None:
        self.fate, self.why = fate, why


class RunTable:
    def __init__(self, table: "Table", wanted: Wanted) -> None:
        """Raises StudyError for what is wrong with the table as a whole."""
        self._table, self._wanted = table, wanted
        self._columns = find_columns(table, wanted)
        self.entries = [self._entry(row) for row in table.rows]

    @property
    def unused_columns(self) -> list[str]:
        return [name for index in self._columns.unused if (name := self._table.header[index])]

    @property
    def is_export(self) -> bool:
        return "failure_kind" in self._columns.own

    @property
    def assumed(self) -> Parameters:
        """The fixed parameters that have no column."""
        parameters = self._wanted.parameters.items()
        return {name: fixed for name, fixed in parameters if fixed is not None and name not in self._columns.numbers}

    def _entry(self, row: "Row") -> Entry:
        try:
            if row.problem:
                raise _Skipped(Fate.UNREADABLE, row.problem)
            if label := self._table.summaries.certain.get(row.line):
                raise _Skipped(Fate.UNREADABLE, f"{label} is not a run")
            parameters = {name: self._parameter(row, name) for name in self._wanted.parameters}
            outcome = self._with_circumstances(row, self._outcome(row))
        except _Skipped as skipped:
            return Entry(row.line, skipped.fate, skipped.why)
        fate = Fate.NEW if outcome.failure is None else Fate.FAILED
        return Entry(row.line, fate, outcome.failure or "", (parameters, outcome))

    def _parameter(self, row: "Row", name: str) -> float:
        index = self._columns.numbers.get(name)
        value = self._wanted.parameters[name] if index is None else self._number(row, index)
        if value is None:
            raise _Skipped(Fate.INCOMPLETE, f"no value for {name}")
        return value

    def _outcome(self, row: "Row") -> Outcome:
        kind = from_cell(self._own(row, "failure_kind"))
        if kind != EXPRESSION_KIND and (failure := self._declared_failure(row) or self._failed_output(row)):
            return Outcome({}, failure, kind or _IMPORTED_KIND)
        outputs: Outputs = {}
        for name in self._wanted.outputs:
            try:
                outputs[name] = self._output(row, name)
            except _Skipped:
                if name in self._wanted.needed:
                    raise
        return Outcome(outputs)

    def _declared_failure(self, row: "Row") -> str | None:
        """Such a row often holds a made-up value, such as 0 or 1e30, that must not pass for a result."""
        for column in ("failure", "failed"):
            if _BARE_YES.fullmatch(cell := self._own(row, column)):
                return "marked as failed"
            if _NO_FAILURE.fullmatch(cell):
                continue
            if self._own_number(row, column) is not None:  # perhaps a failure load
                raise _Skipped(Fate.UNREADABLE, f"{column} is {cell}, neither a reason nor 0 or 1; {_RENAME}")
            return from_cell(cell)
        if _FAILURE_WORD.fullmatch(status := self._own(row, "status")):
            return f"its status is {status}"
        if not _GOOD_STATUS.fullmatch(status):
            raise _Skipped(Fate.UNREADABLE, f"its status {status!r} is neither ok nor failed; {_RENAME}")
        exit_code = self._own_number(row, "exit_code")
        return None if exit_code in (None, *self._wanted.ok_exit_codes) else f"exit code {exit_code:g}"

    def _failed_output(self, row: "Row") -> str | None:
        for name in sorted(self._wanted.needed):
            scalar = [self._columns.numbers[name]] if name in self._columns.numbers else []
            for index in scalar + self._columns.vectors.get(name, []):
                if _NOT_FINITE.fullmatch(cell := row.cells[index]) or _FAILURE_WORD.fullmatch(cell):
                    return f"{self._table.header[index]} is {cell}"
        return None

    def _output(self, row: "Row", name: str) -> float | list[float]:
        size, index = self._wanted.outputs[name], self._columns.numbers.get(name)
        if index is not None and (value := self._number(row, index)) is not None:
            if size not in (None, 0, 1):
                raise _Skipped(Fate.INCOMPLETE, f"{name} needs {size} entries, in the columns {name}[0] and so on")
            return [value] if size else value
        indices = self._columns.vectors.get(name, [])
        values = [self._number(row, each) for each in indices]
        while size is None and values and values[-1] is None:  # this run's vector is shorter than another's
            values.pop()
        if not values or None in values:
            where = self._table.header[indices[values.index(None)]] if values else name
            raise _Skipped(Fate.INCOMPLETE, f"no value for {where}")
        return [value for value in values if value is not None]

    def _number(self, row: "Row", index: int) -> float | None:
        cell, heading = row.cells[index], self._table.header[index]
        try:
            return self._table.number(cell)
        except ValueError as error:
            if self._table.is_ambiguous(cell):  # then the other rows are in doubt too
                raise StudyError(f"{self._table.path}:{row.line}: {heading}: {error}, or give --decimal") from None
            raise _Skipped(Fate.UNREADABLE, f"{heading}: {error}") from None

    def _own(self, row: "Row", name: str) -> str:
        return row.cells[self._columns.own[name]] if name in self._columns.own else ""

    def _own_number(self, row: "Row", name: str) -> float | None:
        with suppress(ValueError):
            return self._table.number(self._own(row, name))
        return None

    def _with_circumstances(self, row: "Row", outcome: Outcome) -> Outcome:
        """No result depends on these, so a cell that is not as an export writes it is passed over."""
        number = partial(self._own_number, row)
        exit_code, tries = number("exit_code"), number("tries")
        return replace(
            outcome,
            started=number("started"),
            ended=number("ended"),
            worker=from_cell(self._own(row, "worker")) or None,
            exit_code=None if exit_code is None else int(exit_code),
            tries=int(tries or 1),
            timeout=number("timeout"),
        )


def sift(
    entries: list[Entry],
    stored: Callable[[Parameters], tuple[int, Outcome] | None],
    outside: Callable[[Parameters], str | None],
) -> Iterator[Entry]:
    """Mark the duplicates, and the rows for which `outside` has a reason. `stored` gives a point's run, if any."""
    seen: dict[tuple[float, ...], tuple[str, Outcome]] = {}
    for entry in entries:
        if entry.result is None:
            yield entry
            continue
        parameters, outcome = entry.result
        point = tuple(parameters.values())
        if point not in seen and (run := stored(parameters)):
            seen[point] = f"run {run[0]:04d}", run[1]
        where, earlier = seen.get(point, ("", None))
        if earlier is not None and not (earlier.failure is not None and outcome.failure is None):
            yield Entry(entry.line, Fate.DUPLICATE, f"the same point as {where}{_difference(earlier, outcome)}")
            continue
        seen[point] = f"line {entry.line}", outcome
        why = outside(parameters) if entry.fate is Fate.NEW else None
        yield replace(entry, fate=Fate.OUT_OF_BOUNDS, why=why) if why else entry


def _difference(earlier: Outcome, later: Outcome) -> str:
    if later.failure is not None and earlier.failure is None:
        return ", which did not fail and is kept"
    differing = [name for name, value in later.outputs.items() if earlier.outputs.get(name, value) != value]
    return f", whose {', '.join(differing)} differs and is kept" if differing else ""
