"""Processes that a command left running, and whether the run's outputs can be trusted in spite of them.

Such a process may be a harmless helper, or the solver itself behind a launcher that returns early. The guard records
what the processes were seen to do, so that the evidence is still there when the run is read by other output rules.
"""

import json
import os
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from rsdist.simulator.directory import LEFTOVERS_FILE

_NAMED_PROCESSES = 4


def has_appeared(path: Path) -> bool:
    """Whether a file exists, by listing its folder: NFS remembers for up to a minute that a name was missing."""
    with suppress(OSError):
        return path.name in os.listdir(path.parent)
    return False


@dataclass(frozen=True)
class Leftovers:
    """What was seen of the processes that a command left. File names are relative to the simulation's directory."""

    processes: list[str]  # their command lines
    were_ended: bool = True  # False: they ended by themselves while they were watched
    unfinished: list[str] = field(default_factory=list)  # files that they went on writing, or were about to
    grown_logs: dict[str, int] = field(default_factory=dict)  # shared logs that they added to, with the size before

    def __str__(self) -> str:
        others = len(self.processes) - _NAMED_PROCESSES
        named = ", ".join(f"`{each}`" for each in self.processes[:_NAMED_PROCESSES])
        return named + (f" and {others} more" if others > 0 else "")

    def write(self, directory: Path) -> None:
        (directory / LEFTOVERS_FILE).write_text(json.dumps(asdict(self)) + "\n")

    @classmethod
    def read(cls, directory: Path) -> "Leftovers | None":
        try:
            return cls(**json.loads((directory / LEFTOVERS_FILE).read_bytes()))
        except FileNotFoundError:
            return None
        except ValueError:
            return cls(["a process whose record is damaged"])
