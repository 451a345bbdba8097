"""Made-up files in the shapes that users have. Each gives its right values, or a cure that does."""

import re
import shutil
from datetime import UTC, datetime

import numpy as np
import pytest

from rsdist.errors import StudyError
from rsdist.study import load_study
from tests.commands import call
from tests.studies import MINIMAL, ROOT, load, read, refusal, simulate

STUDIES = ROOT / "tests/small_studies"
S21 = [-1.10566, -1.45048, -1.97053, -2.6076, -3.30954, -4.03721]


def copy_of(name, folder, *changes, file="study.yaml"):
    """The study, with each pair of `changes` replaced in its text."""
    shutil.copytree(STUDIES / name, folder, dirs_exist_ok=True)
    text = (folder / file).read_text(encoding="utf-8")
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    (folder / file).write_text(text, encoding="utf-8")
    return load_study(folder / file)


def cure_in(message):
    return re.search(r"give `(.*?)`", str(message))[1]


def misfit_at(study, folder, **point):
    outcome = simulate(study, folder / "run", **point)
    assert (outcome.failure, outcome.warnings, study.warnings) == (None, (), ())
    return float(np.abs(study.problem.judge(point, outcome.outputs).values).max())


def measured(folder, file, keys):
    study = load(folder, f"{MINIMAL}data: {{m: {{file: {file.name}, {keys}}}}}", {file.name: file.read_bytes()})
    assert study.warnings == ()
    return study.goal.data["m"].tolist()


@pytest.mark.parametrize("file", ["logger.csv", "whole.csv"])
def test_a_heading_that_is_a_hash_sign(tmp_path, file):
    study = copy_of("hash-column", tmp_path, "logger.csv", file)
    assert study.goal.data["obs"][:3].tolist() == [90, 76.73, 66.39]
    assert misfit_at(study, tmp_path, start=90.0, tau=4.0) < 0.006


@pytest.mark.parametrize("more", ["", ' "TOT Pkg"'])
def test_a_heading_with_a_blank_beside_a_column_without_one(tmp_path, more):
    study = copy_of("heading-with-blank", tmp_path, "{{ erosion }}", "{{ erosion }}" + more)
    assert misfit_at(study, tmp_path, runoff=0.4, erosion=2.0) < 0.001


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("FLOW_OUTcms", [1, 2, 1.2, 2.2]),
        ("MON", [1, 1, 2, 2]),
        ("SED_OUTtons", [4, 4.1, 4.2, 4.3]),
        ("SEDCONCmg/kg", [70, 71, 72, 73]),
    ],
)
def test_headings_that_touch(tmp_path, name, values):
    file = STUDIES / "heading-with-blank/touching-names.rch"
    assert read(tmp_path, file.read_bytes(), f"column: {name}").outputs == {"v": values}
    assert measured(tmp_path, file, f"column: {name}") == values


def test_names_that_start_with_a_hash_sign(tmp_path):
    cases = copy_of("hash-case-names", tmp_path).cases.members
    assert {case.name: case.values["load"] for case in cases} == {"#1 idle": 10, "#2 storm": 90, "cruise": 20}


@pytest.mark.parametrize("keys", ["after: freq, line: 1, rows: all, field: 4", "column: dbS21"])
@pytest.mark.parametrize("more", ["", ', ignore: ["!"]'])
@pytest.mark.parametrize("kind", ["hfss", "plain", "noise"])
def test_touchstone_as_an_output(tmp_path, keys, more, kind):
    study = copy_of("touchstone", tmp_path, "after: freq, line: 1, rows: all, field: 4", keys + more, "hfss", kind)
    outcome = simulate(study, tmp_path / "run", R=12.0, L=3e-9)
    assert (outcome.failure, outcome.outputs, outcome.warnings) == (None, {"s21": S21}, ())


@pytest.mark.parametrize(
    ("file", "column"),
    [("plain.s2p", 4), ("plain.s2p", "dbS21"), ("noise.s2p", 4), ("noise.s2p", "dbS21"), ("four.s4p", 4)],
)
def test_touchstone_as_data(tmp_path, file, column):
    assert measured(tmp_path, STUDIES / "touchstone" / file, f"column: {column}") == S21


@pytest.mark.parametrize(("mark", "load"), [(",", 1250), (".", 1.25)])
def test_a_point_among_semicolons_may_mark_thousands(tmp_path, mark, load):
    with pytest.raises(
        StudyError, match=r"cases\.csv:3: load: 1\.250 may have a decimal mark or a thousands"
    ) as caught:
        copy_of("semicolon-thousands", tmp_path)
    assert f'`decimal: "{mark}"`' in str(caught.value) and "cases: {file: cases.csv, " in str(caught.value)
    cured = copy_of("semicolon-thousands", tmp_path, "cases.csv", f'{{file: cases.csv, decimal: "{mark}"}}')
    assert [case.values["load"] for case in cured.cases.members] == [800, load]


def test_only_the_columns_of_cases_that_are_used_need_values(tmp_path):
    study = copy_of("cases-notes-column", tmp_path)
    assert [case.values for case in study.cases.members] == [{"load": 10}, {"load": 90}]
    text = study.path.read_text().replace("load / area }}'", "area }}', templates: [deck]")
    table = "CASE,MESH,Altitude (m),notes,E\nidle,a.msh,1,,3\nstorm,b.msh,2,x,4\n"
    study = load(tmp_path, text + "define: {k: e}", {"cases.csv": table, "deck": "{{ mesh }}"})
    assert [case.values for case in study.cases.members] == [{"mesh": "a.msh", "E": 3}, {"mesh": "b.msh", "E": 4}]
    assert "cases.csv:2: notes: needs a number" in refusal(tmp_path, text, {"deck": "{{ notes }}"})


