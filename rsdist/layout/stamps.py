"""The time stamps of a table's rows, which may each be spread over several cells."""

from collections.abc import Sequence

from rsdist.layout.body import Body
from rsdist.layout.keys import TableKind
from rsdist.timestamps import ISO, stamp_finder

_MOST_CELLS = 6  # of one stamp: year, month, day, hour, minute, second


def stamp_texts(body: Body, columns: Sequence[int], pattern: str) -> list[str]:
    """Each row's stamp. It is in `columns`, and goes on into the cells after them if `pattern` does."""
    layout, delimiter = body.layout, body.layout.dialect.delimiter
    # A user may add up a column of dates and one of times, so `time: true` joins them only in a printed line.
    may_go_on = len(columns) == 1 and (pattern != ISO or (layout.kind is TableKind.PRINTED and not delimiter))
    first = body.blocks[0].row(0) if body.blocks else [""] * layout.width
    longest = range(columns[0], min(columns[0] + _MOST_CELLS, layout.width))
    choices = [longest[:count] for count in range(len(longest), 1, -1)] if may_go_on else []
    for chosen in (*choices, columns):
        for between in (" ", delimiter or " "):
            if all(first[j] for j in chosen) and stamp_finder(pattern).fullmatch(
                _joined([first[j] for j in chosen], between)
            ):
                return [_joined(cells, between) for cells in zip(*map(body.cells, chosen), strict=True)]
    return [_joined(cells, " ") for cells in zip(*map(body.cells, columns), strict=True)]


def _joined(cells: Sequence[str], between: str) -> str:
    if len(cells) == 1 or not all(cells):
        return cells[0] if len(cells) == 1 else ""
    return between.join([cells[0].removesuffix("T00:00:00"), *cells[1:]])  # as a workbook has a date
