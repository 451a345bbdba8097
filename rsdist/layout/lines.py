"""Text that is read line by line, or many lines at a time."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

FILLER = " \t\n\f\v\x00\x1a"


@dataclass(frozen=True)
class Line:
    text: str
    number: int
    start: int = 0  # where in the text the reading was asked to begin
    has_start: bool = True  # False: the line is too long, and its beginning is left out
    has_end: bool = True  # False: it is too long, or the file was cut off in it

    @property
    def excerpt(self) -> str:
        """The part of it where the reading began, as a message may quote it."""
        return printable(self.text if self.start <= 120 else f"...{self.text[self.start - 120 :]}")


class Lines:
    """The lines of a text that comes in pieces, from `offset` in the first piece on.

    `begun` is the first line as far as that place. A line is cut `max_length` characters after the place where its
    reading began. `is_cut_off` is asked about a last line that has no line end.
    """

    def __init__(
        self,
        pieces: Iterator[str],
        offset: int = 0,
        begun: Line | None = None,
        max_length: int = sys.maxsize,
        is_cut_off: Callable[[], bool] = lambda: False,
    ) -> None:
        self._pieces, self._text, self._offset = pieces, next(pieces, ""), offset
        self._begun, self._max_length, self._is_cut_off = begun, max_length, is_cut_off
        self._is_inside_line = False  # the last line was too long, and its rest is still to be passed over
        self.number = begun.number if begun else 1  # of the next line
        self.stop = sys.maxsize  # the number of the first line that is not given

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Line:
        while self._is_inside_line and (part := self._part()):
            self._is_inside_line = not part.endswith("\n")
        text, has_start = (self._begun.text, self._begun.has_start) if self._begun else ("", True)
        start, self._begun = len(text), None
        while not text.endswith("\n") and len(text) - start <= self._max_length and (part := self._part()):
            text += part
        if not text or self.number >= self.stop:
            raise StopIteration
        self.number += 1
        has_end, text = text.endswith("\n"), text.removesuffix("\n")
        if len(text) - start > self._max_length:
            self._is_inside_line = not has_end
            return Line(text[: start + self._max_length], self.number - 1, start, has_start, has_end=False)
        return Line(text, self.number - 1, start, has_start, has_end or not self._is_cut_off())

    def peek(self, size: int, count: int) -> str:
        """The next whole lines, with their ends: at most `size` characters and `count` lines, and perhaps none."""
        if self._begun or self._is_inside_line:
            return ""
        if self._offset == len(self._text):
            self._text, self._offset = next(self._pieces, ""), 0
        text = self._text[self._offset : self._text.rfind("\n", self._offset, self._offset + size) + 1]
        count = max(min(count, self.stop - self.number), 0)
        if count < len(text) and count < text.count("\n"):
            return text[: len(text) - len(text.split("\n", count)[-1])]
        return text

    def advance(self, size: int, count: int) -> None:
        """Pass over what `peek` gave: `size` characters in `count` lines."""
        self._offset += size
        self.number += count

    def skip_to(self, number: int) -> None:
        while self.number < number:
            if text := self.peek(1 << 16, number - self.number):
                self.advance(len(text), text.count("\n"))
            elif next(self, None) is None:
                return

    def _part(self) -> str:
        """The text up to and with the next line end, or to the end of the piece. Empty once all is read."""
        while self._offset >= len(self._text):
            if (piece := next(self._pieces, None)) is None:
                return ""
            self._text, self._offset = piece, 0
        start, self._offset = self._offset, self._text.find("\n", self._offset) + 1 or len(self._text)
        return self._text[start : self._offset]


def printable(text: str, limit: int = 200) -> str:
    """A file's text as a message may quote it."""
    text = text.strip(FILLER)
    shown = "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text[:limit])
    return shown + "..." if len(text) > limit else shown
