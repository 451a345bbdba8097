"""Each cure that the reader's messages offer is followed here. test_keys.py has those for a doubt about the header."""

import math
import re

import openpyxl
import pytest

from rsdist.errors import StudyError
from rsdist.store.store import StoreReader
from tests.commands import call
from tests.studies import MINIMAL, SIMULATOR, load, read, refusal

VALUES = [1.5, 2.5]
HOURS = [3600, 7200]
TWO_CASES = f"{MINIMAL}cases: [a, b]\nminimize: sum(cases(value))"
FIDELITIES = MINIMAL.replace("{{ x }}", "{{ x }} {{ fidelity }}") + "fidelities: {a: {cost: 1}, b: {cost: 9}}"
LIKE_CASES = TWO_CASES.replace("[a, b]", "{a: {k: 1}, b: {k: 1}}").replace("{{ x }}", "{{ x }} {{ k }}")


def data(folder, text, keys):
    study = load(folder, f"{MINIMAL}data: {{m: {{file: t.txt, {keys}}}}}", {"t.txt": text})
    if study.warnings:
        raise StudyError("\n".join(study.warnings))
    return [None if math.isnan(value) else value for value in study.goal.data["m"]]


def output(folder, text, keys):
    outcome = read(folder, text, keys)
    if outcome.failure or outcome.warnings:
        raise StudyError(outcome.failure or outcome.warnings[0].text)
    return outcome.outputs["v"]


def catalogue(folder, text, keys):
    study = load(folder, f"parameters: {{x: {{table: t.txt, {keys}}}}}\n{SIMULATOR}", {"t.txt": text})
    return list(study.parameters[0].values)


def cases(folder, text, keys):
    study = f"{MINIMAL}cases: {{file: t.txt, {keys}}}\nminimize: sum(cases(q * value))"
    study = load(folder, study, {"t.txt": text})
    if study.warnings:
        raise StudyError("\n".join(study.warnings))
    return [case.values["q"] for case in study.cases.members]


def message(reader, folder, text, keys):
    with pytest.raises(StudyError) as caught:
        reader(folder, text, keys)
    return str(caught.value)


def brief(value):
    return ascii(value)[1:25] if isinstance(value, str) else getattr(value, "__name__", "")


Q, T, ROWS = "column: q", "column: t, time: true", "after: q, line: 1, rows: all, field: 2"
MOVED = "  t    q    h\n  0  1.5  7.0\n  1       8.0  9.0\n"
NAMED = "site q\nBern 1.5\nNew York 2.5\n"
BERLIN = "t,z\n2024-10-27 02:00,CEST\n2024-10-27 02:00,CET\n"


