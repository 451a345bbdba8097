"""Which heading belongs to which column. A column gets a name only where the evidence agrees."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise

from rsdist.layout.dialect import WORD, Cell, Dialect, filled_length
from rsdist.layout.layout import Evidence, Headings
from rsdist.layout.looks import COMMENT_SIGN, UNIT_SYMBOL, is_stamp_in_two, is_value

Rows = Sequence[Sequence[Cell]]

_WORD_WITH_UNIT = re.compile(r'"[^"]*"(?!\S)|\S+(?: (?:\[[^\]]*\]|\([^)]*\))(?!\S))?')
_PHRASE = re.compile(r'"[^"]*"(?!\S)|\S+(?: (?!")\S+)*')
_VECTOR_OF_NAMES = re.compile(r"(?<!\S)\(([^\W\d]\w*(?: +[^\W\d]\w*)+)\)")
_UNIT = re.compile(r"(?:^| )(?:\[.*\]|\(.*\))$")
_EMPTY_HEADING = "a tab in the header may stand for a column, or only align the names"
# Two points or a long exponent, unlike those of a date, a version, or groups of thousands.
_SEVERAL_NUMBERS = re.compile(r"-?\d*\.\d{4,}\.|-?[\d.]*\d[eE][-+](?:\d+\.|0\d{3})|-?\d*\.\d+\.\d+[eE][-+]")
_NAMES_UNIT = re.compile(r"(?i)unit|uom|dim|einheit")
_NAMES_TIME_OF_DAY = re.compile(r"(?i)time|hour|clock|zeit|heure|tijd|\b(?:hh|utc|gmt|h?ora\b|tid\b)")


def match_headings(text: str, rows: Rows, dialect: Dialect, wanted: Collection[str], *, is_given: bool) -> Headings:
    """The headings that the line `text` gives to the columns of `rows`. `is_given`: the user calls it the header."""
    sign = COMMENT_SIGN.match(text)
    if dialect.delimiter:
        headings = _by_delimiter(text, rows, dialect, is_given)
    elif text.startswith("\t") and rows and rows[0][0].start == 0:
        headings = Headings(tuple(text.split()), Evidence.NONE, _EMPTY_HEADING)
    else:
        headings = _by_blanks(without_sign(text, rows), rows, wanted, is_commented=sign is not None)
        if sign and sign[1] == "%" and not headings.evidence:  # then it may be a heading, as of a percentage
            headings = _by_blanks(text, rows, wanted, is_commented=False)
    # In "% solids" or "%RH" the sign is a part of the first name, so that is known with it too.
    if sign and headings.names and headings.names[0]:
        signed = text[sign.start(1) : text.find(headings.names[0], sign.end())] + headings.names[0]
        return replace(headings, short_names=(*headings.short_names, (signed, 0)))
    return headings


def without_sign(text: str, rows: Rows) -> str:
    """The sign of a comment takes the place of blanks, unless it has just pushed the names past the rows' end."""
    if (sign := COMMENT_SIGN.match(text)) is None:
        return text
    rest = text[sign.end() :].rstrip()
    is_pushed = bool(rows) and rest.startswith(" ") and {row[-1].end for row in rows} == {len(rest) - 1}
    # Of many names, the last alone may end there by chance.
    ends = [word.end - 1 for word in _find(WORD, rest)]
    is_pushed = is_pushed and 3 * len({cell.end for cell in rows[0]}.intersection(ends)) >= len(ends)
    return rest[1:] if is_pushed else " " * sign.end() + rest


