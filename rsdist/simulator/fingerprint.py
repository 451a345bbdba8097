"""Digests that tell whether the simulator is still the one that made the stored results."""

import hashlib
import importlib.util
import os
import re
import shlex
import shutil
from collections.abc import Iterator
from pathlib import Path

LARGE_FILE = 1 << 26  # bytes; above this, reading all of it at every start would take too long
_SCRIPT_SUFFIX = re.compile(r"\.(?:py|sh|bash|csh|pl|rb|R|jl|m|tcl|awk|js|jar|lua|exe)")
INTERPRETER = re.compile(r"(?:python|pypy|perl|tclsh)[\d.]*|(?:ba|da|k|z|t?c)?sh|ruby|Rscript|julia|node|source|\.")
# An update of the system's tools, or another virtual environment, is not a change of simulator.
_TOOLS = re.compile(
    r"awk|cat|cd|cp|cut|date|echo|env|exec|export|false|grep|gzip|head|kill|ln|ls|mkdir|mpiexec|mpirun|mv|nice|nohup"
    r"|printf|rm|sed|sleep|sort|srun|stdbuf|tail|tar|tee|test|time|timeout|touch|tr|true|wc|xargs|xvfb-run|\["
)
_ASSIGNMENT = re.compile(r"\w+=.*", re.DOTALL)


def digest(content: str | bytes, length: int = 16) -> str:
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()[:length]


def digest_path(path: Path) -> str:
    if path.is_dir():
        return digest(repr([(str(file.relative_to(path)), digest_path(file)) for file in files_under(path)]))
    try:
        with path.open("rb") as stream:
            status = os.fstat(stream.fileno())
            if status.st_size > LARGE_FILE:
                return digest(f"{status.st_size} {int(status.st_mtime)} {digest(stream.read(1 << 20))}")
            return hashlib.file_digest(stream, "sha256").hexdigest()[:16]
    except PermissionError:  # a licensed program may be open to running and not to reading
        return digest(f"{path.stat().st_size} {int(path.stat().st_mtime)}")


def simple_commands(command: str) -> list[list[str]]:
    """The words of each simple command, without assignments and redirections, but for `<` and its file."""
    lexer = shlex.shlex(command.replace("\\\n", " "), posix=True, punctuation_chars="();<>|&\n")
    lexer.whitespace, lexer.whitespace_split, lexer.commenters = " \t\r", True, ""
    try:
        words = list(lexer)
    except ValueError:  # a here-document or a comment may hold a lone quote
        words = command.split()
    commands: list[list[str]] = [[]]
    for previous, word in zip(["", *words], words, strict=False):
        is_operator = bool(word) and not word.strip("();<>|&\n")
        if is_operator and not set(word) & set("<>"):
            commands.append([])
        elif word == "<" or not (is_operator or re.fullmatch(r"&?>[>&|]?", previous) or _ASSIGNMENT.fullmatch(word)):
            commands[-1].append(word)
    return [words for words in commands if words]


def named_programs(command: str, study_dir: Path, search_path: str) -> Iterator[tuple[str, Path]]:
    """The scripts and programs that a command names, each with a name that survives moving the study.

    Other files that it names by their full path are left out: the command may be writing to them.
    """
    folder = Path()  # the run's directory, until a `cd` leaves it
    for words in simple_commands(command):
        paths = [folder / os.path.expanduser(os.path.expandvars(word)) for word in words]
        if words[0] == "cd":
            folder = paths[-1]
        for index, (word, path) in enumerate(zip(words, paths, strict=True)):
            if INTERPRETER.fullmatch(path.name) or (
                _TOOLS.fullmatch(path.name) and not Path(word).is_relative_to(study_dir)
            ):
                continue
            operands = [Path(each).name for each in words[:index] if not each.startswith("-")]
            is_read = not operands or operands[-1] == "<" or INTERPRETER.fullmatch(operands[-1])
            if operands and operands[-1].startswith("python") and words[index - 1] == "-m":
                if module := _module_file(word):
                    yield f"module {word}", module
            elif path.is_absolute() and os.path.isfile(path):
                if is_read or os.access(path, os.X_OK) or _SCRIPT_SUFFIX.fullmatch(path.suffix):
                    name = path.relative_to(study_dir) if path.is_relative_to(study_dir) else path.name
                    yield f"{'input' if operands[-1:] == ['<'] else 'program'} {name}", path
            elif "/" not in word and (found := shutil.which(word, path=search_path)):
                yield f"program {word}", Path(found)


def _module_file(name: str) -> Path | None:
    """Found without importing its packages, which would run their code."""
    top, *rest = name.split(".")
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return None
    if spec is None or spec.origin is None:
        return None
    base = Path(spec.origin).parent.joinpath(*rest)
    choices = (
        [base / "__main__.py", base.with_suffix(".py")] if spec.submodule_search_locations else [Path(spec.origin)]
    )
    return next((path for path in choices if path.is_file()), None)


def files_under(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not re.fullmatch(r"__pycache__|\.git|.*\.rsdist", name))
        yield from (path for name in sorted(names) if (path := Path(parent, name)).is_file())
