"""The tables that a rule finds by counting: `line` lines below its label, or from the top of the file."""

from collections.abc import Iterator
from itertools import chain

from rsdist.layout.body import Body
from rsdist.layout.layout import Layout
from rsdist.layout.lines import Line
from rsdist.layout.trials import SAMPLE_ROWS
from rsdist.simulator.outcome import RunWarning
from rsdist.simulator.outputs.counted_rows import CountedLayout, CountedRows
from rsdist.simulator.outputs.field_checks import check_brackets, check_headings
from rsdist.simulator.outputs.labels import label_hits, pick, plain_label_pattern
from rsdist.simulator.outputs.landing import go_to_line
from rsdist.simulator.outputs.rows import MAX_ROWS, check_count
from rsdist.simulator.outputs.rules import Unreadable
from rsdist.simulator.outputs.table_places import Place, TablePlaces
from rsdist.simulator.outputs.text import Hit


class CountedPlaces(TablePlaces):
    def __iter__(self) -> Iterator[Place]:
        rule = self._rule
        if rule.after is None:
            return iter([self._place(None)])
        if rule.occurrence == "all":
            check_count(self._file, plain_label_pattern(rule.after))
        return map(self._place, label_hits(self._file, rule.after, backward=rule.counts_from_end))

    def chosen(self) -> Place:
        """A table that repeats its header on every page starts at the first of them, not at the last."""
        rule, places = self._rule, iter(self)
        last = pick(places, rule.occurrence, rule.after or "")
        if not rule.line or rule.occurrence is not None or (previous := next(places, None)) is None:
            return last
        if rule.rows == (on_last_page := self.body(last, MAX_ROWS + 1).count):
            return last
        if (first := self._pages(last, chain([previous], places))[-1]) is last:
            return last
        body = self.body(first, MAX_ROWS + 1)
        if body.problems or rule.rows == body.count or (rule.rows == "all" and not body.has_unproven_break):
            return first
        cause = f"the table may have {body.count} rows or only the {on_last_page} of its last page"
        cure = "give `occurrence` to say at which header to start"
        raise self.error(first, first.first_row, f"`rows` is {rule.rows}, and {cause}; {cure}")

    def shape(self, layout: Layout) -> CountedRows:
        assert isinstance(layout, CountedLayout)
        return CountedRows(layout, self._keys)

    def column(self, layout: Layout) -> int:
        return self.shape(layout).column

    def check(self, place: Place, body: Body) -> RunWarning | None:
        shape, lines = self.shape(body.layout), self._file.lines(place.position)
        lines.skip_to(place.first_row)
        lines.stop = min(body.last_line + 1, place.first_row + SAMPLE_ROWS)
        rows = (shape.parsed(line) for line in lines if shape.is_row(line, [], ()))
        return check_headings(shape.above, rows) or check_brackets(shape.first)

    def error(self, place: Place, number: int, cause: str) -> Unreadable:
        """With the numbers that the line does hold."""
        assert isinstance(place.layout, Layout)
        return self.shape(place.layout).parsed(self.line(place, number)).error(cause)

    def _place(self, hit: Hit | None) -> Place:
        position, label = (hit.end, self._file.line_at(hit.end)) if hit else (None, Line("", 0))
        try:
            landing = go_to_line(self._rule, self._file, hit)
        except Unreadable as error:
            return Place(position, label, label.number, error)
        return Place(position, label, landing.row.line.number, CountedLayout.at(landing))
