"""The part of an output file that lies between two headings."""

from collections.abc import Iterator
from itertools import dropwhile, islice, takewhile
from re import Pattern

from rsdist.simulator.outputs.labels import label_hits
from rsdist.simulator.outputs.rules import Unreadable
from rsdist.simulator.outputs.text import Hit, Line, Position, TextFile


class Section:
    """The text from the last line with the first heading, up to the next line with the second or else to the end.

    A label is also found on the heading's own line, but line 1 is the one below it.
    """

    def __init__(self, file: TextFile, headings: tuple[str, ...]) -> None:
        self._file = file
        opening = next(label_hits(file, headings[0], backward=True), None)
        if opening is None:
            raise Unreadable(f'no section "{headings[0]}"')
        self._start = opening.start
        self._end: Position | None = None
        self._end_line = float("inf")
        if len(headings) > 1:
            heading = file.line_at(opening.start)
            below = (hit.start for hit in label_hits(file, headings[1]) if hit.start > opening.start)
            self._end = next((each for each in below if file.line_at(each).number > heading.number), None)
            if self._end is None:
                raise Unreadable(f'no "{headings[1]}" ends the section that starts here', heading)
            closing = file.line_at(self._end)
            self._end, self._end_line = Position(self._end.piece, self._end.offset - closing.start), closing.number

    def hits(self, pattern: Pattern[str], *, backward: bool = False) -> Iterator[Hit]:
        def is_inside(hit: Hit) -> bool:
            return self._start <= hit.start and (self._end is None or hit.start < self._end)

        hits = self._file.hits(pattern, backward=backward)
        return takewhile(is_inside, dropwhile(lambda hit: not is_inside(hit), hits))

    def lines(self, position: Position | None = None) -> Iterator[Line]:
        lines = self._file.lines(position) if position else islice(self._file.lines(self._start), 1, None)
        return takewhile(lambda line: line.number < self._end_line, lines)

    def line_at(self, position: Position) -> Line:
        return self._file.line_at(position)

    def last_line(self) -> Line | None:
        return max((line for line in self.lines() if line.text.strip()), key=lambda line: line.number, default=None)
