import os
import shutil

import pytest

from rsdist.simulator import fingerprint
from rsdist.study import load_study
from tests.studies import PARAMETERS, load

STUDY = """
parameters: {x: {start: 1}}
simulator:
  command: solver deck && python3 {{ study_dir }}/post.py >> {{ study_dir }}/calls.log
  templates: {deck: deck.tmpl}
  files: [lib]
  links: [mesh]
  env: {PATH: '{{ study_dir }}/bin:$PATH', MODE: fast}
  version: 1.10
"""
FILES = {"deck.tmpl": "{{ x }}", "lib/a": "a", "mesh": "m", "post.py": "", "calls.log": "", "bin/solver": "#!/bin/sh"}


@pytest.fixture
def folder(tmp_path):
    load(tmp_path / "study", STUDY, FILES)
    (tmp_path / "study/bin/solver").chmod(0o755)
    return tmp_path / "study"


def prints(folder):
    return load_study(folder / "study.yaml").simulator.fingerprint()


@pytest.mark.parametrize(
    ("file", "old", "new", "changed"),
    [
        ("study.yaml", "solver deck", "solver -v deck", {"command"}),
        ("study.yaml", "1.10", "1.1", {"version"}),
        ("study.yaml", "fast", "exact", {"env MODE"}),
        ("deck.tmpl", "x", "x:.3f", {"template deck"}),
        ("lib/a", "a", "b", {"file lib"}),
        ("mesh", "m", "n", {"file mesh"}),
        ("post.py", "", "pass", {"program post.py"}),
        ("bin/solver", "sh", "bash", {"program solver"}),
        ("calls.log", "", "a call", set()),
        ("deck.tmpl", " x ", "x", set()),
        ("study.yaml", "start: 1", "start: 2", set()),
        ("study.yaml", "  version", "  timeout: 1h\n  fail_if: NaN\n  version", set()),
    ],
)
def test_names_what_changed_and_nothing_else(folder, file, old, new, changed):
    before = prints(folder)
    (folder / file).write_text((folder / file).read_text().replace(old, new))
    assert {name for name, _ in before.items() ^ prints(folder).items()} == changed


def test_is_the_same_in_another_folder(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "an other", copy_function=shutil.copy)
    assert prints(tmp_path / "an other") == prints(folder)


@pytest.mark.parametrize(
    ("command", "programs"),
    [
        ("A=1 mpirun -n 4 solver<in>out", {"program solver"}),
        ("cd .\n    timeout 5 solver|grep x", {"program solver"}),
        ("sh {{ study_dir }}/mesh {{ study_dir }}/calls.log", {"program mesh"}),
        ('"{{ study_dir }}/bin/solver"', {"program bin/solver"}),
        ("{{ python }} -u {{ study_dir }}/post.py", {"program post.py"}),
        ("{{ python }} -m rsdist.example.fin", {"module rsdist.example.fin"}),
        ("solver < {{ study_dir }}/mesh 2>&1", {"program solver", "input mesh"}),
        ("cd {{ study_dir }} && python3 -u mesh calls.log", {"program mesh"}),
        ("solver # it's fine", {"program solver"}),
        ("not-installed-here > solver", set()),
    ],
)
def test_finds_the_programs_of_a_command(folder, monkeypatch, command, programs):
    monkeypatch.setenv("PATH", str(folder / "bin"))
    study = load(folder, f"{PARAMETERS}simulator:\n  templates: [deck.tmpl]\n  command: |\n    {command}")
    assert set(study.simulator.fingerprint()) - {"command", "template deck"} == programs


def test_large_file_is_known_by_its_size_and_time(tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprint, "LARGE_FILE", 10)
    path = tmp_path / "mesh"
    path.write_bytes(bytes(100))
    before = fingerprint.digest_path(path)
    os.utime(path, (0, 0))
    assert fingerprint.digest_path(path) != before
