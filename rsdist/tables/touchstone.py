"""Touchstone files, such as amplifier.s2p. Their suffix says how many numbers belong to each frequency."""

import re
from pathlib import Path

from rsdist.layout.keys import TableError

_NOISE_CELLS = 5


def ports_of(path: Path) -> int | None:
    match = re.fullmatch(r"(?i)\.s(\d\d?)p", path.suffix)
    return int(match[1]) if match else None


def as_one_table(text: str, ports: int) -> str:
    """A line for each frequency, where it may have had several, and no noise parameters. Rows keep their lines."""
    lines, width = text.split("\n"), 1 + 2 * ports**2
    start, count, has_rows = 0, width, False
    keyword = re.search(r"(?im)^ *\[network data\]", text)  # in version 2, numbers above it belong to other keywords
    first = text.count("\n", 0, keyword.start()) if keyword else 0
    for index, line in enumerate(lines):
        cells = line.partition("!")[0].split()
        if not cells or cells[0].startswith(("#", "[")):  # a comment, the options, or a keyword
            lines[index] = "" if has_rows or line.lstrip().startswith("[") else line
        elif index < first:
            lines[index] = ""
        elif count < width:
            lines[start], lines[index], count = " ".join([lines[start], *cells]), "", count + len(cells)
        elif ports == 2 and has_rows and len(cells) == _NOISE_CELLS:
            if any(len(each.partition("!")[0].split()) > _NOISE_CELLS for each in lines[index:]):
                raise TableError(f"has {len(cells)} numbers, and a frequency of two ports has {width}", index + 1)
            return "\n".join(lines[:index])
        else:
            lines[index], start, count, has_rows = " ".join(cells), index, len(cells), True
    return "\n".join(lines)
