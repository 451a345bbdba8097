"""An output file of any size, searched and read a piece at a time."""

import re
import sys
from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate
from typing import IO, NamedTuple, Protocol

from rsdist.layout.blocks import BlockCache
from rsdist.layout.lines import FILLER, Line, Lines
from rsdist.simulator.outputs.fields import NUMBER
from rsdist.text_files import without_colours

PIECE_BYTES = 1 << 18
OVERLAP = 1 << 14  # characters of its neighbours that a search of one piece also sees
MAX_LINE = 1 << 16
_DISK_BLOCK = 1024


class Position(NamedTuple):
    piece: int
    offset: int  # in the piece's text; may lie past its end


class Hit(NamedTuple):
    """A match of a pattern in a TextFile."""

    match: re.Match[str]
    piece: int
    origin: int  # where the piece starts in the text that was searched

    def position(self, index: int) -> Position:
        return Position(self.piece, index - self.origin)

    @property
    def start(self) -> Position:
        return self.position(self.match.start())

    @property
    def end(self) -> Position:
        return self.position(self.match.end())


class OutputText(Protocol):
    """What a rule is applied to: a TextFile, or a section of one."""

    blocks: BlockCache

    def hits(self, pattern: re.Pattern[str], *, backward: bool = False) -> Iterator[Hit]: ...

    def has_more_than(self, count: int, pattern: re.Pattern[str]) -> bool: ...

    def lines(self, position: Position | None = None) -> Lines: ...

    def lines_above(self, position: Position, count: int) -> list[Line]: ...

    def line_at(self, position: Position) -> Line: ...

    def last_line(self) -> Line | None: ...


