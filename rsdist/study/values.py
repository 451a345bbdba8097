"""What the text of a study's value means: a number, a count, a duration, a yes or no."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator, WithJsonSchema

from rsdist.numerals import MINUS_SIGN, SIGNED_NUMBER, exactly, to_float
from rsdist.timestamps import ISO, stamp_finder, time_zone

_SECONDS = {"ms": 0.001, "s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60}
_SECONDS |= {"h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}
_SECONDS = {f"{unit}s": seconds for unit, seconds in _SECONDS.items()} | _SECONDS  # the plurals; ms stays a millisecond
_AMOUNT = r"(\d+\.?\d*|\.\d+) *([a-z]+) *"
_DURATIONS = "such as 90s, 10m, 1h30m, 12:00:00 or 2-00:00:00"
DEFINE_CURE = "a value that follows from others belongs under `define`, at the top level"

T = TypeVar("T")


def shown(value: object) -> str:
    """A wrong value, in a short form for an error message."""
    kinds = {dict: "a mapping", list: "a list", type(None): "empty"}
    return kinds.get(type(value)) or repr(value if len(str(value)) < 60 else str(value)[:60] + "...")


def limit(value: Any) -> float:
    """The value of `min` or `max`: a number, or an infinity."""
    text = value.strip().replace(MINUS_SIGN, "-") if isinstance(value, str) else ""
    if re.fullmatch(r"\d+(?:_\d{3})+", text):
        return float(text)
    if re.fullmatch(SIGNED_NUMBER, text):
        return to_float(text)
    if re.fullmatch(r"(?i)[-+]?\.?inf(?:inity)?", text):
        return float(text.replace(".", ""))
    cure = "; write it with a decimal point and no separators" if re.fullmatch(r"[-+]?\d[\d.]*[, ']\d\S*", text) else ""
    raise ValueError(f"must be a number (it is {shown(value)}){cure}")


def number(value: Any) -> float:
    if not math.isfinite(result := limit(value)):
        raise ValueError(f"must be a finite number (it is {shown(value)})")
    return result


def whole(value: Any) -> int:
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d{1,30}", value):
        return int(value)
    if not (result := number(value)).is_integer():
        raise ValueError(f"must be a whole number (it is {shown(value)})")
    return int(result)


def flag(value: Any, *, wanted: str = "true or false") -> bool:
    if str(value).lower() not in ("true", "yes", "on", "false", "no", "off"):
        raise ValueError(f"must be {wanted} (it is {shown(value)})")
    return str(value).lower() in ("true", "yes", "on")


def duration(value: Any) -> float:
    """A duration such as 90s, 1h30m or 12:00:00, in seconds."""
    text = value.strip().lower() if isinstance(value, str) else ""
    if re.fullmatch(SIGNED_NUMBER, text):
        return number(text)
    if re.fullmatch(r"\d+:\d\d", text):
        raise ValueError(f"{text} may be hours and minutes, or minutes and seconds; write {text}:00 or 0:{text}")
    if re.fullmatch(r"\d+(?::[0-5]?\d){2}|\d+-\d\d?(?::[0-5]?\d){0,2}", text):  # as SLURM has it
        parts = re.split("[-:]", text if "-" in text else f"0-{text}")
        return float(sum(int(part) * unit for part, unit in zip(parts, (86400, 3600, 60, 1), strict=False)))
    if len(text) < 100 and re.fullmatch(f"(?:{_AMOUNT})++", text):
        with suppress(KeyError):  # an unknown unit
            return sum(float(amount) * _SECONDS[unit] for amount, unit in re.findall(_AMOUNT, text))
    raise ValueError(f"must be a duration {_DURATIONS} (it is {shown(value)})")


def walltime(value: Any) -> float:
    if isinstance(value, str) and re.fullmatch(SIGNED_NUMBER, value):  # SLURM would read minutes, and `timeout` seconds
        raise ValueError(f"needs a unit, {_DURATIONS} (it is {value})")
    return duration(value)


def text(value: Any) -> str:
    if isinstance(value, dict):
        raise ValueError("must be text; where that has a colon or braces, put it in single quotes")
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"must be text (it is {shown(value or None)})")
    return value


def time_pattern(value: Any) -> str | None:
    """The value of `time`: true for ISO 8601, or a pattern for `strptime`."""
    with suppress(ValueError):
        return ISO if flag(value) else None
    stamp_finder(text(value))
    return text(value)


def zone(value: Any) -> str:
    time_zone(text(value))
    return text(value)


def above(bound: float, *, or_equal: bool = False) -> AfterValidator:
    def check(value: float) -> float:
        if value < bound or (value == bound and not or_equal):
            raise ValueError(f"must be {'at least' if or_equal else 'above'} {bound} (it is {exactly(value)})")
        return value

    return AfterValidator(check)


def word_or_whole(words: dict[str, Any]) -> Callable[[Any], Any]:
    """A parser for a whole number, or for one of `words`, which maps each to its value."""

    def parse(value: Any) -> Any:
        try:
            return words[value.lower()] if str(value).lower() in words else whole(value)
        except ValueError:
            raise ValueError(f"must be {', '.join(words)} or a whole number (it is {shown(value)})") from None

    return parse


def is_name(text: str) -> bool:
    return re.fullmatch(r"[^\W\d]\w*", text) is not None


def positive(value: Any) -> float:
    if (result := number(value)) <= 0:
        raise ValueError(f"must be above 0 (it is {result:g})")
    return result


def as_written(text: str, value: float) -> float:
    """A whole number stays whole, so that the simulator is given 40 and not 40.0."""
    return int(text) if re.fullmatch(r"[-+]?\d{1,15}", text) else value


def parse_entries(given: Any, parse: Callable[[Any], float]) -> float | list[float]:
    """A key of a parameter, which in a vector may have a value for each entry."""
    if isinstance(given, str) and re.search(r"\b[^\W\d]\w* *[*/^(]|[*/^] *[^\W\d]| [-+] +[^\W\d]", given):
        raise ValueError(f"must be a number (it is {shown(given)}); {DEFINE_CURE}")
    return list(map(parse, given)) if isinstance(given, list) else parse(given)


def one_or_list(parse: Callable[[Any], float]) -> BeforeValidator:
    return BeforeValidator(lambda given: parse_entries(given, parse))


def lowered(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def listed(value: Any) -> Any:
    """A single value is short for a list of one."""
    return value if isinstance(value, list) else [value]


def editor_sees(*kinds: str | dict[str, Any]) -> WithJsonSchema:
    """What the JSON Schema allows. An editor's YAML takes 1d-13, and may take 1e-13, for a string."""
    return WithJsonSchema({"anyOf": [{"type": kind} if isinstance(kind, str) else kind for kind in kinds]})


NUMBER_TEXT = {"type": "string", "pattern": f"^{SIGNED_NUMBER}$"}
Number = Annotated[float, BeforeValidator(number), editor_sees("number", NUMBER_TEXT)]
Steps = Annotated[float | list[float], one_or_list(positive), editor_sees("number", NUMBER_TEXT, "array")]
MinOrMax = Annotated[float | list[float], one_or_list(limit), editor_sees("number", "string", "array")]
Whole = Annotated[int, BeforeValidator(whole)]
Count = Annotated[Whole, above(1, or_equal=True)]
Natural = Annotated[Whole, above(0, or_equal=True)]
Flag = Annotated[bool, BeforeValidator(flag)]
Duration = Annotated[float, BeforeValidator(duration), above(0), editor_sees("number", "string")]
Walltime = Annotated[float, BeforeValidator(walltime), above(0), editor_sees("string", "number")]
Text = Annotated[str, BeforeValidator(text), editor_sees("string", "number", "boolean")]
Texts = Annotated[list[Text], BeforeValidator(listed, json_schema_input_type=list[Text] | Text)]
Word = Annotated[T, BeforeValidator(lowered)]
TimePattern = Annotated[str | None, BeforeValidator(time_pattern), editor_sees("string", "boolean")]
