"""`rsdist run`."""

from contextlib import suppress
from typing import Annotated

import typer

from rsdist.cli.common import Fresh, Json, KeepResults, MaxEvals, StoreOption, StudyFile, Workers, exit_codes, say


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
    from rsdist.api.study import execute, store_path
    from rsdist.cli.display.progress import make_observer, print_result
    from rsdist.controller.control import Control
    from rsdist.study import load_study
    from rsdist.study.model import problem_of

    with exit_codes():
        study = load_study(study_file)
        problem, store_at = problem_of(study, workers=workers, max_evals=max_evals), store_path(study, store)
        job = OwnJob() if requeue else None
        control = job.control if job else Control()
        log = make_observer(study, problem, store_at, as_json)
        try:
            with control.on_signals(), suppress(KeyboardInterrupt):
                execute(study, problem, store_at, observer=log, control=control, keep_results=keep_results, fresh=fresh)
        finally:
            log.close()
            if log.result:
                print_result(study, log.result, store_at, store, as_json)
        if control.signal:
            raise typer.Exit(128 + control.signal)
        if job and log.result and job.is_due_again(log.result, store_at):
            say(f"requeueing job {job.id}")
            job.requeue()
