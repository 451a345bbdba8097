"""Sending a command to a study, whether it runs or not."""

import time
from collections.abc import Callable
from contextlib import suppress

from rsdist.cluster.batch_systems import current_job
from rsdist.cluster.pool import Notify
from rsdist.controller.commands import accept_commands
from rsdist.errors import StudyError
from rsdist.store import inbox
from rsdist.store.journal import JournalRecord
from rsdist.store.lock import StoreInUse
from rsdist.store.store import Store, StoreReader
from rsdist.study.model import Study

_LOOK_SECONDS = 0.1


class Refused(StudyError):
    """The command is in the journal, with the reason why it changes nothing."""


def send(study: Study, command: JournalRecord, notify: Notify) -> JournalRecord:
    """Return its record in the journal, once it is there. Raises Refused if it cannot be carried out.

    If no controller is alive, or the one that was ends first, this process takes the store for the moment.
    """
    reader = StoreReader(study.store)
    name = inbox.post(study.store, command)

    def accept_here() -> None:
        with Store(study.store, notify, current_job()) as store:
            list(accept_commands(store, study.problem, is_running=False))

    try:
        wait_for(reader, lambda: name in reader.contents.commands, accept_here)
    finally:
        inbox.remove(study.store, name)  # after Ctrl-C, it must not surprise a later session
    record = reader.contents.commands[name]
    if "refusal" in record:
        raise Refused(record["refusal"])
    return record


def wait_for(reader: StoreReader, is_done: Callable[[], bool], take_over: Callable[[], None]) -> None:
    """Follow the journal until the work is done, and do it here whenever no controller is alive."""
    while not is_done():
        if reader.holder is None:
            with suppress(StoreInUse):  # another command was quicker
                take_over()
        else:
            time.sleep(_LOOK_SECONDS)
        reader.refresh()
