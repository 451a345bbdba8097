"""What a cell or a line looks like: a number, a unit, a ruling, a sentence, or the heading of another page."""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache

from rsdist.layout.lines import Line
from rsdist.numerals import QUAD_EXPONENT_LETTER
from rsdist.summary_labels import summary_label

NOT_CALCULATED = "a formula that was never calculated"  # in place of such a cell of a workbook
SPREADSHEET_ERROR = r"#[A-Z/0]+[!?]|#N/A|#{3,}"
COMMENT_SIGN = re.compile(r"\s*(#+|!+|%+|//)")

_VALUE = re.compile(
    r"'?[-+\u2212\u2013\uff0d]?[.,]?\d"
    rf"(?:[-+\d.,:/'* \u00a0\u202f\u2212\uff0e]|(?:{QUAD_EXPONENT_LETTER}|T)(?=[-+\u2212\d]))*+(?<!,)(?:Z|[AP]M|UTC)?"
    r"|(?:\d\d?[- ][^\W\d]{3,9}[- ]|[A-Z][a-z]{2,8} \d\d?,? )\d\d[\d: ]*(?:[AP]M)?"
    rf"|(?i:[-+]?(?:[qs]?nan(?:\(\w*\))?|inf|infinity|1\.#\w+)|n/?a|null)|\*+|{SPREADSHEET_ERROR}|{NOT_CALCULATED}"
)
_NO_RESULT = re.compile(
    r"(?i)failed|diverged|crashed|aborted|timeout|undefined|missing|none|dry|n\.?d\.?|bdl|\?+|(?-i:FAIL|ERROR)"
)
_NUMBER_START = re.compile(r"[-+\u2212]?\.?\d(?!/\D)")  # but not a unit such as 1/s
_RANGE = re.compile(r"(?<!\S)(\d+(?:\.\d+)?)-(\d+(?:\.\d+)?)(?!\S)")
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}(?![\d.])|\d\d/\d\d$")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_UNIT = re.compile(r"[\[(].*|-+|.*[/°%^].*")
UNIT_SYMBOL = re.compile(r"[nuµmcdhkMG]?(?:m[23²³]?|s|g|N|Nm|Pa|Wh?|J|V|A|K|Hz|[lL]|bar)|deg.?|min|[hCF]|ft|in|psi")
_RULING = re.compile(r"[\s,;|\"]*+(?:[-=_:+\u2500-\u257f]{3}[-=_:+|,;\s\u2500-\u257f]*+|\*{20,}\s*+)?")
_PROSE = re.compile(
    r"(?<!\S)(?:the|this|these|is|are|was|were|has|have|of|for|and|with|using|by|=|versus|against|vs\.)(?!\S)"
    r"|^\W*\w+(?: \w+)?:\s|^\W*(?i:warning)\b"
    r"|^\W*(?!(?i:vp) )\S+ vs (?!(?i:vp)\b)\S+\s*$"  # beside vp, it is the speed of shear waves
)
_WORD = re.compile(r'[^\s,;|"]+')
_IN_BRACKETS = re.compile(r"\[[^\]]*\]|\([^)]*\)")
_CONTINUED = re.compile(r"(?i)\W*cont(?:inued|'?d)?\W*")


@lru_cache(maxsize=4096)
def is_value(cell: str) -> bool:
    """Whether the cell is a number or a time in any spelling, or what a program prints in place of one."""
    return _VALUE.fullmatch(cell) is not None


def is_meant_as_value(cell: str) -> bool:
    return _NUMBER_START.match(cell) is not None or is_value(cell)


def lacks_its_numbers(cells: Sequence[str], value_columns: Collection[int]) -> bool:
    """Whether these are a row's name, and a word such as FAILED for each number."""
    filled = [cells[j] for j in value_columns if j < len(cells) and cells[j]]
    return 0 not in value_columns and bool(filled) and all(map(_NO_RESULT.fullmatch, filled))


def ranges_in(text: str) -> list[tuple[float, float]]:
    """The ends of each word such as 0.5-1.0, which may also be two numbers that touch."""
    return [(float(start), float(end)) for start, end in _RANGE.findall(text)]


def is_date(cell: str) -> bool:
    """Whether the cell starts with a date."""
    return _DATE.match(cell) is not None


def is_stamp_in_two(left: str, right: str) -> bool:
    if right in ("AM", "PM"):
        return _TIME_OF_DAY.search(left) is not None
    return _TIME_OF_DAY.match(right) is not None and _DATE.fullmatch(left) is not None


def is_unit(cell: str) -> bool:
    """Whether the cell has brackets or a sign that few names have."""
    return _UNIT.fullmatch(cell) is not None


def is_ruling(text: str) -> bool:
    """Whether the line is blank, has only empty cells, or is ruled."""
    return _RULING.fullmatch(text) is not None


def is_prose(text: str) -> bool:
    """Whether the line reads as a sentence, a legend or a message."""
    return _PROSE.search(text) is not None


def is_aside(text: str) -> bool:
    """Whether a line is said in passing, as a warning or a comment is, and so does not end a table."""
    return COMMENT_SIGN.match(text) is not None or "warn" in text.lower()


def is_summary(first_cell: str) -> bool:
    label = summary_label(first_cell)
    return label is not None and label.is_whole


def is_variant(words: Sequence[str], of: Sequence[str]) -> bool:
    """Whether two lines differ, but have as many words, and at least half of those in common."""
    return len(words) == len(of) and words != of and 2 * sum(word in of for word in words) >= len(of)


def names_in(header: str) -> list[str]:
    """The words of a header, without their order and without what stands in brackets."""
    return sorted(_WORD.findall(_IN_BRACKETS.sub(" ", header)))


def changed_heading(first: Sequence[Line], repeated: Sequence[Line]) -> Line | None:
    """The line at which a repeated heading has other units than the first, or has its names in another order.

    Each heading starts with its header. A repeated one may leave words or lines out, and have other numbers.
    """
    own, new = ([wording(line.text) for line in each] for each in (first, repeated))
    if names_in(first[0].text) == names_in(repeated[0].text) and [each for each in own[0] if each in new[0]] != new[0]:
        return repeated[0]
    others = (line for line, words in zip(repeated[1:], new[1:], strict=True) if words and words not in own)
    return next(others, None) if any(words and words not in new for words in own[1:]) else None


def wording(text: str) -> list[str]:
    """The words that a line of a heading keeps from page to page."""
    words = [] if is_ruling(text) else _WORD.findall(text)
    return [word for word in words if not (is_value(word) or _CONTINUED.fullmatch(word))]
