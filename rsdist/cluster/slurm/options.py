"""Reading and writing sbatch's options."""

import re
import shlex
from collections.abc import Iterable
from pathlib import Path

from rsdist.cluster.jobs import hours_and_minutes

_LONG_NAMES = {"A": "account", "M": "clusters", "p": "partition", "q": "qos", "t": "time", "x": "exclude"}


def directives_in(script: str) -> list[str]:
    return re.findall(r"(?m)^#SBATCH (.*)$", script)


def words_of(directives: Iterable[str]) -> list[str]:
    return [word for directive in directives for word in shlex.split(directive, comments=True)]


def named_options(directives: Iterable[str]) -> list[tuple[str, str | None]]:
    """Each option's name and value, however it is written: --qos=long, --qos long, -q long or -qlong."""
    options: list[tuple[str, str | None]] = []
    for word in words_of(directives):
        if match := re.fullmatch(r"--([\w-]+)(?:=(.*))?|-(\w)(.+)?", word, re.DOTALL):
            name = match[1] or _LONG_NAMES.get(match[3], match[3])
            options.append(("clusters" if name == "cluster" else name, match[2] or match[4]))
        elif options:
            options[-1] = options[-1][0], word
    return options


def option(name: str, value: object) -> list[str]:
    """None or one, as there is a value."""
    return [f"--{name}={shlex.quote(str(value))}"] if value else []


def time_option(seconds: float | None) -> list[str]:
    return option("time", seconds and f"{hours_and_minutes(seconds)}:00")


def output_option(log: Path) -> str:
    folder = str(log.parent).replace("%", "%%").replace('"', '\\"')
    return f'--output="{folder}/{log.name}"'
