"""A line of simulator output, cut into words and fields.

A field is a place where a number stands or should stand. One that cannot be read still counts, so that the fields
after it keep their numbers; where even the count is in doubt, the field says so.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from rsdist.numerals import EXPONENT, EXPONENT_LETTER, MINUS_OR_DASH_TO_HYPHEN, QUAD_EXPONENT_LETTER, to_float
from rsdist.timestamps import Clock

_MANTISSA = r"[-+]?(?:\d++\.?+\d*+|\.\d++)"
_EXPONENT = rf"{QUAD_EXPONENT_LETTER}(?:[-+]?\d{{1,4}}| \d\d)(?!\d)"  # old compilers print a blank for the plus
NUMBER = re.compile(f"{_MANTISSA}(?:{_EXPONENT})?")
NOT_A_NUMBER = r"\*+|\#{3,}|[-+]?\u221e|(?i:[-+]?(?:1\.\#[a-z]+\d*|(?:[qs]?nan[qs]?|infinity|inf)(?![a-z_])))"

_LEADING_DIGIT = r"[-+]?\d?\.\d++"  # as an E descriptor writes a mantissa
_SHORT_EXPONENT = rf"{EXPONENT_LETTER}[-+]\d\d"
_PIECE = re.compile(
    rf"(?P<bad>{NOT_A_NUMBER})"
    # 1.50E-032.75E+00: the next mantissa has a digit before its point, so this exponent has two.
    rf"|(?P<crowded>{_LEADING_DIGIT}{_SHORT_EXPONENT})(?=\d\.\d+{_SHORT_EXPONENT}(?:\d\.|(?!\d)))"
    # Fortran drops the E from an exponent of three digits. No integer starts with a plus or a zero, and no
    # double is smaller than 1e-324.
    rf"|(?P<bare>{_LEADING_DIGIT}(?:\+\d{{1,3}}|-0\d\d?|-(?:[12]\d\d|3[0-2]\d)))(?![\d.])"
    rf"|(?P<plain>{NUMBER.pattern})"
)
_SEPARATORS = r"""\s,;|=:()\[\]{}\""""
_CHUNK = re.compile(
    r"(?P<nan>[-+]?(?i:[qs]?nan[qs]?)\(\w*\))"  # C may add a payload, as in nan(ind)
    r"|(?P<word>[^\W\d]\w*+\([\w, ]*\)|\d{4}-\d\d-\d\d(?:T[\d:.]+Z?)?(?![\d.])|\d+:\d\d:\d\d(?:\.\d+)?)"
    # After a date, 21:302.5 is a time that touches the next number.
    r"|(?P<clock>\d+:\d\d(?:\.\d+)?(?!\d)|(?:(?<=[-/]\d\d[-/]\d\d )|(?<=/\d{4} ))\d\d:\d\d\S+)"
    rf"|(?P<spaced>{_MANTISSA}(?: [Ee] ?[-+]?| D[-+]|(?: ?[x\u00d7*] ?10)?(?:\^|\*\*)[-+]?)\d+(?![\w.]))"
    r"|(?P<grouped>[-+]?\d{1,3}(?:[\u00a0\u2009\u202f]\d{3})+(?:[.,]\d+)?|(?<![^\s=:]),\d+(?![\d.,]))"
    r"|(?P<comma>(?<![\d.],)[-+]?(?:\d+,\d+|\d{1,3}(?:,\d{3})+(?:\.\d+)?|\d{1,3}(?:\.\d{3})+,\d+)"
    rf"(?:{EXPONENT})?+(?![\d.]|,[-+.\d]))"
    r"|(?P<empty>(?<=,)\s*+(?=,)|(?<=;)\s*+(?=;)|^\s*+(?=[,;]))"
    rf"|(?P<chunk>{_MANTISSA}[ED] \d\d(?![\w.])|[^{_SEPARATORS}]+)"
)
_NO_VALUE = re.compile(r"(?i)n/?a|n\.a\.|null|none|nil|undef(?:ined)?|-+|\?+")
_REPEAT = re.compile(r"([1-9]\d{0,5})\*(?!\*)(.*)")
_UNIT = re.compile("%|[°\udcb0][CF]?|deg|s|V|A|W|N|J|C|Pa|Hz|dB")  # none that could be a prefix, as in SPICE's 1.5k
_EQUALS = re.compile(r"\s*+[)\]]?\s*+=(?![=>])")
_CONTROL = "".join(map(chr, range(32))) + "\x7f\ufeff'"
_STRAY = _CONTROL + "".join(chr(0xDC00 + byte) for byte in range(128, 256) if byte != 0xB5)  # 0xB5 is micro

_RUN_TOGETHER = "may be several numbers that run together; give `columns`"
_AMBIGUOUS = {
    "clock": "may be a time or two numbers; read it with `regex`",
    "spaced": "may be one number with an exponent, or two; read it with `regex`",
    "grouped": "has a separator that may be part of it",
    "comma": 'may be one number or two; give `decimal: ","` or `delimiter: ","`',
}


@dataclass(frozen=True, slots=True)
class Token:
    """A word or a field of a line. A field has a value or a problem, and a word has neither."""

    text: str
    start: int
    end: int
    value: float | None = None
    problem: str | None = None  # why a field has no value, as a sentence that follows its text
    hides_count: bool = False  # the fields after this one cannot be numbered
    repeat: int = 1  # a namelist writes 3*1.5 for three fields

    @property
    def is_field(self) -> bool:
        return self.value is not None or self.problem is not None


def tokenize(line: str, start: int = 0, *, commas_separate: bool = False) -> list[Token]:
    """The words and fields of `line` from `start` on."""
    line = line.translate(MINUS_OR_DASH_TO_HYPHEN)
    if commas_separate:
        line = line.replace(",", ";")
    tokens: list[Token] = []
    for match in _CHUNK.finditer(line, start):
        kind, whole = match.lastgroup, Token(match[0], *match.span())
        if kind == "word":
            tokens.append(whole)
        elif kind == "nan":
            tokens.append(replace(whole, problem="is not a number"))
        elif kind == "empty":
            tokens.append(replace(whole, text="", problem="is empty"))
        elif kind in _AMBIGUOUS:
            tokens.append(replace(whole, problem=_AMBIGUOUS[kind], hides_count=True))
        else:
            tokens.extend(_split_chunk(whole, before_equals=is_label(line, whole)))
    return list(_mark_wide_overflows(list(_mark_missing_values(line, tokens))))


def is_label(line: str, token: Token) -> bool:
    return _EQUALS.match(line, token.end) is not None


def single_field(text: str, start: int = 0) -> Token:
    """The field for text that must be one number and nothing else. There, 1.5-3 can only be 1.5e-3."""
    stripped = text.translate(MINUS_OR_DASH_TO_HYPHEN).strip().strip(_CONTROL + '"')
    token = Token(stripped, start, start + len(text.rstrip()))
    if NUMBER.fullmatch(stripped) or re.fullmatch(r"[-+]?(?:\d+\.\d*|\.\d+)[-+]\d{1,3}", stripped):
        return _number(token)
    if not stripped:
        return replace(token, problem="is empty")
    if re.fullmatch(rf"[-+]?[\d.]*\d,\d+(?:{EXPONENT})?", stripped):
        return replace(token, problem='is not a number; for a decimal comma give `decimal: ","`')
    return replace(token, problem="is not a number")


def time_field(clock: Clock, text: str, start: int = 0, zone: str | None = None) -> Token:
    """The field for text that must be one time stamp."""
    try:
        return Token(text, start, start + len(text), clock.seconds(text, zone))
    except ValueError as error:
        return Token(text, start, start + len(text), problem=str(error))


def with_decimal_points(line: str) -> str:
    """Turn decimal commas into points. A point that was among digits becomes a sign that no number has."""
    return re.sub(r"(?<=\d),(?=\d)", ".", re.sub(r"(?<=\d)\.(?=\d)", "\u00b7", line))


def _number(token: Token) -> Token:
    value = to_float(token.text)
    if not math.isfinite(value):
        return replace(token, problem="is too large a number")
    return Token(token.text, token.start, token.end, value)  # `replace` would double the time that a table takes


def _split_chunk(chunk: Token, before_equals: bool) -> list[Token]:
    """A run of characters without a separator: a word, a number, or several of them with no blank between."""
    text = chunk.text.lstrip(_CONTROL)
    start = chunk.end - len(text)
    text = text.rstrip(_STRAY)
    chunk = Token(text, start, start + len(text))
    if not text:
        return []
    if NUMBER.fullmatch(text):
        is_index = before_equals and text.isdigit()  # FLUX 2 = 1.5
        return [replace(chunk, problem="is part of a label") if is_index else _number(chunk)]
    if _NO_VALUE.fullmatch(text) and not before_equals:
        return [replace(chunk, problem="is not a number")]
    if repeat := _REPEAT.fullmatch(text):
        return [replace(single_field(repeat[2]), text=text, start=start, end=chunk.end, repeat=int(repeat[1]))]
    if re.fullmatch(r"\d\d?\.\d\d?\.\d{4}", chunk.text):
        cure = "give the name of the `column`, or `columns`"
        return [replace(chunk, problem=f"is a date, or numbers that run together; {cure}", hides_count=True)]
    if _PIECE.match(text):
        return _split_numbers(chunk, before_equals)
    joined = re.search(r"(?<=[^\W\d])(?:[-+]\d*\.\d|\*\*)", text)  # TERMS-0.1234
    if joined and not re.search(
        rf"\.\d+{EXPONENT_LETTER}$", text[: joined.start()]
    ):  # or else it is an exponent's sign
        word = Token(text[: joined.start()], start, start + joined.start())
        return [word, *_split_numbers(Token(text[joined.start() :], word.end, chunk.end), before_equals)]
    if re.search(r"\d[.\u00b7]\d|^[<>~≈±\udc80-\udcff]+[-+.]*\d", text) and not before_equals:
        return [_unreadable(chunk)]
    return [chunk]


def _split_numbers(chunk: Token, before_equals: bool) -> list[Token]:
    tokens: list[Token] = []
    text, position, kind = chunk.text, 0, None
    while match := _PIECE.match(text, position):
        token = Token(match[0], chunk.start + match.start(), chunk.start + match.end())
        follows_number = kind in ("plain", "bare") and match.lastgroup != "bad"
        if follows_number and not _can_follow(tokens[-1].text, token.text):
            return [replace(chunk, problem=_RUN_TOGETHER, hides_count=True)]
        kind, position = match.lastgroup, match.end()
        tokens.append(replace(token, problem="is not a number") if kind == "bad" else _number(token))
    rest = text[position:]
    if not rest or rest in (".", "...", "!", "/") or rest.startswith("</") or _UNIT.fullmatch(rest):
        return tokens
    is_next_label = before_equals and "." in tokens[-1].text and rest.isidentifier()  # X=1.50Y=2.50
    if is_next_label or (kind == "bad" and rest.isidentifier()):
        return [*tokens, Token(rest, chunk.start + position, chunk.end)]
    return [chunk if before_equals else _unreadable(chunk)]


def _can_follow(first: str, second: str) -> bool:
    """Whether two numbers with nothing between them can be split in this way only."""
    has_exponent = re.search(QUAD_EXPONENT_LETTER, second) is not None
    may_be_exponent = "." in first and not re.search(QUAD_EXPONENT_LETTER, first) and second[1:].isdigit()
    return second[0] in "+-" and not may_be_exponent and not (has_exponent and not re.match(_LEADING_DIGIT, second))


def _unreadable(chunk: Token) -> Token:
    if chunk.text.count(".") > 1 or re.search(r"\d[-+*]\S", chunk.text):
        return replace(chunk, problem=_RUN_TOGETHER, hides_count=True)
    cure = "; read it with `regex` if the rest is a unit" if re.fullmatch(r"[-+.\d]+[^\W\d]+", chunk.text) else ""
    return replace(chunk, problem=f"is not a number{cure}")


def _mark_missing_values(line: str, tokens: list[Token]) -> Iterator[Token]:
    """In `A =  B = 2`, the first field is A's, and it is empty."""
    for token, following in zip(tokens, [*tokens[1:], None], strict=False):
        yield token
        if not token.is_field and is_label(line, token) and not (following and following.is_field):
            yield Token("", token.end, token.end, problem=f"is empty: no number follows {token.text} =")


def _mark_wide_overflows(tokens: list[Token]) -> Iterator[Token]:
    """Asterisks fill their field, so two overflows side by side look like one, but for their width."""
    for index, token in enumerate(tokens):
        if not token.text.startswith("**"):
            yield token
            continue
        stands_apart = index > 0 and tokens[index - 1].value is not None and tokens[index - 1].end < token.start
        widths = [
            tokens[near].end - (tokens[near - 1].end if near else 0)
            for near in (index - 1, index + 1)
            if 0 <= near < len(tokens) and (near > index or "." in tokens[near].text)
        ]
        may_be_several = not stands_apart and any(len(token.text) >= 2 * width for width in widths)
        yield replace(token, problem="is one overflow or several", hides_count=True) if may_be_several else token
