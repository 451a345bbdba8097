"""Outputs that are found by a path into a JSON document."""

import json
import math
import re
from contextlib import suppress
from typing import Any

from rsdist.layout.lines import Line, printable
from rsdist.simulator.outputs.fields import single_field, time_field
from rsdist.simulator.outputs.rules import Absent, Found, OutputRule, Unreadable
from rsdist.simulator.outputs.text import Position, TextFile

MAX_JSON = 1 << 24  # characters: a document is held whole
_OBJECT_START = re.compile(r"\{(?<![^\n]\{)")
_TWICE = object()  # stands for the value of a key that occurs twice


def read_json(rule: OutputRule, file: TextFile) -> Found:
    path = rule.json or ""
    value, line = _last_document(file)
    keys = [key for key in re.sub(r"\[(-?\d+)\]", r".\1", path).split(".") if key]
    while keys:
        value, keys = _descend(value, keys, path)
    if isinstance(value, list) and value:
        return Found([_json_number(item, f"{path}.{index}", rule) for index, item in enumerate(value)], line)
    return Found(_json_number(value, path, rule), line)


def _last_document(file: TextFile) -> tuple[Any, Line]:
    """The whole file or, in a log, the last object that starts a line."""
    decoder = json.JSONDecoder(object_pairs_hook=_mark_duplicates, parse_int=float)
    if file.size <= MAX_JSON:
        with suppress(ValueError, RecursionError):
            return decoder.decode(file.rest(Position(0, 0), MAX_JSON)), next(file.lines())
    hit = next(file.hits(_OBJECT_START, backward=True), None)
    if hit is None:
        raise Unreadable("no JSON")
    position = hit.start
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
    """One step along the path: the member that the first keys name, and the keys that are left."""
    if isinstance(value, dict):
        for count in range(1, len(keys) + 1):  # a key may have dots of its own
            if (key := ".".join(keys[:count])) in value:
                if value[key] is _TWICE:
                    raise Unreadable(f'the JSON has the key "{key}" twice')
                return value[key], keys[count:]
    elif isinstance(value, list) and re.fullmatch(r"-?\d{1,9}", keys[0]) and -len(value) <= int(keys[0]) < len(value):
        return value[int(keys[0])], keys[1:]
    kind = Absent if isinstance(value, dict | list) else Unreadable
    raise kind(f'the JSON has no "{keys[0]}" for the path {path}')


def _json_number(value: Any, path: str, rule: OutputRule) -> float:
    if rule.clock:
        stamp = time_field(rule.clock, value if isinstance(value, str) else json.dumps(value, default=str))
        if stamp.value is None:
            raise Unreadable(f'{path}: "{printable(stamp.text, 40)}"', cure=f" {stamp.problem}")
        return stamp.value
    number = single_field(value).value if isinstance(value, str) else value
    if not isinstance(number, float) or not math.isfinite(number):
        raise Unreadable(f"{path} is {printable(json.dumps(value, default=str), 40)}, not a number")
    return number
