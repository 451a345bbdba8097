"""Which column of an imported table holds what."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from rsdist.errors import StudyError
from rsdist.tables.run_format import OWN_PREFIX, own_column

if TYPE_CHECKING:
    from rsdist.tables.reader import Table

_READ = ("failure", "failed", "status", "failure_kind", "started", "ended", "worker", "exit_code", "tries", "timeout")
_DERIVED = ("run", "objective", "feasible")  # an export has them, and the store works them out again


@dataclass(frozen=True)
class Wanted:
    """What a study needs to know of a run."""

    parameters: Mapping[str, float | None]  # each with its value, if it is fixed
    outputs: Mapping[str, int | None]  # each with its number of entries: 0 for a number, None if runs may differ
    needed: frozenset[str]  # the outputs that the objective and the constraints use
    ok_exit_codes: tuple[int, ...]

    @property
    def names(self) -> list[str]:
        return [*self.parameters, *self.outputs]

    @property
    def headings(self) -> list[str]:
        """By which the header is told from a title."""
        return [*self.names, *(f"{name}[{index}]" for name in self.outputs for index in (0, 1))]


@dataclass(frozen=True)
class Columns:
    numbers: dict[str, int]  # of parameters, and of outputs that are one number
    vectors: dict[str, list[int]]
    own: dict[str, int]
    unused: list[int]


def find_columns(table: "Table", wanted: Wanted) -> Columns:
    """Raises StudyError if a column that every run needs is missing."""
    numbers = {name: index for name in wanted.names if (index := _find(table, name, wanted)) is not None}
    vectors = {name: found for name in wanted.outputs if (found := _find_vector(table, name, wanted))}
    free = [name for name, fixed in wanted.parameters.items() if fixed is None]
    if missing := [name for name in (*free, *sorted(wanted.needed)) if name not in numbers and name not in vectors]:
        raise StudyError(f"{table.path}: {_explain_missing(table, missing, wanted)}")
    own = {}
    for name in (*_READ, *_DERIVED):
        spellings = (OWN_PREFIX + name, own_column(name, wanted.names))
        if found := [index for each in spellings if (index := table.find(each)) is not None]:
            own[name] = found[0]
    used = {*numbers.values(), *own.values(), *(index for vector in vectors.values() for index in vector)}
    return Columns(numbers, vectors, own, [index for index in range(len(table.header)) if index not in used])


def _find(table: "Table", name: str, wanted: Wanted) -> int | None:
    return None if _case_matters(name, wanted) and name not in table.header else table.find(name)


def _case_matters(name: str, wanted: Wanted) -> bool:
    """As in a study with both t and T."""
    return any(other != name and other.casefold() == name.casefold() for other in wanted.names)


def _find_vector(table: "Table", name: str, wanted: Wanted) -> list[int]:
    entries: dict[int, int] = {}
    pattern = re.compile(rf"{re.escape(name)} ?\[(\d{{1,9}})\]", 0 if _case_matters(name, wanted) else re.IGNORECASE)
    for index, heading in enumerate(table.header):
        if (match := pattern.fullmatch(heading)) and entries.setdefault(int(match[1]), index) != index:
            raise StudyError(f"{table.path}: columns {entries[int(match[1])] + 1} and {index + 1} are both {heading}")
    size = wanted.outputs[name]
    if not entries or size == 0:
        return []
    first = 1 if size and sorted(entries) == list(range(1, size + 1)) else 0  # as Fortran counts
    places = range(first, first + (size or len(entries)))
    if sorted(entries) != list(places):
        odd = min(set(places) ^ entries.keys())
        problem = f"a column {name}[{odd}] too many" if odd in entries else f"no column {name}[{odd}]"
        raise StudyError(f"{table.path}: has {problem}; the study expects {name}[0] to {name}[{places[-1]}]")
    return [entries[place] for place in places]


def _explain_missing(table: "Table", missing: list[str], wanted: Wanted) -> str:
    sizes = {name: wanted.outputs.get(name) for name in missing}
    names = ", ".join(f"{name}[0] to {name}[{size - 1}]" if size else name for name, size in sizes.items())
    if not (headings := [each for each in table.header if each]):
        return f"has no header; add a line that names the columns {names}"
    listed = ", ".join(headings[:20]) + (", ..." if len(headings) > 20 else "")
    return f"has no column for {names}; its columns are {listed}. Name them as in the study, without units"
