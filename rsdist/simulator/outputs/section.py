"""The part of an output file that lies between two headings."""

import sys
from collections.abc import Iterator
from itertools import dropwhile, islice, takewhile
from re import Pattern

from rsdist.layout.lines import Line, Lines
from rsdist.simulator.outputs.labels import label_hits
from rsdist.simulator.outputs.rules import Unreadable
from rsdist.simulator.outputs.text import Hit, Position, TextFile


class Section:
    """The text from the last line with the first heading, up to the next line with the second or else to the end.

    A label is also found on the heading's own line, but line 1 is the one below it.
    """

    def __init__(self, file: TextFile, headings: tuple[str, ...]) -> None:
        self._file, self.blocks = file, file.blocks
        opening = next(label_hits(file, headings[0], backward=True), None)
        if opening is None:
            raise Unreadable(f'no section "{headings[0]}"')
        self._start = opening.start
        self._end: Position | None = None
        self._end_line = sys.maxsize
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

    def has_more_than(self, count: int, pattern: Pattern[str]) -> bool:
        return self._file.has_more_than(count, pattern) and any(islice(self.hits(pattern), count, None))

    def lines(self, position: Position | None = None) -> Lines:
        lines = self._file.lines(position or self._start)
        lines.skip_to(lines.number + (position is None))
        lines.stop = self._end_line
        return lines

    def lines_above(self, position: Position, count: int) -> list[Line]:
        heading = self._file.line_at(self._start)
        return [line for line in self._file.lines_above(position, count) if line.number > heading.number]

    def line_at(self, position: Position) -> Line:
        return self._file.line_at(position)

    def last_line(self) -> Line | None:
        return max((line for line in self.lines() if line.text.strip()), key=lambda line: line.number, default=None)