def _by_delimiter(text: str, rows: Rows, dialect: Dialect, is_given: bool) -> Headings:
    names = [cell.text for cell in dialect.split(text)]
    longest = max(map(len, rows), default=len(names))
    if sign := COMMENT_SIGN.match(names[0]):
        if rest := names[0][sign.end() :].strip():
            names[0] = rest if sign[1][0] == "#" or not rest[0].isdigit() else names[0]
        elif len(names) == longest + 1 and names[0] != "%" and not is_given:
            if all(re.fullmatch(r"[1-9]\d*", row[0].text) for row in rows) and all(
                int(below[0].text) == int(above[0].text) + 1 for above, below in pairwise(rows[:2])
            ):
                doubt = f"{names[0]} may be the first heading, or the sign of a comment"
                return Headings(tuple(names), Evidence.NONE, doubt)
            del names[0]
    filled = max(map(filled_length, rows), default=longest)
    if len(names) > filled and dialect.delimiter == ",":
        # As in v(a,b) or "Temp, F". The rows may also just lack their empty last cells.
        for inner_comma, counts in ((r",(?=[^(\[,]*[)\]])", (longest, filled)), (r",(?= )", (longest,))):
            rejoined = dialect.split(re.sub(inner_comma, "\0", text.lstrip("# ")))
            if len(names) > len(rejoined) in counts:
                names = [cell.text.replace("\0", ",") for cell in rejoined]
                break
    while len(names) > 1 and not names[-1]:
        names.pop()
    if dialect.delimiter == "\t" and any(_is_aligned_by_tabs(names, row) for row in rows):
        return Headings(tuple(names), Evidence.NONE, _EMPTY_HEADING)
    return Headings(tuple(names), Evidence.DELIMITER)


def _is_aligned_by_tabs(names: list[str], row: Sequence[Cell]) -> bool:
    """Whether the row is short, has a cell under an empty heading, and has just one for each name."""
    has_unnamed = any(cell.text and not name for name, cell in zip(names, row, strict=False))
    return has_unnamed and len(row) < len(names) and sum(bool(cell.text) for cell in row) == sum(map(bool, names))


def _by_blanks(text: str, rows: Rows, wanted: Collection[str], is_commented: bool) -> Headings:
    """There are two witnesses: the count of the words, and their places. Neither may contradict the other."""
    words = _find(WORD, text)
    if not rows:
        return Headings(tuple(each.text for each in words), Evidence.WORD_COUNT)
    # In `Time (x y z)` the brackets hold names, if that gives each cell one. Otherwise they hold a unit.
    opened, vectors = _VECTOR_OF_NAMES.subn(r" \1 ", text)
    if vectors and _is_padded(rows[0]) and len(opened.split()) == len(rows[0]):
        return Headings(tuple(opened.split()), Evidence.PLACES)
    listed = tuple(each.strip() for each in re.split(r",(?![^(\[]*[)\]])", text))
    if is_commented and len(listed) == len(rows[0]) > 1 and all(listed):  # as numpy.savetxt writes header="t, q"
        return Headings(listed, Evidence.WORD_COUNT, short_names=_without_units(listed))
    counted, bands = _by_count(text, len(rows[0]), wanted), _bands(rows)
    is_padded = _is_padded(words) or (not is_commented and bool(words) and words[0].start >= max(rows[0][0].end, 3))
    placed, is_flush = _by_place(words, bands) if bands and "\t" not in text else (None, False)
    if placed and is_padded:
        # A count that differs is chance, if the only columns left without a heading are the rows' labels.
        is_named = sum(map(bool, placed.names)) > 1 and not is_value(rows[0][0].text)
        has_labels = _names_last(placed.names) and (is_flush or (is_named and not placed.names[0]))
        is_chance = counted and counted.evidence is Evidence.WORD_COUNT and has_labels
        if not counted or is_chance or placed.names == counted.names:
            return placed
    elif counted:
        is_flush_right = all(row[0].start > 0 and row[-1].end == words[-1].end for row in rows)
        is_indented = not is_commented and (words[0].start > 0 or is_flush_right) and _is_padded(rows[0])
        is_misplaced = (_is_padded(words) or is_indented) and _is_misplaced(counted, words, rows, bands)
        if _is_sound(counted, words, rows, is_padded) and not is_misplaced:
            return counted
    elif placed and is_flush and any(map(_is_padded, rows)):  # short words over long numbers overlap them by chance
        return replace(placed, evidence=Evidence.WORD_COUNT)
    doubt = "its words and the cells below neither count nor line up alike"
    if counted and counted.names[-1] in wanted and _has_stamp_before_last(rows[0]) and not is_padded:
        # Whether the time of day has a heading or another has two words, the last is that of the last column.
        return Headings(("",) * (len(rows[0]) - 1) + counted.names[-1:], Evidence.WORD_COUNT, doubt)
    return Headings(tuple(each.text for each in words), Evidence.NONE, doubt)


