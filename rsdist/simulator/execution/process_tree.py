"""Finding the processes that a command has started, even if they have lost their guard."""

import ctypes
import os
import signal
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from rsdist.simulator.execution.trace import TOKEN_VARIABLE

_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36
_COMMAND_LINE_LENGTH = 100

_prctl = getattr(ctypes.CDLL(None), "prctl", None)
HAS_SUBREAPERS = _prctl is not None  # without them, a command's process group is the best that we have


def become_subreaper() -> None:
    """From now on, a descendant whose parent dies becomes this process's child."""
    if _prctl is not None:
        _prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def die_with_parent() -> None:
    if _prctl is not None:
        _prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL), 0, 0, 0)


def job_is_a_session() -> bool:
    """PBS knows a job's processes by their session. It neither counts nor suspends those that leave it."""
    return os.environ.get("PBS_ENVIRONMENT") == "PBS_BATCH"


def own_group() -> dict[str, Any]:
    """Popen's arguments for a process that leads a new group, out of reach of the terminal if there may be one."""
    return {"process_group": 0} if job_is_a_session() else {"start_new_session": True}


def started_by(shell: int) -> list[psutil.Process]:
    """The living processes below a shell that is a subreaper and leads its process group."""
    if not HAS_SUBREAPERS:
        return [each for each in psutil.process_iter() if _is_in_group(each, shell) and _is_alive(each)]
    while True:
        children = children_of(shell)
        alive = list(filter(_is_alive, with_descendants(children)))
        if alive or children == children_of(shell):  # a daemon may have forked and exited meanwhile
            return alive


def is_asleep_below(shell: int) -> bool:
    """It looks twice, since a process may fall asleep to wait for a child that it has started after the listing."""
    with suppress(psutil.Error):
        first, second = ({each.pid: each.status() for each in started_by(shell)} for _ in range(2))
        return first == second and set(second.values()) == {psutil.STATUS_SLEEPING}
    return False


def children_of(pid: int) -> set[int]:
    """The children of a process's main thread. A result waits for this, so it avoids the whole process table."""
    listing = Path(f"/proc/{pid}/task/{pid}/children")
    with suppress(OSError):
        pids = listing.read_text()
        if pids == listing.read_text():  # it can skip an entry while another is reaped
            return set(map(int, pids.split()))
    with suppress(psutil.Error):
        return {child.pid for child in psutil.Process(pid).children()}
    return set()


def names_below(pid: int) -> set[str]:
    """The names of a process's descendants. It is called often, so it avoids the whole process table where it can."""
    names, parents = set(), [pid]
    if not os.path.exists(f"/proc/self/task/{os.getpid()}/children"):
        for process in with_descendants(parents):
            with suppress(psutil.Error):
                names.add(process.name())
        return names
    while parents:
        folder = Path(f"/proc/{parents.pop()}")
        with suppress(OSError):
            names.add((folder / "comm").read_text(errors="replace").strip())
            for thread in (folder / "task").iterdir():
                parents += map(int, (thread / "children").read_text().split())
    return names


def with_descendants(pids: Iterable[int]) -> list[psutil.Process]:
    processes = []
    for pid in pids:
        with suppress(psutil.Error):
            processes.append(psutil.Process(pid))
            processes += processes[-1].children(recursive=True)
    return processes


def command_lines(processes: Iterable[psutil.Process]) -> list[str]:
    """Their command lines as a message shows them, with the folders left out of paths."""
    lines = []
    for process in processes:
        with suppress(psutil.Error):
            words = [os.path.basename(word) if word.startswith("/") else word for word in process.cmdline()]
            line = "".join(c if c.isprintable() else " " for c in " ".join(words).strip() or process.name())
            lines.append(line if len(line) <= _COMMAND_LINE_LENGTH else line[:_COMMAND_LINE_LENGTH] + "...")
    return list(dict.fromkeys(lines))


def marked_processes(token: str) -> set[psutil.Process]:
    """The processes of a command whose guard was killed, known by their environment and not by ids that recur."""
    marked = set()
    for pid in psutil.pids():
        with suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            if process.uids().real == os.getuid() and process.environ().get(TOKEN_VARIABLE) == token:
                marked |= {process, *process.children(recursive=True)}
    return set(filter(_is_alive, marked))


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1
    except psutil.Error as error:
        return isinstance(error, psutil.AccessDenied)


def _is_in_group(process: psutil.Process, leader: int) -> bool:
    with suppress(OSError):
        return process.pid != leader and os.getpgid(process.pid) == leader
    return False
