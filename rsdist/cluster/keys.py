"""The temporary TLS key of a scheduler that we start, and cleaning up after it, however the controller ends.

The key has a folder to itself. On a batch system the folder's name is also the name of the workers' jobs, and a file in
it says where they went, so whoever finds the folder knows what to cancel.
"""

import json
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from typing import TYPE_CHECKING

from rsdist.cluster.batch_systems import BATCH_SYSTEMS
from rsdist.cluster.commands import CommandFailed, CommandMissing, patiently
from rsdist.cluster.jobs import BatchSystem, keys_folder
from rsdist.errors import StudyError
from rsdist.simulator.execution.process import python_command

if TYPE_CHECKING:
    from distributed import Security

_KEY_FILE = "key.pem"
_QUEUE_FILE = "queue.json"
_CLOCK_MARGIN = timedelta(days=2)  # a node's clock may be behind, or set to another time zone's time
_LIFETIME = timedelta(days=3650)
_LEAVING_SECONDS = 6.0  # in which running workers leave by themselves, after saving any result that is about to come
_JANITORS_PATIENCE_SECONDS = 600.0

# Cleans up if the controller dies, which closes its standard input. It waits as a shell, which takes little memory.
# $1 is the key's folder, and the other arguments are the command that cancels its jobs, if there are any.
_JANITOR = f"""
trap '' HUP INT TERM
read -r _
folder=$1
shift
rm -f -- "$folder/{_KEY_FILE}"
[ $# = 0 ] || exec "$@"
sleep 0.3
rm -rf -- "$folder"
"""


def new_folder(parent: Path) -> Path:
    return parent / f"rsdist-{secrets.token_hex(4)}"  # 15 characters, the most that some batch systems take as a name


@contextmanager
def temporary_key(folder: Path, system: BatchSystem | None) -> Iterator["Security"]:
    """A new key in `folder`. Leaving the block, or the death of this process, removes it and cancels its jobs."""
    system = system if system and system.has_worker_jobs else None
    cancel = [*python_command("rsdist.cluster.keys"), str(folder)] if system else []
    command = ["/bin/sh", "-c", _JANITOR, "janitor", str(folder), *cancel]
    janitor = Popen(command, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL, start_new_session=True)
    assert janitor.stdin is not None
    with janitor.stdin:
        try:
            folder.parent.mkdir(exist_ok=True)
            folder.mkdir(mode=0o700)
            if system:
                where = system.config.model_dump_json(include={"kind", "partition", "directives"}, exclude_none=True)
                (folder / _QUEUE_FILE).write_text(where)
            with open(os.open(folder / _KEY_FILE, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
                file.write(_key_and_certificate())
            yield security_from(folder)
        finally:
            _clear_away(folder, system, patience=3)
            if not folder.exists():
                janitor.kill()
                janitor.wait()


def _key_and_certificate() -> bytes:
    """Dask can make these too, but its certificate is valid only from the present second on."""
    from cryptography import x509
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=rsdist")
    builder = x509.CertificateBuilder().subject_name(name).issuer_name(name).public_key(key.public_key())
    builder = builder.not_valid_before(now - _CLOCK_MARGIN).not_valid_after(now + _LIFETIME)
    certificate = builder.serial_number(x509.random_serial_number()).sign(key, SHA256())
    private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    return private + certificate.public_bytes(Encoding.PEM)


def security_from(folder: Path) -> "Security":
    from distributed import Security

    # As a file, since Dask writes a key that it is given as text to the temporary folder at every use.
    file = str(folder / _KEY_FILE)
    roles = {f"tls_{role}_{part}": file for role in ("client", "scheduler", "worker") for part in ("key", "cert")}
    return Security(require_encryption=True, tls_ca_file=file, **roles)


def has_key(folder: Path) -> bool:
    """It is removed as soon as its controller is done or dead."""
    return os.path.exists(folder / _KEY_FILE)


def clear_leftovers(store: Path) -> None:
    """Clean up after dead controllers. The caller must hold the store's lock, so that no key there is in use."""
    for folder in keys_folder(store).glob("rsdist-*"):
        _clear_away(folder, _system_of(folder))


def clear_in_place_of_janitor(folder: Path) -> None:
    """For workers whose controller is gone: its janitor may have died with its node. The first of them does it."""
    with suppress(OSError):
        (folder / _KEY_FILE).unlink()
        _clear_away(folder, _system_of(folder), only_waiting=True)


def _clear_away(folder: Path, system: BatchSystem | None, *, only_waiting: bool = False, patience: float = 0) -> None:
    """Remove a key, and cancel its jobs. If the batch system does not answer, the folder stays for the next try."""
    with suppress(OSError):
        (folder / _KEY_FILE).unlink()
    with suppress(CommandFailed):
        with suppress(CommandMissing, StudyError):  # then no job was ever submitted from here
            if system:
                patiently(partial(system.cancel_all, folder.name, only_waiting=only_waiting), patience)
        shutil.rmtree(folder, ignore_errors=True)  # workers may be removing it too


def _system_of(folder: Path) -> BatchSystem:
    from rsdist.study.cluster_schema import ClusterBlock

    try:
        config = ClusterBlock.model_validate(json.loads((folder / _QUEUE_FILE).read_bytes()))
        return BATCH_SYSTEMS[config.kind](config)
    except (OSError, ValueError, KeyError):  # the first release wrote no such file, and had no other batch system
        return BATCH_SYSTEMS["slurm"](ClusterBlock(kind="slurm"))


def _clear_as_janitor(folder: Path) -> None:
    system = _system_of(folder)
    with suppress(CommandFailed):
        system.cancel_all(folder.name, only_waiting=True)
    time.sleep(_LEAVING_SECONDS)
    _clear_away(folder, system, patience=_JANITORS_PATIENCE_SECONDS)


if __name__ == "__main__":
    _clear_as_janitor(Path(sys.argv[1]))
