"""The limit on a vector's rows, and the warnings about them, for all the ways to read one."""

import re

from rsdist.layout.lines import Line, printable
from rsdist.layout.row_shape import with_ignore_cure
from rsdist.simulator.outcome import RunWarning, WarningKind
from rsdist.simulator.outputs.rules import Unreadable
from rsdist.simulator.outputs.text import OutputText
from rsdist.summary_labels import summary_label

MAX_ROWS = 1_000_000
COUNTED_EXTRA_ROWS = 1000


def too_many(line: Line | None = None) -> Unreadable:
    return Unreadable(f"there are more than {MAX_ROWS:,} values", line)


def check_count(file: OutputText, pattern: re.Pattern[str]) -> None:
    """To count the places of `occurrence: all` is much quicker than to read them."""
    if file.has_more_than(MAX_ROWS, pattern):
        raise too_many()


def is_summary(first_cell: str) -> bool:
    label = summary_label(first_cell)
    return label is not None and label.is_whole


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
