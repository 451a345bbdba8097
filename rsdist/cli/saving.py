"""Writing the file that a command was asked for, whole or not at all."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from rsdist.controller.view import View
from rsdist.errors import StudyError
from rsdist.store.store import explained


def save(path: Path, content: bytes, view: View) -> None:
    with explained(f"write {path}"):
        if path.is_dir() or not path.parent.is_dir():
            raise StudyError(f"{path}: " + ("is a folder" if path.is_dir() else f"there is no folder {path.parent}"))
        _refuse_inputs(path, view)
        if path.exists() and (not path.is_file() or path.is_symlink()):  # such as /dev/stdout: not to be replaced
            path.write_bytes(content)
            return
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            draft.write_bytes(content)
            with suppress(FileNotFoundError):
                shutil.copymode(path, draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _refuse_inputs(path: Path, view: View) -> None:
    """Refuse to overwrite the study, its data or its journal, as a mistyped or tab-completed name would."""
    if not path.is_file():
        return
    is_source = any(source.exists() and path.samefile(source) for source in view.study.sources)
    in_store = path.resolve().is_relative_to(view.store.path.resolve()) and path.suffix not in (".csv", ".html")
    if is_source or in_store:
        raise StudyError(f"{path}: is part of the {'study' if is_source else 'store'}; choose another name")