def _has_stamp_before_last(row: Sequence[Cell]) -> bool:
    has_stamp = any(is_stamp_in_two(left.text, right.text) for left, right in pairwise(row[:-1]))
    return has_stamp and not any(_SEVERAL_NUMBERS.match(cell.text) for cell in row)


def _by_count(text: str, width: int, wanted: Collection[str]) -> Headings | None:
    """The first way to cut the line that gives `width` headings."""
    whole = "".join(rf"(?i:{' +'.join(map(re.escape, name.split()))})(?!\S)|" for name in wanted if " " in name.strip())
    for pattern in (_PHRASE, re.compile(whole + _WORD_WITH_UNIT.pattern), re.compile(whole + WORD.pattern)):
        names = tuple(each.text for each in _find(pattern, text))
        if len(names) == width:
            evidence = Evidence.PLACES if pattern is _PHRASE and width > 1 else Evidence.WORD_COUNT
            return Headings(names, evidence, short_names=_without_units(names))
    return None


def _is_sound(counted: Headings, words: list[Cell], rows: Rows, is_padded: bool) -> bool:
    """False if a heading with a blank in it may make up for a cell that has no heading, or has a blank too.

    Numbers that run together in fixed fields likewise make up for headings that do.
    """
    first = [cell.text for cell in rows[0]]
    if words[-1].end == rows[0][-1].end and any(_SEVERAL_NUMBERS.match(cell.text) for row in rows for cell in row):
        return False
    if counted.evidence > Evidence.WORD_COUNT:
        return True
    has_unit_cell = any(
        is_value(left) and UNIT_SYMBOL.fullmatch(cell) and not cell.isupper() and not _NAMES_UNIT.search(name)
        for (left, cell), name in zip(pairwise(first), counted.names[1:], strict=True)
    )
    times = [counted.names[index + 1] for index, pair in enumerate(pairwise(first)) if is_stamp_in_two(*pair)]
    has_tag = is_padded and len(rows) > 1 and not is_value(first[0]) and all(row[0].text == first[0] for row in rows)
    has_lone_unit = not all(_UNIT.sub("", name) for name in counted.names) and not _UNIT.match(counted.names[0])
    gaps = _wide_gaps(words)
    has_other_gaps = all(len(own := _wide_gaps(row)) == len(gaps) and own != gaps for row in rows)
    is_grouped_otherwise = has_other_gaps and len(words) == len(first)
    has_other_cells = has_tag or has_unit_cell or not all(map(_NAMES_TIME_OF_DAY.search, times))
    return not (has_other_cells or has_lone_unit or is_grouped_otherwise)


def _is_misplaced(counted: Headings, words: list[Cell], rows: Rows, bands: list[Cell]) -> bool:
    """Whether header and rows are laid out in the same fields, and a heading reaches over another column."""
    if not bands or abs(words[-1].end - bands[-1].end) > 2 + bands[-1].end / 20:
        return False
    gaps, own_gaps = ({b.start - a.end for row in each for a, b in pairwise(row)} for each in (rows, [words]))
    is_flush = words[-1].end == bands[-1].end and (words[0].start > 2 or gaps.isdisjoint(own_gaps))
    ends_alike = len(bands) > 2 and [each.end for each in words[-2:]] == [each.end for each in bands[-2:]]
    has_fields = len(gaps) > 1 or 0 in gaps or is_flush or ends_alike
    pairs = zip(words, (index for index, name in enumerate(counted.names) for _ in name.split()), strict=False)
    return has_fields and any(_below(word, bands) not in ([], [own]) for word, own in pairs)


