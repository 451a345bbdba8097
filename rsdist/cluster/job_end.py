"""Keeping a batch job alive until its worker's guard is done.

A batch system kills what is left of a job as soon as its script ends. If the worker were that script, its death would
take the guard with it: a simulation that had just finished would go unrecorded, and one that had not would get no
SIGTERM. So the job's first process only waits, for the worker and then for the processes that the worker left.
"""

import os
import signal
import sys
import time
from contextlib import suppress
from typing import NoReturn

from rsdist.simulator.execution.process import python_command
from rsdist.simulator.execution.process_tree import become_subreaper, children_of, die_with_parent

_SIGNALS = {signal.SIGHUP, signal.SIGINT, signal.SIGTERM}
LINGER_SECONDS = 20.0


def fork_worker() -> None:
    """Returns in a child, which is to be the worker, or to fork several. Call it before any thread is started."""
    become_subreaper()
    others = children_of(os.getpid())  # of the job's prologue
    signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
    if worker := os.fork():  # and as a new program, the parent does not keep Dask in its memory
        os.execv(sys.executable, [*python_command(__name__), *map(str, [worker, *others])])
    die_with_parent()
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)


def _wait(worker: int, *others: int) -> NoReturn:
    for number in _SIGNALS:
        signal.signal(number, lambda number, _: os.kill(worker, number))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
    while (ended := os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOWAIT)) and ended.si_pid != worker:
        os.waitpid(ended.si_pid, 0)
    signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)  # before its id is free for another process
    code = os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1])
    deadline = time.monotonic() + LINGER_SECONDS
    with suppress(ChildProcessError):
        while children_of(os.getpid()) - set(others) and time.monotonic() < deadline:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                time.sleep(0.1)
    sys.exit(code if code >= 0 else 128 - code)


if __name__ == "__main__":
    _wait(*map(int, sys.argv[1:]))
