"""A list of commands made into one script for the shell, which notes how far it got."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from rsdist.simulator.directory import STEP_FILE


def script(commands: Sequence[str], ok_exit_codes: Collection[int]) -> str:
    """The commands in turn, until one fails. They share the shell, so `cd`, `export` and `source` last."""
    if len(commands) == 1:
        return commands[0]
    good_codes = "|".join(map(str, sorted({0, *ok_exit_codes})))
    lines = [
        f'rsdist_step="$PWD/{STEP_FILE}"',
        f'rsdist_go_on() {{ case $1 in {good_codes}) echo $2 >|"$rsdist_step" ;; *) exit $1 ;; esac; }}',
        commands[0],
    ]
    for number, command in enumerate(commands[1:], 2):
        lines += [f"rsdist_go_on $? {number}", command]
    return "\n".join(lines)


def without_preamble(text: str) -> str:
    """A script from its first command on."""
    return text.split("\n", 2)[2] if text.startswith("rsdist_step=") else text


def step_reached(directory: Path) -> int:
    """The number of the last command that was started, from 1."""
    with suppress(FileNotFoundError, ValueError):
        return int((directory / STEP_FILE).read_text())
    return 1
