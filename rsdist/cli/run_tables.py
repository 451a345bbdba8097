"""What `rsdist import` makes of a table, for one study."""

from dataclasses import replace
from pathlib import Path

from rsdist.controller.evaluations import Evaluations
from rsdist.controller.status import counted
from rsdist.errors import StudyError
from rsdist.report.text import number, point
from rsdist.simulator.outcome import Outcome
from rsdist.simulator.outputs.rules import OutputRule
from rsdist.study.model import Study
from rsdist.tables.reader import read_table
from rsdist.tables.run_columns import Wanted
from rsdist.tables.run_import import Entry, Fate, Parameters, RunTable, sift

_MEANINGS = {
    Fate.NEW: "stored",
    Fate.FAILED: "stored, and the search steers round them",
    Fate.OUT_OF_BOUNDS: "stored, but never the best",
    Fate.DUPLICATE: "skipped",
    Fate.INCOMPLETE: "skipped",
    Fate.UNREADABLE: "skipped",
}
_EXPLAINED_ROWS = 10  # of each fate; the others are given by line alone


def read_runs(study: Study, file: Path, decimal: str | None) -> RunTable:
    """Raises StudyError unless a row can be used."""
    outputs = study.simulator.outputs
    wanted = Wanted(
        parameters={each.name: each.start if each.fixed else None for each in study.parameters},
        outputs={name: _size(rule) for name, rule in outputs.items()},
        needed=frozenset(study.goal.names & outputs.keys()),
        ok_exit_codes=study.simulator.ok_exit_codes,
    )
    table = RunTable(read_table(file, wanted.headings, decimal), wanted)
    if table.entries and not any(entry.result for entry in table.entries):
        raise StudyError("\n".join([f"{file}: no row can be imported", *_by_fate(table.entries)]))
    return table


def _size(rule: OutputRule) -> int | None:
    return None if rule.json is not None or rule.rows == "all" else rule.rows or 0


def sifted(study: Study, table: RunTable, evaluations: Evaluations) -> list[Entry]:
    def stored(parameters: Parameters) -> tuple[int, Outcome] | None:
        found = evaluations.at(tuple(parameters[name] for name in study.names))
        return None if found is None else (found.run.number, found.run.outcome)

    return [_judged(study, each) for each in sift(table.entries, stored, lambda point: _outside(study, point))]


def refuse_to_replace_runs(study: Study, file: Path, evaluations: Evaluations) -> None:
    """`export` typed for `import` must not cost the user a table of their own runs. An earlier export may go."""
    if not file.is_file():
        return
    for decimal in (None, ".", ","):  # the first with which it can be read
        try:
            table = read_runs(study, file, decimal)
        except StudyError:
            continue
        if not table.is_export and any(entry.result for entry in sifted(study, table, evaluations)):
            raise StudyError(f"{file}: has runs that are not in the store; `rsdist import` it, or choose another name")
        return


def _outside(study: Study, parameters: Parameters) -> str | None:
    for each in study.parameters:
        value = parameters[each.name]
        if not each.low <= value <= each.high:
            side, bound = ("below its min", each.low) if value < each.low else ("above its max", each.high)
            return f"{each.name} = {value!r} is {'not its fixed value' if each.fixed else side} of {number(bound, 15)}"
    return None


def _judged(study: Study, entry: Entry) -> Entry:
    """A run for which an expression is undefined counts as failed, as it would had it been simulated here."""
    if entry.result is None or entry.fate is Fate.FAILED:
        return entry
    failure = study.assess(entry.result[0], entry.result[1].outputs).failure
    return entry if failure is None else replace(entry, fate=Fate.FAILED, why=failure)


def account(file: Path, table: RunTable, entries: list[Entry], *, dry_run: bool) -> list[str]:
    taken = sum(entry.result is not None for entry in entries)
    lines = [f"{'Would import' if dry_run else 'Imported'} {taken} of {counted(len(entries), 'row')} from {file}"]
    lines += _by_fate(entries)
    if table.assumed:
        lines.append(f"Without a column, so taken from the study: {point(table.assumed)}")
    if table.unused_columns:
        lines.append(f"Columns that were not used: {', '.join(table.unused_columns)}")
    return lines


def _by_fate(entries: list[Entry]) -> list[str]:
    lines = []
    for fate, meaning in _MEANINGS.items():
        own = [entry for entry in entries if entry.fate is fate]
        lines += [f"  {len(own)} {fate}: {meaning}"] if own else []
        if fate is not Fate.NEW:
            own.sort(key=lambda entry: not entry.why.endswith("is kept"))  # duplicates that disagree come first
            lines += [f"      line {entry.line}: {entry.why}" for entry in own[:_EXPLAINED_ROWS]]
            if rest := own[_EXPLAINED_ROWS:]:
                lines.append(f"      and lines {_ranges(sorted(entry.line for entry in rest))}")
    return lines


def _ranges(numbers: list[int]) -> str:
    spans: list[list[int]] = []
    for each in numbers:
        if spans and spans[-1][1] == each - 1:
            spans[-1][1] = each
        else:
            spans.append([each, each])
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in spans)
