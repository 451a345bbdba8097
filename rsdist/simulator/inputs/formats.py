"""How a value is written for the simulator, and which values can be written at all."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal

from rsdist.numerals import to_float

DEFAULT_WIDTH = 18  # CalculiX reads 20 characters of a field and drops the rest without a word
_FIT = re.compile(r"fit(?P<width>[4-9]|[12]\d|3[0-2])")
_SPEC = re.compile(r"(?: ?[<>^=])?[-+ ]?z?#?0?(?P<width>\d{0,3})(?:\.\d{1,2})?(?P<type>[eEfFgGd]?)")


def is_format(spec: str) -> bool:
    """Whether `spec` is fit8 or its like, or a Python format that writes a plain number."""
    with suppress(ValueError):
        return bool((_SPEC.fullmatch(spec) or _FIT.fullmatch(spec)) and write(1.0, spec))
    return False


def write(value: float, spec: str) -> str:
    value = float(value) + 0.0  # no negative zero
    if not spec:
        return _write_real(value)
    if fit := _FIT.fullmatch(spec):
        return _write_to_fit(value, int(fit["width"]))
    return format(round(value) if spec.endswith("d") else value, spec)


def fits(value: float, spec: str, spare: int = 0) -> bool:
    """Whether the text stays within the width of the format, if it has one, and `spare` more characters."""
    match = _SPEC.fullmatch(spec) or _FIT.fullmatch(spec)
    return not (match and match["width"]) or len(write(value, spec)) <= int(match["width"]) + spare


def _write_real(value: float) -> str:
    """The default format. It always has a point, or a Fortran F or E descriptor would put one among the digits."""
    for digits in range(17, 0, -1):
        rounded = float(f"{value:.{digits}g}")
        mantissa, _, exponent = f"{rounded:.{digits - 1}e}".partition("e")
        for text in (repr(rounded), f"{mantissa.rstrip('0')}e{exponent}"):
            real = text.replace(".e", ".0e") if "." in text else text.replace("e", ".0e")
            if len(real) <= DEFAULT_WIDTH and math.isfinite(rounded):
                return real
    raise ValueError(f"{value} cannot be given to a simulator")


def _write_to_fit(value: float, width: int) -> str:
    """The most digits that fit, right-aligned. If not even one does, a tiny value is 0, and a huge one is too wide."""
    for digits in range(min(width - 1, len(Decimal(repr(value)).as_tuple().digits)), 0, -1):
        spellings = _spellings(Decimal(f"{value:.{digits - 1}e}").normalize())
        if text := next((each for each in spellings if len(each) <= width and math.isfinite(to_float(each))), None):
            return text.rjust(width)
    return "0.".rjust(width) if abs(value) < 1 else _write_real(value)


def _spellings(number: Decimal) -> Iterator[str]:
    """Each has a decimal point, and Fortran reads it. The usual ones come first, and then those that save a column."""

    def mantissa(exponent: int) -> str:
        text = f"{number.scaleb(-exponent):f}"
        return text if "." in text else f"{text}."

    def without_leading_zero(text: str) -> str:
        return re.sub(r"^(-?)0(?=\.\d)", r"\1", text)

    usual = number.adjusted()
    yield mantissa(0)
    yield without_leading_zero(mantissa(0))
    yield f"{mantissa(usual)}E{usual}"
    # 206.84+9 has one digit more than 2.068+11.
    for exponent in (usual, usual + 1, *range(usual - 1, usual - len(number.as_tuple().digits), -1)):
        yield f"{without_leading_zero(mantissa(exponent))}{exponent:+d}"


@dataclass(frozen=True)
class WritableValues:
    """The values that every format of one parameter writes exactly."""

    specs: tuple[str, ...] = ()

    def round(self, value: float) -> float:
        """The coarsest format decides, so the simulator is given the same value in every place."""
        for candidate in (_as_written(value, spec) for spec in self.specs):
            if len(self.specs) == 1 or all(_as_written(candidate, spec) == candidate for spec in self.specs):
                return candidate
        # Decimal grids are nested, so only the last bits of a float can bring us here.
        for spec in self.specs:
            value = _as_written(value, spec)
        return value

    def beyond(self, value: float, direction: int) -> float:
        """The first value of the grid that lies strictly above (direction 1) or below (-1) `value`."""
        distance = math.ulp(value)
        while math.isfinite(moved := value + direction * distance):
            if direction * (self.round(moved) - value) > 0:
                return self.round(moved)
            distance *= 2
        return value

    def inward(self, bound: float, direction: int) -> float:
        """The value of the grid nearest to a lower (direction 1) or upper (-1) bound that does not violate it."""
        if math.isinf(bound):
            return bound
        rounded = self.round(bound)
        return rounded if direction * (rounded - bound) >= 0 else self.beyond(bound, direction)


def _as_written(value: float, spec: str) -> float:
    return to_float(write(value, spec).replace(" ", "")) + 0.0
