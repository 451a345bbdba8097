"""The examples in docs/simulator.md and docs/study.md."""

import json
import re

import numpy as np
import pytest

from rsdist.method.settings import DEFAULT_TOLERANCE
from rsdist.problem.functions import FUNCTIONS
from rsdist.problem.parser import parse_expression
from rsdist.study.block import Block
from rsdist.study.schema import StudyBlock
from tests.studies import ROOT, load, read, simulate, start_of

WRAPPING = (ROOT / "docs/simulator.md").read_text(encoding="utf-8")
REFERENCE = (ROOT / "docs/study.md").read_text(encoding="utf-8")


def table(page, last_heading):
    """The rows of the table whose header has `last_heading` in it, without their backticks."""
    body = re.search(rf"\| {re.escape(last_heading)} \|.*\n.*\n((?:\|.*\n)+)", page)[1]
    return [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in body.splitlines()]


def printed(text):
    return text.replace("⏎", "\n") + "\n"


@pytest.mark.needs("ngspice")
def test_divider(tmp_path):
    files = dict(re.findall(r"`(\S+)`:\n```\w+\n(.*?)```", WRAPPING, re.DOTALL))
    study = load(tmp_path, files.pop("study.yaml"), files)
    assert simulate(study, tmp_path / "start").outputs == {"volts": 5}
    best = {"R": 1000 * 3.3 / 6.7}
    assert study.problem.judge(best, simulate(study, tmp_path / "best", **best).outputs).objective < 1e-10


@pytest.mark.parametrize(("placeholder", "text", "_note"), table(WRAPPING, "note"))
def test_placeholder(tmp_path, placeholder, text, _note):
    study = "parameters: {x: {start: 1}}\nsimulator: {command: a, templates: t}\nminimize: x"
    (tmp_path / "run").mkdir()
    loaded = load(tmp_path, study, {"t": placeholder})
    loaded.simulator.prepare(loaded.placeholders.values({"x": 1234.5678}), tmp_path / "run")
    assert (tmp_path / "run/t").read_text() == text


@pytest.mark.parametrize(("output", "rule", "value"), table(WRAPPING, "value"))
def test_rule_that_reads(tmp_path, output, rule, value):
    assert read(tmp_path, printed(output), rule[1:-1]).outputs == {"v": json.loads(value)}


@pytest.mark.parametrize(("output", "rule", "reason"), table(WRAPPING, "the reason has"))
def test_rule_that_fails(tmp_path, output, rule, reason):
    assert reason in read(tmp_path, printed(output), rule[1:-1]).failure


@pytest.mark.needs("ngspice")
def test_full_study(tmp_path):
    files = {name: (ROOT / "configs/diode" / name).read_bytes() for name in ("diode.cir.tmpl", "iv.tsv")}
    study = load(tmp_path, re.search(r"```yaml\n(.*?)```", REFERENCE, re.DOTALL)[1], files)
    assessment = study.problem.judge(start_of(study), simulate(study, tmp_path / "run").outputs)
    assert (assessment.feasible, len(assessment.values)) == (True, 12)


@pytest.mark.parametrize(("text", "value", "_note"), table(REFERENCE, "value"))
def test_expression(text, value, _note):
    values = {"x": np.float64(2), "v": np.array([1.0, -2, 4])}
    assert parse_expression(text, values).evaluate(values).tolist() == json.loads(value)


def test_reference_has_every_key_and_function():
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", re.sub(r"(?s)```.*?```", "", REFERENCE)))))
    blocks = Block.__subclasses__()
    assert StudyBlock in blocks
    keys = {field.alias or name for block in blocks for name, field in block.model_fields.items()}
    assert (keys | set(FUNCTIONS)) - words == set()
    assert float(re.search(r"`tolerance` \| (\S+)", REFERENCE)[1]) == DEFAULT_TOLERANCE
