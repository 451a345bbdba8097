"""Every release must open this store. Never write it anew: add a fixture for a new format.

It began in format 1, and has each type of record and each field of format 2. Runs 1 to 6 are those of its study.
Runs 7 to 14 have cases, replicates and a parameter that is text. Run 15, of a case too, ended with no record.
The store in `catalogue` has the one field that it lacks.
"""

import json
import shutil
from pathlib import Path

import pytest

import rsdist
from rsdist.simulator.outcome import Outcome, RunWarning
from rsdist.store import journal
from rsdist.store.records import LostRun, Run
from rsdist.store.store import Store, StoreReader

FIXTURE = Path(__file__).with_name("format_2")
RECORDS = [json.loads(line) for line in (FIXTURE / "store/journal.jsonl").read_text().splitlines()]
STEEL, TITANIUM = {"x": 1.0, "metal": "steel"}, {"x": 1.0, "metal": 'titanium, "grade 5" é'}
CRUISE = {"case": "cruise", "case_values": {"mach": 0.78, "flaps": "up"}}
CLIMB = {"case": "climb", "case_values": {"mach": 0.5, "flaps": "half"}}


def place(simulation):
    return simulation.number, simulation.point, simulation.case, simulation.replicate, simulation.attempt


def test_it_reads_as_it_was_written():
    store = StoreReader(FIXTURE / "store")
    contents = store.contents
    assert store.damage is None
    assert [(*place(run), run.origin, run.seed) for run in contents.runs.values()] == [
        (1, 1, None, 1, 1, "check", None),
        (5, 2, None, 1, 4, "run", None),
        (6, 3, None, 1, 1, "import", None),
        (7, 4, "cruise", 1, 1, "run", 11),
        (8, 4, "cruise", 2, 1, "run", 12),
        (11, 4, "climb", 1, 3, "run", 13),
        (12, 5, "cruise", 1, 1, "run", 14),
        (14, 4, "cruise", 3, 1, "confirm", 16),
    ]
    warning = RunWarning("more rows", "the table of r goes on", "r")
    where = {"started": 100.0, "ended": 101.5, "worker": "local-1", "exit_code": 0}
    outcome = Outcome({"r": [1.0, 2.0]}, rules="ea4a8cee200b5888", warnings=(warning,), screened=True, **where)
    assert contents.runs[7] == Run(7, STEEL, outcome, point=4, seed=11, **CRUISE)
    assert contents.runs[1].outcome.outputs == {"r": [0, 0]}
    assert [(lost.number, lost.cause) for lost in contents.lost] == [(4, "outside"), (9, "retry"), (13, "dropped")]
    dropped = LostRun(13, TITANIUM, "the case cruise failed", cause="dropped", point=5, seed=15, **CLIMB)
    assert contents.lost[2] == dropped
    assert [run.number for run in contents.discarded] == [2, 3, 10]
    sessions = [(session.state, session.suspect_failures) for session in contents.sessions]
    assert sessions == [("failed", [3]), ("budget", []), (None, [])]


def test_a_run_from_a_catalogue_reads_as_it_was_written():
    run = Run(1, {"n": 12, "pipe": 457.2}, Outcome({"f": 0.5}), row_values={"pipe.roughness": 130, "pipe.grade": "A"})
    assert StoreReader(FIXTURE / "catalogue").contents.runs == {1: run}


def test_a_run_knows_the_simulator_that_made_it():
    run = StoreReader(FIXTURE / "kept").contents.runs[1]
    assert (run.made_by.definitions, run.outcome.reader) == ({"size": "12"}, 2)


def test_points_keep_their_numbers_and_attempts_go_on_counting(tmp_path):
    with Store(shutil.copytree(FIXTURE / "store", tmp_path / "store")) as store:
        new = [
            store.new_simulation({"metal": "steel", "x": 1}, case="landing"),
            store.new_simulation(TITANIUM, **CRUISE),  # it failed
            store.new_simulation(TITANIUM, **CLIMB),  # it was dropped before it began
            store.new_simulation({"x": 0.333, "y": 1.7}),  # known from its directory alone
            store.new_simulation({"x": 2.0, "metal": "steel"}, **CRUISE),
            store.new_simulation({"x": 2.0, "metal": "steel"}, **CLIMB),
        ]
    assert list(map(place, new)) == [
        (16, 4, "landing", 1, 1),
        (17, 5, "cruise", 1, 2),
        (18, 5, "climb", 1, 1),
        (19, 6, None, 1, 1),
        (20, 7, "cruise", 1, 1),
        (21, 7, "climb", 1, 1),
    ]


def test_a_study_without_cases_goes_on_and_takes_no_case_for_a_whole_point(tmp_path, client, caplog):
    folder = shutil.copytree(FIXTURE, tmp_path / "copy")
    result = rsdist.run_study(folder / "study.yaml", store=folder / "store", client=client, max_evals=4)
    assert (result.reused, result.evaluations, result.failed) == (3, 4, 0)
    assert [record.message for record in caplog.records if record.name == "rsdist"] == [
        "picked up 1 result that an earlier run had not recorded",
        "not using 6 runs of cases that the study does not have, or that have changed",
    ]
    runs = StoreReader(folder / "store").contents.runs
    assert [place(runs[15]), place(runs[16])] == [(15, 6, "cruise", 2, 1), (16, 7, None, 1, 1)]
    assert (runs[15].seed, runs[15].outcome.outputs) == (17, {"r": [0.333, 1.7]})


def test_a_reader_of_format_1_refuses_a_store_as_soon_as_it_has_a_directory_of_a_later_one(tmp_path, monkeypatch):
    path = shutil.copytree(FIXTURE.with_name("format_1") / "store", tmp_path / "store")
    with Store(path) as store:
        store.make_directory(store.new_simulation(STEEL, **CRUISE))
    monkeypatch.setattr(journal, "FORMAT", 1)
    with pytest.raises(rsdist.RsdistError, match="has format 3"):
        Store(path)
