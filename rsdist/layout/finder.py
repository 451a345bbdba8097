"""The choice among the layouts that a table may have: the one that fits best, unless another fits as well."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

from rsdist.layout.dialect import DELIMITERS, Dialect, Joins
from rsdist.layout.keys import TableError, TableKeys, TableKind
from rsdist.layout.layout import Evidence, Layout, mentions
from rsdist.layout.lines import Line
from rsdist.layout.looks import (
    COMMENT_SIGN,
    UNIT_SYMBOL,
    is_meant_as_value,
    is_prose,
    is_ruling,
    is_unit,
    is_value,
    is_variant,
    ranges_in,
)
from rsdist.layout.trials import Trial, Trials
from rsdist.numerals import EXPONENT

_VECTOR = re.compile(r"\t\(+[-+]?\d[^\s()]* [-+]?\d")  # in brackets, between tabs
_ONE_NUMBER = re.compile(rf"[-+\u2212]?(?:\d{{1,3}}(?:[.,']\d{{3}})+|\d*)(?:[.,]\d*)?(?<=[\d.])(?:{EXPONENT})?")


def find_layout(
    head: Sequence[Line], names: Collection[str], keys: TableKeys, kind: TableKind, origin: int = 0
) -> Layout | None:
    """The layout of the table that starts among the lines of `head`, or None if there is none.

    `names` are the columns that the caller expects: they tell the header from a title or a row of units. Each dialect
    is tried with each line that may be the header. `keys.header` counts from the line `origin`.
    """
    frames = _frames(head)
    lines = [line for line in head if not (is_ruling(line.text) or line.number in frames)]
    names = [*names, *(name for name, _ in keys.where)]
    keys = keys if keys.header is None else replace(keys, header=origin + keys.header)
    by_dialect = [Trials(lines, names, keys, kind, dialect) for dialect in _dialects(lines, keys, names)]
    trials = [trial for each in by_dialect for trial in each.with_names()]
    if named := [trial for trial in trials if trial.found]:
        best = max(named, key=_Claim.of)
        if keys.header is None and best.layout.headings.evidence:
            _check_is_header(best, named, lines, origin)
    else:
        if keys.header is None and kind is not TableKind.PRINTED:
            trials += [trial for each in by_dialect for trial in each.without_names()]
        if not trials:
            return None
        # Where a delimiter parts a header and its rows alike, the count of the header's words raises no doubt.
        parted = [each.layout.header for each in trials if _is_parted(each)]
        trials = [each for each in trials if each.layout.headings.evidence or each.layout.header not in parted]
        best = max(trials, key=lambda trial: _fit(trial, names, keys))
    if keys.skip is None:
        _check_rows_do_not_wrap(best, lines)
    return replace(best.layout, origin=origin)


def _frames(head: Sequence[Line]) -> set[int]:
    """The lines of asterisks above and below a title. Elsewhere, a few asterisks are a number that has overflowed."""
    stars = {line.number for line in head if set(line.text.strip()) == {"*"}}
    titles = (line for line in head if {line.number - 1, line.number + 1} <= stars)
    return {each.number + step for each in titles if not any(map(is_value, each.text.split())) for step in (-1, 1)}


def _is_parted(trial: Trial) -> bool:
    """Whether a delimiter cuts the rows into several columns, which the headings match."""
    layout = trial.layout
    is_delimited = layout.dialect.delimiter not in (None, "\t")  # a tab may be a mere blank
    return bool(is_delimited and layout.headings.evidence and layout.width > 1 and trial.most_rows_fit)


def _check_rows_do_not_wrap(trial: Trial, lines: list[Line]) -> None:
    """Fortran goes on in the next line when a record is full. A column's number would then mix several columns."""
    layout = trial.layout
    above = layout.header or next((line for line in reversed(lines) if line.number < layout.first_line), None)
    if above is None or layout.dialect.delimiter:
        return
    headings = re.split(r"\s{2,}", above.text.strip().lstrip("#!% "))
    has_units = all(is_unit(each) or UNIT_SYMBOL.fullmatch(each) for each in headings[1::2])
    totals = list(accumulate(len(layout.dialect.split(row.line.text)) for row in trial.body))
    if len(headings) in totals[1:] and totals[0] > 1 and not (has_units or any(map(is_meant_as_value, headings))):
        skip = layout.first_line - 1 - (above.number if layout.header else 0)
        cause = f"has {len(headings)} headings, as many as the next {totals.index(len(headings)) + 1} lines have cells"
        cure = f"if each row takes several lines, join them, and if not, give `skip: {skip}`"
        raise TableError(f"{cause}; {cure}", above.number)