@pytest.mark.parametrize(
    ("reader", "text", "keys", "results"),
    [
        (data, "t\tq\n0\t1,500\n1\t2,500\n", Q, [[1500, 2500], VALUES]),
        (data, "t,q\n0,1.5\n1,?\n", Q, [[1.5, None]]),
        (data, "t,q\n0,1.5\n1,2.5\n2,-9999\n", Q, [[*VALUES, None]]),
        (data, "t\n1970-01-01 01:00\n1970-01-01 02:00\n", "column: t", [HOURS]),
        (data, "t\n01/02/1970\n", T, [[31 * 86400], [86400]]),
        (data, "t,h\n1970-01-01,01:00\n1970-01-01,02:00\n", T, [HOURS]),
        (data, BERLIN, T, [[1729987200, 1729990800]]),
        (data, BERLIN, f"{T}, zone: Europe/Berlin", [[1729987200, 1729990800]]),
        (data, "t,q\n0,1.5\n1,2.5\nEND OF DATA\n", Q, [VALUES]),
        (data, "t,q,h\nSerial,4711,4712\n0,1.5,7\n1,2.5,8\n", Q, [VALUES]),
        (data, "t,q\n0,1.5\n1,2.5\nCalibration factor,0.98\n", Q, [VALUES]),
        (data, "t,q\nHeight,10\n2024-06-14,1.5\n2024-06-15,2.5\n", Q, [VALUES, [10, *VALUES]]),
        (data, "  t  q  h\n  0  7  7\n  1  8  8\n\nPage 2\n  t  h  q\n  2  9  1.5\n  3  9  2.5\n", Q, [VALUES]),
        (data, "0 7 9\n# t q h\n1 1.5 7\n2 2.5 8\n", Q, [VALUES]),
        (output, "0 7 9\n# t q h\n1 1.5 7\n2 2.5 8\n", Q, [VALUES]),
        (output, "A 7 9\n# n q h\nB 1.5 7\nC 2.5 8\n", Q, [VALUES]),
        (output, "t\tq\tnote\n0\t1.5\n1\t2.5\n", Q, [VALUES]),
        (output, "t,q,h\n0,1.5,7\n1,,8\n2,2.5,9\n", Q, [VALUES]),
        (output, "t;q\n0;1,5\n1;2,5\n", Q, [VALUES]),
        (output, "n,q,t0\nSequence,Volt,0.5\n0,1.5,\n1,2.5,\n", Q, [VALUES]),
        (output, "t q\n0 1.5\nstep cut\n1 2.5\n", Q, [VALUES]),
        (output, "t q\n0 0.5\n1 1.5\nstep cut\n2 2.5\n", ROWS, [[0.5, *VALUES]]),
        (output, "n q\nB 1.5\n\nstep was cut\nA 2.5\n", Q, [VALUES]),
        (output, "t,q\n13.01.1970,1\n", T, [[12 * 86400]]),
        (output, "t,q\n13/01/1970,1\n", "column: t, time: '%d.%m.%Y'", [[12 * 86400]]),
        (output, "q = 1,5\n", "after: q", [1.5, 1]),
        (catalogue, "q;w\n1.500;1\n2.500;2\n", "by: q", [VALUES, [1500, 2500]]),
        (cases, "q;w\n1.500;1\n2.500;2\n", "", [VALUES, [1500, 2500]]),
        *[
            (reader, text, Q, results)
            for reader in (data, output)
            for text, results in [
                ("t,q,note\n0,1.5\n1,2.5\n", [VALUES]),
                ("% q\n10 1.5\n20 2.5\n", [VALUES]),
                ("# q vs t\n1.5 0 7\n2.5 1 8\n", [VALUES]),
                ("t,q\n,10\n0,1.5\n1,2.5\n", [VALUES, [10, *VALUES]]),
                ("t,h,q\n1,2,3\n5,7,1.5\n6,8,2.5\n", [VALUES, [3, *VALUES]]),
                ("t q\n9 10\n0 0.5\n1 1.5\n2 2.5\n", [[0.5, *VALUES], [10, 0.5, *VALUES]]),
            ]
        ],
        (output, "# t q h\n0 1.5 7\n# t q v\n1 2.5 8\n", "column: h", [[7, 8]]),
        (output, "t,a,q\n0,7 m,1.5\n1,not set,2.5\n", ROWS.replace("2", "3"), [VALUES]),
    ],
    ids=brief,
)
def test_each_key_that_a_message_spells_out(tmp_path, reader, text, keys, results):
    offered = re.findall(r"`(\w+: .*?)`", message(reader, tmp_path, text, keys))
    others = (re.sub(rf"\b{cure.split(':')[0]}: [^,]*,?", "", keys).strip(", ") for cure in offered)
    cured = [", ".join(filter(None, pair)) for pair in zip(others, offered, strict=True)]
    assert [reader(tmp_path, text, each) for each in cured] == results


