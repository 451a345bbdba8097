"""The limit on a vector's rows, and the warnings about them, for all the ways to read one."""

import re
from collections.abc import Callable, Iterable

from rsdist.layout.lines import Line, printable
from rsdist.layout.row_shape import with_ignore_cure
from rsdist.simulator.outcome import RunWarning, WarningKind
from rsdist.simulator.outputs.rules import Absent, Found, OutputRule, Unreadable
from rsdist.simulator.outputs.text import OutputText

MAX_ROWS = 1_000_000
COUNTED_EXTRA_ROWS = 1000


def too_many(line: Line | None = None) -> Unreadable:
    return Unreadable(f"there are more than {MAX_ROWS:,} values", line)


def check_count(file: OutputText, pattern: re.Pattern[str]) -> None:
    """To count the places of `occurrence: all` is much quicker than to read them."""
    if file.has_more_than(MAX_ROWS, pattern):
        raise too_many()


def found_or_default(rule: OutputRule, read: Callable[[], Found], label: Callable[[], Line]) -> Found:
    """One part of `occurrence: all`. One that cannot be read fails them all, since the rest would shift."""
    try:
        return read()
    except Absent as error:
        may_be_cut_off = error.line is None or not error.line.has_end
        if rule.default is None or may_be_cut_off:
            raise Unreadable(str(error), error.line or label()) from None
        return Found([rule.default] * (rule.rows if isinstance(rule.rows, int) else 1), error.line)


def joined(parts: Iterable[Found]) -> Found:
    values: list[float] = []
    first = doubt = None
    for found in parts:
        values += found.value if isinstance(found.value, list) else [found.value]
        first, doubt = first or found.line, doubt or found.doubt
        if len(values) > MAX_ROWS:
            raise too_many(found.line)
    return Found(values, first, doubt)


def summary_row(line: Line, count: int = 1) -> RunWarning:
    """For the first of the last `count` rows."""
    cause = f'`rows: all` takes in "{printable(line.text, 60)}", line {line.number}'
    cure = "if that is a summary, leave it out with a slice such as [:-1]"
    if count > 1:
        cure = with_ignore_cure(f"if the summaries start there, take the slice [:-{count}]", line.text)
    return RunWarning(WarningKind.SUMMARY_ROW, f"{cause}; {cure}")


def more_rows(count: int, extra: int, line: int) -> RunWarning:
    """For a table that has `extra` rows past the `count` that was asked for, from this line on."""
    total = f"more than {count + COUNTED_EXTRA_ROWS}" if extra > COUNTED_EXTRA_ROWS else count + extra
    cause = f"the table goes on past `rows: {count}`, at line {line}, and has {total} rows"
    cure = (
        "If extra rows shift the values, let the command filter them out. "
        f"If the first {count} are the right ones, give `rows: all` and take the slice [:{count}]."
    )
    return RunWarning(WarningKind.MORE_ROWS, f"{cause}. {cure}")
