"""The rules `column`, `time`, `section`, `default`, `occurrence: all`, and wildcards in `file`."""

import io
import random
from datetime import UTC, datetime

import pytest

from rsdist.simulator.outputs.readers import read_output
from rsdist.simulator.outputs.rules import OutputRule, Unreadable
from rsdist.simulator.outputs.text import TextFile
from tests.studies import PARAMETERS, load, read, refusal, simulate

NOON = datetime(2024, 6, 14, 12, tzinfo=UTC).timestamp()
SWMM = """\
  <<< Link C3 >>>
  ---------------------------------------------------
                             Flow  Velocity  Capacity/
  Date        Time            LPS     m/sec   Setting
  ---------------------------------------------------
   06/14/2024 12:00:00      0.000     0.500     0.000
   06/14/2024 12:01:00   1234.567     0.600     0.100

  <<< Link C4 >>>
  ---------------------------------------------------
                             Flow  Velocity  Capacity/
  Date        Time            LPS     m/sec   Setting
  ---------------------------------------------------
   06/14/2024 12:00:00      7.000     0.100     0.000
   06/14/2024 12:01:00      8.000     0.200     0.100

  Analysis begun on:  Mon Jun 17 02:36:02 2024
"""
THERMO = "Step Temp\n0 400\n9 300\nLoop time of 0.1 on 1 procs\n\n"
THERMO += "Step Press Temp\n0 1 90\n9 2 91\nLoop time of 2 on 1 procs\n"
SUMMARY = "Inflow\n J3 7.5 9.9\nFlooding\n{}\nOutfall\n J3 1.0 2.0\n"
FLOOD = "section: [Flooding, Outfall], after: J3, field: 2, default: 0"
US = 'time: "%m/%d/%Y %H:%M:%S"'

