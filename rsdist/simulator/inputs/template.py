"""Text with `{{ name }}` and `{{ name:format }}` in it: input files and the command."""

import re
import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto

from rsdist.simulator.inputs.shell_text import Quote, open_quote

STUDY_DIR = "study_dir"
PYTHON = "python"
PATH_NAMES = (STUDY_DIR, PYTHON)

_BRACES = re.compile(r"\{\{(?!\{)(?P<inside>[^{}\r\n]*)(?P<closing>\}\})?")
_ESCAPE = re.compile(r"""\{\{[ \t]*(["'])\{\{\1[ \t]*\}\}""")
# shlex would quote accents too, which the shell does not need and an input deck does not expect.
_PLAIN_WORD = re.compile(r"[\w@%+=:,./-]+")
# A variable as one word, by the quote that is open.
_EXPANSIONS = {Quote.NONE: '"{}"', Quote.DOUBLE: "{}", Quote.SINGLE: """'"{}"'""", Quote.HERE_DOCUMENT: "{}"}


class TemplateError(ValueError):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


class Content(Enum):
    """What a placeholder stands for, which decides how it is quoted."""

    NUMBER = auto()  # or a vector of them
    PATH = auto()  # quoted for the shell, in files too
    TEXT = auto()  # quoted for the shell in the command alone


@dataclass(frozen=True)
class Placeholder:
    name: str  # or a whole expression
    spec: str  # the format, such as .6e; empty if none is given
    line: int
    content: Content = Content.NUMBER
    parameters: tuple[str, ...] = ()  # those that it writes as they are: one, or the entries of a vector
    words: int = 0  # the length of a vector of texts, whose entries are quoted one by one
    word: int | None = None  # which of those it is


Filling = float | str | list[float] | list[str]  # a placeholder's value
TextOf = Callable[[Placeholder], str]
# Gets what follows two braces, its line, and whether two braces close it. Returns None if it is the text's own, and
# raises ValueError if it is a faulty placeholder.
Reader = Callable[[str, int, bool], Placeholder | None]


@dataclass(frozen=True)
class Template:
    """Text cut into literal parts and placeholders. The ways to fill it differ in how they quote a path."""

    parts: tuple[str | Placeholder, ...]

    @classmethod
    def parse(cls, text: str, read: Reader) -> "Template":
        """Literal text and placeholders take turns in the parts, with text first and last."""
        parts: list[str | Placeholder] = []
        literal: list[str] = []
        position, line = 0, 1
        while braces := _BRACES.search(text, position):
            literal.append(text[position : braces.start()])
            line += literal[-1].count("\n")
            if escape := _ESCAPE.match(text, braces.start()):
                literal.append("{{")
                position = escape.end()
                continue
            try:
                placeholder = read(braces["inside"], line, bool(braces["closing"]))
            except ValueError as error:
                raise TemplateError(line, str(error)) from None
            if placeholder:
                for each in [replace(placeholder, word=index) for index in range(placeholder.words)] or [placeholder]:
                    parts += [" " if each.word else "".join(literal), each]
                literal = []
            else:
                literal.append(braces[0])
            position = braces.end()
        return cls((*parts, "".join(literal) + text[position:]))

    @property
    def placeholders(self) -> Iterator[Placeholder]:
        return (part for part in self.parts if isinstance(part, Placeholder))

    def fill_raw(self, text_of: TextOf) -> str:
        """The text with its placeholders filled in, and nothing quoted."""
        return "".join(part if isinstance(part, str) else text_of(part) for part in self.parts)

    def fill(self, text_of: TextOf) -> str:
        """Fill it in for a file. A path is quoted for the shell where it needs to be, unless its format is `s`."""
        return "".join(part if isinstance(part, str) else _for_file(part, text_of(part)) for part in self.parts)

    def fill_command(self, text_of: TextOf) -> str:
        """Fill it in for the shell. A path that already stands in quotes is escaped, not quoted again.

        Text that needs quoting goes through a variable. It may come from anyone's table, and the shell never runs a
        variable's value, even where `open_quote` is mistaken, as inside "$(...)".
        """
        command = assignments = ""
        for index, part in enumerate(self.parts):
            if isinstance(part, str):
                command += part
            elif part.content is Content.TEXT and not part.spec and not _PLAIN_WORD.fullmatch(text_of(part)):
                if expansion := _EXPANSIONS.get(open_quote(command)):
                    assignments += f"rsdist_text{index}={shlex.quote(text_of(part))}; "
                command += expansion.format(f"${{rsdist_text{index}}}") if expansion else text_of(part)
            else:
                is_number = part.content is Content.NUMBER
                command += text_of(part) if is_number else _quoted(part, text_of(part), _quote_for_path(command))
        return assignments + command


def _for_file(placeholder: Placeholder, text: str) -> str:
    return _quoted(placeholder, text, Quote.NONE) if text and placeholder.content is Content.PATH else text


def _quoted(placeholder: Placeholder, text: str, quote: Quote) -> str:
    if placeholder.spec == "s":
        return text
    if quote is Quote.DOUBLE:
        return re.sub(r'([\\"$`])', r"\\\1", text)
    if quote is Quote.SINGLE:
        return text.replace("'", "'\\''")
    return text if _PLAIN_WORD.fullmatch(text) else shlex.quote(text)


def _quote_for_path(command: str) -> Quote:
    """A here-document is often a script or a deck, in which the user has put quotes round a path."""
    quote = open_quote(command)
    in_document = quote in (Quote.HERE_DOCUMENT, Quote.LITERAL_HERE_DOCUMENT)
    return open_quote(command.rpartition("\n")[2]) if in_document else quote
