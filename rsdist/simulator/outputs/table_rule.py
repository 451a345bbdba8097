"""Outputs that are a table's column: its cells made into numbers or times, with the doubts about them."""

import re
from bisect import bisect_left
from itertools import takewhile

from rsdist.layout.blocks import BETWEEN_CELLS
from rsdist.layout.body import Body
from rsdist.layout.doubts import ends_with_summary
from rsdist.layout.keys import ANY_CELL
from rsdist.layout.lines import printable
from rsdist.layout.looks import is_summary
from rsdist.layout.row_shape import BY_FIELD
from rsdist.layout.stamps import stamp_texts
from rsdist.numerals import EXPONENT, SIGNED_NUMBER
from rsdist.simulator.outcome import RunWarning, WarningKind
from rsdist.simulator.outputs.counted_places import CountedPlaces
from rsdist.simulator.outputs.fields import single_field, time_field, with_decimal_points
from rsdist.simulator.outputs.header_places import HeaderPlaces
from rsdist.simulator.outputs.rows import (
    COUNTED_EXTRA_ROWS,
    MAX_ROWS,
    found_or_default,
    joined,
    more_rows,
    summary_row,
)
from rsdist.simulator.outputs.rules import Absent, Found, OutputRule
from rsdist.simulator.outputs.table_places import Place, TablePlaces
from rsdist.simulator.outputs.text import OutputText

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[.,' \u00a0\u202f]\d{3})+(?:[.,]\d+)?")  # such as 1'250.5
_WHOLE_WITH_POINTS = re.compile(r"[-+]?(?:0|[1-9]\d{0,2}(?:\.\d{3})*)")
_DECIMAL_COMMA = re.compile(rf"(?<![^{BETWEEN_CELLS}])[-+]?[\d.]+,\d+(?:{EXPONENT})?(?![^{BETWEEN_CELLS}])")
_PAIR = re.compile(rf"\(?(?=[^,]*\.){SIGNED_NUMBER},(?: ?{SIGNED_NUMBER}\)?)?")  # a complex number, or its first half
_REMOVE_SEPARATOR = "let the command remove it"


def read_table_rule(rule: OutputRule, file: OutputText) -> Found:
    places = CountedPlaces(rule, file) if rule.column is None else HeaderPlaces(rule, file)
    return _ColumnReader(rule, places).read()


class _ColumnReader:
    """Makes one output's values from the table or tables that `places` finds for its rule.

    It takes the rows that the rule asks for, converts their cells, and fails or warns where they cannot be trusted.
    """

    def __init__(self, rule: OutputRule, places: TablePlaces) -> None:
        self._rule, self._name, self._places = rule, rule.column or "", places
        self._read_as_far_as = 0

    def read(self) -> Found:
        if self._rule.occurrence != "all":
            return self._read_at(self._places.chosen())
        # A header above the latest row that was taken only starts another page.
        places = (place for place in self._places if place.line.number > self._read_as_far_as)
        found = joined(map(self._read_part, places))
        if not found.value:
            raise Absent(f'no "{self._rule.after}"')
        return found

    def _read_part(self, place: Place) -> Found:
        return found_or_default(self._rule, lambda: self._read_at(place), lambda: place.line)

    def _read_at(self, place: Place) -> Found:
        count = self._rule.rows if isinstance(self._rule.rows, int) else None
        body = self._places.body(place, count + COUNTED_EXTRA_ROWS + 1 if count else MAX_ROWS + 1)
        taken = min(count or body.count, body.count)
        if taken > MAX_ROWS:
            raise self._places.error(place, body.line_of(taken - 1), f"the table has more than {MAX_ROWS:,} rows")
        is_complete = taken == count
        line, problem = min(body.problems.items(), default=(0, ""))
        if problem and (not is_complete or line <= body.line_of(taken - 1)):
            if self._rule.clock and (sound := bisect_left(body.lines, line)):
                self._values(place, body, sound)  # a wrong pattern is the true cause
            raise self._places.error(place, line, problem)
        if body.unsure_break and not is_complete and self._rule.occurrence is None:
            raise self._places.error(place, *body.unsure_break)
        if not taken:
            raise Absent(
                "no row has the cells that `where` asks for" if self._rule.where else "has no rows", place.line
            )
        values = self._values(place, body, taken)
        if count and not is_complete:
            cause = f"the table ends here, after {taken} of {count} rows"
            if body.line_of(0) == place.line.number and self._rule.after:
                cause += "; for every line with the label, give `occurrence: all` in place of `rows`"
            raise self._places.error(place, body.line_of(taken - 1), cause)
        self._read_as_far_as = body.line_of(taken - 1) if count else body.last_line
        doubt = self._places.check(place, body) or self._doubt(place, body, values)
        return Found(values, self._places.line(place, body.line_of(0)), doubt)

    def _values(self, place: Place, body: Body, count: int) -> list[float]:
        rule, layout = self._rule, body.layout
        index = self._places.column(layout)
        if body.cut_off == body.line_of(count - 1) and index == layout.width - 1:
            cause = f'"{body.cells(index)[count - 1]}" may be cut off: the line does not end'
            raise self._places.error(place, body.line_of(count - 1), cause)
        if not rule.clock and (values := body.values(index, rule.decimal)):
            if rule.column and not rule.is_decimal_given:
                self._check_points_are_decimal(place, body, index)
            del values[count:]
            return values
        cells, zones = body.cells(index), body.cells(layout.index(rule.zone_column)) if rule.zone_column else None
        if rule.clock:
            cells = stamp_texts(body, [index, *map(layout.index, rule.then_columns)], rule.clock.pattern)
            rule.clock.allow_bare_dates(cells)
        values = []
        for row, cell in enumerate(cells[:count]):
            if rule.clock and cell:
                token = time_field(rule.clock, cell, zone=zones[row] if zones else None)
            else:
                token = single_field(with_decimal_points(cell) if rule.decimal == "," else cell)
            if token.value is None and not cell:
                cure = f'to read only the rows that have one, give `where: {{"{self._name}": "{ANY_CELL}"}}`'
                raise self._places.error(place, body.line_of(row), f'the cell under "{self._name}" is empty; {cure}')
            if token.value is None:
                is_grouped = not rule.clock and _GROUPED.fullmatch(cell)
                cure = f"; if it has a thousands separator, {_REMOVE_SEPARATOR}" if is_grouped else ""
                if rule.column and not is_grouped and _PAIR.fullmatch(cell):
                    cure = f"; for one of several numbers under a name, {BY_FIELD}"
                raise self._places.error(place, body.line_of(row), f'"{printable(cell, 40)}" {token.problem}{cure}')
            values.append(token.value)
        return values

    def _check_points_are_decimal(self, place: Place, body: Body, index: int) -> None:
        """Beside a column with decimal commas, 1.500 is rather fifteen hundred."""
        texts = (body.text(column, with_all_numbers=False) for column in range(body.layout.width))
        comma = next(filter(None, (_DECIMAL_COMMA.search(text) for text in texts if "," in text)), None)
        if not comma or not all(map(_WHOLE_WITH_POINTS.fullmatch, cells := body.cells(index))):
            return
        for row in (row for row, cell in enumerate(cells) if "." in cell):
            cause = f'"{cells[row]}" may have a thousands separator, since the table also has {comma[0]}'
            cure = f'if so, {_REMOVE_SEPARATOR}, and if not, give `decimal: "."`'
            raise self._places.error(place, body.line_of(row), f"{cause}; {cure}")

    def _doubt(self, place: Place, body: Body, values: list[float]) -> RunWarning | None:
        count, is_counted = len(values), isinstance(self._rule.rows, int)
        if count < body.count and (extra := self._further_rows(place, body, count)):
            return more_rows(count, extra, body.line_of(count))
        words = set() if is_counted else set(body.text(0, with_all_numbers=False).split(BETWEEN_CELLS))
        summaries = {word for word in words if not word[:1].isdigit() and is_summary(word)}
        if summaries and (labels := body.cells(0))[0] not in summaries:
            row = next(row for row, label in enumerate(labels) if label in summaries)
            return summary_row(self._places.line(place, body.line_of(row)), count - row)
        if not (is_counted or self._rule.clock) and ends_with_summary(body, values):
            return summary_row(self._places.line(place, body.line_of(count - 1)))
        doubts = (
            each for each in self._places.doubts + body.doubts if not is_counted or each.line <= body.line_of(count - 1)
        )
        texts = (text if f", line {line}," in text else f"line {line}: {text}" for line, text in doubts)
        return next((RunWarning(WarningKind.MORE_ROWS, text) for text in texts), None)

    def _further_rows(self, place: Place, body: Body, count: int) -> int:
        """How many follow the first `count`. Lines that only resemble rows, such as a total, are none."""
        shape, (last, following) = self._places.shape(body.layout), map(body.line_of, (count - 1, count))
        extra = len(list(takewhile(lambda label: not is_summary(label), body.cells(0)[count:])))
        if not shape.is_counted:
            return extra
        gap = (self._places.line(place, number) for number in range(last + 1, following))
        is_new_page = any(shape.is_header(line) or shape.starts_page(line) for line in gap)
        shows_too_little = following > last + 1 and (body.layout.width == 1 or (extra == 1 and not is_new_page))
        return extra if shape.is_further_row(self._places.line(place, following)) and not shows_too_little else 0