@pytest.mark.parametrize(
    ("reader", "text", "keys", "advice", "cured_keys", "result"),
    [
        (data, "t,q\n0,1.5\n1,2.5\n", "", "give a `column`", Q, VALUES),
        (data, "0 1.5\n1 2.5\n", Q, "give a number, 1 to 2", "column: 2", VALUES),
        (data, "1,5\n2,5\n", "column: 1", "or give `decimal`", "column: 1, decimal: ','", VALUES),
        (data, "t,q\n01:00 1970-01-01,1\n", T, "give `time` a pattern", "column: t, time: '%H:%M %Y-%m-%d'", [3600]),
        (
            data,
            "t\n29.02.\n",
            "column: t, time: '%d.%m.'",
            "give `year`",
            "column: t, time: '%d.%m.', year: 1972",
            [68169600],
        ),
        (
            data,
            "t\n01.01.55\n",
            "column: t, time: '%d.%m.%y'",
            "give `year`",
            "column: t, time: '%d.%m.%y', year: 1955",
            [-473385600],
        ),
        (
            data,
            "t\n1970-01-01T01:00Z\n1970-01-01T04:00\n",
            T,
            "give `zone` for those without",
            f"{T}, zone: +02:00",
            HOURS,
        ),
        (
            data,
            "t\n2024-10-27 02:00\n",
            f"{T}, zone: Europe/Berlin",
            "as an offset",
            f"{T}, zone: +01:00",
            [1729990800],
        ),
        (data, "t\n25570\n", T, "leave out `time`, and write (t - 25569) * 86400", "column: t", [25570]),
        (output, "a 1 2\n", "field: null", "give a rule under `outputs`", "after: a, field: 2", 2),
        (output, "warning: 1.5\n", "field: null", "give `after`", "after: warning", 1.5),
        (output, "q\n1.5\n", "after: q", "give `line`", "after: q, line: 1", 1.5),
        (output, "q at top = 1.5\n", "after: q", "as in `after: [first, second]`", "after: [q, top]", 1.5),
        (output, "q1234.5\n", "after: q", "give `columns`", "after: q, columns: [2, 7]", 1234.5),
        (output, "q 1.5002.500\n", "after: q", "give `columns`", "after: q, columns: [3, 7]", 1.5),
        (
            output,
            "q\n 1.0 2.0 3.0\n     1.5 4.0\n",
            "after: q, line: 2, field: 2",
            "give `columns`",
            "after: q, line: 2, columns: [5, 8]",
            1.5,
        ),
        (
            output,
            "q\n 1.0 1.5\n 2.012.5\n",
            ROWS,
            "give `columns`",
            "after: q, line: 1, rows: all, columns: [5, 8]",
            [1.5, 12.5],
        ),
        (output, "q 12:30\n", "after: q", "read it with `regex`", r"regex: 'q (\d+):'", 12),
        (output, "q 1.5 E+02\n", "after: q", "read it with `regex`", r"regex: 'q (\S+)'", 1.5),
        (output, "q 1.5meg\n", "after: q", "read it with `regex`", r"regex: 'q (\S+)meg'", 1.5),
        (
            output,
            "q 1.5\nstep done\nq 2.5\n",
            "after: q, rows: 2",
            "give `occurrence: all` in place of `rows`",
            "after: q, occurrence: all",
            VALUES,
        ),
        (
            output,
            "t q\n0 1.5\n1 2.5\n2 3.5\n",
            f"{Q}, rows: 2",
            "give `rows: all` and take the slice [:2]",
            f"{Q}, rows: all",
            [*VALUES, 3.5],
        ),
        (
            output,
            "n q\nB 1.5\nstep cut\nA 2.5\n",
            "after: q, line: 1, rows: all",
            'give `ignore: ["step"]`',
            "after: q, line: 1, rows: all, ignore: [step]",
            VALUES,
        ),
        (
            output,
            "n q\nB 1.5\nstep cut\nA 2.5\n",
            "after: q, line: 1, rows: all",
            "give the number of `rows`",
            "after: q, line: 1, rows: 1",
            [1.5],
        ),
        (
            output,
            "q\n1.5\n2.5\nq\n3.5\n",
            "after: q, line: 1, rows: all",
            "give `occurrence`",
            "after: q, line: 1, rows: all, occurrence: 1",
            [*VALUES, 3.5],
        ),
        *[
            (output, "n q\nA 1.5\nSum 1.5\nB 2.5\n", keys, 'give `ignore: ["Sum"]`', f"{keys}, ignore: Sum", VALUES)
            for keys in (Q, "after: q, line: 1, rows: all")
        ],
        (output, "q(2) = 1.5\n", "after: q", "make that part of `after`", "after: q(2)", 1.5),
        (
            output,
            f"{'x ' * 40000}q = 1.5\n",
            "field: null",
            "too long to read from its start; give `after`",
            "after: q",
            1.5,
        ),
        (output, MOVED, ROWS, "give `columns`", "after: q, line: 1, rows: all, columns: [1, 3]", [0, 1]),
        (output, NAMED, "after: q, line: 1, rows: all", "with `regex`", r"regex: '(\d\S*)', occurrence: all", VALUES),
        (output, NAMED, "after: q, line: 1, rows: all", "the number of `rows`", "after: q, line: 1, rows: 1", [1.5]),
        (data, "n,q\nname,litres\nA,1.5\nB,2.5\n", Q, "if it is a heading give `skip: 1`", f"{Q}, skip: 1", VALUES),
        (data, "n,q\nlow,shut\nA,1.5\n", Q, "if a row, `skip: 0`", f"{Q}, skip: 0, missing: shut", [None, 1.5]),
        (data, "Channel,q\nLength,2\n\nt,q\n0,1.5\n1,2.5\n", Q, "give `header: 4`", f"{Q}, header: 4", VALUES),
        (data, "t\n01:00\n", "column: t, time: '%I:%M'", "%H is for one of 24", "column: t, time: '%H:%M'", [3600]),
        (cases, "case,q\n#A,1.5\n#B,2.5\n", "", "give `ignore: []`", "ignore: []", VALUES),
        (catalogue, "q,w\n1.5,1\n2.5,2\n", "", "needs `by`", "by: q", VALUES),
        (catalogue, "q,w\n1.5,1\n2.5,1\n", "by: w", "let `by` name a column", "by: q", VALUES),
        (
            catalogue,
            "n,w\nA,1\nB,2\nTotal,3\n",
            "by: n",
            "under `choices`",
            "by: n, choices: [A, Total]",
            ["A", "Total"],
        ),
        (catalogue, "n,w\n1,1\n2,2\n2a,3\n", "by: n", "under `choices`", "by: n, choices: ['1', 2a]", ["1", "2a"]),
        (catalogue, b"n,w\nA,1\n\x90,2\n", "by: n", "give its `encoding`", "by: n, encoding: cp850", ["A", "É"]),
    ],
    ids=brief,
)
def test_each_key_whose_value_the_user_must_choose(tmp_path, reader, text, keys, advice, cured_keys, result):
    assert advice in message(reader, tmp_path, text, keys)
    assert reader(tmp_path, text, cured_keys) == result


