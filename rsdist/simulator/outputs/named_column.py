"""Outputs that are a table's column: its cells made into numbers or times, with the doubts about them."""

from itertools import takewhile

from rsdist.layout.body import Body
from rsdist.layout.doubts import ends_with_summary
from rsdist.layout.keys import ANY_CELL
from rsdist.layout.lines import printable
from rsdist.layout.stamps import stamp_texts
from rsdist.simulator.outcome import RunWarning, WarningKind
from rsdist.simulator.outputs.fields import single_field, time_field, with_decimal_points
from rsdist.simulator.outputs.rows import COUNTED_EXTRA_ROWS, MAX_ROWS, is_summary, more_rows, summary_row, too_many
from rsdist.simulator.outputs.rules import Absent, Found, OutputRule, Unreadable
from rsdist.simulator.outputs.table_places import Place, TablePlaces
from rsdist.simulator.outputs.text import OutputText


def read_named_column(rule: OutputRule, file: OutputText) -> Found:
    return _ColumnReader(rule, file).read()


class _ColumnReader:
    def __init__(self, rule: OutputRule, file: OutputText) -> None:
        self._rule, self._name, self._places = rule, rule.column or "", TablePlaces(rule, file)

    def read(self) -> Found:
        rule = self._rule
        if rule.occurrence == "all":
            return self._read_all()
        found, body = self._read_at(place := self._places.chosen())
        if rule.occurrence is None and rule.after is None and rule.header is None and rule.rows == "all":
            self._places.check_is_last(place, body)
        return found

    def _read_all(self) -> Found:
        """The values at every place, joined. One that cannot be read fails them all, since the rest would shift."""
        rule, values, parts, read_as_far_as = self._rule, [], [], 0
        for place in self._places:
            if place.line.number <= read_as_far_as:
                continue  # the header of another page, in a table that has been read
            try:
                found, body = self._read_at(place)
                read_as_far_as = body.last_line
            except Absent as error:
                if rule.default is None or error.line is None or not error.line.has_end:
                    raise Unreadable(str(error), error.line or place.line) from None
                found = Found([rule.default] * (rule.rows if isinstance(rule.rows, int) else 1), error.line)
            parts.append(found)
            values += found.value if isinstance(found.value, list) else [found.value]
            if len(values) > MAX_ROWS:
                raise too_many(found.line)
        if not parts:
            raise Absent(f'no "{rule.after}"')
        return Found(values, parts[0].line, next((each.doubt for each in parts if each.doubt), None))

    def _read_at(self, place: Place) -> tuple[Found, Body]:
        count = self._rule.rows if isinstance(self._rule.rows, int) else None
        body = self._places.body(place, count + COUNTED_EXTRA_ROWS + 1 if count else MAX_ROWS + 1)
        taken = min(count or body.count, body.count)
        if taken > MAX_ROWS:
            raise self._places.error(place, body.line_of(taken - 1), f"the table has more than {MAX_ROWS:,} rows")
        is_complete = taken == count
        for line, problem in body.problems.items():
            if not is_complete or line <= body.line_of(taken - 1):
                raise self._places.error(place, line, problem)
        if body.unsure_break and not is_complete and self._rule.occurrence is None:
            raise self._places.error(place, *body.unsure_break)
        if not taken:
            raise Absent(
                "no row has the cells that `where` asks for" if self._rule.where else "has no rows", place.line
            )
        values = self._values(place, body, taken)
        if count and not is_complete:
            raise self._places.error(
                place, body.line_of(taken - 1), f"the table ends here, after {taken} of {count} rows"
            )
        return Found(values, self._places.line(place, body.line_of(0)), self._doubt(place, body, values)), body

    def _values(self, place: Place, body: Body, count: int) -> list[float]:
        rule, layout = self._rule, body.layout
        index = layout.index(self._name)
        if body.cut_off == body.line_of(count - 1) and index == layout.width - 1:
            cause = f'"{body.cells(index)[count - 1]}" may be cut off: the line does not end'
            raise self._places.error(place, body.line_of(count - 1), cause)
        if not rule.clock and (values := body.values(index, rule.decimal)):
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
                raise self._places.error(place, body.line_of(row), f'"{printable(cell, 40)}" {token.problem}')
            values.append(token.value)
        return values

    def _doubt(self, place: Place, body: Body, values: list[float]) -> RunWarning | None:
        labels, count = [] if 0 in body.layout.value_columns else body.cells(0), len(values)
        if extra := list(takewhile(lambda row: not (labels and is_summary(labels[row])), range(count, body.count))):
            return more_rows(count, len(extra), body.line_of(count))
        is_counted = isinstance(self._rule.rows, int)
        summaries = set() if is_counted else {label for label in set(labels) if is_summary(label)}
        if summaries and labels[0] not in summaries:
            row = next(row for row, label in enumerate(labels) if label in summaries)
            return summary_row(self._places.line(place, body.line_of(row)), count - row)
        if not (is_counted or self._rule.clock) and ends_with_summary(body, values):
            return summary_row(self._places.line(place, body.line_of(count - 1)))
        doubts = (each for each in body.doubts if not is_counted or each.line <= body.line_of(count - 1))
        return next((RunWarning(WarningKind.MORE_ROWS, f"line {line}: {text}") for line, text in doubts), None)
