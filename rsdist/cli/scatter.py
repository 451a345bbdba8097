"""`rsdist scatter`."""

from typing import Annotated

import typer

from rsdist.cli.common import Json, KeepResults, StoreOption, StudyFile, Workers, open_view


def scatter(
    study_file: StudyFile,
    deviations: Annotated[
        list[str],
        typer.Argument(metavar="NAME=SD...", help="Standard deviations, as in t=0.1 or E=5%.", show_default=False),
    ],
    workers: Workers = None,
    store: StoreOption = None,
    as_json: Json = False,
    keep_results: KeepResults = False,
) -> None:
    """Show what scatter in some parameters does to the best design.

    It gives each output's spread, the share of parts that meet the constraints, and the margins that 99% would need.
    It uses the stored runs, and simulates at most two more points for each parameter, such as one that is fixed.
    """
    from rsdist.cli.display.scatter import print_scatter
    from rsdist.cli.scatter_runs import scatter_of

    view = open_view(study_file, store)
    print_scatter(scatter_of(view, deviations, workers, keep_results=keep_results), as_json)
