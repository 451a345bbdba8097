"""Files in the shapes that instruments, spreadsheets and solvers export: each refusal is true, and its cure works."""

import pytest

from tests.studies import MINIMAL, load
from tests.tables.test_cures import VALUES, data, message, output

EITHER = pytest.mark.parametrize("reader", [data, output])
GERMAN = "rpm;torque\n1.500;12,5\n2.500;14,1\n"


def test_points_beside_decimal_commas_may_part_thousands_in_an_output_too(tmp_path):
    assert 'line 2: "1.500" may have a thousands separator' in message(output, tmp_path, GERMAN, "column: rpm")
    assert output(tmp_path, GERMAN, 'column: rpm, decimal: "."') == VALUES
    assert output(tmp_path, GERMAN.replace(".", ""), "column: rpm") == [1500, 2500]
    assert output(tmp_path, "q;nodes\n1.5;1,2\n2.500;2,3\n", "column: q") == VALUES


def test_to_give_the_default_decimal_mark_changes_no_fingerprint(tmp_path):
    head = MINIMAL.partition("outputs:")[0]
    rules = ("column: q", 'column: q, decimal: "."')
    studies = (load(tmp_path, f"{head}outputs: {{v: {{{each}}}}}\nminimize: sum(v)") for each in rules)
    assert len({each.simulator.reading_fingerprint() for each in studies}) == 1


@pytest.mark.parametrize(("cell", "mark"), [("1'250.5", "."), ("1,250", "."), ("1.250", ","), ("1\u202f250,5", ",")])
def test_a_thousands_separator_in_an_output_is_named(tmp_path, cell, mark):
    assert "thousands separator" in message(output, tmp_path, f"t;q\n0;{cell}\n", f'column: q, decimal: "{mark}"')


@pytest.mark.parametrize(
    ("reader", "keys"),
    [(data, "column: 2"), *((r, k) for r in (data, output) for k in ("column: ux", "header: 1, column: 2"))],
)
def test_rows_that_take_two_lines_are_refused(tmp_path, reader, keys):
    text = "  time  ux  uy  uz  temp  flux\n  0.00  1.50  7.00\n  8.00  9.00  6.00\n  1.00  2.50  7.10\n"
    text += "  8.10  9.10  6.10\n"
    assert "has 6 headings, as many as the next 2 lines have cells" in message(reader, tmp_path, text, keys)
    assert reader(tmp_path, text.replace("7.00\n", "7.00").replace("7.10\n", "7.10"), keys) == VALUES


def test_a_title_with_wide_gaps_is_told_from_such_headings_by_skip(tmp_path):
    text = "Pump  test  north  field\n0 1.5\n1 2.5\n"
    assert "give `skip: 1`" in message(data, tmp_path, text, "column: 2")
    assert data(tmp_path, text, "column: 2, skip: 1") == VALUES
    assert data(tmp_path, "time  s  level  m\n0 1.5\n1 2.5\n", "column: 2") == VALUES


@EITHER
@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ('VARIABLES = "q" "y"\nZONE T="wall", I=2\n1.5 0.0\n2.5 0.1\n', "header: 1, column: 1"),
        ("VARIABLES = x, y, q\n0.0 0.1 1.5\n0.5 0.2 2.5\n", "header: 1, column: 3"),
        (
            '"#","Date Time","Temp (S/N: 2043)"\n1,06/14/24 11:00 AM,1.5\n2,06/14/24 12:00 PM,2.5\n',
            "header: 1, column: 3",
        ),
        (
            "  *********\n  Link Flow Summary\n  *********\n\n  Link   Flow\n  C1      1.5\n  C2      2.5\n",
            "column: Flow",
        ),
    ],
    ids=["tecplot", "tecplot with commas", "logger", "title in a frame"],
)
def test_the_right_values(tmp_path, reader, text, keys):
    assert reader(tmp_path, text, keys) == VALUES


@EITHER
def test_a_part_of_a_delimited_heading_is_no_column(tmp_path, reader):
    text = '"#","Date Time","Temp, C (S/N: 2043)"\n1,06/14/24 11:00 AM,1.5\n2,06/14/24 12:00 PM,2.5\n'
    assert "no column" in message(reader, tmp_path, text, "column: Temp")


@EITHER
def test_row_numbers_without_a_heading(tmp_path, reader):
    text = '"t","q"\n"1",0,1.5\n"2",1,2.5\n'
    assert "give that column a heading" in message(reader, tmp_path, text, "column: q")
    assert reader(tmp_path, f'"n",{text}', "column: q") == VALUES


@EITHER
def test_a_name_in_another_code_page(tmp_path, reader):
    text = "時刻,温度\n0,1.5\n1,2.5\n".encode("cp932")
    assert "`encoding`" in message(reader, tmp_path, text, "column: 温度")
    assert reader(tmp_path, text, "column: 温度, encoding: cp932") == VALUES
