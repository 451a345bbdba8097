"""Rows and numbers in users' tables that are no measurements."""

import random
import statistics

import pytest

from rsdist.tables.cells import missing_codes
from rsdist.tables.reader import read_table
from tests.studies import MINIMAL, load, refusal

STUDY = MINIMAL + "data: {m: {file: d.csv, column: amps}}\nleast_squares: [value - m]\n"
LABELS = {
    sum: ["Total", "SUM", "Grand total:", "Summe", "Somme", "合計", "Итого", "Total current"],
    statistics.fmean: ["Mean", "average", "Avg.", "Mittelwert", "Moyenne", "Média", "平均", "Mean (n=4)", "mean value"],
    statistics.stdev: ["Std", "Std. Dev.", "SD", "Écart-type", "Standardabweichung", "std_dev"],
    statistics.median: ["Median"],
    min: ["min", "Minimum", "Mínimo"],
    max: ["MAX", "Max."],
    len: ["count"],
}


def summaries(folder, content):
    (folder / "t.csv").write_text(content, encoding="utf-8")
    return read_table(folder / "t.csv", ["amps"]).summaries.certain


def test_each_summary_row_is_refused_by_its_line(tmp_path):
    rows = "sample,amps\na,1.0\nb,2.0\nc,3.0\n"
    message = refusal(tmp_path, STUDY, {"d.csv": rows + "Mean,2.0\nStd,1.0\n"})
    assert "d.csv:5: Mean is not a measurement" in message and "d.csv:6: Std is not" in message
    study = load(tmp_path, STUDY, {"d.csv": rows})
    assert (study.goal.data["m"].tolist(), study.warnings) == ([1, 2, 3], ())


@pytest.mark.parametrize(("formula", "label"), [(key, label) for key, labels in LABELS.items() for label in labels])
def test_a_summary_is_found_in_any_row_and_column(tmp_path, formula, label):
    rng = random.Random(label)
    for _ in range(10):
        values = [round(rng.uniform(-5, 20), 3) for _ in range(4)]
        names = rng.choice(["abcd", "1234", "aabb", [""] * 4])
        rows = [[name, f"{value:.3f}", "x"] for name, value in zip(names, values, strict=True)]
        rows.insert(at := rng.randint(0, 4), [label, f"{formula(values):.3f}", ""])
        order = rng.sample(range(3), 3)
        content = "".join(",".join(row[j] for j in order) + "\n" for row in [["name", "amps", "note"], *rows])
        assert summaries(tmp_path, content) == {at + 2: label}, content


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        ("site,amps\nA,1\nA,3\nMean,2\nB,5\nB,9\nMean,7\n", [4, 7]),
        ("s,amps\na,1\nb,2\nMin,0\nMean,9\nMax,7\n", [4, 5, 6]),
        ("t,amps\n0,1\n1,2\nmax,9\n", [4]),
        ("s,amps\na,1\nb,2\nc,3\ncount,3\nmean,2\nstd,1\nmin,1\nmax,3\n", [5, 6, 7, 8, 9]),
        ("who,amps\nAnna,1\nMax,2\nMin,3\nTom,4\n", []),
        ("case,amps\nmin,1\nnominal,2\nmax,3\n", []),
        ("state,amps\nND,1\nSD,5\nSE,2\nNY,4\n", []),
        ("s,amps\nMeander,1\nSummit,2\nStd1,3\nTotal Creek,9\nMaxwell,5\nsummer,6\nmean sea level,1\n", []),
        ("t,amps\n0,1\n10 min,2\n20,2\n", []),
        ("day,amps,grade\n1,1,good\n2,7,average\n3,2,good\n4,3,poor\n", []),
        ("kind,amps\nmean,1\nmean,2\n", []),
        ("season,amps\nwin,1\nsum,9\nwin,2\nsum,8\n", []),
    ],
)
def test_summaries_are_told_from_ordinary_labels(tmp_path, content, lines):
    assert list(summaries(tmp_path, content)) == lines


def test_a_max_that_is_not_the_largest_counts_with_a_warning(tmp_path):
    study = load(tmp_path, STUDY, {"d.csv": "s,amps\na,1\nb,2\nmax,5\n"})
    (warning,) = study.warnings
    assert "d.csv:4: the row max counts as a measurement" in warning


@pytest.mark.parametrize("code", [-9999, -999, -99.99, -999.25, 9999, 999.9, 1e30, -1e30, 9.96921e36, -32768])
def test_a_code_that_stands_apart_is_found(code):
    assert missing_codes([2.0, code, -1.4, 0.7, code]) == [code]


@pytest.mark.parametrize(
    "values",
    [[998, 999, 1002], [1013.2, 999.9, 1012.8], [-120, -99, -80], [1e18, 1e19, 1e20], [1e22, 3e25], [99], [1, 2, 5000]],
)
def test_ordinary_values_are_no_codes(values):
    assert missing_codes(values) == []


def test_a_code_gets_a_warning_with_its_lines_and_a_cure_that_works(tmp_path):
    files = {"d.csv": "day,amps\n0,50000\n1,-999\n2,3\n3,-999.0\n"}
    (warning,) = load(tmp_path, STUDY, files).warnings
    assert "d.csv:3: -999 in m looks like a code for a missing value (also on line 5)" in warning
    cured = load(tmp_path, STUDY.replace("column: amps", f"column: amps, {warning.split('`')[1]}"), files)
    assert cured.problem.judge({"x": 1}, {"value": 1}).values.tolist() == [-49999, -2]
    assert cured.warnings == ()
    (inline,) = load(tmp_path, MINIMAL + "data: {m: [1, 2, -9999]}\n").warnings
    assert "study.yaml:3: -9999 in m" in inline
