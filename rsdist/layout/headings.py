"""Which heading belongs to which column. A column gets a name only where the evidence agrees."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import pairwise

from rsdist.layout.dialect import COMMENT_SIGN, Cell, Dialect, filled_length, is_stamp_in_two, is_value

Rows = Sequence[Sequence[Cell]]

_WORD = re.compile(r'"[^"]*"(?!\S)|\S+')
_WORD_WITH_UNIT = re.compile(r'"[^"]*"(?!\S)|\S+(?: (?:\[[^\]]*\]|\([^)]*\))(?!\S))?')
_PHRASE = re.compile(r'"[^"]*"(?!\S)|\S+(?: (?!")\S+)*')
_VECTOR_OF_NAMES = re.compile(r"(?<!\S)\(([^\W\d]\w*(?: +[^\W\d]\w*)+)\)")
_UNIT = re.compile(r" (?:\[.*\]|\(.*\))$")
_EMPTY_HEADING = "a tab in the header may stand for a column, or only align the names"
_NAMES_TIME_OF_DAY = re.compile(r"(?i)time|hour|clock|zeit|heure|tijd|\b(?:hh|utc|gmt|h?ora\b|tid\b)")


class Evidence(IntEnum):
    NONE = 0
    WORD_COUNT = 1  # words with single blanks that match the cells, which may be chance
    PLACES = 2  # the headings stand above their cells, or wider gaps set them apart
    DELIMITER = 3


@dataclass(frozen=True)
class Headings:
    """A name for each column, empty where it has none, and how sure that is."""

    names: tuple[str, ...]
    evidence: Evidence
    doubt: str = ""  # why there is no evidence; the names are then only the line's words
    short_names: tuple[tuple[str, int], ...] = ()  # parts of names that serve as well, each with its column
    has_blank_columns: bool = False  # between blanks; a row must then have its cells where the first has them

    def columns_named(self, name: str, *, any_case: bool) -> list[int]:
        """By the exact name, or else in another letter case, or else by a part of a heading."""
        for names in ([(each, index) for index, each in enumerate(self.names)], self.short_names):
            for plain in (_with_single_blanks, folded)[: 1 + any_case]:
                wanted = plain(name)
                if found := [index for each, index in names if plain(each) == wanted]:
                    return found
        return []


def folded(name: str) -> str:
    """A column's name without the differences of letter case, blanks and Unicode form."""
    return _with_single_blanks(unicodedata.normalize("NFKC", name).casefold())


def mentions(text: str, names: Collection[str]) -> bool:
    text = folded(text)
    return any(folded(name) in text for name in names)


def match_headings(text: str, rows: Rows, dialect: Dialect, wanted: Collection[str], *, is_given: bool) -> Headings:
    """The headings that the line `text` gives to the columns of `rows`. `is_given`: the user calls it the header."""
    if dialect.delimiter:
        return _by_delimiter(text, rows, dialect, is_given)
    if text.startswith("\t") and rows and rows[0][0].start == 0:
        return Headings(tuple(text.split()), Evidence.NONE, _EMPTY_HEADING)
    sign = COMMENT_SIGN.match(text)
    text = " " * sign.end() + text[sign.end() :] if sign else text
    # In `Time (x y z)` the brackets hold names, if that gives each cell one. Otherwise they hold a unit.
    opened, vectors = _VECTOR_OF_NAMES.subn(r" \1 ", text)
    if vectors and _are_padded(rows[:1]) and len(opened.split()) == len(rows[0]):
        return Headings(tuple(opened.split()), Evidence.PLACES)
    return _by_blanks(text, rows, wanted, is_commented=sign is not None)


def _by_delimiter(text: str, rows: Rows, dialect: Dialect, is_given: bool) -> Headings:
    names = [cell.text for cell in dialect.split(text)]
    longest = max(map(len, rows), default=len(names))
    if sign := COMMENT_SIGN.match(names[0]):
        if rest := names[0][sign.end() :].strip():
            names[0] = rest if sign[1][0] == "#" or not rest[0].isdigit() else names[0]
        elif len(names) == longest + 1 and not is_given:  # the sign of a comment, or the heading of the rows' numbers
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
    return Headings(tuple(names), Evidence.DELIMITER, short_names=_unsigned_or_signed(text, names, dialect))


