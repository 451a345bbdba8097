"""Signs that `field` picks a sound number, but not the one that is meant: two touch, or brackets stand for a minus."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

from rsdist.layout.dialect import WORD, Cell
from rsdist.layout.headings import without_sign
from rsdist.layout.lines import Line, printable
from rsdist.layout.looks import is_value
from rsdist.numerals import EXPONENT
from rsdist.simulator.outcome import RunWarning, WarningKind
from rsdist.simulator.outputs.fields import Token
from rsdist.simulator.outputs.parsed_line import ParsedLine

_HEADING_LINES = 6  # just above the first row, among which the names are looked for
_PRINTED = re.compile(rf"[-+]?(?:(?:0|[1-9]\d*)(?:\.\d+)?|\d\.\d+{EXPONENT})")  # as a format writes a number
_BARE_EXPONENT = re.compile(r"(?<=\d)[-+]\d+$")
_BRACKETS = "may be negative, as in accounts"
_BRACKET_CURE = "if it is not, read it with `regex`, and if it is, let the command write a minus"


def check_headings(above: Sequence[Line], rows: Iterable[ParsedLine]) -> RunWarning | None:
    """Numbers that touch in every row look like one, but two headings stand above it.

    The rows are cut in a second way, where the headings end. If that fits them all too, and gives another value, it
    raises Unreadable. Two words with one blank between them are more often one heading, and so only get a warning.
    """
    first = next(rows := iter(rows))
    if first.rule.columns or first.rule.delimiter or first.rule.time or first.has_label:
        return None
    headings = [(line, words) for line in above[-_HEADING_LINES:] if (words := _words_in_step(line, first))]
    sample, doubt = [first, *rows] if headings else [], None
    for line, words in headings:
        for left, right in pairwise(words):
            is_unit = right.text[0] in "[(" and left.text[0] not in "[("
            if is_unit or not (cut := _cut_below(left, sample, {word.end for word in words})):
                continue
            row, token = cut
            pieces = " and ".join(_pieces(token, left))
            names = f'"{printable(left.text, 40)}" and "{printable(right.text, 40)}" of line {line.number}'
            cause = f'"{token.text}" may be {pieces}, under {names}; give `columns` in place of `field`'
            if right.start > left.end + 1 or re.match(r"0\d", token.text):
                raise row.error(cause)
            if token.is_field and not doubt:
                doubt = RunWarning(WarningKind.MAY_BE_MISREAD, f"line {row.line.number}: {cause}")
    return doubt


def _words_in_step(line: Line, row: ParsedLine) -> list[Cell]:
    """The words of a line that ends where the row does, and so may be laid out in the same fields."""
    text = without_sign(line.text, [[Cell(token.text, token.start, token.end) for token in row.tokens]])
    words = [Cell(match[0], *match.span()) for match in WORD.finditer(text)]
    is_title = any(is_value(word.text) for word in words)
    return words if words and words[-1].end == row.tokens[-1].end and not is_title else []


def _cut_below(heading: Cell, rows: list[ParsedLine], edges: set[int]) -> tuple[ParsedLine, Token] | None:
    """The first token that shifts the value if a field ends with the `heading`, provided that every row allows that."""
    found = None
    for row in rows:
        token = next((each for each in row.tokens if each.start < heading.end <= each.end), None)
        if token is None or any(each.end not in edges for each in row.fields):
            return None
        if token.end > heading.end:
            left, right = _pieces(token, heading)
            # A name may touch its first number. Names such as P1-2 are common, but start where their heading does.
            may_be_name = token.end in edges or (right[:1] == "-" and token.start != heading.start)
            if not (_PRINTED.fullmatch(right) and (_PRINTED.fullmatch(left) if token.is_field else may_be_name)):
                return None
            if not found and token.start <= row.cell().start:
                found = row, token
    return found


def _pieces(token: Token, heading: Cell) -> tuple[str, str]:
    return token.text[: heading.end - token.start], token.text[heading.end - token.start :]


def check_exponent(row: ParsedLine, first: ParsedLine) -> None:
    """Fortran writes 6.7e-224 as 6.7-224. Raise Unreadable if another row has a number that ends where 6.7 does."""
    for own, other in ((row, first), (first, row)):
        for token in own.fields[: own.rule.field or 1]:
            bare = _BARE_EXPONENT.search(token.text)
            if bare and any(each.end == token.start + bare.start() for each in other.fields) and not own.rule.columns:
                raise row.error(f'"{token.text}" may be two numbers that run together; give `columns`')


def is_in_brackets(row: ParsedLine) -> bool:
    """Whether the number that is read has no sign, and round brackets to itself that are no part of the label."""
    token = row.cell()
    before = row.text[row.line.start if row.has_label else 0 : token.start]
    is_closed = row.text[token.end :].lstrip(" ").startswith(")") and token.text[0] not in "+-"
    return is_closed and not row.rule.time and re.search(r"(?<![\w)])\( *$", before) is not None


def check_brackets(row: ParsedLine) -> RunWarning | None:
    """Raise Unreadable for `NPV = (0.75)`. Elsewhere brackets mostly hold an aside, such as an uncertainty."""
    if ")" not in row.text or not is_in_brackets(row):
        return None
    token = row.cell()
    cause = f'"({token.text})" {_BRACKETS}; {_BRACKET_CURE}'
    if re.search(r"[=:]\s*\( *$", row.text[: token.start]):
        raise row.error(cause)
    return RunWarning(WarningKind.MAY_BE_MISREAD, f"line {row.line.number}: {cause}")


def check_brackets_agree(row: ParsedLine, first: ParsedLine) -> None:
    """Raise Unreadable if only some of a column's numbers are in brackets."""
    if (")" in row.text or ")" in first.text) and is_in_brackets(row) != is_in_brackets(first):
        token = (row if is_in_brackets(row) else first).cell()
        raise row.error(f'differs from line {first.line.number}: "({token.text})" {_BRACKETS}; {_BRACKET_CURE}')
