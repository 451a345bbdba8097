"""Expressions in placeholders, and braces that are the text's own."""

import json
import subprocess

import pytest

from rsdist.errors import RsdistError
from rsdist.problem.values import Undefined
from tests.studies import load, refusal, start_of

STUDY = """\
parameters:
  h: {start: 0.48, min: 0.4, max: 0.6}
  k: {size: 3, start: [1, 2, 3], min: 0, max: 10}
define: {span: 2 * half, half: h / 2, twice: 2 * lift}
data: {grid: [0.5, 1.5]}
cases:
  low: {n: 40, nu: 7e-5, id: "007", note: a b}
  high: {n: 80, nu: 1, id: "010", note: c}
simulator: {command: 'true {{ h }} {{ k }}', templates: deck}
outputs: {lift: {after: lift}}
minimize: sum(cases(lift))
"""


def deck(tmp_path, text, study=STUDY, **point):
    loaded = load(tmp_path, study, {"deck": text})
    (tmp_path / "run").mkdir()
    values = loaded.placeholders.values(start_of(loaded) | point, "low", run=12, seed=345)
    loaded.simulator.prepare(values, tmp_path / "run")
    return (tmp_path / "run/deck").read_text(), loaded


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("GW {{ -h }} {{ 2*h }} {{ (h+1)/2:.3f }} {{ h }}", "GW -0.48 0.96 0.740 0.48"),
        ("{{ span }} {{half:.1e}} {{ max(h, 1) }} {{ 1 if h > 1 else 2 }}", "0.48 2.4e-01 1.0 2.0"),
        ("{{ k }}; {{ k[1]:.2f }}; {{ k[1:]:.1f }}; {{ k[-1] }}; {{ sum(k):d }}", "1.0 2.0 3.0; 2.00; 2.0 3.0; 3.0; 6"),
        ("{{ h * grid:.2f }}", "0.24 0.72"),
        (
            "{{ case }} {{ n }} {{ nu }} {{ id }} {{ note }} {{ n / 2:d }} {{ high.n }}",
            "low 40 7.0e-05 007 a b 20 80.0",
        ),
        ("{{ run }} {{ run:04d }} {{ seed }} {{ seed % 100:d }} [{{ nearest_run }}]", "12 0012 345 45 []"),
    ],
)
def test_values(tmp_path, text, expected):
    assert deck(tmp_path, text)[0] == expected


@pytest.mark.parametrize(
    "text",
    [
        "{{1, 2}, {3, 4}}",
        "{{a, b}, {c, d}}",
        "{{1, h}}",
        "{{ 2 * 3 }} {{ 1e3 }} {{ }} {{",
        r"{{\bf h}} {{#h}} {{/h}} {{.h}} {{- .h }}",
        '{{"h": 1}}',
        "{{ user | upper }}",
    ],
)
def test_braces_that_stay(tmp_path, text):
    written, study = deck(tmp_path, text)
    assert (written, study.warnings) == (text, ())


@pytest.mark.parametrize(("text", "cure"), [("{{ title }}", 'write {{ "{{" }}'), ("{{ 2*spam }}", "did you mean span")])
def test_a_formula_without_a_known_name_stays_with_a_warning(tmp_path, text, cure):
    written, study = deck(tmp_path, f"\n{text}")
    (warning,) = study.warnings
    assert written == f"\n{text}" and "deck:2: " in warning and cure in warning


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{{ h }", "is not a placeholder; close it"),
        ("{{ spam }}", "did you mean span?"),
        ("{{ h | 2 }}", "has more than numbers"),
        ("{{ (h + 1 / 2 }}", "brackets"),
        ("{{ 2 * h * width }}", "unknown name width"),
        ("{{ h:F8.3 }}", "is not a format"),
        ("{{ study_dir:f }}", "takes no format but s"),
        ("{{ 2 * lift }}", "needs the output lift"),
        ("{{ twice }}", "needs the output lift"),
        ("{{ k[3] }}", "k has k[0] to k[2]"),
        ("{{ k * grid }}", "vectors of 3 and 2"),
        ("{{ 2 * note }}", "note is text"),
        ("{{ case + 1 }}", "case is text"),
        ("{{ hihg.n }}", "did you mean high?"),
    ],
)
def test_a_faulty_placeholder_is_an_error_on_its_line(tmp_path, text, cause):
    message = refusal(tmp_path, STUDY, {"deck": "{{ h }}\r\n\r\n" + text})
    assert message.startswith("deck:3: ") and cause in message