class TextFile:
    """A simulator's output, which is searched and read in pieces so that its size does not matter.

    Bytes that are not UTF-8 become lone surrogates, every kind of line end becomes a newline, and colour codes are
    dropped. `ended_well` says that the simulator exited with 0. With `size`, only that many bytes are read.
    """

    def __init__(self, stream: IO[bytes], ended_well: bool = True, size: int = sys.maxsize) -> None:
        self._stream = stream
        self._ended_well = ended_well
        self.blocks = BlockCache()
        self._barren: dict[re.Pattern[str], set[int]] = {}  # the pieces without a match; rules often share a label
        self._offsets, self._first_lines = [0], [1]
        self._text = lru_cache(maxsize=4)(self._decode)
        while block := stream.read(min(PIECE_BYTES, size - self._offsets[-1])):
            if len(block) == PIECE_BYTES:
                block = block[: _end_of_piece(block)]
            self._offsets.append(self._offsets[-1] + len(block))
            self._first_lines.append(self._first_lines[-1] + _with_newlines(block).count(b"\n"))
            stream.seek(self._offsets[-1])
        self._count = len(self._offsets) - 1
        self.size = self._offsets[-1]
        self._counted = Position(0, 0), 1

    def hits(self, pattern: re.Pattern[str], *, backward: bool = False) -> Iterator[Hit]:
        pieces = range(self._count)
        barren = self._barren.setdefault(pattern, set())
        for piece in (each for each in (reversed(pieces) if backward else pieces) if each not in barren):
            before, own = self._text(piece - 1)[-OVERLAP:], self._text(piece)
            window = before + own + self._text(piece + 1)[:OVERLAP]
            matches = [m for m in pattern.finditer(window) if 0 <= m.start() - len(before) < len(own)]
            if not matches:
                barren.add(piece)
            for match in reversed(matches) if backward else matches:
                yield Hit(match, piece, len(before))

    def has_more_than(self, count: int, pattern: re.Pattern[str]) -> bool:
        """Whether the pattern has more matches than this. It is many times as fast as `hits`."""
        counts = (len(pattern.findall(self._text(piece))) for piece in range(self._count))
        return self.size > count and any(total > count for total in accumulate(counts))

    def last_line(self) -> Line | None:
        """The last line that is not blank."""
        for piece in reversed(range(self._count)):
            if content := self._text(piece).rstrip(FILLER):
                return next(self.lines(Position(piece, len(content) - 1)))
        return None

    def line_at(self, position: Position) -> Line:
        return next(self.lines(position), Line("", 0))

    def lines(self, position: Position | None = None) -> Lines:
        """The line that holds `position`, and those after it."""
        piece, offset = position or Position(0, 0)
        while offset > len(self._text(piece)) and piece < self._count:
            piece, offset = piece + 1, offset - len(self._text(piece))
        number = self._line_number(piece, offset)
        line_start = self._text(piece).rfind("\n", 0, offset)
        head = self._text(piece)[max(line_start, 0) : offset]
        _, newline, text = (head if line_start >= 0 else self._text(piece - 1) + head).rpartition("\n")
        has_start = (bool(newline) or piece <= 1) and len(text) <= MAX_LINE
        text = text[-MAX_LINE:]
        pieces = map(self._text, range(piece, self._count))
        return Lines(pieces, offset, Line(text, number, has_start=has_start), MAX_LINE, self._is_cut_off)

    def lines_above(self, position: Position, count: int) -> list[Line]:
        """At most `count` lines that come just before the one that holds `position`."""
        piece, offset = position
        text = self._text(piece)[max(offset - OVERLAP, 0) : offset]
        text = self._text(piece - 1)[-OVERLAP:] + text if offset <= OVERLAP else text
        number = self.line_at(position).number
        above = text.rsplit("\n", count + 1)[:-1][-count:]
        return [Line(each, number - len(above) + index) for index, each in enumerate(above)]

    def rest(self, position: Position, limit: int) -> str:
        """At most `limit` characters from `position` on."""
        text = self._text(position.piece)[position.offset :]
        for piece in range(position.piece + 1, self._count):
            if len(text) >= limit:
                break
            text += self._text(piece)
        return text[:limit]

    def _line_number(self, piece: int, offset: int) -> int:
        """Counted on from the last answer, or thousands of hits in a piece would each count from its top."""
        known, number = self._counted
        if known.piece != piece or known.offset > offset:
            known, number = Position(piece, 0), self._first_lines[piece]
        self._counted = Position(piece, offset), number + self._text(piece).count("\n", known.offset, offset)
        return self._counted[1]

    def _decode(self, piece: int) -> str:
        if not 0 <= piece < self._count:
            return ""
        self._stream.seek(self._offsets[piece])
        block = self._stream.read(self._offsets[piece + 1] - self._offsets[piece])
        text = _with_newlines(block).decode("utf-8-sig" if piece == 0 else "utf-8", "surrogateescape")
        return without_colours(text)

    def _is_cut_off(self) -> bool:
        """Whether a last line without a line end was cut. Many programs just leave it out, so this takes evidence."""
        tail = (self._text(self._count - 2) + self._text(self._count - 1))[-OVERLAP:]
        if not self._ended_well or self.size % _DISK_BLOCK == 0 or tail.endswith("\0\0"):
            return True
        *earlier, last = tail.split("\n")
        words, numbers = _skeleton(last)
        for other_words, other_numbers in map(_skeleton, reversed(earlier)):
            if numbers and len(other_numbers) >= len(numbers) and other_words[: len(numbers)] == words[:-1]:
                return _is_shorter(numbers[-1], other_numbers[len(numbers) - 1])
        return False


def _end_of_piece(block: bytes) -> int:
    """Where to cut a block without splitting a line end, letter or colour code: after a line, else after a word."""
    half = len(block) // 2
    return block.rfind(b"\n", half) + 1 or block.rfind(b" ", half) + 1 or max(len(block.rstrip(b"\r")), half)


def _with_newlines(block: bytes) -> bytes:
    if b"\r" not in block:
        return block
    return block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _skeleton(line: str) -> tuple[list[str], list[str]]:
    """The texts between a line's numbers, and the numbers."""
    return [words.strip() for words in NUMBER.split(line)], NUMBER.findall(line)


def _is_shorter(number: str, model: str) -> bool:
    """Whether `number` looks like the beginning of one in the format of `model`."""
    shape, model_shape = (re.sub(r"[-+\d]", "0", text.lstrip("+-0123456789")) for text in (number, model))
    has_every_digit = len(shape) > 12 and not model_shape.strip(".0")  # shortest round-trip output varies in length
    return len(shape) < len(model_shape) and model_shape.startswith(shape) and not has_every_digit
