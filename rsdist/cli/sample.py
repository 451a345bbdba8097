"""`rsdist sample`."""

from typing import Annotated

import typer

from rsdist.cli.common import Json, KeepResults, StoreOption, StudyFile, Workers
from rsdist.cli.run import run_in_terminal


def sample(
    study_file: StudyFile,
    runs: Annotated[int, typer.Option(min=1, metavar="N", help="How many points to add.", show_default=False)],
    workers: Workers = None,
    store: StoreOption = None,
    as_json: Json = False,
    keep_results: KeepResults = False,
) -> None:
    """Add points that fill the box between the bounds evenly, where the store has none.

    It optimizes nothing. The report then shows which parameters matter, and a later search starts from these runs.
    """
    from rsdist.controller.control import Control
    from rsdist.controller.view import view_as_recorded
    from rsdist.study import load_study

    stored = view_as_recorded(load_study(study_file, store)).evaluations.count
    study = load_study(study_file, store, workers=workers, max_evals=stored + runs, is_sample=True)
    run_in_terminal(study, Control(), store, as_json, keep_results=keep_results, fresh=False)
