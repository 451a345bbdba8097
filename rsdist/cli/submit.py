"""`rsdist submit`."""

from typing import Annotated

import typer

from rsdist.cli.common import Fresh, KeepResults, MaxEvals, StoreOption, StudyFile, Workers, say
from rsdist.errors import StudyError


def submit(
    study_file: StudyFile,
    workers: Workers = None,
    max_evals: MaxEvals = None,
    store: StoreOption = None,
    walltime: Annotated[
        str | None, typer.Option(help="Of the controller's job, such as 48:00:00, instead of the study's.")
    ] = None,
    keep_results: KeepResults = False,
    fresh: Fresh = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the job script, and submit nothing.")] = False,
) -> None:
    """Put the controller itself on SLURM. Its job requeues before its wall time, until the study ends."""
    from rsdist.api import batch
    from rsdist.study import load_study, values

    try:
        seconds = None if walltime is None else values.walltime(walltime)
    except ValueError as error:
        raise StudyError(f"--walltime: {error}") from None
    study = load_study(study_file, store, workers=workers, max_evals=max_evals)
    script = batch.job_script(study, workers, max_evals, seconds)
    if dry_run:
        print(script, end="")
        return
    job, log = batch.submit(study, script, say, keep_results=keep_results, fresh=fresh)
    print(f"Submitted batch job {job}\nits log: {log}")
