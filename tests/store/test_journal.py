import fcntl
import json
import random
import subprocess
import sys

import pytest

from rsdist.errors import RsdistError
from rsdist.store.journal import JournalReader, JournalWriter, encode

RECORDS = [{"run": index, "value": index / 7, "text": 'é {"crc":"00000000", \n'} for index in range(12)]


def read(path, *, writer_is_alive=False):
    reader = JournalReader(path)
    records = list(reader.read(writer_is_alive=writer_is_alive))
    return [{key: record[key] for key in record.keys() - {"crc", "format"}} for record in records], reader.damaged_lines


def append(path, records):
    writer = JournalWriter(path)
    writer.append(records)
    writer.close()


@pytest.fixture
def path(tmp_path):
    append(tmp_path / "journal.jsonl", RECORDS)
    return tmp_path / "journal.jsonl"


def test_records_come_back_exactly_and_each_line_is_json(path):
    assert read(path) == (RECORDS, [])
    assert [json.loads(line)["run"] for line in path.read_text().splitlines()] == list(range(12))


def test_a_last_line_torn_anywhere_costs_no_other_record(path):
    whole, last = path.read_bytes(), len(encode(RECORDS[-1]))
    for missing in range(2, last):
        path.write_bytes(whole[:-missing])
        assert read(path, writer_is_alive=True) == (RECORDS[:-1], [])
        assert read(path) == (RECORDS[:-1], [12])
        append(path, [{"run": 99}])
        assert read(path) == ([*RECORDS[:-1], {"run": 99}], [12])


def test_blank_fused_and_corrupt_lines_are_reported_and_intact_records_survive(path):
    lines = path.read_bytes().splitlines(keepends=True)
    lines[1] = b"\n" + lines[1]
    lines[3] = lines[3].rstrip()  # fused with the next
    lines[5] = lines[5][:30]  # torn, then fused
    lines[8] = lines[8].replace(b'"run":8', b'"run":3')
    lines[9] = bytes(100) + b"\xff" + lines[9].rstrip() + bytes(10) + b"\n"
    path.write_bytes(b"".join(lines))
    assert read(path) == ([record for record in RECORDS if record["run"] not in (5, 8)], [2, 5, 6, 8, 9])


def test_random_damage_never_gives_a_record_that_was_not_written(path):
    whole, rng = path.read_bytes(), random.Random(0)
    for _ in range(300):
        start = rng.randrange(len(encode(RECORDS[0])), len(whole) - 1)
        damaged = whole[:start] + rng.randbytes(rng.randrange(4)) + whole[start + rng.randrange(1, 40) :]
        path.write_bytes(damaged)
        records, lines = read(path)
        assert records == [record for record in RECORDS if encode(record).rstrip() in damaged]
        assert lines or len(records) == len(RECORDS)


def test_windows_line_ends_are_no_damage(path):
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert read(path) == (RECORDS, [])


@pytest.mark.parametrize("content", [encode({}) + encode({"format": 4}), b'{"format": 4, "sha": "other"}\n'])
def test_a_newer_format_is_refused_by_name(path, content):
    path.write_bytes(content)
    with pytest.raises(RsdistError, match=r"journal\.jsonl has format 4, .* up to format 3"):
        read(path)


def test_an_append_that_does_not_fit_leaves_the_file_as_it_was(path):
    before = path.read_bytes()
    code = f"""
import pathlib, resource
from rsdist.store.journal import JournalWriter
resource.setrlimit(resource.RLIMIT_FSIZE, ({len(before) + 20},) * 2)
JournalWriter(pathlib.Path({str(path)!r})).append([{{"text": "x" * 100}}])
"""
    assert "File too large" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert path.read_bytes() == before


def test_the_drives_cache_is_flushed_where_fsync_does_not_do_that(tmp_path, monkeypatch):
    (tmp_path / "journal").touch()
    calls = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda descriptor, command: calls.append(command))
    append(tmp_path / "journal", RECORDS)
    assert calls == [51]
