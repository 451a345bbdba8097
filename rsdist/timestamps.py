"""Time stamps in tables and in simulators' output, as seconds since 1970.

A stamp without a zone is taken as it is written, as if it were in UTC. That is right as long as all stamps of a study
are of that kind, so a mixture with stamps that do have a zone is refused.
"""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from itertools import product, takewhile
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
_LEAP_YEAR = 2000
_STEP_AT_NEW_YEAR = timedelta(270)  # a date without a year that falls back further is in the next year
# In hours from UTC. CST, PST and AST are taken as North American. IST and others that mean several zones are left out.
_ABBREVIATIONS = {
    **dict.fromkeys(("UTC", "UT", "GMT", "WET"), 0),
    **dict.fromkeys(("BST", "WEST", "CET", "MEZ"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET"), 2),
    "EEST": 3,
    "JST": 9,
    "AWST": 8,
    "ACST": 9.5,
    "ACDT": 10.5,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "AST": -4,
    "ADT": -3,
    "EST": -5,
    "EDT": -4,
    "CST": -6,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "AKST": -9,
    "AKDT": -8,
    "HST": -10,
    "HDT": -9,
}

_ORDERS = ("%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d")
_NUMERIC_DATES = [order.replace("/", mark).replace("Y", year) for year in "Yy" for mark in "/.-" for order in _ORDERS]
_WORDED_DATES = ("%d %b %Y", "%d-%b-%Y", "%b %d, %Y", "%b %d %Y")
_DATES = [*_NUMERIC_DATES, *_WORDED_DATES, *(each.replace("b", "B") for each in _WORDED_DATES), "%d-%b-%y", "%y-%b-%d"]
_TIMES = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")
_COMMON = (*map("".join, product(_DATES, _TIMES)), "%H:%M:%S")


class Clock:
    """Reads the time stamps of one column or output, in their order, and sees to it that all have a zone, or none.

    `pattern` is one for `strptime`, or ISO. `zone` is that of the stamps that do not give their own. `has_zone` is what
    the study's other stamps are like; if it is None, the first stamp decides. `year` is that of the first stamp, where
    the pattern has none, or only two digits of it.
    """

    def __init__(
        self, pattern: str, zone: str | None = None, has_zone: bool | None = None, year: int | None = None
    ) -> None:
        self.pattern, self.has_zone, self.year = pattern, has_zone, year
        self.zone_cure = "if the logger ignores summer time, give `zone` as an offset such as +01:00"
        self._zone = time_zone(zone) if zone else None
        self._allows_bare_dates = False
        self._latest: datetime | None = None  # as `_parse` gave it
        self._years_passed = 0

    def allow_bare_dates(self, stamps: Collection[str]) -> None:
        """Spreadsheets write midnight as a date alone. That is so if others of these stamps do have their time."""
        self._allows_bare_dates = any(map(stamp_finder(self.pattern).fullmatch, stamps))

    def seconds(self, text: str, zone_name: str | None = None) -> float:
        """Raises ValueError with what is wrong, as a sentence that follows the text. `zone_name` is the row's own."""
        moment = self._in_its_year(text)
        zone = self._zone if zone_name is None else _zone_of_row(zone_name)
        if moment.tzinfo is None and zone:
            moment = moment.replace(tzinfo=zone)
            if moment.utcoffset() != moment.replace(fold=1).utcoffset():
                raise ValueError(f"is skipped or repeated when the clocks change in {zone}; {self.zone_cure}")
        has_zone = moment.tzinfo is not None
        if self.has_zone is None:
            self.has_zone = has_zone
        if has_zone != self.has_zone:
            raise ValueError(mixed_zones(has_zone, "other time stamps"))
        return (moment if has_zone else moment.replace(tzinfo=UTC)).timestamp()

    def _in_its_year(self, text: str) -> datetime:
        pattern = self.pattern
        if self._allows_bare_dates and not stamp_finder(pattern).fullmatch(text):
            pattern = _date_part(pattern)
        is_yearless = lacks_year(pattern)
        moment = _parse(text, pattern, _LEAP_YEAR if is_yearless else 1970)
        if moment is None:
            raise ValueError(self.explain(text))
        if self.year and not is_yearless and "%y" not in pattern:
            raise ValueError("has its own year, so leave out `year`")
        latest, self._latest = self._latest, moment.replace(tzinfo=None)
        step = self._latest - latest if latest else timedelta()
        if is_yearless:
            self._years_passed += step < -_STEP_AT_NEW_YEAR
            year = (self.year or 1970) + self._years_passed
            if moment := _parse(text, pattern, year):
                return moment
            raise ValueError(f"is no day of {year}; give `year`, the year of the first stamp")
        return self._in_its_century(moment, latest is None, step) if "%y" in pattern else moment

    def _in_its_century(self, moment: datetime, is_first: bool, step: timedelta) -> datetime:
        """`strptime` takes 68 for 2068, and 69 for 1969."""
        centuries = round(step.days / 36525)
        if self.year is None:
            if centuries:
                raise ValueError(
                    "may lie in another century than the stamp before; give `year`, that of the first stamp"
                )
            return moment
        if is_first:
            if (self.year - moment.year) % 100:
                raise ValueError(f"is the first stamp, and does not lie in the `year` {self.year}")
            self._years_passed = self.year - moment.year
        self._years_passed -= 100 * centuries
        return moment.replace(year=moment.year + self._years_passed)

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


def is_zone_abbreviation(text: str) -> bool:
    return text in _ABBREVIATIONS


@cache
def _zone_of_row(name: str) -> tzinfo:
    """Beside a stamp, CET is always winter time."""
    if name in _ABBREVIATIONS:
        return timezone(timedelta(hours=_ABBREVIATIONS[name]))
    try:
        return time_zone(re.sub(r"^(?:UTC|GMT)(?=[-+])", "", name))
    except ValueError:
        raise ValueError(f"has the zone {name!r}, which is unknown or has several meanings; write its offset") from None


def lacks_year(pattern: str) -> bool:
    """Whether the stamps have a day of the year, but no year."""
    return bool(re.search("%[mbBj]", pattern)) and not re.search("%[Yy]", pattern)


@cache
def _date_part(pattern: str) -> str:
    """The pattern without the time of day at its end."""
    date = re.sub(r"[^%\w]*T?%[HI](?:%[MSfp]|[^%])*$", "", pattern)
    return date if re.search("%[dj]", date) else pattern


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
    for pattern in _COMMON:
        if _rows_read(stamps, pattern) == len(stamps) and any(map(stamp_finder(pattern).fullmatch, stamps)):
            by_reading.setdefault(tuple(_parse_or_midnight(stamp, pattern) for stamp in stamps), pattern)
    return list(by_reading.values())


def closest_pattern(stamps: Collection[str]) -> str:
    """Where no pattern reads them all: the one that gets furthest, so that the error names the stamp at fault."""
    return max((ISO, *_COMMON), key=lambda pattern: _rows_read(stamps, pattern))


def _rows_read(stamps: Collection[str], pattern: str) -> int:
    return sum(1 for _ in takewhile(lambda stamp: _parse_or_midnight(stamp, pattern), stamps))


def _parse_or_midnight(text: str, pattern: str) -> datetime | None:
    return _parse(text, pattern) or _parse(text, _date_part(pattern))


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


def _parse(text: str, pattern: str, year: int = 1970) -> datetime | None:
    if re.search(r"(?:^|[^%\w])%H%M$", pattern):  # loggers write 01:30 as 130, which strptime takes for 13:00
        text = re.sub(r"\d+$", lambda digits: digits[0].zfill(4), text)
    if not stamp_finder(pattern).fullmatch(text):
        return None
    text, days = " ".join(text.split()), 0
    if "24:00" in text and (pattern == ISO or "%H" in pattern):
        text, days = _END_OF_DAY.subn("00", text)
    with suppress(ValueError, OverflowError):
        if pattern == ISO:
            return datetime.fromisoformat(text.replace(" UTC", "Z")) + timedelta(days)
        if "%Y" not in pattern and "%y" not in pattern:  # so that a mere time of day counts from midnight
            text, pattern = f"{year:04d} {text}", f"%Y {pattern}"
        return datetime.strptime(text, pattern.strip()) + timedelta(days)
    return None
