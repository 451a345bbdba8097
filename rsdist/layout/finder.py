"""The choice among the layouts that a table may have: the one that fits best, unless another fits as well."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from rsdist.layout.dialect import COMMENT_SIGN, DELIMITERS, Dialect, Joins, is_prose, is_ruling, is_value, is_variant
from rsdist.layout.headings import Evidence
from rsdist.layout.keys import TableError, TableKeys, TableKind
from rsdist.layout.layout import Layout
from rsdist.layout.lines import Line
from rsdist.layout.trials import Trial, Trials

_VECTOR = re.compile(r"\t\(+[-+]?\d[^\s()]* [-+]?\d")  # in brackets, between tabs
_UNIT = re.compile(r"[\[(].*|-+|.*[/°%^].*")


def find_layout(
    head: Sequence[Line], names: Collection[str], keys: TableKeys, kind: TableKind, origin: int = 0
) -> Layout | None:
    """The layout of the table that starts among the lines of `head`, or None if there is none.

    `names` are the columns that the caller expects: they tell the header from a title or a row of units. Each dialect
    is tried with each line that may be the header. `keys.header` counts from the line `origin`.
    """
    lines = [line for line in head if not is_ruling(line.text)]
    names = [*names, *(name for name, _ in keys.where)]
    keys = keys if keys.header is None else replace(keys, header=origin + keys.header)
    dialects = _dialects(lines, keys, names)
    trials = [trial for dialect in dialects for trial in Trials(lines, names, keys, kind, dialect)]
    if not trials:
        return None
    best = max(trials, key=lambda trial: trial.score)
    layout = replace(best.layout, origin=origin)
    if keys.header is None and layout.header and layout.headings.evidence and best.found:
        _check_is_no_remark(best, layout.header, lines, origin)
        _check_has_no_rows_above(best, layout.header, lines, origin)
        _check_has_no_rival(best, layout.header, trials, {line.number for line in lines}, origin)
    return layout


def _dialects(lines: list[Line], keys: TableKeys, names: list[str]) -> list[Dialect]:
    if keys.delimiter:
        return [Dialect(keys.delimiter)]
    text = "\n".join(line.text for line in lines)
    if (
        keys.header is not None and all(map(str.isdecimal, names)) and _VECTOR.search(text)
    ):  # the user counts the numbers in them
        return [Dialect()]
    delimited = [Dialect(each) for each in DELIMITERS if each in text and each != keys.decimal]
    joins = [Joins.NONE, *[Joins.STAMPS] * (":" in text), *[Joins.PHRASES] * bool(re.search(r"\S \S", text))]
    return delimited + [Dialect(joins=each) for each in joins]


def _check_is_no_remark(best: Trial, header: Line, lines: list[Line], origin: int) -> None:
    """A title, a legend or a comment may have the name too, and by chance as many words as a row has cells."""
    layout, name = best.layout, next(iter(best.found))
    is_by_count = layout.headings.evidence is Evidence.WORD_COUNT
    cure = f"if it is the header, give `header: {header.number - origin}`"
    if is_by_count and (is_prose(header.text) or _is_in_legend(header, lines)):
        raise TableError(f'has "{name}", but reads as a remark; {cure}', header.number)
    for depth, line in enumerate(layout.heading_lines[1:], 1):
        is_comment = COMMENT_SIGN.match(line.text) is not None
        is_set_apart = is_by_count and line.number > header.number + depth
        if is_prose(line.text) or (is_comment > best.is_comment and not is_set_apart):
            continue
        words = [cell.text for cell in layout.dialect.split(line.text) if cell.text]
        may_be_names = (
            len(words) >= (min(2, layout.width) if is_by_count else layout.width)
            and not is_comment
            and not any(map(_UNIT.fullmatch, words))
        )
        has_name_too = is_by_count and (name in words or (len(name) > 2 and name in line.text))
        if (
            has_name_too
            or (may_be_names and best.is_comment)
            or (is_set_apart and not all(map(_UNIT.fullmatch, words)))
        ):
            raise TableError(f'has "{name}", but the names seem to be on line {line.number}; {cure}', header.number)


def _is_in_legend(header: Line, lines: list[Line]) -> bool:
    """A legend has a line for each column, all of one form, as in `@ s0 legend "q"` or `# 2 q m3/s`."""
    forms = {line.number - header.number: re.sub(r"\d+", "0", line.text).split() for line in lines}
    own, neighbours = forms[0], (forms.get(-1, []), forms.get(1, []))
    return len(own) > 2 and any(is_variant(each, own) and each[0] == own[0] for each in neighbours)


def _check_has_no_rows_above(best: Trial, header: Line, lines: list[Line], origin: int) -> None:
    layout = best.layout
    above = [line for line in lines if line.number < header.number and not layout.comments.include(line.text)]
    cells = [cell.text for cell in layout.dialect.split(above[-1].text)] if above and best.is_comment else []
    if len(cells) == layout.width and layout.value_columns and all(is_value(cells[j]) for j in layout.value_columns):
        cause = f'has "{next(iter(best.found))}", but is a comment between two rows'
        raise TableError(f"{cause}; if it is the header, give `header: {header.number - origin}`", header.number)


def _check_has_no_rival(best: Trial, header: Line, trials: list[Trial], filled: set[int], origin: int) -> None:
    """Two lines above the same rows may give the name to different columns. `filled` are the lines that have text."""
    name = next(iter(best.found))
    for rival in trials:
        other = rival.layout.header
        if other is None or other == header or name not in rival.found:
            continue
        if rival.layout.first_line != best.layout.first_line:
            is_above = best.layout.kind is not TableKind.PRINTED and rival.layout.first_line < header.number - 1
            if is_above and rival.score[:9] == best.score[:9] and is_variant(rival.layout.names, best.layout.names):
                cure = f"to read only this one, give `header: {header.number - origin}`"
                raise TableError(
                    f'starts a second table with "{name}", after line {other.number}; {cure}', header.number
                )
            continue
        is_weaker = rival.score.evidence < best.score.evidence or rival.score[:5] < best.score[:5]
        is_set_apart = not filled.issuperset(range(other.number, header.number))
        is_title = other.number < header.number and (rival.is_comment > best.is_comment or is_set_apart)
        if not (is_weaker or is_title) and rival.cell_under(name) != best.cell_under(name):
            first, second = sorted((other.number, header.number))
            cure = f"give `header: {first - origin}` or `header: {second - origin}`"
            raise TableError(f'has "{name}", and so has line {second}, for another column; {cure}', first)
