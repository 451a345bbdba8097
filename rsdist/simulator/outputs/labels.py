"""Finding literal text in an output file: the label of a value, or a sign of success or failure."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import Literal, TypeVar

from rsdist.numerals import EXPONENT_LETTER
from rsdist.simulator.outputs.rules import Absent
from rsdist.simulator.outputs.text import Hit, OutputText

T = TypeVar("T")

_BLANKS = r"[^\S\n]+"
_LETTER = r"[^\W\d]"
_JOINED_BEFORE = re.compile(rf"(?:\w|{_LETTER}\d*[-./])\Z")  # as `flow` is in mass-flow, and CD in CL/CD
_JOINED_AFTER = re.compile(rf"\w|[-./]{_LETTER}")
_REAL_BEFORE = re.compile(rf"(?<![\w.])(?:\d*\.\d+(?:{EXPONENT_LETTER}[-+]\d+)?|NaN|Infinity|Inf)\Z")  # X=1.50Y=2.50
_CARRIAGE_CONTROL = re.compile(r"(?<![^\n])[01]\Z")  # in column 1 of a Fortran listing
_REAL_AFTER = re.compile(r"\d+\.\d|-?(?:NaN|Infinity|Inf|nan|inf)\b")  # FLUX1234.5


@lru_cache(maxsize=1024)
def literal_pattern(text: str) -> re.Pattern[str]:
    """A blank matches any run of blanks. No look-behind, since `re` is fast only on a literal beginning."""
    return re.compile(_BLANKS.join("".join(map(_character, word)) for word in text.split()))


def label_hits(file: OutputText, label: str, *, backward: bool = False) -> Iterator[Hit]:
    """Where `label` stands other than inside a longer word."""
    return (hit for hit in file.hits(literal_pattern(label), backward=backward) if _stands_alone(label, hit.match))


def plain_label_pattern(label: str) -> re.Pattern[str]:
    """Matches those of `label_hits` that need no closer look."""
    first, whole = _character(label.strip()[0]), literal_pattern(label).pattern
    return re.compile(rf"{first}(?<![\w./-].){whole.removeprefix(first)}(?![\w./-])")


def pick(hits: Iterator[T], occurrence: int | Literal["all"] | None, text: str) -> T:
    """The hit that `occurrence` asks for. For all, the first. `hits` come in the order in which it counts."""
    wanted = abs(occurrence) if isinstance(occurrence, int) else 1
    hit = next(islice(hits, wanted - 1, None), None)
    if hit is None:
        raise Absent(f'no "{text}"' if wanted == 1 else f'fewer than {wanted} of "{text}"')
    return hit


def label_end(line: str, label: str, start: int = 0) -> int | None:
    return next((m.end() for m in literal_pattern(label).finditer(line, start) if _stands_alone(label, m)), None)


def runs_into_number(line: str, end: int) -> bool:
    """FLUX1234.5 may be FLUX, or FLUX1 or FLUX12. It counts as the label, so that an earlier value is not taken."""
    return line[end - 1 : end].isalpha() and _REAL_AFTER.match(line, end) is not None


def _character(character: str) -> str:
    """The simulator may write a letter such as µ in UTF-8 or in a Western code page."""
    byte = character.encode("cp1252", "ignore")
    if character.isascii() or not byte:
        return re.escape(character)
    return f"[{character}{byte.decode('utf-8', 'surrogateescape')}]"


def _stands_alone(label: str, match: re.Match[str]) -> bool:
    text, (start, end) = match.string, match.span()
    before, after = text[max(start - 40, 0) : start], text[end : end + 1]
    if (label[0].isspace() and before[-1:].strip()) or (label[-1].isspace() and after.strip()):
        return False
    first, last = label[0], label[-1]
    if first.isdigit():
        starts = not re.search(rf"[\w.]\Z|[\d.]{EXPONENT_LETTER}[-+]\Z|(?<!\S)-\Z", before)
    else:
        is_joined = _is_word(first) and _JOINED_BEFORE.search(before)
        starts = not is_joined or bool(_REAL_BEFORE.search(before) or _CARRIAGE_CONTROL.search(before))
    if last.isdigit() and re.match(r"\.\d", text[end : end + 2]):
        return False
    return starts and (not _is_word(last) or not _JOINED_AFTER.match(text, end) or runs_into_number(text, end))


def _is_word(character: str) -> bool:
    return character.isalnum() or character == "_"
