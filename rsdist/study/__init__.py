"""A YAML file made into a checked Study."""

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rsdist.study.model import Study


def load_study(path: str | os.PathLike[str]) -> "Study":
    """Read and check a study. StudyError gives the file, the line, the key and the cause."""
    from rsdist.study.loader import load  # NumPy and pydantic are slow to import, and `--help` needs neither

    return load(path)