@pytest.mark.parametrize(
    ("reader", "text", "keys", "advice", "cured_text", "result"),
    [
        (data, "t,q\n0,1,5\n1,2,5\n", Q, "part the cells by semicolons", "t;q\n0;1,5\n1;2,5\n", VALUES),
        (data, "1,5\n2,5\n", "column: 1", "add a header", "q\n1,5\n2,5\n", VALUES),
        (data, "n,q\nA,1.5\nB,2.5\nMean,2\n", Q, "remove the row", "n,q\nA,1.5\nB,2.5\n", VALUES),
        (data, "n,q\nA,1.5\nMean,2.5\n", Q, "give it another label", "n,q\nA,1.5\nB,2.5\n", VALUES),
        (data, "n,q\nA,2.5\nB,3\nMax,1.5\n", Q, "if it is a summary, remove it", "n,q\nA,2.5\nB,3\n", [2.5, 3]),
        (data, "t,q\n0,1.5\n1,2.5\n,4\n", Q, "4: the row without a label counts", "t,q\n0,1.5\n1,2.5\n", VALUES),
        (data, "n,q\nA,1.5\nB\n", Q, "write NA there", "n,q\nA,1.5\nB,NA\n", [1.5, None]),
        (data, "t,q\nstart,0\n1,2\n2,3\n", Q, "write a number or NA there", "t,q\nNA,0\n1,2\n2,3\n", [0, 2, 3]),
        (
            data,
            "d,h\n1970-01-01,01:00\n,02:00\n",
            "column: [d, h], time: true",
            "3: has 02:00, but no d; write that in every row",
            "d,h\n1970-01-01,01:00\n1970-01-01,02:00\n",
            HOURS,
        ),
        (
            data,
            "t,z\n1970-01-01 06:30,IST\n",
            f"{T}, zone: {{column: z}}",
            "write its offset",
            "t,z\n1970-01-01 06:30,+05:30\n",
            [3600],
        ),
        (data, "q\n1.5\n\x002.5\n", Q, "save it as plain text", "q\n1.5\n2.5\n", VALUES),
        (data, b"\xff\xfeq\0\n\0\0\xd8", Q, "save it as UTF-8", "q\n1.5\n2.5\n", VALUES),
        (data, b"PK\x03\x04", Q, "save it as plain text", "q\n1.5\n2.5\n", VALUES),
        (data, "n,q\nA,1.5\nB\n", Q, "remove the line", "n,q\nA,1.5\n", [1.5]),
        (data, "T,F,q,h\n7,1.5,9\n8,2.5,9\n", Q, "put it in quotes", '"T,F",q,h\n7,1.5,9\n8,2.5,9\n', VALUES),
        (data, "% t q\n0 1.5 7\n1 2.5 8\n", Q, "and if not, remove it", "t q h\n0 1.5 7\n1 2.5 8\n", VALUES),
        (
            data,
            "q\n1.5\n\n   1\n\fq\n2.5\n",
            Q,
            "4: 1 counts as a row; if it is the number of a page, remove",
            "q\n1.5\n\n\fq\n2.5\n",
            VALUES,
        ),
        (output, "q\n1.5\n\f\n   2\n\n2.5\n", Q, "let the command filter it out", "q\n1.5\n\f\n\n2.5\n", VALUES),
        (
            output,
            "t q\n0 1.5\n0 1.5\n1 2.5\n",
            f"{Q}, rows: 2",
            "let the command filter them out",
            "t q\n0 1.5\n1 2.5\n",
            VALUES,
        ),
        (
            output,
            "n q\nB 1.5\n... cut\nA 2.5\n",
            "after: q, line: 1, rows: all",
            "let the command filter such lines out",
            "n q\nB 1.5\nA 2.5\n",
            VALUES,
        ),
        (catalogue, b"n,w\nA,1\n\x90,2\n", "by: n", "save the table as UTF-8", "n,w\nA,1\nÉ,2\n", ["A", "É"]),
        (catalogue, "q,w\n1.5,1\n2.5,2\n2.5,2\n", "by: q", "remove one of the rows", "q,w\n1.5,1\n2.5,2\n", VALUES),
        (catalogue, "n,w\nA,1\nB,2\nTotal,3\n", "by: n", "remove the row", "n,w\nA,1\nB,2\n", ["A", "B"]),
        (
            catalogue,
            "q unit cost\n1.5 1\n2.5 2\n",
            "by: q",
            "part the cells by commas",
            "q,unit cost\n1.5,1\n2.5,2\n",
            VALUES,
        ),
        (catalogue, "q,q\n1.5,1\n2.5,2\n", "by: q", "a name of its own", "q,w\n1.5,1\n2.5,2\n", VALUES),
        (
            cases,
            "case,q,note\nA,1.5,dry, warm\nB,2.5,\n",
            "",
            "needs quotes",
            'case,q,note\nA,1.5,"dry, warm"\nB,2.5,\n',
            VALUES,
        ),
        (cases, "case,q [m]\nA,1.5\nB,2.5\n", "", "without a unit", "case,q\nA,1.5\nB,2.5\n", VALUES),
        (cases, "case,q\nA,1.5\nB,2.5\nTotal,4\n", "", "remove it", "case,q\nA,1.5\nB,2.5\n", VALUES),
    ],
    ids=brief,
)
def test_each_change_to_the_file(tmp_path, reader, text, keys, advice, cured_text, result):
    assert advice in message(reader, tmp_path, text, keys)
    assert reader(tmp_path, cured_text, keys) == result