def _is_aligned_by_tabs(names: list[str], row: Sequence[Cell]) -> bool:
    """Whether the row is short, has a cell under an empty heading, and has just one for each name."""
    has_unnamed = any(cell.text and not name for name, cell in zip(names, row, strict=False))
    return has_unnamed and len(row) < len(names) and sum(bool(cell.text) for cell in row) == sum(map(bool, names))


def _unsigned_or_signed(text: str, names: list[str], dialect: Dialect) -> tuple[tuple[str, int], ...]:
    """In "% solids,flow" the sign is a part of the first name, so that is known with it too."""
    first = dialect.split(text)[0].text
    return ((first, 0),) if first != names[0] and first.endswith(names[0]) else ()


def _by_blanks(text: str, rows: Rows, wanted: Collection[str], *, is_commented: bool) -> Headings:
    words = _find(_WORD, text)
    if not rows:
        return Headings(tuple(each.text for each in words), Evidence.WORD_COUNT)
    counted = _by_count(text, rows, wanted)
    listed = tuple(each.strip() for each in re.split(r",(?![^(\[]*[)\]])", text))
    if is_commented and len(listed) == len(rows[0]) > 1 and all(listed):  # as numpy.savetxt writes header="t, q"
        return Headings(listed, Evidence.WORD_COUNT, short_names=_without_units(listed))
    is_indented = not is_commented and bool(words) and words[0].start >= max(rows[0][0].end, 3)
    is_padded = is_indented or any(right.start > left.end + 1 for left, right in pairwise(words))
    placed = _by_place(words, rows) if "\t" not in text and (is_padded or not counted) else None
    if placed and not is_padded and not (placed.is_flush and _are_padded(rows)):
        placed = None  # short words over long numbers overlap them by chance
    if placed and (not counted or placed.overrules(counted)):
        return placed.headings if is_padded else replace(placed.headings, evidence=Evidence.WORD_COUNT)
    if counted and not placed and _is_sound(counted, rows, is_padded) and not _is_misplaced(counted, words, rows):
        return counted
    doubt = "its words and the cells below neither count nor line up alike"
    return Headings(tuple(each.text for each in words), Evidence.NONE, doubt)


def _are_padded(rows: Rows) -> bool:
    return any(right.start > left.end + 1 for row in rows for left, right in pairwise(row))


def _by_count(text: str, rows: Rows, wanted: Collection[str]) -> Headings | None:
    """The first way to cut the line that gives as many headings as a row has cells."""
    whole = "".join(rf"(?i:{' +'.join(map(re.escape, name.split()))})(?!\S)|" for name in wanted if " " in name.strip())
    for pattern in (_PHRASE, re.compile(whole + _WORD_WITH_UNIT.pattern), re.compile(whole + _WORD.pattern)):
        names = tuple(each.text for each in _find(pattern, text))
        if len(names) == len(rows[0]):
            evidence = Evidence.PLACES if pattern is _PHRASE and len(names) > 1 else Evidence.WORD_COUNT
            return Headings(names, evidence, short_names=_without_units(names))
    return None


def _is_sound(counted: Headings, rows: Rows, is_padded: bool) -> bool:
    """False if a heading with a blank in it may make up for a cell that has no heading."""
    if counted.evidence > Evidence.WORD_COUNT:
        return True
    first = [cell.text for cell in rows[0]]
    times = [index + 1 for index, pair in enumerate(pairwise(first)) if is_stamp_in_two(*pair)]
    has_tag = len(rows) > 1 and not is_value(first[0]) and all(row[0].text == first[0] for row in rows)
    return not (has_tag and is_padded) and all(_NAMES_TIME_OF_DAY.search(counted.names[index]) for index in times)


def _is_misplaced(counted: Headings, words: list[Cell], rows: Rows) -> bool:
    """Whether header and rows are laid out in the same fields, and a heading reaches over another column."""
    bands = _bands(rows)
    gaps = {right.start - left.end for row in rows for left, right in pairwise(row)}
    has_fields = bands and _are_padded([words]) and (len(gaps) > 1 or 0 in gaps or _is_indented_alike(words, bands))
    if not has_fields or abs(words[-1].end - bands[-1].end) > 2 + bands[-1].end / 20:
        return False
    owners = (index for index, name in enumerate(counted.names) for _ in name.split())
    pairs = zip(words, owners, strict=False)
    return any(word.overlaps(band) for word, own in pairs for index, band in enumerate(bands) if index != own)


def _is_indented_alike(words: list[Cell], bands: list[Cell]) -> bool:
    return words[0].start > 2 and words[-1].end == bands[-1].end


