"""Tables that look like others: each gives its right values, or says that something is in doubt."""

import re

import pytest

from rsdist.errors import StudyError
from tests.studies import MINIMAL, load, read
from tests.tables.test_cures import VALUES, brief, data, message, output

EITHER = pytest.mark.parametrize("reader", [data, output])
BY_FIELD = "after: q, line: {}, rows: all, field: 2"
PAGES = "  t     q\n{}  0   1.5\n  1   2.5\n\f\n{}  2  3500\n  3  4500\n"


@EITHER
@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("depth q\n0.0-0.5 1.5\n0.5-1.0 2.5\n", "q"),
        ("depth      q\n0.0-0.5  1.5\n2.0-2.5  2.5\n", "q"),
        ("sieve q\n4.0-2.0 1.5\n2.0-1.0 2.5\n", "q"),
        ("t a b q\n1 0.50-1.25 1.5\n2 0.75-1.50 2.5\n", "q"),
        ("%,q\n10,1.5\n20,2.5\n", "q"),
        ("%RH q\n1.5 7\n2.5 8\n", "%RH"),
        ("#  step        q\n    0    1.500\n    1    2.500\n", "q"),
        ("# t q h\n0 1.5 7\n# t = 3\n1 2.5 8\n", "q"),
        ("t \x1b[1mq\x1b[0m\n0 1.5\n1 2.5\n", "q"),
        ("# q = 3\n# t q h\n0 1.5 7\n1 2.5 8\n", "q"),
        ("        RCH   mass flow     q\nREACH    1       7.0      1.500\nREACH    2       8.0      2.500\n", "q"),
        ("#    q    h\n1.5000  7.0\n2.5000  8.0\n", "q"),
        ("# vp vs q\n5.8 3.2 1.5\n6.5 3.7 2.5\n", "q"),
        # In the shapes of Fluent, COMSOL, a buoy, a well log, pandas, SU2, a testing machine and a water logger.
        ('"drag"\n"Iteration" "cd"\n("Iteration" "cd")\n1 1.5\n2 2.5\n', "cd"),
        (
            "% Table: 1 - T (K)\n% Time (s)   T (K)   u (m)\n0            1.5     0.1\n0.1          2.5     0.2\n",
            "T (K)",
        ),
        (
            "#YY  WDIR WSPD  WVHT\n#yr  degT m/s      m\n2024 120  1.5    0.9\n2025 130  2.5    1.0\n",
            "WSPD",
        ),
        ("~Curve\nGR  .API : gamma\n~A  DEPT      GR\n  100.00   1.500\n  100.50   2.500\n", "GR"),
        ("       q    h\nt            \n0.0  1.5  7.0\n0.5  2.5  8.0\n", "q"),
        ("+---------+\n|Iter|  CD|\n+---------+\n|   0| 1.5|\n|   1| 2.5|\n", "CD"),
        ('Results\n,Maximum Load\n,(N)\n"1","2.5"\n\nTime,Load\n(s),(N)\n"0.0","1.5"\n"0.1","2.5"\n', "Load"),
        ("LEVEL\nUNIT: m\nDate,Time,LEVEL\n2024/06/14,12:00:00,1.5\n2024/06/14,12:15:00,2.5\n", "LEVEL"),
    ],
    ids=brief,
)
def test_the_right_values_and_no_warning(tmp_path, reader, text, name):
    assert reader(tmp_path, text, f'column: "{name}"') == VALUES


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("0.0-0.5 1.5\n0.5-1.0 2.5\n", 2),
        ("site,2022,2023\nA,7,1.5\nB,8,2.5\n", 2023),
        ("Run 3 results\n\nt h q\n0 7 1.5\n1 8 2.5\n", 3),
        ("# n = 3\nt h q\n0 7 1.5\n1 8 2.5\n", 3),
        ("Results for q\n\n#          stamp    h    q\n2024-06-14 21:00    7  1.5\n2024-06-14 22:00    8  2.5\n", 3),
        ("Channel,3\nt,h,q\n0,7,1.5\n1,8,2.5\n", 3),
        ("Station 12, bench A\n\nt,q\n0,1.5\nt,q\n1,2.5\n", 2),
    ],
    ids=brief,
)
def test_a_number_as_the_column(tmp_path, text, column):
    assert data(tmp_path, text, f"column: {column}") == VALUES


