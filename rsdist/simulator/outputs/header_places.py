"""Finding the tables that have a column, among everything else that a simulator has printed."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, takewhile

from rsdist.errors import did_you_mean
from rsdist.layout.blocks import plain_numbers
from rsdist.layout.body import Body
from rsdist.layout.finder import find_layout
from rsdist.layout.keys import NoSuchColumn, TableError, TableKeys, TableKind
from rsdist.layout.layout import Evidence, Layout
from rsdist.layout.lines import Line
from rsdist.layout.looks import COMMENT_SIGN, is_prose, is_value
from rsdist.layout.row_shape import RowShape
from rsdist.layout.trials import SAMPLE_ROWS
from rsdist.simulator.outputs.labels import label_hits, literal_pattern, pick
from rsdist.simulator.outputs.rules import Absent, OutputRule, Unreadable
from rsdist.simulator.outputs.table_places import Place, TablePlaces
from rsdist.simulator.outputs.text import Hit, OutputText, Position

_HEADING_LINES = 12  # between a label or a header and the first row: names, units, rulings and blank lines
_SEPARATORS = r"""\s,;|"#%!()"""


class HeaderPlaces(TablePlaces):
    """The places of a column's tables in one file: below its label, at its `header`, or wherever the name stands."""

    def __init__(self, rule: OutputRule, file: OutputText) -> None:
        super().__init__(rule, file)
        self._name = rule.column or ""
        self._names = [self._name, *rule.then_columns, *filter(None, [rule.zone_column])]
        self._known: Layout | None = None  # of the header that was found last

    def chosen(self) -> Place:
        places = iter(self)
        place = pick(places, self._rule.occurrence, self._rule.after or self._name)
        return self._first_page(place, places) if self._rule.counts_from_end else place

    def shape(self, layout: Layout) -> RowShape:
        return RowShape(layout, self._keys, self._rule.after)

    def column(self, layout: Layout) -> int:
        return layout.index(self._name)

    def __iter__(self) -> Iterator[Place]:
        """Without a label, it raises Absent if there is none."""
        rule, file = self._rule, self._file
        if rule.after is not None:
            for hit in label_hits(file, rule.after, backward=rule.counts_from_end):
                yield self._below_label(hit)
        elif rule.header is not None:
            top = next(file.lines(), None) or Line("", 1)
            yield self._place(None, top, self._head(None, top.number + rule.header - 1), origin=top.number - 1)
        else:
            yield from self._headers()

    def _head(self, position: Position | None, header: int | None = None) -> list[Line]:
        lines = self._file.lines(position)
        lines.skip_to(header or 0)
        return list(islice(lines, (self._rule.line or self._rule.skip or 0) + 2 * _HEADING_LINES + SAMPLE_ROWS))

    def _below_label(self, hit: Hit) -> Place:
        rule, label = self._rule, self._file.line_at(hit.end)
        head, keys = self._head(hit.end, label.number + (rule.header or 0)), self._keys
        near = head[: (rule.line or _HEADING_LINES) + 1]
        header = next((line for line in near if literal_pattern(self._name).search(line.text)), None)
        if rule.header is None:
            header = next((line for line in near if self._stands_in(line)), header)
            if header is None or (rule.line and header.number >= label.number + rule.line):
                cause = f'no column "{self._name}" with numbers under it follows{self._suggestion(near)}'
                return Place(hit.end, label, label.number, Absent(cause, label))
            head = head[head.index(header) :]
        if rule.line:
            depth = head[0].number - label.number if rule.header is None else rule.header
            keys = replace(keys, header=depth, skip=rule.line - depth - 1)
        return self._place(hit.end, label, head, label.number, keys)

    def _headers(self) -> Iterator[Place]:
        """The lines that have the name, and rows below them. A name may touch its neighbours, but seldom does."""
        file, name = self._file, literal_pattern(self._name).pattern
        alone = re.compile(rf"{name}(?![^{_SEPARATORS}{re.escape(self._rule.delimiter or '')}])(?!\s*=)")
        passed_over: Unreadable | None = None
        seen = range(0)
        for pattern in (alone, re.compile(name))[: 1 + (len(self._name) > 2)]:
            for hit in file.hits(pattern, backward=self._rule.counts_from_end):
                if pattern is alone and not self._is_apart(hit.match.string[hit.match.start() - 1 : hit.match.start()]):
                    continue
                if (line := file.line_at(hit.end)).number in seen or not self._has_rows_below(hit, line):
                    continue
                if place := self._as_known(hit, line):
                    seen = range(line.number, place.first_row)
                    yield place
                    continue
                above = file.lines_above(hit.end, _HEADING_LINES)
                heading = list(takewhile(lambda each: not _count_values(each), reversed(above)))[::-1]
                origin = next(file.lines(), line).number - 1
                place = self._place(hit.end, line, heading + self._head(hit.end), origin)
                is_header = not (is_prose(line.text) or _count_values(line)) and pattern is alone
                if isinstance(place.layout, Layout) or (is_header and not isinstance(place.layout, Absent)):
                    seen = range(line.number - len(heading), max(place.first_row, line.number + 1))
                    self._known = place.layout if isinstance(place.layout, Layout) else None
                    yield place
                elif not isinstance(place.layout, Absent):
                    passed_over = passed_over or place.layout
            if seen:
                return
        cure = self._suggestion(list(islice(file.lines(), _HEADING_LINES)))
        raise passed_over or Absent(f'no column "{self._name}" with numbers under it', cure=cure)

    def _as_known(self, hit: Hit, line: Line) -> Place | None:
        """A long table may repeat its heading on thousands of pages, and to find a layout takes time."""
        known = self._known
        if known is None or known.header is None or known.header.text != line.text:
            return None
        *heading, row = islice(self._file.lines(hit.end), known.first_line - known.header.number + 1)
        filled = tuple(each for each in heading if each.text in {own.text for own in known.heading_lines})
        cells = known.dialect.split(row.text)
        is_alike = len(cells) == len(known.sample[0]) and all(
            is_value(cells[j].text) for j in known.value_columns if j < len(cells)
        )
        is_alike &= known.dialect.edges in ((), tuple(cell.end for cell in cells))
        if not is_alike or len(filled) != len(known.heading_lines) or any(map(_count_values, heading[1:])):
            return None
        return Place(
            hit.end, line, row.number, replace(known, header=line, heading_lines=filled, first_line=row.number)
        )

    def _is_apart(self, neighbour: str) -> bool:
        return neighbour == self._rule.delimiter or re.fullmatch(f"[{_SEPARATORS}]?", neighbour) is not None

    def _stands_in(self, line: Line) -> bool:
        spans = (match.span() for match in literal_pattern(self._name).finditer(line.text))
        return any(self._is_apart(line.text[:a][-1:]) and self._is_apart(line.text[b:][:1]) for a, b in spans)

    def _has_rows_below(self, hit: Hit, line: Line) -> bool:
        """A quick test, since a log may have the name on every line."""
        below = islice(self._file.lines(hit.end), 1, _HEADING_LINES + 1 + (self._rule.skip or 0))
        own = _count_values(line, self._rule.delimiter)
        counts = filter(None, (_count_values(each, self._rule.delimiter) for each in below))
        return next(counts, 0) > own

    def _place(
        self, position: Position | None, line: Line, head: list[Line], origin: int, keys: TableKeys | None = None
    ) -> Place:
        first_row = next((each.number for each in head if each.number > line.number and _count_values(each)), 0)
        absent = f'no column "{self._name}" with numbers under it'
        try:
            layout = find_layout(head, self._names, keys or self._keys, TableKind.PRINTED, origin)
            if layout is None or not layout.sample:
                return Place(position, line, first_row, Absent(absent, line))
            is_by_number = self._rule.header is not None
            for name in self._names:
                if (layout.index(name) if is_by_number else self._find(layout, name)) is None:
                    raise NoSuchColumn(f'no column "{name}"{did_you_mean(name, layout.names)}')
        except TableError as error:
            at = next((each for each in head if each.number == error.line), line)
            is_absent = isinstance(error, NoSuchColumn) and len(self._names) == 1 and self._rule.header is None
            return Place(position, line, first_row, (Absent if is_absent else Unreadable)(str(error), at))
        return Place(position, line, layout.first_line, layout)

    def _find(self, layout: Layout, name: str) -> int | None:
        """A cure names the header by its text, if it can: its line may move, or start only the last page."""
        try:
            return layout.find(name)
        except TableError:
            text = " ".join(layout.heading_lines[0].text.split())
            if self._rule.after is not None or not text.isprintable():
                raise
            last = next(label_hits(self._file, text, backward=True), None)
            if last is None or self._file.line_at(last.end).text.split() != text.split():
                raise
            return layout.find(name, f"`after: {json.dumps(text, ensure_ascii=False)}, header: 0`")

    def _first_page(self, last: Place, earlier_places: Iterator[Place]) -> Place:
        """A header inside an earlier table only starts a new page of that, or is a comment."""
        seen = [last]

        def is_repeated() -> bool:
            return len(seen) > 1 and seen[-1].line.text.split() == last.line.text.split()

        def may_be_page(earlier: Place) -> bool:
            seen.append(earlier)
            return self._rule.occurrence is None or not is_repeated()

        pages = self._pages(last, takewhile(may_be_page, earlier_places))
        if len(seen) > 1 and not isinstance(seen[-1].layout, Layout | Absent) and self._row_above_comment(seen[-2]):
            return seen[-1]
        if len(seen) <= 2 and len(pages) == 1 and self._rule.occurrence is None:
            self._check_is_no_comment(last, is_repeated())
        return pages[-1]

    def _row_above_comment(self, place: Place) -> Line | None:
        """The line of numbers just above a header that is a comment, unless the user's label has led there."""
        if self._rule.after or not (place.position and COMMENT_SIGN.match(place.line.text)):
            return None
        return next(filter(_count_values, self._file.lines_above(place.position, 1)), None)

    def _check_is_no_comment(self, place: Place, is_repeated: bool) -> None:
        """A comment between two rows may have the name by chance. A header recurs, or its first column starts again."""
        layout, above = place.layout, self._row_above_comment(place)
        if isinstance(layout, Layout) and above and len(row := layout.dialect.split(above.text)) == layout.width:
            keys = plain_numbers(f"{row[0].text}\0{layout.sample[0][0].text}")
            if keys[0] < keys[1] if keys else not is_repeated and layout.headings.evidence is Evidence.WORD_COUNT:
                cause = f'has "{self._name}", but is a comment between two rows'
                raise Unreadable(f"{cause}; if it is the header, give {layout.header_key}", place.line)

    def check(self, place: Place, body: Body) -> None:
        """A last header that has lost its rows must fail the run, and not leave an earlier table to be read."""
        rule = self._rule
        if rule.occurrence is not None or rule.after is not None or rule.header is not None or rule.rows != "all":
            return
        header = body.layout.header or place.line
        hit = next(label_hits(self._file, header.text.strip(), backward=True), None)
        if (
            hit
            and (line := self._file.line_at(hit.end)).number > body.last_line
            and line.text.split() == header.text.split()
        ):
            raise Unreadable("the text ends before this header's first row, or that is damaged", line)

    def _suggestion(self, lines: list[Line]) -> str:
        words = {word for line in lines for word in re.findall(r'[^\s,;|"#]+', line.text)}
        words = {word.strip("()") if word.count("(") != word.count(")") else word for word in words}
        words = {word for word in words if word.count("(") == word.count(")")}
        if not self._name.isascii() and any(re.search("[\udc80-\udcff]", word) for word in words):
            return "; the text is not Unicode, so give its `encoding`"
        return "" if self._name in words else did_you_mean(self._name, words)


def _count_values(line: Line, delimiter: str | None = None) -> int:
    """Dates and damaged numbers count too, or a first row that has them might pass for one of units."""
    if re.fullmatch(r"\s*\*+\s*", line.text) or COMMENT_SIGN.match(line.text):
        return 0
    cells = re.split(rf'[\s,;|"{re.escape(delimiter or "")}]+', line.text)
    return sum(is_value(cell.strip("()")) for cell in cells)
