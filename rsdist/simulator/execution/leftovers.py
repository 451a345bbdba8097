"""Processes that a command left running, and whether the run's outputs can be trusted in spite of them.

Such a process may be a harmless helper, or the solver itself behind a launcher that returns early. The guard records
what the processes were seen to do, so that the evidence is still there when the run is read by other output rules.
"""

import json
import os
import re
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

import psutil

from rsdist.simulator.directory import LEFTOVERS_FILE, RESERVED_PREFIX, STDERR_FILE, STDOUT_FILE
from rsdist.simulator.execution.process_tree import command_lines

_NAMED_PROCESSES = 4
_STREAMS = (STDOUT_FILE, STDERR_FILE)
_SERVERS = re.compile(r"Xvfb|Xvnc|Xorg|dbus-(?:daemon|launch)|(?:ssh|gpg)-agent|lmgrd|wineserver\d*")
_QUIET_SECONDS = 3.0  # how long processes are watched if they show no sign of work
_SUSPECT_SECONDS = 15.0  # how long if they do
_BUSY_SHARE = 0.1  # of a core; a helper that polls uses less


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


def is_server(process: psutil.Process) -> bool:
    """Whether it is a well-known helper, which writes no results and never ends by itself."""
    return _SERVERS.fullmatch(_name(process)) is not None


def may_write(processes: Iterable[psutil.Process]) -> list[psutil.Process]:
    """The processes that might write results: all but known servers and `sleep`."""
    return [process for process in processes if not is_server(process) and _name(process) != "sleep"]


class Watch:
    """Gathers the evidence for `Leftovers`. It is made when the command has returned and processes of it remain.

    A file is unfinished if it changes from then on, or if a process has opened it for writing. A file that is a
    process's standard output or error is different, since every helper inherits those: it is unfinished only if the
    process computes, or wrote all of it. If it merely grows, the reader decides by what was added.
    """

    def __init__(self, directory: Path, outputs: Collection[str], processes: list[psutil.Process]) -> None:
        self._directory = directory.resolve()
        self._outputs = outputs
        self._command_lines = command_lines(processes)
        self._before = {name: self._size_and_time(name) for name in self._files()}
        self._logs = set(_STREAMS).union(*(self._open_files(process)[0] for process in processes))
        self._held: set[str] = set()
        self._cpu: dict[psutil.Process, tuple[float, float]] = {}  # the clock and its CPU seconds, when last measured
        self._busy: set[psutil.Process] = set()

    def observe(self, running: Callable[[], list[psutil.Process]], pause: Callable[[], bool], *, hurry: bool) -> None:
        """Returns when the processes have ended or were watched long enough, or when `pause` returns False.

        With `hurry`, it also returns as soon as an output's file is known to be unfinished.
        """
        began = time.monotonic()
        while processes := may_write(running()):
            self._find_busy(processes)
            self._held = set().union(*map(self._held_by, processes))
            is_proven = any(self._is_unfinished(name) for name in self._outputs if name not in _STREAMS)
            is_suspect = bool(self._busy) or any(self._wrote_all(p, name) for p in processes for name in self._outputs)
            is_over = time.monotonic() - began > (_SUSPECT_SECONDS if is_suspect else _QUIET_SECONDS)
            if (is_proven and hurry) or is_over or not pause():
                return
        self._held = set()

    def evidence(self, *, were_ended: bool) -> Leftovers:
        """To be taken once the processes are gone, since a solver may write its last lines as it is ended."""
        files = self._files()
        log_sizes = {name: state[0] for name in files if name in self._logs and (state := self._before.get(name))}
        return Leftovers(
            self._command_lines,
            were_ended,
            unfinished=[name for name in files if self._is_unfinished(name)],
            grown_logs={name: size for name, size in log_sizes.items() if self._has_changed(name)},
        )

    def _is_unfinished(self, name: str) -> bool:
        return name in self._held or (self._has_changed(name) and name not in self._logs)

    def _has_changed(self, name: str) -> bool:
        return self._size_and_time(name) != self._before.get(name)

    def _held_by(self, process: psutil.Process) -> set[str]:
        """The files that the process is still at work on."""
        logs, others = self._open_files(process)
        if process in self._busy:
            return others | logs
        # What a command prints is often so short that a helper's own few bytes could match its size by chance.
        return others | {name for name in logs if name not in _STREAMS and self._wrote_all(process, name)}

    def _find_busy(self, processes: list[psutil.Process]) -> None:
        """Find the processes that have computed during the last second or so."""
        now = time.monotonic()
        self._busy &= set(processes)
        for process in processes:
            with suppress(psutil.Error):
                used = sum(process.cpu_times()[:2])
                then, used_then = self._cpu.setdefault(process, (now, used))
                if now - then >= 1:
                    self._cpu[process] = now, used
                    self._busy.discard(process)
                    if used - used_then > _BUSY_SHARE * (now - then):
                        self._busy.add(process)

    def _wrote_all(self, process: psutil.Process, name: str) -> bool:
        """Whether the process, with the children that it has had, wrote just as many bytes as the file holds."""
        with suppress(psutil.Error, OSError, AttributeError):  # only Linux counts them
            return 0 < process.io_counters().write_chars == (self._directory / name).stat().st_size
        return False

    def _open_files(self, process: psutil.Process) -> tuple[set[str], set[str]]:
        """The run's files that it has open for writing: as standard output or error, and otherwise."""
        logs: set[str] = set()
        others: set[str] = set()
        with suppress(psutil.Error, OSError):
            for file in process.open_files():
                # Only Linux gives the mode. To take a reader for a writer fails a run; the reverse gives a wrong value.
                if getattr(file, "mode", "w") != "r" and Path(file.path).is_relative_to(self._directory):
                    name = str(Path(file.path).relative_to(self._directory))
                    (logs if file.fd <= 2 or name in _STREAMS else others).add(name)
        return logs, others - logs

    def _files(self) -> list[str]:
        paths = (Path(folder, name) for folder, _, names in os.walk(self._directory) for name in names)
        names = (str(path.relative_to(self._directory)) for path in paths)
        return sorted({*self._outputs, *_STREAMS, *(name for name in names if not name.startswith(RESERVED_PREFIX))})

    def _size_and_time(self, name: str) -> tuple[int, int] | None:
        with suppress(OSError):
            status = (self._directory / name).stat()
            return status.st_size, status.st_mtime_ns
        return None


def _name(process: psutil.Process) -> str:
    with suppress(psutil.Error):
        return process.name()
    return ""