@pytest.mark.parametrize(
    "text", ["% q\n10 1.5\n20 2.5\n", "   %     q\n  10   1.5\n  20   2.5\n", "%,q,note\n10,1.5\n20,2.5\n"]
)
def test_a_percent_sign_may_be_a_heading(tmp_path, text):
    study = load(tmp_path, MINIMAL + 'data: {p: {file: t, column: "%"}, q: {file: t, column: q}}', {"t": text})
    assert [study.goal.data[name].tolist() for name in "pq"] == [[10, 20], VALUES]
    assert len(study.warnings) == 1


@EITHER
@pytest.mark.parametrize(
    "text",
    [
        "depth q mass flow\n0.0-0.5 1.5 7\n0.5-1.0 2.5 8\n",
        "q [m] h\n1 1.5 7\n2 2.5 8\n",
        "t  q  unit price\n0  1 500  7\n1  2 500  8\n",
        "  nodeFLOW_OUTcms         q\n   J99        12439.270E-01\n",
        "  stepv(out)     q\n     0    755.1416\n     1    414.7788\n",
    ],
    ids=brief,
)
def test_a_count_that_agrees_by_chance_is_refused(tmp_path, reader, text):
    assert "cannot be matched to a column" in message(reader, tmp_path, text, "column: q")


@pytest.mark.parametrize(("reader", "keys"), [(data, "column: q"), (output, "column: q"), (output, BY_FIELD.format(1))])
@pytest.mark.parametrize("align", "<>")
@pytest.mark.parametrize("at", [1, 20, 700])
def test_a_blank_field_is_not_filled_from_the_next(tmp_path, reader, keys, align, at):
    rows = [["t", "q", "h"], *([index, f"{index / 8:.3f}", "7.000"] for index in range(900))]

    def text():
        return "".join("".join(f"{cell:{align}10}" for cell in row).rstrip() + "\n" for row in rows)

    assert reader(tmp_path, text(), keys) == [index / 8 for index in range(900)]
    rows[at + 1][1:] = ["", "7.000", "9.000"]
    assert re.search(rf"\b{at + 2}: .*in other places", message(reader, tmp_path, text(), keys))


@pytest.mark.parametrize(
    ("text", "depth"),
    [
        (PAGES.format("  s  m3/s\n", "  t     q\n  s   l/s\n"), 2),
        (PAGES.format("  s  Feet\n", "  t     q\nmin Yards\n"), 2),
        (PAGES.format("", "  t  q [l/s]\n").replace("t     q", "t  q [m3/s]"), 1),
        (PAGES.format("", "  q     t\n"), 1),
    ],
    ids=["a unit", "all units", "a unit in the header", "the order"],
)
def test_other_units_on_a_later_page(tmp_path, text, depth):
    assert re.search("(the heading on|a second table .* after) line 1", message(data, tmp_path, text, "column: q"))
    last = [2, 3] if "q     t" in text else [3500, 4500]
    for keys, second in (("column: q", last), (BY_FIELD.format(depth), [3500, 4500])):
        refusal = message(output, tmp_path, text, keys)
        assert "the heading is repeated with other units" in refusal
        cured = [output(tmp_path, text, f"{keys}, {cure}") for cure in re.findall("`(.*?)`", refusal)]
        assert cured == [VALUES + second, second]


@pytest.mark.parametrize("heading", ["  t     q\n  s  m3/s\n", "  t     q (continued)\n  s  m3/s\n", "  t     q\n\n"])
@pytest.mark.parametrize(("reader", "keys"), [(data, "column: q"), (output, "column: q"), (output, BY_FIELD.format(2))])
def test_a_later_page_may_say_less_or_that_it_is_continued(tmp_path, reader, keys, heading):
    assert reader(tmp_path, PAGES.format("  s  m3/s\n", heading), keys) == [*VALUES, 3500, 4500]


