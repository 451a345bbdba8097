"""The sbatch options that a worker's script and the controller's have in common."""

import math
import re
from collections.abc import Iterable
from pathlib import Path


def mebibytes(memory: str) -> int:
    """As SLURM reads sizes: a bare number is megabytes, and every prefix is a power of 1024."""
    match = re.fullmatch(r"([\d.]+) ?([kmgt]?)i?b?", memory.lower())
    assert match, "the study's schema has checked it"
    return math.ceil(float(match[1]) * 1024.0 ** ("kmgt".index(match[2] or "m") - 1))


def time_option(seconds: float | None) -> list[str]:
    if seconds is None:
        return []
    hours, minutes = divmod(math.ceil(seconds / 60), 60)
    return [f"--time={hours}:{minutes:02d}:00"]


def output_option(log: Path) -> str:
    folder = str(log.parent).replace("%", "%%").replace('"', '\\"')
    return f'--output="{folder}/{log.name}"'


def user_options(directives: Iterable[str]) -> list[str]:
    """The study's `directives`, which may be written with or without #SBATCH."""
    return [directive.strip().removeprefix("#SBATCH").strip() for directive in directives]
