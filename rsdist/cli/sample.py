"""`rsdist sample`."""

from pathlib import Path
from typing import Annotated

import typer

from rsdist.cli.common import Json, KeepResults, StoreOption, StudyFile, Workers, open_view
from rsdist.cli.run import run_in_terminal
from rsdist.errors import RsdistError, StudyError


def sample(
    study_file: StudyFile,
    runs: Annotated[int, typer.Option(min=1, metavar="N", help="How many points to add.", show_default=False)],
    workers: Workers = None,
    store: StoreOption = None,
    as_json: Json = False,
    keep_results: KeepResults = False,
    posterior: Annotated[
        bool, typer.Option("--posterior", help="Simulate an ensemble of fits instead, for the intervals.")
    ] = False,
) -> None:
    """Add points that fill the box between the bounds evenly, where the store has none.

    It optimizes nothing. The report then shows which parameters matter, and a later search starts from these runs.
    With --posterior, the points are fits that the data allow, and the intervals then come from those.
    """
    if posterior:
        _sample_posterior(study_file, runs, workers, store, as_json, keep_results)
        return
    from rsdist.controller.control import Control
    from rsdist.controller.view import view_as_recorded
    from rsdist.study import load_study

    stored = view_as_recorded(load_study(study_file, store)).evaluations.count
    study = load_study(study_file, store, workers=workers, max_evals=stored + runs, is_sample=True)
    run_in_terminal(study, Control(), store, as_json, keep_results=keep_results, fresh=False)


def _sample_posterior(
    study_file: Path, runs: int, workers: int | None, store: Path | None, as_json: bool, keep_results: bool
) -> None:
    from rsdist.analysis.ensemble import FEWEST_RUNS, posterior_batches
    from rsdist.analysis.uncertainty import uncertainty_of
    from rsdist.cli.after_search import ending_of, with_room_for
    from rsdist.controller.control import Control
    from rsdist.report.intervals import sentences

    view = open_view(study_file, store)
    if view.study.goal.sense != "least_squares":
        raise StudyError("--posterior is for a fit to measurements, and the study has no `least_squares`")
    if runs + sum(each.run.origin == "posterior" for each in view.evaluations.by_number.values()) < FEWEST_RUNS:
        raise StudyError(f"--runs: an ensemble needs at least {FEWEST_RUNS} points, and better 50")
    ending, found = ending_of(view), uncertainty_of(view.evaluations, view.status.state)
    if found is None or not found.parameters:
        reasons = sentences(found).values() if found else ()
        raise RsdistError(" ".join(["--posterior needs a fit that `rsdist run` has finished.", *reasons]))
    study, closing = with_room_for(view, runs, workers), posterior_batches(runs, ending)
    run_in_terminal(study, Control(), store, as_json, keep_results=keep_results, fresh=False, closing=closing)
