"""Which column of an imported table holds what."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from rsdist.errors import StudyError
from rsdist.method.settings import MAX_OBJECTIVES
from rsdist.parameter_values import ParameterValue, ParameterValues, without_index
from rsdist.tables.run_export import OWN_PREFIX, RESULT_COLUMNS, front_columns, own_column
from rsdist.tables.table import Table

_VERDICT_COLUMNS = (*RESULT_COLUMNS, *front_columns(MAX_OBJECTIVES), "failed", "status")


@dataclass(frozen=True)
class ExpectedColumns:
    """The parameters and outputs of a study, which a table of its runs has columns for."""

    parameters: Mapping[str, ParameterValue | None]  # each with its value, if it is fixed
    choices: Mapping[str, Sequence[str]]  # of the parameters that are text
    outputs: Mapping[str, int | None]  # each with its number of entries: 0 for a number, None if runs may differ
    needed: Mapping[str | None, set[str]]  # for each case, the outputs that the objective and the constraints use
    ok_exit_codes: Collection[int]
    cases: Mapping[str, Mapping[str, ParameterValue]]  # each with those of its values that the simulator is given
    place_columns: Sequence[str]  # those of rsdist's own that tell a point's simulations apart
    derived: Collection[str]  # the names of definitions and of the cases' values, which an export has columns for
    fidelities: Mapping[str, ParameterValues] = field(default_factory=dict)  # each with what the simulator is given

    @property
    def names(self) -> list[str]:
        return [*self.parameters, *self.outputs, *self.derived]


class RunColumns:
    """The indices of a table's columns, by what they hold. Raises StudyError if one that every run needs is missing.

    `numbers` has parameters and outputs that are one number, `vectors` the other outputs, and `own` the columns that
    rsdist gives a meaning, such as `failure`. `unused` has the headings of all others.
    """

    def __init__(self, table: Table, expected: ExpectedColumns) -> None:
        self._table, self._expected = table, expected
        self._spellings = Counter(name.casefold() for name in expected.names)
        findable = [name for name in expected.names if name in table.header or not self._case_matters(name)]
        self.numbers = {name: index for name in findable if (index := table.find(name)) is not None}
        self.vectors = {name: found for name in expected.outputs if (found := self._find_vector(name))}
        free = [name for name, fixed in expected.parameters.items() if fixed is None]
        needed = sorted(set().union(*expected.needed.values()))
        if missing := [name for name in (*free, *needed) if name not in self.numbers | self.vectors]:
            raise StudyError(f"{table.path}: {self._explain_missing(missing)}")
        self.own = {}
        for name in ("run", "fidelity", *expected.place_columns, *_VERDICT_COLUMNS):
            spellings = (OWN_PREFIX + name, own_column(name, expected.names))
            if found := [index for each in spellings if (index := table.find(each)) is not None]:
                self.own[name] = found[0]
        telling = {name for values in expected.cases.values() for name in values}
        if expected.cases and "case" not in self.own and not (telling and telling <= self.numbers.keys()):
            listed = ", ".join(list(expected.cases)[:20])
            raise StudyError(f"{table.path}: has no column `case`; add one that names each row's case: {listed}")
        if expected.fidelities and "fidelity" not in self.own:
            listed = ", ".join(expected.fidelities)
            raise StudyError(f"{table.path}: has no column `fidelity`; add one that names each row's: {listed}")
        used = {*self.numbers.values(), *self.own.values()}.union(*self.vectors.values())
        others = [name for index, name in enumerate(table.header) if name and index not in used]
        self.unused = [name for name in others if without_index(name) not in expected.derived]

    def _case_matters(self, name: str) -> bool:
        """Whether the study has another name that differs only in letter case, as t and T do."""
        return self._spellings[name.casefold()] > 1

    def _find_vector(self, name: str) -> list[int]:
        entries: dict[int, int] = {}
        path, size = self._table.path, self._expected.outputs[name]
        pattern = re.compile(rf"{re.escape(name)} ?\[(\d{{1,9}})\]", 0 if self._case_matters(name) else re.IGNORECASE)
        for index, heading in enumerate(self._table.header):
            if (match := pattern.fullmatch(heading)) and entries.setdefault(int(match[1]), index) != index:
                raise StudyError(f"{path}: columns {entries[int(match[1])] + 1} and {index + 1} are both {heading}")
        if not entries or size == 0:
            return []
        first = 1 if size and sorted(entries) == list(range(1, size + 1)) else 0  # as Fortran counts
        places = range(first, first + (size or len(entries)))
        if sorted(entries) != list(places):
            odd = min(set(places) ^ entries.keys())
            problem = f"a column {name}[{odd}] too many" if odd in entries else f"no column {name}[{odd}]"
            raise StudyError(f"{path}: has {problem}; the study expects {name}[0] to {name}[{places[-1]}]")
        return [entries[place] for place in places]

    def _explain_missing(self, missing: list[str]) -> str:
        sizes = {name: self._expected.outputs.get(name) for name in missing}
        names = ", ".join(f"{name}[0] to {name}[{size - 1}]" if size else name for name, size in sizes.items())
        if not (headings := [each for each in self._table.header if each]):
            return f"has no header; add a line that names the columns {names}"
        listed = ", ".join(headings[:20]) + (", ..." if len(headings) > 20 else "")
        return f"has no column for {names}; its columns are {listed}. Name them as in the study, without units"
