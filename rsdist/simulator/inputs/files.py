"""The files that are put into a simulation's directory: filled in, copied or linked.

An output rule may name one of them. It holds a result only once the simulation has written to it, so each kind can
tell whether it `is_untouched`: whether it still has the modification time that it was placed with.
"""

import filecmp
import os
import shutil
import stat
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from rsdist.errors import RsdistError
from rsdist.simulator.fingerprint import digest_path, files_under
from rsdist.simulator.inputs.template import Reader, Template, TextOf
from rsdist.simulator.outcome import RunWarning, WarningKind
from rsdist.text_files import lossless_codec

TEMPLATE_SUFFIX = ".tmpl"
_LONG_AGO = 1_000_000_000  # a modification time that no simulation would give a file


@dataclass(frozen=True)
class TemplateFile:
    """A file that is filled in for each simulation. Every byte but the placeholders' stays as it is."""

    untouched_cause = "the file came from `templates` and was left unchanged"

    name: str  # in the simulation's directory
    template: Template
    codec: tuple[str, str]
    executable: bool = False

    @classmethod
    def parse(cls, name: str, content: bytes, read: Reader, executable: bool = False) -> "TemplateFile":
        codec = lossless_codec(content, sample=b"{{ ")
        return cls(name, Template.parse(content.decode(*codec), read), codec, executable)

    def fill(self, text_of: TextOf) -> bytes:
        return self.template.fill(text_of).encode(*self.codec)

    def place(self, directory: Path, text_of: TextOf, *, is_output: bool) -> None:
        target = _cleared(directory, self.name)
        target.write_bytes(self.fill(text_of))
        if self.executable:
            target.chmod(target.stat().st_mode | stat.S_IXUSR)
        if is_output:  # any other keeps its true time, which the likes of `make` go by
            os.utime(target, (_LONG_AGO, _LONG_AGO))

    def is_untouched(self, directory: Path, name: str) -> bool:
        return Path(name) == Path(self.name) and (directory / name).stat().st_mtime == _LONG_AGO


@dataclass(frozen=True)
class InputFile:
    """A file or folder that every simulation gets as it is. The study's `directory` is one whose name is a dot."""

    name: str  # in the simulation's directory
    source: Path
    linked: bool = False
    digest: str | None = None  # of a copied input when the study was loaded

    @property
    def is_root(self) -> bool:
        return self.name == "."

    @property
    def title(self) -> str:
        """Its name in the simulator's fingerprint."""
        return "directory" if self.is_root else f"file {self.name}"

    @property
    def untouched_cause(self) -> str:
        cause = f"the file came from `{'directory' if self.is_root else 'files'}` and was left unchanged"
        return f"{cause}; if it is an old result, remove it there: some solvers will not overwrite one"

    def place(self, directory: Path) -> None:
        if not self.source.exists():  # a link would be made without complaint
            raise RsdistError(f"{self.source} is gone, or cannot be seen from this machine")
        if self.digest and digest_path(self.source) != self.digest:
            raise RsdistError(f"{self.source} has changed since the study was started; start it again")
        target = _cleared(directory, self.name)
        if self.linked:
            shutil.rmtree(target, ignore_errors=True)
            target.symlink_to(self.source)
        else:
            _copy_writable(self.source, target, but_templates=self.is_root)

    def is_untouched(self, directory: Path, name: str) -> bool:
        """Whether `name` is this input, or a file in it, and still has the original's time and bytes."""
        if not Path(name).is_relative_to(self.name):
            return False
        copy, original = directory / name, self.source / Path(name).relative_to(self.name)
        if not (copy.is_file() and original.is_file()):
            return False
        # Whole seconds, since the two file systems may not keep the same fractions.
        same_time = int(copy.stat().st_mtime) == int(original.stat().st_mtime)
        return same_time and filecmp.cmp(copy, original, shallow=False)


class LinkWatch:
    """Notices a write through a link, which goes to the user's own file and to every other simulation."""

    def __init__(self, inputs: Iterable[InputFile]) -> None:
        self._sources = [each.source for each in inputs if each.linked]
        self._before = self._stamps()

    def warnings(self) -> tuple[RunWarning, ...]:
        after = self._stamps()
        changed = min(self._before.items() ^ after.items(), default=None)
        if changed is None:
            return ()
        text = (
            f"{changed[0]}, which is under `links`, changed while it ran. That is your original, and all simulations "
            "share it; if the simulator writes there, restore it and give it under `files`"
        )
        return (RunWarning(WarningKind.LINK_CHANGED, text),)

    def _stamps(self) -> dict[Path, tuple[int, int]]:
        stamps = {}
        for source in self._sources:
            for file in files_under(source) if source.is_dir() else [source]:
                with suppress(OSError):
                    status = file.stat()
                    stamps[file] = status.st_size, status.st_mtime_ns
        return stamps


def _cleared(directory: Path, name: str) -> Path:
    """Make room for an input. An earlier stage may have left a link there, through which nothing must be written."""
    target = directory / name
    target.parent.mkdir(parents=True, exist_ok=True)
    if target.is_symlink() or target.is_file():
        target.unlink()
    return target


def _copy_writable(source: Path, target: Path, *, but_templates: bool) -> None:
    """The copy may be written to, as the original perhaps may not: Fortran's OPEN asks for that even to read."""
    if source.is_dir():
        target.mkdir(exist_ok=True)
        for entry in source.iterdir():
            _copy_writable(entry, _cleared(target, entry.name), but_templates=but_templates)
    elif not (but_templates and source.suffix == TEMPLATE_SUFFIX):
        shutil.copy2(source, target)
        target.chmod(target.stat().st_mode | stat.S_IWUSR)
