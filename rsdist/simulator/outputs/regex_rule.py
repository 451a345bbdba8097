"""Outputs that are found by a regular expression."""

import re

from rsdist.layout.lines import Line, printable
from rsdist.numerals import EXPONENT, EXPONENT_LETTER, MINUS_OR_DASH_TO_HYPHEN
from rsdist.simulator.outputs.fields import NOT_A_NUMBER, NUMBER, single_field, time_field, with_decimal_points
from rsdist.simulator.outputs.labels import pick
from rsdist.simulator.outputs.parsed_line import ParsedLine
from rsdist.simulator.outputs.rows import check_count
from rsdist.simulator.outputs.rules import Absent, Found, OutputRule
from rsdist.simulator.outputs.text import Hit, OutputText, Position


def read_regex(rule: OutputRule, file: OutputText) -> Found:
    pattern = re.compile(rule.regex or "", re.MULTILINE)
    if rule.occurrence == "all":
        check_count(file, pattern)
    hits = file.hits(pattern, backward=rule.counts_from_end)
    try:
        hit = pick(hits, rule.occurrence, pattern.pattern)
    except Absent:
        if rule.default is not None:
            _check_none_was_passed_over(rule, pattern, file, None)
        raise
    _check_none_was_passed_over(rule, pattern, file, None if rule.occurrence == "all" else hit.start)
    value, line = _read_group(rule, file, hit)
    if rule.occurrence != "all":
        return Found(value, line)
    return Found([value, *(_read_group(rule, file, each)[0] for each in hits)], line)


def _read_group(rule: OutputRule, file: OutputText, hit: Hit) -> tuple[float, Line]:
    start, end = hit.match.span(1) if hit.match[1] is not None else (hit.match.end(),) * 2
    line = file.line_at(hit.position(max(start, hit.match.start())))
    row = ParsedLine(rule, line)
    captured = hit.match.string[start:end]
    if rule.clock:
        token = time_field(rule.clock, captured.strip())
    else:
        token = single_field(with_decimal_points(captured) if rule.decimal == "," else captured)
    if token.value is None:
        raise row.error(f'the group "{printable(captured, 40)}" {token.problem}')
    if "\n" in captured.strip("\n") or captured.startswith("\n"):
        raise row.error("the group starts on the line above its number")
    before, after = row.text[: line.start + len(captured) - len(captured.lstrip())], row.text[line.start :]
    after = after[len(captured.rstrip()) :]
    if not rule.time and _is_part_of_number(before, token.text, after):
        raise row.error(f'the group "{token.text}" is only part of a number; (\\S+) takes all of it')
    if not line.has_end and not after.strip("\0"):
        raise row.error(f'"{token.text}" may be cut off: the line does not end')
    return token.value, line


def _is_part_of_number(before: str, text: str, after: str) -> bool:
    before, after = before.translate(MINUS_OR_DASH_TO_HYPHEN), after.translate(MINUS_OR_DASH_TO_HYPHEN)
    left = re.search(rf"(?:(?<!\w)-)?(?:[\d.]*\d\.?{EXPONENT_LETTER}[-+]?|\d[\d.]*|(?<![\w.])\.)?\Z", before[-40:])
    right = re.match(rf"\d*(?:\.\d+)?(?:{EXPONENT})?", after)
    head, tail = left[0] if left else "", right[0] if right else ""
    loses_bare_exponent = "." in text and re.match(r"[-+]\d{3}(?![\d.])", after)
    loses_decimals = text.lstrip("+-").isdigit() and re.match(r",\d+(?![\d.,])", after) and before[-1:] != ","
    return bool(((head or tail) and NUMBER.fullmatch(head + text + tail)) or loses_bare_exponent or loses_decimals)


def _check_none_was_passed_over(
    rule: OutputRule, pattern: re.Pattern[str], file: OutputText, chosen: Position | None
) -> None:
    """`FLUX = ([\\d.]+)` does not match FLUX = NaN or FLUX = -1, and would give another iteration's value.

    The search goes as far as the `chosen` match, or else through the whole text.
    """
    group = re.search(r"(?<![\\\[])\((?!\?[^P])", pattern.pattern)
    lead = pattern.pattern[: group.start()] if group else ""
    if not re.search(r"(?<!\\)[A-Za-z]", lead):
        return
    ends_with_group = pattern.pattern.endswith(")")
    try:
        value = rf"{NOT_A_NUMBER}|[-+]?\.?\d|$" if ends_with_group else NOT_A_NUMBER
        loose = re.compile(rf"{lead}[ \t]*(?:{value})", re.MULTILINE)
    except re.error:
        return  # the group is inside another
    for other in file.hits(loose, backward=rule.counts_from_end):
        if chosen and (other.start <= chosen if rule.counts_from_end else other.start >= chosen):
            return
        if not pattern.match(other.match.string, other.match.start()):
            row = ParsedLine(rule, file.line_at(other.start))
            raise row.error("the pattern's label is here, but its group does not match")
