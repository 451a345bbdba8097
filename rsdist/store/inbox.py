"""The store's inbox, through which a user's command reaches the controller, from any machine that sees the store.

Each command is a file of its own, so two at once do not collide. It is *accepted* once the journal has a record with
its id. The controller removes the file only after that, and skips one whose id is there already: whatever is killed
and when, it is carried out once.
"""

import os
import secrets
import stat
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from rsdist.errors import explained
from rsdist.store.journal import JournalRecord, decode, encode

_INBOX = "inbox"


def post(store: Path, command: JournalRecord) -> str:
    """Returns its id. The folder has the store's own permissions, so only those who may write there can steer."""
    name = f"{time.time_ns():020d}-{secrets.token_hex(6)}"
    draft = store / _INBOX / f"{name}.new"
    with explained(f"write to the store {store}"):
        draft.parent.mkdir(parents=True, exist_ok=True)
        with open(draft, "wb") as file:
            _copy_permissions(store, draft)
            file.write(encode(command | {"id": name}))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(draft.with_suffix(".json"))
    return name


def _copy_permissions(store: Path, draft: Path) -> None:
    """In place of the sender's umask, which may open the inbox to others, or hide the file from the controller."""
    mode = stat.S_IMODE(store.stat().st_mode)
    for path, kept in ((draft.parent, 0o7777), (draft, 0o666)):
        with suppress(OSError):  # the folder is another user's, or the file system has no modes
            path.chmod(mode & kept)


def waiting(store: Path) -> Iterator[JournalRecord]:
    """The oldest first."""
    for path in sorted((store / _INBOX).glob("*.json")):
        records: list[JournalRecord] = []
        with suppress(OSError):  # its sender has taken it back
            records = decode(path.read_bytes())[0]
        yield from (record for record in records if record.get("id") == path.stem)


def remove(store: Path, name: str) -> None:
    with suppress(OSError):
        (store / _INBOX / f"{name}.json").unlink()
