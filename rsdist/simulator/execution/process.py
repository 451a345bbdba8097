"""The worker's side of the guard: running a command so that nothing of it outlives its timeout or its worker."""

import json
import os
import queue
import secrets
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from rsdist.identity import Identity
from rsdist.simulator.execution.process_tree import own_group
from rsdist.simulator.execution.shell import end_unguarded
from rsdist.simulator.execution.trace import Trace
from rsdist.simulator.model import Simulator

_POLL_SECONDS = 0.2


class Lost(Exception):
    """A simulation was ended from outside, which says nothing about its point."""

    times = 1  # how many lost workers this error stands for


def python_command(module: str) -> list[str]:
    """The command that runs one of our modules. -P keeps a user's file such as random.py from being imported."""
    return [sys.executable, "-P", "-m", module]


def run_command(
    simulator: Simulator,
    command: str,
    directory: Path,
    *,
    env: Mapping[str, str],
    worker: str = "",
    tries: int = 1,
    cancelled: Callable[[], bool] = lambda: False,
) -> Trace:
    """Run a simulator's filled-in `command` with no input, and return when none of its processes is left.

    Its `wait` applies after one of its `ok_exit_codes`. Processes that are left then are watched for work on its output
    files. Raises OSError if the directory cannot be written, and Lost if the guard was killed before the command ended.
    """
    guard = shared_guard()
    trace = Trace(guard.identity, secrets.token_hex(8), worker, tries, simulator.timeout, started=time.time())
    request = {
        "command": command,
        "shell": simulator.shell or "/bin/sh",
        "wait": simulator.wait and {"file": simulator.wait_file, "after_codes": simulator.ok_exit_codes},
        "outputs": simulator.output_files,
        "directory": str(directory.absolute()),
        "env": {**env, **simulator.templates.constant_variables(), "PWD": str(directory)},
        "trace": trace.to_json(),
    }
    answer = guard.run(trace.token, request, cancelled)
    if answer is None:
        if last := end_unguarded(directory, trace):
            return last
        raise Lost("the process that watched over it was killed")
    if answer["error"]:
        raise OSError(*answer["error"], str(directory))
    return Trace.from_json(answer["trace"])


class _GuardLink:
    """Our end of the pipes to a guard, shared by all of a worker's threads."""

    def __init__(self) -> None:
        self.owner = os.getpid()
        self._process = subprocess.Popen(
            python_command("rsdist.simulator.execution.guard"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            **own_group(),  # out of reach of the terminal's Ctrl-C, and of a signal to the worker's group
        )
        self.identity = Identity.of(self._process.pid)
        self.is_open = True
        self._answers: dict[str, queue.SimpleQueue[dict[str, Any] | None]] = {}
        self._sending = threading.Lock()
        threading.Thread(target=self._listen, name="rsdist-guard", daemon=True).start()

    def run(self, token: str, request: dict[str, Any], cancelled: Callable[[], bool]) -> dict[str, Any] | None:
        """Send a request and wait for its answer. None if the guard dies first."""
        answers = self._answers[token] = queue.SimpleQueue()
        try:
            self._send(request)
            while self.is_open or not answers.empty():
                with suppress(queue.Empty):
                    return answers.get(timeout=_POLL_SECONDS)
                if cancelled():
                    self._send({"stop": token})
            return None
        except BaseException:
            self._send({"stop": token})
            raise
        finally:
            del self._answers[token]

    def _send(self, request: dict[str, Any]) -> None:
        assert self._process.stdin is not None
        with self._sending, suppress(OSError):
            self._process.stdin.write(json.dumps(request).encode() + b"\n")
            self._process.stdin.flush()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        for line in self._process.stdout:
            answer = json.loads(line)
            if answers := self._answers.get(Trace.from_json(answer["trace"]).token):
                answers.put(answer)
        self.is_open = False
        for answers in list(self._answers.values()):
            answers.put(None)
        self._process.wait()


_guard: _GuardLink | None = None
_guard_lock = threading.Lock()


def shared_guard() -> _GuardLink:
    """This process's guard, started if need be. One for each command would take more memory than all the rest."""
    global _guard
    with _guard_lock:
        if _guard is None or not _guard.is_open or _guard.owner != os.getpid():
            _guard = _GuardLink()
        return _guard
