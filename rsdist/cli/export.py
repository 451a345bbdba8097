"""`rsdist export`."""

from pathlib import Path
from typing import Annotated

import typer

from rsdist.cli.common import StoreOption, StudyFile, open_view
from rsdist.errors import StudyError


def export(
    study_file: StudyFile,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The CSV file to write, or - for standard output.")],
    store: StoreOption = None,
    scalars: Annotated[
        bool, typer.Option("--scalars", help="Leave out the outputs and definitions that are vectors.")
    ] = False,
    covariance: Annotated[
        bool, typer.Option("--covariance", help="Write the fitted parameters' covariance matrix instead.")
    ] = False,
    residuals: Annotated[bool, typer.Option("--residuals", help="Write the best run's residuals instead.")] = False,
) -> None:
    """Write the store's runs as CSV.

    A column for each parameter and output, with every digit; a vector has the columns NAME[0], NAME[1] and so on.
    With cases or replicates, each simulation has its own row. Failed runs come with their reason.
    With several objectives, the column `front` marks the runs on the front.
    `import` reads the file back without loss, unless `--scalars` has left vectors out.
    """
    if scalars + covariance + residuals > 1:
        raise StudyError("give only one of --scalars, --covariance and --residuals, since each writes its own table")
    view = open_view(study_file, store)
    if covariance or residuals:
        from rsdist.cli.fit_tables import export_covariance, export_residuals

        (export_covariance if covariance else export_residuals)(view, file)
    else:
        from rsdist.cli.run_tables import export_runs

        export_runs(view, file, only_scalars=scalars)
