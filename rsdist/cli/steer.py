"""The commands that steer a study: `stop`, `set`, `try`, `sweep`, `predict` and `exclude`."""

from pathlib import Path
from typing import Annotated

import typer

from rsdist.cli.common import MaxEvals, StoreOption, StudyFile, Workers
from rsdist.errors import StudyError

Values = Annotated[
    list[str] | None,
    typer.Argument(metavar="[NAME=VALUE]...", help="The others are as at the best point.", show_default=False),
]
Table = Annotated[Path | None, typer.Option(metavar="FILE", help="A table with a row for each of many points.")]
FidelityOption = Annotated[str | None, typer.Option(metavar="NAME", help="The fidelity, instead of the last.")]
JsonList = Annotated[bool, typer.Option("--json", help="Print one JSON list on standard output.")]


def stop(
    study_file: StudyFile,
    now: Annotated[bool, typer.Option("--now", help="End the running simulations too.")] = False,
    store: StoreOption = None,
) -> None:
    """Have a running study start nothing new, and end.

    Its running simulations finish first. `rsdist run` resumes it.
    """
    from rsdist.cli.steering import tell_session

    done = "It ends at once." if now else "It starts nothing new, and ends when its running simulations have."
    tell_session(study_file, store, {"command": "stop", "now": now}, done)


def set_(study_file: StudyFile, workers: Workers = None, max_evals: MaxEvals = None, store: StoreOption = None) -> None:
    """Change the workers or the budget of a running study.

    That holds until it ends. No running simulation is cut short.
    """
    from rsdist.cli.steering import tell_session

    if workers is None and max_evals is None:
        raise StudyError("give --workers N, --max-evals N, or both")
    command = {"command": "set", "workers": workers, "max_evals": max_evals}
    tell_session(study_file, store, command, "The running study has taken that up.")


def try_(
    study_file: StudyFile,
    values: Values = None,
    table: Table = None,
    fidelity: FidelityOption = None,
    store: StoreOption = None,
    as_json: JsonList = False,
) -> None:
    """Simulate a point of your own next, and compare it with the best.

    It runs on the study's cluster, and informs the search. It counts as a point, but is never refused for the budget.
    """
    from rsdist.cli.steering import try_points

    try_points(study_file, store, values or [], table, fidelity, as_json=as_json)


def sweep(
    study_file: StudyFile,
    names: Annotated[
        list[str], typer.Argument(metavar="NAME [NAME]", help="One parameter or two.", show_default=False)
    ],
    points: Annotated[int, typer.Option(min=2, metavar="N", help="Values of each, between its bounds.")] = 7,
    fidelity: FidelityOption = None,
    store: StoreOption = None,
    as_json: JsonList = False,
) -> None:
    """Simulate a line or a grid through the best point.

    The points run as those of `try` do, and the report plots them.
    """
    from rsdist.cli.steering import run_sweep

    if len(names) > 2:
        raise StudyError(
            f"a sweep takes one parameter or two (it was given {len(names)}); for more, use `rsdist sample`"
        )
    run_sweep(study_file, store, names, points, fidelity, as_json=as_json)


def predict(
    study_file: StudyFile,
    values: Values = None,
    table: Table = None,
    store: StoreOption = None,
    as_json: JsonList = False,
) -> None:
    """Estimate the objective and the outputs at a point, without a simulation.

    Each comes with its standard error. Where the runs do not bear an estimate out, it says so.
    """
    from rsdist.cli.steering import predict_points

    predict_points(study_file, store, values or [], table, as_json=as_json)


def exclude(
    study_file: StudyFile,
    runs: Annotated[list[int], typer.Argument(metavar="RUN...", help="Their numbers.", show_default=False)],
    undo: Annotated[bool, typer.Option("--undo", help="Take excluded runs back in.")] = False,
    store: StoreOption = None,
) -> None:
    """Set runs aside that you know to be wrong.

    Nothing is deleted. The search goes on without them, and may simulate their points again.
    """
    from rsdist.cli.steering import exclude_runs

    exclude_runs(study_file, store, runs, undo=undo)
