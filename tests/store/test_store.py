import pytest

from rsdist.errors import RsdistError
from rsdist.simulator.outcome import Outcome
from rsdist.store.journal import encode
from rsdist.store.records import Run, Simulation
from rsdist.store.store import Store, StoreReader


def add(store, x):
    run = store.new_simulation({"x": x}).finished(
        Outcome({"f": x * x, "v": [x, 0.1]}, started=1.5, ended=2.5, worker="w")
    )
    store.append([run.to_record()])
    return run


def files_of(folder):
    return {path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in folder.rglob("*")}


def test_a_reader_sees_what_a_live_writer_has_appended(tmp_path):
    with Store(tmp_path / "s") as store:
        runs = [add(store, 0.1 + 0.2), add(store, -1e-300)]
        reader = StoreReader(tmp_path / "s")
        assert list(reader.contents.runs.values()) == runs
        assert reader.holder is not None
    assert StoreReader(tmp_path / "s").holder is None


def test_reading_a_missing_store_makes_nothing(tmp_path):
    assert StoreReader(tmp_path / "s").contents.runs == {}
    assert files_of(tmp_path) == {}


def test_a_newer_store_is_left_untouched(tmp_path):
    (tmp_path / "journal.jsonl").write_bytes(encode({"format": 7}) + b'{"torn')
    before = files_of(tmp_path)
    with pytest.raises(RsdistError, match="format 7"):
        Store(tmp_path)
    assert files_of(tmp_path) == before


def test_fields_and_records_of_a_later_release_are_skipped(tmp_path):
    with Store(tmp_path) as store:
        run = Run(1, {"x": 1.0}, Outcome({"f": 2.0}))
        store.append([run.to_record() | {"energy": 5}, {"type": "remark", "text": "hello"}])
    assert StoreReader(tmp_path).contents.runs == {1: run}


def test_losing_the_record_of_fresh_does_not_bring_old_runs_back(tmp_path):
    with Store(tmp_path) as store:
        store.adopt_simulator({"command": "a"}, fresh=False)
        add(store, 1.0)
        store.adopt_simulator({"command": "b"}, fresh=True)
        new = add(store, 2.0)
    journal = tmp_path / "journal.jsonl"
    journal.write_bytes(journal.read_bytes().replace(b'"b"', b'"?"'))
    reader = StoreReader(tmp_path)
    assert (reader.contents.runs, reader.contents.fingerprint) == ({2: new}, None)
    assert "line 3 is damaged" in reader.damage


def test_a_directory_with_no_record_is_found_and_its_number_is_not_used_again(tmp_path):
    simulation = Simulation(5, {"x": 3.0}, origin="check")
    with Store(tmp_path) as store:
        store.make_directory(simulation)
    with Store(tmp_path) as store:
        assert store.unrecorded() == [simulation]
        assert store.new_simulation({"x": 4.0}).number == 6


def test_a_spoilt_or_foreign_state_is_not_used(tmp_path):
    with Store(tmp_path) as store:
        store.save_state("key", {"radius": 0.25})
        assert (store.saved_state("key"), store.saved_state("other")) == ({"radius": 0.25}, None)
        (tmp_path / "state.json").write_bytes((tmp_path / "state.json").read_bytes().replace(b"25", b"75"))
        assert store.saved_state("key") is None


def test_a_file_in_the_stores_place_is_an_error_for_the_user(tmp_path):
    (tmp_path / "s").touch()
    with pytest.raises(RsdistError, match=r"cannot write to the store .*Not a directory"):
        Store(tmp_path / "s")
