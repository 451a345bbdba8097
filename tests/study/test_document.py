"""A study as people really save and type it."""

import unicodedata

import pytest

from rsdist.errors import StudyError
from rsdist.study import load_study
from tests.studies import MINIMAL, PARAMETERS, SIMULATOR, load, refusal

STUDY = """\
# Étude à 27 °C
parameters:
  höhe: {start: 1d-13, min: 1e-17, max: 010}
simulator:
  command: echo {{ höhe }}
  files: [données/mesh 1.txt]
"""
FILES = {"données/mesh 1.txt": ""}


@pytest.mark.parametrize(
    "content",
    [
        *[
            STUDY.encode(name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ],
        b"\xfe\xff" + STUDY.encode("utf-16-be"),
        "# Диод \n".encode("cp1251") + "# 二極管\n".encode("shift_jis") + STUDY.encode(),
        *[STUDY.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n", " \t\n", "\n\t\n")],
        STUDY.replace("  ", "\u00a0\u00a0").encode(),
        STUDY.replace("données/", "données\\").encode(),
        STUDY.replace("données", unicodedata.normalize("NFD", "données")).encode(),
        STUDY.rstrip().encode() + b"\x1a",
        unicodedata.normalize("NFD", STUDY).encode(),
        f"```yaml\n{STUDY}```\n".encode(),
        f"---\n{STUDY}---\n".encode(),
    ],
    ids=lambda _: "",
)
def test_saved_in_any_way_it_is_the_same_study(tmp_path, content):
    study = load(tmp_path / "Mes études", content, FILES)
    parameter = study.parameters[0]
    assert (parameter.name, parameter.start, parameter.low, parameter.high) == ("höhe", 1e-13, 1e-17, 10)
    assert [each.name for each in study.simulator.inputs] == ["mesh 1.txt"]


def test_words_that_yaml_or_python_reserve_are_names(tmp_path):
    names = ["NO", "on", "y", "Null", "True", "lambda", "in", "e", "max"]
    entries = "".join(f"  {name}: {{start: 2}}\n" for name in names)
    study = load(tmp_path, f"parameters:\n{entries}simulator: {{command: 'true'}}\nminimize: {' * '.join(names)}")
    assert study.problem.names == tuple(names)
    assert study.problem.judge(dict.fromkeys(names, 2.0), {}).objective == 512


def test_aliases_and_merges(tmp_path):
    text = "parameters:\n  x: &x {start: 1, max: 5}\n  y: {<<: *x, start: 2}\n  z: *x\n"
    study = load(tmp_path, text + SIMULATOR + "minimize: y + z")
    assert [(each.start, each.high) for each in study.parameters] == [(1, 5), (2, 5), (1, 5)]


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("simulator:\n\tcommand: a", 3, "a tab cannot indent"),
        ("simulator:\n  command: a\n\ttimeout: 1", 4, "a tab cannot indent"),
        ("simulator:\n  command: {{ python }} sim.py {{ x }}", 3, "starts with {{"),
        ("simulator:\n  command: {{ x }}", 3, "starts with {{"),
        ("simulator:\n  command: {{ study_dir }}/sim {{ x }}", 3, "starts with {{"),
        ("simulator: {command: sim {{ x }}}", 2, "single quotes"),
        ("simulator:\n  command: echo f: {{ x }}", 3, "a colon and a blank"),
        ('simulator:\n  command: "my sim" {{ x }}', 3, "follows the closing quote"),
        ("simulator:\n  command: 'a\n  timeout: 1", 3, "quote that opens here"),
        ("stop: {max_evals: 1\nmethod: {seed: 1}", 2, "bracket that opens here"),
        ("simulator:\n  command: a\n  command: b", 4, "command is given twice, here and on line 3"),
        (PARAMETERS, 2, "parameters is given twice"),
        ('outputs:\n  v: {regex: "(\\S+)"}', 3, "use single quotes"),
        ('outputs:\n  v: {regex: "\\b(.)"}', 3, "use single quotes"),
        ("simulator:\n  fail_if: [*ERROR]", 3, "single quotes"),
        ("simulator:\n  fail_if: [*** STOP]", 3, "single quotes"),
        ("simulator:\n  fail_if: [\u201cDIVERGED\u201d]", 3, "curly quotes"),
        ("least_squares: [v[0] - 1]", 2, "single quotes"),
        ("stop:\n  max_evals:5\n  target: 1", 3, "a blank after it"),
        ("stop:\n  target: 1\n  max_evals = 5\n", 4, "key = value"),
        ("stop:\n    target: 1\n  max_evals: 5", 4, "indentation"),
        ("minimize: !!python/object/apply:os.getcwd []", 2, "no tags"),
        ("---\nstop: {}", 2, "second document"),
        ("# \x07", 2, "control character"),
        ("# \0\n#", 2, "NUL"),
        ("stop: &a [*a]", 2, "no anchor"),
        ("stop: " + "[" * 100_000, 2, "limit of 20 levels"),
        ("a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(30)), 21, "limit of 20 levels"),
        ("a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(15)), 7, "50,000 values"),
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_bad_yaml_gets_its_line_and_cure(tmp_path, text, line, words):
    message = refusal(tmp_path, (PARAMETERS + text).encode())
    assert message.startswith(f"study.yaml:{line}: ")
    assert words in message


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"minimize: \xc3\xa9\xe9\n", "bytes that are not text"),
        (b"- a\n", "must be a mapping"),
        (b"PK\x03\x04", "save it as plain text"),
        (b"\xff\xfea\x00b", "not valid UTF-16"),
        (MINIMAL.encode() + b"#" * 2**20, "limit of 1 MiB"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_file_that_is_no_study(tmp_path, content, words):
    assert words in refusal(tmp_path, content)


def test_path_that_is_no_file(tmp_path):
    load(tmp_path, MINIMAL)
    with pytest.raises(StudyError, match=r"is a folder.*study\.yaml"):
        load_study(tmp_path)
    with pytest.raises(StudyError, match=r"other\.yaml: cannot be read: No such file"):
        load_study(tmp_path / "other.yaml")
