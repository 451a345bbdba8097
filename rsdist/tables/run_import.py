"""Runs read from a user's table, or from an export."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rsdist.errors import StudyError, did_you_mean
from rsdist.layout.keys import TableKeys
from rsdist.layout.layout import folded
from rsdist.parameter_values import ParameterValue, ParameterValues
from rsdist.simulator.outcome import FailureKind, Outcome, Outputs
from rsdist.tables.cells import NOT_FINITE, AmbiguousNumber
from rsdist.tables.reader import read_table
from rsdist.tables.run_columns import ExpectedColumns, RunColumns
from rsdist.tables.run_export import unescape
from rsdist.tables.run_status import ImportedRow, ImportedRun, RowStatus, list_by_status
from rsdist.tables.table import Row

_RENAME_CURE = "if the column means something else, rename it"
_NO_FAILURE = re.compile(r"(?i)|0(?:[.,]0*)?|f|false|falsch|faux|n|no|none|null|nan|#?n/?a|-+|ok|success")
_BARE_YES = re.compile(r"(?i)1(?:[.,]0*)?|t|true|wahr|vrai|y|yes|x")
_GOOD_STATUS = re.compile(r"(?i)|ok|success(?:ful)?|succeeded|done|completed?|finished|converged|pass(?:ed)?|good")
_FAILURE_WORD = re.compile(r"(?i)(?:fail|err|crash|abort|diverg|timed?[ _]?out|killed|(?:un|not?[ _-]?)converg).*")


class _Skipped(Exception):
    """A row cannot be imported. The arguments are its RowStatus and the reason."""


class RunTable:
    """A table of runs that were made elsewhere, read row by row.

    Each of `rows` is a run, good or failed, or says why it is skipped. A row that cannot be read beyond doubt is always
    skipped. What is wrong with the table as a whole, or with every row, raises StudyError.
    `assumed_parameters` are the fixed parameters that have no column.
    """

    def __init__(self, path: Path, expected: ExpectedColumns, keys: TableKeys) -> None:
        self._expected = expected
        first_entries = [f"{name}[{index}]" for name in expected.outputs for index in (0, 1)]
        self._table = read_table(path, [*expected.names, *first_entries, *expected.place_columns], keys)
        self.warnings = self._table.warnings
        self._columns = RunColumns(self._table, expected)
        self.unused_columns = self._columns.unused
        self.is_export = "failure_kind" in self._columns.own
        fixed = {name: value for name, value in expected.parameters.items() if value is not None}
        self.assumed_parameters = {name: value for name, value in fixed.items() if name not in self._columns.numbers}
        self.rows = [self._read_row(row) for row in self._table.rows]
        if self.rows and not any(row.run for row in self.rows):
            raise StudyError("\n".join([f"{path}: no row can be imported", *list_by_status(self.rows)]))

    def _read_row(self, row: Row) -> ImportedRow:
        try:
            if row.problem:
                raise _Skipped(RowStatus.UNREADABLE, row.problem)
            if label := self._summary_label(row):
                raise _Skipped(RowStatus.UNREADABLE, f"{label} is not a run")
            parameters = {name: self._parameter(row, name) for name in self._expected.parameters}
            place = (
                self._case(row),
                self._whole(row, "replicate") or 1,
                self._whole(row, "seed"),
                None,
                *self._fidelity(row),
            )
            kind = unescape(self._own(row, "failure_kind"))
            has_own_outputs = kind == FailureKind.EXPRESSION  # each study judges such a run anew
            if not has_own_outputs and (failure := self._declared_failure(row) or self._failed_output(row, place[0])):
                outcome = Outcome(failure=failure, kind=kind or FailureKind.IMPORTED, **self._details(row))
                return ImportedRow(row.line, RowStatus.FAILED, failure, ImportedRun(parameters, outcome, *place))
            run = ImportedRun(parameters, Outcome(self._outputs(row, place[0]), **self._details(row)), *place)
            return ImportedRow(row.line, RowStatus.NEW, run=run)
        except _Skipped as skipped:
            return ImportedRow(row.line, *skipped.args)

    def _parameter(self, row: Row, name: str) -> ParameterValue:
        index = self._columns.numbers.get(name)
        if index is not None and name in self._expected.choices:
            return self._choice(name, unescape(row.cells[index]))
        value = self._expected.parameters[name] if index is None else self._number(row, index)
        if value is None:
            raise _Skipped(RowStatus.INCOMPLETE, f"no value for {name}")
        return value

    def _choice(self, name: str, cell: str) -> str:
        """The choice that a cell names: by its exact text or else, if that leaves one, in another letter case."""
        choices = self._expected.choices[name]
        found = [cell] if cell in choices else [each for each in choices if folded(each) == folded(cell)]
        if not cell:
            raise _Skipped(RowStatus.INCOMPLETE, f"no value for {name}")
        if len(found) != 1:
            cure = did_you_mean(cell, choices) or "; add it to them to use this run"
            raise _Skipped(RowStatus.UNREADABLE, f"{name} = {cell[:60]} is none of its choices{cure}")
        return found[0]

    def _summary_label(self, row: Row) -> str | None:
        """A choice may be named mean or max."""
        label, columns = self._table.summaries.certain.get(row.line), self._columns.numbers
        chosen = (
            row.cells[columns[name]] for name, own in self._expected.choices.items() if name in columns and label in own
        )
        return None if label is None or label in chosen else label

    def _case(self, row: Row) -> str | None:
        """The case that the row names, or else the one whose values it has. The two must agree."""
        cases = self._expected.cases
        if not cases:
            return None
        if "case" not in self._columns.own:
            matching = [name for name, values in cases.items() if not self._other_value(row, values)]
            if not matching:
                raise _Skipped(RowStatus.UNREADABLE, "no case has its values")
            if len(matching) > 1:
                raise _Skipped(RowStatus.UNREADABLE, "its values are those of several cases; add a column `case`")
            return matching[0]
        name = unescape(self._own(row, "case"))
        if name not in cases:
            raise _Skipped(RowStatus.UNREADABLE, f"the study has no case {name!r}{did_you_mean(name, cases)}")
        if other := self._other_value(row, cases[name]):
            raise _Skipped(RowStatus.UNREADABLE, f"{other}, but case {name} has another value in the study")
        return name

    def _fidelity(self, row: Row) -> tuple[str | None, ParameterValues | None]:
        """Its name and its values. A coarse run must never be taken for one that counts."""
        name, fidelities = unescape(self._own(row, "fidelity")), self._expected.fidelities
        if not fidelities and not (name and self.is_export):
            return None, None
        if name not in fidelities:
            raise _Skipped(RowStatus.UNREADABLE, f"the study has no fidelity {name!r}{did_you_mean(name, fidelities)}")
        if other := self._other_value(row, fidelities[name]):
            raise _Skipped(RowStatus.UNREADABLE, f"{other}, but fidelity {name} has another value in the study")
        return name, fidelities[name]

    def _other_value(self, row: Row, values: Mapping[str, ParameterValue]) -> str | None:
        """The first cell that contradicts one of these values, in words."""
        for name, value in values.items():
            if (index := self._columns.numbers.get(name)) is not None:
                found = unescape(row.cells[index]) if isinstance(value, str) else self._number(row, index)
                if found != value:
                    return f"{name} is {row.cells[index] or 'empty'}"
        return None

    def _whole(self, row: Row, name: str) -> int | None:
        cell = self._own(row, name)
        if cell and not re.fullmatch(r"0*[1-9]\d{0,17}(?:\.0)?", cell):
            raise _Skipped(RowStatus.UNREADABLE, f"{name} is {cell}, and must be a whole number from 1")
        return int(cell.removesuffix(".0")) if cell else None

    def _outputs(self, row: Row, case: str | None) -> Outputs:
        outputs = {}
        for name in self._expected.outputs:
            try:
                outputs[name] = self._output(row, name)
            except _Skipped:
                if name in self._expected.needed[case]:
                    raise
        return outputs

    def _declared_failure(self, row: Row) -> str | None:
        """The failure that a column reports. The outputs are then often made up, as 0 or 1e30, and are no result."""
        for column in ("failure", "failed"):
            if _BARE_YES.fullmatch(cell := self._own(row, column)):
                return "marked as failed"
            if _NO_FAILURE.fullmatch(cell):
                continue
            if self._own_number(row, column) is not None:  # perhaps a failure load
                raise _Skipped(RowStatus.UNREADABLE, f"{column} is {cell}, neither a reason nor 0 or 1; {_RENAME_CURE}")
            return unescape(cell)
        if _FAILURE_WORD.fullmatch(status := self._own(row, "status")):
            return f"its status is {status}"
        if not _GOOD_STATUS.fullmatch(status):
            raise _Skipped(RowStatus.UNREADABLE, f"its status {status!r} is neither ok nor failed; {_RENAME_CURE}")
        exit_code = self._own_number(row, "exit_code")
        return None if exit_code in (None, *self._expected.ok_exit_codes) else f"exit code {exit_code:g}"

    def _failed_output(self, row: Row, case: str | None) -> str | None:
        for name in sorted(self._expected.needed[case]):
            scalar = [self._columns.numbers[name]] if name in self._columns.numbers else []
            for index in scalar + self._columns.vectors.get(name, []):
                if NOT_FINITE.fullmatch(cell := row.cells[index]) or _FAILURE_WORD.fullmatch(cell):
                    return f"{self._table.header[index]} is {cell}"
        return None

    def _output(self, row: Row, name: str) -> float | list[float]:
        size, index = self._expected.outputs[name], self._columns.numbers.get(name)
        if index is not None and (value := self._number(row, index)) is not None:
            if size not in (None, 0, 1):
                raise _Skipped(RowStatus.INCOMPLETE, f"{name} needs {size} entries, in the columns {name}[0] and so on")
            return [value] if size else value
        indices = self._columns.vectors.get(name, [])
        values = [self._number(row, each) for each in indices]
        while size is None and values and values[-1] is None:  # this run's vector is shorter than another's
            values.pop()
        if not values or None in values:
            where = self._table.header[indices[values.index(None)]] if values else name
            raise _Skipped(RowStatus.INCOMPLETE, f"no value for {where}")
        return [value for value in values if value is not None]

    def _number(self, row: Row, index: int) -> float | None:
        cell, heading = row.cells[index], self._table.header[index]
        try:
            return self._table.number(cell)
        except AmbiguousNumber as error:  # then the other rows are in doubt too
            raise StudyError(f"{self._table.path}:{row.line}: {heading}: {error}") from None
        except ValueError as error:
            raise _Skipped(RowStatus.UNREADABLE, f"{heading}: {error}") from None

    def _own(self, row: Row, name: str) -> str:
        return row.cells[self._columns.own[name]] if name in self._columns.own else ""

    def _own_number(self, row: Row, name: str) -> float | None:
        return self._table.number_or_none(self._own(row, name))

    def _details(self, row: Row) -> dict[str, Any]:
        """No result depends on these, so a cell that is not as an export writes it is passed over."""
        exit_code = self._own_number(row, "exit_code")
        return {name: self._own_number(row, name) for name in ("started", "ended", "timeout")} | {
            "worker": unescape(self._own(row, "worker")) or None,
            "exit_code": None if exit_code is None else int(exit_code),
            "tries": int(self._own_number(row, "tries") or 1),
        }
