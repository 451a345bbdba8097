"""An append-only file of JSON records, one a line, each with its format and a checksum."""

import fcntl
import json
import os
import re
import threading
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from rsdist.errors import RsdistError

FORMAT = 3  # of what is written; every earlier format is read
JOURNAL_FILE = "journal.jsonl"

JournalRecord = dict[str, Any]

# A line is {"crc":"1a2b3c4d", and then the rest of the object, whose bytes are what the checksum covers.
_OPENING = re.compile(rb'\{"crc":"([0-9a-f]{8})",')
_FORMAT_FIELD = re.compile(rb'"format":\s*(\d+)\s*[,}]')
_LONG_LINE = 1 << 14  # bytes
_DECODER = json.JSONDecoder()


def encode(record: JournalRecord) -> bytes:
    rest = json.dumps({"format": FORMAT, **record}, separators=(",", ":")).encode()[1:]
    return b'{"crc":"%08x",%b\n' % (zlib.crc32(rest), rest)


def decode(line: bytes) -> tuple[list[JournalRecord], bool]:
    """The intact records of a line, and whether the line is just as it was written."""
    line = line.rstrip(b"\r\n")
    opening = _OPENING.match(line)
    if opening and _has_checksum(line[opening.end() :], opening):
        return [_loads(line)], True
    records = []
    for opening in _OPENING.finditer(line):
        with suppress(ValueError, RecursionError):
            record, end = _DECODER.raw_decode(line.decode("latin-1"), opening.start())
            if _has_checksum(line[opening.end() : end], opening):
                records.append(record)
    return records, False


def _loads(line: bytes) -> Any:
    if len(line) > _LONG_LINE:
        from pydantic_core import from_json  # several times as fast on long vectors, but slow to import

        with suppress(ValueError):  # it refuses lone surrogates, which a simulator's stray bytes become
            return from_json(line)
    return json.loads(line)


def _has_checksum(rest: bytes, opening: re.Match[bytes]) -> bool:
    return zlib.crc32(rest) == int(opening[1], 16)


class JournalReader:
    """Each call of `read` goes on where the last one stopped. It needs no lock, and changes nothing."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.damaged_lines: list[int] = []
        self._offset = 0
        self._line_number = 0

    def read(self, *, writer_is_alive: bool) -> Iterator[JournalRecord]:
        """Yield the intact records. A last line with no newline is damage, unless a writer may still be writing it."""
        if not self.path.exists():
            return
        with open(self.path, "rb") as file:
            file.seek(self._offset)
            for line in file:
                records, is_whole = decode(line)
                self._check_format(line, records)
                if writer_is_alive and not line.endswith(b"\n"):
                    return
                self._offset += len(line)
                self._line_number += 1
                if not is_whole:
                    self.damaged_lines.append(self._line_number)
                yield from records

    def _check_format(self, line: bytes, records: list[JournalRecord]) -> None:
        formats = [record["format"] for record in records]
        # A later format may have another checksum, but it will name itself on the first line.
        if self._offset == 0 and not records and (named := _FORMAT_FIELD.search(line)):
            formats.append(int(named[1]))
        if formats and max(formats) > FORMAT:
            raise RsdistError(
                f"{self.path} has format {max(formats)}, and this release of rsdist reads up to format {FORMAT}; "
                "upgrade rsdist to open it"
            )


class JournalWriter:
    """Appends to a journal, for the process that holds the store's lock. Any thread may call `append`."""

    def __init__(self, path: Path) -> None:
        is_new = not path.exists()
        self._descriptor = os.open(path, os.O_RDWR | os.O_APPEND | os.O_CREAT, 0o666)
        self._lock = threading.Lock()
        if is_new:
            _sync_directory(path.parent)
            _sync_directory(path.parent.parent)

    def append(self, records: Iterable[JournalRecord]) -> None:
        """Return once the records are on disk. If they do not fit, the file is left as it was."""
        data = b"".join(map(encode, records))
        with self._lock:
            size = os.fstat(self._descriptor).st_size
            if size and os.pread(self._descriptor, 1, size - 1) != b"\n":
                data = b"\n" + data  # or our first record would fuse with a torn line
            try:
                unwritten = memoryview(data)
                while unwritten:
                    unwritten = unwritten[os.write(self._descriptor, unwritten) :]
            except OSError:
                with suppress(OSError):
                    os.ftruncate(self._descriptor, size)
                raise
        _sync(self._descriptor)  # outside the lock, so that a slow disk serves many appends with one wait

    def close(self) -> None:
        with self._lock:
            descriptor, self._descriptor = self._descriptor, -1
        os.close(descriptor)


def _sync(descriptor: int) -> None:
    if full_sync := getattr(fcntl, "F_FULLFSYNC", None):  # on macOS, fsync leaves the data in the drive's cache
        with suppress(OSError):  # some file systems cannot
            fcntl.fcntl(descriptor, full_sync)
            return
    os.fsync(descriptor)


def _sync_directory(path: Path) -> None:
    with suppress(OSError):  # some file systems cannot
        descriptor = os.open(path, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)
