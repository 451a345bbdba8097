"""YAML read into plain mappings, lists and text, with the line of every key.

Scalars stay text, and the schema says what each means. YAML's own guesses are wrong here: it would read NO as false,
010 as eight, 12:00:00 as 43200 and 1e-13 as a string.
"""

import re
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from rsdist.errors import StudyError
from rsdist.tables.table import Table
from rsdist.text_files import locate, read_text, with_joined_accents, with_plain_blanks

MAX_BYTES = 1 << 20
MAX_VALUES = 50_000  # with every alias counted as what it stands for
MAX_DEPTH = 20

Key = tuple[str | int, ...]  # the path to a value, such as ("constraints", 0)
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_QUOTE = "put the whole value in single quotes"
_TOO_DEEP = f"the study is nested deeper than the limit of {MAX_DEPTH} levels"
_CURES = (  # a pattern for the line that YAML stumbled on, and what to do
    (r"^ *\t", "a tab cannot indent YAML; use spaces"),
    (
        r"(?:^ *(?:- +)?|[,\[] *|(?:^ *|[{,] *)\w+: +)\{\{",
        f"YAML takes a value that starts with {{{{ for a mapping; {_QUOTE}",
    ),
    (r"\t(?=[^#]*\S)", "YAML allows no tab here; use spaces"),
    (r'"[^"]*\\[^"]*"', "a backslash starts an escape in double quotes; use single quotes"),
    (r"(?:[:-] +|[,\[] *)[*&%@`]", f"a value that starts with *, &, %, @ or ` must be quoted; {_QUOTE}"),
    (r"""^[^:]*: +(["']).*?\1 *[^\s#]""", f"text follows the closing quote; {_QUOTE}"),
    (r": +[\[{].*\w ?(?:\[|\{\{)", f"brackets inside [...] or {{...}} must be quoted; {_QUOTE}"),
    (r"^[^:#]*: +[^\s\[{][^#]*:(?: |$)", f"a colon and a blank start a mapping; {_QUOTE}"),
    (r"^ *\w+ *=", "YAML has `key: value`, not `key = value`"),
    (r"^ *\w+:\S", "a blank must follow the colon"),
)


@dataclass(frozen=True)
class Document:
    """A study's YAML as plain data, with the line of each key, so that every error can name its place."""

    path: Path
    data: Any
    lines: dict[Key, int]
    warnings: list[str] = field(default_factory=list)  # gathered while the study is made from it
    sources: list[Path] = field(default_factory=list)  # likewise: every file and folder that it names
    tables: dict[Hashable, Table] = field(default_factory=dict)  # those that `data` has read
    time_zones: dict[bool, str] = field(default_factory=dict)  # the first time stamps with a zone, or without

    def locate(self, folder: Path, written: str) -> Path:
        """The file that the study names, which is noted among its sources. Raises ValueError if there is none."""
        self.sources.append(locate(folder, written))
        return self.sources[-1]

    def warn(self, key: Key, cause: str) -> None:
        self.warnings.append(str(self.error(key, cause)))

    def error(self, key: Key, cause: str) -> StudyError:
        """The error for `key`, on its line or, if it is missing, on that of its parent."""
        name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).removeprefix(".")
        return StudyError(f"{self.path}:{self.line(key)}: {name + ': ' if name else ''}{cause}")

    def line(self, key: Key) -> int:
        return next((self.lines[key[:n]] for n in range(len(key), 0, -1) if key[:n] in self.lines), 1)

    @contextmanager
    def blaming(self, *key: str | int) -> Iterator[None]:
        """Turn a ValueError into the error for `key`."""
        try:
            yield
        except ValueError as error:
            raise self.error(key, str(error)) from None


class _Node(NamedTuple):
    """A value with its line. `size` and `depth` are what an alias to it counts towards the limits."""

    value: "str | list[_Node] | dict[str, _Node] | None"
    line: int
    size: int = 1
    depth: int = 0


def read_document(path: Path) -> Document:
    text = with_joined_accents(with_plain_blanks(read_text(path, MAX_BYTES)))
    source = [line.rstrip(" \t") for line in text.split("\n")]
    text = "\n".join(source)
    if control := re.search("[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]", text):
        line = text.count("\n", 0, control.start()) + 1
        raise StudyError(f"{path}:{line}: has the control character {control[0]!r}; remove it")
    try:
        root = _Composer(path, source, yaml.parse(text, _LOADER)).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(path, source, error) from None
    lines: dict[Key, int] = {}
    return Document(path, _plain(root, (), lines), lines, list(_decimal_comma_warnings(path, source)))


def _decimal_comma_warnings(path: Path, source: list[str]) -> Iterator[str]:
    """[0,8, 1,2] is valid YAML, but its blanks show that two numbers were meant."""
    for line, text in enumerate(source, start=1):
        for listed in re.findall(r": +(\[[-\d, ]*\])", text.partition("#")[0]):
            groups = listed.split(", ")
            if len(groups) > 1 and max(each.count(",") for each in groups) == 1:
                cause = f"{listed[:60]} is read as {listed.count(',') + 1} whole numbers"
                yield f"{path}:{line}: {cause}; if some of its commas are decimal marks, write points"


