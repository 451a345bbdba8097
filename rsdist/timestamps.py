"""Time stamps in tables and in simulators' output, as seconds since 1970.

A stamp without a zone is taken as it is written, as if it were in UTC. That is right as long as all stamps of a study
are of that kind, so a mixture with stamps that do have a zone is refused.
"""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache
from itertools import product
from zoneinfo import ZoneInfo

ISO = "ISO 8601"  # in place of a pattern, for `time: true`

_OFFSET = r"(?:Z|[-+]\d\d(?::?\d\d)?)"
_ISO = (
    rf"\d{{4}}-\d\d-\d\d(?:(?:T| +)\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:{_OFFSET}| UTC| [-+]\d\d:\d\d)?)?"
    rf"|\d{{8}}T\d{{4}}(?:\d\d(?:\.\d+)?)?{_OFFSET}?"
)
_DIRECTIVES = {
    **dict.fromkeys("mdyHIMS", r" ?\d\d?"),
    **dict.fromkeys("aAbB", r"[^\W\d]+"),
    "Y": r"\d{4}",
    "j": r" *\d{1,3}",
    "f": r"\d{1,6}",
    "p": "[AaPp][Mm]",
    "z": _OFFSET,
    "%": "%",
}
_END_OF_DAY = re.compile(r"(?<![\d:])24(?=:00(?::00(?:\.0+)?)?(?![\d:.]))")  # 24:00, which Python does not read

_ORDERS = ("%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d")
_NUMERIC_DATES = [order.replace("/", mark).replace("Y", year) for year in "Yy" for mark in "/.-" for order in _ORDERS]
_WORDED_DATES = ("%d %b %Y", "%d-%b-%Y", "%b %d, %Y", "%b %d %Y")
_DATES = [*_NUMERIC_DATES, *_WORDED_DATES, *(each.replace("b", "B") for each in _WORDED_DATES), "%d-%b-%y", "%y-%b-%d"]
_TIMES = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")


class Clock:
    """Reads the time stamps of one column or output, and sees to it that all have a zone, or none.

    `pattern` is one for `strptime`, or ISO. `zone` is that of the stamps that do not give their own. `has_zone` is what
    the study's other stamps are like; if it is None, the first stamp decides.
    """

    def __init__(self, pattern: str, zone: str | None = None, has_zone: bool | None = None) -> None:
        self.pattern, self.has_zone = pattern, has_zone
        self._zone = time_zone(zone) if zone else None

    def seconds(self, text: str) -> float:
        """Raises ValueError with what is wrong, as a sentence that follows the text."""
        moment = _parse(text, self.pattern)
        if moment is None:
            raise ValueError(self.explain(text))
        if moment.tzinfo is None and self._zone:
            moment = moment.replace(tzinfo=self._zone)
            if moment.utcoffset() != moment.replace(fold=1).utcoffset():
                cure = "if the logger ignores summer time, give `zone` as an offset such as +01:00"
                raise ValueError(f"is skipped or repeated when the clocks change in {self._zone}; {cure}")
        has_zone = moment.tzinfo is not None
        if self.has_zone is None:
            self.has_zone = has_zone
        if has_zone != self.has_zone:
            raise ValueError(mixed_zones(has_zone, "other time stamps"))
        return (moment if has_zone else moment.replace(tzinfo=UTC)).timestamp()

    def explain(self, text: str) -> str:
        """Why `text` is no time stamp, with the patterns that would read it."""
        cure = " or ".join(f'`time: "{each}"`' for each in patterns_for([text])[:2])
        if self.pattern != ISO:
            return f'is no time of the form "{self.pattern}"' + (f"; it would fit {cure}" if cure else "")
        if re.fullmatch(r"\d{5}(?:[.,]\d+)?", text):
            return "may be a spreadsheet's count of days; if so, leave out `time`, and write (t - 25569) * 86400"
        example = '`time` a pattern such as "%d.%m.%Y %H:%M"'
        return f"is not a time in ISO 8601, as 2024-06-14 21:07 is; give {cure or example}"


