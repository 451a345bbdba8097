"""Reading a file again and again while it is written, at the cost of only what is new."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_SMALL = 1 << 16  # bytes. Up to this size a file is read whole, since a status file is rewritten in place
_CHUNK = 1 << 22


class Chunk(NamedTuple):
    lines: bytes  # each is whole, and is given once
    rest: bytes  # the beginning of a line that has not ended yet; it comes again
    starts_file: bool


class GrowingFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._offset = 0
        self._seen = (0, 0, 0)  # the inode, size and time at the last look

    def news(self) -> Iterator[Chunk]:
        """What was written since the last look. A file that was replaced or cut short is read from its start."""
        # Opened anew each time, as only that makes NFS show what another machine has written.
        with suppress(OSError), open(self._path, "rb") as stream:
            status = os.fstat(stream.fileno())
            earlier, self._seen = self._seen, (status.st_ino, status.st_size, status.st_mtime_ns)
            if self._seen == earlier:
                return
            if status.st_size <= _SMALL or status.st_ino != earlier[0] or status.st_size <= earlier[1]:
                self._offset = 0
            while self._offset < status.st_size:
                stream.seek(self._offset)
                block = stream.read(wanted := min(_CHUNK, status.st_size - self._offset))
                end = max(block.rfind(b"\n"), block.rfind(b"\r")) + 1  # a progress bar ends its lines with \r
                yield Chunk(block[:end], block[end:], self._offset == 0)
                # A line that has no end in sight is passed over, but for a part in which a text may have begun.
                self._offset += end if len(block) - end < _SMALL else len(block) - _SMALL // 2
                if len(block) < _CHUNK or wanted < _CHUNK:
                    return