READS = [
    ("t,flow\n0,1.5\n1,2.5\n", "column: flow", [1.5, 2.5]),
    ("t,flow\n0,1.5\n1,2.5\n", "column: flow, rows: 2", [1.5, 2.5]),
    ("t flow\n0 1.5\n1-2.5\n", "column: flow", [1.5, -2.5]),
    ("flow\n1.5\n2.5\n", "column: flow", [1.5, 2.5]),
    ('"t","peak flow","flow"\r\n0,9,1\r\n1,9,2\r\n', "column: flow", [1, 2]),
    ("t;flow\ns;m3/s\n0;1,5\n1;2,5\n", "column: flow, decimal: ','", [1.5, 2.5]),
    ("t\tflow rate\n0\t1\n1\t2\n", "column: flow rate", [1, 2]),
    ("t,state,flow,\n0,ok,1,\n1,,2,\n", "column: flow", [1, 2]),
    ("# Time  areaAverage(p)\n1\t-0.5\n2\t-0.25\n", "column: areaAverage(p)", [-0.5, -0.25]),
    ("#t flow\n0.123456789 1\n0.223456789 2\n", "column: flow", [1, 2]),
    ("| node | T |\n|---|---|\n| a | 1 |\n| b | 2 |\n", "column: T", [1, 2]),
    ("node  mass flow  T\nJ1        1.5  20\nJ2        2.5  21\n", "column: mass flow", [1.5, 2.5]),
    ("stamp flow\n2024-06-14 12:00 1\n2024-06-14 12:01 2\n", "column: flow", [1, 2]),
    ("day,flow\n14/06/2024,1\n\n15/06/2024,2\n", "column: flow", [1, 2]),
    ("t flow\n0 1\n1 2\n\ft flow\n2 3\n", "column: flow", [1, 2, 3]),
    ("t,flow\n0,1\n1,2\nmean flow is 1.5\n", "column: flow", [1, 2]),
    (THERMO, "column: Temp", [90, 91]),
    (THERMO, "column: Temp, occurrence: 2", [90, 91]),
    (THERMO, "column: Temp, occurrence: first", [400, 300]),
    (THERMO, "column: Temp, occurrence: all", [400, 300, 90, 91]),
    (THERMO, "after: Step, column: Temp, occurrence: all", [400, 300, 90, 91]),
    (SWMM, "after: Link C3, line: 5, column: Flow", [0, 1234.567]),
    (SWMM, "after: Link C3, column: Velocity", [0.5, 0.6]),
    (SWMM, "column: Flow", [7, 8]),
    (SWMM, f"after: Link C3, line: 5, rows: all, {US}", [NOON, NOON + 60]),
    (SWMM, f"after: Link C3, column: Date, {US}", [NOON, NOON + 60]),
    ("t,q\n2024-06-14T12:00:00,1\n2024-06-14 12:00:00.5,2\n", "column: t, time: true", [NOON, NOON + 0.5]),
    ("t,q\n2024-06-14T14:00+02:00,1\n2024-06-14T12:01Z,2\n", "column: t, time: true", [NOON, NOON + 60]),
    ("q, t\n1, 2024-06-14 14:00\n", "column: t, time: true, zone: Europe/Berlin", [NOON]),
    ("d,t,q\n14.06.2024,12:00,1\n", "column: d, time: '%d.%m.%Y,%H:%M'", [NOON]),
    ("2024-06-14 12:00\n2024-06-14 24:00\n", "line: 1, rows: all, time: true", [NOON, NOON + 43200]),
    ("ran 2024-01-01 to 2024-06-14T12:00\n", "after: ran, field: 2, time: true", NOON),
    ("peak 3.5 at 14 Jun 2024 12:00 PM\n", "after: peak, time: '%d %b %Y %I:%M %p'", NOON),
    ("peak at 01:30\n", "regex: 'at (\\S+)', time: '%H:%M'", 5400),
    ("xx2024061412yy\n", "line: 1, columns: [3, 12], time: '%Y%m%d%H'", NOON),
    ('{"t": ["2024-06-14T12:00:00"]}', "json: t, time: true", [NOON]),
    ('<a t="1" u="2"/>\n<b u="9"/>\n<a t="3" u="4"/>\n', "after: [a, u], occurrence: all", [2, 4]),
    ('<a u="2"/>\n<a/>\n<a u="4"/>\n', "after: [a, u], occurrence: all, default: 0", [2, 0, 4]),
    ("u = 1 a u = 2 3\n", "after: [a, u], field: 2", 3),
    ("G = 1\nx\nG = 2\n", "after: G, occurrence: all", [1, 2]),
    ("G = 1\n", "after: G, occurrence: all", [1]),
    ("P\n1 2\nP\n3 4\n", "after: P, occurrence: all, line: 1, field: 2", [2, 4]),
    ("P\n1 2\n2 3\nP\n1 4\n2 5\n", "after: P, occurrence: all, line: 1, rows: 2, field: 2", [2, 3, 4, 5]),
    ("P\n1 2\n2 3\nP\n3 4\n", "after: P, occurrence: all, line: 1, rows: all, field: 2", [2, 3, 4]),
    ("t=1ms t=2ms\nt=3ms\n", "regex: 't=(\\d)ms', occurrence: all", [1, 2, 3]),
    (SUMMARY.format(" J3 0.5 2.5"), FLOOD, 2.5),
    (SUMMARY.format("No nodes were flooded."), FLOOD, 0),
    (SUMMARY.format("No nodes were flooded."), "section: [Flooding, Outfall], line: 1, default: -1", -1),
    (SUMMARY.format(" J1 4\n J2 5"), "section: [Flooding, Outfall], line: 1, rows: all", [4, 5]),
    (SUMMARY.format(" 4.5\n"), "section: [Flooding, Outfall]", 4.5),
    (SUMMARY.format(""), "section: Outfall, after: J3, occurrence: first", 1),
    ("A\nx 1\nB\nA\nx 2\nB\nx 3\n", "section: [A, B], after: x", 2),
    ("none\n", "after: G, rows: 2, default: 7", [7, 7]),
    ("none\n", "after: G, occurrence: all, default: 7", [7]),
    ("none\n", "regex: 'G = ([\\d.]+)', default: 7", 7),
    ('{"a": 1}', "json: b, default: 7", 7),
]