@pytest.mark.parametrize(("reader", "keys"), [(data, "column: q"), (output, "column: q"), (output, BY_FIELD.format(1))])
@pytest.mark.parametrize(
    ("rows", "last", "other"),
    [
        ("t,q\n0,1.5\n1,2.5\n,{}\n", 4.0, 4.5),
        ("t,q\n0,1.5\n1,2.5\n,{}\n", 2.0, 2.1),
        ("  n    q\n  1  1.5\n  2  2.5\n--------\n  3  {}\n", 4.0, 2.0),
        ("t q\n1 1.125\n2 2.500\n3 3.500\n999 {}\n", 7.125, 7.128),
    ],
)
def test_a_last_row_that_sums_up_without_a_label(tmp_path, reader, keys, rows, last, other):
    assert "is a summary" in message(reader, tmp_path, rows.format(last), keys)
    assert reader(tmp_path, rows.format(other), keys)[-1] == other


@EITHER
@pytest.mark.parametrize("values", [[1, 2, 3, 6], [0.125, 0.125, 0.25, 0.5], [0, 0, 1.234, 1.234]])
def test_round_or_repeated_values_may_add_up_by_chance(tmp_path, reader, values):
    assert reader(tmp_path, "t q\n" + "".join(f"{t} {q}\n" for t, q in enumerate(values)), "column: q") == values


@pytest.mark.parametrize("notes", [("dry", "pump on"), ("", "pump on"), ("two words", "")])
def test_text_between_commas_does_not_end_a_table_that_is_read_by_field(tmp_path, notes):
    assert output(tmp_path, "t,q,note\n0,1.5,{}\n10,2.5,{}\n".format(*notes), BY_FIELD.format(1)) == VALUES


def test_nor_does_a_line_end_in_quotes(tmp_path):
    with pytest.raises(StudyError, match="line 2: has a quote that is not closed"):
        output(tmp_path, 't,q,note\n0,1.5,"two\nlines"\n1,2.5,\n', BY_FIELD.format(1))


@pytest.mark.parametrize("rows", [("J7 0 1.5", "J3 0 2.5"), ("REACH 1 1.5", "REACH 2 2.5"), ("1 1.5", "2 2.5")])
def test_a_numbered_page_is_not_lost_to_a_rule_that_counts_fields(tmp_path, rows):
    text = "n q\n{}\n\nRun 7, page 2\n\nn q\n{}\n".format(*rows)
    assert "give `occurrence`" in message(output, tmp_path, text, BY_FIELD.format(1))
    assert output(tmp_path, text, BY_FIELD.format(1) + ", occurrence: first") == VALUES


def test_nor_are_named_rows_below_a_comment_or_a_blank_line(tmp_path):
    assert output(tmp_path, "n q\nREACH 1 1.5\n# restart\nREACH 2 2.5\n", BY_FIELD.format(1)) == VALUES
    assert "more rows follow it" in message(output, tmp_path, "n q\nJ7 0 1.5\n\nJ3 0 2.5\n", BY_FIELD.format(1))


@EITHER
@pytest.mark.parametrize("header", ["DATE HR h q", "stamp mass flow q"])
def test_the_last_column_is_read_where_all_readings_agree_on_it(tmp_path, reader, header):
    text = f"{header}\n2024-06-14 21:00 7 1.5\n2024-06-14 22:00 8 2.5\n"
    assert reader(tmp_path, text, "column: q") == VALUES
    assert "cannot be matched" in message(reader, tmp_path, text, f"column: {header.split()[2]}")


def test_a_last_row_whose_name_has_a_blank_is_not_lost_in_silence(tmp_path):
    text = "site q\nBern 1.5\nRom 2.0\nNew York 2.5\n"
    assert 'line 4: the table ends at "New York 2.5"' in message(output, tmp_path, text, "column: q")
    assert output(tmp_path, text, "column: q, rows: 2") == [1.5, 2]


def test_a_page_whose_cells_end_elsewhere_is_not_read_as_the_others_are(tmp_path):
    header = "time x1           q          h\n"
    pages = "0.00  26.734430e+02-9.9917E+03\n\n", "0.25-333.588674e+02 8.8018E+03\n0.50-341.914990e+02 1.5099E+03\n"
    assert read(tmp_path, "".join(header + page for page in pages), "column: q").failure


def test_a_name_with_one_blank_before_its_number(tmp_path):
    text = "#  node      q\n  J11    1.5\n  J69 2.5000\nmax q is 3.5\n"
    assert output(tmp_path, text, "column: q") == VALUES


