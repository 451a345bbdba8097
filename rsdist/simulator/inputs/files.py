"""Names in a run's directory, and the inputs that are copied or linked into it."""

import filecmp
import shutil
import stat
from dataclasses import dataclass
from pathlib import Path

from rsdist.errors import RsdistError
from rsdist.simulator.fingerprint import digest_path


@dataclass(frozen=True)
class InputFile:
    """A file or folder that every run gets as it is."""

    name: str  # in the run's directory
    source: Path
    linked: bool = False
    digest: str | None = None  # of a copied input when the study was loaded

    def place(self, directory: Path) -> None:
        if not self.source.exists():  # a link would be made without complaint
            raise RsdistError(f"{self.source} is gone, or cannot be seen from this machine")
        if self.digest and digest_path(self.source) != self.digest:
            raise RsdistError(f"{self.source} has changed since the study was started; start it again")
        target = directory / self.name
        target.parent.mkdir(parents=True, exist_ok=True)
        if self.linked:
            target.symlink_to(self.source)
        elif self.source.is_dir():
            shutil.copytree(self.source, target, copy_function=_copy_writable, dirs_exist_ok=True)
        else:
            _copy_writable(self.source, target)

    def is_untouched(self, directory: Path, name: str) -> bool:
        """Whether `name` is this input, or part of it, still as it was copied: an earlier run's result, if any."""
        if not Path(name).is_relative_to(self.name):
            return False
        copy, original = directory / name, self.source / Path(name).relative_to(self.name)
        if not (copy.is_file() and original.is_file()):
            return False
        # Whole seconds, since the two file systems may not keep the same fractions.
        same_time = int(copy.stat().st_mtime) == int(original.stat().st_mtime)
        return same_time and filecmp.cmp(copy, original, shallow=False)


def _copy_writable(source: str | Path, target: str | Path) -> None:
    """Fortran's OPEN asks for write access by default, even to a file that it only reads."""
    shutil.copy2(source, target)
    copy = Path(target)
    copy.chmod(copy.stat().st_mode | stat.S_IWUSR)
