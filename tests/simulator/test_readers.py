"""Labels, lines and fields: each way to a wrong number must end in a failure instead."""

import io
import random
from contextlib import suppress

import pytest

from rsdist.simulator.outputs.readers import read_output
from rsdist.simulator.outputs.rules import OutputRule, Unreadable
from rsdist.simulator.outputs.text import TextFile
from tests.studies import found, read

READS = [
    ("T = 1.5Q+02\n", "after: T", 150),
    ("T = 1.5E 02\n", "after: T", 150),
    ("T = 1.234567+5\n", "after: T", 123456.7),
    ("T = 0.15-05\n", "after: T", 1.5e-6),
    ("T = 1.5-3\n", "after: T, columns: [4, 9]", 1.5e-3),
    ("T = 300.\n", "after: T", 300),
    ("T = +.5\n", "after: T", 0.5),
    ("T = \u22121.5\n", "after: T", -1.5),
    ("T 1.50E-032.75E+003.10E+01\n", "after: T, field: 2", 2.75),
    ("T 1.500-100.250\n", "after: T, field: 2", -100.25),
    ("T=2*1.5,3*2.5,7\n", "after: T, field: 6", 7),
    ("X=  1.50Y=  2.50\n", "after: X=", 1.5),
    ("X=  1.50Y=  2.50\n", "after: Y=", 2.5),
    ("X=  1.50Y=  2.50\nX=   NaNY=  3.50\n", "after: Y=", 3.5),
    (" TMAX = 1\n1TMAX = 3\n", "after: TMAX", 3),
    ("<T>3.5</T>\n", "after: <T>", 3.5),
    ("&R T=3.5/\n", "after: T", 3.5),
    ('"T",1\n', "after: T, delimiter: ','", 1),
    ("The mass is 3.5.\n", "after: mass is", 3.5),
    ("mass ........ 3.5\n", "after: mass", 3.5),
    ("mass . . . . = -.5\n", "after: mass", -0.5),
    ("mass......3.5\n", "after: mass", 3.5),
    ("| mass | 3.5 |\n", "after: mass", 3.5),
    ("mass,3.5\n", "after: mass", 3.5),
    ('{"mass": 3.5, "n": 2}\n', "after: mass", 3.5),
    ("yield: 95.5%\n", "after: yield", 95.5),
    ("size = 3.0 mm 4.0 mm\n", "after: size, field: 2", 4),
    ("ITER 5 FLUX = 1.41\n", "after: ITER, field: 2", 1.41),
    ("CD = 0.008 => CDf = 0.005\n", "after: CD", 0.008),
    ("T(1) = 5\nT(2) = 6\n", "after: T(1)", 5),
    ("total \t mass  = 2\n", "after: total mass =", 2),
    ("flow = 1\nmass-flow = 2\nx.flow = 3\nflow_rate = 4\nflow-rate = 5\nΔflow = 6\n", "after: flow", 1),
    ("CD = 0.01\nCL/CD = 88\n", "after: CD =", 0.01),
    ("5 1.0\n15 2.0\n0.5 3.0\n5.5 4.0\n-5 5.0\n1e-5 6.0\n", "after: 5", 1),
    ("T = 1\nT = 2\nT = 3\n", "after: T, occurrence: first", 1),
    ("T = 1\nT = 2\nT = 3\n", "after: T, occurrence: 2", 2),
    ("T = 1\nT = 2\nT = 3\n", "after: T, occurrence: -2", 2),
    ("T = 1\rT = 2\rdone\r", "after: T", 2),
    ("H\nv(2) x1 g10k 2026-12-20 01:21:00 7.5\n", "after: H, line: 1", 7.5),
    ("H\nNODE-1.500 2.500\n", "after: H, line: 1, field: 2", 2.5),
    ("H\n1 N/A 3.0\n", "after: H, line: 1, field: 3", 3),
    ("H\n1 -nan(0x8000) \u221e 3.0\n", "after: H, line: 1, field: 4", 3),
    ("H\n1.0,,3.0\n", "after: H, line: 1, field: 3", 3),
    ("T = 345,678\n", "after: T, decimal: ','", 345.678),
    ("T;1,5;-2,5E-01\n", "after: T, decimal: ',', delimiter: ;, field: 2", -0.25),
    ("time,temp\n10,250.5\n", "after: time, line: 1, field: 2", 250.5),
    ('a,"b, c",,7\n', "line: 1, delimiter: ',', field: 4", 7),
    ("a\t\t7\n", "delimiter: tab, field: 3", 7),
    (b"\xff\xfe\x00\x80 junk\n\xffT = 3.5\xfe\n\x00\x00", "after: T", 3.5),
    (b"T = \x003.5\x00\x00\n", "after: T", 3.5),
    (b"\xef\xbb\xbf3.5\n", "line: 1", 3.5),
    (b"T (\xb0C) = 3.5\n", "after: T (°C)", 3.5),
    ("T (°C) = 3.5\n", "after: T (°C)", 3.5),
    ("T = 1\n\x1b[1mT\x1b[0m = \x1b[32m2.5\x1b[0m\n", "after: T", 2.5),
    ("log\r\nT = 3.5\r\n".encode("utf-16"), "after: T", 3.5),
    ("3.5", "", 3.5),
    ("starting\n3.5", "", 3.5),
    ("T = 1.25\nT = 1.75", "after: T", 1.75),
    ("T = 0.30000000000000004\nT = 0.1234567890123456", "after: T", 0.1234567890123456),
    ("log 1 2\n  -1.5D+02 \n\n  \n", "", -150),
    ("cost = 12\n", "", 12),
    ("cost 12.5\n", "", 12.5),
    ("1 2 3\n4 5 6\n", "field: 2", 5),
]