def test_a_workbook_with_several_sheets(tmp_path):
    book = openpyxl.Workbook()
    for sheet, value in zip((book.active, book.create_sheet("June")), VALUES, strict=True):
        sheet.append(["q"])
        sheet.append([value])
    book.save(tmp_path / "t.xlsx")
    study = MINIMAL + "data: {m: {file: t.xlsx, column: q, %s}}"
    with pytest.raises(StudyError, match="has the sheets Sheet, June; give `sheet`"):
        load(tmp_path, study % "")
    assert load(tmp_path, study % "sheet: June").goal.data["m"].tolist() == [2.5]
    book.active["A2"] = "is the flow"
    book.save(tmp_path / "t.xlsx")
    assert load(tmp_path, study % "").goal.data["m"].tolist() == [2.5]


@pytest.mark.parametrize("name", ["t.xlsx", "t.csv"])
def test_a_damaged_workbook_is_saved_again_or_as_csv(tmp_path, name):
    study = MINIMAL + "data: {m: {file: %s, column: q}}"
    assert "save it again, or as CSV" in refusal(tmp_path, study % "t.xlsx", {"t.xlsx": b"PK\x03\x04"})
    book = openpyxl.Workbook()
    book.active.append(["q"])
    book.active.append([1.5])
    book.save(tmp_path / "t.xlsx")
    assert load(tmp_path, study % name, {"t.csv": "q\n1.5\n"}).goal.data["m"].tolist() == [1.5]


