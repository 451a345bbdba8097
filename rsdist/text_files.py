"""Finding and decoding users' text files, as editors, spreadsheets and Windows save them.

A study or a table is read whole and tidied. A template must keep every byte. A simulator's output may be of any size.
"""

import codecs
import os
import re
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from rsdist.errors import StudyError, did_you_mean

_MARKS = {  # UTF-32 first: its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UTF16_BY_MARK = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file",
    b"\x1f\x8b": "compressed",
    b"{\\rtf": "rich text",
}
_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_SPLIT_LETTER = re.compile(r"\w[\u0300-\u036f\u3099\u309a\u1160-\u11ff]+")  # accents, kana's marks, Hangul's parts


def read_text(path: Path, max_bytes: int, encoding: str | None = None) -> str:
    """The text of a file, with newlines for line ends. What is not Unicode is in `encoding`, or else Windows-1252."""
    try:
        with path.open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            content = b"" if size > max_bytes else stream.read(max_bytes + 1)
    except OSError as error:
        raise StudyError(f"{path}: cannot be read: {error.strerror}") from None
    if max(size, len(content)) > max_bytes:
        raise StudyError(f"{path}: is larger than the limit of {max_bytes >> 20} MiB")
    for start, kind in _NOT_TEXT.items():
        if content.startswith(start):
            raise StudyError(f"{path}: is {kind}; save it as plain text, or a table as .xlsx")
    text = _decode(path, content, encoding)
    del content  # a large file should not be held several times over
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")  # DOS ends a file with Ctrl-Z
    if "```" in text:  # copied from a page in Markdown, fence and all
        text = re.sub(r"(?m)^```\w*$", "", text)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise StudyError(f"{path}:{line}: has a NUL byte; save it as plain text, in UTF-8")
    return text


def with_joined_accents(text: str) -> str:
    """macOS may write an accent apart from its letter. A name must be the same in a study and in a table."""
    return text if text.isascii() else _SPLIT_LETTER.sub(lambda letter: unicodedata.normalize("NFC", letter[0]), text)


def without_colours(text: str) -> str:
    """What was printed for a terminal may have its codes."""
    return _COLOUR.sub("", text) if "\x1b" in text else text


def with_plain_blanks(text: str) -> str:
    """Text pasted from a web page or a word processor has spaces that only look like blanks."""
    return re.sub("[\u00a0\u2007\u202f]", " ", text).replace("\u200b", "")


def lossless_codec(content: bytes, sample: bytes) -> tuple[str, str]:
    """The encoding and error handler that give back every byte, so that any 8-bit code page passes through as UTF-8.

    `sample` is ASCII text whose presence shows that the file is not UTF-16, though it starts like that.
    """
    if content[:2] in _UTF16_BY_MARK and len(content) % 2 == 0 and sample not in content:
        return _UTF16_BY_MARK[content[:2]], "surrogatepass"
    return "utf-8", "surrogateescape"


@contextmanager
def open_narrow(path: Path, encoding: str | None = None) -> Iterator[IO[bytes]]:
    """The file's bytes or, if it is UTF-16 or has an `encoding`, those of a temporary copy in UTF-8."""
    with path.open("rb") as stream:
        head = stream.read(64)
        stream.seek(0)
        if head[:2] in _UTF16_BY_MARK and _looks_wide(head):
            encoding = "utf-16"
        if encoding is None:
            yield stream
            return
    with path.open(encoding=encoding, errors="replace", newline="") as wide, tempfile.TemporaryFile() as narrow:
        while text := wide.read(1 << 16):
            narrow.write(text.encode())
        narrow.seek(0)
        yield narrow


def locate(folder: Path, written: str) -> Path:
    """The file that `written` means, seen from `folder`. ValueError if there is none."""
    slashed = written.replace("\\", "/")
    # macOS stores an accent apart from its letter, and a keyboard types them as one.
    for spelling in (written, slashed, unicodedata.normalize("NFC", slashed), unicodedata.normalize("NFD", slashed)):
        if os.path.exists(path := folder / os.path.expanduser(spelling)):
            return path
    wanted = folder / slashed
    neighbours = os.listdir(wanted.parent) if os.access(wanted.parent, os.R_OK) and wanted.parent.is_dir() else []
    cure = did_you_mean(wanted.name, neighbours)
    if not cure and not written.isascii():
        cure = "; if the name looks wrong here, save the study as UTF-8"
    raise ValueError(f"there is no {wanted}{cure}")


def tail(path: Path, lines: int = 10) -> str:
    """The end of a log, fit for a terminal. Empty if there is no such file."""
    try:
        with open(path, "rb") as file:
            file.seek(max(0, os.fstat(file.fileno()).st_size - 200 * lines))
            last = file.read().decode(errors="replace").rstrip().splitlines()[-lines:]
    except OSError:
        return ""
    return "\n".join("".join(c if c.isprintable() else " " for c in line.expandtabs()) for line in last)


def _looks_wide(head: bytes) -> bool:
    return head.count(0) > len(head) / 3  # in UTF-16, every other byte of Latin text is zero


def _decode(path: Path, content: bytes, given: str | None) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), given)
    head = content[:200]
    if encoding is None and _looks_wide(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding == given is not None:
            line = content.count(b"\n", 0, error.start) + 1
            raise StudyError(f"{path}:{line}: is not in the `encoding` {given} ({error.reason})") from None
        if encoding not in (None, "utf-8"):
            raise StudyError(f"{path}: is not valid {encoding.upper()} ({error.reason}); save it as UTF-8") from None
    # Line by line, since a file that two editors have saved may be in both.
    return "".join(map(_decode_line, content.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        has_utf8 = not line.decode("utf-8", "ignore").isascii()  # then the other bytes are damage, not a code page
        return line.decode("utf-8" if has_utf8 else "cp1252", "replace")
