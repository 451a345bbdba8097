"""The record of a running command, which the guard keeps up to date in the simulation's directory.

The controller reads it when a worker was lost: is the command still running, did it finish, with what exit code?
"""

import json
import os
import time
from dataclasses import asdict, dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

from rsdist.identity import Identity
from rsdist.simulator.directory import TRACE_FILE

TOKEN_VARIABLE = "RSDIST_RUN_TOKEN"

# The guard rewrites the trace this often, to show other machines that it lives. A thousand guards share a file system.
HEARTBEAT_SECONDS = 25.0
SILENCE_SECONDS = 80.0

_TRACE_BYTES = 1024


class Ending(StrEnum):
    EXITED = "exited"
    TIMED_OUT = "timed out"
    STOPPED = "stopped"  # from outside, which says nothing about the point
    NO_SPACE = "no space"  # its files cannot be trusted to be whole


@dataclass(frozen=True)
class Trace:
    """Who guards a command, and how it stands. Earlier releases wrote these too, so a new field needs a default."""

    guard: Identity
    token: str  # in the environment of every process of the command
    worker: str
    tries: int
    timeout: float | None
    started: float
    beats: int = 0  # counts up while the guard lives, for readers on other machines
    ending: Ending | None = None  # set once no process of the command is left
    ended: float | None = None
    exit_code: int | None = None
    is_elsewhere: bool = False  # the command left no process, so the awaited file must come from a job elsewhere

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str | bytes) -> "Trace":
        fields: dict[str, Any] = json.loads(text)
        fields["guard"] = Identity(**fields["guard"])
        fields["ending"] = fields["ending"] and Ending(fields["ending"])
        return cls(**fields)


def write_trace(directory: Path, trace: Trace) -> None:
    # In place and at a fixed size: that needs no new block on a full disk, and NFS clients see it at their next open.
    descriptor = os.open(directory / TRACE_FILE, os.O_WRONLY | os.O_CREAT, 0o666)
    try:
        os.write(descriptor, trace.to_json().encode().ljust(_TRACE_BYTES))
    finally:
        os.close(descriptor)


def read_trace(directory: Path) -> Trace | None:
    """None if no command was started there."""
    for _ in range(3):
        try:
            text = (directory / TRACE_FILE).read_bytes()
            return Trace.from_json(text) if text else None
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, TypeError):
            time.sleep(0.02)  # perhaps caught in the middle of a write
    return None
