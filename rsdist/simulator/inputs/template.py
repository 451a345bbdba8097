"""Text with `{{ name }}` and `{{ name:format }}` in it: input files and the command."""

import re
import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from rsdist.simulator.inputs.formats import is_format

STUDY_DIR = "study_dir"
PYTHON = "python"
PATH_NAMES = (STUDY_DIR, PYTHON)

# Braces before anything but a name, as in C's {{1, 2}, {3, 4}}, are the file's own.
_OPENING = re.compile(r"""\{\{(?=[ \t]*(?:[^\W\d]|(["'])\{\{\1))""")
_PLACEHOLDER = re.compile(r"\{\{[ \t]*(?P<name>[^\W\d]\w*)[ \t]*(?::(?P<spec>[^{}\r\n]*?))?[ \t]*\}\}")
_ESCAPE = re.compile(r"""\{\{[ \t]*(["'])\{\{\1[ \t]*\}\}""")


class TemplateError(ValueError):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


@dataclass(frozen=True)
class Placeholder:
    name: str
    spec: str  # the format, such as .6e; empty if none is given
    line: int


TextOf = Callable[[Placeholder], str]


@dataclass(frozen=True)
class Template:
    """Text cut into literal parts and placeholders. The ways to fill it differ in how they quote a path."""

    parts: tuple[str | Placeholder, ...]

    @classmethod
    def parse(cls, text: str) -> "Template":
        parts: list[str | Placeholder] = []
        position, line = 0, 1
        while opening := _OPENING.search(text, position):
            parts.append(text[position : opening.start()])
            line += text.count("\n", position, opening.start())
            if match := _ESCAPE.match(text, opening.start()):
                parts.append("{{")
            elif match := _PLACEHOLDER.match(text, opening.start()):
                parts.append(_checked(match["name"], match["spec"] or "", line))
            else:
                found = text[opening.start() : opening.start() + 40].splitlines()[0]
                cure = 'write {{ name }} or {{ name:.6e }}, or {{ "{{" }} for two braces of the text\'s own'
                raise TemplateError(line, f"{found!r} is not a placeholder; {cure}")
            position = match.end()
        return cls((*parts, text[position:]))

    @property
    def placeholders(self) -> Iterator[Placeholder]:
        return (part for part in self.parts if isinstance(part, Placeholder))

    def fill_raw(self, text_of: TextOf) -> str:
        """With nothing quoted."""
        return "".join(part if isinstance(part, str) else text_of(part) for part in self.parts)

    def fill(self, text_of: TextOf) -> str:
        """For a file. A path is quoted for the shell where it needs to be, unless its format is `s`."""
        return "".join(part if isinstance(part, str) else _quoted(part, text_of(part), "") for part in self.parts)

    def fill_command(self, text_of: TextOf) -> str:
        """For the shell. A path that already stands in quotes is escaped, not quoted again."""
        command = ""
        for part in self.parts:
            command += part if isinstance(part, str) else _quoted(part, text_of(part), _open_quote(command))
        return command


def _checked(name: str, spec: str, line: int) -> Placeholder:
    if name in PATH_NAMES and spec not in ("", "s"):
        raise TemplateError(line, f"{name}: a path takes no format but s, which leaves it unquoted")
    if name not in PATH_NAMES and not is_format(spec):
        raise TemplateError(line, f"{name}: {spec!r} is not a format for a plain number, such as .6e, 10.4f or 5d")
    return Placeholder(name, spec, line)


def _quoted(placeholder: Placeholder, text: str, open_quote: str) -> str:
    if placeholder.name not in PATH_NAMES or placeholder.spec == "s":
        return text
    if open_quote == '"':
        return re.sub(r'([\\"$`])', r"\\\1", text)
    if open_quote == "'":
        return text.replace("'", "'\\''")
    # shlex would quote accents too, which the shell does not need and an input deck does not expect.
    return text if re.fullmatch(r"[\w@%+=:,./-]+", text) else shlex.quote(text)


def _open_quote(command: str) -> str:
    """The quote character, if any, that is still open at the end of `command`."""
    closed = r"""\\.|'[^']*'|"(?:\\.|[^"\\])*"|(?<!\S)#[^\n]*\n|[^'"\\]"""
    match = re.match(f"(?:{closed})*+", command, re.DOTALL)
    return command[match.end() : match.end() + 1].strip("\\") if match else ""