@pytest.mark.parametrize(
    ("keys", "advice", "cured_keys"),
    [
        ("cases: {a: {k: 1}, b: {}}", "give it in every case", "cases: {a: {k: 1}, b: {k: 2}}"),
        ("cases: [a, b]\nreplicates: 501", "let one simulation do several", "cases: [a, b]\nreplicates: 167"),
        ("cases: [a, b]\ndata: {m: [1, 2, -9999]}", "write NaN in its place", "cases: [a, b]\ndata: {m: [1, 2, NaN]}"),
        (
            "cases: лето.csv".encode("cp1251"),
            "save the study as UTF-8",
            "cases: лето.csv",
        ),
    ],
    ids=brief,
)
def test_each_change_to_the_study(tmp_path, keys, advice, cured_keys):
    def study_with(keys):
        head = MINIMAL.replace("{{ x }}", "{{ x }} {{ case }} {{ seed }}") + "minimize: sum(cases(value))\n"
        study = load(
            tmp_path,
            head.encode() + (keys if isinstance(keys, bytes) else keys.encode()),
            {"лето.csv": "case,k\na,1\nb,2\n"},
        )
        if study.warnings:
            raise StudyError("\n".join(study.warnings))
        return study

    with pytest.raises(StudyError, match=advice):
        study_with(keys)
    assert [case.name for case in study_with(cured_keys).cases.members] == ["a", "b"]


