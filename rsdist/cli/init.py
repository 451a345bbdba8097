"""`rsdist init`."""

from pathlib import Path
from typing import Annotated

import typer

from rsdist.cli.common import command_line, show
from rsdist.errors import StudyError, explained
from rsdist.example import STUDY_FILES


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it does not exist.")] = Path(),
) -> None:
    """Write a commented study that runs as it is.

    Its simulator comes with rsdist. Run it, then edit it for your own. No file is overwritten.
    """
    contents = {folder / source.name: source.read_bytes() for source in STUDY_FILES}
    with explained(f"write to {folder}"):
        if folder.exists() and not folder.is_dir():
            raise StudyError(f"{folder}: is not a folder")
        for target in contents:
            if target.exists() or target.is_symlink():
                raise StudyError(f"{target}: exists already; give another folder, as in `rsdist init example`")
        folder.mkdir(parents=True, exist_ok=True)
        for target, content in contents.items():
            target.write_bytes(content)
    study = folder / "study.yaml"
    steps = [f"  {command_line(command, study)}" for command in ("check", "run", "report")]
    show(f"Wrote {' and '.join(map(str, contents))}. Next:", *steps)
