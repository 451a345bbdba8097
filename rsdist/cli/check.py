"""`rsdist check`."""

import signal
from typing import Annotated

import typer

from rsdist.cli.common import Fresh, KeepResults, StoreOption, StudyFile, command_line, show


def check(
    study_file: StudyFile,
    store: StoreOption = None,
    no_run: Annotated[bool, typer.Option("--no-run", help="Validate, but do not simulate.")] = False,
    keep_results: KeepResults = False,
    fresh: Fresh = False,
) -> None:
    """Validate a study, and run its start point once.

    Shows each value with the line that it was read from, and any job script. The simulation runs on this machine,
    and goes into the store, so `run` does not repeat it. After a change to `outputs`, its files are read again.
    """
    from rsdist.cli.display.check import describe_study, try_start
    from rsdist.controller.control import Control
    from rsdist.study import load_study

    study = load_study(study_file, store)
    show(*describe_study(study))
    if no_run:
        return
    control = Control()
    try:
        with control.on_signals():
            try_start(study, keep_results=keep_results, fresh=fresh)
    except KeyboardInterrupt:
        raise typer.Exit(128 + (control.signal or signal.SIGINT)) from None
    show("", f"The study is ready: {command_line('run', study_file, store)}")
