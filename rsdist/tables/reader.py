"""A file that is one table, as people and spreadsheets save it: measurements, a catalogue, cases, or runs."""

import re
import sys
from collections.abc import Collection
from dataclasses import replace
from itertools import islice
from pathlib import Path

from rsdist.errors import StudyError
from rsdist.layout.body import Body
from rsdist.layout.dialect import LINE_BREAK_IN_CELL
from rsdist.layout.finder import find_layout
from rsdist.layout.follower import read_body
from rsdist.layout.keys import TableKeys, TableKind
from rsdist.layout.layout import Layout
from rsdist.layout.lines import Lines
from rsdist.layout.looks import is_ruling
from rsdist.layout.row_shape import RowShape
from rsdist.numerals import EXPONENT
from rsdist.tables.cells import find_decimal_mark
from rsdist.tables.table import Table, located
from rsdist.tables.touchstone import as_one_table, ports_of
from rsdist.tables.workbook import is_workbook, sheet_as_text
from rsdist.text_files import read_text, with_joined_accents, without_colours

MAX_BYTES = 1 << 28
_HEAD_ROWS = 200  # where the header is looked for, besides comments
_MOST_COMMENTS = 2000
_ODD_QUOTES = re.compile(r'(?m)^[^"\n]*+(?:"[^"\n]*+"[^"\n]*+)*+"')
_RECORD = re.compile(r'(?:(?<![^\n,;\t| ])"(?:[^"]|"")*+"|[^\n])*+')
_ROW_IN_CELL = re.compile(r'\n[^\n"]*\d[,;\t|][-+.\d]')
_NO_KEYS = TableKeys()


def read_table(
    path: Path,
    names: Collection[str] = (),
    keys: TableKeys = _NO_KEYS,
    kind: TableKind = TableKind.NUMBERS,
    *,
    most_rows: int = sys.maxsize,
    has_times: bool = False,
) -> Table:
    """Read a table, but no more than `most_rows` of it. `names` are columns that the caller expects.

    With `has_times`, a workbook's durations are written as times, and not as numbers of seconds.
    """
    if is_workbook(path):
        text = sheet_as_text(path, keys.sheet, keys.decimal, MAX_BYTES, most_rows + _HEAD_ROWS, has_times=has_times)
        keys = replace(keys, delimiter="\t")
    elif keys.sheet is not None:
        raise StudyError(f"{path}: is no .xlsx workbook, so it has no sheet {keys.sheet}")
    else:
        text = read_text(path, MAX_BYTES, keys.encoding)
    text = _with_one_line_for_each_row(with_joined_accents(without_colours(text)))
    if declared := re.match(r'(?i)"?sep=(.)"?\n', text):  # Excel's way
        keys, text = replace(keys, delimiter=declared[1]), text[declared.end() - 1 :]
    with located(path):
        if ports := ports_of(path):
            text = as_one_table(text, ports)
        layout = _layout(path, text, names, keys, kind)
        body = read_body(RowShape(layout, keys), Lines(iter([text])), keys, most_rows)
    if keys.where and not body.blocks:
        wanted = " and ".join(f"{name} = {' or '.join(cells)}" for name, cells in keys.where)
        raise StudyError(f"{path}: no row has {wanted}, as `where` asks")
    for line in layout.heading_lines[1:] if not body.blocks and keys.ignore is None else ():
        if layout.comments.include(line.text):
            raise StudyError(
                f"{path}:{line.number}: is a comment, and no row follows; if it is a row, give `ignore: []`"
            )
    delimiter = layout.dialect.delimiter
    if delimiter == "," and not (layout.header or keys.decimal or keys.delimiter) and _may_be_decimal_commas(body):
        raise StudyError(f"{path}:{body.lines[0]}: the commas may be decimal commas; add a header, or give `decimal`")
    # Plain numbers can only speak for the point, and so matter only where something speaks for the comma.
    columns = [body.text(index, with_all_numbers=False) for index in range(layout.width)]
    if not keys.decimal and (
        delimiter == ";" or find_decimal_mark(columns, None) != "." or any("," in each for each in columns)
    ):
        columns = list(map(body.text, range(layout.width)))
    return Table(path, body, keys.decimal or find_decimal_mark(columns, None if is_workbook(path) else delimiter))


def _layout(path: Path, text: str, names: Collection[str], keys: TableKeys, kind: TableKind) -> Layout:
    lines = Lines(iter([text]))
    lines.skip_to(keys.header or 0)
    head, rows = [], 0
    for line in islice((line for line in lines if not is_ruling(line.text)), _MOST_COMMENTS + _HEAD_ROWS):
        head.append(line)
        if (rows := rows + (not line.text.startswith(("#", "!", "%")))) > _HEAD_ROWS + (keys.skip or 0):
            break
    if layout := find_layout(head, names, keys, kind):
        return layout
    raise StudyError(f"{path}: is empty" if keys.header is None else f"{path}: has no names on line {keys.header}")


def _with_one_line_for_each_row(text: str) -> str:
    """A cell in quotes may have line ends. They move to the end of its row, so that later rows keep their numbers."""
    parts, done, position = [], 0, 0
    while '"' in text and (line := _ODD_QUOTES.search(text, position)):
        record = _RECORD.match(text, line.start())
        assert record is not None
        position = line.end()
        if not _ROW_IN_CELL.search(record[0]):  # or a quote that is not closed would swallow the rows below it
            parts += [
                text[done : line.start()],
                record[0].replace("\n", LINE_BREAK_IN_CELL),
                "\n" * record[0].count("\n"),
            ]
            done = position = record.end()
    return "".join([*parts, text[done:]]) if parts else text


def _may_be_decimal_commas(body: Body) -> bool:
    if body.layout.width != 2 or not body.blocks:
        return False
    pattern = re.compile(rf"[-+]?\d+,(?:\d+(?:{EXPONENT})?)?")
    return all(pattern.fullmatch(",".join(row)) for row in zip(body.cells(0), body.cells(1), strict=True))
