"""A table as people and spreadsheets really save it."""

import random

import pytest

from rsdist.errors import StudyError
from rsdist.layout.keys import TableKeys
from rsdist.tables.measurements import read_column
from rsdist.tables.reader import read_table

CLEAN = "volts,amps\n0.5,1.5e-3\n1,-2.25\n"


def table(folder, content, names=(), decimal=None):
    (folder / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(folder / "t.csv", names, TableKeys(decimal=decimal))


@pytest.mark.parametrize("names", [(), ["amps"]])
@pytest.mark.parametrize(
    "content",
    [
        *[CLEAN.replace(",", delimiter) for delimiter in (",", ", ", " ; ", ";", "\t", " ", "    ", "|")],
        *[CLEAN.replace(",", delimiter).replace(".", ",") for delimiter in (";", "\t", " ")],
        *[f"Messung bei 27 °C\n{CLEAN}".encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")],
        *[CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,\n", ",,\n \n")],
        f"Diode, bench A\nTemperature,27\n\n{CLEAN}",
        "Run 3, 20 December;;\n;;\nvolts;amps;\n0,5;1,5E-03;\n1;-2,25;\n",
        "sep=;\nvolts;amps\n0,5;0,0015\n1;-2,25",
        '"volts","amps"\n"0,5","1,5e-3"\n"1","-2,25"\n',
        "VOLTS, Amps \n0.5,1.5D-3\n1,\u22122.25\n",
        "# a sweep\n# volts amps\n0.5 1.5e-3\n# again\n1 -2.25\n",
        "volts,amps\n0.5,1.5e-3\nvolts,amps\n1,-2.25\n",
        ",volts,amps\n0,0.5,1.5e-3\n1,1,-2.25\n",
        'note,volts,amps\n"two\nlines, one cell",0.5,1.5e-3\nok,1,-2.25\n',
        "volts,amps,note\n0.5,1.5e-3\n1,-2.25,hot; again\n",
        "bias volts   amps\n----------   ------\n0.5          1.5e-3\n1            -2.25\n",
        "| volts | amps |\n|---|---|\n| 0.5 | 1.5e-3 |\n| 1 | -2.25 |\n",
        f"```csv\n{CLEAN}```\n",
        "volts,amps,note\n-,(A),\n0.5,1.5e-3,a\n1,-2.25,b\n",
        "amps\n0,0015\n-2,25\n",
        "volts,amps\n[V],[A]\n0.5,1.5e-3\n1,-2.25\n",
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_saved_in_any_way_it_is_the_same_table(tmp_path, content, names):
    assert read_column(table(tmp_path, content, names), "amps") == [1.5e-3, -2.25]


@pytest.mark.parametrize(
    ("content", "column", "decimal", "expected"),
    [
        ("0.5 1.5\n1 2.5\n", "2", None, [1.5, 2.5]),
        ("A sweep of the diode\n0.5,1.5\n1,2.5\n", "2", None, [1.5, 2.5]),
        ("1.5\n2.5\n", None, None, [1.5, 2.5]),
        ("  1 200   3.5\n  2 300   4.5\n", "1", None, [1, 2]),
        ("n T   p\n1 200   3.5\n2 300   4.5\n", "2", None, [200, 300]),
        ("1.0 -2.0  3.5\n2.0 -3.0  4.5\n3.0  1.0  5.5\n", "2", None, [-2, -3, 1]),
        ("bias volts   amps\n       0.5 -1.500\n       1.0  2.500\n", "amps", None, [-1.5, 2.5]),
        ("2024-06-14 21:00 1.5 7\n2024-06-14 22:00 2.5 8\n", "3", None, [1.5, 2.5]),
        ("2024-06-14 21:00  1.5  7\n2024-06-14 22:00  2.5  8\n", "2", None, [1.5, 2.5]),
        ("           stamp    q\n2024-06-14 21:00  1.5\n2024-06-14 22:00  2.5\n", "2", None, [1.5, 2.5]),
        ("Date Time q\n2024-06-14 21:00 1.5\n2024-06-14 22:00 2.5\n", "3", None, [1.5, 2.5]),
        ("J1 7 1.5\nJ2 3 2.5\n", "3", None, [1.5, 2.5]),
        ("1 NaN\n2 3\n4 5\n", "1", None, [1, 2, 4]),
        ("0,5;1,5\n1,0;2,5\n", "2", None, [1.5, 2.5]),
        ("0,5 1,5\n1,0 2,5\n", "2", None, [1.5, 2.5]),
        ("1,5\n2,5\n", None, ",", [1.5, 2.5]),
        ("1,5\n2,5\n", "2", ".", [5, 5]),
        ("v,1,2\n0,5,6\n", "1", None, [5]),
        ("t,300,350\n0,1.5,2.5\n", "350", None, [2.5]),
        ("n,N\n1,2\n", "N", None, [2]),
        ("v,a\nV,mA\n1,2\n", "a", None, [2]),
        ("a\n1.234\n", "a", None, [1.234]),
        ("a;b\n1,234;1\n", "a", None, [1.234]),
        ("a\tb\n1,234\t0,5\n", "a", None, [1.234]),
        ('a,b\n"1,234",0.5\n"12,345.5",1\n', "a", None, [1234, 12345.5]),
        ("a;b\n1.234,5;1\n1 234,5;1\n1.234;1\n", "a", None, [1234.5, 1234.5, 1234]),
        ("a\tb\n1,234\t1\n", "a", ".", [1234]),
    ],
)
def test_column(tmp_path, content, column, decimal, expected):
    assert read_column(table(tmp_path, content, [column] if column else [], decimal), column) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("v\ta\n1\t1,234\n", r"t\.csv:2: 1,234 may have a decimal mark or a thousands separator"),
        ("v;a\n0,5;0.5\n1;1.234\n", r"t\.csv:3: 1\.234 may have a decimal mark"),
        ("v;a\n0,5;0,5\n1;1.234\n", r"t\.csv:3: 1\.234 may have a decimal mark"),
        ("v,a\n0,5,1,5\n", r"t\.csv:2: has 4 cells.*semicolons"),
        ("v a b\n1 2 3\n4 6\n7 8 9\n", r"t\.csv:3: has 2 cells"),
        ("v,a\n1,\n2,NA\n", r"t\.csv: column a has only gaps"),
        ("v,a\n1,inf\n2,3\n", r"t\.csv:2: 'inf' is not a number; if it marks a gap, give `missing"),
        ("v,a\n1,2\n#DIV/0!,#DIV/0!\n", r"t\.csv:3: '#DIV/0!' is not a number"),
        ("v,a\n1,2 mA\n", r"t\.csv:2: '2 mA' is not a number"),
        ("v,a\n1,50%\n", r"t\.csv:2: '50%' is not a number"),
        ("v,a\n1,2\n3,4\nTotal,6\n", r"t\.csv:4: Total is not a measurement"),
        ('v,a,note\n1,2,"open\n3,4,\n', r"t\.csv:2: has a quote that is not closed"),
        ("a,a\n1,2\n", "columns 1 and 2 are both named a"),
        ("v,w\n1,2\n", "no column a; the columns are v, w"),
        ("1,5\n2,5\n", "may be decimal commas"),
        ("v,a\n", "no rows"),
        ("\n\n", "is empty"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_doubt_is_an_error_that_names_the_cause(tmp_path, content, message):
    with pytest.raises(StudyError, match=message):
        read_column(table(tmp_path, content, ["a"]), "a")


def test_rows_keep_their_lines_and_their_faults(tmp_path):
    runs = table(tmp_path, "Runs\n\nx,F,state\n1,2,ok\n\n3,NaN\n4,5,ok,extra\n", ["x", "f"])
    assert (runs.header, runs.find("f"), runs.find("g")) == (("x", "F", "state"), 1, None)
    assert [(row.line, row.cells, bool(row.problem)) for row in runs.rows] == [
        (4, ("1", "2", "ok"), False),
        (6, ("3", "NaN", ""), False),
        (7, ("4", "5", "ok"), True),
    ]
    assert runs.number("NaN") is None


def test_numbers_come_back_exactly_in_any_dialect(tmp_path):
    rng = random.Random(0)
    for _ in range(300):
        delimiter, mark = rng.choice([(",", "."), *[(each, mark) for each in ";\t " for mark in ".,"]])
        names = ["a", "b", "c"][: rng.randint(1, 3)]
        rows = [[rng.uniform(-1, 1) * 10 ** rng.randint(-9, 9) for _ in names] for _ in range(rng.randint(1, 4))]
        lines = [names, *[[repr(value).replace(".", mark) for value in row] for row in rows]]
        content = rng.choice(["", "Sweep 1, at 27.5 C; cold\n"]) + "".join(
            delimiter.join(line) + "\n" for line in lines
        )
        assert read_column(table(tmp_path, content, names[-1:]), names[-1]) == [row[-1] for row in rows], content


@pytest.mark.parametrize("first", ["1 ****", "1 error", "1.0 2.5x", "1.00002.5"])
@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_without_a_header_a_damaged_first_row_is_no_title(tmp_path, first, delimiter):
    with pytest.raises(StudyError, match=r"t\.csv:1: "):
        read_column(table(tmp_path, f"{first}\n2 3.5\n4 5.5\n".replace(" ", delimiter)), "2")
