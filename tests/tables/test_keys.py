"""The keys that every table takes, the ordinary files that need none, and the cures that refusals offer."""

import re
import zipfile
from datetime import UTC, datetime, time, timedelta

import openpyxl
import pytest

from rsdist.controller.view import view_study
from rsdist.errors import StudyError
from rsdist.study import load_study
from tests.commands import call
from tests.studies import MINIMAL, load, read, refusal

TOA5 = """\
"TOA5","Ridge","CR1000","1234","CR1000.Std.32","CPU:flow.CR1","567","Hourly"
"TIMESTAMP","RECORD","q","T_Avg"
"TS","RN","m3/s","Deg C"
"","","Smp","Avg"
"2024-06-14 21:00:00",0,1.5,20
"2024-06-14 22:00:00",1,2.5,21
"""


def as_data(folder, text, keys, name="q"):
    study = load(folder, f"{MINIMAL}data: {{m: {{file: t.txt, column: {name}, {keys}}}}}", {"t.txt": text})
    assert study.warnings == ()
    return study.goal.data["m"].tolist()


def as_output(folder, text, keys, name="q"):
    outcome = read(folder, text, f"column: {name}, {keys}")
    if outcome.failure:
        raise StudyError(outcome.failure)
    assert outcome.warnings == ()
    return outcome.outputs["v"]


def as_catalogue(folder, text, keys):
    study = load(
        folder, f"parameters: {{x: {{table: t.txt, by: q, {keys}}}}}\n{MINIMAL.splitlines()[1]}", {"t.txt": text}
    )
    return list(study.parameters[0].values)


def as_cases(folder, text, keys):
    study = load(folder, f"{MINIMAL}cases: {{file: t.txt, {keys}}}\nminimize: sum(cases(q * value))", {"t.txt": text})
    return [case.values["q"] for case in study.cases.members]


def as_runs(folder, text, flags):
    study = load(
        folder, "parameters: {q: {start: 1}}\nsimulator: {command: 'echo {{ q }}'}\nminimize: q", {"t.txt": text}
    )
    assert call("import", study.path, folder / "t.txt", *flags).code == 0
    return [run.parameters["q"] for run in view_study(study).store.contents.runs.values()]