FAILS = [
    ("t,flow\n0,1\n", "column: flwo", 'no column "flwo" with numbers under it in standard output; did you mean flow?'),
    ("t,flow\n0,1\n1,NaN\n2,3\n", "column: flow", 'line 3: "NaN" is not a number'),
    ("t,flow\ninf,inf\n1,2\n", "column: flow", 'line 2: "inf" is not a number'),
    ("t,flow\n0,oops\n1,2\n", "column: flow", 'line 2: "oops" is not a number'),
    ("t,flow\n0,1\n1,\n2,3\n", "column: flow", 'the cell under "flow" is empty'),
    ("t,flow,s\n0,1,ok\n1,2\n", "column: flow", "line 3: is not like the rows above it"),
    ("t,flow\n0,1,5\n1,2,5\n", "column: flow", "line 2: has 3 cells, and the table has 2 columns"),
    ("t,flow,flow\n0,1,2\n", "column: flow", "columns 2 and 3 are both named flow"),
    ("t a flow\n0 1\n", "column: flow", "neither count nor line up"),
    ("t flow\n0 1.5\n1.02.5\n", "column: flow", "line 3: is not like the rows above it"),
    ("d,flow\n14/06/2024,1\nrestart\n15/06/2024,2\n", "column: flow", "line 3: interrupts the table"),
    ("t flow\n0 1\n1 2\nt flow\n", "column: flow", "the text ends before"),
    (SWMM.replace("1234.567", "********"), "after: Link C3, column: Flow", "is not a number"),
    (SWMM.replace("12:01", "12:**"), f"after: Link C3, line: 5, rows: all, {US}", "line 7: is not like the rows"),
    (SWMM, "after: Link C3, line: 5, rows: all, time: true", 'give `time: "%m/%d/%Y %H:%M:%S"`'),
    (SWMM, "after: Link C3, line: 5, time: '%m/%d/%Y'", 'it would fit `time: "%m/%d/%Y %H:%M:%S"`'),
    ("t,q\n01/02/2024,1\n", "column: t, time: true", '`time: "%d/%m/%Y"` or `time: "%m/%d/%Y"`'),
    ("t,q\n2024-02-30,1\n", "column: t, time: true", "is not a time"),
    ("t,q\n2024-06-14 12:00 PM,1\n", "column: t, time: true", "is not a time"),
    ("t,q\n2024-06-14T12:00,1\n2024-06-14T12:01Z,2\n", "column: t, time: true", "has a time zone, unlike other"),
    ("t,q\n2024-10-27 02:30,1\n", "column: t, time: true, zone: Europe/Berlin", "when the clocks change"),
    ('<a u="2"/>\n<a t="3"/>\n', "after: [a, u]", 'line 2: no "u" follows "a" on its line'),
    ('<a t="1" u="2"/>\n', "after: a", "as in `after: [first, second]`"),
    ("G = 1\nG = ***\nG = 2\n", "after: G, occurrence: all", 'line 2: "***" is not a number'),
    ("G = 1\nG = NaN\nG = 2\n", "regex: 'G = ([\\d.]+)', occurrence: all", "its group does not match"),
    ("P\n1\nP\n", "after: P, line: 1, occurrence: all, default: 0", "line 3: the text ends"),
    ("R 3 1.0\nR 1 2.0\nx\nR 3 4.0\n", "after: R 3, occurrence: first, rows: 3", "give `occurrence: all`"),
    (SUMMARY.format(""), FLOOD.replace(", default: 0", ""), 'no "J3" in standard output, section "Flooding"'),
    (SUMMARY.format(" J3 0.5 ****"), FLOOD, "is not a number"),
    (SUMMARY.format(" J3 0.5"), FLOOD, "no field 2"),
    ("Inflow\n J3 7.5 9.9\n", FLOOD, 'no section "Flooding"'),
    ("Flooding\n J1 7.5 9.9\n", FLOOD, 'no "Outfall" ends the section'),
    ("G = NaN\n", "regex: 'G = ([\\d.]+)', default: 7", "its group does not match"),
    ("H\nerror\n", "after: H, line: 1, rows: 2, file: absent, default: 7", "did not write absent"),
    ("A 1.2345\nA 1.2", "after: G, default: 7", "the file may be cut off"),
    ('{"a": null}', "json: a, default: 7", "not a number"),
]


@pytest.mark.parametrize(("output", "rule", "value"), READS)
def test_reads(tmp_path, output, rule, value):
    outcome = read(tmp_path, output, rule)
    assert (outcome.failure, outcome.outputs) == (None, {"v": value})


@pytest.mark.parametrize(("output", "rule", "reason"), FAILS)
def test_fails(tmp_path, output, rule, reason):
    assert reason in str(read(tmp_path, output, rule).failure)


@pytest.mark.parametrize("seed", range(40))
def test_a_column_is_read_from_any_layout_of_its_table(tmp_path, seed):
    rng = random.Random(seed)
    names = ["time", *rng.sample(["q", "Q", "q_in", "h", "v(out)", "T.max"], rng.randint(1, 5))]
    rows = [[index, *(round(rng.uniform(-1e3, 1e3), 3) for _ in names[1:])] for index in range(rng.randint(1, 9))]
    delimiter, width = rng.choice([",", ", ", ";", "\t", " ", " | "]), rng.choice([0, 12])
    lines = [delimiter.join(str(cell).rjust(width) for cell in row) for row in (names, *rows)]
    lines[1:1] = rng.choice([[], [""], ["-" * 30], [delimiter.join("[m]".rjust(width) for _ in names)]])
    text = rng.choice(["", "Results for q and h, run 3\n\n"]) + "\n".join(lines) + rng.choice(["\n", "\n\ndone\n"])
    index = rng.randrange(len(names))
    assert read(tmp_path, text, f"column: '{names[index]}'").outputs == {"v": [row[index] for row in rows]}, text


