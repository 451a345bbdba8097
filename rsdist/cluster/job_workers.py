"""Keeping up the workers of a job that has several. One import of Dask serves them all, in time and in memory."""

import gc
import os
import signal
import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from rsdist.cluster.job_end import LINGER_SECONDS
from rsdist.simulator.execution.process_tree import become_subreaper, children_of, die_with_parent

FAILED_TO_START = 3  # a worker's exit code
_MOST_FAILED_STARTS = 3  # of one worker in a row
_POLL_SECONDS = 0.2
_LISTING_SECONDS = 5.0  # each is a load on a shared file system
_RESTART = ".restart"


def ask_for_restart(folder: Path, name: str) -> None:
    """Have a job end this worker and start another. A file reaches the job even if the worker is frozen."""
    with suppress(OSError):  # then the place stays empty
        (folder / f"{name}{_RESTART}").touch()


def _take_restarts(folder: Path, names: list[str]) -> list[str]:
    taken = []
    with suppress(OSError):
        for file in folder.glob(f"*{_RESTART}"):
            if file.stem in names:
                file.unlink()
                taken.append(file.stem)
    return taken


def keep_workers(
    names: list[str], work: Callable[[str], NoReturn], are_needed: Callable[[], bool], folder: Path
) -> int:
    """Fork a process that calls `work` for each name, and another when it ends. Returns the job's exit code.

    Call it before any thread is started. The workers die with this process. `folder` is that of `ask_for_restart`.
    """
    become_subreaper()
    gc.freeze()  # or each fork's collector would touch, and so copy, all that was imported
    running = {_fork(work, name): name for name in names}
    ended: dict[str, float] = {}  # when, for the workers that are to be replaced
    failed_starts: Counter[str] = Counter()
    code, listed = 0, time.monotonic()
    while running or ended:
        has_children = running or children_of(os.getpid())
        pid, status = os.waitpid(-1, os.WNOHANG) if has_children else (0, 0)
        if name := running.pop(pid, None):
            code = os.waitstatus_to_exitcode(status)
            failed_starts[name] = failed_starts[name] + 1 if code == FAILED_TO_START else 0
            if failed_starts[name] < _MOST_FAILED_STARTS:
                ended[name] = time.monotonic()
        if pid:
            continue
        time.sleep(_POLL_SECONDS)
        if time.monotonic() > listed + _LISTING_SECONDS:
            listed, restarts = time.monotonic(), _take_restarts(folder, names)
            for pid in [pid for pid, name in running.items() if name in restarts]:
                os.kill(pid, signal.SIGKILL)
        # A dead worker's guard becomes our child. Until that is done, its simulation may still hold the GPU.
        has_guards = ended and children_of(os.getpid()) - running.keys()
        for name in [
            name for name, then in ended.items() if not has_guards or time.monotonic() > then + LINGER_SECONDS
        ]:
            del ended[name]
            if are_needed():
                print(f"rsdist worker: {name} has ended, and starts again", file=sys.stderr, flush=True)
                running[_fork(work, name)] = name
    return code if code >= 0 else 128 - code


def _fork(work: Callable[[str], NoReturn], name: str) -> int:
    parent = os.getpid()
    if pid := os.fork():
        return pid
    try:
        die_with_parent()
        if os.getppid() == parent:
            work(name)
    except BaseException:
        traceback.print_exc()
    os._exit(FAILED_TO_START)