@EITHER
@pytest.mark.parametrize(
    ("text", "column"),
    [("t a q mass flow\n0 s 7 1.5 9\n1 s 8 2.5 9\n", 4), ("# q using this mesh\n0 1.5 7 9\n1 2.5 8 9\n", 2)],
    ids=brief,
)
def test_a_unit_among_the_cells_or_a_word_shows_that_a_count_is_chance(tmp_path, reader, text, column):
    cure = 'after: "t a q mass flow", header: 0' if reader is output and text.startswith("t") else "header: 1"
    assert f"`{cure}`" in message(reader, tmp_path, text, "column: q")
    assert reader(tmp_path, text, f"column: {column}, {cure}") == VALUES
    assert reader(tmp_path, text, f"column: {column}, header: 1") == VALUES


@EITHER
@pytest.mark.parametrize(
    "text",
    [
        "node           q v(out)      pSED\n J35-1.24014e+01  11.51 3254.4 -9\n J75 2.36290e+0169.4740 6880.7  3\n",
        "time x1      v(out)          q\n0.00  26.734430e+02-9.9917E+03\n",
        "steptemp v(out)\n   0   60.58953\n   1   10.58433\n",
        "  N Q_in T      v(out)\n  1  1.69.088691e+0015\n  2  9.51.462260e+0025\n",
    ],
    ids=brief,
)
def test_names_that_run_together_above_numbers_that_do(tmp_path, reader, text):
    assert "cannot be matched to a column" in message(reader, tmp_path, text, "column: v(out)")


@pytest.mark.parametrize(
    ("reader", "text"),
    [
        (data, "  t    q\n0.1  9.5\n--------\n0.5  1.5\n1.0  2.5\n"),
        (output, "  t    q\n0.1  9.5\n--------\n0.5  1.5\n1.0  2.5\n"),
        (data, "t q\n0.1 9.5\n0.2 1.5\n\ft q\n0.1 9.5\n0.5 2.5\n0.7 2.5\n"),
    ],
    ids=brief,
)
def test_a_row_of_numbers_above_the_ruling_or_on_each_page(tmp_path, reader, text):
    as_heading, as_row = re.findall(r"`(skip: \d)`", message(reader, tmp_path, text, "column: q"))
    assert reader(tmp_path, text, f"column: q, {as_heading}")[:2] == VALUES
    assert reader(tmp_path, text, f"column: q, {as_row}")[:2] == [9.5, 1.5]


@EITHER
@pytest.mark.parametrize("page_break", ["\n{}\n\f\n", "\f\n{}\n\n"])
def test_a_page_number_among_whole_numbers(tmp_path, reader, page_break):
    number = 2 if page_break[0] == "\f" else 1

    def text(cell):
        return f"q\n17\n18\n{page_break.format(cell)}19\n20\n"

    assert f"write it as {number}.0" in message(reader, tmp_path, text(number), "column: q")
    assert reader(tmp_path, text(f"{number}.0"), "column: q") == [17, 18, number, 19, 20]
    assert reader(tmp_path, text(""), "column: q") == [17, 18, 19, 20]
    assert reader(tmp_path, text(7), "column: q") == [17, 18, 7, 19, 20]


@pytest.mark.parametrize("keys", ["column: q", BY_FIELD.format(1)])
@pytest.mark.parametrize(
    "rows", [("0.7 1 7\n0.2 1 8\n", "0.6 1 1.5\n0.3 1 2.5\n"), ("a 7 7\nb 7 8\n", "b 1 1.5\na 1 2.5\n")]
)
def test_unordered_tables_of_one_length_are_iterations_but_get_a_warning(tmp_path, keys, rows):
    text = "".join(f"x n q\n{each}" for each in rows)
    keys = keys.replace("2", "3") if rows[0][0] == "0" else keys
    outcome = read(tmp_path, text, keys)
    assert outcome.outputs == {"v": VALUES} and "line 4: only the last rows are read" in outcome.warnings[0].text
    assert output(tmp_path, text, f"{keys}, occurrence: last") == VALUES
    assert output(tmp_path, text, f"{keys}, occurrence: all") == [7, 8, *VALUES]