def _dialects(lines: list[Line], keys: TableKeys, names: list[str]) -> list[Dialect]:
    """In the order in which they are preferred."""
    if keys.delimiter:
        return [Dialect(keys.delimiter)]
    text = "\n".join(line.text for line in lines)
    if keys.header is not None and all(map(str.isdecimal, names)) and _VECTOR.search(text):
        return [Dialect()]  # the user counts the numbers in the vectors
    delimited = [Dialect(each) for each in DELIMITERS if each in text and each != keys.decimal]
    joins = [Joins.NONE, *[Joins.STAMPS] * (":" in text), *[Joins.PHRASES] * bool(re.search(r"\S \S", text))]
    # Ranges mostly start where others end. If they do not, only the header can tell them from numbers that touch.
    pairs = ranges_in(text)
    starts, ends = {start for start, _ in pairs}, {end for _, end in pairs}
    may_be_ranges = bool(pairs) and (all(a < b for a, b in pairs) or all(a > b for a, b in pairs))
    ways = [False] if not may_be_ranges else [True] if 2 * len(starts & ends) >= len(starts) else [False, True]
    return delimited + [Dialect(joins=each, has_ranges=way) for way in ways for each in joins]


class _Claim(NamedTuple):
    """What speaks for a line as the header with the expected names, the weightiest first."""

    names: int
    is_no_sentence: bool
    names_match_cells: bool
    most_rows_fit: bool
    is_text: bool
    names_above_numbers: int
    evidence: int
    is_no_comment: bool
    share_of_fitting_rows: float
    nearness: int  # to the rows; only among blanks, where a title may fit by chance

    @classmethod
    def of(cls, trial: Trial) -> "_Claim":
        layout, header, evidence = trial.layout, trial.header, trial.layout.headings.evidence
        assert header is not None
        is_sentence = evidence < Evidence.PLACES and is_prose(header.line.text)
        tops = ([row[j].text for row in layout.sample[:2] if j < len(row)] for j in trial.found.values())
        numeric = sum(bool(top) and all(map(is_meant_as_value, filter(None, top))) for top in tops)
        share = len(trial.fitting) / max(len(trial.body), 1)
        share, nearness = (1.0, 0) if layout.dialect.delimiter else (share, header.number)
        sure = len(trial.found), not is_sentence, bool(evidence), trial.most_rows_fit, not header.values
        return cls(*sure, numeric, evidence, not trial.is_comment, share, nearness)


def _fit(trial: Trial, names: list[str], keys: TableKeys) -> tuple[float, ...]:
    """Where no name decides, the layout that gives most numbers wins. But a name in doubt must be reported."""
    layout, header, fits = trial.layout, trial.layout.header, trial.most_rows_fit
    by_name = [name for name in names if not (name.isdecimal() and int(name) <= layout.width)]
    is_in_doubt = header is not None and bool(layout.headings.doubt) and fits and mentions(header.text, by_name)
    if layout.dialect.delimiter and names and all(map(str.isdecimal, names)):  # a comma may stand only in the heading
        fits = fits and any(len(row.cells) > 1 for row in trial.fitting)
    # With tabs or semicolons in every row, a comma is a decimal comma.
    has_strong_delimiter = fits and layout.width > 1 and layout.dialect.delimiter in ("\t", ";")
    numbers = sum(bool(_ONE_NUMBER.fullmatch(cell)) for row in trial.fitting for cell in row.texts)
    share = numbers / max(sum(len(row.texts) for row in trial.body), 1)
    is_sound = header is None or bool(layout.headings.evidence)
    columns = sum(map(bool, layout.names)) if header else layout.width > 1
    nearness = header.number if header and not layout.dialect.delimiter else 0
    return (
        is_in_doubt,
        is_sound and fits,
        has_strong_delimiter,
        fits,
        keys.header is not None and bool(trial.fitting),  # the text below a short table may outnumber its rows
        is_sound,
        share,
        header is not None,
        columns,
        nearness,
    )


