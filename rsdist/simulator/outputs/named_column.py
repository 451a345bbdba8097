"""Finding a table's column by its name in the header."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from rsdist.errors import did_you_mean
from rsdist.simulator.outputs.fields import NOT_A_NUMBER, Token
from rsdist.simulator.outputs.labels import literal_pattern
from rsdist.simulator.outputs.parsed_line import ParsedLine
from rsdist.simulator.outputs.rules import Absent, OutputRule
from rsdist.simulator.outputs.text import Hit, Line, OutputText

_DELIMITERS = ("\t", ";", ",", "|")
_HEADING_LINES = 12  # between a label or a header and the first row: names, units, rulings and blank lines
_NUMBER_OR_DATE = re.compile(rf"[-+]?\.?\d(?:\S*[\d.Z*])?|{NOT_A_NUMBER}")
_COMMENT_SIGN = re.compile(r"^\s*[#%!]+")


def below_label(rule: OutputRule, file: OutputText, hit: Hit) -> OutputRule:
    """The rule with the `line`, `delimiter` and `field` at which its `column` lies, below the label at `hit`."""
    lines = list(islice(file.lines(hit.end), (rule.line or _HEADING_LINES) + 1))
    for above, header in enumerate(lines):
        if _spans(rule, header):
            depth = rule.line or above + _first_row(rule, lines[above:])
            if above < depth < len(lines) and (found := _under(rule, header, lines[depth])):
                return replace(found, line=depth)
    raise Absent(f'no column "{rule.column}" with numbers under it follows{_suggestion(rule, lines)}', lines[0])


def tables_with_column(rule: OutputRule, file: OutputText) -> Iterator[tuple[OutputRule, Hit]]:
    """For a rule without a label: each header with the column, in the order in which `occurrence` counts.

    With each comes the rule that reads it, which has the header as its label. Raises Absent if there is none.
    """
    is_absent = True
    for hit in file.hits(literal_pattern(rule.column or ""), backward=rule.counts_from_end):
        if _spans(rule, header := file.line_at(hit.end))[:1] == [(header.start - len(hit.match[0]), header.start)]:
            lines = list(islice(file.lines(hit.end), _HEADING_LINES + 1))
            if (depth := _first_row(rule, lines)) and (found := _under(rule, header, lines[depth])):
                is_absent = False
                yield replace(found, after=header.text.strip(), line=depth), hit
    if is_absent:
        cure = _suggestion(rule, list(islice(file.lines(), _HEADING_LINES)))
        raise Absent(f'no column "{rule.column}" with numbers under it', cure=cure)


def _first_row(rule: OutputRule, lines: list[Line]) -> int:
    """How far below the first of the lines the numbers begin, or 0."""
    return next((depth for depth, line in enumerate(lines) if depth and _count_numbers(rule, line)), 0)


def _count_numbers(rule: OutputRule, line: Line) -> int:
    """Dates and damaged numbers count too, or a first row that has them might pass for one of units."""
    if re.fullmatch(r"\s*\*+\s*", line.text):  # a ruling
        return 0
    cells = re.split(rf'[\s,;|"{re.escape(rule.delimiter or "")}]+', line.text)
    return sum(_NUMBER_OR_DATE.fullmatch(cell) is not None for cell in cells)


def _under(rule: OutputRule, header: Line, line: Line) -> OutputRule | None:
    """The rule for the rows like `line`, if that is a row of numbers and `header` gives one of its cells the name."""
    if _count_numbers(rule, line) <= _count_numbers(rule, header):
        return None
    delimiters = [each for each in _DELIMITERS if each in header.text and each in line.text and each != rule.decimal]
    for delimiter in [rule.delimiter] if rule.delimiter else [*delimiters, None]:
        cells = replace(rule, delimiter=delimiter)
        names, row = ParsedLine(cells, _uncommented(header)), ParsedLine(cells, line)
        indices = _indices(rule.column or "", _spans(rule, header), names, row)
        if len(indices) > 1:
            raise row.error(f'"{rule.column}" stands above cells {indices[0] + 1} and {indices[1] + 1}; give `field`')
        if indices:
            return replace(cells, field=indices[0] + 1)
    return None


def _indices(name: str, spans: list[tuple[int, int]], names: ParsedLine, row: ParsedLine) -> list[int]:
    """The row's cells that belong to the name: by counting where that works out, and else by what stands under it."""
    if row.rule.delimiter:
        indices = [index for index, token in enumerate(names.tokens) if token.text.split() == name.split()]
        if indices and len(names.tokens) != len(row.tokens) and all(each.tokens[-1].text for each in (names, row)):
            raise row.error(f"has {len(row.tokens)} cells, and its header has {len(names.tokens)}")
        return indices
    cells = range(len(row.tokens))
    cells_with_stamps_joined = [i for i in cells if not (i and re.match(r"\d\d?:\d\d|[AP]M$", row.tokens[i].text))]
    for headings in (re.split(r"\s{2,}|\t", names.text.strip()), names.text.split()):
        for starts in (cells, cells_with_stamps_joined):
            if len(headings) == len(starts) and name in (headings := [each.strip('"') for each in headings]):
                return [start for start, heading in zip(starts, headings, strict=True) if heading == name]
    under = [index for index, token in enumerate(row.tokens) for span in spans if _overlaps(token, *span)]
    each_name_has_one_cell = all(sum(_overlaps(cell, t.start, t.end) for cell in row.tokens) <= 1 for t in names.tokens)
    is_aligned = "  " in row.text.strip() and each_name_has_one_cell
    if not (is_aligned and under) and row.tokens[0].is_field and not row.word_count:
        raise row.error(f'its cells neither count nor line up as the header\'s do; give `field` in place of "{name}"')
    return under if is_aligned else []


def _overlaps(token: Token, start: int, end: int) -> bool:
    return token.start < end and start < token.end


def _spans(rule: OutputRule, header: Line) -> list[tuple[int, int]]:
    """Where the column's name stands by itself."""
    apart = rf"""[^\s,;|"#%!{re.escape(rule.delimiter or "")}]"""
    pattern = rf"(?<!{apart}){literal_pattern(rule.column or '').pattern}(?!{apart})"
    return [match.span() for match in re.finditer(pattern, header.text)]


def _uncommented(header: Line) -> Line:
    return replace(header, text=_COMMENT_SIGN.sub(lambda sign: " " * len(sign[0]), header.text, count=1))


def _suggestion(rule: OutputRule, lines: list[Line]) -> str:
    words = {word for line in lines for word in re.findall(r'[^\s,;|"#]+', line.text)}
    return "" if rule.column in words else did_you_mean(rule.column or "", words)