def test_only_a_parameter_that_is_written_as_it_is_gets_a_grid(tmp_path):
    written, study = deck(tmp_path, "{{ half:.1f }} {{ half }} {{ k[0]:.1f }}", h=0.4321)
    assert written == "0.2 0.21605 1.0"
    assert study.problem.encoding.round([0.4321, 1.26, 1.26, 1.26]) == (0.4321, 1.3, 1.26, 1.26)


def test_an_expression_keeps_to_its_columns(tmp_path):
    assert "1000 * h = 480.00 is too wide" in refusal(tmp_path, STUDY, {"deck": "{{ 1000 * h:5.2f }}{{ h:5.2f }}"})
    with pytest.raises(RsdistError, match=r"200 \* h = 120\.00 is too wide"):
        deck(tmp_path, "{{ 200 * h:5.2f }}{{ h:5.2f }}", h=0.6)


def test_a_placeholder_without_a_value_is_named(tmp_path):
    with pytest.raises(Undefined, match=r"\{\{ sqrt\(0.5 - h\) \}\} is undefined"):
        deck(tmp_path, "{{ sqrt(0.5 - h) }}", h=0.55)


def test_a_name_of_the_study_wins_over_a_built_in_one(tmp_path):
    text = "parameters: {seed: {start: 2}, run: {start: 3}, case: {start: 4}}\n"
    study = load(tmp_path, text + "simulator: {command: 'echo {{ seed }} {{ run }} {{ case }}'}")
    assert study.simulator.prepare(study.placeholders.values(start_of(study)), tmp_path) == "echo 2.0 3.0 4.0"
    assert study.cases.seed is None


@pytest.mark.parametrize("quote", ["", "'", '"'])
def test_text_from_a_table_stays_text_in_the_shell(tmp_path, quote):
    text = "a'; touch one; ' $(touch two) `touch three` * \\"
    command = f"printf '%s\\n' {quote}{{{{ note }}}}{quote} {quote}{{{{ case }}}}{quote} \"$NOTE\" {{{{ x }}}}"
    yaml = "parameters: {x: {start: 1}}\ncases: c.tsv\nminimize: sum(cases(value))\n"
    yaml += f"simulator:\n  env: {{NOTE: '{{{{ note }}}}'}}\n  command: |\n    {command}"
    study = load(tmp_path, yaml, {"c.tsv": f"case\tnote\tw\n{text}\t{text}\t1\n"})
    shell = study.simulator.prepare(study.placeholders.values({"x": 1.0}, text), tmp_path)
    printed = subprocess.run(shell, shell=True, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert printed.splitlines() == [text, text, text, "1.0"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["c.tsv", "study.yaml"]


@pytest.mark.parametrize(
    "command", ['echo "$(echo {{ case }})"', "cat <<END\n{{ case }}\nEND", "echo `echo {{ case }}`"]
)
def test_text_is_not_run_where_the_shell_quotes_in_other_ways(tmp_path, command):
    text = "a; touch one; $(touch two) `touch three`"
    blocks = {"parameters": {"x": {"start": 1}}, "cases": [text], "simulator": {"command": command}, "minimize": "x"}
    study = load(tmp_path, json.dumps(blocks))
    shell = study.simulator.prepare(study.placeholders.values({"x": 1.0}, text), tmp_path)
    assert text in subprocess.run(shell, shell=True, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert [path.name for path in tmp_path.iterdir()] == ["study.yaml"]


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("h / 2", "h / 3", {"define half"}),
        ("h / 2", "h/2", set()),
        ("2 * lift", "3 * lift", set()),
        ("1.5]", "2.5]", {"data grid"}),
        ("n: 40", "n: 41", set()),  # that is the case's own affair
    ],
)
def test_the_fingerprint_has_what_lies_behind_a_placeholder(tmp_path, old, new, changed):
    files = {"deck": "{{ span }} {{ grid }} {{ n }}"}
    before, after = (load(tmp_path, text, files).simulator.fingerprint() for text in (STUDY, STUDY.replace(old, new)))
    assert {name for name in before | after if before[name] != after[name]} == changed
