"""What the shell makes of a place in a command: which quote is open there, and whether the text there is run."""

import re
from enum import Enum, auto
from pathlib import PurePosixPath

from rsdist.simulator.fingerprint import INTERPRETER, simple_commands

MARK = "rsdist_mark"  # stands for a placeholder while a command is taken apart

_CLOSED = r"""\\.|'[^']*'|"(?:\\.|[^"\\])*"|(?<!\S)#[^\n]*\n"""
_HERE_DOCUMENT = r"""(?<!<)<<-?[ \t]*(?P<quote>['"\\]?)(?P<end>[^\W\d][\w.-]*)['"]?[^\n]*\n"""
_STEP = re.compile(rf"{_HERE_DOCUMENT}|{_CLOSED}|[^'\"\\]", re.DOTALL)
_JOINS_ITS_WORDS = {"eval", "ssh", "su", "watch", "parallel", "trap", "let"}  # into a command that a shell then runs
_TAKES_A_PROGRAM = {"awk", "gawk", "sed"}
_OTHER_LANGUAGES = {"octave", "matlab", "gnuplot", "lua", "php", "R", "flock", "script", "sbatch"}
_OPTION_FOR_CODE = re.compile(r"-[A-Za-z]*[ce]|--(?:eval|command|wrap)|-batch|-r")


class Quote(Enum):
    NONE = auto()
    SINGLE = auto()
    DOUBLE = auto()
    HERE_DOCUMENT = auto()
    LITERAL_HERE_DOCUMENT = auto()  # after <<'EOF', in which nothing is expanded


def open_quote(command: str) -> Quote:
    """What is still open at the end of `command`."""
    return _scan(command)[0]


def _scan(command: str) -> tuple[Quote, int]:
    """The open quote, and for a here-document the place of its <<."""
    position = 0
    while step := _STEP.match(command, position):
        position = step.end()
        if step["end"]:
            end = re.compile(rf"(?m)^\t*{re.escape(step['end'])}\n").search(command, position)
            if end is None:
                return Quote.LITERAL_HERE_DOCUMENT if step["quote"] else Quote.HERE_DOCUMENT, step.start()
            position = end.end()
    return {"'": Quote.SINGLE, '"': Quote.DOUBLE}.get(command[position : position + 1], Quote.NONE), 0


def who_runs(before: str, after: str) -> str | None:
    """The program that takes the text between `before` and `after` for code, if that shows in the command."""
    quote, start = _scan(before)
    if quote in (Quote.HERE_DOCUMENT, Quote.LITERAL_HERE_DOCUMENT):
        line = before[before.rfind("\n", 0, start) + 1 : before.index("\n", start)]
        return _reader_of_input(re.sub(r"<<-?[ \t]*\S+", "", line))
    if re.search(r"\(\([^)]*\Z", before):  # bash runs the commands in an array's index
        return "the shell's arithmetic"
    command = before + MARK + after
    words = next((each for each in simple_commands(command) if any(MARK in word for word in each)), [MARK])
    at = next(index for index, word in enumerate(words) if MARK in word)
    programs = [PurePosixPath(word).name for word in words[:at]]
    for program in reversed(programs):
        is_code = _OPTION_FOR_CODE.fullmatch(words[at - 1]) or words[at].startswith(("--wrap=", "--eval="))
        is_program = program in _TAKES_A_PROGRAM and not re.fullmatch(rf"(?:\w+=|[\w./-]*){MARK}[\w./-]*", words[at])
        if program in _JOINS_ITS_WORDS or is_program or (is_code and _is_interpreter(program)):
            return program
    if before.rstrip(" \"'").endswith("<<<"):
        return _reader_of_input(before.rpartition("\n")[2].rpartition("<<<")[0])
    piped = re.search(r"(?<!\|)\|(?!\|)([^;&\n]*)", re.match(r"[^;&\n]*", after)[0])  # type: ignore[index]
    return _reader_of_input(piped[1]) if piped else None


def _reader_of_input(commands: str) -> str | None:
    """An interpreter among these commands that has no script, and so runs its standard input."""
    for words in simple_commands(commands):
        names = [PurePosixPath(word).name for word in words if not word.startswith("-")]
        if names and _is_interpreter(names[-1]):
            return names[-1]
        if remote := {"ssh", "su", "parallel"}.intersection(names):
            return min(remote)
    return None


def _is_interpreter(program: str) -> bool:
    return program in _OTHER_LANGUAGES or (program != "." and INTERPRETER.fullmatch(program) is not None)
