"""Rules that count with `field`, where the count or the sign may deceive."""

import re

import pytest

from tests.studies import read
from tests.tables.test_cures import VALUES, brief, message, output

ROWS = "after: q, line: 1, rows: all, field: {}"


@pytest.mark.parametrize(
    ("text", "field", "columns", "values"),
    [
        ("   N     q     h\n   1112.50  7.00\n   2113.50  8.00\n", 2, [5, 10], [112.5, 113.5]),
        ("step    q\n   01.500\n", 1, [5, 9], [1.5]),
        ("step qqq q\n   01.50 7\n   12.50 8\n", 2, [5, 8], VALUES),
        ("# step    q  h\n   01.500  7\n   12.500  8\n", 2, [5, 9], VALUES),
        ("node   q    h\n J33-208  0.4\n", 1, [5, 8], [-208]),
        ("node            q           h\n J16-6.670320e-016.506606e+03\n", 1, [5, 17], [-0.667032]),
        ("           stamp    q\n2024-06-14 21:301.500\n", 2, [17, 21], [1.5]),
    ],
    ids=brief,
)
def test_numbers_that_touch_in_every_row(tmp_path, text, field, columns, values):
    assert read(tmp_path, text, ROWS.format(field)).failure
    assert read(tmp_path, text, f"after: q, line: 1, field: {field}").failure
    assert output(tmp_path, text, f"after: q, line: 1, rows: all, columns: {columns}") == values


def test_a_negative_whole_number_is_no_exponent(tmp_path):
    text = "n q\n 1 5.2 6533429.9\n 2-6.7-224  3107\n"
    assert '"-6.7-224" may be two numbers' in read(tmp_path, text, ROWS.format(2)).failure
    assert output(tmp_path, text, "after: q, line: 1, rows: all, columns: [3, 6]") == [5.2, -6.7]
    assert output(tmp_path, "n q\n 1 0.52E+00\n 2 0.67-224\n", ROWS.format(2)) == [0.52, 0.67e-224]


def test_a_heading_of_two_words_keeps_its_values(tmp_path):
    text = " q  mass flow\n 1   1234.567\n"
    outcome = read(tmp_path, text, ROWS.format(2))
    assert outcome.outputs == {"v": [1234.567]} and "may be 123 and 4.567" in outcome.warnings[0].text
    assert output(tmp_path, text, "after: q, line: 1, rows: all, columns: [3, 13]") == [1234.567]
    assert output(tmp_path, f"{text} 2      4.567\n", ROWS.format(2)) == [1234.567, 4.567]


@pytest.mark.parametrize(
    "rows",
    [
        "REACH  1  9254\nREACH  27732.3\n",
        "REACH  1  9254\n\nREACH  27732.3\n",
        "REACH  1  -2.8612532\n# restart\nREACH  2  -2.839  84\n",
        "REACH  1-1.5187-600\n",
        "   J6 9584\n  J70-8237\n",
        "REACH  1142.011\n\n     RCH     q\nREACH  2 45.902\n",
        "    1  9254\n    2  9255\n\n    37732.3\n",
        "REACH  1  9254\nREACH  27732.3\n\n     RCH     q\nREACH  36473.7\n",
    ],
    ids=brief,
)
def test_a_row_whose_numbers_touch_is_not_left_out(tmp_path, rows):
    failure = read(tmp_path, f"     RCH     q\n{rows}", ROWS.format(1 if "J6" in rows else 2)).failure
    assert re.search("run together|no field 2", failure)


@pytest.mark.parametrize(
    ("keys", "field"), [("J7 J3 J9 J1", 1), ("7 3 9 1", 2), ("1 1 2 2", 2), ("REACH_1 REACH_2 REACH_3 REACH_4", 2)]
)
@pytest.mark.parametrize("at", [1, 2, 3])
def test_rows_in_no_order_under_a_repeated_header(tmp_path, keys, field, at):
    rows = [f"{key.replace('_', ' ')} {index}.5\n" for index, key in enumerate(keys.split())]
    text, values = "".join(["n q\n", *rows[:at], "\nn q\n", *rows[at:]]), [0.5, 1.5, 2.5, 3.5]
    if (keys, at) == ("1 1 2 2", 1):  # the rows start again
        assert output(tmp_path, text, ROWS.format(field)) == values[1:]
        return
    cures = re.findall("`(.*?)`", read(tmp_path, text, ROWS.format(field)).failure)
    assert [output(tmp_path, text, f"{ROWS.format(field)}, {cure}") for cure in cures] == [values, values[at:]]


def test_rows_with_like_names_below_a_blank_line(tmp_path):
    text = "n q\nJ7 1.5\n\nJ3 2.5\n"
    assert "line 3: the table ends at a blank line" in read(tmp_path, text, ROWS.format(1)).failure
    assert output(tmp_path, text, "after: q, line: 1, rows: 1") == [1.5]
    assert output(tmp_path, text.replace("\n\n", "\n"), ROWS.format(1)) == VALUES
    assert output(tmp_path, text, "column: q") == VALUES


def test_a_date_with_points_hides_the_count(tmp_path):
    text = "day,q\n14.06.2024,1.5\n15.06.2024,2.5\n"
    assert '"14.06.2024" is a date' in read(tmp_path, text, ROWS.format(2)).failure
    assert output(tmp_path, text, "column: q") == VALUES
    assert output(tmp_path, text, "after: q, line: 1, rows: all, columns: [12, 14]") == VALUES


def test_a_sentence_whose_number_lines_up_is_no_row(tmp_path):
    assert output(tmp_path, "node q\nJ72 1.500000e+00\nLoop time of 2.5 on 4 procs\n", ROWS.format(1)) == [1.5]


@pytest.mark.parametrize(
    ("text", "rule"),
    [
        ("NPV = (0.75)\n", "after: NPV"),
        ("NPV: ( 0.75 )\n", "field: null"),
        ("t q\n1 1.50\n2 (0.75)\n", ROWS.format(2)),
        ("t q\n1 (0.75)\n" + "".join(f"{t} 1.50\n" for t in range(2, 2000)), ROWS.format(2)),
    ],
    ids=brief,
)
def test_brackets_that_may_be_a_minus_are_refused(tmp_path, text, rule):
    assert '"(0.75)" may be negative' in read(tmp_path, text, rule).failure
    assert output(tmp_path, text, r"regex: '\( ?([\d.]+)'") == 0.75
    values = output(tmp_path, re.sub(r"\( ?(0.75) ?\)", r"-\1", text), rule)
    assert -0.75 in (values if isinstance(values, list) else [values])


@pytest.mark.parametrize(
    ("text", "rule", "value"),
    [("q = 1.50 (0.75)\n", "after: q, field: 2", 0.75), ("t q\n1 (1.5)\n2 (2.5)\n", ROWS.format(2), VALUES)],
    ids=brief,
)
def test_other_brackets_round_one_number_get_a_warning(tmp_path, text, rule, value):
    assert read(tmp_path, text, rule).outputs == {"v": value}
    assert "may be negative" in message(output, tmp_path, text, rule)


@pytest.mark.parametrize(
    ("text", "rule", "value"),
    [
        ("q = (0.75 0 0)\n", "after: q", 0.75),
        ("q = (-0.75)\n", "after: q", -0.75),
        ("q = (0.75)\n", "after: 'q = ('", 0.75),
        ("q 1(0.75)\n", "after: q, field: 2", 0.75),
        ("q = 0.75 (0.01)\n", "after: q", 0.75),
    ],
    ids=brief,
)
def test_brackets_that_are_no_minus(tmp_path, text, rule, value):
    assert output(tmp_path, text, rule) == value