def test_every_occurrence_in_a_file_of_many_pieces(tmp_path):
    text = "x\nA\n" + "".join(f"{'-' * 300}\nG = {index}\n" for index in range(2000)) + "B\nG = -1\n"
    assert read(tmp_path, text, "section: [A, B], after: G, occurrence: all").outputs == {"v": list(range(2000))}


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("column: a, field: 2", "field: cannot be given together with column"),
        ("column: a, line: 2", "line: with `column`, it counts from `after`"),
        ("regex: '(a)', rows: all", "give `occurrence: all`"),
        ("time: '%d/%m/%Y %H:%m'", "time: has %m twice"),
        ("time: '%d/%M/%Y'", "the month is %m"),
        ("time: '%H:%M %Z'", "time: has %Z"),
        ("time: '%I:%M'", "needs %I and %p together"),
        ("time: dd/mm/yyyy", 'a pattern such as "%d.%m.%Y %H:%M"'),
        ("time: true, zone: CET", "zone: must be UTC, an offset"),
        ("time: true, zone: Europe/Berlim", "zone: must be UTC, an offset"),
        ("after: [a, b], line: 1", "after: must be one label, or several"),
        ("zone: UTC", "zone: needs `time`"),
        ("section: [a, b, c]", "section: must be a heading, or"),
        ("section: a, json: b", "cannot be given together with json"),
        ("default: 0", "default: stands in for an absent label or row"),
        ("after: a, default: none", "default: must be a number"),
    ],
)
def test_bad_rule(tmp_path, rule, message):
    text = f"{PARAMETERS}simulator: {{command: 'echo {{{{ x }}}}'}}\noutputs:\n  v: {{{rule}}}\nminimize: sum(v)"
    found = refusal(tmp_path, text)
    assert found.startswith("study.yaml:4: outputs.v") and message in found


def run_with_wildcard(folder, times, keys="", files=None):
    command = f"for t in {times}; do mkdir -p post/$t; echo $t > post/$t/p; done # {{{{ x }}}}"
    text = f"{PARAMETERS}simulator: {{command: '{command}', {keys}}}\noutputs: {{v: {{file: post/*/p}}}}\nminimize: v"
    return simulate(load(folder, text, files), folder / "run")


@pytest.mark.parametrize(("times", "last"), [("9 10 2", 10), ("0.25 0.5 0.125", 0.5), ("1e-05 0.001 0", 0.001)])
def test_wildcard_takes_the_last_in_natural_order(tmp_path, times, last):
    assert run_with_wildcard(tmp_path, times).outputs == {"v": last}


def test_wildcard_passes_over_an_old_result_among_the_inputs(tmp_path):
    old = {"post/900/p": "900\n"}
    assert run_with_wildcard(tmp_path / "a", "30", "files: post", old).outputs == {"v": 30}
    assert "post/900/p: the file came from `files`" in run_with_wildcard(tmp_path / "b", "", "files: post", old).failure
    assert run_with_wildcard(tmp_path / "c", "").failure == "v: the run did not write post/*/p"


def test_a_marker_with_a_wildcard_looks_in_every_match(tmp_path):
    assert run_with_wildcard(tmp_path, "13 20", "fail_if: {text: 13, file: post/*/p}").kind == "fail_if"


@pytest.mark.parametrize("keys", ["0 1 2 3", "0 0 1 1", "3 1 4 1", "J1 J2 J3 J4", "1/6/24 2/6/24 3/6/24 4/6/24"])
@pytest.mark.parametrize("delimiter", [",", "  "])
def test_whatever_the_first_column_no_row_is_lost_without_a_word(keys, delimiter):
    rows = [f"{key},1.25,{index}.5" for index, key in enumerate(keys.split())]

    def read_with(at, lines):
        text = "\n".join(["key,a,q", *rows[:at], *lines, *rows[at + 1 :], ""]).replace(",", delimiter)
        return read_output(OutputRule(column="q", rows="all"), TextFile(io.BytesIO(text.encode()))).value

    for at, row in list(enumerate(rows))[1:]:
        assert read_with(at, ["", row]) == read_with(at, ["# restart", row]) == [0.5, 1.5, 2.5, 3.5]
        for damaged in (["WARNING: step cut", row], [row.replace(",1.25", "")], [row.replace("1.25", "1,25")]):
            with pytest.raises(Unreadable):
                read_with(at, damaged)
