import pytest

from tests.studies import read


def rows(*keys):
    return "".join(f"{key:5d}{key * 1.5:10.3f}\n" for key in keys)


HEADER = " NODE     VALUE\n"
RULE = "after: NODE, line: 1, field: 2, rows: "


@pytest.mark.parametrize("count", ["6", "all"])
@pytest.mark.parametrize(
    "page_break",
    [
        f"\f\n{HEADER}",
        f"\f{HEADER}",
        HEADER,
        "\f",
        "\n",
        "---------------\n",
        f"\n\n1  STRESS RUN 7   20 DEC 1987     PAGE 2\n\n{HEADER}",
        f"\n       2\n\f\n{HEADER}",
        "\f\n  RUN 7, PAGE 2\n\n",
        "\n" * 55 + HEADER,
    ],
)
def test_table_goes_on_after_a_page_break(tmp_path, page_break, count):
    output = HEADER + rows(1, 2) + page_break + rows(3, 4) + page_break + rows(5, 6) + "\n TIME 0.1 0.2\n"
    assert read(tmp_path, output, RULE + count).outputs == {"v": [1.5, 3, 4.5, 6, 7.5, 9]}


def test_numbers_in_a_repeated_heading_are_not_rows(tmp_path):
    heading = HEADER + "    1         2\n"
    output = heading + rows(1, 2) + "\f" + heading + rows(3, 4)
    assert read(tmp_path, output, "after: NODE, line: 2, field: 2, rows: 4").outputs == {"v": [1.5, 3, 4.5, 6]}


def test_named_rows_go_on_after_a_form_feed(tmp_path):
    output = "NAME V\nin 1.0\nout 2.0\n\f\nNAME V\nfb 3.0\n"
    assert read(tmp_path, output, "after: NAME, line: 1, rows: 3, occurrence: first").outputs == {"v": [1, 2, 3]}


@pytest.mark.parametrize("between", ["", "\f", "\n"])
def test_each_iteration_has_a_table_of_its_own(tmp_path, between):
    earlier = HEADER + rows(1, 2, 3).replace(".500", ".111") + between
    assert read(tmp_path, earlier + HEADER + rows(1, 2, 3), RULE + "3").outputs == {"v": [1.5, 3, 4.5]}
    assert "after 2 of 3 rows" in read(tmp_path, earlier + HEADER + rows(1, 2), RULE + "3").failure
    assert "after 3 of 5 rows" in read(tmp_path, earlier + HEADER + rows(1, 2), RULE + "5, occurrence: first").failure


@pytest.mark.parametrize("output", ["H\nin 1.0\nout 2.0\n\fH\nfb 3.0\n", "H\n1.0\n2.0\nH\n3.0\n"])
def test_pages_that_may_be_tables_of_their_own_need_a_count_or_an_occurrence(tmp_path, output):
    assert "give `occurrence`" in read(tmp_path, output, "after: H, line: 1, rows: all").failure
    assert read(tmp_path, output, "after: H, line: 1, rows: 3").outputs == {"v": [1, 2, 3]}
    assert read(tmp_path, output, "after: H, line: 1, rows: all, occurrence: last").outputs == {"v": [3]}


def test_short_last_block_is_not_filled_from_the_one_before(tmp_path):
    output = HEADER + rows(1, 2, 3) + HEADER + rows(4, 5)
    assert "give `occurrence`" in read(tmp_path, output, RULE + "3").failure


@pytest.mark.parametrize(
    ("third", "reason"),
    [
        ("    3**********\n", "not a number"),
        ("    3       NaN\n", "not a number"),
        ("    3\n", "line 4"),
        ("    3123456.789\n", "give `columns`"),
        (" WARNING 7: STEP 0.5\n" + rows(3), "interrupts the table"),
    ],
)
@pytest.mark.parametrize("count", ["4", "all"])
def test_bad_row_is_never_stepped_over(tmp_path, third, reason, count):
    assert reason in read(tmp_path, HEADER + rows(1, 2) + third + rows(4, 5), RULE + count).failure


def test_bad_row_before_a_page_break_is_not_taken_for_a_heading(tmp_path):
    output = HEADER + rows(1, 2) + "    3123456.789\n\f" + HEADER + rows(4, 5, 6)
    assert "line 4" in read(tmp_path, output, RULE + "5, occurrence: first").failure
    assert read(tmp_path, output, RULE + "all").failure


@pytest.mark.parametrize("below", [" TOTAL 3 4.500\n", "Total time = 0 of 5\n", "\n\n OTHER TABLE\n" + rows(7, 8)])
def test_short_table_is_not_filled_from_what_follows(tmp_path, below):
    assert read(tmp_path, HEADER + rows(1, 2) + below, RULE + "3").kind == "output"


def test_last_row_that_is_cut_off_fails(tmp_path):
    assert "cut off" in read(tmp_path, HEADER + rows(1, 2, 3)[:-3], RULE + "3").failure


def test_rows_may_have_remarks_and_further_columns(tmp_path):
    output = HEADER + "    1     1.500\n    2     3.000  0.25\n    3     4.500  0.12 YIELDED\n"
    assert read(tmp_path, output, RULE + "3").outputs == {"v": [1.5, 3, 4.5]}


