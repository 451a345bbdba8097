import pytest

from tests.studies import read


@pytest.mark.parametrize(
    ("output", "rule", "expected"),
    [
        ("T = 1.5\nT = 2.5D+01\n", r"regex: 'T = (\S+)'", 25),
        ("T = 1.5\nT = 2.5\n", r"regex: 'T = (\S+)', occurrence: first", 1.5),
        ("took 12.5ms\n", r"regex: 'took ([\d.]+)ms'", 12.5),
        ("T = 1.5 K\nT = 9 C\n", r"regex: 'T = (\S+) K'", 1.5),
        ("a\r\n2.5\r\nb\r\n", r"regex: '^([\d.]+)$'", 2.5),
        ("LOSS\n  0.25\n", r"regex: 'LOSS\n *(\S+)'", 0.25),
        ("step-3\n", r"regex: 'step-(\d+)'", 3),
        ("It is 3.5.\n", r"regex: 'is (\d+\.\d+)'", 3.5),
        ("T = 1,5\n", r"regex: 'T = (\S+)', decimal: ','", 1.5),
        ('{"a": {"b": [1, 2.5]}}', "json: a.b.1", 2.5),
        ('{"a": {"b": [1, 2.5]}}', "json: 'a.b[-1]'", 2.5),
        ('{"a": {"b": [1, 2.5]}}', "json: a.b", [1, 2.5]),
        ('[\n{"a.b": "1.5D0"}\n]\n', "json: 0.a.b", 1.5),
        ('[INFO] go\n{"f": 1}\n{\n "f": 2,\n "g": {}\n}\ndone\n', "json: f", 2),
    ],
)
def test_reads(tmp_path, output, rule, expected):
    reading = read(tmp_path, output, rule)
    assert (reading.failure, reading.outputs) == (None, {"v": expected})


@pytest.mark.parametrize(
    ("output", "rule", "reason"),
    [
        ("T = 1.5\nT = ****\n", r"regex: 'T = (\S+)'", "not a number"),
        ("T = 1.5\nT = ****\n", r"regex: 'T = ([\d.]+)'", "line 2: the pattern's label is here"),
        ("T = 1.5 K\nT = NaN K\n", r"regex: 'T = ([\d.]+) K'", "line 2: the pattern's label is here"),
        ("T = 1.5\nT = -2.5\n", r"regex: 'T = ([\d.]+)'", "line 2: the pattern's label is here"),
        ("T = 1.5\nT = \n", r"regex: 'T = ([\d.]+)'", "line 2: the pattern's label is here"),
        ("T = NaN\nT = 1.5\n", r"regex: 'T = ([\d.]+)', occurrence: first", "line 1: the pattern's label is here"),
        ("T = 1.5D+03\n", r"regex: 'T = ([-+\d.eE]+)'", "only part of a number"),
        ("T = 0.15-100\n", r"regex: 'T = ([\d.]+)'", "only part of a number"),
        ("T = 1.5\n", r"regex: 'T = (\d+)'", "only part of a number"),
        ("T = 1,5\n", r"regex: 'T = ([\d.]+)'", "only part of a number"),
        ("T = -1.5\n", r"regex: 'T.*?([\d.]+)'", "only part of a number"),
        ("T = 12.75\n", r"regex: 'T.*([\d.]+)'", "only part of a number"),
        ("T = 1.5e-3\n", r"regex: '([\d.]+)$'", "only part of a number"),
        ("T = 1.25E+01\nT = 1.2", r"regex: 'T = (\S+)'", "cut off"),
        ("T =\n", r"regex: 'T =( \d+)?'", "is empty"),
        ("nothing\n", r"regex: 'T = (\S+)'", "no "),
        ('{"f": NaN}', "json: f", "NaN, not a number"),
        ('{"f": 1e999}', "json: f", "not a number"),
        ('{"f": true}', "json: f", "true, not a number"),
        ('{"f": [1, null]}', "json: f", "f.1 is null"),
        ('{"f": []}', "json: f", "not a number"),
        ('{"f": 1, "f": 2}', "json: f", "twice"),
        ('{"f": [1]}', "json: f.1", 'no "1"'),
        ('{"f": 1}\n{"f": 2', "json: f", "line 2: the JSON that starts here is not valid"),
        ('{"f": 1}\n{"g": 2}\n', "json: f", 'no "f"'),
        ("[" * 5000, "json: f", "no JSON"),
        ("", "json: f", "no JSON"),
    ],
    ids=lambda value: value[:40],
)
def test_fails_with_a_reason(tmp_path, output, rule, reason):
    assert reason in read(tmp_path, output, rule).failure
