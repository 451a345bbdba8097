"""Which lines are comments, and so no rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from rsdist.layout.looks import COMMENT_SIGN, SPREADSHEET_ERROR

_ERROR_CELL = re.compile(rf"(?:{SPREADSHEET_ERROR})(?:[,;\t]|\s+[-+.\d]|\s*$)")
_STARTS_WITH_NUMBER = re.compile(r'[\s"]*[-+]?\.?\d')
_SIZE_OR_NUMBER = re.compile(r"#\d")  # as in "#4 rebar"


@dataclass(frozen=True)
class Comments:
    signs: tuple[str, ...]
    is_given: bool = False  # by the key `ignore`, so that nothing is left to judge
    has_named_rows: bool = False  # the first column is text, and may hold "#4 rebar"

    @classmethod
    def of(cls, ignore: tuple[str, ...] | None, lines: Sequence[str]) -> "Comments":
        """Those that the user has given; or else #, and any sign that the first of the `lines` use for theirs."""
        if ignore is not None:
            return cls(ignore, is_given=True)
        first_row = next((index for index, text in enumerate(lines) if _STARTS_WITH_NUMBER.match(text)), None)
        heading = takewhile(COMMENT_SIGN.match, lines) if first_row is None else lines[:first_row]
        used = (
            sign[1][:2] if sign[1] == "//" else sign[1][0] for text in heading if (sign := COMMENT_SIGN.match(text))
        )
        return cls(tuple(sorted({"#", *used})))

    @property
    def may_be_among_numbers(self) -> bool:
        return any(re.match(r"[-+.\d]", sign) for sign in self.signs)

    def include(self, text: str) -> bool:
        text = text.lstrip().removeprefix('"')
        if not text.startswith(self.signs):
            return False
        return self.is_given or not (_ERROR_CELL.match(text) or (self.has_named_rows and _SIZE_OR_NUMBER.match(text)))
