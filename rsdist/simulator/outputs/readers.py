"""One output rule applied to one file."""

import re
from functools import partial
from itertools import chain, islice

from rsdist.simulator.outputs.field_checks import check_brackets, check_headings
from rsdist.simulator.outputs.fields import is_label
from rsdist.simulator.outputs.json_rule import read_json
from rsdist.simulator.outputs.labels import label_hits, pick, plain_label_pattern
from rsdist.simulator.outputs.landing import go_to_line
from rsdist.simulator.outputs.parsed_line import ParsedLine
from rsdist.simulator.outputs.regex_rule import read_regex
from rsdist.simulator.outputs.rows import check_count, found_or_default, joined
from rsdist.simulator.outputs.rules import Absent, Found, OutputRule, Unreadable
from rsdist.simulator.outputs.section import Section
from rsdist.simulator.outputs.table_rule import read_table_rule
from rsdist.simulator.outputs.text import Hit, OutputText, TextFile

_TROUBLE = re.compile(r"(?i)\b(?:error|fatal|warning)\s*[:!]|\b(?:fail|abort|cannot|diverged)")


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
    if rule.column is not None or rule.rows is not None:
        return read_table_rule(rule, file)
    if rule.after is None:
        return _read_last_line(rule, file) if rule.line is None else _read_scalar(rule, file, None)
    hits = label_hits(file, rule.after, backward=rule.counts_from_end)
    hit = pick(hits, rule.occurrence, rule.after)
    if rule.occurrence != "all":
        return _read_scalar(rule, file, hit)
    check_count(file, plain_label_pattern(rule.after))
    return joined(
        found_or_default(rule, partial(_read_scalar, rule, file, each), partial(file.line_at, each.end))
        for each in chain([hit], hits)
    )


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
    return Found(row.value(), line, check_brackets(row))


def _read_scalar(rule: OutputRule, file: OutputText, hit: Hit | None) -> Found:
    row, header, above, lines = go_to_line(rule, file, hit)
    value = row.value()
    if header and header.text.rstrip().endswith("=") and header.text.count("=") == 1:
        words = [token for token in row.tokens if token.end <= row.cell().start and not token.is_field]
        if any(is_label(row.text, word) for word in words):
            raise row.error(f'"{rule.after}" has no value: this line has a label of its own')
    doubt = check_brackets(row)
    if not row.has_label:
        for neighbour in (*above[-1:], *islice(lines, 1)):
            if neighbour is not header:
                row.check_against(ParsedLine(rule, neighbour))
        doubt = check_headings(above, [row]) or doubt
    return Found(value, row.line, doubt)
