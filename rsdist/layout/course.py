"""Whether a row goes on with the rows above it, or starts them again. That tells a new page from a new table."""

import operator
from enum import Enum, auto

from rsdist.layout.blocks import BETWEEN_CELLS, Block, joined_cells, plain_numbers
from rsdist.layout.looks import is_date, is_stamp_in_two

_SURELY_ORDERED = 8  # so many rows are not in order by chance
_KEY_COLUMNS = 3  # among which the one that tells the rows apart is looked for


class Step(Enum):
    ON = auto()
    UP = auto()  # from a lone row, which shows no direction
    BACK = auto()  # against an order that may be chance
    AGAIN = auto()
    UNKNOWN = auto()


class Course:
    """The order of a table's rows, by the first column that tells them apart. It is worked out only when asked for.

    With `is_strict`, only a first column without ties is in order. Unless the rows `may_be_times`, dates are in no
    order, and a lone row starts a series only with a whole number.
    """

    def __init__(self, decimal: str | None, *, is_strict: bool = False, may_be_times: bool = True) -> None:
        self.rows = 0
        self._decimal, self._is_strict, self._may_be_times = decimal or ".", is_strict, may_be_times
        self._unseen: list[Block] = []
        self._columns = slice(0, 1)
        self._first: list[str] = []  # the keys of the first page
        self._latest: float | None = None
        self._rises = self._falls = self._has_ties = False

    def add(self, block: Block) -> None:
        self._unseen.append(block)
        self.rows += len(block.lines)

    def step(self, cells: list[str]) -> Step:
        """How a further row stands to those so far."""
        self._catch_up()
        key = " ".join(cells[self._columns])
        if key == self._first[0]:
            # Nodes that recur within the first page, as for each month, may do so at a page break too.
            recurs = key in self._first[self._first.count(key) :]
            return Step.UNKNOWN if recurs else Step.AGAIN
        if self._may_be_times and is_date(key):  # the order of dates is not known without their pattern
            return Step.ON if self.rows > 1 else Step.UP
        number = plain_numbers(key, self._decimal)
        if self._latest is None or not number or number[0] == self._latest or (self._rises and self._falls):
            return Step.UNKNOWN
        if self._is_strict and (self._has_ties or self._columns.start):
            return Step.UNKNOWN
        if not (self._rises or self._falls):
            may_start_series = self._may_be_times or self._latest.is_integer()
            return Step.UP if number[0] > self._latest and may_start_series else Step.UNKNOWN
        if (number[0] > self._latest) == self._rises:
            return Step.ON
        return Step.AGAIN if self.rows >= _SURELY_ORDERED else Step.BACK

    def _catch_up(self) -> None:
        blocks, self._unseen = self._unseen, []
        if not blocks:
            return
        if not self._first:
            self._columns = _key_columns(blocks, 0 if self._is_strict else _KEY_COLUMNS)
        keys = BETWEEN_CELLS.join(joined_cells(block.columns[self._columns]) for block in blocks)
        self._first = self._first or keys.split(BETWEEN_CELLS)
        numbers = plain_numbers(keys, self._decimal) or []
        ordered = numbers if self._latest is None else [self._latest, *numbers]
        self._rises |= any(map(operator.lt, ordered, ordered[1:]))
        self._falls |= any(map(operator.gt, ordered, ordered[1:]))
        self._has_ties |= any(map(operator.eq, ordered, ordered[1:]))
        self._latest = numbers[-1] if numbers else None


def _key_columns(blocks: list[Block], among: int) -> slice:
    first, others = blocks[0].row(0), [block.row(-1) for block in blocks]
    if len(first) > 1 and is_stamp_in_two(first[0], first[1]):
        return slice(0, 2)
    has_tag = len(first) > 2 and first[0].isalpha() and first[1].isdigit()  # as in REACH 1
    varying = (index for index, cell in enumerate(first[:among]) if any(row[index] != cell for row in others))
    index = next(varying, int(has_tag))
    return slice(index, index + 1)
