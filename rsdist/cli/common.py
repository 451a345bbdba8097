"""Options, output and error handling that the commands share."""

import os
import shlex
import shutil
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from rsdist.errors import RsdistError, StudyError, explained
from rsdist.report.text import printable

if TYPE_CHECKING:
    from rsdist.controller.view import View
    from rsdist.study.model import Study

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study's YAML file.", show_default=False)]
StoreOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The store's folder, instead of NAME.rsdist beside NAME.yaml.")
]
Workers = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Simulations at once, instead of the study's number.")
]
MaxEvals = Annotated[int | None, typer.Option(min=1, metavar="N", help="The budget, counting the points in the store.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]
KeepResults = Annotated[bool, typer.Option("--keep-results", help="The simulator changed, but its results still hold.")]
Fresh = Annotated[bool, typer.Option("--fresh", help="Start again without the stored runs. Deletes nothing.")]


def say(text: str) -> None:
    """Write a notice or an error to standard error."""
    write_line(text, sys.stderr)


def show(*lines: str) -> None:
    """Write the command's result to standard output."""
    write_line("\n".join(lines), sys.stdout)


def write_line(text: str, stream: TextIO) -> None:
    """Errors are ignored: a closed terminal or a full disk under the log must not end a study."""
    with suppress(OSError):
        try:
            print(printable(text), file=stream, flush=True)
        except BrokenPipeError:  # as after `| head`; Python would try again on exit, and change the exit code
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def command_line(command: str, study_file: Path, store: Path | None = None) -> str:
    """A command for the user to copy, quoted for the shell."""
    return shlex.join(["rsdist", command, str(study_file), *(["--store", str(store)] if store else [])])


def open_view(study_file: Path, store: Path | None) -> "View":
    """The study's store, read-only, with its notices shown."""
    from rsdist.controller.view import view_study
    from rsdist.study import load_study

    study = load_study(study_file, store)
    if store is not None and not store.is_dir():
        raise StudyError(f"--store: there is no folder {store}")
    view = view_study(study)
    for notice in view.notices:
        say(notice)
    return view


def save(path: Path, content: bytes, study: "Study") -> None:
    """Write the file that a command was asked for, whole or not at all."""
    with explained(f"write {path}"):
        if path.is_dir() or not path.parent.is_dir():
            raise StudyError(f"{path}: " + ("is a folder" if path.is_dir() else f"there is no folder {path.parent}"))
        _refuse_inputs(path, study)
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


def _refuse_inputs(path: Path, study: "Study") -> None:
    """Refuse to overwrite the study, its data or its journal, as a mistyped or tab-completed name would."""
    if not path.is_file():
        return
    is_source = any(source.exists() and path.samefile(source) for source in study.sources)
    in_store = path.resolve().is_relative_to(study.store.resolve()) and path.suffix not in (".csv", ".html")
    if is_source or in_store:
        raise StudyError(f"{path}: is part of the {'study' if is_source else 'store'}; choose another name")


@contextmanager
def exit_codes() -> Iterator[None]:
    """Turn our errors into a message and an exit code: 2 for bad input, 1 if the command could not go on."""
    try:
        yield
    except RsdistError as error:
        say(str(error))
        raise typer.Exit(2 if isinstance(error, StudyError) else 1) from None
    except KeyboardInterrupt:
        raise typer.Exit(128 + signal.SIGINT) from None
