"""Outputs that are found by a regular expression."""

import re

from rsdist.numerals import EXPONENT, EXPONENT_LETTER, MINUS_OR_DASH_TO_HYPHEN
from rsdist.simulator.outputs.fields import NOT_A_NUMBER, NUMBER, single_field, with_decimal_points
from rsdist.simulator.outputs.labels import pick
from rsdist.simulator.outputs.parsed_line import ParsedLine
from rsdist.simulator.outputs.rules import Found, OutputRule
from rsdist.simulator.outputs.text import Hit, Line, TextFile, printable


def read_regex(rule: OutputRule, file: TextFile) -> Found:
    pattern = re.compile(rule.regex or "", re.MULTILINE)
    backward = (rule.occurrence or -1) < 0
    hit = pick(file.hits(pattern, backward=backward), rule.occurrence, pattern.pattern)
    start, end = hit.match.span(1) if hit.match[1] is not None else (hit.match.end(),) * 2
    line = next(file.lines(hit.position(max(start, hit.match.start()))), Line("", 0))
    if passed_over := _passed_over(pattern, file, hit, backward):
        raise ParsedLine(rule, passed_over).error("the pattern's label is here, but its group does not match")
    row = ParsedLine(rule, line)
    captured = hit.match.string[start:end]
    token = single_field(with_decimal_points(captured) if rule.decimal == "," else captured)
    if token.value is None:
        raise row.error(f'the group "{printable(captured, 40)}" {token.problem}')
    if "\n" in captured.strip("\n") or captured.startswith("\n"):
        raise row.error("the group starts on the line above its number")
    before, after = row.text[: line.start + len(captured) - len(captured.lstrip())], row.text[line.start :]
    after = after[len(captured.rstrip()) :]
    if _is_part_of_number(before, token.text, after):
        raise row.error(f'the group "{token.text}" is only part of a number; (\\S+) takes all of it')
    if not line.has_end and not after.strip("\0"):
        raise row.error(f'"{token.text}" may be cut off: the line does not end')
    return Found(token.value, line)


def _is_part_of_number(before: str, text: str, after: str) -> bool:
    before, after = before.translate(MINUS_OR_DASH_TO_HYPHEN), after.translate(MINUS_OR_DASH_TO_HYPHEN)
    left = re.search(rf"(?:(?<!\w)-)?(?:[\d.]*\d\.?{EXPONENT_LETTER}[-+]?|\d[\d.]*|(?<![\w.])\.)?\Z", before[-40:])
    right = re.match(rf"\d*(?:\.\d+)?(?:{EXPONENT})?", after)
    head, tail = left[0] if left else "", right[0] if right else ""
    loses_bare_exponent = "." in text and re.match(r"[-+]\d{3}(?![\d.])", after)
    loses_decimals = text.lstrip("+-").isdigit() and re.match(r",\d+(?![\d.,])", after) and before[-1:] != ","
    return bool(((head or tail) and NUMBER.fullmatch(head + text + tail)) or loses_bare_exponent or loses_decimals)


def _passed_over(pattern: re.Pattern[str], file: TextFile, hit: Hit, backward: bool) -> Line | None:
    """`FLUX = ([\\d.]+)` does not match FLUX = NaN or FLUX = -1, and would give another iteration's value."""
    group = re.search(r"(?<![\\\[])\((?!\?[^P])", pattern.pattern)
    lead = pattern.pattern[: group.start()] if group else ""
    if not re.search(r"(?<!\\)[A-Za-z]", lead):
        return None
    ends_with_group = pattern.pattern.endswith(")")
    try:
        value = rf"{NOT_A_NUMBER}|[-+]?\.?\d|$" if ends_with_group else NOT_A_NUMBER
        loose = re.compile(rf"{lead}[ \t]*(?:{value})", re.MULTILINE)
    except re.error:
        return None  # the group is inside another
    chosen = hit.position(hit.match.start())
    for other in file.hits(loose, backward=backward):
        position = other.position(other.match.start())
        if position <= chosen if backward else position >= chosen:
            return None
        if not pattern.match(other.match.string, other.match.start()):
            return next(file.lines(position))
    return None
