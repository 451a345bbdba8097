"""Options and error handling that the commands share."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from rsdist.errors import RsdistError, StudyError

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study's YAML file.", show_default=False)]
StoreOption = Annotated[Path | None, typer.Option(help="The store's folder, instead of NAME.rsdist beside NAME.yaml.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Simulations at once, instead of the study's number.")]
MaxEvals = Annotated[int | None, typer.Option(min=1, help="The budget, counting the simulations in the store.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]
KeepResults = Annotated[bool, typer.Option("--keep-results", help="The simulator changed, but its results still hold.")]
Fresh = Annotated[bool, typer.Option("--fresh", help="Start again without the stored runs. Deletes nothing.")]


def say(text: str) -> None:
    """A closed terminal or a full disk under the log must not end a study."""
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


@contextmanager
def exit_codes() -> Iterator[None]:
    try:
        yield
    except RsdistError as error:
        say(str(error))
        raise typer.Exit(2 if isinstance(error, StudyError) else 1) from None
    except KeyboardInterrupt:
        raise typer.Exit(128 + signal.SIGINT) from None
