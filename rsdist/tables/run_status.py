"""What becomes of each row of an imported table, and the account of it that the user gets."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from rsdist.parameter_values import ParameterValue, ParameterValues
from rsdist.simulator.outcome import Outcome

_EXPLAINED_ROWS = 10  # of each status; the others are listed by line number alone


class RowStatus(StrEnum):
    NEW = "new"
    FAILED = "failed"
    OUT_OF_BOUNDS = "out of bounds"
    DUPLICATE = "duplicate"
    INCOMPLETE = "incomplete"
    UNREADABLE = "unreadable"


_STORED_AS = {  # rows of any other status are skipped
    RowStatus.NEW: "stored",
    RowStatus.FAILED: "stored, and the search steers round them",
    RowStatus.OUT_OF_BOUNDS: "stored, but never the best",
}


class ImportedRun(NamedTuple):
    parameters: Mapping[str, ParameterValue]
    outcome: Outcome
    case: str | None = None
    replicate: int = 1
    seed: int | None = None
    row_values: ParameterValues | None = None  # it is taken to have been made with the catalogues as they are now
    fidelity: str | None = None
    fidelity_values: ParameterValues | None = None


@dataclass(frozen=True)
class ImportedRow:
    line: int
    status: RowStatus
    reason: str = ""
    run: ImportedRun | None = None  # None if the row is skipped
    disagrees: bool = False  # it repeats a point, with another result than the one that is kept


def mark_duplicates(
    rows: Iterable[ImportedRow], stored: Callable[[ImportedRun], tuple[int, Outcome] | None]
) -> Iterator[ImportedRow]:
    """Skip each row whose point has already run in its case and replicate, unless it succeeded where that run failed.

    `stored` gives the number and the outcome of that stored run, if there is one.
    """
    seen: dict[tuple[object, ...], tuple[str, Outcome]] = {}
    for row in rows:
        if row.run is None:
            yield row
            continue
        outcome, point = (
            row.run.outcome,
            (*row.run.parameters.values(), row.run.case, row.run.replicate, row.run.fidelity),
        )
        if point not in seen and (found := stored(row.run)):
            seen[point] = f"run {found[0]:04d}", found[1]
        where, earlier = seen.get(point, ("", None))
        if earlier is None or (earlier.failure is not None and outcome.failure is None):
            seen[point] = f"line {row.line}", outcome
            yield row
        else:
            difference = _difference(earlier, outcome)
            reason = f"the same point as {where}{difference}"
            yield ImportedRow(row.line, RowStatus.DUPLICATE, reason, disagrees=bool(difference))


def list_by_status(rows: list[ImportedRow]) -> list[str]:
    """Lines that count the rows of each status, and say why a row is not simply new."""
    lines = []
    for status in RowStatus:
        group = sorted((row for row in rows if row.status is status), key=lambda row: not row.disagrees)
        if group:
            lines.append(f"  {len(group)} {status}: {_STORED_AS.get(status, 'skipped')}")
        if status is not RowStatus.NEW:
            lines += [f"      line {row.line}: {row.reason}" for row in group[:_EXPLAINED_ROWS]]
            if rest := group[_EXPLAINED_ROWS:]:
                lines.append(f"      and lines {_ranges({row.line for row in rest})}")
    return lines


def _difference(earlier: Outcome, later: Outcome) -> str:
    if later.failure is not None and earlier.failure is None:
        return ", which did not fail and is kept"
    differing = [name for name, value in later.outputs.items() if earlier.outputs.get(name, value) != value]
    return f", whose {', '.join(differing)} differs and is kept" if differing else ""


def _ranges(numbers: set[int]) -> str:
    """The numbers as text, with consecutive ones joined, as in "3, 7-12"."""
    firsts = sorted(each for each in numbers if each - 1 not in numbers)
    lasts = sorted(each for each in numbers if each + 1 not in numbers)
    return ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True))
