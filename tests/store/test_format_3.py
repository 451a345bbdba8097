"""Every release must open this store. Never write it anew: add a fixture for a new format.

Its study got fidelities after one run, then an edited last stage, and then another entry in `abort_if`.
"""

import json
import re
import shutil
from dataclasses import fields
from pathlib import Path
from typing import get_args

import rsdist
from rsdist.simulator.outcome import Outcome
from rsdist.store.records import DiscardCause, LossCause, LostRun, Origin, Run
from rsdist.store.store import StoreReader
from tests.studies import ROOT

FIXTURE = Path(__file__).with_name("format_3")
# Of all formats since the first, which had other names.
JOURNALS = [*FIXTURE.with_name("format_2").glob("*/journal.jsonl"), *FIXTURE.glob("*/journal.jsonl")]
RECORDS = [json.loads(line) for path in JOURNALS for line in path.read_text().splitlines()]


def test_it_reads_as_it_was_written():
    store = StoreReader(FIXTURE / "store")
    contents = store.contents
    assert (store.damage, contents.format, dict(contents.stage_runs)) == (None, 3, {"mesh": 5, "solve": 5})
    runs = [
        (run.parameters["x"], run.fidelity, run.fidelity_values, run.outcome.kind) for run in contents.runs.values()
    ]
    fine, coarse = ("fine", {"cells": 400}), ("coarse", {"cells": 10})
    assert runs == [(1, *fine, None), (1, *coarse, None), (2, *fine, "exit code")]
    failed = list(contents.runs.values())[-1]
    assert store.directory_of(failed) == store.path / "stages" / f"mesh-{failed.same_as:04d}"
    assert [run.outcome.kind for run in contents.discarded] == ["aborted"]


def test_its_study_goes_on(tmp_path, client):
    folder = shutil.copytree(FIXTURE, tmp_path / "copy")
    result = rsdist.run_study(folder / "study.yaml", store=folder / "store", client=client, max_evals=3)
    assert (result.reused, result.evaluations, result.fidelities["coarse"].evaluations) == (2, 3, 1)


def test_runs_after_the_search_keep_their_origins():
    runs = StoreReader(FIXTURE / "after_search").contents.runs.values()
    assert [run.origin for run in runs] == ["slopes", "posterior", "scatter"]


def test_a_users_commands_keep_their_effects():
    contents = StoreReader(FIXTURE / "steered").contents
    assert (list(contents.runs), list(contents.excluded), len(contents.commands)) == ([1], [2], 5)
    assert contents.sweeps == [(["x"], contents.tried)] and contents.tried == [({"x": -5}, None), ({"x": 5}, None)]


def test_the_fixtures_have_every_field_and_every_cause():
    stored = {field.name for kind in (Run, LostRun, Outcome) for field in fields(kind)} - {"number", "outcome"}
    stored -= {"made_by", "made_with"}  # these follow from the records of the simulator
    assert stored - {name for record in RECORDS for name in record} == set()
    assert {record.get("cause") for record in RECORDS} == {None, *get_args(LossCause), *get_args(DiscardCause)}
    assert {record.get("origin") for record in RECORDS} == {None, *get_args(Origin)}


def test_the_manual_describes_each_record_field_and_cause():
    page = (ROOT / "docs/store.md").read_text(encoding="utf-8")
    names = {name for record in RECORDS for name in (*record, *map(record.get, ("type", "cause", "origin"))) if name}
    assert names - set(re.findall(r"`(\w+)`", page)) == set()