@pytest.mark.parametrize(
    ("text", "keys", "flags"),
    [
        ("q,t\nt,q\n1,1.5\n2,2.5\n", "header: 2", ["--header", 2]),
        ("t,q\n10,20\n1,1.5\n2,2.5\n", "skip: 1", ["--skip", 1]),
        ("t,q\n1,1.5\n* 1,7\nWARNING,9\n2,2.5\n", "ignore: ['*', WARNING]", ["--ignore", "*", "--ignore", "WARNING"]),
        ("t,q\n#a,1.5\nb,2.5\n", "ignore: []", ["--ignore", ""]),
        ("site,q\nH30,1.5\nH3,7\nH30,2.5\n", "where: {site: H30}", ["--where", "site=H30"]),
        ("z,q\n1.0,1.5\n3,7\n2,2.5\n", "where: {z: [1, 2]}", ["--where", "z=1", "--where", "z=2"]),
        ("t:q\n1:1.5\n2:2.5\n", "delimiter: ':'", ["--delimiter", ":"]),
        ("t\tq\n1\t1,500\n2\t2,500\n", "decimal: ','", ["--decimal", ","]),
        (
            "пост,q\nЮж,1.5\nЯщ,7\nЮж,2.5\n".encode("cp1251"),
            "encoding: cp1251, where: {пост: Юж}",
            ["--encoding", "cp1251", "--where", "пост=Юж"],
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_key_means_the_same_in_every_table(tmp_path, text, keys, flags):
    found = [reader(tmp_path, text, keys) for reader in (as_data, as_output, as_catalogue, as_cases)]
    assert [*found, as_runs(tmp_path, text, flags)] == [[1.5, 2.5]] * 5


@pytest.mark.parametrize("reader", [as_data, as_output])
@pytest.mark.parametrize(
    "text",
    [
        TOA5,
        "#,t,q,note\n1,0,1.5,\n2,1,2.5,\n",
        "t,v(a,b),q\n0,9,1.5\n1,9,2.5\n",
        "% t q\n0 1.5\n% restart\n1 2.5\n",
        "t [s] q [m3/s]\n0 1.5\n1 2.5\n",
        "   mass flow    q\n0        7.5  1.5\n1        8.5  2.5\n",
        "  t       a       q       b\n  1-100.250   1.500-200.125\n  2-100.500   2.500-200.250\n",
        "  t      q       b\n  1  1.500 200.125\n  2  2.5001200.250\n",
        "  N      b      q\n 22  7.125  1.500\n 23123.456  2.500\n",
        "# q is the flow\n# q: m3/s\nt h q\n0 7 1.5\n# q was reset\n1 7 2.5\n",
        "# q model run\nt h q\n0 7 1.5\n# q rising fast\n1 7 2.5\n",
        "q,m3/s\nh,m\nstation,12\n\nt,q\n0,1.5\n1,2.5\n",
        " NODE    q\n   J7  1.5\n\n1  RUN 7   PAGE 2\n\n NODE    q\n   J3  2.5\n",
        "t,q\ns,m3/s\n0,1.5\nPage 2 of 2\n\ft,q\ns,m3/s\n1,2.5\n",
        "      ID     q    a    b\n      11   1.5  0.0  0.0\n1  BEAM  PAGE 2\n\n0        SUBCASE 1\n\n"
        "      ID     q    a    b\n      12   2.5  0.0  0.0\n",
        "# t (s), q (m3/s)\n0.0e+00 1.5e+00\n1.0e+00 2.5e+00\n",
        "# t,q,h\n0.0e+00 1.5e+00 7\n1.0e+00 2.5e+00 8\n",
        "time\t\tq\t\th\n0.000001\t1.500000\t7.000000\n1.000001\t2.500000\t8.000000\n",
        "t\t\tq\th\n0\t\t1.5\t7\n0.00000001\t2.5\t8\n",
        "t,S[1,1],q,h\n0,70,1.5,7,\n1,71,2.5,8,\n",
        "  t      a      q      h\n  0           1.5    3.0\n  1           2.5    4.0\n",
        "┌───┬─────┐\n│ t │ q   │\n├───┼─────┤\n│ 0 │ 1.5 │\n│ 1 │ 2.5 │\n└───┴─────┘\n",
        "\tq\tnote\n0\t1.5\t\n1\t2.5\t\n",
        "site,q\nname,m3/s\nA,1.5\nB,2.5\n",
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_ordinary_files_need_no_key(tmp_path, reader, text):
    assert reader(tmp_path, text, "") == [1.5, 2.5]


@pytest.mark.parametrize("reader", [as_data, as_output])
@pytest.mark.parametrize(
    ("text", "cause", "column"),
    [
        ("t mass flow q\n0 7 1.5\n1 8 2.5\n", '1: "q" cannot be matched to a column', 3),
        ("stamp q b mass flow\n2024-06-14 12:00 1.5 7 8\n2024-06-14 13:00 2.5 7 8\n", '1: "q" cannot be matched', 3),
        ("t,q,q\n0,7,1.5\n1,8,2.5\n", "1: columns 2 and 3 are both named q", 3),
        ("t q h\nq model run\n0 1.5 7\n1 2.5 8\n", '1: has "q", and so has line 2', "q"),
        ("t q of\n0 1.5 7\n1 2.5 8\n", '1: has "q", but reads as a remark', "q"),
        ("# t q\ns K\n0 1.5\n1 2.5\n", '1: has "q", but the names seem to be on line 2', "q"),
        ("t,q\nHeight,10\nSerial,4711\n2024-06-14,1.5\n2024-06-15,2.5\n", "2: has words above numbers", "q"),
        ("t,q,h\n,4711,4712\n2024-06-14,1.5,7\n2024-06-15,2.5,8\n", "2: has no date", "q"),
        ("\tt\tq\th\n0\t1.5\t7\n1\t2.5\t8\n", '1: "q" cannot be matched to a column: a tab', 2),
        ("#,t,q,note\n101,0,1.5\n102,1,2.5\n", '1: "q" cannot be matched to a column: # may be', 3),
        ("t q\n0 1.5\nNote: step cut to 0.5\n1 2.5\n", "3: .*if such lines are harmless", "q"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_refusal_names_its_line_and_a_cure_that_works(tmp_path, reader, text, cause, column):
    with pytest.raises(StudyError, match=cause) as caught:
        reader(tmp_path, text, "")
    assert reader(tmp_path, text, re.search("give `(.*?)`", str(caught.value))[1], column) == [1.5, 2.5]


@pytest.mark.parametrize("reader", [as_data, as_output])
@pytest.mark.parametrize(
    "text",
    [
        '@ s0 legend "q"\n@ s1 legend "h"\n@ s2 legend "k"\n0.0 1.5 7.0 3.0\n1.0 2.5 8.0 4.0\n',
        "# 1 time s\n# 2 h m\n# 3 q l\n0 7 1.5\n1 8 2.5\n",
        "# q in litres\nt h v\n0 1 2\n1 2 3\n",
        "t h v\n0 1 2\n# q rising fast\n1 2 3\n",
        "Results for q\n0 1 2\n1 2 3\n",
    ],
)
def test_a_word_in_a_remark_is_no_column(tmp_path, reader, text):
    with pytest.raises(StudyError, match="q"):
        reader(tmp_path, text, "")


@pytest.mark.parametrize("reader", [as_data, as_output])
@pytest.mark.parametrize(
    "text",
    [
        "node     q     b\n J21  9717  -1.5\n J16  8289  -5.1\n J489703.9-9.5\n",
        "stamp FLOW_OUTcms q wall shear\n2024-06-14 21:00 -0.26 8.19 826.2\n",
        "     RCH q [m]\nREACH  12.5573\n",
    ],
)
def test_cells_that_are_out_of_step_with_the_header_are_refused(tmp_path, reader, text):
    with pytest.raises(StudyError, match=r"has 1 cell|cannot be matched"):
        reader(tmp_path, text, "")


@pytest.mark.parametrize("reader", [as_data, as_output])
@pytest.mark.parametrize("row", [0, 1, 2])
@pytest.mark.parametrize("delimiter", [",", "  "])
def test_a_named_row_with_a_word_for_its_number_is_no_heading_and_no_footer(tmp_path, reader, row, delimiter):
    rows = [[name, "FAILED" if index == row else "1.5"] for index, name in enumerate(["low", "mid", "top"])]
    with pytest.raises(StudyError, match=rf"{row + 2}: .FAILED. is not a number"):
        reader(tmp_path, "".join(delimiter.join(cells) + "\n" for cells in [["run", "q"], *rows]), "")


@pytest.mark.parametrize("reader", [as_data, as_output])
def test_a_cell_cannot_move_into_a_column_that_was_blank(tmp_path, reader):
    rows = "".join(f"{index:3d}           1.5    3.0\n" for index in range(900))
    with pytest.raises(StudyError, match=r"902: .*has its cells in other places"):
        reader(tmp_path, f"  t      a      q      h\n{rows}900    2.0           3.0\n", "")


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("# t q\n0 1.5\n1 2.5\n\n\n# t h\n0 7\n1 8\n", 6),
        ("  t    q\n  0  1.5\n  1  2.5\n\fPage 2\n  t    h\n  2  7.0\n  3  8.0\n", 5),
        ("t,q\ns,m3/s\n0,1.5\n1,2.5\nt,q\ns,l/s\n2,3500\n3,4500\n", 6),
    ],
)
def test_other_names_or_units_do_not_hide_in_a_comment_or_a_page_break(tmp_path, text, line):
    with pytest.raises(StudyError, match=f"t.txt:{line}: differs from the heading") as caught:
        as_data(tmp_path, text, "")
    assert as_data(tmp_path, "\n".join(text.split("\n")[: line - 1]), "") == [1.5, 2.5]
    assert len(as_data(tmp_path, text, re.search("give `(.*?)`", str(caught.value))[1])) == 4


def test_a_size_with_a_hash_sign_is_a_name_between_blanks_too(tmp_path):
    assert as_catalogue(tmp_path, "q    w\n10M  0.785\n#4   0.668\n15M  1.57\n", "") == ["10M", "#4", "15M"]
    assert load_study(tmp_path / "study.yaml").warnings == ()


def test_semicolons_outweigh_commas_in_a_table_without_a_header(tmp_path):
    assert as_data(tmp_path, "14.06.2024;12:00;1,5\n14.06.2024;13:00;2,5\n", "", name=3) == [1.5, 2.5]


def test_touchstone_of_version_2_with_a_keyword_on_two_lines(tmp_path):
    text = "[Version] 2.0\n# GHz S MA R 50\n[Reference]\n50\n[Network Data]\n1 0.5 10\n2 0.6 20\n[End]\n"
    study = load(tmp_path, f"{MINIMAL}data: {{m: {{file: a.s1p, column: 2}}}}", {"a.s1p": text})
    assert study.goal.data["m"].tolist() == [0.5, 0.6]


def test_a_number_may_be_a_name_above_a_row_of_units(tmp_path):
    assert as_data(tmp_path, "x-axis,1,2\nsecond,Volt,Volt\n-1.0E-03,1.5,7\n0.0E-03,2.5,8\n", "", '"1"') == [1.5, 2.5]


@pytest.mark.parametrize("reader", [as_data, as_output])
def test_hours_and_minutes_without_their_leading_zeros(tmp_path, reader):
    text = "y,d,hm,q\n1970,1,30,1\n1970,1,130,2\n1970,1,1300,3\n"
    assert reader(tmp_path, text, "time: '%Y %j %H%M'", "[y, d, hm]") == [1800, 5400, 46800]


def test_a_number_as_a_column_does_not_make_a_row_the_header(tmp_path):
    assert as_data(tmp_path, "site,a,b\nA,1,5\nB,2,6\nC,3,7\n", "", name=2) == [1, 2, 3]


def test_a_comment_that_may_be_a_row_gets_a_warning(tmp_path):
    text, files = f"{MINIMAL}data: {{m: {{file: t.txt, column: q}}}}", {"t.txt": "metal,q\ntin,1\n#lead,2\n"}
    (warning,) = load(tmp_path, text, files).warnings
    assert 't.txt:3: "#lead,2" is left out as a comment' in warning
    assert [as_data(tmp_path, files["t.txt"], keys) for keys in re.findall("`(.*?)`", warning)] == [[1, 2], [1]]


def test_pages_of_a_table_that_is_printed_at_each_iteration(tmp_path):
    pages = ["node q\nA {0}.1\nB {0}.2\n", "node q\nC {0}.3\nD {0}.4\n", "node q\nE {0}.5\n"]
    text = "\f".join(page.format(iteration) for iteration in (1, 2, 3) for page in pages)
    assert as_output(tmp_path, text, "") == [3.1, 3.2, 3.3, 3.4, 3.5]
    with pytest.raises(StudyError, match="line 4: the header is repeated") as caught:
        as_output(tmp_path, (text := "".join(pages[:2]).format(1)), "")
    cured = [as_output(tmp_path, text, keys) for keys in re.findall("`(.*?)`", str(caught.value))]
    assert cured == [[1.1, 1.2, 1.3, 1.4], [1.3, 1.4]]


@pytest.mark.parametrize("rule", ["column: q", "after: q, line: 1, rows: all, field: 2"])
@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("fault", ["nan", "1e999", "****", "1.5.5", "", "1_0"])
def test_no_fault_is_lost_among_thousands_of_plain_rows(tmp_path, rule, delimiter, fault):
    rows = [f"{index},{index / 8},7".replace(",", delimiter) for index in range(5000)]
    assert read(tmp_path, "\n".join(["t,q,h".replace(",", delimiter), *rows, ""]), rule).outputs["v"] == [
        index / 8 for index in range(5000)
    ]
    rows[4321] = f"4321,{fault},7".replace(",", delimiter)
    text = "\n".join(["t,q,h".replace(",", delimiter), *rows, ""])
    assert "line 4323" in read(tmp_path, text, rule).failure


def test_where_may_name_the_case(tmp_path):
    text = (
        MINIMAL
        + "cases: [a, b]\ndata: {m: {file: t.txt, column: q, where: {site: '{{ case }}'}}}\nleast_squares: m - value"
    )
    data = load(tmp_path, text, {"t.txt": "site,q\na,1\nb,2\na,3\n"}).goal.data
    assert (data["a.m"].tolist(), data["b.m"].tolist()) == ([1, 3], [2])
    assert "t.txt: no row has site = b" in refusal(tmp_path, text, {"t.txt": "site,q\na,1\n"})


@pytest.mark.parametrize("rule", ["column: q", "after: f", "json: g, file: stderr"])
def test_a_value_that_is_listed_as_missing_fails_the_run(tmp_path, rule):
    given = {"output": "t q\n0 1.5\n1 1.0E+30\n\nf = 1e30\n", "stderr": b'{"g": [1, 1e30]}'}
    assert "is 1e+30, which `missing` lists" in read(tmp_path, rule=f"{rule}, missing: [1e30]", **given).failure
    assert read(tmp_path, rule=f"{rule}, missing: -1", **given).failure is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("after: a, where: {b: 1}", "where: is for a table whose columns go by their names"),
        ("after: a, ignore: b", "ignore: is for the rows of a table"),
        ("column: a, header: 0", "header: is the line's number"),
        ("column: a, header: 1, occurrence: 2", "occurrence: cannot be given together with header"),
        ("column: [a, b]", "column: must be one name"),
        ("column: a, encoding: klingon", "encoding: must be a code page"),
        ("column: a, year: 2020", "year: needs `time`"),
        ("column: a, time: '%Y-%m-%d', year: 2020", "year: is for a `time` pattern"),
        ("after: a, time: true, zone: {column: b}", "zone: is for a table"),
    ],
)
def test_a_key_that_cannot_work_is_refused(tmp_path, keys, message):
    assert message in refusal(tmp_path, f"{MINIMAL}outputs: {{v: {{{keys}}}}}\nminimize: sum(v)")


def test_import_names_its_cures_as_flags(tmp_path):
    study = load(tmp_path, MINIMAL, {"t.txt": "x\tvalue\n1\t1,234\n"})
    assert 'give `--decimal "."` or `--decimal ","`' in call("import", study.path, tmp_path / "t.txt").err
    assert "--encoding must be a code page" in call("import", study.path, tmp_path / "t.txt", "--encoding", "x").err


@pytest.mark.parametrize("reader", [as_data, as_output])
def test_two_digits_of_a_year_need_the_century_where_that_is_in_doubt(tmp_path, reader):
    text, keys = "q,h\n31/12/68,1\n01/01/69,2\n", "time: '%d/%m/%y'"
    with pytest.raises(StudyError, match=r"century.*give `year`"):
        reader(tmp_path, text, keys)
    days = [datetime(1968, 12, 31, tzinfo=UTC).timestamp(), datetime(1969, 1, 1, tzinfo=UTC).timestamp()]
    assert reader(tmp_path, text, f"{keys}, year: 1968") == days


@pytest.mark.parametrize("reader", [as_data, as_output])
def test_a_stamp_in_several_cells_with_its_zone_in_another(tmp_path, reader):
    text = "day;z;clock\n27.10.2024;CEST;02:30\n27.10.2024;+01:00;02:30\n"
    keys, first = "time: '%d.%m.%Y %H:%M', zone: {column: z}", datetime(2024, 10, 27, 0, 30, tzinfo=UTC).timestamp()
    assert reader(tmp_path, text, keys, "[day, clock]") == [first, first + 3600]
    with pytest.raises(StudyError, match=r"2: .* has the zone 'IST', which is unknown or has several meanings"):
        reader(tmp_path, text.replace("CEST", "IST"), keys, "[day, clock]")


def test_times_of_several_series_get_a_warning_until_one_is_chosen(tmp_path):
    files = {"t.txt": "site,q\na,2024-01-01\na,2024-01-02\na,2024-01-03\nb,2024-01-01\n"}
    (warning,) = load(tmp_path, f"{MINIMAL}data: {{m: {{file: t.txt, column: q, time: true}}}}", files).warnings
    assert "t.txt:5: the time in m steps back" in warning and "`where`" in warning
    assert len(as_data(tmp_path, files["t.txt"], "time: true, where: {site: a}")) == 3
    assert len(as_data(tmp_path, "q\n2024-01-03\n2024-01-02\n2024-01-01\n", "time: true")) == 3


def workbook_with(folder, values, number_format="General"):
    book = openpyxl.Workbook()
    for row in [["n", "q"], *enumerate(values)]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = number_format
    book.save(folder / "t.xlsx")


def from_workbook(folder, keys=""):
    return load(folder, f"{MINIMAL}data: {{m: {{file: t.xlsx, column: q, {keys}}}}}").goal.data["m"].tolist()


@pytest.mark.parametrize("first", ["#", None])
def test_an_empty_last_column_of_a_workbook_shifts_no_name(tmp_path, first):
    book = openpyxl.Workbook()
    for row in ([first, "t", "q", "note"], [11, 0, 1.5], [13, 1, 2.5]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert from_workbook(tmp_path) == [1.5, 2.5]


@pytest.mark.parametrize("asks_for_calculation", [True, False])
def test_a_zero_that_stands_for_an_uncalculated_formula(tmp_path, asks_for_calculation):
    workbook_with(tmp_path, [2.5, "=B2*2"])
    with zipfile.ZipFile(tmp_path / "t.xlsx") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w") as archive:  # as XlsxWriter stores it, or a spreadsheet a true 0
        for name, part in parts.items():
            part = re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>", part)
            archive.writestr(name, part if asks_for_calculation else part.replace(b'fullCalcOnLoad="1"', b""))
    if not asks_for_calculation:
        assert from_workbook(tmp_path) == [2.5, 0]
        return
    with pytest.raises(StudyError, match=r"t\.xlsx:3: 'a formula that was never calculated'.*recalculate it"):
        from_workbook(tmp_path)
    catalogue = "parameters: {x: {table: t.xlsx, by: n}}\nsimulator: {command: 'echo {{ x.q }}'}"
    assert "t.xlsx:3: q: is a formula that was never calculated" in refusal(tmp_path, catalogue)


@pytest.mark.parametrize(
    ("number_format", "seconds"), [("[h]:mm", [5400, 91800]), ("mm:ss.0", [1.5, 62.3]), ("h:mm", [82800, 86400, 90000])]
)
def test_durations_in_a_workbook(tmp_path, number_format, seconds):
    workbook_with(tmp_path, [each / 86400 for each in seconds], number_format)
    assert from_workbook(tmp_path, "time: true") == pytest.approx(seconds, abs=1e-9)
    if number_format == "[h]:mm":
        assert from_workbook(tmp_path) == seconds


def test_a_date_and_a_time_in_two_cells_of_a_workbook(tmp_path):
    book, day = openpyxl.Workbook(), datetime(2024, 6, 14)
    for row in (["d", "t"], [day, time(5)], [day + timedelta(1), time(0)]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    data = load(tmp_path, f"{MINIMAL}data: {{m: {{file: t.xlsx, column: [d, t], time: true}}}}").goal.data
    assert (data["m"] - day.replace(tzinfo=UTC).timestamp()).tolist() == [18000, 86400]
