"""`data` with time stamps and gaps, from text and from workbooks."""

import random
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pytest

from rsdist.tables.reader import read_table
from tests.commands import call
from tests.studies import MINIMAL, PARAMETERS, load, refusal, simulate

START = datetime(2024, 6, 14, 21, 7)
SECONDS = START.replace(tzinfo=UTC).timestamp()
GAP = np.nan


def study(keys, file="d.csv"):
    return f"{MINIMAL}data:\n  m: {{file: {file}, {keys}}}\n"


def assert_column(folder, keys, content, expected, file="d.csv"):
    loaded = load(folder, study(keys, file), {} if content is None else {file: content})
    np.testing.assert_array_equal(loaded.goal.data["m"], expected)
    assert loaded.warnings == ()


@pytest.mark.parametrize("cell", ["", "NaN", "nan", "NA", "#N/A", "null", "-", "-9999", "-9999.0", "M"])
def test_gap(tmp_path, cell):
    content = f"t,q\n1,{cell}\n2,2.5\n3,{cell}\n"
    assert_column(tmp_path, "column: q, missing: [-9999, M]", content, [GAP, 2.5, GAP])


def test_a_row_of_dashes_for_units_is_no_gap(tmp_path):
    assert_column(tmp_path, "column: q", "t,q\n,-\n1,-\n2,3\n", [GAP, 3])
    assert_column(tmp_path, "column: 2", "t,q\n-,-\n2,3\n", [3])
    assert read_table(tmp_path / "d.csv").header == ("t", "q")


def test_without_a_header_a_first_row_of_gaps_is_no_title(tmp_path):
    assert_column(tmp_path, "column: 2", "NaN NaN\n2 3.5\n", [GAP, 3.5])


@pytest.mark.parametrize(
    ("first", "second", "keys"),
    [
        ("2024-06-14 21:07:00", "2024-06-14T21:08", "time: true"),
        ("2024-06-14T23:07+02:00", "2024-06-14T21:08:00Z", "time: true"),
        ("2024-06-14T23:07:00+0200", "2024-06-14T21:08:00.0Z", "time: true"),
        ("20240614T210700", "20240614T2108", "time: true"),
        ("2024-06-14 23:07", "2024-06-14 23:08", "time: true, zone: Europe/Berlin"),
        ("2024-06-14 16:07", "2024-06-14T21:08Z", "time: true, zone: -05:00"),
        ("14.06.2024 21:07", "14.06.2024 21:08", "time: true"),
        ("6/14/2024 9:07 PM", "6/14/2024 9:08 PM", "time: true"),
        ("14/06/24 21:07", "14/06/24 21:08", "time: '%d/%m/%y %H:%M'"),
    ],
)
@pytest.mark.parametrize("delimiter", [",", ";", "\t", "  ", " "])
def test_time_stamps(tmp_path, first, second, keys, delimiter):
    content = f"t,q\n{first},1\n{second},2\n".replace(",", delimiter)
    assert_column(tmp_path, f"column: t, {keys}", content, [SECONDS, SECONDS + 60])
    assert_column(tmp_path, "column: q", content, [1, 2])


@pytest.mark.parametrize("seed", range(30))
def test_dates_are_read_rightly_or_refused(tmp_path, seed):
    rng = random.Random(seed)
    pattern = rng.choice(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y", "%y/%m/%d", "%Y/%m/%d", "%d %b %Y"])
    first = datetime(rng.randint(2001, 2040), rng.randint(1, 12), rng.randint(1, 28), tzinfo=UTC)
    days = [first + timedelta(index) for index in range(rng.choice([2, 5, 400]))]
    files = {"d.csv": "t,q\n" + "".join(f"{day:{pattern}},1\n" for day in days)}
    expected = [day.timestamp() for day in days]
    assert_column(tmp_path, f"column: t, time: '{pattern}'", files["d.csv"], expected)
    try:
        assert_column(tmp_path, "column: t, time: true", None, expected)
    except ValueError as error:
        assert f'`time: "{pattern}"`' in str(error)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("01/02/2024,1\n02/02/2024,2", "time: true", "d.csv:2: 01/02/2024 may have the day or the month first"),
        ("13/02/2024,1\n02/14/2024,2", "time: true", "d.csv:3: '02/14/2024' is no time of the form"),
        ("2024-02-01,1\n02/02/2024,2", "time: true", "d.csv:3: '02/02/2024' is not a time in ISO 8601"),
        ("2024-02-01T10:00Z,1\n2024-02-01T11:00,2", "time: true", "d.csv:3: '2024-02-01T11:00' has no time zone"),
        ("2024-03-31 02:30,1", "time: true, zone: Europe/Berlin", "d.csv:2: '2024-03-31 02:30' is skipped or"),
        ("14/06/2024,1", "time: '%m/%d/%Y'", 'it would fit `time: "%d/%m/%Y"`'),
        ("45457.5,1", "time: true", "d.csv:2: '45457.5' may be a spreadsheet's count of days"),
        ("2024-02-01,1", "", "d.csv:2: '2024-02-01' is not a number; for time stamps, give `time: true`"),
        ("1,1", "sheet: June", "is no .xlsx workbook"),
        ("1,1", "zone: UTC", "zone: needs `time`"),
    ],
)
def test_doubt_about_a_time_is_an_error(tmp_path, content, keys, message):
    assert message in refusal(tmp_path, study(f"column: t, {keys}"), {"d.csv": f"t,q\n{content}\n"})


