"""Which rows of a user's table sum up others, and so are neither measurements nor runs.

A word alone does not settle it: Max may be a person, and "average" a grade. So the place of the label counts too, and
whether the row's numbers are what the label says.
"""

import math
import statistics
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import cache

from rsdist.summary_labels import Statistic, SummaryLabel, summary_label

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
_Labels = dict[int, tuple[int, SummaryLabel]]  # by the index of a row: its label's column, and what the label means


@dataclass(frozen=True)
class Summaries:
    """The labels of the rows that are, or may be, summaries, by the line of their row."""

    certain: dict[int, str]
    possible: dict[int, str]  # a lone Min or Max, say, that the numbers do not bear out


def find_summaries(rows: Mapping[int, Sequence[str]], number: Callable[[str], float | None]) -> Summaries:
    """`rows` has the cells of each row by its line, and `number` gives a cell's value if it has one."""
    lines, cells = list(rows), list(rows.values())
    labelled: _Labels = {}
    # A word that stands in every row, as in a column that says "mean" throughout, marks none of them.
    columns = [j for j in range(len(cells[0]) if cells else 0) if not all(summary_label(row[j]) for row in cells)]
    for index, row in enumerate(cells):
        if labels := [(j, label) for j in columns if (label := summary_label(row[j]))]:
            labelled[index] = max(labels, key=lambda each: (each[1].is_clear, each[1].is_whole))
    judge = _SummaryJudge(cells, labelled, number)
    certain = {index for index in labelled if judge.is_summary(index)}
    suspects = [index for index, (j, label) in labelled.items() if label.is_whole and not judge.has_categories(j)]
    for index in [*suspects, *reversed(suspects)]:  # Min and Max are summaries if they adjoin one, such as Mean
        if {index - 1, index + 1} & certain:
            certain.add(index)

    def by_line(indices: set[int]) -> dict[int, str]:
        return {lines[index]: cells[index][labelled[index][0]] for index in sorted(indices)}

    return Summaries(by_line(certain), by_line(set(suspects) - certain))


class _SummaryJudge:
    """Weighs each row that has a summary's label against the plain rows, which have none."""

    def __init__(self, rows: list[Sequence[str]], labelled: _Labels, number: Callable[[str], float | None]) -> None:
        self._rows, self._labelled, self._number = rows, labelled, number
        self._plain = [row for index, row in enumerate(rows) if index not in labelled]
        self._uses = Counter(rows[index][column] for index, (column, _) in labelled.items())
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
        cells = self._rows[index]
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
        texts = [row[column] for row in self._plain if row[column]]
        return len(set(texts)) < len(texts)

    def _column_has_numbers(self, column: int) -> bool:
        return bool(self._plain) and all(self._number(row[column]) is not None for row in self._plain)

    def _agrees(self, index: int, column: int, block: tuple[int, int]) -> bool | None:
        """Whether a cell is its row's statistic of a block, to the digits written. None if it cannot tell."""
        statistic, value = self._labelled[index][1].statistic, self._number(self._rows[index][column])
        if value is None or not (results := self._results(statistic, column, block)):
            return None
        last_digit = 10.0 ** min(int(Decimal(repr(value)).as_tuple().exponent), 0)
        rounding = 0.0 if statistic in (Statistic.MIN, Statistic.MAX) else 0.51 * last_digit
        return any(math.isclose(value, result, rel_tol=1e-9, abs_tol=rounding) for result in results)

    def _compute(self, statistic: Statistic, column: int, block: tuple[int, int]) -> list[float]:
        values = [value for row in self._plain[slice(*block)] if (value := self._number(row[column])) is not None]
        with suppress(OverflowError):
            return [formula(values) for formula in _FORMULAS[statistic]] if len(set(values)) > 1 else []
        return []
