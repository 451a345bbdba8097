"""Errors meant for the user: their text names the place, the cause and the cure."""


class RsdistError(Exception):
    """The run cannot go on (exit code 1)."""


class StudyError(RsdistError, ValueError):
    """A study, or a file that it names, is wrong (exit code 2)."""
