"""Calling a batch system's commands, which fail now and then for no lasting reason."""

import os
import subprocess
import time
from collections.abc import Callable, Mapping
from typing import TypeVar

from rsdist.errors import RsdistError

T = TypeVar("T")

_COMMAND_SECONDS = 60
_LONGEST_PAUSE_SECONDS = 15.0


class CommandFailed(RsdistError):
    """With the command's own message. Its exit code does not tell a refusal from a server that is busy."""


class CommandMissing(RsdistError):
    """The batch system is not installed here."""


def call(command: list[str], text: str = "", env: Mapping[str, str] | None = None) -> str:
    """Run a command with `text` as its input, and return its output."""
    try:
        done = subprocess.run(
            command,
            input=os.fsencode(text),
            env=env,
            capture_output=True,
            timeout=_COMMAND_SECONDS,
            start_new_session=True,
        )
    except FileNotFoundError:
        raise CommandMissing(f"{command[0]} is not on the PATH; run this on a machine that can submit jobs") from None
    except subprocess.TimeoutExpired:
        raise CommandFailed(f"{command[0]} gave no answer within {_COMMAND_SECONDS} s") from None
    except OSError as error:  # as at a limit on processes
        raise CommandFailed(f"cannot run {command[0]}: {error.strerror}") from error
    if done.returncode:
        raise CommandFailed(os.fsdecode(done.stderr or done.stdout).strip() or f"{command[0]} failed without a message")
    return os.fsdecode(done.stdout)


def patiently(action: Callable[[], T], seconds: float) -> T:
    """Repeat an action whose command fails, until the growing pauses add up to `seconds`."""
    pause = 1.0
    while seconds > 0:
        try:
            return action()
        except CommandFailed:
            time.sleep(pause)
            seconds, pause = seconds - pause, min(2 * pause, _LONGEST_PAUSE_SECONDS)
    return action()
