"""The throwaway TLS key of a scheduler that we start, and clearing up after it, however the controller ends.

The key has a folder to itself. On SLURM the folder's name is also the name of the workers' jobs, so whoever finds
the folder knows what to cancel.
"""

import os
import secrets
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from distributed import Security

_KEY_FILE = "key.pem"
_FOLDER_IN_STORE = "cluster"

# Waits for the controller's end of the pipe to close. Running workers then leave by themselves, after saving any
# result that is about to come; the pause is for them.
_JANITOR = f"""
trap '' HUP INT TERM
read -r _
rm -f -- "$1/{_KEY_FILE}"
if [ -n "$2" ]; then
    scancel --user="$(id -u)" --name="$2" --state=PENDING
    sleep 6
    scancel --user="$(id -u)" --name="$2" || exit
else
    sleep 0.3
fi
rm -rf -- "$1"
"""


def new_folder_name() -> str:
    return f"rsdist-{secrets.token_hex(4)}"


def folder_in_store(store: Path) -> Path:
    return store / _FOLDER_IN_STORE / new_folder_name()


class Keys:
    def __init__(self, folder: Path, *, has_jobs: bool) -> None:
        from distributed import Security

        self.folder = folder
        self._has_jobs = has_jobs
        self._janitor = subprocess.Popen(
            ["/bin/sh", "-c", _JANITOR, "janitor", folder, folder.name if has_jobs else ""],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        folder.parent.mkdir(exist_ok=True)
        folder.mkdir(mode=0o700)
        made = Security.temporary()
        with open(os.open(folder / _KEY_FILE, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(made.tls_worker_key + made.tls_worker_cert)

    def close(self) -> None:
        clear_away(self.folder, cancel="all" if self._has_jobs else None)
        if not self.folder.exists():
            self._janitor.kill()
            self._janitor.wait()
        assert self._janitor.stdin is not None
        self._janitor.stdin.close()


def security_from(folder: Path) -> "Security":
    from distributed import Security

    # As a file, since Dask writes a key that it is given as text to the temporary folder at every use.
    file = str(folder / _KEY_FILE)
    roles = {f"tls_{role}_{part}": file for role in ("client", "scheduler", "worker") for part in ("key", "cert")}
    return Security(require_encryption=True, tls_ca_file=file, **roles)


def clear_away(folder: Path, *, cancel: Literal["all", "pending"] | None) -> None:
    """Remove a key and cancel its jobs. The folder stays if SLURM does not answer, for the next try."""
    with suppress(OSError):
        (folder / _KEY_FILE).unlink()
    with suppress(OSError, subprocess.SubprocessError):
        if cancel and shutil.which("scancel"):
            only = ["--state=PENDING"] if cancel == "pending" else []
            command = ["scancel", f"--user={os.getuid()}", f"--name={folder.name}", *only]
            subprocess.run(command, check=True, capture_output=True, timeout=60, start_new_session=True)
        shutil.rmtree(folder, ignore_errors=True)  # workers may be at it too


def clear_leftovers(store: Path) -> None:
    """For the holder of the store's lock: whatever is there belongs to a dead controller."""
    for folder in (store / _FOLDER_IN_STORE).glob("rsdist-*"):
        clear_away(folder, cancel="all")
