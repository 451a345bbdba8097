"""Telling whether a process that left its name in a file still lives, on this machine or another."""

import os
import socket
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import psutil

# A process on another machine shows that it lives by touching a file.
HEARTBEAT_SECONDS = 2.0
SILENCE_SECONDS = 30.0


@dataclass(frozen=True)
class Identity:
    """Names one process, and no other before or after it, on any machine."""

    host: str
    machine: str  # equal only where process ids mean the same: one boot, one container
    pid: int
    born: float  # seconds after boot; tells a process from a later one with its id

    @classmethod
    def of(cls, pid: int) -> "Identity":
        return cls(socket.gethostname(), _machine(), pid, _born(psutil.Process(pid)))

    @property
    def is_local(self) -> bool:
        return self.machine == _machine()

    @property
    def host_has_rebooted(self) -> bool:
        return self.host == socket.gethostname() and not self.is_local

    def is_alive(self) -> bool:
        """Whether the process still runs. Only meaningful if it `is_local`."""
        try:
            process = psutil.Process(self.pid)
            return process.status() != psutil.STATUS_ZOMBIE and abs(_born(process) - self.born) < 2
        except psutil.NoSuchProcess:
            return False
        except psutil.AccessDenied:
            return True


def _born(process: psutil.Process) -> float:
    return round(process.create_time() - psutil.boot_time(), 2)


@cache
def _machine() -> str:
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    return f"{socket.gethostname()} {psutil.boot_time():.0f}"