FAILS = [
    ("A =   B = 3\n", "after: A", 'followed by "B"'),
    ("A = 1\nA =\n2\n", "after: A", "no number follows"),
    ("A =\nB = 3\n", "after: A, line: 1", "label of its own"),
    ("H\nA =   B = 3\n", "after: H, line: 1", "no number follows A ="),
    ("POS = 1.0 2.0 STEPS = 12\n", "after: POS, field: 3", "no field 3: 2 numbers"),
    ("F 999.0\nF1000.0\n", "after: F", "runs into a number"),
    ("F 999.0\nFInfinity\n", "after: F", "runs into a number"),
    ("F 999.0\nF-nan\n", "after: F", "runs into a number"),
    ("T = 1\nT(2) = 5\n", "after: T", "has an index"),
    ("T = 1\nT 2 = 5\n", "after: T", "part of a label"),
    ("T = 1\nT = -nan(ind)\n", "after: T", "not a number"),
    ("H\n1 nan(ind) 3.0\n", "after: H, line: 1, field: 2", "not a number"),
    ("H\n1 NaN(0x8000) 3.0\n", "after: H, line: 1, field: 2", "not a number"),
    ("H\n1 -\u221e 3.0\n", "after: H, line: 1, field: 2", "not a number"),
    ("T = 1\nT = \u221e\n", r"regex: 'T = ([\d.]+)'", "does not match"),
    ("T = \u22122.5\n", r"regex: '([\d.]+)$'", "only part of a number"),
    ("T = 2.5e\u221203\n", r"regex: 'T = ([\d.]+)'", "only part of a number"),
    ("T = 1.#INF00\n", "after: T", "not a number"),
    ("T = -1.#IND\n", "after: T", "not a number"),
    ("T = 1e999\n", "after: T", "too large"),
    ("T = 1.5k\n", "after: T", "if the rest is a unit"),
    (b"T = 1.5\xb5\n", "after: T", "not a number"),
    ("T = 1.5+2i\n", "after: T", "run together"),
    ("T = 1.5-3\n", "after: T", "run together"),
    ("T = 1.5-\n", "after: T", "not a number"),
    ("T = - 1.5\n", "after: T", "not a number"),
    ("T = <1e-5\n", "after: T", "not a number"),
    ("T = 1/2\n", "after: T", "not a number"),
    ("T = 0x1F\n", "after: T", "not a number"),
    ("T = 1'234.5\n", "after: T", "not a number"),
    ("T = 1:30\n", "after: T", "may be a time"),
    ("T = 01:21:00\n", "after: T", "not by a number"),
    ("Re =     0.500 e 6\n", "after: Re", "exponent"),
    ("T = 1.5 D+03\n", "after: T", "exponent"),
    ("T = 1.5 x 10^3\n", "after: T", "exponent"),
    ("T = 1.5*10**-3\n", "after: T", "exponent"),
    ("T = 1\u202f234.5\n", "after: T", "separator"),
    ("T = ,5\n", "after: T", "separator"),
    ("1 2.0 3.0\n2 ERR 3.0\n", "line: 2, field: 2", "stands where line 1 has a number"),
    ("1 2.0 3.0\n2 ERR 3.0\n", "field: 2, rows: all", "not like the rows above"),
    ("T = 345,678\n", "after: T", "decimal"),
    ("T = 1,5E+02\n", "after: T", "decimal"),
    ("T = 1,234.5\n", "after: T", "decimal"),
    ("T = 1.234,5\n", "after: T", "decimal"),
    ("T = 1.234,5\n", "after: T, decimal: ','", "not a number"),
    ("T = 1,5 2,5\n", "after: T, field: 2", "decimal"),
    ("T,,3.5\n", "after: T", "is empty"),
    ("T=2*,7\n", "after: T, field: 2", "is empty"),
    (b"T = 34\x005.6\n", "after: T", "not a number"),
    (b"T = \x961.5\n", "after: T", "not a number"),
    ("T 1234.5672345.678 9.0\n", "after: T, field: 2", "run together"),
    ("T 0.1234-1000.5678E-04\n", "after: T", "run together"),
    ("T 0.1234-100.5678E-04\n", "after: T", "run together"),
    ("T   1.500****************   2.500\n", "after: T, field: 3", "one overflow or several"),
    ("   22 123.456 234.567\n   231234.567 345.678\n", "line: 2, field: 2", "run together"),
    ("   22         234.567\n   23 234.567 345.678\n", "line: 1, field: 2", "one is blank"),
    ("  -123.456\n", "columns: [4, 10]", "cut it"),
    ("  1.25E+03\n", "columns: [1, 6]", "cut it"),
    ("  1.25E+03\n", "columns: [1, 9]", "cut it"),
    ("  123.456\n", "columns: [1, 5]", "cut it"),
    ("  1.5 2.5\n", "columns: [1, 9]", "not a number"),
    ("1.5\n", "columns: [8, 12]", "is empty"),
    ("T = 1.25E+03\nT = 1.25", "after: T", "cut off"),
    ("T = 1.25E+03\nT = 1.25E+0", "after: T", "cut off"),
    ("T = 1.25E+03\nT = 1.25E", "after: T", "not a number"),
    ("IT 1 T = 345.678 K\nIT 2 T = 34", "after: T", "cut off"),
    ("x" * 4087 + "\nT = 345.", "after: T", "cut off"),
    ("T = 345.6\0\0\0\0", "after: T", "cut off"),
    ("T = 1\n", "after: T, occurrence: 2", 'fewer than 2 of "T"'),
    ("T = 1\n", "after: t", 'no "t" in standard output'),
    ("H\n", "after: H, line: 2", "ends before"),
    ("H\n\f\n RUN 7 PAGE 2\n\n1.5\n", "after: H, line: 2", "page break"),
    ("1 T\n2 3\n", "after: T, rows: 2, columns: [1, 1]", "not like the rows above"),
    ("H\n\n1\n", "after: H, line: 1", "blank"),
    ("", "after: T", 'no "T"'),
    ("", "line: 1", "ends before"),
    (" \n", "", "nothing was printed"),
    ("1.5\ndone\n", "", "must hold one number"),
    ("1.5 2.5\n", "", "must hold one number"),
    ("3*1.5\n", "", "must hold one number"),
    ("1.5\nnan\n", "", "not a number"),
    ("1.5\nSTOP 1\n", "", "reads as a message"),
    ("1.5\nsolver failed at t = 0.25\n", "", "reads as a message"),
    ("1\n", "file: out.txt", "did not write out.txt"),
]


