"""Which rows of a user's table sum up others, and so are neither measurements nor runs.

A word alone does not settle it: Max may be a person, and "average" a grade. So the place of the label counts too, and
whether the row's numbers are what the label says.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cache

from rsdist.summary_labels import Statistic, SummaryLabel, summary_label


class Summaries:
    """The labels of a table's rows that are, or may be, summaries, by the line of their row.

    Each row that has a summary's label is weighed against the plain rows, which have none. It is then in `certain`, in
    neither, or in `possible`: a lone Min or Max, say, that the numbers do not bear out.
    `rows` has the cells of each row by its line, and `number` gives a cell's value if it has one. The labels are
    looked for in `columns`.
    """

    def __init__(
        self, rows: Mapping[int, Sequence[str]], number: Callable[[str], float | None], columns: Sequence[int]
    ) -> None:
        self._rows, self._number = list(rows.values()), number
        self._labelled = _find_labels(self._rows, columns)
        self._plain = [row for index, row in enumerate(self._rows) if index not in self._labelled]
        self._uses = Counter(self._rows[index][column] for index, (column, _) in self._labelled.items())
        self._blocks: dict[int, tuple[int, int]] = {}  # for each labelled row, the unbroken run of plain rows above it
        start = end = 0
        for seen, index in enumerate(self._labelled):
            if index - seen > end:
                start, end = end, index - seen
            self._blocks[index] = start, end
        label_columns = {column for column, _ in self._labelled.values()}
        texts = {column: [row[column] for row in self._plain] for column in label_columns}
        # Grades and load cases recur in their column, and names of samples do not.
        self._categorical = {j for j, cells in texts.items() if len(set(cells) - {""}) < sum(map(bool, cells))}
        self._numeric = {j for j, cells in texts.items() if cells and None not in map(number, cells)}
        self._results = cache(self._compute)
        certain = set(filter(self._is_summary, self._labelled))
        suspects = [i for i, (j, label) in self._labelled.items() if label.is_whole and j not in self._categorical]
        for index in [*suspects, *reversed(suspects)]:  # Min and Max are summaries if they adjoin one, such as Mean
            if {index - 1, index + 1} & certain:
                certain.add(index)
        lines = list(rows)
        self.certain = {lines[index]: self._label(index) for index in sorted(certain)}
        self.borne_out = {lines[index] for index in certain if self._is_borne_out(index)}  # by their numbers
        self.possible = {lines[index]: self._label(index) for index in suspects if index not in certain}

    def _label(self, index: int) -> str:
        return self._rows[index][self._labelled[index][0]]

    def _is_summary(self, index: int) -> bool:
        column, label = self._labelled[index]
        cells = self._rows[index]
        if label.is_whole and column in self._numeric:
            return True
        opens_row = not any(cells[:column]) and self._uses[cells[column]] == 1
        if label.is_clear and (opens_row or column not in self._categorical):
            return True
        return self._is_borne_out(index)

    def _is_borne_out(self, index: int) -> bool:
        column, cells = self._labelled[index][0], self._rows[index]
        for block in ((0, len(self._plain)), self._blocks[index]):
            agreements = [each for j in range(len(cells)) if (each := self._agrees(index, j, block)) is not None]
            share = 1.0 if column in self._categorical else 0.5  # a column that numbers the rows may just go on
            if agreements and sum(agreements) >= share * len(agreements):
                return True
        return False

    def _agrees(self, index: int, column: int, block: tuple[int, int]) -> bool | None:
        """Whether a cell is its row's statistic of a block, to the digits written. None if it cannot tell."""
        statistic, value = self._labelled[index][1].statistic, self._number(self._rows[index][column])
        if value is None or not (results := self._results(statistic, column, block)):
            return None
        last_digit = 10.0 ** min(int(Decimal(repr(value)).as_tuple().exponent), 0)
        rounding = 0.0 if statistic.formulas[0] in (min, max) else 0.51 * last_digit
        return any(math.isclose(value, result, rel_tol=1e-9, abs_tol=rounding) for result in results)

    def _compute(self, statistic: Statistic, column: int, block: tuple[int, int]) -> list[float]:
        values = [value for row in self._plain[slice(*block)] if (value := self._number(row[column])) is not None]
        with suppress(OverflowError):
            return [formula(values) for formula in statistic.formulas] if len(set(values)) > 1 else []
        return []


def _find_labels(rows: list[Sequence[str]], columns: Sequence[int]) -> dict[int, tuple[int, SummaryLabel]]:
    """By the index of each row that has a label: the label's column, and what it means."""
    labelled = {}
    # A word that stands in every row, as in a column that says "mean" throughout, marks none of them.
    columns = [j for j in columns if not all(summary_label(row[j]) for row in rows)]
    for index, row in enumerate(rows):
        if labels := [(j, label) for j in columns if (label := summary_label(row[j]))]:
            labelled[index] = max(labels, key=lambda each: (each[1].is_clear, each[1].is_whole))
    return labelled
