"""The files that rsdist itself keeps in a simulation's directory. Their names are part of the store's format."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

RESERVED_PREFIX = "rsdist."
COMMAND_FILE = "rsdist.command"
STDOUT_FILE = "rsdist.stdout"
STDERR_FILE = "rsdist.stderr"
RESULT_FILE = "rsdist.result.json"
TRACE_FILE = "rsdist.process.json"
EXIT_FILE = "rsdist.exit"  # left by the shell around a command that finished without its guard
LEFTOVERS_FILE = "rsdist.leftovers.json"
STEP_FILE = "rsdist.step"  # which of a list of commands was started last
PAUSE_FILE = "rsdist.pause"  # why `retry_if` last put the simulation off, for the controller to show
ABANDONED_FILE = "rsdist.abandoned"  # the controller has given the simulation up, so it must not start or go on
ABORTED_FILE = "rsdist.aborted.json"  # why a watch rule has ended it
WATCHED_FILE = "rsdist.watched.json"  # the last values of `watch`, for the controller to show
MEDIAN_FILE = "rsdist.median"  # the usual run time, which the controller gives for `overdue`
_OF_ONE_TRY = (STDOUT_FILE, STDERR_FILE, LEFTOVERS_FILE, STEP_FILE, ABORTED_FILE, WATCHED_FILE)


def describe(name: str) -> str:
    """What a message calls a file of the simulation's directory."""
    return {STDOUT_FILE: "standard output", STDERR_FILE: "standard error"}.get(name, name)


def set_try_aside(directory: Path, number: int | None) -> None:
    """Move the files of a failed try into a folder of their own, so that the next try cannot read them.

    Tries that `retry_if` has put off have no number. There may be many, so only the latest is kept.
    """
    os.truncate(directory / TRACE_FILE, 0)
    shelf = directory / f"{RESERVED_PREFIX}try-{number or 'put-off'}"
    if shelf.exists():
        shutil.rmtree(shelf)
    shelf.mkdir()
    for entry in list(directory.iterdir()):
        if entry.name in _OF_ONE_TRY or not entry.name.startswith(RESERVED_PREFIX):
            entry.rename(shelf / entry.name)


def has_appeared(path: Path) -> bool:
    """Whether a file exists, by listing its folder: NFS remembers for up to a minute that a name was missing."""
    with suppress(OSError):
        return path.name in os.listdir(path.parent)
    return False