def _check_is_header(best: Trial, trials: list[Trial], lines: list[Line], origin: int) -> None:
    """A title, a legend or a comment may have the name too, and by chance as many words as a row has cells."""
    name, header = next(iter(best.found)), best.layout.heading_lines[0]
    if cause := _why_remark(best, name, header, lines):
        cure = f"if it is the header, give `header: {header.number - origin}`"
        raise TableError(f'has "{name}", but {cause}; {cure}', header.number)
    for rival in (each for each in trials if name in each.found and each.layout.header != header):
        other = rival.layout.heading_lines[0].number
        if _is_earlier_table(rival, best):
            cure = f"to read only this one, give `header: {header.number - origin}`"
            raise TableError(f'starts a second table with "{name}", after line {other}; {cure}', header.number)
        if _is_rival(rival, best, lines) and rival.cell_under(name) != best.cell_under(name):
            first, second = sorted((other, header.number))
            cure = f"give `header: {first - origin}` or `header: {second - origin}`"
            raise TableError(f'has "{name}", and so has line {second}, for another column; {cure}', first)


def _why_remark(best: Trial, name: str, header: Line, lines: list[Line]) -> str | None:
    layout = best.layout
    is_by_count = layout.headings.evidence is Evidence.WORD_COUNT
    if is_by_count and (is_prose(header.text) or _is_in_legend(header, lines)):
        return "reads as a remark"
    for depth, line in enumerate(layout.heading_lines[1:], 1):
        is_comment = COMMENT_SIGN.match(line.text) is not None
        is_set_apart = is_by_count and line.number > header.number + depth
        if is_prose(line.text) or (is_comment > best.is_comment and not is_set_apart):
            continue
        words = [cell.text for cell in layout.dialect.split(line.text) if cell.text]
        has_enough = len(words) >= (min(2, layout.width) if is_by_count else layout.width)
        may_be_names = has_enough and best.is_comment and not is_comment and not any(map(is_unit, words))
        has_name_too = is_by_count and (name in words or (len(name) > 2 and name in line.text))
        if has_name_too or may_be_names or (is_set_apart and not all(map(is_unit, words))):
            return f"the names seem to be on line {line.number}"
    above = [line for line in lines if line.number < header.number and not layout.comments.include(line.text)]
    cells = [cell.text for cell in layout.dialect.split(above[-1].text)] if above and best.is_comment else []
    if len(cells) == layout.width and layout.value_columns and all(is_value(cells[j]) for j in layout.value_columns):
        return "is a comment between two rows"
    return None


def _is_in_legend(header: Line, lines: list[Line]) -> bool:
    """A legend has a line for each column, all of one form, as in `@ s0 legend "q"` or `# 2 q m3/s`."""
    forms = {line.number - header.number: re.sub(r"\d+", "0", line.text).split() for line in lines}
    own, neighbours = forms[0], (each for step in (-1, 1) if not is_prose(" ".join(each := forms.get(step, []))))
    return len(own) > 2 and any(is_variant(each, own) and each[0] == own[0] for each in neighbours)


def _is_earlier_table(other: Trial, best: Trial) -> bool:
    is_above = other.layout.first_line < best.layout.heading_lines[0].number - 1
    is_alike = _Claim.of(other)[:-2] == _Claim.of(best)[:-2] and is_variant(other.layout.names, best.layout.names)
    return best.layout.kind is not TableKind.PRINTED and is_above and is_alike


def _is_rival(other: Trial, best: Trial, lines: list[Line]) -> bool:
    """Whether another line has as good a claim to the same rows, and is no title."""
    own, claim = _Claim.of(best), _Claim.of(other)
    is_weaker = claim.evidence < own.evidence or claim[:4] < own[:4]
    between = range(other.layout.heading_lines[0].number, best.layout.heading_lines[0].number)
    is_title = between and (other.is_comment > best.is_comment or not {each.number for each in lines} >= set(between))
    return other.layout.first_line == best.layout.first_line and not (is_weaker or is_title)
