import random
import tracemalloc

import pytest

from rsdist.simulator.outputs import text
from rsdist.simulator.outputs.labels import label_hits
from tests.studies import load, read


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", " "])
def test_nothing_is_lost_or_found_twice_where_pieces_meet(tmp_path, monkeypatch, line_end):
    rng = random.Random(1)
    lines = [f"{'é' * rng.randint(0, 4)} TOTAL  FLUX = {index}.5" for index in range(200)]
    (tmp_path / "log").write_bytes((line_end.join(lines) + line_end).encode())
    for size in rng.sample(range(40, 200), 12):
        monkeypatch.setattr(text, "PIECE_BYTES", size)
        with open(tmp_path / "log", "rb") as stream:
            file = text.TextFile(stream)
            for backward in (False, True):
                hits = list(label_hits(file, "TOTAL FLUX =", backward=backward))[:: -1 if backward else 1]
                found = [next(file.lines(hit.position(hit.match.end()))) for hit in hits]
                assert [line.text[line.start :].split()[0] for line in found] == [f"{i}.5" for i in range(200)]
                assert [line.number for line in found] == ([1] * 200 if line_end == " " else list(range(1, 201)))


@pytest.mark.parametrize("filler", [b"iteration 12 residual 1.5E-03\n", b".", b"1.5 ", b"\xff\x00"])
def test_memory_does_not_grow_with_the_log(tmp_path, filler):
    rules = r"{a: {after: FIRST}, b: {after: LAST}, c: {regex: 'LAST = (\S+)'}}"
    simulator = "{command: 'echo {{ x }}', fail_if: DIVERGED, require: FIRST}"
    study = load(tmp_path, f"parameters: {{x: {{start: 1}}}}\nsimulator: {simulator}\noutputs: {rules}\nminimize: a")
    with open(tmp_path / "rsdist.stdout", "wb") as log:
        log.writelines([b"FIRST = 1.5 ", *[filler * (2**20 // len(filler))] * 32, b" LAST = 2.5 "])
    tracemalloc.start()
    reading = study.simulator.read(tmp_path, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert reading.outputs == {"a": 1.5, "b": 2.5, "c": 2.5}
    assert peak < 16 * 2**20


@pytest.mark.parametrize("rule", ["", "field: 1", "after: LAST, columns: [1, 3]"])
def test_line_whose_start_is_out_of_reach_is_not_counted_from_the_middle(tmp_path, rule):
    assert "too long" in read(tmp_path, "7.5" + " " * 2**21 + "LAST 2.5\n", rule).failure


def test_lines_below_a_very_long_one_are_counted_rightly(tmp_path):
    assert read(tmp_path, "H\n" + "1 " * 2**21 + "\n2.5\n", "after: H, line: 2").outputs == {"v": 2.5}