def case_id(value):
    return ascii(value)[:40]


@pytest.mark.parametrize(("output", "rule", "expected"), READS, ids=case_id)
def test_reads(tmp_path, output, rule, expected):
    reading = read(tmp_path, output, rule)
    assert (reading.failure, reading.outputs) == (None, {"v": expected})


@pytest.mark.parametrize(("output", "rule", "reason"), FAILS, ids=case_id)
def test_fails_with_a_reason(tmp_path, output, rule, reason):
    reading = read(tmp_path, output, rule)
    assert (reading.kind, reading.outputs) == ("output", {})
    assert reason in reading.failure


def test_last_line_without_an_end_is_not_trusted_after_a_bad_exit(tmp_path):
    assert "cut off" in read(tmp_path, "T = 345.6", "after: T", checks="ok_exit_codes: 1", exit_code=1).failure


def test_any_rule_on_any_text_gives_a_value_or_a_reason():
    rng, values = random.Random(0), 0
    pieces = [*'TT  \n\n\f\r\0\t,;=(x"', "T =", "1", "2.5", "-3", "1e5", "**", "2*", "NaN", "\n1 2\n2 3\n"]
    for _ in range(10_000):
        keys = rng.choice([{}, {"field": 2}, {"columns": (2, 4)}, {"delimiter": ";"}, {"decimal": ","}])
        after, line, rows = map(rng.choice, ([None, "T", "T =", "1"], [None, 1, 2], [None, None, 2, "all"]))
        text = "".join(rng.choices(pieces, k=rng.randint(0, 14)))
        with suppress(Unreadable):
            read_output(OutputRule(after=after, line=line, rows=rows, **keys), TextFile(io.BytesIO(text.encode())))
            values += 1
    assert values > 300