@pytest.mark.parametrize(
    ("study", "text", "advice", "cured_study", "cured_text"),
    [
        (MINIMAL, "2 4\n3 9\n", "add a line that names the columns", MINIMAL, "x value\n2 4\n3 9\n"),
        (TWO_CASES, "x,value\n2,4\n2,9\n", "add one that names", TWO_CASES, "x,case,value\n2,a,4\n2,b,9\n"),
        (LIKE_CASES, "x,k,value\n2,1,4\n3,1,9\n", "add a column `case`", LIKE_CASES, "x,case,value\n2,a,4\n3,a,9\n"),
        (
            FIDELITIES,
            "x,value\n2,4\n3,9\n",
            "add one that names each row's: a, b",
            FIDELITIES,
            "x,fidelity,value\n2,a,4\n3,b,9\n",
        ),
        (MINIMAL, "x,value,status\n2,4,old\n3,9,ok\n", "rename it", MINIMAL, "x,value,age\n2,4,old\n3,9,ok\n"),
        (
            f"parameters: {{x: {{choices: [a, b]}}}}\n{SIMULATOR}",
            "x,value\nzinc,4\nb,9\n",
            "add it to them",
            f"parameters: {{x: {{choices: [a, b, zinc]}}}}\n{SIMULATOR}",
            "x,value\nzinc,4\nb,9\n",
        ),
    ],
    ids=brief,
)
def test_the_cures_of_an_import(tmp_path, study, text, advice, cured_study, cured_text):
    first = call("import", load(tmp_path / "a", study, {"t.txt": text}).path, tmp_path / "a/t.txt")
    assert advice in first.out + first.err
    second = call("import", load(tmp_path / "b", cured_study, {"t.txt": cured_text}).path, tmp_path / "b/t.txt")
    assert second.code == 0
    assert len(StoreReader(tmp_path / "b/study.rsdist").contents.runs) == 2


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("n q\nA 1.5\nB 2.5\nTotal 4\n", "[:-1]"),
        ("n q\nA 1.5\nB 2.5\nMin 1.5\nMax 2.5\n", "[:-2]"),
        ("n,q\n1,1.5\n2,2.5\n,4\n", "[:-1]"),
        ("n q\n1 1.5\n2 2.5\n3 9\n", "[:2]"),
    ],
)
def test_a_slice_leaves_out_the_rows_in_doubt(tmp_path, text, advice):
    assert advice in message(output, tmp_path, text, Q if "-" in advice else f"{Q}, rows: 2")
    outputs = read(tmp_path, text, Q).outputs
    study = load(tmp_path, f"{MINIMAL}outputs: {{v: {{{Q}}}}}\nminimize: sum(v{advice})")
    assert study.problem.judge({"x": 1}, outputs).objective == sum(VALUES)


def offered(reader, folder, text, keys):
    """The one cure that the message spells out."""
    (cure,) = re.findall(r"`(\w+: .*)`", message(reader, folder, text, keys))
    return cure


def ac_analysis(rows):
    """As ngspice prints it, with 55 rows on a page."""
    heading = f"Index   frequency       v(out)                          \n{'-' * 80}\n"
    lines = [f"{i}\t{i + 1:e}\t{i + 0.5:e},\t{-i - 0.25:.5e}\t\n" for i in range(rows)]
    pages = f"\f\n{heading}".join("".join(lines[i : i + 55]) for i in range(0, rows, 55))
    statistics = "Total analysis time (seconds) = 0\n\n" + "Total DRAM available = 24102.723 MB.\n" * 9
    return f"No. of Data Rows : {rows}\n      AC Analysis\n{'-' * 80}\n{heading}{pages}\n\n{statistics}"


@pytest.mark.parametrize("rows", [1, 5, 120])
@pytest.mark.parametrize("label", ["", "after: AC Analysis, "])
def test_the_parts_of_a_complex_number_are_read_by_number(tmp_path, rows, label):
    text = ac_analysis(rows)
    cure = offered(output, tmp_path, text, f"{label}column: v(out)")
    real, imaginary = (output(tmp_path, f"Note\n{text}", f"{label}{cure}, column: {number}") for number in (3, 4))
    assert real == [i + 0.5 for i in range(rows)]
    assert imaginary == [-i - 0.25 for i in range(rows)]


@pytest.mark.parametrize("reader", [data, output])
@pytest.mark.parametrize("header", ["t z q", "# t z q"])
@pytest.mark.parametrize("comma", ["", ","])
def test_a_name_over_two_cells_between_blanks(tmp_path, reader, header, comma):
    text = f"{header}\n0 1.5{comma} 3.5 7\n1 2.5{comma} 4.5 8\n"
    cure = offered(reader, tmp_path, text, "column: z")
    assert [reader(tmp_path, text, f"{cure}, column: {number}") for number in (2, 3)] == [VALUES, [3.5, 4.5]]


