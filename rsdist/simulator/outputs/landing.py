"""The line that a rule's `after` and `line` lead to."""

import re
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from rsdist.layout.comments import Comments
from rsdist.layout.follower import MAX_GAP
from rsdist.layout.lines import Line, Lines
from rsdist.simulator.outputs.labels import label_end
from rsdist.simulator.outputs.parsed_line import ParsedLine
from rsdist.simulator.outputs.rules import Absent, OutputRule
from rsdist.simulator.outputs.text import Hit, OutputText


class Landing(NamedTuple):
    row: ParsedLine
    header: Line | None  # the label's line, if that lies above
    above: list[Line]  # the nearest lines on the way down, from the label or the top of the file
    below: Lines


def go_to_line(rule: OutputRule, file: OutputText, hit: Hit | None) -> Landing:
    """Go down from the label, or from the top of the file, as far as the rule's `line` says."""
    lines = file.lines(hit.end if hit else None)
    header = next(lines) if hit else None
    if header and not rule.line:
        return Landing(_after_last_label(rule, header), None, [], lines)
    line, new_page = header, False
    above: deque[Line] = deque(maxlen=MAX_GAP)
    for _ in range(rule.line or 1):
        above.extend(filter(None, [line]))
        if (line := next(lines, None)) is None:
            wanted = f'line {rule.line} below "{rule.after}"' if hit else f"line {rule.line or 1}"
            raise Absent(f"the text ends before {wanted}")
        new_page |= "\f" in line.text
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
    return Landing(row, header, list(above), lines)


def _after_last_label(rule: OutputRule, line: Line) -> ParsedLine:
    for label in rule.then:
        if (end := label_end(line.text, label, line.start)) is None:
            raise Absent(f'no "{label}" follows "{rule.after}" on its line', line)
        rule, line = replace(rule, after=label), replace(line, start=end)
    return ParsedLine(rule, line, has_label=True)