def _bands(rows: Rows) -> list[Cell]:
    """The stretch of the line that each column takes. Empty if the columns overlap."""
    columns = zip(*rows, strict=True)
    bands = [Cell("", min(cell.start for cell in cells), max(cell.end for cell in cells)) for cells in columns]
    return [] if any(left.end > right.start for left, right in pairwise(bands)) else bands


@dataclass(frozen=True)
class _Placed:
    """The headings by what stands below them."""

    headings: Headings
    is_flush: bool  # each heading starts or ends just where its cells do

    def overrules(self, counted: Headings) -> bool:
        """A count that differs is chance, if the only columns left without a heading are the rows' labels."""
        names = self.headings.names
        may_be_chance = counted.evidence is Evidence.WORD_COUNT and self.is_flush and _only_first_are_unnamed(names)
        return names == counted.names or may_be_chance


def _by_place(words: list[Cell], rows: Rows) -> _Placed | None:
    if not (bands := _bands(rows)):
        return None
    count, words = len(words), [part for word in words for part in _cut_where_names_touch(word, bands)]
    owners = [[index for index, band in enumerate(bands) if word.overlaps(band)] for word in words]
    if any(len(each) > 1 for each in owners) or not _adopt_words_over_nothing(words, owners, bands):
        return None
    names, short_names, flush = [], [], []
    for index, band in enumerate(bands):
        own = [word for word, owner in zip(words, owners, strict=True) if owner == [index]]
        if any(right.start > left.end + 1 for left, right in pairwise(own)):
            return None
        names.append(" ".join(word.text for word in own))
        if own:
            flush.append(own[-1].end == band.end or (own[0].start == band.start and len(words) == count))
        # Under two words, a cell that reaches both may be two numbers that touch.
        if len(own) > 1 and len(above := [word for word in own if word.overlaps(band)]) == 1:
            short_names.append((above[0].text, index))
    is_flush = len(flush) > 1 and all(flush)
    has_blank_columns = any(not owner and word.start < bands[-1].end for word, owner in zip(words, owners, strict=True))
    if has_blank_columns and not (all(names) and len(words) == count):
        return None
    if not (is_flush or (_only_first_are_unnamed(names) and all(owners) and len(words) == count)):
        return None
    headings = Headings(
        tuple(names), Evidence.PLACES, "", _without_units(names) or tuple(short_names), has_blank_columns
    )
    return _Placed(headings, is_flush)


def _cut_where_names_touch(word: Cell, bands: list[Cell]) -> list[Cell]:
    """Names that fill their fields run together. They then end just where their numbers do."""
    ends = [band.end for band in bands if word.overlaps(band)]
    if len(ends) < 2 or ends[-1] < word.end:
        return [word]
    cuts = pairwise([word.start, *ends[:-1], word.end])
    return [Cell(word.text[start - word.start : end - word.start], start, end) for start, end in cuts]


def _adopt_words_over_nothing(words: list[Cell], owners: list[list[int]], bands: list[Cell]) -> bool:
    """Give each the column of the word that is one blank away. False if that leaves one in doubt."""
    for phrase in _runs_of_close_words(words):
        owned = [index for index in phrase if owners[index]]
        for index in (index for index in phrase if owned and index not in owned):
            left = max((each for each in owned if each < index), default=None)
            right = min((each for each in owned if each > index), default=None)
            if left is not None and right is not None and owners[left] != owners[right]:
                left_is_whole = words[left].end == bands[owners[left][0]].end
                if left_is_whole == (words[right].start == bands[owners[right][0]].start):
                    return False
                left = None if left_is_whole else left
            owners[index] = owners[next(each for each in (left, right) if each is not None)]
    return True


def _runs_of_close_words(words: list[Cell]) -> list[range]:
    starts = [index for index, word in enumerate(words) if not index or word.start > words[index - 1].end + 1]
    return [range(start, end) for start, end in pairwise([*starts, len(words)])]


def _only_first_are_unnamed(names: Sequence[str]) -> bool:
    return bool(names[-1]) and not any(left and not right for left, right in pairwise(names))


def _without_units(names: Sequence[str]) -> tuple[tuple[str, int], ...]:
    return tuple((_UNIT.sub("", name), index) for index, name in enumerate(names) if _UNIT.search(name))


def _find(pattern: re.Pattern[str], text: str) -> list[Cell]:
    return [Cell(match[0].strip('"'), *match.span()) for match in pattern.finditer(text)]


def _with_single_blanks(name: str) -> str:
    return " ".join(name.split())