def test_a_blank_may_stand_before_the_zone(tmp_path):
    content = "t,q\n2024-06-14 23:07:00 +02:00,1\n2024-06-14 21:08 UTC,2\n"
    assert_column(tmp_path, "column: t, time: true", content, [SECONDS, SECONDS + 60])


def test_a_footnote_is_no_gap(tmp_path):
    assert "d.csv:3: ends before column 2" in refusal(tmp_path, study("column: q"), {"d.csv": "t,q\n1,2\nby the lab\n"})


def test_the_zones_of_data_and_outputs_must_agree(tmp_path):
    text = f"{PARAMETERS}simulator: {{command: 'echo 2024-06-14 23:07 # {{{{ x }}}}'}}\nminimize: sum(t - m)\n"
    text += "data: {m: {file: d.csv, time: true}}\noutputs:\n  t: {KEYS}\n"
    files = {"d.csv": "when\n2024-06-14T21:07Z\n"}
    message = refusal(tmp_path, text.replace("KEYS", "time: '%Y-%m-%d %H:%M'"), files)
    assert "study.yaml:6: outputs.t: has no time zone, unlike m in d.csv; give `zone`" in message
    assert "has no time zone" in simulate(load(tmp_path, text.replace("KEYS", "time: true")), tmp_path / "a").failure
    cured = load(tmp_path, text.replace("KEYS", "time: true, zone: +02:00"))
    assert simulate(cured, tmp_path / "b").outputs == {"t": SECONDS}
    assert call("check", cured.path).out.count(" 2024-06-14 21:07:00") == 2


def save_workbook(path, **sheets):
    workbook = openpyxl.Workbook()  # its first sheet stays empty
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    workbook.save(path)


def test_workbook(tmp_path):
    flows = [1.234, None, "#N/A", "1.234,5", 1e-7, 3]
    rows = [["Gauge 7"], [], ["time", "flow", "note"]]
    rows += [[START + timedelta(minutes=index), flow, 'a "b\tc\nd'] for index, flow in enumerate(flows)]
    save_workbook(tmp_path / "d.xlsx", May=[["flow"], [9]], June=rows)
    for keys in ("time: true", "time: '%d.%m.%Y'"):
        assert_column(tmp_path, f"sheet: june, column: time, {keys}", None, SECONDS + 60 * np.arange(6), "d.xlsx")
    for keys in ("", "decimal: ','"):
        assert_column(
            tmp_path, f"sheet: June, column: flow, {keys}", None, [1.234, GAP, GAP, 1234.5, 1e-7, 3], "d.xlsx"
        )


@pytest.mark.parametrize(
    ("sheets", "keys", "message"),
    [
        ({"May": [["q"], [1]], "June": [["q"], [2]]}, "", "has the sheets May, June; give `sheet`"),
        ({"June": [["q"], [2]]}, "sheet: Juni", "no sheet Juni; did you mean June?"),
        ({"June": [["t", "q"], [1, 2], [2, "=B2*2"]]}, "", "d.xlsx:3: 'a formula that was never calculated' is not"),
        ({"June": [["t", "q"], [1, 2], [], ["Total", 2]]}, "", "d.xlsx:4: Total is not a measurement"),
        ({"June": [["t", "q"], [1, START]]}, "", "give `time: true`"),
        ({}, "", "d.xlsx: is empty"),
    ],
)
def test_bad_workbook(tmp_path, sheets, keys, message):
    save_workbook(tmp_path / "d.xlsx", **sheets)
    assert message in refusal(tmp_path, study(f"column: q, {keys}", "d.xlsx"))


def test_times_of_day_in_a_workbook(tmp_path):
    save_workbook(tmp_path / "d.xlsx", June=[["clock"], [START.time()]])
    assert_column(tmp_path, "time: '%H:%M'", None, [SECONDS % 86400], "d.xlsx")


def test_a_damaged_workbook(tmp_path):
    assert "cannot be read as a workbook" in refusal(tmp_path, study("column: q", "d.xlsx"), {"d.xlsx": "q\n1\n"})