@pytest.mark.parametrize(
    "text",
    [
        "t,z\n0,1.5,3.5\n1,2.5,4.5\n",
        "t\tz\n0\t1.5,\t3.5\n1\t2.5,\t4.5\n",
        "t z\n0 (1.5,3.5)\n1 (2.5,4.5)\n",
        "t  z\n0  1.5, 3.5\n1  2.5, 4.5\n",
    ],
)
def test_other_pairs_in_an_output_are_read_by_field(tmp_path, text):
    assert "give `after`, `line` and `field` in place of `column`" in message(output, tmp_path, text, "column: z")
    assert output(tmp_path, text, "after: z, line: 1, rows: all, field: 2") == VALUES


def test_a_header_is_no_label_if_a_later_line_has_its_words_too(tmp_path):
    text = "t z\n0 1.5 3.5\n1 2.5 4.5\n\nend of t z\n"
    assert output(tmp_path, text, f"{offered(output, tmp_path, text, 'column: z')}, column: 2") == VALUES


def test_each_cell_of_a_pair_gets_a_heading(tmp_path):
    assert "give each a heading" in message(data, tmp_path, "t;z\n5;1.5;3.5\n6;2.5;4.5\n", "column: z")
    assert data(tmp_path, "t;z;im\n5;1.5;3.5\n6;2.5;4.5\n", "column: z") == VALUES


@pytest.mark.parametrize("reader", [data, output])
def test_an_exponent_without_its_letter_among_others(tmp_path, reader):
    text = "t q\n0 0.12345-101\n1 0.12345E-99\n2 -0.50000-201\n"
    assert reader(tmp_path, text, Q) == [0.12345e-101, 0.12345e-99, -0.5e-201]


@pytest.mark.parametrize("other", ["0.25", "2.50E-01"])
def test_an_exponent_without_its_letter_may_be_a_range(tmp_path, other):
    text = f"t,q\n0,0.5-100\n1,{other}\n"
    failure = message(data, tmp_path, text, Q)
    assert "t.txt:2: '0.5-100' is not a number" in failure and "write 0.5E-100" in failure
    assert data(tmp_path, text.replace("0.5-100", "0.5E-100"), Q) == [0.5e-100, 0.25]


@pytest.mark.parametrize("reader", [data, output])
def test_an_oscilloscope_has_its_settings_beside_the_units(tmp_path, reader):
    text = "X,CH1,Start,Increment,\nSequence,VOLT,-6.0e-03,1.0e-05\n0,1.5e+00,\n1,2.5e+00,\n"
    assert reader(tmp_path, text, f"column: CH1, {offered(reader, tmp_path, text, 'column: CH1')}") == VALUES


LEAST_SQUARES = """\
   Iteration     Total nfev        Cost      Cost reduction    Step norm     Optimality
       0              1         2.0054e+02                                    8.01e+02
       1              2         5.0045e+01      1.50e+02       2.24e+00       2.00e+02
       2              3         4.5000e-02      5.00e+01       1.00e+00       4.44e-14
`gtol` termination condition is satisfied.
Function evaluations 3, initial cost 2.0054e+02, final cost 4.5000e-02, first-order optimality 4.44e-14.
"""


def test_a_first_row_with_blank_fields_is_left_out(tmp_path):
    keys = f"column: Cost, {offered(output, tmp_path, LEAST_SQUARES, 'column: Cost')}"
    assert output(tmp_path, LEAST_SQUARES, keys) == [50.045, 0.045]
    assert keys.endswith(offered(data, tmp_path, LEAST_SQUARES, "column: Cost"))
    first_footer = offered(data, tmp_path, LEAST_SQUARES, keys)
    both_footers = offered(data, tmp_path, LEAST_SQUARES, f"{keys}, {first_footer}")
    assert data(tmp_path, LEAST_SQUARES, f"{keys}, {both_footers}") == [50.045, 0.045]


def test_blank_fields_are_filled(tmp_path):
    text = LEAST_SQUARES.partition("`")[0]
    assert "t.txt:2: has 4 cells" in (failure := message(data, tmp_path, text, "column: Cost"))
    assert "write NA in them" in failure
    filled = text.replace(f"e+02{' ' * 36}", f"e+02{'NA':>14}{'NA':>15}{' ' * 7}")
    assert data(tmp_path, filled, "column: Step norm") == [None, 2.24, 1]
