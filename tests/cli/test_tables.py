import csv
import random
import struct
from dataclasses import replace

import numpy as np
import pytest

from rsdist.api.study import add_imported
from rsdist.controller.resume import open_store
from rsdist.controller.view import view_study
from rsdist.simulator.outcome import Outcome
from rsdist.tables.run_status import ImportedRun
from tests.commands import call, search, study_of
from tests.studies import load

PARAMETERS = {"x": "start: 0, min: -5, max: 5", "y": "start: 0, min: -5, max: 5", "T": "fixed: 20"}
CLEAN = {(1.5, 2.0, 20.0): 0.25, (-1.0, 0.125, 20.0): 3e-7}


@pytest.fixture
def study(tmp_path):
    return study_of(tmp_path, PARAMETERS, "minimize: f", "{f: {after: f}, spare: {after: spare}}")


def bring(study, content, *options):
    (file := study.path.with_name("runs.csv")).write_bytes(content.encode() if isinstance(content, str) else content)
    return call("import", study.path, file, *options)


def stored(study):
    runs = view_study(study).store.contents.runs.values()
    return {tuple(run.parameters.values()): run.outcome.failure or run.outcome.outputs["f"] for run in runs}


def test_every_kind_of_row_is_accounted_for(study):
    rows = ["x,y,f,note", "1,1,2,", "1,1,2,again", "1,1,3,", "2,2,NaN,", "3,,1,", "3,3,,", "9,0,-1,", "4,4,1.2.3,"]
    result = bring(study, "\n".join([*rows, "1,2,3,4,5", "2,2,8,mended"]))
    assert result.code == 0
    assert result.out.split("\n", 1)[1].splitlines() == [
        "  2 new: stored",
        "  1 failed: stored, and the search steers round them",
        "      line 5: f is NaN",
        "  1 out of bounds: stored, but never the best",
        "      line 8: x = 9.0 is above its max of 5",
        "  2 duplicate: skipped",
        "      line 4: the same point as line 2, whose f differs and is kept",
        "      line 3: the same point as line 2",
        "  2 incomplete: skipped",
        "      line 6: no value for y",
        "      line 7: no value for f",
        "  2 unreadable: skipped",
        "      line 9: f: '1.2.3' is not a number",
        "      line 10: has 5 cells, and the table has 4 columns; with decimal commas, part the cells by semicolons; "
        "text with a comma needs quotes",
        "Without a column, so taken from the study: T = 20",
        "Columns that were not used: note",
    ]
    status = view_study(study).status
    assert "Imported 4 of 10 rows" in result.out
    assert (status.evaluations, status.failed, status.best.objective) == (4, 1, 2)
    assert "Imported 0 of 10 rows" in call("import", study.path, study.path.with_name("runs.csv")).out


def test_imported_runs_are_never_simulated_again(study):
    bring(study, "x,y,f\n0,0,5\n1,0,4\n0,1,2\n")
    points = []
    view = search(study, lambda x, y, T: points.append((x, y)) or {"f": (x - 1) ** 2 + (y - 2) ** 2})
    assert not {(0, 0), (1, 0), (0, 1)} & set(points)
    assert (view.status.reused, view.status.best.objective) == (3, pytest.approx(0, abs=1e-4))


