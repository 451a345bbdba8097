"""The places at which one rule's tables start in a simulator's output, and which of them are pages of one table."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

from rsdist.layout.body import Body, Remark
from rsdist.layout.course import Course, Step
from rsdist.layout.follower import MAX_GAP, PAGE_OR_TABLE, read_body
from rsdist.layout.keys import TableError, TableKeys
from rsdist.layout.layout import Layout
from rsdist.layout.lines import Line
from rsdist.layout.looks import is_value
from rsdist.layout.row_shape import RowShape
from rsdist.simulator.outcome import RunWarning
from rsdist.simulator.outputs.rows import MAX_ROWS
from rsdist.simulator.outputs.rules import OutputRule, Unreadable
from rsdist.simulator.outputs.text import OutputText, Position


@dataclass(frozen=True)
class Place:
    """Where a table may start."""

    position: Position | None  # None: at the top of the text
    line: Line  # the header or the label
    first_row: int
    layout: Layout | Unreadable  # or why there is none


class TablePlaces(ABC):
    """A rule finds its table by the name of a column, or by counting lines. From there on, all are read alike."""

    def __init__(self, rule: OutputRule, file: OutputText) -> None:
        self._rule, self._file = rule, file
        self._keys = TableKeys(rule.header, rule.skip, rule.ignore, rule.where, rule.delimiter, rule.decimal)
        self.doubts: list[Remark] = []  # about the choice of the table
        self._latest: tuple[Place, int, Body] | None = None

    @abstractmethod
    def __iter__(self) -> Iterator[Place]:
        """In the order in which `occurrence` counts."""

    @abstractmethod
    def chosen(self) -> Place:
        """The table that `occurrence` asks for, or the last."""

    @abstractmethod
    def shape(self, layout: Layout) -> RowShape: ...

    @abstractmethod
    def column(self, layout: Layout) -> int:
        """The index of the cells that the rule reads."""

    @abstractmethod
    def check(self, place: Place, body: Body) -> RunWarning | None:
        """Raise Unreadable if these may be other values than the rule means, or return a lesser doubt."""

    def body(self, place: Place, most: int) -> Body:
        """The rows that the rule selects there, as far as a faulty one. To choose among pages, they are read twice."""
        if self._latest is None or self._latest[:2] != (place, most):
            self._latest = place, most, self._read(place, most)
        return self._latest[2]

    def _read(self, place: Place, most: int, until: int | None = None) -> Body:
        """With `until`, all rows as far as that line, faulty ones too."""
        if not isinstance(place.layout, Layout):
            raise place.layout
        shape, lines, keys = self.shape(place.layout), self._file.lines(place.position), self._keys
        if until:
            lines.stop, keys = min(lines.stop, until + 1), replace(keys, where=())
        try:
            return read_body(shape, lines, keys, most, self._file.blocks, as_far_as_problem=not until)
        except TableError as error:
            raise Unreadable(str(error), place.layout.header) from None

    def line(self, place: Place, number: int) -> Line:
        lines = self._file.lines(place.position)
        lines.skip_to(number)
        return next(lines, place.line)

    def error(self, place: Place, number: int, cause: str) -> Unreadable:
        return Unreadable(cause, self.line(place, number))

    def _pages(self, last: Place, earlier_places: Iterator[Place]) -> list[Place]:
        """Those of the table that ends with `last`, from there back. A header inside a table only starts a page."""
        chain = [last]
        for earlier in earlier_places:
            if not isinstance(earlier.layout, Layout):
                if self._may_be_lost_page(earlier, chain[-1]):
                    raise earlier.layout
                break
            body = self._read(earlier, MAX_ROWS + 1, until=chain[-1].first_row + 1)
            if body.unsure_break and self._rule.occurrence is None:
                if len(chain) > 1 or not self._is_earlier_iteration(body, last):
                    raise self.error(earlier, *body.unsure_break)
                self.doubts.append(Remark(last.line.number, f"only the last rows are read, but {PAGE_OR_TABLE}"))
            if (
                body.last_line < chain[-1].line.number
                and body.count <= MAX_ROWS
                and not self._may_go_on(body, chain[-1])
            ):
                break
            chain.append(earlier)
        # Only from its first page does it show that a table starts again, as one for the next iteration does.
        while len(chain) > 2:
            body = self.body(chain[-1], MAX_ROWS + 1)
            if body.last_line >= last.line.number or body.problems or body.count > MAX_ROWS:
                break
            chain = [place for place in chain[:-1] if place.line.number > body.last_line]
        return chain

    def _is_earlier_iteration(self, body: Body, last: Place) -> bool:
        """Iterations print as many rows each, with real numbers or the same names first. Pages seldom do."""
        later = self.body(last, body.count + 1)
        if not (body.unsure_break and body.unsure_break.text == PAGE_OR_TABLE and later.count == body.count > 1):
            return False
        key = later.blocks[0].row(0)[0]
        return body.cells(0).count(key) == 1 or (is_value(key) and not key.isdigit())

    def _may_go_on(self, body: Body, later: Place) -> bool:
        """Whether a table that could not be followed past a damaged row may have another page at `later`."""
        if not (body.problems and body.blocks and isinstance(later.layout, Layout)):
            return False
        shape = self.shape(later.layout)
        course = Course(self._keys.decimal, is_strict=shape.is_counted)
        for block in body.blocks:
            course.add(block)
        cells = [cell.text for cell in later.layout.sample[0]]
        step = course.step(cells)
        # In rows such as REACH 1, the number may have run into the next.
        has_other_tag = cells[0].isalpha() and "".join(cells[1:2]).isdigit() and cells[:2] != body.blocks[0].row(0)[:2]
        return step is Step.ON or (self._adjoins_rows(later) and (has_other_tag or step is not Step.AGAIN))

    def _may_be_lost_page(self, unreadable: Place, later: Place) -> bool:
        """Whether rows under the same header, whose columns are in doubt, may be an earlier page."""
        is_repeated = unreadable.line.text.split() == later.line.text.split()
        has_rows = unreadable.line.number < unreadable.first_row < later.line.number
        if not (is_repeated and has_rows and self._rule.occurrence is None):
            return False
        own, other = (self.line(each, each.first_row).text.split()[:1] for each in (unreadable, later))
        return own != other and self._adjoins_rows(later)

    def _adjoins_rows(self, place: Place) -> bool:
        """Whether only a page break lies between this header and some rows above it."""
        if not (place.position and isinstance(place.layout, Layout)):
            return False
        shape = self.shape(place.layout)
        above = [line for line in self._file.lines_above(place.position, MAX_GAP) if line.text.strip("- ")]
        follows_row = any(shape.is_damaged(line) or shape.is_row(line, shape.cells(line), ()) for line in above[-1:])
        return follows_row or any(map(shape.starts_page, [place.line, *above[-3:]]))
