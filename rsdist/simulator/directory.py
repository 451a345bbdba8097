"""The files that rsdist itself keeps in a simulation's directory. Their names are part of the store's format."""

RESERVED_PREFIX = "rsdist."
COMMAND_FILE = "rsdist.command"
STDOUT_FILE = "rsdist.stdout"
STDERR_FILE = "rsdist.stderr"
RESULT_FILE = "rsdist.result.json"
TRACE_FILE = "rsdist.process.json"
LEFTOVERS_FILE = "rsdist.leftovers.json"
ABANDONED_FILE = "rsdist.abandoned"  # the controller has given the simulation up, so it must not start or go on


def describe(name: str) -> str:
    """What a message calls a file of the simulation's directory."""
    return {STDOUT_FILE: "standard output", STDERR_FILE: "standard error"}.get(name, name)