def mixed_zones(has_zone: bool, others: str) -> str:
    """The end of a sentence about stamps that have a zone where `others` have none, or the other way round."""
    cure = "give `zone` for those without, as in `zone: UTC`, `zone: +02:00` or `zone: Europe/Berlin`"
    return f"has {'a' if has_zone else 'no'} time zone, unlike {others}; {cure}"


def time_zone(name: str) -> tzinfo:
    """Raises ValueError unless `name` is UTC, an offset such as +02:00, or a name such as Europe/Berlin."""
    with suppress(ValueError, LookupError, OSError):
        if name == "UTC" or re.fullmatch(_OFFSET, name):
            return datetime.fromisoformat(f"1970-01-01T00:00{name.replace('UTC', 'Z')}").tzinfo or UTC
        if "/" in name:  # CET and its like may or may not mean summer time
            return ZoneInfo(name)
    raise ValueError(f"must be UTC, an offset such as +02:00, or a name such as Europe/Berlin (it is {name!r})")


@cache
def stamp_finder(pattern: str) -> re.Pattern[str]:
    """Finds the stamps of this pattern in a line. Raises ValueError for a pattern that cannot be used."""
    body = _ISO if pattern == ISO else _as_regex(pattern)
    # Never the mere beginning of a stamp, which would lose its seconds, its zone or its PM.
    goes_on = r"[\w:/]|\.\d|[-+]\d\d:|\s+(?:[-+]?\d+:\d\d|[AaPp][Mm]\b)"
    return re.compile(rf"(?<![\w/.])(?! )(?>{body})(?!{goes_on})")


def patterns_for(stamps: Collection[str]) -> list[str]:
    """The common patterns that read all of the stamps, but only the first of those that read them alike."""
    by_reading: dict[tuple[datetime | None, ...], str] = {}
    for pattern in (*map("".join, product(_DATES, _TIMES)), "%H:%M:%S"):
        if all(_parse(stamp, pattern) for stamp in stamps):
            by_reading.setdefault(tuple(_parse(stamp, pattern) for stamp in stamps), pattern)
    return list(by_reading.values())


def as_text(seconds: float) -> str:
    """A time as messages show it; in UTC if its stamp had a zone."""
    return (datetime(1970, 1, 1) + timedelta(seconds=seconds)).isoformat(" ")


def _as_regex(pattern: str) -> str:
    letters = re.findall("%(.?)", pattern.replace("%%", ""))
    if not letters:
        raise ValueError(f'must be true for ISO 8601, or a pattern such as "%d.%m.%Y %H:%M" (it is {pattern!r})')
    for letter in letters:
        if letter not in _DIRECTIVES:
            raise ValueError(f"has %{letter}, which is none of %{' %'.join(sorted(_DIRECTIVES.keys() - {'%'}))}")
        if letters.count(letter) > 1:
            raise ValueError(f"has %{letter} twice; %m is the month, and %M the minute")
    if ("I" in letters) != ("p" in letters):
        raise ValueError("needs %I and %p together, for a clock of 12 hours; %H is for one of 24")
    if "M" in letters and "d" in letters and not {"H", "I"} & set(letters):
        raise ValueError("has %M, the minute, but no hour; the month is %m")
    parts = re.findall(r"%.|\s+|.", pattern.strip())
    return "".join(_DIRECTIVES[p[1]] if p[0] == "%" else r"\s+" if p.isspace() else re.escape(p) for p in parts)


def _parse(text: str, pattern: str) -> datetime | None:
    if not stamp_finder(pattern).fullmatch(text):
        return None
    text, days = " ".join(text.split()), 0
    if "24:00" in text and (pattern == ISO or "%H" in pattern):
        text, days = _END_OF_DAY.subn("00", text)
    with suppress(ValueError, OverflowError):
        if pattern == ISO:
            return datetime.fromisoformat(text.replace(" UTC", "Z")) + timedelta(days)
        if "%Y" not in pattern and "%y" not in pattern:  # so that a mere time of day counts from midnight
            text, pattern = f"1970 {text}", f"%Y {pattern}"
        return datetime.strptime(text, pattern.strip()) + timedelta(days)
    return None
