"""A table may come from anyone, so a study is refused if the text of a cell would be run as code."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import PurePosixPath

from rsdist.simulator.inputs.shell_text import Quote, open_quote, who_runs
from rsdist.simulator.inputs.template import PYTHON, Placeholder, Template, TemplateError

TextsOf = Callable[[Placeholder], Iterable[str]]  # the cells of tables that a placeholder may give

_ACTIVE = re.compile(r"""[$`;|&<>()'"\\]""")
_ACTIVE_IN_SHELL = {
    Quote.NONE: re.compile(r"""[$`;|&<>'"\\]"""),
    Quote.SINGLE: re.compile("'"),
    Quote.DOUBLE: re.compile(r'[$`"\\]'),
    Quote.HERE_DOCUMENT: re.compile(r"[$`]"),
}
_SHELL_SCRIPTS = (".sh", ".bash", ".zsh", ".ksh", ".csh", ".sbatch")
_OTHER_SCRIPTS = (".py", ".pl", ".rb", ".R", ".jl", ".tcl", ".js", ".lua", ".awk")
_CURE = 'give it as a variable, with `env: {{TEXT: "{{{{ {name} }}}}"}}`, and let the code read TEXT'


def check_command(command: Template, texts_of: TextsOf) -> None:
    """Raises TemplateError. The command's own shell never runs a text, unless its format is `s`."""
    for part, text, before, after in _active_texts(command, texts_of):
        runner = who_runs(before, after) or ("the shell" if part.spec and _is_active_in_shell(text, before) else None)
        if runner:
            raise _refusal(part, text, runner)


def check_file(name: str, template: Template, texts_of: TextsOf) -> None:
    """Raises TemplateError. Nothing is quoted in a file, which matters if that is a script."""
    first, suffix = str(template.parts[0]), PurePosixPath(name).suffix
    is_shell = suffix in _SHELL_SCRIPTS or re.match(r"#!.*\b(?:ba|da|k|z|t?c)?sh\b", first)
    if not (is_shell or suffix in _OTHER_SCRIPTS or first.startswith("#!")):
        return
    for part, text, before, after in _active_texts(template, texts_of):
        if is_shell:
            is_run = _is_active_in_shell(text, before) or who_runs(before, after) is not None
        else:
            is_run = bool(re.search(r"""['"\\$`]""", text)) or open_quote(before.rpartition("\n")[2]) is Quote.NONE
        if is_run:
            raise _refusal(part, text, f"the script {name}")


def _active_texts(template: Template, texts_of: TextsOf) -> Iterator[tuple[Placeholder, str, str, str]]:
    """Each cell that has a sign with a meaning in code, with its placeholder and the text on either side."""
    plain = [part if isinstance(part, str) else PYTHON if part.name == PYTHON else "0" for part in template.parts]
    for index, part in enumerate(template.parts):
        if isinstance(part, Placeholder):
            by_signs = {frozenset(signs): text for text in texts_of(part) if (signs := _ACTIVE.findall(text))}
            yield from ((part, text, "".join(plain[:index]), "".join(plain[index + 1 :])) for text in by_signs.values())


def _is_active_in_shell(text: str, before: str) -> bool:
    active = _ACTIVE_IN_SHELL.get(open_quote(before))
    return active is not None and active.search(text) is not None


def _refusal(part: Placeholder, text: str, runner: str) -> TemplateError:
    cause = f"{{{{ {part.name} }}}} may be {text[:60]!r}, from a table, and {runner} would run that as code"
    return TemplateError(part.line, f"{cause}; {_CURE.format(name=part.name)}")
