"""Numbers such as -9999, which loggers and archives write where they have no measurement."""

import re
from collections.abc import Sequence

_CODE = re.compile(r"-9(?:\.9+)?|-?99+(?:\.9+)?|-999\.25|-?(?:7777+|8888+)|-?3276[78]|65535|-?214748364[78]|-6999")
_HUGE = 1e20  # fill values such as 1e30 and NetCDF's 9.96921e36 lie above this
_GAP = 3  # in spreads of the other values


def missing_codes(values: Sequence[float]) -> list[float]:
    """The values that look like such a code, and stand apart from the rest: 999 among 998 and 1002 is a measurement."""
    distinct = set(values)
    codes = {value for value in distinct if abs(value) >= _HUGE or _CODE.fullmatch(f"{value:.12g}")}
    others = distinct - codes
    if not others:
        return [code for code in codes if code <= -999] if len(codes) == 1 else []
    low, high = min(others), max(others)
    size = max(abs(low), abs(high))

    def stands_apart(code: float) -> bool:
        if abs(code) >= _HUGE:
            return abs(code) > 1e6 * size  # a concentration per cubic metre may really be that large
        is_only_negative = code <= -99 and low >= 0
        return is_only_negative or max(low - code, code - high) > _GAP * max(high - low, size / 4)

    return sorted(filter(stands_apart, codes))
