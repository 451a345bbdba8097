"""One output rule applied to one file."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

from rsdist.layout.comments import Comments
from rsdist.layout.follower import MAX_GAP
from rsdist.layout.lines import Line, Lines
from rsdist.simulator.outputs.fields import is_label
from rsdist.simulator.outputs.json_rule import read_json
from rsdist.simulator.outputs.labels import label_end, label_hits, pick, plain_label_pattern
from rsdist.simulator.outputs.named_column import read_named_column
from rsdist.simulator.outputs.parsed_line import ParsedLine
from rsdist.simulator.outputs.printed_table import PrintedTable
from rsdist.simulator.outputs.regex_rule import read_regex
from rsdist.simulator.outputs.rows import MAX_ROWS, check_count, too_many
from rsdist.simulator.outputs.rules import Absent, Found, OutputRule, Unreadable
from rsdist.simulator.outputs.section import Section
from rsdist.simulator.outputs.text import Hit, OutputText, TextFile

_TROUBLE = re.compile(r"(?i)\b(?:error|fatal|warning)\s*[:!]|\b(?:fail|abort|cannot|diverged)")
# The line to read; the lines from the label's down to it, if that is another; the line above; and the lines below.
_Landing = tuple[ParsedLine, list[Line], Line | None, Lines]


def read_output(rule: OutputRule, file: TextFile) -> Found:
    """Raises Unreadable unless the file gives the value beyond doubt."""
    text = Section(file, rule.section) if rule.section else file
    rule = rule.for_one_reading()
    try:
        return _without_codes(rule, read_json(rule, file) if rule.json is not None else _read_text(rule, text))
    except Absent as error:
        if rule.default is None:
            if rule.section and error.line is None:
                error.cure = f', section "{rule.section[0]}"{error.cure}'
            raise
        if (last := file.last_line()) and not last.has_end:
            raise Unreadable(f"{error}, and `default` does not apply: the file may be cut off here", last) from None
    is_number = rule.size == 0 or rule.json is not None
    return Found(rule.default if is_number else [rule.default] * (rule.size or 1), None)


def _without_codes(rule: OutputRule, found: Found) -> Found:
    values = found.value if isinstance(found.value, list) else [found.value]
    for code in (code for code in rule.missing if code in values):
        entry = f"entry {values.index(code) + 1} of the vector that starts here" if len(values) > 1 else "the value"
        raise Unreadable(f"{entry} is {code:g}, which `missing` lists", found.line)
    return found


def _read_text(rule: OutputRule, file: OutputText) -> Found:
    if rule.regex is not None:
        return read_regex(rule, file)
    if rule.column is not None:
        return read_named_column(rule, file)
    if rule.after is None:
        return _read_last_line(rule, file) if rule.line is None and rule.rows is None else _read_at(rule, file, None)[0]
    hits = label_hits(file, rule.after, backward=rule.counts_from_end)
    hit = pick(hits, rule.occurrence, rule.after)
    if rule.occurrence == "all":
        check_count(file, plain_label_pattern(rule.after))
        return _read_at_each(rule, file, chain([hit], hits))
    if rule.rows and rule.line and rule.occurrence is None:
        hit = _first_page(rule, file, hit)
    return _read_at(rule, file, hit)[0]


def _read_at(rule: OutputRule, file: OutputText, hit: Hit | None) -> tuple[Found, int]:
    """What the rule reads at one label, and the number of the last line of its table, if it has one."""
    if rule.rows is None:
        return _read_scalar(rule, file, hit), 0
    table = _table(rule, file, hit)
    values = table.values(None if rule.rows == "all" else rule.rows)
    return Found(values, table.first.line, table.doubt), table.last_line


def _read_at_each(rule: OutputRule, file: OutputText, hits: Iterator[Hit]) -> Found:
    """The values at every label, joined. One that cannot be read fails them all, since the rest would shift."""
    values: list[float] = []
    first, doubt, read_as_far_as = None, None, 0
    for hit in hits:
        if read_as_far_as and file.line_at(hit.end).number <= read_as_far_as:
            continue  # the header of another page, in a table that has been read
        try:
            found, read_as_far_as = _read_at(rule, file, hit)
        except Absent as error:
            may_be_cut_off = error.line is None or not error.line.has_end
            if rule.default is None or may_be_cut_off:
                raise Unreadable(str(error), error.line or file.line_at(hit.end)) from None
            found = Found([rule.default] * (rule.rows if isinstance(rule.rows, int) else 1), error.line)
        values += found.value if isinstance(found.value, list) else [found.value]
        first, doubt = first or found.line, doubt or found.doubt
        if len(values) > MAX_ROWS:
            raise too_many(found.line)
    return Found(values, first, doubt)


def _read_last_line(rule: OutputRule, file: OutputText) -> Found:
    line = file.last_line()
    if line is None:
        raise Unreadable("nothing was printed")
    row = ParsedLine(rule, line)
    if rule.field is None and rule.columns is None and rule.time is None:
        if sum(token.repeat for token in row.fields) != 1:
            raise row.error("the last line must hold one number; for any other, give a rule under `outputs`")
        number = row.fields[0]
        is_count = number.text.isdigit() and row.word_count and not re.search(r"[=:]\s*\Z", row.text[: number.start])
        if is_count or _TROUBLE.search(row.text):
            raise row.error("the last line reads as a message; if it is the result, give `after`")
    return Found(row.value(), line)


def _read_scalar(rule: OutputRule, file: OutputText, hit: Hit | None) -> Found:
    row, heading, above, lines = _go_to_line(rule, file, hit)
    value, header = row.value(), next(iter(heading), None)
    if header and header.text.rstrip().endswith("=") and header.text.count("=") == 1:
        words = [token for token in row.tokens if token.end <= row.cell().start and not token.is_field]
        if any(is_label(row.text, word) for word in words):
            raise row.error(f'"{rule.after}" has no value: this line has a label of its own')
    if not row.has_label:
        for neighbour in (above, next(lines, None)):
            if neighbour and neighbour is not header:
                row.check_against(ParsedLine(rule, neighbour))
    return Found(value, row.line)


def _go_to_line(rule: OutputRule, file: OutputText, hit: Hit | None) -> _Landing:
    """Go down from the label, or from the top of the file, as far as the rule's `line` says."""
    lines = file.lines(hit.end if hit else None)
    header = next(lines) if hit else None
    if header and not rule.line:
        return _after_last_label(rule, header), [], None, lines
    above, line, new_page = None, header, False
    heading: list[Line] = []
    for _ in range(rule.line or 1):
        above, line = line, next(lines, None)
        if line is None:
            wanted = f'line {rule.line} below "{rule.after}"' if hit else f"line {rule.line or 1}"
            raise Absent(f"the text ends before {wanted}")
        new_page |= "\f" in line.text
        if header and above and len(heading) < MAX_GAP:
            heading.append(above)
    assert line is not None
    while rule.ignore and Comments.of(rule.ignore, ()).include(line.text):
        if (line := next(lines, None)) is None:
            raise Absent("the text ends in lines that `ignore` leaves out")
    row = ParsedLine(rule, line, header=header)
    if not row.tokens:
        raise Absent("the line is blank", line, "no number")
    if header and new_page and row.word_count:
        raise row.error(f'a page break lies between "{rule.after}" and this line, which may be a heading')
    if rule.default is not None and not row.fields and not re.search(r"[=:]", row.text):
        raise Absent("the line has no number", line)  # a sentence such as "No nodes were flooded"
    return row, heading, above, lines


