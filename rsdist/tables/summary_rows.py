"""Which rows of a user's table sum up others, and so are neither measurements nor runs.

A word alone does not settle it: Max may be a person, and "average" a grade. So the place of the label counts too, and
whether the row's numbers are what the label says.
"""

import math
import statistics
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from typing import TYPE_CHECKING

from rsdist.tables.summary_labels import Statistic, SummaryLabel, summary_label

if TYPE_CHECKING:
    from rsdist.tables.reader import Table

_FORMULAS: dict[Statistic, list[Callable[[Sequence[float]], float]]] = {
    Statistic.SUM: [math.fsum],
    Statistic.MEAN: [statistics.fmean],
    Statistic.MEDIAN: [statistics.median],
    Statistic.DEVIATION: [statistics.stdev, statistics.pstdev],
    Statistic.VARIANCE: [statistics.variance, statistics.pvariance],
    Statistic.STANDARD_ERROR: [lambda values: statistics.stdev(values) / math.sqrt(len(values))],
    Statistic.MIN: [min],
    Statistic.MAX: [max],
    Statistic.RANGE: [lambda values: max(values) - min(values)],
    Statistic.COUNT: [len],
}


@dataclass(frozen=True)
class Summaries:
    """Labels by the line of their row."""

    certain: dict[int, str]
    possible: dict[int, str]  # a lone Min or Max, say, that the numbers do not bear out


def find_summaries(table: "Table") -> Summaries:
    labelled: dict[int, tuple[int, SummaryLabel]] = {}  # by row: the label's column, and its meaning
    # A word that stands in every row, as in a column that says "mean" throughout, marks none of them.
    columns = [j for j in range(len(table.header)) if not all(summary_label(row.cells[j]) for row in table.rows)]
    for index, row in enumerate(table.rows):
        labels = [(j, label) for j in columns if (label := summary_label(row.cells[j]))]
        if labels:
            labelled[index] = max(labels, key=lambda each: (each[1].is_clear, each[1].is_whole))
    judge = _Judge(table, labelled)
    certain = {index for index in labelled if judge.is_summary(index)}
    whole = [index for index, (_, label) in labelled.items() if label.is_whole]
    for index in [*whole, *reversed(whole)]:  # Min and Max in one block with Mean
        if {index - 1, index + 1} & certain and not judge.has_categories(labelled[index][0]):
            certain.add(index)
    possible = [index for index in whole if index not in certain and not judge.has_categories(labelled[index][0])]

    def by_line(indices: list[int]) -> dict[int, str]:
        return {table.rows[index].line: table.rows[index].cells[labelled[index][0]] for index in indices}

    return Summaries(by_line(sorted(certain)), by_line(possible))


class _Judge:
    def __init__(self, table: "Table", labelled: dict[int, tuple[int, SummaryLabel]]) -> None:
        self._table, self._labelled = table, labelled
        self._plain = [row for index, row in enumerate(table.rows) if index not in labelled]
        self._uses = Counter(table.rows[index].cells[column] for index, (column, _) in labelled.items())
        self._blocks: dict[int, tuple[int, int]] = {}  # for each labelled row, the unbroken run of plain rows above it
        start = end = 0
        for seen, index in enumerate(labelled):
            if index - seen > end:
                start, end = end, index - seen
            self._blocks[index] = start, end
        self.has_categories = cache(self._has_categories)
        self._has_numbers = cache(self._column_has_numbers)
        self._results = cache(self._compute)

    def is_summary(self, index: int) -> bool:
        column, label = self._labelled[index]
        cells = self._table.rows[index].cells
        if label.is_whole and self._has_numbers(column):
            return True
        opens_row = not any(cells[:column]) and self._uses[cells[column]] == 1
        if label.is_clear and (opens_row or not self.has_categories(column)):
            return True
        for block in ((0, len(self._plain)), self._blocks[index]):
            agreements = [each for j in range(len(cells)) if (each := self._agrees(index, j, block)) is not None]
            share = 1.0 if self.has_categories(column) else 0.5  # a column that numbers the rows may just go on
            if agreements and sum(agreements) >= share * len(agreements):
                return True
        return False

    def _has_categories(self, column: int) -> bool:
        """Whether the column's texts recur, as grades and load cases do, and names of samples do not."""
        texts = [row.cells[column] for row in self._plain if row.cells[column]]
        return len(set(texts)) < len(texts)

    def _column_has_numbers(self, column: int) -> bool:
        return bool(self._plain) and all(self._number(row.cells[column]) is not None for row in self._plain)

    def _agrees(self, index: int, column: int, block: tuple[int, int]) -> bool | None:
        """Whether a cell is its row's statistic of a block, to the digits written. None if it cannot tell."""
        statistic, value = self._labelled[index][1].statistic, self._number(self._table.rows[index].cells[column])
        if value is None or not (results := self._results(statistic, column, block)):
            return None
        last_digit = 10.0 ** min(int(Decimal(repr(value)).as_tuple().exponent), 0)
        rounding = 0.0 if statistic in (Statistic.MIN, Statistic.MAX) else 0.51 * last_digit
        return any(math.isclose(value, result, rel_tol=1e-9, abs_tol=rounding) for result in results)

    def _compute(self, statistic: Statistic, column: int, block: tuple[int, int]) -> list[float]:
        cells = (row.cells[column] for row in self._plain[slice(*block)])
        values = [value for cell in cells if (value := self._number(cell)) is not None]
        with suppress(OverflowError):
            return [formula(values) for formula in _FORMULAS[statistic]] if len(set(values)) > 1 else []
        return []

    def _number(self, cell: str) -> float | None:
        with suppress(ValueError):
            return self._table.number(cell)
        return None
