"""One writer for a store, on any shared file system: no flock, which Lustre may refuse or keep to one node.

Each contender puts a file of its own into lock/, and then looks for others. Of two, at least one sees the other.
Since no name is used twice, removing a dead holder's file can never remove a live one's.
"""

import json
import os
import random
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from rsdist.errors import RsdistError
from rsdist.identity import HEARTBEAT_SECONDS, SILENCE_SECONDS, Identity

LOCK_DIRECTORY = "lock"
_TRIES = 4
_BEATS_TO_MISS = 3  # before a heartbeat's date is believed
_MOST_CLOCK_ERROR_SECONDS = 86400.0


@dataclass(frozen=True)
class Holder:
    """The controller that holds a store's lock."""

    process: Identity
    since: float
    job: str | None = None  # the batch job that it runs in, as messages name it

    def __str__(self) -> str:
        job = f" ({self.job})" if self.job else ""
        since = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(self.since))
        return f"process {self.process.pid} on {self.process.host}{job}, since {since}"


class StoreInUse(RsdistError):
    """Another process holds the lock."""


class Lock:
    """The right to write to a store.

    Its holder touches its file every few seconds. A holder on this machine is dead when its process is gone, and one
    on another machine when that heartbeat has stopped for SILENCE_SECONDS.
    """

    def __init__(self, store: Path, notify: Callable[[str], None], job: str | None = None) -> None:
        self._store, self._notify, self._job = store, notify, job
        self._file = store / LOCK_DIRECTORY / f"{secrets.token_hex(8)}.json"
        self._released = threading.Event()

    def acquire(self) -> None:
        """Call `release` afterwards, even if this raises."""
        self._file.parent.mkdir(exist_ok=True)
        for _ in range(_TRIES):
            self._write_own_file()
            rival = self._live_rival()
            if rival is None:
                threading.Thread(target=self._send_heartbeats, name="rsdist-lock", daemon=True).start()
                return
            self._file.unlink(missing_ok=True)
            if time.time() - rival.since > 2 * HEARTBEAT_SECONDS:
                break
            time.sleep(random.SystemRandom().uniform(0.02, 0.2))  # the rival is new too, and may be giving way to us
        raise StoreInUse(f"{self._store} is in use by {rival}; stop that run, or choose another store")

    def verify(self) -> None:
        """Raise if the lock was lost: a holder that was suspended for long may have been taken for dead."""
        try:
            os.close(os.open(self._file, os.O_RDONLY))
        except FileNotFoundError:
            raise RsdistError(f"{self._store} was removed, or taken over while this run was suspended") from None

    def release(self) -> None:
        self._released.set()
        with suppress(OSError):
            self._file.unlink()

    def _write_own_file(self) -> None:
        holder = Holder(Identity.of(os.getpid()), time.time(), self._job)
        draft = self._file.with_suffix(".new")
        try:
            draft.write_text(json.dumps(asdict(holder)))
            draft.rename(self._file)
        finally:
            draft.unlink(missing_ok=True)

    def _send_heartbeats(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._file)

    def _live_rival(self) -> Holder | None:
        for file in self._file.parent.glob("*.json"):
            if file == self._file:
                continue
            holder = _read_holder(file)
            if holder and (holder.process.is_alive() if holder.process.is_local else self._has_heartbeat(file, holder)):
                return holder
            file.unlink(missing_ok=True)
        return None

    def _has_heartbeat(self, file: Path, holder: Holder) -> bool:
        """Wait until a holder on another machine touches its file, or has been silent for too long."""
        first, began, told = _last_heartbeat(file), time.monotonic(), False
        while (beat := _last_heartbeat(file)) is not None:
            if beat != first:
                return True
            os.utime(self._file)  # on NFS, both times are then by the file server's clock
            waited, age = time.monotonic() - began, self._file.stat().st_mtime - beat
            # On Lustre each is by its client's clock, so a heartbeat that looks old may be a live holder's.
            is_age_certain = waited > _BEATS_TO_MISS * HEARTBEAT_SECONDS or age > _MOST_CLOCK_ERROR_SECONDS
            if waited > SILENCE_SECONDS or (age > SILENCE_SECONDS and is_age_certain):
                break
            if waited > 2 * HEARTBEAT_SECONDS and not told:
                told = True
                self._notify(f"the store is locked by {holder}, which is silent; waiting to take it over")
            time.sleep(0.25)
        return False


def live_holder(store: Path) -> Holder | None:
    """Who writes to the store now, as far as a reader can tell at once."""
    for file in (store / LOCK_DIRECTORY).glob("*.json"):
        holder, beat = _read_holder(file), _last_heartbeat(file)
        if holder is None or beat is None:
            continue
        if holder.process.is_alive() if holder.process.is_local else time.time() - beat < SILENCE_SECONDS:
            return holder
    return None


def _read_holder(file: Path) -> Holder | None:
    try:
        fields = json.loads(file.read_bytes())
        return Holder(Identity(**fields["process"]), fields["since"], fields["job"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


def _last_heartbeat(file: Path) -> float | None:
    try:
        with open(file, "rb") as opened:  # NFS checks its cached times on open, but not on stat
            return os.fstat(opened.fileno()).st_mtime
    except FileNotFoundError:
        return None
