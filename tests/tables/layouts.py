"""A known table, written in a random layout. The shapes are those of loggers, spreadsheets and Fortran programs."""

import random
from dataclasses import dataclass
from datetime import datetime, timedelta

PLAIN = ["q", "Q_in", "head", "temp", "v(out)", "T.max", "FLOW_OUTcms", "SED_OUTtons", "p", "CL/CD", "load", "x1", "rh"]
WITH_BLANK = ["mass flow", "TOT Nkg", "wall shear", "depth [m]", "Speed (m/s)", "dry bulb air"]
UNITS = ["m", "m3/s", "degC", "kPa", "1/s", "V", "kg"]
FORMATS = [".3f", ".1f", ".4E", ".6e", ".5g", "d"]


@dataclass
class Written:
    text: str
    columns: dict[str, list[float]]
    is_ambiguous: bool  # a person who is told one name at a time could not be sure either
    header: str
    depth: int  # of the first row, below the header
    first_field: int  # the `field` that counts to the first of the columns


def random_table(rng: random.Random, *, in_log: bool) -> Written:
    """`in_log`: it is a part of a simulator's output, with other text below it."""
    style = rng.choice(["delimited", "delimited", "fixed", "fixed", "blanks"])
    has_blanks = rng.random() < 0.4
    names = rng.sample(PLAIN + WITH_BLANK * has_blanks, rng.randint(1, 5))
    count = rng.choice([1, 2, 3, 5, 8, 12, 12, 90])
    cells = {name: _numbers(rng, count) for name in names}
    columns = {name: list(map(float, column)) for name, column in cells.items()}
    key = rng.choice(["step", "step", "time", "node", "stamp", "tag", "#"])
    if (key == "tag" and style != "fixed") or (key == "#" and style != "delimited"):
        key = "step"
    heading, keys = _key_column(rng, key, count)
    header, rows = [heading, *names], [list(row) for row in zip(keys, *cells.values(), strict=True)]
    if key == "tag":
        header.insert(1, "RCH")
        rows = [[row[0], str(index + 1), *row[1:]] for index, row in enumerate(rows)]
    extra = [
        [rng.choice(UNITS).join(brackets) if name else "" for name in header]
        for brackets in rng.choice([[], [], [], [("[", "]")], [("", "")], [("", ""), ("(", ")")]])
    ]
    write = {"delimited": _delimited, "fixed": _fixed, "blanks": _blanks}[style]
    lines, is_ambiguous = write(rng, [header, *extra, *rows], len(extra) + 1)
    heading_lines, body = lines[: len(extra) + 1], lines[len(extra) + 1 :]
    sign = rng.choice(["#", "#", "!"])
    if key != "#" and not extra and rng.random() < 0.25 and not heading_lines[0].startswith('"'):
        first = heading_lines[0]
        heading_lines[0] = sign + first[1:] if first.startswith("  ") else f"{sign} {first}"
        is_ambiguous |= style == "fixed" and not first.startswith("  ") and (has_blanks or key == "tag")
    else:
        sign = "#"
    if rng.random() < 0.2:
        heading_lines.append("-" * 40)

    def legend() -> str:
        name = rng.choice(names)
        words = rng.sample([name, "model", "results", "run", "baseline", "hourly", "checked", "final"], len(header))
        return rng.choice([f"{name}: measured at the outlet", f"Results for {name}", " ".join(words), f"{name} = 3"])

    above = rng.choice(
        [[], [], [f"{sign} {legend()}"], [legend(), ""], ["Station 12, bench A", "", f"{sign} {legend()}"]]
    )
    is_ambiguous |= bool(above) and style == "blanks" and heading_lines[0].startswith(sign)
    if count > 1 and rng.random() < 0.3:
        body.insert(rng.randrange(1, count), rng.choice(["", f"{sign} restart", f"{sign} {legend()}"]))
    elif count > 1 and rng.random() < 0.35:
        title = rng.choice([["\f"], ["", "1   RUN 7   20 DEC 1987    PAGE 2", ""], ["", "Page 2 of 2", "\f"], [""]])
        at = rng.randrange(1, count)
        if in_log and count == 2:  # a bare header above each single row is a table for each iteration
            title = title if any(title) else ["\f"]
        body[at:at] = [*title, *heading_lines]
        is_ambiguous |= in_log and title == [""] and (at == 1 or key == "node")
    below = (
        rng.choice([[], ["", "done"], ["Loop time of 1.5 on 4 procs"], [f"max {names[0]} is 3.5"]]) if in_log else []
    )
    text, first_field = "\n".join([*above, *heading_lines, *body, *below, ""]), 1 if key == "node" else 2
    return Written(text, columns, is_ambiguous, heading_lines[0].strip(), len(heading_lines), first_field)


def _numbers(rng, count):
    form, size, low = rng.choice(FORMATS), 10 ** rng.randint(0, 4), rng.choice([-1, 0.1])
    values = [size * rng.uniform(low, 0.99) for _ in range(count)]
    return [format(round(value) if form == "d" else value, form) for value in values]


def _key_column(rng, key, count):
    start = datetime(2024, 6, 14, 21)
    return {
        "step": ("step", [str(index) for index in range(count)]),
        "#": ("#", [str(index + 1) for index in range(count)]),
        "time": ("time", [f"{index / 4:.2f}" for index in range(count)]),
        "node": ("node", [f"J{index}" for index in rng.sample(range(100), count)]),
        "stamp": ("stamp", [f"{start + timedelta(hours=index):%Y-%m-%d %H:%M}" for index in range(count)]),
        "tag": ("", ["REACH"] * count),
    }[key]


def _delimited(rng, rows, headings):
    delimiter, end = rng.choice([",", ",", ", ", ";", "\t", " | "]), rng.choice(["", "", "", "end"])
    if rng.random() < 0.3 and delimiter in ",;\t":
        rows = [[f'"{cell}"' for cell in row] for row in rows[:headings]] + rows[headings:]
    lines = [delimiter.join(row) + (delimiter.rstrip(" ") if end else "") for row in rows]
    return lines, delimiter == ";"  # there, 1.250 may be over a thousand


def _blanks(rng, rows, headings):
    gap = rng.choice([" ", " ", "  ", "    "])
    return [gap.join(row) for row in rows], gap == " " and any(" " in name for name in rows[0])


def _fixed(rng, rows, headings):
    """Fields of fixed widths. With no spare room, the widest names and numbers touch their neighbours."""
    side, spare = rng.choice(["right", "right", "right", "left", "centre"]), rng.choice([0, 1, 2, 2, 4])
    spare = spare if side == "right" else spare + 2
    widths = [max(map(len, column)) + spare for column in zip(*rows, strict=True)]
    # Touching names beside numbers that touch in every row look, to anyone, like a sound table with a column less.
    has_touching_names = any(len(name) == width for name, width in zip(rows[0][1:], widths[1:], strict=True))
    for j in range(1, len(widths)):
        widths[j] += has_touching_names and all(
            len(row[j]) == widths[j] and row[j][0] != "-" for row in rows[headings:]
        )
    pad = {"right": str.rjust, "left": str.ljust, "centre": str.center}[side]
    lines = ["".join(map(pad, row, widths)).rstrip() for row in rows]

    def touch(row):
        return [cell for cell, width in zip(row[1:], widths[1:], strict=True) if len(cell) == width]

    has_unsigned_touch = any(
        not cell.startswith("-") or "." not in cell for row in rows[headings:] for cell in touch(row)
    )
    return lines, has_unsigned_touch and (bool(touch(rows[0])) or all(map(touch, rows[headings:])))
