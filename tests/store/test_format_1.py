"""Every release must open this store, which the first one wrote. Never write it anew: add a fixture for a new format.

It has each type of record, a series that --fresh set aside, and run 8, which ended unheard.
"""

import json
import re
import shutil
from pathlib import Path

import pytest

import rsdist
from rsdist.simulator.outcome import Outcome
from rsdist.store.store import StoreReader
from tests.studies import ROOT

FIXTURE = Path(__file__).with_name("format_1")


def test_it_reads_as_it_was_written():
    store = StoreReader(FIXTURE / "store")
    assert store.damage is None
    assert {n: (run.origin, run.parameters, run.outcome.outputs) for n, run in store.contents.runs.items()} == {
        2: ("check", {"x": 0, "y": 0}, {"r": [0, 0]}),
        4: ("run", {"x": -0.657, "y": -0.753}, {}),
        6: ("run", {"x": -0.324, "y": 0.946}, {"r": [-0.324, 0.946]}),
        7: ("import", {"x": 3, "y": 3}, {"r": [3, 3]}),
    }
    times = {"started": 1797735556.976734, "ended": 1797735556.9919388}
    failure = Outcome({}, "exit code 3", "exit code", worker="local-1", exit_code=3, rules="ea4a8cee200b5888", **times)
    assert store.contents.runs[4].outcome == failure
    assert [(lost.number, lost.worker) for lost in store.contents.lost] == [(5, "local-1")]
    assert [session.state for session in store.contents.sessions] == ["budget"] * 4 + [None]


@pytest.mark.parametrize("missing", [None, "rsdist.result.json"])
def test_it_resumes_with_no_question_and_no_run_set_aside(tmp_path, client, caplog, missing):
    folder = shutil.copytree(FIXTURE, tmp_path / "copy")
    if missing:
        (folder / "store/runs/0008" / missing).unlink()
    status = rsdist.run_study(folder / "study.yaml", store=folder / "store", client=client, max_evals=7)
    assert (status.reused, status.evaluations, status.failed) == (5, 7, 1)
    notices = [record.message for record in caplog.records if record.name == "rsdist"]
    assert notices == ["picked up 1 result that an earlier run had not recorded"]
    assert StoreReader(folder / "store").contents.runs[8].outcome.outputs == {"r": [0.333, 1.7]}
    assert (folder / "store/journal.jsonl").read_bytes().startswith((FIXTURE / "store/journal.jsonl").read_bytes())


def test_the_manual_describes_each_record_and_field():
    page = (ROOT / "docs/store.md").read_text(encoding="utf-8")
    records = map(json.loads, (FIXTURE / "store/journal.jsonl").read_text().splitlines())
    names = {name for record in records for name in (record["type"], *record)}
    assert names - set(re.findall(r"`(\w+)`", page)) == set()
