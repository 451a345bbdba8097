"""`rsdist run`."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rsdist.cli.common import Fresh, Json, KeepResults, MaxEvals, StoreOption, StudyFile, Workers, say

if TYPE_CHECKING:
    from rsdist.controller.control import Control
    from rsdist.controller.requests import Closing
    from rsdist.controller.status import FinalStatus
    from rsdist.study.model import Study


def run(
    study_file: StudyFile,
    workers: Workers = None,
    max_evals: MaxEvals = None,
    store: StoreOption = None,
    as_json: Json = False,
    keep_results: KeepResults = False,
    fresh: Fresh = False,
    requeue: Annotated[
        bool, typer.Option("--requeue", help="Inside a SLURM job: stop before its wall time, and requeue it.")
    ] = False,
) -> None:
    """Run a study, or resume it from its store.

    No finished simulation is ever run again. The first Ctrl-C waits for the running ones, and the second ends them.
    A terminal gets a live view, and a log file plain lines.
    """
    from rsdist.api.batch import OwnJob
    from rsdist.cluster.batch_systems import controller_job
    from rsdist.controller.control import Control
    from rsdist.study import load_study

    study = load_study(study_file, store, workers=workers, max_evals=max_evals)
    job = OwnJob() if requeue else None
    control = job.control if job else Control()
    result = run_in_terminal(study, control, store, as_json, keep_results=keep_results, fresh=fresh)
    if job and result and job.needs_requeue(result, study.store):
        say(f"requeueing job {job.id}")
        controller_job.requeue(job.id)


def run_in_terminal(
    study: "Study",
    control: "Control",
    store_option: Path | None,
    as_json: bool,
    *,
    keep_results: bool,
    fresh: bool,
    closing: "Closing | None" = None,
) -> "FinalStatus | None":
    """Run a study with its progress and its summary. After a signal, the command exits."""
    from rsdist.api.study import execute
    from rsdist.cli.display.log import ProgressLog, can_redraw
    from rsdist.cli.display.summary import print_result

    stream = sys.stderr if as_json else sys.stdout
    log = ProgressLog(study, stream)
    if can_redraw(stream):
        from rsdist.cli.display.live import LiveView  # a log file need not wait for Rich to load

        log = LiveView(study, stream)
    try:
        with control.on_signals(), suppress(KeyboardInterrupt):
            execute(study, observer=log, control=control, closing=closing, keep_results=keep_results, fresh=fresh)
    finally:
        log.close()
        if log.result:
            print_result(study, log.result, store_option, as_json)
    if control.signal:
        raise typer.Exit(128 + control.signal)
    return log.result
