"""The shell around each command. As the command's parent it is the first to know of its end, and it outlives the guard.

It is a subreaper, so it holds on to every process that the command starts. Its input is a socket to the guard, on which
it sends the exit code. It then reaps orphans at each empty line that comes, and says what it has seen at any other.
The guard dismisses it with SIGKILL. So if the socket closes, the guard is dead: the shell then makes the guard's checks
itself, and leaves the exit record if the command has finished beyond doubt.
"""

import select
import shlex
import signal
import socket
import subprocess
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import psutil

from rsdist.simulator.directory import EXIT_FILE, STDERR_FILE, STDOUT_FILE
from rsdist.simulator.execution.job_signals import ANNOUNCED_SECONDS
from rsdist.simulator.execution.process_tree import become_subreaper, marked_processes, own_group
from rsdist.simulator.execution.trace import Ending, Trace, read_trace, write_trace

_RECORD_BYTES = 4096  # too many for a full disk, on which the command's output may have been cut short
_RECORD_SECONDS = 15.0  # for the shell's own checks
_KILL_SECONDS = 10.0
_POLL_SECONDS = 0.1

# $1 is the command and $2 its shell. $3 is the exit record, empty while the checks go on. $4 is the step check.
# The traps keep the shell alive through a command's `kill 0`. Each of them interrupts `read`, as a closed socket does.
# Without the guard only the exit code 0 is believed, since whatever killed the guard may have caused any other.
_SCRIPT = f"""\
trap 'rsdist_continued=1 woken=1' CONT
trap 'rsdist_ending=1 woken=1' HUP INT TERM
"$2" -c "$1" </dev/null
code=$? orphans=
trap 'orphans=1 woken=1' CHLD
signalled_first=$rsdist_continued$rsdist_ending
trap '' PIPE
exec >/dev/null 2>&1
echo $code >&0
while woken= line=; read -r line || [ "$woken" ]; do
    jobs
    [ -z "$line" ] || echo "$signalled_first,$rsdist_continued,$orphans" >&0
done

[ $code = 0 ] && [ "$3" ] && [ -e /proc/$$/stat ] && true >"$3" || exit
while orphans=; do
    for file in /proc/[0-9]*/stat; do
        read -r line <$file && case ${{line##*) }} in [!Z]" $$ "*) exit; esac
    done
    [ "$orphans" ] || break  # one that has ended meanwhile may have left a daemon
done
trap - CHLD
verdict=unknown
[ -z "$4" ] || for pause in 0 1 2 4; do
    [ $pause = 0 ] || sleep $pause
    verdict=$(/bin/sh -c "$4" </dev/null) && break
done
case $verdict in
    untouched*) ;;
    unknown*) [ -z "$rsdist_continued" ] || sleep {ANNOUNCED_SECONDS} || exit ;;
    *) exit ;;
esac
[ "$rsdist_ending" ] || printf %{_RECORD_BYTES}s 0 >"$3"
"""


@dataclass(frozen=True)
class Account:
    """What the shell has seen of a command that has returned."""

    returned_before_sigcont: bool = False  # the shell had no signal until then, and has had a SIGCONT since
    had_orphans: bool = True  # a process that the command left has ended since


class Shell:
    """The guard's end of the shell. Making one starts the command.

    `may_record` is False if the command's return does not mean that the simulation is over.
    """

    def __init__(
        self, command: str, program: str, directory: Path, env: Mapping[str, str], *, may_record: bool, step_check: str
    ) -> None:
        record = str(directory / EXIT_FILE) if may_record else ""
        self._socket, shell_end = socket.socketpair()
        with shell_end, _log(directory / STDOUT_FILE) as stdout, _log(directory / STDERR_FILE) as stderr:
            self._process = subprocess.Popen(
                [
                    "/bin/sh",
                    "-c",
                    _SCRIPT,
                    "sh",
                    _with_library_paths(command, program, env),
                    program,
                    record,
                    step_check,
                ],
                cwd=directory,
                env=env,
                stdin=shell_end.fileno(),
                stdout=stdout,
                stderr=stderr,
                preexec_fn=_prepare,
                **own_group(),
            )
        self.pid = self._process.pid

    def has_returned(self, *, block: bool = False) -> bool:
        """Whether `exit_code` can be called without blocking."""
        poll = select.poll()
        poll.register(self._socket, select.POLLIN)
        return bool(poll.poll(None if block else 0))

    def exit_code(self) -> int | None:
        """None if the shell was killed first."""
        answer = self._socket.recv(16)
        return int(answer) if answer else None

    def reap(self) -> None:
        with suppress(OSError):
            self._socket.send(b"\n", socket.MSG_DONTWAIT)

    def account(self) -> Account:
        with suppress(OSError, ValueError):
            self._socket.send(b"?\n")
            signalled_first, continued, orphans = map(bool, self._socket.recv(16).strip().split(b","))
            return Account(returned_before_sigcont=continued and not signalled_first, had_orphans=orphans)
        return Account()

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def kill(self) -> None:
        self._process.kill()

    def dismiss(self) -> None:
        """Its children become the guard's."""
        self._process.kill()
        self._process.wait()
        self._socket.close()


def _with_library_paths(command: str, program: str, env: Mapping[str, str]) -> str:
    """macOS removes the DYLD_ variables whenever one of its own shells starts, so the command sets them again."""
    settings = [f"{name}={value}" for name, value in env.items() if name.startswith("DYLD_")]
    if settings and Path(program).name in ("sh", "bash", "dash", "ksh", "zsh"):
        return f"export {shlex.join(settings)}; {command}"
    return command


def _prepare() -> None:
    become_subreaper()
    signal.pthread_sigmask(signal.SIG_SETMASK, ())


def recorded_end(directory: Path, trace: Trace) -> Trace | None:
    """The last trace of a command whose guard died, if its shell has left the exit record."""
    try:
        with open(directory / EXIT_FILE, "rb") as record:
            if len(record.read()) < _RECORD_BYTES:
                return None
        ended = (directory / EXIT_FILE).stat().st_mtime
    except FileNotFoundError:
        return None
    trace = replace(trace, ending=Ending.EXITED, exit_code=0, ended=max(ended, trace.started))
    with suppress(OSError):
        write_trace(directory, trace)
        (directory / EXIT_FILE).unlink()  # or it would speak for the next try in this directory
    return trace


def end_unguarded(directory: Path, trace: Trace) -> Trace | None:
    """End a command on this machine whose guard is dead. Returns its last trace, if it has an ending."""
    processes = marked_processes(trace.token)
    for _ in range(round(_RECORD_SECONDS / _POLL_SECONDS)):  # not by the clock, which runs on in a suspended job
        is_only_the_shell = len(processes) == 1 and all(map(_is_shell, processes))
        if not processes or not (is_only_the_shell or (directory / EXIT_FILE).exists()):
            break
        time.sleep(_POLL_SECONDS)
        processes = marked_processes(trace.token)
    deadline = time.monotonic() + _KILL_SECONDS
    while processes and time.monotonic() < deadline:
        # The shell first, or it might record an exit that we have caused.
        for process in sorted(processes, key=_is_shell, reverse=True):
            with suppress(psutil.Error):
                process.kill()
        time.sleep(0.02)
        processes = marked_processes(trace.token)
    last = read_trace(directory)
    return last if last and last.ending else recorded_end(directory, trace)


def _is_shell(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.cmdline()[2:3] == [_SCRIPT]
    return False


def _log(path: Path) -> BinaryIO:
    """A stage goes on below what the stages before it have printed."""
    return open(path, "ab" if path.exists() else "wb")
