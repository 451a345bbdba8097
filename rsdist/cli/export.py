"""`rsdist export`."""

from pathlib import Path
from typing import Annotated

import typer

from rsdist.cli.common import StoreOption, StudyFile, open_view
from rsdist.errors import StudyError


def export(
    study_file: StudyFile,
    file: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", help="The CSV file to write, or - for standard output.", show_default=False),
    ] = None,
    store: StoreOption = None,
    scalars: Annotated[
        bool, typer.Option("--scalars", help="Leave out the outputs and definitions that are vectors.")
    ] = False,
    covariance: Annotated[
        bool, typer.Option("--covariance", help="Write the fitted parameters' covariance matrix instead.")
    ] = False,
    residuals: Annotated[bool, typer.Option("--residuals", help="Write the best run's residuals instead.")] = False,
    best: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the best design's files, and a script that repeats it.")
    ] = None,
) -> None:
    """Write the store's runs as CSV.

    A column for each parameter and output, with every digit; a vector has the columns NAME[0], NAME[1] and so on.
    With cases or replicates, each simulation has its own row. Failed runs come with their reason.
    With several objectives, the column `front` marks the runs on the front.
    `import` reads the file back without loss, unless `--scalars` has left vectors out.
    """
    if scalars + covariance + residuals > 1:
        raise StudyError("give only one of --scalars, --covariance and --residuals, since each writes its own table")
    if file is None and (best is None or scalars or covariance or residuals):
        raise StudyError("give the FILE to write, - for standard output, or --best DIR for the best design's files")
    view = open_view(study_file, store)
    if best is not None:
        from rsdist.cli.handover import export_best

        export_best(view, best)
    if file is None:
        return
    if covariance or residuals:
        from rsdist.cli.fit_tables import export_covariance, export_residuals

        (export_covariance if covariance else export_residuals)(view, file)
    else:
        from rsdist.cli.run_tables import export_runs

        export_runs(view, file, only_scalars=scalars)