def _after_last_label(rule: OutputRule, line: Line) -> ParsedLine:
    for label in rule.then:
        if (end := label_end(line.text, label, line.start)) is None:
            raise Absent(f'no "{label}" follows "{rule.after}" on its line', line)
        rule, line = replace(rule, after=label), replace(line, start=end)
    return ParsedLine(rule, line, has_label=True)


def _first_page(rule: OutputRule, file: OutputText, last: Hit) -> Hit:
    """A table that repeats its header on every page starts at the first of them, not at the last."""
    earlier_hits = islice(label_hits(file, rule.after or "", backward=True), 1, None)
    if (previous := next(earlier_hits, None)) is None:
        return last
    first, table, in_doubt = last, _table(rule, file, last), False
    total = on_last_page = table.size()
    if rule.rows == on_last_page:
        return last
    for earlier in chain([previous], earlier_hits):
        try:
            page = _table(rule, file, earlier)
        except Unreadable:
            break
        count = page.rows_above(table.first.line)
        if count is None or total > MAX_ROWS:
            break
        first, table, total = earlier, page, total + count
        in_doubt |= page.may_be_several
    if first is last or rule.rows == total or (rule.rows == "all" and not in_doubt):
        return first
    cause = f"`rows` is {rule.rows}, and the table may have {total} rows or only the {on_last_page} of its last page"
    raise table.first.error(f"{cause}; give `occurrence` to say at which header to start")


def _table(rule: OutputRule, file: OutputText, hit: Hit | None) -> PrintedTable:
    first, heading, _, lines = _go_to_line(rule, file, hit)
    return PrintedTable(rule, first, heading, lines, file.blocks)
