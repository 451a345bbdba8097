"""A stage starts from a copy of the directory of the stage before it."""

import os
import shutil
from pathlib import Path

from rsdist.errors import RsdistError
from rsdist.simulator.directory import RESERVED_PREFIX, STDERR_FILE, STDOUT_FILE


def inherit(source: Path, directory: Path) -> None:
    """Copy all that the earlier stages have left, with what they printed. The copy has no link into the original."""
    if not source.is_dir():
        raise RsdistError(f"{source}, the directory of the stage before, is gone or cannot be seen from this machine")
    for entry in source.iterdir():
        if entry.name in (STDOUT_FILE, STDERR_FILE) or not entry.name.startswith(RESERVED_PREFIX):
            _copy(entry, directory / entry.name, source, directory)
    for name in (STDOUT_FILE, STDERR_FILE):
        _end_last_line(directory / name)


def flush_to_disk(directory: Path) -> None:
    """Before the journal says that a stage is whole, since a power cut must not leave half of it."""
    for parent, _, names in os.walk(directory):
        for path in (Path(parent), *(Path(parent, name) for name in names)):
            if not path.is_symlink() and (path.is_file() or path.is_dir()):
                descriptor = os.open(path, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)


def _copy(entry: Path, target: Path, source: Path, directory: Path) -> None:
    if entry.is_symlink():
        pointee = Path(os.path.realpath(entry))
        is_inside = pointee.is_relative_to(original := source.resolve())
        target.symlink_to(
            os.path.relpath(directory / pointee.relative_to(original), target.parent) if is_inside else pointee
        )
    elif entry.is_dir():
        target.mkdir()
        for each in entry.iterdir():
            _copy(each, target / each.name, source, directory)
    elif entry.is_file():  # not a pipe or a socket that a solver has left
        shutil.copy2(entry, target)


def _end_last_line(path: Path) -> None:
    if path.is_file() and path.stat().st_size:
        with open(path, "r+b") as stream:
            stream.seek(-1, os.SEEK_END)
            if stream.read(1) != b"\n":
                stream.write(b"\n")