class _Composer:
    """Builds the tree from YAML's events, so that a limit stops the reading as soon as it is passed."""

    def __init__(self, path: Path, source: list[str], events: Iterator[yaml.Event]) -> None:
        self._path, self._source, self._events = path, source, events
        self._anchors: dict[str, _Node] = {}
        self._count = 0

    def document(self) -> _Node:
        root = _Node(None, 1)
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                node = self._node(next(self._events), 0)
                if node.value is not None and root.value is not None:
                    raise self._error(_line(event), "a second document starts here; a study is one, so remove the ---")
                root = root if node.value is None else node
        return root

    def _node(self, event: Any, depth: int) -> _Node:
        line = _line(event)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(line, f"*{event.anchor} refers to no anchor; if it is text, {_QUOTE}")
            node = self._anchors[event.anchor]
            self._count_values(line, node.size, depth + node.depth)
            return node
        if event.tag and not re.fullmatch(r"tag:yaml\.org,2002:(?:str|int|float|bool|seq|map)", event.tag):
            raise self._error(line, f"a study has no tags such as {event.tag}; if it is text, {_QUOTE}")
        before = self._count
        self._count_values(line, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            node = _Node(self._scalar(event), line)
        else:
            children = []
            while not isinstance(child := next(self._events), yaml.CollectionEndEvent):
                children.append(self._node(child, depth + 1))
            value = self._mapping(children) if isinstance(event, yaml.MappingStartEvent) else children
            node = _Node(value, line, self._count - before, 1 + max((each.depth for each in children), default=0))
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _count_values(self, line: int, size: int, depth: int) -> None:
        self._count += size
        if self._count > MAX_VALUES:
            raise self._error(line, f"the study has more than the limit of {MAX_VALUES:,} values, aliases included")
        if depth > MAX_DEPTH:
            raise self._error(line, _TOO_DEEP)

    def _scalar(self, event: yaml.ScalarEvent) -> str | None:
        if "\ufffd" in event.value:
            raise self._error(_line(event), f"{event.value} has bytes that are not text; save the study as UTF-8")
        if event.style:
            if re.search("[\0-\x08\ud800-\udfff]", event.value):
                raise self._error(_line(event), "a backslash starts an escape in double quotes; use single quotes")
            return event.value
        if event.value.startswith(tuple("\u201c\u201d\u201e\u2018\u2019")):
            raise self._error(_line(event), f"{event.value} has curly quotes, which YAML keeps; type straight ones")
        return None if event.value in ("", "~", "null") else event.value

    def _mapping(self, children: list[_Node]) -> dict[str, _Node]:
        own: dict[str, _Node] = {}
        merged: dict[str, _Node] = {}
        for key, value in zip(children[::2], children[1::2], strict=True):
            if not isinstance(key.value, str):
                raise self._error(key.line, _cure(self._source[key.line - 1]) or "a key must be a name")
            if key.value in own:
                raise self._error(key.line, f"{key.value} is given twice, here and on line {own[key.value].line}")
            if key.value != "<<":
                own[key.value] = value._replace(line=key.line)
                continue
            for base in value.value if isinstance(value.value, list) else [value]:
                if not isinstance(base.value, dict):
                    raise self._error(key.line, "<< takes a mapping, or a list of them")
                merged = base.value | merged
        return merged | own

    def _error(self, line: int, cause: str) -> StudyError:
        return StudyError(f"{self._path}:{line}: {cause}")


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _plain(node: _Node, key: Key, lines: dict[Key, int]) -> Any:
    lines[key] = node.line
    if isinstance(node.value, dict):
        return {name: _plain(child, (*key, name), lines) for name, child in node.value.items()}
    if isinstance(node.value, list):
        return [_plain(child, (*key, index), lines) for index, child in enumerate(node.value)]
    return node.value


def _cure(line: str) -> str | None:
    return next((cure for pattern, cure in _CURES if re.search(pattern, line[:1000])), None)


def _syntax_error(path: Path, source: list[str], error: yaml.MarkedYAMLError) -> StudyError:
    """PyYAML's error, with a cure. It has no codes for its errors, so their words choose the cure."""
    found = min(error.problem_mark.line + 1 if error.problem_mark else 1, len(source))
    opened = min(error.context_mark.line + 1 if error.context_mark else found, len(source))
    context = error.context or ""
    if "nesting depth" in (error.problem or ""):  # libyaml looks ahead, and may come to its own limit first
        return StudyError(f"{path}:{found}: {_TOO_DEEP}")
    for number in (found, opened) if "block" not in context else (found,):
        if cure := _cure(source[number - 1]):
            return StudyError(f"{path}:{number}: {cure}")
    if "flow" in context or "quoted" in context:
        what = "quote" if "quoted" in context else "bracket"
        return StudyError(f"{path}:{opened}: the {what} that opens here is not closed ({error.problem}, line {found})")
    if "simple key" in context:
        return StudyError(f"{path}:{opened}: a key needs a colon, and a blank after it")
    if found > 1 and re.match(r" *\w+(?::\S| *=)", source[found - 2]):
        return StudyError(f"{path}:{found - 1}: a key needs a colon, and a blank after it")
    return StudyError(f"{path}:{found}: not valid YAML ({error.problem}); check the indentation here and above")
