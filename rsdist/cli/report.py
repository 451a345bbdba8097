"""`rsdist report`."""

from pathlib import Path
from typing import Annotated

import typer

from rsdist.cli.common import StoreOption, StudyFile, open_view, save, show


def report(
    study_file: StudyFile,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Instead of NAME.report.html.")
    ] = None,
    store: StoreOption = None,
) -> None:
    """Write one HTML file that needs no network.

    It shows convergence, each parameter's path, the workers, failures, constraints, the fit, and what the model knows
    at the optimum; with several objectives, their front. It only reads the store, so it also works during a run.
    """
    view = open_view(study_file, store)
    from rsdist.analysis.optimum import analyze_view  # after the study, so that its errors do not wait for SciPy

    findings = analyze_view(view)
    from rsdist.report.page import render  # after the analysis, so that Matplotlib does not add to its peak memory

    target = output or study_file.with_suffix(".report.html")
    save(target, render(view, findings).encode(), view.study)
    show(f"Wrote {target}")