@pytest.mark.parametrize(
    "content",
    [
        "x;y;f\r\n1,5;2;0,25\r\n;;\r\n-1;0,125;3E-07\r\n".encode("utf-16"),
        "Résultats d'essai\n\nF\tX\tY\n.25\t1.5\t2\n3d-7\t-1\t0.125\n".encode("cp1252"),
        "x,y,f\n\uff11\uff0e\uff15,\uff12,0.25\n\u22121,0.125,3e-7\n",
        "# x y f\n 1.5  2     0.25\n-1    0.125 3e-7\n",
        "\ufeff,x,y,T,f\n0,1.5,2,20,0.25\n1,-1,0.125,20,3e-7\nTotal,0.5,2.125,40,0.25\n",
    ],
)
def test_tables_as_people_save_them(study, content):
    assert bring(study, content).code == 0
    assert stored(study) == CLEAN


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [("failed", "FALSE", "TRUE"), ("Failure", "", "no mesh"), ("status", "ok", "crashed"), ("exit_code", "0", "139")],
)
def test_a_made_up_value_in_a_failed_row_is_no_result(study, column, good, bad):
    bring(study, f"x,y,f,{column}\n1,1,5,{good}\n2,2,0,{bad}\n")
    status = view_study(study).status
    assert (status.evaluations, status.failed, status.best.objective) == (2, 1, 5)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x,f\n1,2\n", "has no column for y; its columns are x, f"),
        ("1;2;3\n", "has no header"),
        ("x,y,f,f\n1,2,3,4\n", "both named f"),
        ("x,y,f\n1,2,\n", "no row can be imported"),
        ("x,y,f,status\n1,2,3,7\n", "neither ok nor failed"),
        ("x,y,f,failure\n1,2,3,450.5\n", "neither a reason nor 0 or 1"),
        ("x\ty\tf\n1\t1\t7\n1\t2\t1,234\n", "runs.csv:3: f: 1,234 may have a decimal mark"),
    ],
)
def test_a_table_in_doubt_is_refused_and_nothing_is_stored(study, content, cause):
    result = bring(study, content)
    assert (result.code, study.store.exists()) == (2, False)
    assert cause in result.err


def test_decimal_settles_the_doubt_and_a_dry_run_stores_nothing(study):
    table = "x\ty\tf\n1\t2\t1,234\n"
    assert "Would import 1 of 1" in bring(study, table, "--decimal", ",", "--dry-run").out
    assert not study.store.exists()
    bring(study, table, "--decimal", ",")
    assert stored(study) == {(1, 2, 20): 1.234}


def test_one_column_does_not_serve_two_names_that_differ_in_case(tmp_path):
    study = study_of(tmp_path, {"t": "start: 1", "T": "start: 1"}, "minimize: f")
    assert "has no column for T" in bring(study, "t,f\n1,2\n").err


def test_vectors(tmp_path):
    study = study_of(tmp_path, {"x": "start: 1"}, "least_squares: [v]", "{v: {after: v, line: 1, rows: 2}}")
    assert "no column v[1]" in bring(study, "x,v[0]\n1,2\n").err
    assert "v[2] too many" in bring(study, "x,v[0],v[1],v[2]\n1,2,3,4\n").err
    assert "needs 2 entries" in bring(study, "x,v\n1,2\n").err
    assert "line 3: no value for V[2]" in bring(study, "x,V[2],V[1]\n1,3,2\n2,,5\n").out
    assert view_study(study).status.best.outputs == {"v": [2, 3]}


def test_a_table_that_spends_the_budget_says_so(tmp_path):
    study = study_of(tmp_path, {"x": "start: 1"}, "minimize: f\nstop: {max_evals: 2}")
    result = bring(study, "x,f\n" + "1,2\n" * 14 + "2,3\n")
    assert "max_evals is 2" in result.err and "and lines 13-15" in result.out


REASONS = [
    "=1+1",
    "+x",
    "-x",
    "@x",
    " x ",
    "'quoted'",
    '"a", b',
    "a;=1+1",
    "two\nlines 1,2\r",
    "C:\\u0041\\",
    "°\x1b\0",
]


def random_float(rng):
    value = struct.unpack("d", rng.randbytes(8))[0] if rng.random() < 0.5 else round(rng.uniform(1, 999), 3)
    return value if np.isfinite(value) else 0.0