@pytest.mark.parametrize(
    ("output", "rule"),
    [
        ("1\n2\n3\n", "rows: all"),
        ("PROF = 1.0\n  2.0\n  3.0\n", "after: PROF, rows: 3"),
        ("IT 1 F = 1.0\nIT 2 F = 2.0\nIT 3 F = 3.0\n", "after: F =, occurrence: first, rows: 3"),
        ("RESULTS\na = 1.0\nb = 2.0\nc = 3.0\n", "after: RESULTS, line: 1, rows: 3"),
        ("t,v\n0,1\n10,2\n20,3.0\n", "after: t, line: 1, field: 2, rows: all"),
        ("t;v\na;1,0\nb;2\nc;3,0\n", "line: 2, field: 2, rows: all, delimiter: ;, decimal: ','"),
        ("H\n11.0\n22.0\n33.0\nEND\n", "after: H, line: 1, rows: all, columns: [2, 4]"),
    ],
)
def test_other_shapes_of_table(tmp_path, output, rule):
    assert read(tmp_path, output, rule).outputs == {"v": [1, 2, 3]}


@pytest.mark.parametrize(
    ("output", "rule", "line", "total"),
    [
        (HEADER + rows(1, 2, 2, 3), RULE + "3", 5, 4),
        (HEADER + rows(1, 2, 3, 3) + " TOTAL 9 13.5\n", RULE + "3", 5, 4),
        (HEADER + rows(1, 2, 3) + "\n" + rows(4, 5), RULE + "3", 6, 5),
        (HEADER + rows(1, 2, 3) + "\f" + HEADER + rows(4), RULE + "3, occurrence: first", 6, 4),
        (HEADER + rows(*range(2000)), RULE + "3", 5, "more than 1003"),
        ('"t","c"\n0,2\n0.5,1\n0.7,0.8\n0.7,0.8\n1,0.5\n', "line: 2, rows: 3, delimiter: ',', field: 2", 5, 5),
        ("2024-01-01;1\n2024-01-02;2\n2024-01-03;3\n2024-01-04;4\n", "rows: 3, delimiter: ;, field: 2", 4, 4),
        ("5\n3\n4\n1\n", "rows: 3", 4, 4),
        ("".join(f"IT {i} F = 1.{i}\n" for i in range(4)), "after: F =, occurrence: first, rows: 3", 4, 4),
        ("NAME V\nin 1.0\nout 2.0\nfb 3.0\nref 4.0\n", "after: NAME, line: 1, rows: 3", 5, 4),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_table_that_goes_on_past_rows_gets_a_warning(tmp_path, output, rule, line, total):
    reading = read(tmp_path, output, rule)
    (warning,) = reading.warnings
    assert (len(reading.outputs["v"]), warning.kind, warning.output) == (3, "more rows", "v")
    assert f"past `rows: 3`, at line {line}, and has {total} rows" in warning.text


@pytest.mark.parametrize(
    "below",
    [
        "",
        "\n\n",
        " TOTAL 6 9.000\n",
        "---------------\n    6     9.000\n",
        "\n OTHER TABLE\n" + rows(4, 5),
        "\n" + rows(1, 2, 3),
        HEADER + rows(1, 2, 3),
        "   12     0.250 iterations and seconds\n",
        "0.125\n",
        "\f\n       2\n",
        "    4123456.789\n",
    ],
)
def test_what_follows_a_whole_table_is_no_cause_for_a_warning(tmp_path, below):
    reading = read(tmp_path, HEADER + rows(1, 2, 3) + below, RULE + "3, occurrence: first")
    assert (reading.outputs, reading.warnings) == ({"v": [1.5, 3, 4.5]}, ())


@pytest.mark.parametrize(
    ("output", "rule"),
    [
        ("1\n2\n3\n\n6\n", ""),
        ("a = 1\nb = 2\nc = 3\nelapsed = 4\n", ""),
        ("a 1\nb 2\nc 3\nMean 2\n", ""),
        ("0,1\n1,2\n2,3\nend,ok\n", ", delimiter: ',', field: 2"),
    ],
)
def test_nor_is_a_line_that_only_resembles_a_row(tmp_path, output, rule):
    reading = read(tmp_path, output, "rows: 3" + rule)
    assert (reading.outputs, reading.warnings) == ({"v": [1, 2, 3]}, ())


def test_a_total_among_all_rows_gets_a_warning(tmp_path):
    assert read(tmp_path, "wing 1\ntail 2\n", "rows: all").warnings == ()
    (warning,) = read(tmp_path, "wing 1\ntail 2\nTotal 3\n", "rows: all").warnings
    assert '"Total 3", line 3' in warning.text


def test_all_rows_that_end_at_a_stray_line_get_a_warning(tmp_path):
    reading = read(
        tmp_path, "NODE V\n3 1.5\n1 2.5\n7 3.5\nstep was cut\n2 4.5\n", "after: NODE, line: 1, rows: all, field: 2"
    )
    (warning,) = reading.warnings
    assert reading.outputs["v"] == [1.5, 2.5, 3.5] and 'ends at "step was cut", line 5' in warning.text
