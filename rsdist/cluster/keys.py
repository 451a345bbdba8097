"""The temporary TLS key of a scheduler that we start, and cleaning up after it, however the controller ends.

The key has a folder to itself. On a batch system the folder's name is also the name of the workers' jobs, so whoever
finds the folder knows what to cancel.
"""

import os
import secrets
import shlex
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen, SubprocessError, run
from typing import TYPE_CHECKING

from rsdist.cluster.batch_systems import BATCH_SYSTEMS
from rsdist.cluster.jobs import BatchSystem, keys_folder

if TYPE_CHECKING:
    from distributed import Security

_KEY_FILE = "key.pem"

# Cleans up if the controller dies, which closes its standard input. Running workers then leave by themselves, after
# saving any result that is about to come; the pause is for them.
# $1 is the key's folder, $2 the command that cancels the waiting jobs, and $3 the one that cancels all.
_JANITOR = f"""
trap '' HUP INT TERM
read -r _
rm -f -- "$1/{_KEY_FILE}"
if [ -n "$2" ]; then
    eval "$2"
    sleep 6
    eval "$3" || exit
else
    sleep 0.3
fi
rm -rf -- "$1"
"""


def new_folder(parent: Path) -> Path:
    return parent / f"rsdist-{secrets.token_hex(4)}"


@contextmanager
def temporary_key(folder: Path, system: BatchSystem | None) -> Iterator["Security"]:
    """A new key in `folder`. Leaving the block, or the death of this process, removes it and cancels its jobs."""
    from distributed import Security

    systems = [type(system)] if system and system.has_worker_jobs else []
    cancel = [each.cancel_command(folder.name, only_waiting=only) for each in systems for only in (True, False)]
    command = ["/bin/sh", "-c", _JANITOR, "janitor", str(folder), *map(shlex.join, cancel)]
    janitor = Popen(command, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL, start_new_session=True)
    assert janitor.stdin is not None
    with janitor.stdin:
        try:
            folder.parent.mkdir(exist_ok=True)
            folder.mkdir(mode=0o700)
            made = Security.temporary()
            with open(os.open(folder / _KEY_FILE, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(made.tls_worker_key + made.tls_worker_cert)
            yield security_from(folder)
        finally:
            clear_away(folder, systems)
            if not folder.exists():
                janitor.kill()
                janitor.wait()


def security_from(folder: Path) -> "Security":
    from distributed import Security

    # As a file, since Dask writes a key that it is given as text to the temporary folder at every use.
    file = str(folder / _KEY_FILE)
    roles = {f"tls_{role}_{part}": file for role in ("client", "scheduler", "worker") for part in ("key", "cert")}
    return Security(require_encryption=True, tls_ca_file=file, **roles)


def clear_away(
    folder: Path, systems: Iterable[type[BatchSystem]] = BATCH_SYSTEMS.values(), *, only_waiting: bool = False
) -> None:
    """Remove a key, and cancel its jobs on those of `systems` that are installed here.

    If one of them does not answer, the folder stays, so that the next run tries again.
    """
    with suppress(OSError):
        (folder / _KEY_FILE).unlink()
    with suppress(OSError, SubprocessError):
        for system in systems:
            command = system.cancel_command(folder.name, only_waiting=only_waiting)
            if shutil.which(command[0]):
                run(command, check=True, capture_output=True, timeout=60, start_new_session=True)
        shutil.rmtree(folder, ignore_errors=True)  # workers may be removing it too


def clear_leftovers(store: Path) -> None:
    """Clean up after dead controllers. The caller must hold the store's lock, so that no key there is in use."""
    for folder in keys_folder(store).glob("rsdist-*"):
        clear_away(folder)
