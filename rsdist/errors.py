"""Errors meant for the user: their text names the place, the cause and the cure."""

from collections.abc import Iterable
from difflib import get_close_matches


class RsdistError(Exception):
    """The run cannot go on (exit code 1)."""


class StudyError(RsdistError, ValueError):
    """A study, or a file that it names, is wrong (exit code 2)."""


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A clause that suggests the nearest name, or nothing."""
    by_folded = {each.casefold(): each for each in known}
    near = get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.7)
    return f"; did you mean {by_folded[near[0]]}?" if near else ""
