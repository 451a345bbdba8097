"""Errors meant for the user: their text names the place, the cause and the cure."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class RsdistError(Exception):
    """A study or a search cannot go on. The command's exit code is then 1.

    It is the base of rsdist's errors, and its one argument is the message.

    Examples
    --------
    >>> import rsdist
    >>> result = rsdist.minimize(lambda x: x @ x, [1, 1], store="results", max_evals=3)
    >>> try:
    ...     rsdist.minimize(lambda x: x @ x, [1, 1, 1], store="results")
    ... except rsdist.RsdistError as error:
    ...     print(error)  # doctest: +ELLIPSIS
    /.../results was not made for a function of 3 variables; choose another store
    """


class StudyError(RsdistError, ValueError):
    """A study, or a file that it names, is wrong. The command's exit code is then 2.

    Its one argument is the message, which gives the file, the line, the key and the cause.

    Examples
    --------
    >>> import pathlib, rsdist
    >>> _ = pathlib.Path("study.yaml").write_text("parameters: {x: {min: 0}}\\nsimulator: {command: 'echo {{ x }}'}")
    >>> try:
    ...     rsdist.run_study("study.yaml")
    ... except rsdist.StudyError as error:
    ...     print(error)
    study.yaml:1: parameters.x: needs a start, or both min and max, or `fixed`
    """


@contextmanager
def explained(action: str) -> Iterator[None]:
    """Turn a full or read-only disk into an error for the user."""
    try:
        yield
    except OSError as error:
        raise RsdistError(f"cannot {action}: {error.strerror or error}") from error


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A clause that suggests the nearest name, or nothing."""
    by_folded = {each.casefold(): each for each in known}
    near = get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.7)
    return f"; did you mean {by_folded[near[0]]}?" if near else ""
