"""Which column of an imported table holds what."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from rsdist.errors import StudyError
from rsdist.tables.run_export import EXPORT_COLUMNS, OWN_PREFIX, own_column
from rsdist.tables.table import Table


@dataclass(frozen=True)
class ExpectedColumns:
    """The parameters and outputs of a study, which a table of its runs has columns for."""

    parameters: Mapping[str, float | None]  # each with its value, if it is fixed
    outputs: Mapping[str, int | None]  # each with its number of entries: 0 for a number, None if runs may differ
    needed: frozenset[str]  # the outputs that the objective and the constraints use

    @property
    def names(self) -> list[str]:
        return [*self.parameters, *self.outputs]

    @property
    def headings(self) -> list[str]:
        """Names that tell the header from a title."""
        return [*self.names, *(f"{name}[{index}]" for name in self.outputs for index in (0, 1))]


@dataclass(frozen=True)
class RunColumns:
    """The indices of a table's columns, by what they hold."""

    numbers: dict[str, int]  # of parameters, and of outputs that are one number
    vectors: dict[str, list[int]]
    own: dict[str, int]  # rsdist's own, such as `failure`
    unused: list[str]  # the headings of all others


def find_columns(table: Table, expected: ExpectedColumns) -> RunColumns:
    """Raises StudyError if a column that every run needs is missing."""
    numbers = {name: index for name in expected.names if (index := _find(table, name, expected)) is not None}
    vectors = {name: found for name in expected.outputs if (found := _find_vector(table, name, expected))}
    free = [name for name, fixed in expected.parameters.items() if fixed is None]
    if missing := [name for name in (*free, *sorted(expected.needed)) if name not in numbers and name not in vectors]:
        raise StudyError(f"{table.path}: {_explain_missing(table, missing, expected)}")
    own = {}
    for name in (*EXPORT_COLUMNS, "failed", "status"):
        spellings = (OWN_PREFIX + name, own_column(name, expected.names))
        if found := [index for each in spellings if (index := table.find(each)) is not None]:
            own[name] = found[0]
    used = {*numbers.values(), *own.values(), *(index for vector in vectors.values() for index in vector)}
    return RunColumns(numbers, vectors, own, [name for j, name in enumerate(table.header) if name and j not in used])


def _find(table: Table, name: str, expected: ExpectedColumns) -> int | None:
    return None if _case_matters(name, expected) and name not in table.header else table.find(name)


def _case_matters(name: str, expected: ExpectedColumns) -> bool:
    """Whether the study has another name that differs only in letter case, as t and T do."""
    return any(other != name and other.casefold() == name.casefold() for other in expected.names)


def _find_vector(table: Table, name: str, expected: ExpectedColumns) -> list[int]:
    entries: dict[int, int] = {}
    pattern = re.compile(rf"{re.escape(name)} ?\[(\d{{1,9}})\]", 0 if _case_matters(name, expected) else re.IGNORECASE)
    for index, heading in enumerate(table.header):
        if (match := pattern.fullmatch(heading)) and entries.setdefault(int(match[1]), index) != index:
            raise StudyError(f"{table.path}: columns {entries[int(match[1])] + 1} and {index + 1} are both {heading}")
    size = expected.outputs[name]
    if not entries or size == 0:
        return []
    first = 1 if size and sorted(entries) == list(range(1, size + 1)) else 0  # as Fortran counts
    places = range(first, first + (size or len(entries)))
    if sorted(entries) != list(places):
        odd = min(set(places) ^ entries.keys())
        problem = f"a column {name}[{odd}] too many" if odd in entries else f"no column {name}[{odd}]"
        raise StudyError(f"{table.path}: has {problem}; the study expects {name}[0] to {name}[{places[-1]}]")
    return [entries[place] for place in places]


def _explain_missing(table: Table, missing: list[str], expected: ExpectedColumns) -> str:
    sizes = {name: expected.outputs.get(name) for name in missing}
    names = ", ".join(f"{name}[0] to {name}[{size - 1}]" if size else name for name, size in sizes.items())
    if not (headings := [each for each in table.header if each]):
        return f"has no header; add a line that names the columns {names}"
    listed = ", ".join(headings[:20]) + (", ..." if len(headings) > 20 else "")
    return f"has no column for {names}; its columns are {listed}. Name them as in the study, without units"
