"""Outputs that are found by a regular expression or by a path into JSON."""

import json
import math
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from rsdist.simulator.outputs.fields import MINUS_SIGNS, NOT_A_NUMBER, NUMBER, single_field, with_decimal_points
from rsdist.simulator.outputs.rules import Output, OutputRule, Unreadable
from rsdist.simulator.outputs.text import Hit, Line, Position, TextFile, printable

MAX_JSON = 1 << 24  # characters: a document is held whole
_OBJECT_START = re.compile(r"\{(?<![^\n]\{)")
_TWICE = object()


def pick(hits: Iterator[Hit], occurrence: int | None, text: str) -> Hit:
    """`hits` come from the end of the file unless `occurrence` is positive."""
    wanted = abs(occurrence or 1)
    hit = next(islice(hits, wanted - 1, None), None)
    if hit is None:
        raise Unreadable(f'no "{text}"' if wanted == 1 else f'fewer than {wanted} of "{text}"')
    return hit


def read_regex(rule: OutputRule, file: TextFile) -> tuple[float, Line]:
    pattern = re.compile(rule.regex or "", re.MULTILINE)
    backward = (rule.occurrence or -1) < 0
    hit = pick(file.hits(pattern, backward=backward), rule.occurrence, pattern.pattern)
    start, end = hit.match.span(1) if hit.match[1] is not None else (hit.match.end(),) * 2
    line = next(file.lines(hit.position(max(start, hit.match.start()))), Line("", 0))
    _check_none_was_passed_over(pattern, file, hit, backward)
    text = with_decimal_points(line.text) if rule.decimal == "," else line.text
    captured = hit.match.string[start:end]
    token = single_field(with_decimal_points(captured) if rule.decimal == "," else captured)
    if token.value is None:
        raise Unreadable(f'the group "{printable(captured, 40)}" {token.problem}', line)
    if "\n" in captured.strip("\n") or captured.startswith("\n"):
        raise Unreadable("the group starts on the line above its number", line)
    before, after = text[: line.start + len(captured) - len(captured.lstrip())], text[line.start :]
    after = after[len(captured.rstrip()) :]
    if _is_part_of_number(before.translate(MINUS_SIGNS), token.text, after.translate(MINUS_SIGNS)):
        raise Unreadable(f'the group "{token.text}" is only part of a number; (\\S+) takes all of it', line)
    if not line.has_end and not after.strip("\0"):
        raise Unreadable(f'"{token.text}" may be cut off: the line does not end', line)
    return token.value, line


def _is_part_of_number(before: str, text: str, after: str) -> bool:
    left = re.search(r"(?:(?<!\w)-)?(?:[\d.]*\d\.?[EeDd][-+]?|\d[\d.]*|(?<![\w.])\.)?\Z", before[-40:])
    right = re.match(r"\d*(?:\.\d+)?(?:[EeDd][-+]?\d+)?", after)
    head, tail = left[0] if left else "", right[0] if right else ""
    loses_bare_exponent = "." in text and re.match(r"[-+]\d{3}(?![\d.])", after)
    loses_decimals = text.lstrip("+-").isdigit() and re.match(r",\d+(?![\d.,])", after) and before[-1:] != ","
    return bool(((head or tail) and NUMBER.fullmatch(head + text + tail)) or loses_bare_exponent or loses_decimals)


def _check_none_was_passed_over(pattern: re.Pattern[str], file: TextFile, hit: Hit, backward: bool) -> None:
    """`FLUX = ([\\d.]+)` does not match FLUX = NaN or FLUX = -1, and would give another iteration's value."""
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
    chosen = hit.position(hit.match.start())
    for other in file.hits(loose, backward=backward):
        position = other.position(other.match.start())
        if position <= chosen if backward else position >= chosen:
            return
        if not pattern.match(other.match.string, other.match.start()):
            raise Unreadable("the pattern's label is here, but its group does not match", next(file.lines(position)))


def read_json(path: str, file: TextFile) -> tuple[Output, Line]:
    value, line = _last_document(file)
    keys = [key for key in re.sub(r"\[(-?\d+)\]", r".\1", path).split(".") if key]
    while keys:
        value, keys = _descend(value, keys, path)
    if isinstance(value, list) and value:
        return [_json_number(item, f"{path}.{index}") for index, item in enumerate(value)], line
    return _json_number(value, path), line


def _last_document(file: TextFile) -> tuple[Any, Line]:
    """The whole file or, in a log, the last object that starts a line."""
    decoder = json.JSONDecoder(object_pairs_hook=_mark_duplicates, parse_int=float)
    try:
        if file.size <= MAX_JSON:
            return decoder.decode(file.rest(Position(0, 0), MAX_JSON)), next(file.lines())
    except (ValueError, RecursionError):
        pass
    hit = next(file.hits(_OBJECT_START, backward=True), None)
    if hit is None:
        raise Unreadable("no JSON")
    position = hit.position(hit.match.start())
    line, text = next(file.lines(position)), file.rest(position, MAX_JSON)
    try:
        return decoder.raw_decode(text)[0], line
    except (ValueError, RecursionError) as error:
        cause = f"is longer than {MAX_JSON:,} characters" if len(text) == MAX_JSON else f"is not valid: {error}"
        raise Unreadable(f"the JSON that starts here {cause}", line) from None


def _mark_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        members[key] = _TWICE if key in members else value
    return members


def _descend(value: Any, keys: list[str], path: str) -> tuple[Any, list[str]]:
    if isinstance(value, dict):
        for count in range(1, len(keys) + 1):  # a key may have dots of its own
            if (key := ".".join(keys[:count])) in value:
                if value[key] is _TWICE:
                    raise Unreadable(f'the JSON has the key "{key}" twice')
                return value[key], keys[count:]
    elif isinstance(value, list) and re.fullmatch(r"-?\d{1,9}", keys[0]) and -len(value) <= int(keys[0]) < len(value):
        return value[int(keys[0])], keys[1:]
    raise Unreadable(f'the JSON has no "{keys[0]}" for the path {path}')


def _json_number(value: Any, path: str) -> float:
    number = single_field(value).value if isinstance(value, str) else value
    if not isinstance(number, float) or not math.isfinite(number):
        raise Unreadable(f"{path} is {printable(json.dumps(value, default=str), 40)}, not a number")
    return number
