"""How numbers are spelt in studies, tables and simulators' output: Fortran's exponents, and typeset minus signs.

The constants are pieces of regular expressions, and have no groups that capture.
"""

import re

EXPONENT_LETTER = "[EeDd]"  # Fortran writes 1.5D-03 in double precision
QUAD_EXPONENT_LETTER = "[EeDdQq]"  # and 1.5Q-03 in quadruple, which only simulators print
EXPONENT = rf"{EXPONENT_LETTER}[-+]?\d+"
UNSIGNED_NUMBER = rf"(?:\d+\.?\d*|\.\d+)(?:{EXPONENT})?"
SIGNED_NUMBER = rf"[-+]?{UNSIGNED_NUMBER}"

_ALL_DIGITS = 17  # with these, any two floats are written differently

MINUS_SIGN = "\u2212"
MINUS_OR_DASH_TO_HYPHEN = str.maketrans(MINUS_SIGN + "\u2013", "--")  # for a simulator's output

# Old compilers print a blank for the exponent's plus, and Fortran drops the letter from 1.5-100.
_START_OF_EXPONENT = re.compile(rf"{QUAD_EXPONENT_LETTER} ?|(?<=[\d.])(?=[-+])")


def to_float(number: str) -> float:
    """The value of text that the caller has already matched as one number. It is infinite if that is too large."""
    return float(_START_OF_EXPONENT.sub("e", number))


def natural_order(name: str) -> tuple[list[str | float], str]:
    """A sort key by which 9 comes before 10 in a name, and 0.25 before 0.5."""
    parts = re.split(r"(\d+(?:\.\d+)?(?:[eE][-+]\d+)?)", name)  # texts and numbers take turns
    return [float(part) if index % 2 else part for index, part in enumerate(parts)], name


def exactly(value: float) -> str:
    """The value with as many digits as it takes to read it back, as a user would have typed it."""
    texts = (f"{value + 0.0:.{digits}g}" for digits in range(6, _ALL_DIGITS + 1))
    return next((text for text in texts if float(text) == value), str(value))


def digits_to_tell_apart(first: float, second: float, least: int) -> int:
    """The significant digits, `least` or more, with which two values that differ are written differently."""
    counts = range(least, _ALL_DIGITS + 1)
    return next((digits for digits in counts if f"{first:.{digits}g}" != f"{second:.{digits}g}"), least)