@pytest.mark.parametrize(
    ("output", "rule", "numbers"),
    [
        ("FORCES 1.5 -2.5e3\n", "after: FORCES, field: 3", "field 1 = 1.5, field 2 = -2.5e3"),
        ("A = 1 B = 2 3\n", "after: A, field: 2", 'field 1 = 1, field 1 after "B" = 2, field 2 after "B" = 3'),
        ("drag force 7.5\n", "after: drag", 'field 1 after "force" = 7.5'),
        (
            "H\nnode 21 **** 2*0.5\n",
            "after: H, line: 1, field: 2",
            'field 1 = 21, field 2 = "****", fields 3 to 4 = 2*0.5',
        ),
        ("t,v\n1,2\n", "after: t, line: 1, field: 3", "field 1 = 1, field 2 = 2"),
        ("a;2\n", "delimiter: ;, field: 1", 'field 1 = "a", field 2 = 2'),
        ("  -12.5\n", "columns: [4, 7]", "field 1 = -12.5 (columns 3 to 7)"),
        ("cd 0.1 cl 0.9\n", "", "field 1 = 0.1, field 2 = 0.9"),
        ("H\nall done\n", "after: H, line: 1", "no number"),
    ],
)
def test_a_rule_that_fails_tells_the_numbers_of_its_line(tmp_path, output, rule, numbers):
    assert found(tmp_path, output, rule).numbers == numbers


def test_source_is_the_line_of_the_value_and_safe_to_print(tmp_path):
    line = found(tmp_path, b"a\r\nH\r\n\r\n \x07\xff 1.5\r\n", "after: H, line: 2").line
    assert (line.number, line.excerpt) == (4, "\ufffd\ufffd 1.5")


def test_failure_names_the_output_the_file_and_the_line(tmp_path):
    assert read(tmp_path, "\nT = ****\n", "after: T").failure == 'v: standard output, line 2: "****" is not a number'
