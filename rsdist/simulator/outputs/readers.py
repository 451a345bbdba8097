"""One output rule applied to one file."""

import re
from collections.abc import Iterator
from itertools import chain, islice

from rsdist.simulator.outputs.fields import is_label
from rsdist.simulator.outputs.json_rule import read_json
from rsdist.simulator.outputs.labels import label_hits, pick
from rsdist.simulator.outputs.parsed_line import ParsedLine
from rsdist.simulator.outputs.printed_table import MAX_ROWS, PrintedTable
from rsdist.simulator.outputs.regex_rule import read_regex
from rsdist.simulator.outputs.rules import Found, OutputRule, Unreadable
from rsdist.simulator.outputs.text import Hit, Line, TextFile

_TROUBLE = re.compile(r"(?i)\b(?:error|fatal|warning)\s*[:!]|\b(?:fail|abort|cannot|diverged)")
# The line to read; the label's line, if that is another; the line above; and the lines below.
_Landing = tuple[ParsedLine, Line | None, Line | None, Iterator[Line]]


def read_output(rule: OutputRule, file: TextFile) -> Found:
    """Raises Unreadable unless the file gives the value beyond doubt."""
    if rule.json is not None:
        return read_json(rule.json, file)
    if rule.regex is not None:
        return read_regex(rule, file)
    if rule.after is None and rule.line is None and rule.rows is None:
        return _read_last_line(rule, file)
    hit = None
    if rule.after is not None:
        hit = pick(label_hits(file, rule.after, backward=(rule.occurrence or -1) < 0), rule.occurrence, rule.after)
    if rule.rows is None:
        return _read_scalar(rule, file, hit)
    if hit and rule.line and rule.occurrence is None:
        hit = _first_page(rule, file, hit)
    table = _table(rule, file, hit)
    values = table.values(None if rule.rows == "all" else rule.rows)
    return Found(values, table.first.line, table.doubt)


def _read_last_line(rule: OutputRule, file: TextFile) -> Found:
    line = file.last_line()
    if line is None:
        raise Unreadable("nothing was printed")
    row = ParsedLine(rule, line)
    if rule.field is None and rule.columns is None:
        if sum(token.repeat for token in row.fields) != 1:
            raise row.error("the last line must hold one number; for any other, give a rule under `outputs`")
        number = row.fields[0]
        is_count = number.text.isdigit() and row.word_count and not re.search(r"[=:]\s*\Z", row.text[: number.start])
        if is_count or _TROUBLE.search(row.text):
            raise row.error("the last line reads as a message; if it is the result, give `after`")
    return Found(row.value(), line)


def _read_scalar(rule: OutputRule, file: TextFile, hit: Hit | None) -> Found:
    row, header, above, lines = _go_to_line(rule, file, hit)
    value = row.value()
    if header and header.text.rstrip().endswith("=") and header.text.count("=") == 1:
        words = [token for token in row.tokens if token.end <= row.cell().start and not token.is_field]
        if any(is_label(row.text, word) for word in words):
            raise row.error(f'"{rule.after}" has no value: this line has a label of its own')
    if not row.has_label:
        for neighbour in (above, next(lines, None)):
            if neighbour and neighbour is not header:
                row.check_against(ParsedLine(rule, neighbour))
    return Found(value, row.line)


def _go_to_line(rule: OutputRule, file: TextFile, hit: Hit | None) -> _Landing:
    """Go down from the label, or from the top of the file, as far as the rule's `line` says."""
    lines = file.lines(hit.position(hit.match.end()) if hit else None)
    header = next(lines) if hit else None
    if header and not rule.line:
        return ParsedLine(rule, header, has_label=True), None, None, lines
    above, line, new_page = None, header, False
    for _ in range(rule.line or 1):
        above, line = line, next(lines, None)
        if line is None:
            wanted = f'line {rule.line} below "{rule.after}"' if hit else f"line {rule.line or 1}"
            raise Unreadable(f"the text ends before {wanted}")
        new_page |= "\f" in line.text
    assert line is not None
    row = ParsedLine(rule, line, header=header)
    if not row.tokens:
        raise row.error("the line is blank")
    if header and new_page and row.word_count:
        raise row.error(f'a page break lies between "{rule.after}" and this line, which may be a heading')
    return row, header, above, lines


def _first_page(rule: OutputRule, file: TextFile, last: Hit) -> Hit:
    """A table that repeats its header on every page starts at the first of them, not at the last."""
    earlier_hits = islice(label_hits(file, rule.after or "", backward=True), 1, None)
    if (previous := next(earlier_hits, None)) is None:
        return last
    first, table, in_doubt = last, _table(rule, file, last), False
    total = on_last_page = sum(1 for _ in islice(table.rows(), MAX_ROWS))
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


def _table(rule: OutputRule, file: TextFile, hit: Hit | None) -> PrintedTable:
    first, header, _, lines = _go_to_line(rule, file, hit)
    return PrintedTable(rule, first, header, lines)