def test_an_export_imports_again_without_loss_and_its_text_stays_text(tmp_path):
    rng = random.Random(0)
    parameters = {"run": "start: 1", "Failure": "start: 1, min: 0", "é": "fixed: 3"}
    outputs = (
        "{objective: {after: a}, v: {after: b, line: 1, rows: all}, j: {json: j}, one: {after: c, line: 1, rows: 1}}"
    )
    first, second = (study_of(tmp_path / name, parameters, "minimize: log(objective)", outputs) for name in "ab")
    results = []
    for index in range(100):
        point = {"run": random_float(rng), "Failure": random_float(rng), "é": rng.choice([3.0, 4.0])}
        vector = [random_float(rng) for _ in range(rng.randint(1, 4))]
        values = {"objective": random_float(rng), "v": vector, "j": rng.choice([vector, 1.5]), "one": [-0.0]}
        outcome = Outcome(values, None, None, 1.8e9 + rng.random(), 1.8e9 + 2, rng.choice(REASONS), 0, index % 3 + 1)
        if index < len(REASONS):
            outcome = replace(outcome, outputs={}, failure=REASONS[index], kind="timeout", exit_code=-9, timeout=0.5)
        results.append((point, outcome))
    with open_store(first, print) as store:
        add_imported(store, [ImportedRun(*each) for each in results], first.cases)
    file, again = tmp_path / "out.csv", tmp_path / "again.csv"
    assert call("export", first.path, file).out == f"Wrote 100 runs to {file}\n"
    assert "Imported 100 of 100" in call("import", second.path, file).out
    assert repr(view_study(second).store.contents.runs) == repr(view_study(first).store.contents.runs)
    call("export", second.path, again)
    assert again.read_bytes() == file.read_bytes()
    lines = file.read_text(encoding="utf-8-sig").splitlines()
    texts = [row[column] for row in csv.DictReader(lines) for column in ("rsdist.failure", "worker")]
    assert len(lines) == 101 and "'=1+1" in texts
    assert not [text for text in texts if text.lstrip().startswith(tuple("=+-@")) or ";=" in text]


def test_an_export_of_failures_alone_or_of_nothing_imports_too(tmp_path):
    outputs = "{v: {after: v, line: 1, rows: 2}}"
    first, second = (study_of(tmp_path / name, {"x": "start: 1"}, "least_squares: [v]", outputs) for name in "ab")
    assert "Imported 0 of 0" in bring(second, call("export", first.path, "-").out).out
    bring(first, "x,v,failure\n2,,no mesh\n")
    bring(second, call("export", first.path, "-").out)
    assert stored(second) == {(2,): "no mesh"}


@pytest.mark.parametrize(
    "name", ["study.yaml", "deck.tmpl", "iv.csv", "study.rsdist/journal.jsonl", "no/such.csv", "."]
)
def test_export_spares_the_study_and_its_store(tmp_path, name):
    text = """
        parameters: {x: {start: 1}}
        simulator: {command: a, templates: [deck.tmpl]}
        data: {d: {file: iv.csv, column: i}}
        """
    study = load(tmp_path, text, {"deck.tmpl": "{{ x }}", "iv.csv": "i\n1\n"})
    bring(study, "x,value\n1,2\n")
    before = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    assert call("export", study.path, tmp_path / name).code == 2
    assert {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()} == before


@pytest.mark.parametrize("own", ["x,y,f\n1,1,2\n", "x;y;f\n1,5;1;2,25\n"])
def test_export_typed_for_import_does_not_replace_the_users_runs(study, own):
    (file := study.path.with_name("runs.csv")).write_text(own)
    refused = call("export", study.path, file)
    assert refused.code == 2 and "not in the store" in refused.err and file.read_text() == own
    assert call("import", study.path, file).code == call("export", study.path, file).code == 0
    assert bring(study, file.read_text().splitlines()[0] + "\n9,4,4,20,1\n", "--dry-run").out.startswith(
        "Would import 1"
    )
    assert call("export", study.path, file).code == 0  # an earlier export, whatever it holds
