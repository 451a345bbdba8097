"""`rsdist export`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from rsdist.cli.common import StoreOption, StudyFile, open_view, show


def export(
    study_file: StudyFile,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The CSV file to write, or - for standard output.")],
    store: StoreOption = None,
) -> None:
    """Write the store's runs as CSV.

    A column for each parameter and output, with every digit; a vector has the columns NAME[0], NAME[1] and so on.
    Failed runs come with their reason. `import` reads the file back without loss.
    """
    from rsdist.cli.run_tables import exported, refuse_to_replace_runs
    from rsdist.cli.saving import save
    from rsdist.controller.status import counted
    from rsdist.tables.run_export import encode_for_spreadsheet, to_csv

    view = open_view(study_file, store)
    runs = [exported(evaluation) for _, evaluation in sorted(view.evaluations.by_number.items())]
    text = to_csv(runs, view.study.names, list(view.study.simulator.outputs))
    if str(file) in ("-", "/dev/stdout"):
        sys.stdout.buffer.write(text.encode())
        return
    refuse_to_replace_runs(view.study, file, view.evaluations)
    save(file, encode_for_spreadsheet(text), view)
    show(f"Wrote {counted(len(runs), 'run')} to {file}")