def _by_place(words: list[Cell], bands: list[Cell]) -> tuple[Headings | None, bool]:
    """The headings by what stands below them, and whether each starts or ends just where its cells do."""
    parts = [part for word in words for part in _cut_where_names_touch(word, bands)]
    headings, is_cut = _joined(parts, bands), len(parts) > len(words)
    owners = [index for heading in headings for index in _below(heading, bands)]
    over = {index: heading for heading in headings for index in _below(heading, bands)}
    if len(over) < len(owners) or len(set(over.values())) < len(over):
        return None, False
    names = tuple(over[index].text if index in over else "" for index in range(len(bands)))
    is_flush = len(over) > 1 and all(
        each.end == bands[index].end or (each.start == bands[index].start and not is_cut)
        for index, each in over.items()
    )
    has_blank_columns = any(each not in over.values() and each.start < bands[-1].end for each in headings)
    is_whole = _names_last(names) and len(over) == len(headings) and not is_cut
    if not (is_flush or is_whole) or (has_blank_columns and (is_cut or not all(names))):
        return None, False
    # Of a heading's words, the only one above the cells serves as its name too.
    above = ([word.text for word in parts if word.overlaps(band)] for band in bands)
    short_names = _without_units(names) or tuple((own[0], index) for index, own in enumerate(above) if len(own) == 1)
    return Headings(names, Evidence.PLACES, "", short_names, has_blank_columns), is_flush


def _cut_where_names_touch(word: Cell, bands: list[Cell]) -> list[Cell]:
    """Names that fill their fields run together. They then end just where their numbers do."""
    ends = [band.end for band in bands if word.overlaps(band)]
    if len(ends) < 2 or ends[-1] < word.end:
        return [word]
    cuts = pairwise([word.start, *ends[:-1], word.end])
    return [Cell(word.text[start - word.start : end - word.start], start, end) for start, end in cuts]


def _joined(words: list[Cell], bands: list[Cell]) -> list[Cell]:
    """Words with one blank between them are one heading, until that has its column and the next one begins."""
    headings = words[:1]
    for word, following in pairwise([*words[1:], None]):
        assert word is not None
        last, own = headings[-1], _below(headings[-1], bands)
        leads_on = following is not None and following.start <= word.end + 1
        is_complete = own and last.end == bands[own[0]].end and leads_on
        if word.start > last.end + 1 or is_complete or (own and _below(word, bands) not in ([], own)):
            headings.append(word)
        else:
            headings[-1] = Cell(f"{last.text} {word.text}", last.start, word.end)
    return headings


def _bands(rows: Rows) -> list[Cell]:
    """The stretch of the line that each column takes. Empty if the columns overlap."""
    columns = zip(*rows, strict=True)
    bands = [Cell("", min(cell.start for cell in cells), max(cell.end for cell in cells)) for cells in columns]
    return [] if any(left.end > right.start for left, right in pairwise(bands)) else bands


def _below(word: Cell, bands: list[Cell]) -> list[int]:
    return [index for index, band in enumerate(bands) if word.overlaps(band)]


def _wide_gaps(cells: Sequence[Cell]) -> list[int]:
    return [index for index, (left, right) in enumerate(pairwise(cells)) if right.start > left.end + 1]


def _is_padded(cells: Sequence[Cell]) -> bool:
    return bool(_wide_gaps(cells))


def _names_last(names: Sequence[str]) -> bool:
    """Whether the columns without a name, if any, are the first."""
    return bool(names[-1]) and not any(left and not right for left, right in pairwise(names))


def _without_units(names: Sequence[str]) -> tuple[tuple[str, int], ...]:
    return tuple((_UNIT.sub("", name), index) for index, name in enumerate(names) if _UNIT.search(name))


def _find(pattern: re.Pattern[str], text: str) -> list[Cell]:
    return [Cell(match[0].strip('"'), *match.span()) for match in pattern.finditer(text)]