def test_a_word_for_a_summary_may_be_a_property_of_a_choice(tmp_path):
    study = copy_of("catalogue-std", tmp_path)
    assert study.parameters[0].values == ("light", "normal", "heavy", "thickest")
    grades = {"pipes.csv": "name,wall\npoor,1\naverage,2\ngood,3\n"}
    assert load(tmp_path, study.path.read_text(), grades).parameters[0].values == ("poor", "average", "good")
    for rows in ("1,a,1\n2,b,3\n,Mean,2\n", "a,,1\nb,,3\nAverage,,2\n", "a,,1\nb,,3\nTotal,,4\nc,,9\n"):
        files = {"pipes.csv": f"name,note,wall\n{rows}"}
        assert "pipes.csv:4: " in refusal(tmp_path, study.path.read_text(), files)


def test_midnight_as_a_bare_date(tmp_path):
    midnight = datetime(2024, 6, 14, tzinfo=UTC).timestamp()
    expected = [midnight - 3600, midnight, midnight + 3600]
    assert copy_of("bare-midnight", tmp_path).goal.data["t"].tolist() == expected
    printed = (tmp_path / "midnight.csv").read_text()
    assert read(tmp_path, printed, "column: timestamp, time: '%m/%d/%Y %H:%M'").outputs == {"v": expected}


def test_vectors_in_brackets(tmp_path):
    force, forces = ((STUDIES / "bracketed-columns" / name).read_bytes() for name in ("force.dat", "forces.dat"))
    assert simulate(copy_of("bracketed-columns", tmp_path), tmp_path / "run").outputs == {"drag": [1.51, 1.62]}
    assert read(tmp_path, force, "column: viscous_z").outputs == {"v": [6.1e-5, 6.2e-5]}
    failure = read(tmp_path, forces, "column: viscous").failure
    assert 'line 4: "viscous" cannot be matched to a column' in failure and "the column's number" in failure
    assert read(tmp_path, forces, f"{cure_in(failure)}, column: 5").outputs == {"v": [0.41, 0.42]}


@pytest.mark.parametrize("keys", ["column: Density", "after: Step, line: 1, rows: all, field: 5"])
def test_a_warning_between_the_rows(tmp_path, keys):
    log = (STUDIES / "warning-in-table/md.log").read_bytes()
    failure = read(tmp_path, log, keys).failure
    assert "line 6: interrupts the table" in failure
    cured = read(tmp_path, log, f"{keys}, {cure_in(failure)}")
    assert (cured.outputs, cured.warnings) == ({"v": [0.9, 0.94, 0.97, 0.99, 0.996, 0.997]}, ())


def test_the_date_and_the_time_in_two_columns(tmp_path):
    (warning,) = copy_of("date-and-time-columns", tmp_path).warnings
    assert "well.csv:3: the time in t_obs repeats the one before" in warning
    for index, keys in enumerate([f"{cure_in(warning)}, time: true", 'column: Date, time: "%Y-%m-%d,%H:%M:%S"']):
        cured = copy_of("date-and-time-columns", tmp_path / str(index), "column: Date, time: true", keys)
        assert misfit_at(cured, tmp_path / str(index), drop=3.0, tau=20.0) < 1e-9


def test_a_gauge_whose_rows_name_their_zones(tmp_path):
    with pytest.raises(StudyError, match=r"gauge\.rdb:12: '2023-11-05 01:00' is skipped or repeated") as caught:
        copy_of("rdb-gauge", tmp_path)
    cured = copy_of("rdb-gauge", tmp_path, "zone: America/New_York", cure_in(caught.value))
    first = datetime(2023, 11, 5, 3, tzinfo=UTC).timestamp()
    assert cured.goal.data["t_obs"].tolist() == [first + 1800 * index for index in range(20)]
    assert misfit_at(cured, tmp_path, peak=500.0, k=6.0) < 0.06
    (warning,) = copy_of("rdb-gauge", tmp_path, ", zone: America/New_York", "").warnings
    assert "gauge.rdb:14: the time in t_obs steps back" in warning and cure_in(warning) == cure_in(caught.value)


@pytest.mark.parametrize(
    ("file", "year"), [("study.yaml", 2023), ("wrap.yaml", 2022), ("wrap.yaml", None), ("leap.yaml", 2024)]
)
def test_stamps_without_a_year(tmp_path, file, year):
    if file != "wrap.yaml":
        assert "give `year`" in call("check", copy_of("stamps-without-year", tmp_path, file=file).path).err
    study = copy_of("stamps-without-year", tmp_path, '%S"}', f'%S", year: {year or ""}}}', file=file)
    assert misfit_at(study, tmp_path, ua=120.0, base=800.0) < 1e-4


def test_a_column_that_is_filled_only_at_the_end_of_each_month(tmp_path):
    failure = simulate(copy_of("stamps-without-year", tmp_path, file="month.yaml"), tmp_path / "a").failure
    cured = copy_of("stamps-without-year", tmp_path, '(Monthly)"', f'(Monthly)", {cure_in(failure)}', file="month.yaml")
    assert simulate(cured, tmp_path / "b").outputs["gas"] == pytest.approx([8.824379e8, 7.296982e8])
